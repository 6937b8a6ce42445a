"""The energy and the duality gap, kept chunk by chunk.

The gap is a sum of parts that are never negative: at each voxel, what u pays above the cheapest
label once the dual values are charged, and for each term, its value less what its dual accounts for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.labelling.state import ALL_LABELS, FORBIDDEN, State, label_bit, locate
from convexmed.solvers.labelling.terms import add_boundary_pulls, add_prior_pulls, measure_terms
from convexmed.solvers.lattice import gradient, variation
from convexmed.solvers.simd import LANES, Lanes, anywhere, least, load, lowest, most, select, splat, store, total

# Columns of the totals of a plane. The volumes follow.
ENERGY, GAP, UNSETTLED, VOLUMES = range(4)


class Ledger(NamedTuple):
    """What was last measured in each chunk."""

    energy: np.ndarray
    gap: np.ndarray
    wanted: np.ndarray  # the bits of the labels and shells that play a part there
    stale: np.ndarray  # whether anything that it depends on has been worked on since
    expiry: np.ndarray  # the drift of the volumes' multipliers up to which no voxel would change its label

    @classmethod
    def blank(cls, state: State) -> Ledger:
        count = state.chunk_volumes.shape[1]
        energy, gap, expiry = np.zeros((3, count), np.float32)
        return cls(energy, gap, np.zeros(count, np.int64), np.ones(count, np.uint8), expiry)


@device
def _choice_of_two(state: State, copy: int, index: int, slopes: np.ndarray) -> tuple[Lanes, Lanes, Lanes, int]:
    at = copy * state.grid.field + index
    u, cost, slope = load(state.data, state.u + at), load(state.data, state.cost + at), load(slopes, copy * LANES)
    energy = most(cost * u, cost * (u - 1))
    return energy, most(slope * u, slope * (u - 1)), most(slope, 0 - slope), ALL_LABELS


@device
def _choice_of_many(state: State, copy: int, index: int, slopes: np.ndarray) -> tuple[Lanes, Lanes, Lanes, int]:
    """The cost of u, its gap, the lead of the best label over the next, and the labels in play."""
    grid, data, base = state.grid, state.data, copy * state.labels
    best, second = splat(FORBIDDEN), splat(FORBIDDEN)
    for label in range(base, base + state.labels):
        slope = load(slopes, label * LANES)
        second = least(second, most(best, slope))
        best = least(best, slope)
    real = load(data, state.step + copy * grid.field + index) > 0
    energy, gap, wanted = splat(0), splat(0), 0
    for label in range(base, base + state.labels):
        u, slope = load(data, state.u + label * grid.field + index), load(slopes, label * LANES)
        energy += u * load(data, state.cost + label * grid.field + index)
        gap += u * (slope - best)
        if anywhere(select(real & (slope == best), 1, u) > 0):
            wanted |= label_bit(label - base)
    return energy, gap, second - best, wanted


@device
def _measure_chunk(state: State, ledger: Ledger, z: int, y: int, x: int, drift: float, slopes: np.ndarray) -> None:
    grid, data = state.grid, state.data
    index, chunk = locate(grid, z, y, x)
    for label in range(state.copies * state.labels):
        store(slopes, label * LANES, load(data, state.cost + label * grid.field + index))
    add_boundary_pulls(state, index, -1, slopes)
    add_prior_pulls(state, z, y, x, -1, slopes)
    energy, gap, wanted = measure_terms(state, z, y, x)
    margin = splat(FORBIDDEN)
    for copy in range(state.copies):
        if state.labels == 1:
            cost, regret, lead, labels = _choice_of_two(state, copy, index, slopes)
        else:
            cost, regret, lead, labels = _choice_of_many(state, copy, index, slopes)
        energy += cost
        gap += regret
        wanted |= labels
        margin = least(margin, select(regret > 0, 0, lead))
    for number in range(len(state.regions)):
        region = state.regions[number]
        if region.flow:
            slope = gradient(grid, data, region.ahead + index, z, y, x)
            capacity = load(data, region.edge + index) * region.weight
            length, slack = variation(grid, data, region.flow + index, slope, capacity)
            energy += length
            gap += slack
    ledger.energy[chunk] = total(energy)
    ledger.gap[chunk] = total(gap)
    ledger.wanted[chunk] = wanted | (ledger.wanted[chunk] & ~ALL_LABELS)
    ledger.stale[chunk] = 0
    ledger.expiry[chunk] = FORBIDDEN
    for row in range(len(state.volumes)):
        share = load(data, state.regions[state.volumes[row].region].ahead + index)
        state.chunk_volumes[row, chunk] = total(share * load(state.measures, row * grid.row + x))
        ledger.expiry[chunk] = drift + lowest(select(load(data, state.step + index) > 0, margin, FORBIDDEN))


@lean_kernel
def measure(
    start: int, stop: int, state: State, ledger: Ledger, drift: float, totals: np.ndarray, slopes: np.ndarray
) -> None:
    """Bring the ledger up to date in some planes, and write their rows of `totals`."""
    grid = state.grid
    for y in range(start, stop):
        _, first = locate(grid, 0, y, 0)
        chunk = first
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                if ledger.stale[chunk] or ledger.expiry[chunk] < drift:
                    _measure_chunk(state, ledger, z, y, x, drift, slopes)
                chunk += 1
        energy, gap, unsettled = 0.0, 0.0, 0
        for n in range(np.uint64(first), np.uint64(chunk)):
            energy += ledger.energy[n]
            gap += ledger.gap[n]
            unsettled += ledger.gap[n] > 0
        totals[y, ENERGY], totals[y, GAP], totals[y, UNSETTLED] = energy, gap, unsettled
        for row in range(len(state.volumes)):
            volume = 0.0
            for n in range(np.uint64(first), np.uint64(chunk)):
                volume += state.chunk_volumes[row, n]
            totals[y, VOLUMES + row] = volume
