"""The linear transform from which the deformation begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from convexmed.image import Grid
from convexmed.progress import Progress
from convexmed.registration.extent import level_sizes, working_corners
from convexmed.registration.level import Pose
from convexmed.registration.linear import align
from convexmed.registration.problem import DataTerm, Problem
from convexmed.registration.search import best_shift
from convexmed.registration.transform import apply_matrix

SEARCH = 12_000
JUDGE = 100_000
MARGIN = 1.15
DEBUG = False
ORGANKIND = "rigid"


def shift_by(vector: np.ndarray) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, 3] = vector
    return matrix


def onto_slice(linear: np.ndarray, fixed: Grid, moving: Grid) -> np.ndarray:
    """`linear`, turned and shifted as little as will take the plane of one slice onto that of the other."""
    centre = apply_matrix(linear, fixed.corners().mean(axis=0))
    normal, wanted = (np.cross(*matrix[:3, 1:3].T) for matrix in (linear @ fixed.affine, moving.affine))
    normal, wanted = normal / np.linalg.norm(normal), wanted / np.linalg.norm(wanted)
    wanted *= np.copysign(1, normal @ wanted)
    skew = np.outer(wanted, normal) - np.outer(normal, wanted)
    turn = np.eye(4)
    turn[:3, :3] += skew + skew @ skew / (1 + normal @ wanted)
    lift = wanted * (wanted @ (moving.affine[:3, 3] - centre))
    return shift_by(centre + lift) @ turn @ shift_by(-centre) @ linear


def fit_points(linear: np.ndarray, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """`linear` and then the rigid motion that best pairs the points. What they leave open does not turn."""
    fixed = apply_matrix(linear, fixed)
    here, there = fixed.mean(axis=0), moving.mean(axis=0)
    products = (moving - there).T @ (fixed - here)
    u, _, vt = np.linalg.svd(products + np.eye(3) * (1e-3 * np.linalg.norm(products) + 1e-12))
    turn = np.eye(4)
    turn[:3, :3] = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    return shift_by(there) @ turn @ shift_by(-here) @ linear


def first_guess(problem: Problem, header: np.ndarray, progress: Progress) -> np.ndarray:
    """A rough rigid transform from the landmarks, or else the outlines, or else a search over the images."""
    if problem.points:
        return fit_points(header, *problem.points)
    if problem.organs:
        fixed, moving = (organ.finest.centre[None] for organ in problem.organs)
        return fit_points(header, fixed, moving)
    return _searched(problem, header, progress)


def _searched(problem: Problem, header: np.ndarray, progress: Progress) -> np.ndarray:
    assert problem.images is not None
    fixed, moving = problem.images
    corners = fixed.finest.grid.corners()
    centred = fit_points(header, *(scan.finest.grid.corners().mean(axis=0)[None] for scan in problem.images))
    size = problem.finest
    while True:
        counts = [scan.at(size).grid.size for scan in problem.images]
        if (min(counts) <= SEARCH and max(counts) <= 20 * SEARCH) or size > 1e3 * problem.finest:
            break
        size *= 2
    problem = replace(problem, metric="mind")
    coarse, fine = (problem.level(corners, s, stride=4) for s in (size, max(size / 2, problem.finest)))
    terms = [DataTerm(problem, level) for level in (coarse, fine)]
    judge = terms[1].image
    assert judge is not None

    def merit(linear: np.ndarray) -> float:
        return judge.measure(Pose(linear)) * (judge.overlap_ml / fine.grid.voxel_ml) ** 0.5

    def refined(linear: np.ndarray) -> tuple[float, np.ndarray]:
        linear = align(fine, terms[1], align(coarse, terms[0], linear, "rigid"), "rigid", steps=6)
        return merit(linear), linear

    near = max((merit(header), header), refined(header), key=lambda found: found[0])
    m0 = judge.match
    z, found = best_shift(coarse, fixed.at(size), moving.at(size), centred)
    far = refined(found)
    if DEBUG:
        print(
            "  start",
            size,
            counts,
            "header %.1f near %.1f (%.2f) z %.1f far %.1f (%.2f)"
            % (merit(header), near[0], m0, z, far[0], judge.measure(Pose(far[1]))),
            np.abs(apply_matrix(near[1], corners) - apply_matrix(far[1], corners)).max().round(1),
        )
    return far[1] if far[0] > MARGIN * near[0] else near[1]


def refine(
    problem: Problem, linear: np.ndarray, kind: str, to_finest: bool, progress: Progress
) -> np.ndarray:
    """`linear`, improved from coarse to fine under all the terms."""
    corners = working_corners(problem, linear)
    sizes = level_sizes(problem, corners)
    if problem.organs and kind == "rigid":
        kind = ORGANKIND
    for count, size in enumerate(sizes):
        level = problem.level(corners, size, stride=4)
        if count and level.grid.size > JUDGE * (30 if to_finest else 1):
            break
        linear = align(level, DataTerm(problem, level), linear, kind)
        progress((count + 1) / len(sizes))
    return linear
