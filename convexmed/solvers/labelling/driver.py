"""From a problem to its solution."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from convexmed.errors import InputError
from convexmed.progress import Progress
from convexmed.solvers.labelling.fill import fill
from convexmed.solvers.labelling.layout import Layout, lay_out
from convexmed.solvers.labelling.normal_form import reshaped
from convexmed.solvers.labelling.rounds import Rounds
from convexmed.solvers.labelling.state import FORBIDDEN
from convexmed.solvers.model import Problem
from convexmed.solvers.pacing import fraction_done
from convexmed.solvers.simd import LANES
from convexmed.solvers.threads import parallel_for, using_threads
from convexmed.solvers.wavefront import threads_for

# Iterations between measurements. The first rounds are short, since they shrink the work the most.
_SHORTEST_ROUND, _FIRST_ROUND, _LONGEST_ROUND = 6, 8, 24


@dataclass(frozen=True, eq=False)
class Solution:
    """`energy` and `lower_bound` are measured with each voxel's least cost subtracted.

    No labelling has an energy below `lower_bound`. `gap` is their difference over `energy`, or over
    the typical cost of one voxel where the energy is less than that.
    """

    energy: float
    lower_bound: float
    gap: float
    iterations: int
    converged: bool
    shape: tuple[int, ...]
    duals: Layout = field(repr=False)  # and u, as the kernels hold them

    @cached_property
    def u(self) -> np.ndarray:
        """float32 (copies, labels, z, y, x), made when it is first asked for."""
        state = self.duals.state
        stored = state.grid.view(state.data, state.u, state.copies * state.labels)
        stored = stored.reshape(state.copies, state.labels, *stored.shape[1:])
        u = np.empty((state.copies, self.shape[1], *stored.shape[2:]), np.float32)

        def copy_out(low: int, high: int) -> None:
            part = u[:, :, low:high]
            part[:, -state.labels :] = stored[:, :, low:high]
            if state.labels == 1:
                np.subtract(1, part[:, 1], out=part[:, 0])

        with using_threads(threads_for(u.size / LANES)):
            parallel_for(copy_out, state.grid.nz)
        return u.reshape(self.shape)


def solve(
    problem: Problem,
    *,
    tolerance: float = 1e-3,
    max_iterations: int = 2000,
    start: Solution | np.ndarray | None = None,
    progress: Progress = Progress(),  # noqa: B008
) -> Solution:
    """Minimise until the relative duality gap is at most `tolerance`, or for `max_iterations`.

    `start` is a u or an earlier solution, of the same shape, and is never changed. A solution's dual
    values are taken up too if its terms were on the same regions; their numbers may have changed.
    """
    progress(0.0)
    layout = _filled(problem, start, mend=True)
    rounds = Rounds(layout, warm=isinstance(start, Solution))
    if not math.isfinite(rounds.energy + rounds.gap):
        raise InputError("The costs or edge weights hold NaN, or some voxel allows no label at all.")
    while rounds.relative_gap > tolerance and rounds.iterations < max_iterations:
        count = _next_round(rounds, tolerance)
        rounds.iterate(min(count, max_iterations - rounds.iterations))
        progress(max(fraction_done(rounds.relative_gap, tolerance), rounds.iterations / max_iterations))
    return Solution(
        energy=rounds.energy,
        lower_bound=rounds.lower_bound,
        gap=rounds.relative_gap,
        iterations=rounds.iterations,
        converged=rounds.relative_gap <= tolerance,
        shape=problem.cost.shape,
        duals=layout,
    )


def _next_round(rounds: Rounds, tolerance: float) -> int:
    """Measuring costs as much as several iterations, so rounds are long while the end is far off."""
    done = rounds.iterations
    if rounds.layout.terms:  # a strained link is put to work only by a measurement
        return min(_SHORTEST_ROUND + done // 10, _LONGEST_ROUND // 2)
    # A volume's part of the gap falls all at once, and so tells nothing of the way that is left.
    left = done * ((rounds.relative_local_gap / max(tolerance, 1e-30)) ** 0.4 - 1)
    return int(max(min(left, 2 * done, _LONGEST_ROUND), _SHORTEST_ROUND if done else _FIRST_ROUND))


def energy(problem: Problem, u: np.ndarray) -> float:
    """The model's energy at a `u` that lies in the simplex, with each voxel's least cost subtracted."""
    value = Rounds(_filled(problem, np.asarray(u), mend=False), warm=False).energy
    return math.inf if value > 1e-10 * FORBIDDEN else value


def _filled(problem: Problem, start: Solution | np.ndarray | None, *, mend: bool) -> Layout:
    shape = problem.cost.shape
    if len(shape) != 5 or shape[1] < 2 or problem.edge.shape != (shape[0], *shape[2:]):
        raise InputError(
            f"The costs have shape {shape} and the edge weights {problem.edge.shape}; they must be "
            "(copies, labels, z, y, x) and (copies, z, y, x), with two labels or more."
        )
    if start is not None and start.shape != shape:
        raise InputError(f"The start has shape {start.shape}; it must have that of the costs, {shape}.")
    problem = reshaped(problem)
    layout = lay_out(problem)
    if isinstance(start, Solution):
        fill(
            layout, problem, start.duals.state if start.duals.signature == layout.signature else start.u, mend
        )
    else:
        fill(layout, problem, start, mend)
    return layout
