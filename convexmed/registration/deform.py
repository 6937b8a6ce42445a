"""The coarse-to-fine sequence of convex steps, for one pair or for all the pairs of a sequence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from convexmed.image import Grid
from convexmed.progress import Progress
from convexmed.registration.extent import level_sizes, working_corners
from convexmed.registration.lattices import evaluated
from convexmed.registration.level import Level
from convexmed.registration.problem import DataTerm, Problem
from convexmed.registration.terms import volume_term
from convexmed.registration.transform import Transform, index_offsets
from convexmed.solvers.deformation.folds import unfold
from convexmed.solvers.deformation.step import ConvexStep, Weights

ALPHA = 0.3
DELTA = 0.3
DAMP = 0.005
WARPS = (3, 6, 10)
ITER = (10, 20, 30)
MOM = 0.5
LEAST = 0.1
STRIDE = (3, 2, 2)
TEMPORAL = 0.05
LEVELPOW = 0.0
DEBUG = False
RESET = 1
BETA = 0


@dataclass(frozen=True)
class Stiffness:
    """The user's choices for the regularisers."""

    smoothness: float
    regulariser: str
    temporal: float = 0.0

    def weights(self, depth: int) -> Weights:
        rounding = DELTA if self.regulariser == "smooth" else 0.0
        return Weights(
            ALPHA * self.smoothness * 2 ** (LEVELPOW * depth), rounding, DAMP, TEMPORAL * self.temporal
        )


def deform(
    problems: Sequence[Problem], start: Transform, stiffness: Stiffness, progress: Progress
) -> tuple[np.ndarray, Grid]:
    """The fields (pairs, 3, z, y, x) that go before `start.linear`, their nodes, and the intensities' weight.

    A displacement in `start` is part of the fields, and only what is added to it is regularised.
    """
    first = problems[0]
    corners = working_corners(first, start.linear)
    sizes = level_sizes(first, corners)
    levels = [first.level(corners, size, STRIDE[min(len(sizes) - 1 - n, 2)]) for n, size in enumerate(sizes)]
    shares = np.cumsum([0, *(level.grid.size**0.7 for level in levels)])
    nodes = levels[0].nodes
    fields = np.zeros((len(problems), 3, *nodes.shape), np.float32)
    for count, level in enumerate(levels):
        fields, nodes = evaluated(fields, nodes, level.nodes), level.nodes
        offsets = index_offsets(start, nodes)
        given = (
            np.float32(0)
            if offsets is None
            else offsets * nodes.spacing.astype(np.float32)[:, None, None, None]
        )
        step = progress.step(*(shares[count : count + 2] / shares[-1]))
        depth = len(levels) - 1 - count
        _solve_level(problems, level, start.linear, given, fields, stiffness.weights(depth), depth, step)
    return fields + given, nodes


def _solve_level(
    problems: Sequence[Problem],
    level: Level,
    linear: np.ndarray,
    given: np.ndarray | np.float32,
    fields: np.ndarray,
    weights: Weights,
    depth: int,
    progress: Progress,
) -> None:
    """Warp, linearise and solve several times, improving `fields` in place. `depth` is 0 on the finest level."""
    terms = [DataTerm(problems[0], level)]
    scratch = terms[0].image and terms[0].image.scratch
    terms += [DataTerm(problem, level, scratch) for problem in problems[1:]]
    solver = ConvexStep(fields.shape, level.nodes.spacing / level.size, weights)
    warps, size = WARPS[min(depth, 2)], np.float32(level.size)
    organ = problems[0].volume_weight and problems[0].moving_organ
    for term, field in zip(terms, fields, strict=True):
        image = term.image
        if RESET and image and not (problems[0].organs or problems[0].points or organ) and field.any():
            now = image.measure(level.pose(linear, given + field))
            if now < 0.5:
                was = image.measure(level.pose(linear, given + 0 * field))
                if DEBUG:
                    print("   now", now, "was", was)
                if now < was * RESET:
                    field[...] = 0
    previous = fields.copy()
    base = BETA * fields
    for count in range(warps):
        for k, term in enumerate(terms):
            pose = level.pose(linear, given + fields[k])
            solver.moments[k] = term.moments(pose, measure=count == 0)
            progress((count + (k + 1) / len(terms)) / warps)
        volume = volume_term(level, organ.at(level.size), pose, problems[0].volume_weight) if organ else None
        update = solver.solve((fields - base) / size, ITER[min(depth, 2)], volume)
        fields += size * np.clip(update, -1, 1)
        if count < warps - 2:
            fields[...], previous = fields + MOM * (fields - previous), fields.copy()
        for field in fields:
            field += given
            unfold(field, level.nodes.spacing, LEAST)
            field -= given
    if DEBUG and terms[0].image:
        print(
            "  level",
            level.grid.shape,
            level.nodes.shape,
            "match %.2f agree %.2f" % (terms[0].image.match, terms[0].image.agreement),
            "last step %.3f" % np.abs(update).mean(),
        )
