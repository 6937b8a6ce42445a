"""Solving a problem: rounds of iterations where the gap is, until it is small enough."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from convexmed.errors import InputError
from convexmed.progress import Progress
from convexmed.solvers.labelling.active import CHUNK, choose
from convexmed.solvers.labelling.fill import prepare, trace_star
from convexmed.solvers.labelling.gap import ENERGY, GAP, UNSETTLED, VOLUMES, Ledger, measure
from convexmed.solvers.labelling.layout import K, Layout, lay_out, reshaped
from convexmed.solvers.labelling.state import FORBIDDEN
from convexmed.solvers.labelling.sweep import DUAL, PRIMAL, SETTLE, STAGE, sweep
from convexmed.solvers.labelling.volumes import move_multipliers
from convexmed.solvers.model import Problem
from convexmed.solvers.simd import LANES
from convexmed.solvers.threads import parallel_for, parallel_map, using_threads
from convexmed.solvers.wavefront import run_stages, split, threads_for


@dataclass(frozen=True, eq=False)
class Solution:
    """`energy` and `lower_bound` are measured with each voxel's least cost subtracted.

    No labelling has an energy below `lower_bound`. `gap` is their difference over `energy`, or over
    the typical cost of one voxel where the energy is less than that. `duals` holds the flows.
    """

    energy: float
    lower_bound: float
    gap: float
    iterations: int
    converged: bool
    shape: tuple[int, ...]
    duals: Layout = field(repr=False)

    @cached_property
    def u(self) -> np.ndarray:
        """float32 (copies, labels, z, y, x)."""
        state = self.duals.state
        stored = state.grid.view(state.data, state.u, state.copies * state.labels)
        if state.labels > 1:
            return stored.copy().reshape(self.shape)
        u = np.empty((state.copies, 2, *stored.shape[1:]), np.float32)
        u[:, 1] = stored
        np.subtract(1, stored, out=u[:, 0])
        return u.reshape(self.shape)


def _filled(problem: Problem, start: Solution | np.ndarray | None, mend: bool) -> Layout:
    shape, problem = problem.cost.shape, reshaped(problem)
    layout = lay_out(problem)
    state, grid = layout.state, layout.state.grid
    if start is not None and start.shape != shape:
        raise InputError(f"The start has shape {start.shape}, but the problem's costs have shape {shape}.")
    if isinstance(start, Solution) and start.duals.signature != layout.signature:
        start = start.u

    def fields(offset: int, count: int) -> np.ndarray:
        return grid.view(state.data, offset, state.copies * count).reshape(state.copies, count, *problem.edge.shape[1:])

    cost, u, edge = fields(state.cost, state.labels), fields(state.u, state.labels), fields(state.edge, 1)

    def copy_in(low: int, high: int) -> None:
        part = (..., slice(low, high), slice(None))
        edge[:, 0][part] = problem.edge[part]
        if state.labels == 1:
            with np.errstate(invalid="ignore"):
                np.subtract(problem.cost[:, 1][part], problem.cost[:, 0][part], out=cost[:, 0][part])
        else:
            cost[part] = problem.cost[part]
        if isinstance(start, np.ndarray):
            u[part] = start.reshape(problem.cost.shape)[:, -state.labels :][part]

    with using_threads(threads_for(cost.size / LANES)):
        parallel_for(copy_in, grid.ny)
        if isinstance(start, Solution):
            old = start.duals.state
            for span in (slice(state.u, state.edge), slice(*layout.duals)):
                state.data[span] = old.data[span]
            for term in state.terms:
                dual = state.data[term["dual"] :][: (term["stop"] - term["first"]) * grid.field]
                np.clip(dual, term["low"], term["high"], out=dual)
            weights = state.volumes["weight"]
            state.volumes["multiplier"] = old.volumes["multiplier"].clip(-weights, weights)
        for row, parent in layout.stars:
            if not trace_star(state, row, np.require(parent, np.int32, ["C", "W"])):
                raise InputError("A star's parent map must lead each voxel to itself or to one of its 26 neighbours.")
        parallel_for(prepare, grid.ny, state, layout.stiffness, not isinstance(start, Solution | np.ndarray), mend)
    return layout


class _Solver:
    """One solve in progress. After `measure`, `energy` and `gap` are those of the whole problem."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.state = layout, layout.state
        grid = self.state.grid
        self.ledger = Ledger.blank(self.state)
        self.totals = np.zeros((grid.ny, VOLUMES + len(self.state.volumes)))
        self.tallies = np.zeros((len(self.state.volumes), grid.ny, 2, LANES), np.float32)
        self.heat = np.zeros(len(self.ledger.gap), np.uint8)
        self.chunks = np.empty(len(self.ledger.gap), CHUNK)
        self.starts = np.arange(grid.ny + 1) * (grid.plane // LANES)
        self.effort = self.state.copies * self.state.labels + len(self.state.terms)
        self.drift = 0.0
        self.state.volumes["stride"] = K["v5"] * layout.force
        self.scale = 1.0
        self.work = 0
        self.measure()

    def _scratch(self) -> np.ndarray:
        return np.zeros(self.state.copies * self.state.labels * LANES, np.float32)

    def measure(self) -> None:
        def slab(ends: tuple[int, int]) -> None:
            measure(*ends, self.state, self.ledger, self.drift, self.totals, self._scratch())

        cuts = split(self.starts, threads_for(4 * self.effort * self.starts[-1]))
        parallel_map(slab, zip(cuts, cuts[1:], strict=False))
        totals = self.totals.sum(0)
        self.energy = float(totals[ENERGY]) + self.layout.constant
        self.gap, self.unsettled = float(totals[GAP]), float(totals[UNSETTLED])
        self.local = self.gap
        for volume, size in zip(self.state.volumes, totals[VOLUMES:], strict=True):
            excess = volume["excess"] = size - volume["target"]
            self.energy += float(volume["weight"] * abs(excess))
            self.gap += float(volume["weight"] * abs(excess) - volume["multiplier"] * excess)
        self.gap = max(self.gap, 0.0)

    @property
    def relative_gap(self) -> float:
        return self.gap / max(self.energy, self.layout.force)

    def iterate(self, count: int) -> None:
        state, layout = self.state, self.layout
        g = state.grid
        ring = [s * o // LANES for s in (1, -1) for a, o in zip("zyx", (g.row, g.plane, LANES)) if a in K["ring"]]
        threshold = K["share"] * max(self.local, 0.0) / max(self.unsettled, 1)
        choose(state, self.ledger, threshold, layout.neighbours, np.array(ring, np.int64), K["warm"], K["ringwarm"], self.heat, self.chunks, self.starts)
        self.work += self.starts[-1] * count / (g.ny * g.plane / LANES)
        if K["trace"]:
            print(f"{self.relative_gap:.2e} local {self.local / self.energy:.2e} E {self.energy:.1f} act {self.starts[-1] / (g.ny * g.plane / LANES):.3f}", state.volumes[["multiplier", "excess", "stride"]])
        stages = np.array(
            [(PRIMAL, 1 / self.scale, K["over"]), (DUAL, self.scale, K["over"])] * (count - 1)
            + [(PRIMAL, 1 / self.scale, 0), (DUAL, self.scale, 0), (SETTLE, 0, 0)],
            STAGE,
        )
        reach = np.array([layout.reach[::-1], layout.reach] * count + [layout.reach[::-1]])

        def visit(visits: np.ndarray) -> None:
            labels = np.zeros(state.labels, np.int64)
            sweep(visits, state, stages, self.chunks, self.starts, self.tallies, self._scratch(), labels)

        load = self.starts * self.effort
        if len(state.volumes):
            before = state.volumes["multiplier"].copy()
            k = np.array([K["v0"], K["v1"], K["v2"], K["v3"] * layout.force, K["v4"] * layout.force])
            for n in range(count):
                run_stages(visit, reach[2 * n : 2 * n + 2 + (n == count - 1)], load, 2 * n)
                move_multipliers(state.volumes, self.tallies, 1 / self.scale, k)
            self.drift += float(np.abs(state.volumes["multiplier"] - before) @ np.abs(state.measures).max(1))
        else:
            run_stages(visit, reach, load)
        self.scale = min(self.scale * K["grow"], K["top"])
        self.measure()


def energy(problem: Problem, u: np.ndarray) -> float:
    """The model's energy at a `u` that lies in the simplex, with each voxel's least cost subtracted."""
    value = _Solver(_filled(problem, np.asarray(u), mend=False)).energy
    return math.inf if value > 1e-10 * FORBIDDEN else value


def solve(
    problem: Problem,
    *,
    tolerance: float = 1e-3,
    max_iterations: int = 2000,
    start: Solution | np.ndarray | None = None,
    progress: Progress = Progress(),  # noqa: B008
) -> Solution:
    """Minimise until the relative duality gap is at most `tolerance`.

    `start` is a u, or an earlier solution of the same shape, whose flows are taken up too if it had
    the same terms. It is never changed.
    """
    progress(0.0)
    solver = _Solver(_filled(problem, start, mend=True))
    if not math.isfinite(solver.energy):
        raise InputError("The costs or edge weights hold NaN, or some voxel allows no label at all.")
    iterations, first_gap = 0, solver.relative_gap
    while solver.relative_gap > tolerance and iterations < max_iterations:
        count = min(K["rounds"], max_iterations - iterations)
        solver.iterate(count)
        iterations += count
        closed = math.log(first_gap / max(solver.relative_gap, 1e-12)) / math.log(first_gap / max(tolerance, 1e-12))
        progress(max(max(closed, 0.0) ** 2, iterations / max_iterations))
    gap = solver.relative_gap
    K["work"] = solver.work
    return Solution(
        solver.energy, solver.energy - solver.gap, gap, iterations, gap <= tolerance, problem.cost.shape, solver.layout
    )
