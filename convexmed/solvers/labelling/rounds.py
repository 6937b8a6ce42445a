"""A solve in progress: rounds of iterations where the gap is, each ending in a measurement."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from convexmed.solvers.labelling.active import CHUNK, choose
from convexmed.solvers.labelling.gap import ENERGY, GAP, REGRET, UNSETTLED, VOLUMES, Ledger, measure
from convexmed.solvers.labelling.layout import Layout
from convexmed.solvers.labelling.sweep import DUAL, PRIMAL, SETTLE, STAGE, sweep
from convexmed.solvers.labelling.volumes import move_multipliers
from convexmed.solvers.pacing import OVERSHOOT, rebalanced
from convexmed.solvers.simd import LANES, aligned
from convexmed.solvers.threads import parallel_map
from convexmed.solvers.wavefront import run_stages, split, threads_for

# Chunks with less than this share of the mean gap are left alone.
_NEGLIGIBLE = 0.2
# After this many rounds without a new lowest gap, the steps become more cautious.
_PATIENCE = 10
# The share of a Newton step that a volume's multiplier takes.
_VOLUME_GAIN = 0.8
# A link's slack is mostly a violation that u must mend, so it counts less toward longer dual steps.
_LINKED_SLACK = 0.4


class Rounds:
    """`energy` and `gap` are always those of the whole problem, at the present u and dual values."""

    def __init__(self, layout: Layout, *, warm: bool) -> None:
        self.layout, self.state = layout, layout.state
        grid, volumes = self.state.grid, self.state.volumes
        self.iterations = 0
        self.balance = 1.0  # multiplies the dual steps, and divides the primal ones
        self._daring = 1.0  # at 0 the steps are those for which convergence is proved
        self._rounds = self._last_success = 0
        self._lowest_gap = math.inf
        self.threshold = math.inf  # the gap above which a chunk is worked on
        self._drift = 0.0
        self._ledger = Ledger.blank(self.state, warm)
        self._totals = np.zeros((grid.ny, VOLUMES + len(volumes)))
        self._tallies = np.zeros((len(volumes), grid.ny, 2, LANES), np.float32)
        self._spare = np.zeros(len(volumes))
        self._heat = np.zeros(len(self._ledger.gap), np.uint8)
        self._chunks = np.empty(len(self._ledger.gap), CHUNK)
        self._starts = np.arange(grid.ny + 1) * (grid.plane // LANES)
        self._effort = self.state.copies * min(self.state.labels, 4) + len(self.state.terms)
        volumes["stride"] = 0.1 * layout.force
        self._dare(1.0)
        self._measure()

    @property
    def lower_bound(self) -> float:
        return max(self.energy - self.gap, 0.0)  # no term is ever negative

    @property
    def relative_gap(self) -> float:
        return (self.energy - self.lower_bound) / max(self.energy, self.layout.force)

    @property
    def relative_local_gap(self) -> float:
        """Without the volumes' part."""
        return max(self._local_gap, 0.0) / max(self.energy, self.layout.force)

    def iterate(self, count: int) -> None:
        self._rounds += 1
        # The threshold never rises and chunks are kept ever longer, or two sets could take turns for ever.
        mean_gap = max(self._local_gap, 0.0) / max(self._unsettled, 1)
        self.threshold = min(self.threshold, _NEGLIGIBLE * self._daring * mean_gap)
        kept = min(1 + self._rounds // 10, 255)
        choose(
            self.state,
            self._ledger,
            self.threshold,
            kept,
            self.layout.neighbours,
            self._heat,
            self._chunks,
            self._starts,
        )
        self._sweep(count)
        self.iterations += count
        self._measure()
        slack = self._local_gap - self._regret
        if len(self.state.terms) and not len(self.state.volumes):
            slack *= _LINKED_SLACK
        self.balance *= rebalanced(self._regret, slack, self.iterations)
        self.balance = min(max(self.balance, 0.02), 50.0)
        if self.gap < self._lowest_gap:
            self._lowest_gap, self._last_success = self.gap, self._rounds
        elif self._rounds - self._last_success >= _PATIENCE:
            self._lowest_gap = math.inf
            self._dare(self._daring / 2)

    def _dare(self, daring: float) -> None:
        self._daring = daring
        self.state.terms["step"] = [term.step * term.boldness**daring for term in self.layout.terms]
        if daring < 1:  # toward the diagonal step, for which every voxel answers a volume's multiplier
            state = self.state
            steps = state.grid.view(state.data, state.step, state.copies).sum((1, 2), dtype=float).max(0)
            self._spare = (1 - daring) ** 6 * (state.measures[:, : state.grid.nx] ** 2 @ steps)

    def _scratch(self) -> np.ndarray:
        return aligned(2 * self.state.copies * self.state.labels * LANES, zeros=True)

    def _sweep(self, count: int) -> None:
        state, reach = self.state, self.layout.reach
        # An overshoot leaves u and the dual values out of bounds, so the last iteration has none.
        overshoots = [OVERSHOOT * self._daring] * (count - 1) + [0.0]
        steps = [(PRIMAL, 1 / self.balance), (DUAL, self.balance)]
        stages = np.array([(*step, by) for by in overshoots for step in steps] + [(SETTLE, 0, 0)], STAGE)
        reaches = np.array([reach[::-1], reach] * count + [reach[::-1]])
        load = self._starts * self._effort

        def visit(visits: np.ndarray) -> None:
            labels = np.empty(state.labels, np.int64)
            sweep(visits, state, stages, self._chunks, self._starts, self._tallies, self._scratch(), labels)

        if not len(state.volumes):
            run_stages(visit, reaches, load)
            return
        # A volume's multiplier needs the whole of one iteration before the next can begin.
        before = state.volumes["multiplier"].copy()
        gain = _VOLUME_GAIN * self.balance * max(self._daring, 0.3)
        for first, stop in pairwise([*range(0, 2 * count, 2), len(stages)]):
            run_stages(visit, reaches[first:stop], load, first)
            move_multipliers(state.volumes, self._tallies, gain, self._spare, self.layout.force)
        self._drift += float(np.abs(state.volumes["multiplier"] - before) @ np.abs(state.measures).max(1))

    def _measure(self) -> None:
        def slab(ends: tuple[int, int]) -> None:
            due = np.empty((self.state.grid.plane // LANES, 2), np.int32)
            measure(*ends, self.state, self._ledger, self._drift, self._totals, due, self._scratch())

        parallel_map(slab, pairwise(split(self._starts, threads_for(4 * self._effort * self._starts[-1]))))
        totals = self._totals.sum(0).tolist()
        self._local_gap, self._regret, self._unsettled = totals[GAP], totals[REGRET], totals[UNSETTLED]
        energy, gap = totals[ENERGY] + self.layout.constant, totals[GAP]
        for volume, size in zip(self.state.volumes, totals[VOLUMES:], strict=True):
            excess = volume["excess"] = size - volume["target"]
            energy += volume["weight"] * abs(excess)
            gap += volume["weight"] * abs(excess) - volume["multiplier"] * excess
        self.energy, self.gap = float(energy), max(float(gap), 0.0)
