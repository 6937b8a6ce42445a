"""Whether the final labels meet each prior, measured on the labels themselves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import VOLUME_TOLERANCE, Nesting, Plan, member
from convexmed.segmentation.result import PriorCheck
from convexmed.segmentation.shapes import dilated
from convexmed.solvers.rays import cut_off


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
        yield _order(plan, nesting, labels)
        if plan.thickness:
            yield _thickness(plan, nesting, labels, grid)
    for group, smoothness in plan.groups.items():
        detail = f"Its boundary is smoothed at {smoothness:g} times the common weight."
        yield PriorCheck("group", f"{title(group)} is a group", True, detail)
    if plan.axis is not None:
        yield PriorCheck(
            "symmetry", "Axial symmetry", True, "Slices about the axis were tied to their neighbours."
        )
    for number, other in enumerate(labellings[1:], 2):
        either = (labels != plan.background) | (other != plan.background)
        same = np.count_nonzero(either & (labels == other)) / max(int(either.sum()), 1)
        detail = f"The two labellings agree in {100 * same:.1f} % of the labelled voxels."
        yield PriorCheck("co-segmentation", f"Image {number} is tied to image 1", True, detail)
    yield from plan.skipped


def _order(plan: Plan, nesting: Nesting, labels: np.ndarray) -> PriorCheck:
    """Nested regions hold by construction, but the wall may thin to nothing: say how much of it did."""
    inner, beyond = member(nesting.inner, labels), ~member(nesting.whole, labels)
    faces = bare = 0
    for axis in range(3):
        a, b = np.moveaxis(inner, axis, 0), np.moveaxis(beyond, axis, 0)
        faces += int(np.count_nonzero(a[1:] != a[:-1]))
        bare += int(np.count_nonzero(a[1:] & b[:-1]) + np.count_nonzero(a[:-1] & b[1:]))
    covered, title = 100 - 100 * bare / max(faces, 1), plan.names.title_of
    detail = f"The regions are nested, and the outer covers {covered:.0f} % of the inner's faces."
    return PriorCheck("order", f"{title(nesting.wall)} surrounds {title(nesting.inner)}", True, detail)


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
