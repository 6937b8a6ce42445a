"""Rigid and affine alignment: the same linearised data term, minimised over a few parameters."""

from __future__ import annotations

from itertools import combinations, product

import numpy as np

from convexmed.registration.level import Level, Pose
from convexmed.registration.problem import DataTerm
from convexmed.registration.transform import voxel_centres
from convexmed.solvers.deformation.mismatch import CURVATURE, SLOPE

_MOST_STEPS = 20
_SETTLED = 0.02  # voxels
_MOST_HASTE = 8.0


def generators(level: Level, kind: str) -> np.ndarray:
    """The small motions (n, 4, 4) of a "shift", "rigid", "affine" or "isochoric" map about the level's centre.

    In 2D they stay within the slice.
    """
    grid = level.nodes
    axes = np.linalg.qr(grid.affine[:3, :3][:, np.array(grid.shape) > 1])[0].T
    slopes = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(axes, 2)] * (kind != "shift")
    if kind == "affine":
        slopes = [np.outer(a, b) for a, b in product(axes, axes)]
    if kind == "isochoric":
        slopes += [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
        slopes += [np.outer(a, a) - np.outer(axes[0], axes[0]) for a in axes[1:]]
    corners = grid.corners()
    centre = corners.mean(axis=0)
    radius = np.linalg.norm(corners[0] - centre)
    motions = np.zeros((len(axes) + len(slopes), 4, 4))
    motions[: len(axes), :3, 3] = axes
    for motion, slope in zip(motions[len(axes) :], slopes, strict=True):
        motion[:3] = np.column_stack([slope, -slope @ centre]) / radius
    return motions * level.size


def exponential(motion: np.ndarray) -> np.ndarray:
    small = motion / 1024
    return np.linalg.matrix_power(np.eye(4) + small + small @ small / 2 + small @ small @ small / 6, 1024)


def align(
    level: Level, term: DataTerm, linear: np.ndarray, kind: str, steps: int = _MOST_STEPS
) -> np.ndarray:
    """`linear`, improved by Gauss–Newton steps of at most a voxel."""
    motions, grid = generators(level, kind), level.nodes
    points = np.column_stack([voxel_centres(grid).reshape(-1, 3), np.ones(grid.size)])
    to_axes = np.linalg.inv(grid.affine[:3, :3] / grid.spacing) / level.size
    basis = (to_axes @ motions[:, :3]) @ points.T
    flat = basis.reshape(len(basis), -1)
    last = None
    for count in range(steps):
        moments = term.moments(Pose(linear), measure=count % 4 == 0).reshape(-1, grid.size)
        curvature = np.einsum("ijn,kjn->kin", moments[CURVATURE], basis).reshape(flat.shape) @ flat.T
        curvature += np.eye(len(flat)) * (1e-3 * curvature.trace() / len(flat) + 1e-12)
        slope = flat @ moments[SLOPE].ravel()
        step = -np.linalg.solve(curvature, slope)
        if last is not None:
            # Detail that only one image has makes the curvature too high. The last step shows by how much.
            expected, found = last[0] @ curvature @ last[0], last[0] @ (slope - last[1])
            step *= max(expected / max(found, expected / _MOST_HASTE, 1e-30), 0.5)
        longest = float(np.abs(step @ flat).max())
        step /= max(longest, 1.0)
        linear = linear @ exponential(np.tensordot(step, motions, 1))
        if longest < _SETTLED:
            break
        last = step, slope
    return linear
