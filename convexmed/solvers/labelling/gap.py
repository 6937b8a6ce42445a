"""The energy and the duality gap, kept chunk by chunk.

The gap is a sum of parts that are never negative: at each voxel the *regret*, which is what u pays
above the cheapest label once the dual values are charged, and for each term its value less what its
dual values account for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.labelling.state import (
    FORBIDDEN,
    LABEL_BITS,
    State,
    ahead_of,
    chunk_number,
    has_priors,
    locate,
)
from convexmed.solvers.labelling.sweep import own_slope
from convexmed.solvers.labelling.terms import gather_pulls, measure_terms
from convexmed.solvers.lattice import gradient, variation
from convexmed.solvers.simd import (
    LANES,
    Lanes,
    anywhere,
    least,
    load,
    lowest,
    most,
    select,
    splat,
    store,
    total,
)

# Columns of the totals of a plane. UNSETTLED counts the chunks with a gap, and the volumes come last.
ENERGY, GAP, REGRET, UNSETTLED, VOLUMES = range(5)


class Ledger(NamedTuple):
    """What was last measured in each chunk."""

    energy: np.ndarray
    gap: np.ndarray
    regret: np.ndarray
    expiry: np.ndarray  # the drift of the volumes' multipliers up to which no voxel would change its label
    wanted: np.ndarray  # the bits of the labels that are present there, or are the cheapest
    stale: np.ndarray  # whether anything that it depends on has been worked on since

    @classmethod
    def blank(cls, state: State) -> Ledger:
        count = state.chunk_volumes.shape[1]
        energy, gap, regret, expiry = np.zeros((4, count), np.float32)
        return cls(energy, gap, regret, expiry, np.zeros(count, np.int64), np.ones(count, np.uint8))


@device
def _choice_of_two(state: State, copy: int, index: int, pulls: np.ndarray) -> tuple[Lanes, Lanes, Lanes, int]:
    at = copy * state.grid.field + index
    u, cost = load(state.data, state.u + at), load(state.data, state.cost + at)
    slope = own_slope(state, copy, index) + load(pulls, copy * LANES)
    return most(cost * u, cost * (u - 1)), most(slope * u, slope * (u - 1)), most(slope, 0 - slope), 1


@device
def _choice_of_many(
    state: State, copy: int, index: int, scratch: np.ndarray
) -> tuple[Lanes, Lanes, Lanes, int]:
    """The cost of u, its regret, the lead of the best label over the next, and the labels wanted."""
    grid, data, base, slopes = state.grid, state.data, copy * state.labels, state.copies * state.labels
    best = second = splat(FORBIDDEN)
    for n in range(state.labels):
        slope = own_slope(state, base + n, index) + load(scratch, (base + n) * LANES)
        store(scratch, (slopes + n) * LANES, slope)
        second = least(second, most(best, slope))
        best = least(best, slope)
    real = load(data, state.step + copy * grid.field + index) > 0
    energy, regret, wanted = splat(0), splat(0), 0
    for n in range(state.labels):
        at = (base + n) * grid.field + index
        u, slope = load(data, state.u + at), load(scratch, (slopes + n) * LANES)
        energy += u * load(data, state.cost + at)
        regret += u * (slope - best)
        wanted |= np.int64(anywhere(select(real & (slope == best), 1, u) > 0)) << n % LABEL_BITS
    return energy, regret, second - best, wanted


@device
def _measure_chunk(
    state: State, ledger: Ledger, z: int, y: int, x: int, drift: float, scratch: np.ndarray
) -> None:
    grid, data = state.grid, state.data
    index = locate(grid, z, y, x)
    chunk = chunk_number(grid, index)
    energy = gap = regret = splat(0)
    if has_priors(state):
        gather_pulls(state, index, x, -1, scratch)
        energy, gap = measure_terms(state, z, y, x)
    margin, wanted = splat(FORBIDDEN), 0
    for copy in range(state.copies):
        if state.labels == 1:
            paid, lost, lead, labels = _choice_of_two(state, copy, index, scratch)
        else:
            paid, lost, lead, labels = _choice_of_many(state, copy, index, scratch)
        energy += paid
        regret += lost
        wanted |= labels
        margin = least(margin, select(lost > 0, 0, lead))
    for number in range(len(state.regions)):
        region = state.regions[number]
        if region.weight > 0:
            slope = gradient(grid, data, ahead_of(state, number) + index, z, y, x)
            capacity = load(data, state.edge + region.copy * grid.field + index) * region.weight
            length, slack = variation(grid, data, region.flow + index, slope, capacity)
            energy += length
            gap += slack
    ledger.energy[chunk] = total(energy)
    ledger.gap[chunk] = total(gap + regret)
    ledger.regret[chunk] = total(regret)
    ledger.wanted[chunk] = wanted
    ledger.stale[chunk] = 0
    for row in range(len(state.volumes)):
        share = load(data, ahead_of(state, state.volumes[row].region) + index)
        state.chunk_volumes[row, chunk] = total(share * load(state.measures, row * grid.row + x))
        ledger.expiry[chunk] = drift + lowest(select(load(data, state.step + index) > 0, margin, FORBIDDEN))


@lean_kernel
def measure(
    start: int, stop: int, state: State, ledger: Ledger, drift: float, totals: np.ndarray, scratch: np.ndarray
) -> None:
    """Bring the ledger up to date in some planes, and write their rows of `totals`."""
    grid = state.grid
    for y in range(start, stop):
        first = chunk = chunk_number(grid, y * grid.plane)
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                if ledger.stale[chunk] or ledger.expiry[chunk] < drift:
                    _measure_chunk(state, ledger, z, y, x, drift, scratch)
                chunk += 1
        energy, gap, regret, unsettled = 0.0, 0.0, 0.0, 0
        for n in range(np.uint64(first), np.uint64(chunk)):
            energy += ledger.energy[n]
            gap += ledger.gap[n]
            regret += ledger.regret[n]
            unsettled += ledger.gap[n] > 0
        totals[y, ENERGY], totals[y, GAP], totals[y, REGRET], totals[y, UNSETTLED] = (
            energy,
            gap,
            regret,
            unsettled,
        )
        for row in range(len(state.volumes)):
            volume = 0.0
            for n in range(np.uint64(first), np.uint64(chunk)):
                volume += state.chunk_volumes[row, n]
            totals[y, VOLUMES + row] = volume
