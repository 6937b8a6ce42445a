"""How good a registration is, and what the user should be told of it."""

from __future__ import annotations

import numpy as np

from convexmed.image import Grid, Image
from convexmed.registration.lattices import coarsened, covering, surroundings
from convexmed.registration.level import Pose
from convexmed.registration.problem import Problem
from convexmed.registration.result import Change, OrganVolume, Range
from convexmed.registration.scans import Region
from convexmed.registration.transform import Transform, index_offsets
from convexmed.resampling import resample_nearest

_MOST_VOXELS = 400_000
_FEWEST_VOXELS = 2_000
_LITTLE_OVERLAP = 0.25
_WEAK_MATCH = 0.1
_CLEAR_MATCH = 0.35  # more than a search finds by chance on a coarse level
_LOW_DICE = 0.8


def image_match(problem: Problem, before: Transform, after: Transform) -> tuple[Change, float]:
    """The descriptors' correlation, and the share of the smaller image that the other covers in the end.

    Where noise drowns the fine detail, a coarser level that matches clearly speaks instead.
    """
    assert problem.images is not None
    fixed, size = problem.images[0], problem.finest
    while fixed.at(size).grid.size > _MOST_VOXELS:
        size *= 2
    match, overlap = _match_at(problem, size, before, after)
    while match.after < _CLEAR_MATCH and fixed.at(2 * size).grid.size >= _FEWEST_VOXELS:
        size *= 2
        coarser, _ = _match_at(problem, size, before, after)
        if coarser.after >= _CLEAR_MATCH:
            match = coarser
    return match, overlap


def _match_at(problem: Problem, size: float, before: Transform, after: Transform) -> tuple[Change, float]:
    assert problem.images is not None
    fixed, moving = problem.images
    level = problem.level(fixed.finest.grid.corners(), size)
    term = problem.image_term(level)
    match = [term.measure(Pose(t.linear, index_offsets(t, level.grid))) for t in (before, after)]
    thickness = fixed.finest.grid.spacing[0] / moving.finest.grid.spacing[0] if problem.flat else 1.0
    smaller = min(fixed.at(size).volume_ml, moving.at(size).volume_ml * thickness)
    return Change(*match), min(term.overlap_ml / max(smaller, 1e-30), 1.0)


def jacobian_range(transform: Transform, fixed: Grid) -> Range:
    """Over the fixed image, from the transform's own nodes."""
    own = transform.grid
    values = transform.jacobian(
        coarsened(fixed, np.inf) if own is None else covering(own, fixed.corners(), np.zeros(3))
    )
    return Range(float(values.min()), float(values.max()))


def _warped(organ: Image, transform: Transform, lattice: Grid) -> Image:
    """On a part of `lattice` that holds all of it, even beyond the fixed image."""
    reached = transform.inverse_points(surroundings(organ.grid))
    return transform.warp(organ, covering(lattice, reached, np.zeros(3)))


def organ_dice(fixed: Region, moving: Region, before: Transform, after: Transform) -> Change:
    """Of the labels as a user would warp them, by the nearest voxel. A very large organ is thinned first."""
    wanted, given = (Image(organ.values > 0.5, organ.grid.ijk_to_ras) for organ in (fixed, moving))
    wanted = wanted.crop((slice(None, None, int((fixed.grid.size / _MOST_VOXELS) ** (1 / 3)) or 1),) * 3)

    def dice(transform: Transform) -> float:
        warped = _warped(given, transform, wanted.grid)
        shared = warped.array & resample_nearest(wanted, warped.grid)
        return float(2 * shared.sum() / max(warped.array.sum() + wanted.array.sum(), 1))

    return Change(dice(before), dice(after))


def organ_volume(organ: Region, transform: Transform, lattice: Grid) -> OrganVolume:
    warped = _warped(Image(organ.values, organ.grid.ijk_to_ras), transform, lattice)
    after = float(warped.array.sum(dtype=float)) * lattice.voxel_ml
    if organ.flat:
        after *= float(organ.grid.spacing[0] / lattice.spacing[0])
    return OrganVolume(organ.volume_ml, after, 100 * (after / organ.volume_ml - 1))


def landmark_error(fixed: np.ndarray, moving: np.ndarray, before: Transform, after: Transform) -> Change:
    return Change(
        *(float(np.linalg.norm(t.map_points(fixed) - moving, axis=1).mean()) for t in (before, after))
    )


def warnings(match: Change | None, overlap: float | None, dice: Change | None, guided: bool) -> list[str]:
    """`guided` says that outlines or landmarks took part, so the images' match is not the whole story."""
    advice = "check the result, and give an initial transform, landmarks or outlines if it is wrong"
    notes = []
    if overlap is not None and overlap < _LITTLE_OVERLAP:
        notes.append(f"The images hardly overlap ({100 * overlap:.0f} % of the smaller one); {advice}.")
    elif match is not None and match.after < _WEAK_MATCH:
        rest = (
            "so the result rests on the outlines or landmarks"
            if guided
            else f"even after registration; {advice}"
        )
        notes.append(f"The images have little in common, {rest}.")
    if match is not None and match.after <= match.before + 1e-3:
        rest = "they agree already" if match.before > 0.9 else "check the result"
        notes.append(
            f"The images' match has not improved ({match.before:.2f} before, {match.after:.2f} after); "
            f"{rest}."
        )
    if dice is not None and dice.after < _LOW_DICE:
        notes.append(
            f"The outlines overlap poorly (Dice {dice.after:.2f}); check that both show the same organ."
        )
    return notes


def sequence_warnings(steps: list[tuple[Change, float]]) -> list[str]:
    """From the match and the overlap of each pair of neighbouring frames."""
    poor = [
        k
        for k, (match, overlap) in enumerate(steps)
        if match.after < _WEAK_MATCH or overlap < _LITTLE_OVERLAP
    ]
    if not poor:
        return []
    others = f", as do {len(poor) - 1} later pairs" if len(poor) > 1 else ""
    return [
        f"Frames {poor[0]} and {poor[0] + 1} have little in common or hardly overlap{others}; "
        "the motion from there on may be wrong."
    ]
