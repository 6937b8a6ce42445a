"""A problem's terms in the few forms that the kernels know, with the sizes of their dual steps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from convexmed.solvers.labelling.state import LINK, MIRROR, MOST_SHIFTS, STAR
from convexmed.solvers.lattice import thin_axes_first
from convexmed.solvers.model import Labels, Problem

Shift = tuple[int, int, int]
Region = tuple[int, Labels]
"""A copy, and some of its labels."""

# Dual steps, as multiples of a typical slope. Longer ones meet a strained prior sooner, but they
# shorten the primal step everywhere.
_STAR_STEP, _SHELL_STEP, _TIE_STEP = 0.3, 1.6, 1.5


@dataclass(frozen=True, eq=False)
class Term:
    """Σ max(low · r, high · r) over r = source(x) − target(x + shift), with `bounds` as low and high.

    The primal step makes room for `step`. A solve begins with dual steps `boldness` times as long.
    """

    kind: int
    source: Region
    target: Region
    shifts: tuple[Shift, ...]
    bounds: tuple[float, float]
    step: float
    boldness: float = 1.0
    parent: np.ndarray | None = None


def reshaped(problem: Problem) -> Problem:
    """The same problem, with any axes of length one first."""
    shape = problem.cost.shape[2:]
    order = thin_axes_first(shape)
    if order == [0, 1, 2] or problem.slice_coupling is not None:
        return problem
    if order[2] != 2 and any(volume.measure is not None for volume in problem.volumes):
        return problem
    z, y, x = order
    shape = (shape[z], shape[y], shape[x])
    return replace(
        problem,
        cost=problem.cost.reshape(*problem.cost.shape[:2], *shape),
        edge=problem.edge.reshape(-1, *shape),
        spacing=(problem.spacing[z], problem.spacing[y], problem.spacing[x]),
        stars=tuple(replace(star, parent=star.parent.reshape(shape)) for star in problem.stars),
        shells=tuple(
            replace(shell, offsets=tuple((o[z], o[y], o[x]) for o in shell.offsets))
            for shell in problem.shells
        ),
    )


def smaller_side(region: Labels, labels: int) -> tuple[Labels, bool]:
    """The region or its complement, and whether it is the complement. Of two labels this is (1,) or ()."""
    inside = tuple(sorted(set(region)))
    outside = tuple(label for label in range(labels) if label not in inside)
    flipped = (len(outside), 0 in outside) < (len(inside), 0 in inside)
    return (outside if flipped else inside), flipped


def boundary_weights(problem: Problem) -> dict[Labels, float]:
    """A region and its complement have one boundary, so their weights add."""
    weights: dict[Labels, float] = defaultdict(float)
    for boundary in problem.boundaries:
        region, _ = smaller_side(boundary.region, problem.cost.shape[1])
        if region and boundary.weight > 0:
            weights[region] += float(boundary.weight)
    return weights


def pairwise_terms(problem: Problem, force: float) -> list[Term]:
    """The stars, shells and ties. `force` is a typical slope."""
    copies = range(len(problem.cost))
    return [
        term
        for copy in copies
        for term in (
            *_stars(problem, copy, force),
            *_shells(problem, copy, force),
            *_ties(problem, copy, force),
        )
    ]


def _one_sided(weight: float, flipped: bool) -> tuple[float, float]:
    return (-weight, 0.0) if flipped else (0.0, weight)


def _stars(problem: Problem, copy: int, force: float) -> Iterator[Term]:
    for star in problem.stars:
        region, flipped = smaller_side(star.region, problem.cost.shape[1])
        if region and star.weight > 0:
            end, bounds = (copy, region), _one_sided(star.weight, flipped)
            yield Term(STAR, end, end, ((0, 0, 0),), bounds, _STAR_STEP * force, parent=star.parent)


def _shells(problem: Problem, copy: int, force: float) -> Iterator[Term]:
    labels, *shape = problem.cost.shape[1:]
    for shell in problem.shells:
        shifts = tuple(o for o in shell.offsets if all(abs(d) < n for d, n in zip(o, shape, strict=True)))
        inner, outer, flipped = tuple(sorted(set(shell.inner))), tuple(sorted(set(shell.outer))), False
        if not (shifts and inner and len(outer) < labels and shell.weight > 0):
            continue
        if inner == outer:
            inner, flipped = smaller_side(inner, labels)
            outer = inner
        # At a surface only the shifts that cross it are pressed, so the others' share of the step is spare.
        pressed = min(len(shifts), 2.8 + 0.3 * len(shifts))
        step, boldness = _SHELL_STEP * force / len(shifts), len(shifts) / pressed
        for first in range(0, len(shifts), MOST_SHIFTS):
            some = shifts[first : first + MOST_SHIFTS]
            yield Term(
                LINK, (copy, inner), (copy, outer), some, _one_sided(shell.weight, flipped), step, boldness
            )


def _ties(problem: Problem, copy: int, force: float) -> Iterator[Term]:
    labels, slices = problem.cost.shape[1:3]
    for kind, source, shift, weight in (
        (LINK, 0, (0, 0, 0), problem.coupling if copy else 0.0),
        (LINK, copy, (1, 0, 0), problem.slice_coupling or 0.0),
        (MIRROR, copy, (1 - slices, 0, 0), problem.slice_coupling or 0.0),
    ):
        # Of two labels, the differences in one are those in the other.
        bound, tied = (weight, [1]) if labels == 2 else (weight / 2, range(labels))
        for label in tied if weight > 0 else ():
            yield Term(
                kind,
                (source, (label,)),
                (copy, (label,)),
                (shift,),
                (-bound, bound),
                _TIE_STEP * min(bound, force),
            )
