"""Whether the final labels meet each prior, measured on the labels themselves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import VOLUME_TOLERANCE, Labels, Nesting, Plan
from convexmed.segmentation.priors import SymmetryAxis
from convexmed.segmentation.result import PriorCheck
from convexmed.segmentation.shapes import dilated
from convexmed.solvers.model import member
from convexmed.solvers.rays import cut_off

# An order asks for half of the inner surface. More would fail a ventricle, which is open at its base.
_COVERED = 0.5
# An ellipse that is twice as long as it is wide just passes as symmetric.
_ALIKE, _TURNS, _SAMPLES = 0.7, 11, 5000
# Two labellings that share three quarters of their voxels have a Dice of 0.86.
_AGREED = 0.75


def check_priors(
    plan: Plan, frame: Frame, labellings: Sequence[np.ndarray], rays: Sequence[np.ndarray]
) -> Iterator[PriorCheck]:
    labels, grid, title = labellings[0], frame.voxels, plan.names.title_of
    for goal in plan.volumes:
        ml = np.count_nonzero(member(goal.labels, labels)) * grid.voxel_ml
        off = ml / goal.ml - 1
        hint = "" if goal.weight >= 1 else f" The volume was a hint, of weight {goal.weight:g}."
        detail = f"It holds {ml:.4g} mL ({100 * off:+.1f} %).{hint}"
        yield PriorCheck(
            "volume", f"{title(goal.labels)} holds {goal.ml:g} mL", bool(abs(off) <= VOLUME_TOLERANCE), detail
        )
    for star, parent in zip(plan.stars, rays, strict=True):
        region = member(star.labels, labels)
        lost = len(cut_off(np.flatnonzero(region), parent, region))
        centres = " and ".join("{:.1f}, {:.1f}, {:.1f}".format(*frame.image.to_ras(c)) for c in star.centres)
        detail = f"Centre at R, A, S = {centres}."
        if lost:
            detail += f" Another label's stroke, the mask or another prior hides {lost} voxels from it."
        yield PriorCheck("star", f"{title(star.labels)} is star-shaped", not lost, detail)
    for nesting in plan.nestings:
        yield _order(plan, nesting, labels, grid)
        if plan.thickness:
            yield _thickness(plan, nesting, labels, grid)
    for group in plan.groups:
        yield _group(plan, group, labels)
    if plan.axis is not None:
        yield _symmetry(plan.axis, labels, plan.background, grid)
    for number, other in enumerate(labellings[1:], 2):
        either = (labels != plan.background) | (other != plan.background)
        same = np.count_nonzero(either & (labels == other)) / max(int(either.sum()), 1)
        detail = f"The two labellings agree in {100 * same:.1f} % of the labelled voxels."
        if same < _AGREED:
            detail += " Check that the images are aligned, or raise the coupling."
        yield PriorCheck(
            "co-segmentation", f"Image {number} agrees with image 1", bool(same >= _AGREED), detail
        )
    yield from plan.skipped


def _faces(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How many faces across each axis lie between two regions that do not overlap."""
    views = [(np.moveaxis(first, axis, 0), np.moveaxis(second, axis, 0)) for axis in range(3)]
    return np.array([np.count_nonzero(a[1:] & b[:-1]) + np.count_nonzero(a[:-1] & b[1:]) for a, b in views])


def _order(plan: Plan, nesting: Nesting, labels: np.ndarray, grid: Grid) -> PriorCheck:
    """Nested regions hold by construction, but the wall may thin to nothing."""
    inner, title = member(nesting.inner, labels), plan.names.title_of
    wall = member(nesting.whole, labels) & ~inner
    touching, surface = (float(_faces(inner, beyond) @ (1 / grid.spacing)) for beyond in (wall, ~inner))
    covered = touching / surface if surface else 0.0
    detail = f"The outer region covers {100 * covered:.0f} % of the inner's surface."
    if covered < _COVERED:
        detail += " Check the order, paint the outer region round the inner, or ask for a minimum thickness."
    return PriorCheck(
        "order", f"{title(nesting.wall)} surrounds {title(nesting.inner)}", covered >= _COVERED, detail
    )


def _group(plan: Plan, group: Labels, labels: np.ndarray) -> PriorCheck:
    """Several labels share a boundary only if they touch. For one, a group is just a weight."""
    title = plan.names.title_of
    prior = f"{title(group)} is a group"
    detail = f"Its boundary is smoothed at {plan.groups[group]:g} times the common weight."
    if len(group) == 1:
        return PriorCheck("group", prior, True, detail, "used")
    body = frozenset([min(group)])
    while joined := {n for n in group - body if _faces(member(body, labels), labels == n).any()}:
        body |= joined
    if body != group:
        detail = f"Its parts lie apart: {title(body)} does not touch {title(group - body)}."
    return PriorCheck("group", prior, body == group, detail)


def _symmetry(axis: SymmetryAxis, labels: np.ndarray, background: int, grid: Grid) -> PriorCheck:
    """The share of the structures that keeps its label when it is turned about the axis, over all angles."""
    voxels = np.flatnonzero(labels != background)
    voxels = voxels[:: len(voxels) // _SAMPLES + 1]
    along = np.subtract(axis.end, axis.start) / math.dist(axis.start, axis.end)
    points = grid.to_ras(np.transpose(np.unravel_index(voxels, labels.shape))) - axis.start
    feet = (points @ along)[:, None] * along
    angles = np.linspace(0, 2 * np.pi, _TURNS + 2)[1:-1, None, None]
    turned = feet + np.cos(angles) * (points - feet) + np.sin(angles) * np.cross(along, points)
    index = np.rint(grid.to_index(turned + axis.start)).astype(int)
    found = labels[tuple(np.moveaxis(np.clip(index, 0, np.subtract(labels.shape, 1)), -1, 0))]
    alike = (found == labels.ravel()[voxels]) & ((index >= 0) & (index < labels.shape)).all(axis=-1)
    share = float(alike.sum() / max(alike.size, 1))
    detail = f"Turned about the axis, {100 * share:.0f} % of the labelled voxels keep their label."
    if share < _ALIKE:
        detail += " Move the axis to the middle of the structure, or leave it out."
    return PriorCheck("symmetry", "Axial symmetry", share >= _ALIKE, detail)


def _thickness(plan: Plan, nesting: Nesting, labels: np.ndarray, grid: Grid) -> PriorCheck:
    mm, title = plan.thickness, plan.names.title_of
    near = dilated(member(nesting.inner, labels), mm, grid.spacing)
    missing = np.count_nonzero(near & ~member(nesting.whole, labels))
    coarse = [step for step, n in zip(grid.spacing, grid.shape, strict=True) if step > mm * 1.0001 and n > 1]
    applies = len(coarse) < sum(n > 1 for n in grid.shape)
    if not applies:
        width = min(coarse, default=0)
        detail = f"It does not apply, since voxels are at least {width:.3g} mm wide; ask for that or more."
    elif missing:
        detail = f"The wall is thinner at {missing} voxels, where other strokes or the mask leave it no room."
    else:
        exception = f", except between voxels {max(coarse):.3g} mm apart" if coarse else ""
        detail = f"The wall is closed{exception}."
    prior = f"{title(nesting.wall)} is {mm:g} mm thick round {title(nesting.inner)}"
    return PriorCheck("min-thickness", prior, applies and not missing, detail)
