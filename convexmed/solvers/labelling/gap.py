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
    State,
    ahead_of,
    chunk_number,
    has_priors,
    locate,
)
from convexmed.solvers.labelling.terms import gather_pulls, measure_terms
from convexmed.solvers.lattice import carried, divergence, gradient, magnitude
from convexmed.solvers.simd import (
    LANES,
    Lanes,
    anywhere,
    least,
    load,
    lowest,
    most,
    prefetch,
    select,
    splat,
    store,
    total,
)

# Columns of the totals of a plane. UNSETTLED counts the chunks with a gap, and the volumes come last.
ENERGY, GAP, REGRET, UNSETTLED, VOLUMES = range(5)
_LOOKAHEAD = 6  # chunks


class Ledger(NamedTuple):
    """What was last measured in each chunk."""

    energy: np.ndarray
    gap: np.ndarray
    regret: np.ndarray
    expiry: np.ndarray  # the drift of the volumes' multipliers up to which no voxel would change its label
    wanted: np.ndarray  # the bits of the labels that are present there, or are the cheapest
    flowing: np.ndarray  # the bits of the labels whose flows may have a divergence there
    stale: np.ndarray  # whether anything that it depends on has been worked on since

    @classmethod
    def blank(cls, state: State, warm: bool) -> Ledger:
        count = state.chunk_volumes.shape[1]
        energy, gap, regret, expiry = np.zeros((4, count), np.float32)
        flowing = np.full(count, -1 if warm else 0, np.int64)
        return cls(energy, gap, regret, expiry, np.zeros(count, np.int64), flowing, np.ones(count, np.uint8))


@device
def _slope(state: State, label: int, index: int, flows: int, pulls: np.ndarray) -> Lanes:
    grid = state.grid
    slope = load(state.data, state.cost + label * grid.field + index) + load(pulls, label * LANES)
    return (
        slope - divergence(grid, state.data, state.flow + 3 * label * grid.field + index) if flows else slope
    )


@device
def _choice_of_two(
    state: State, copy: int, index: int, flowing: int, pulls: np.ndarray
) -> tuple[Lanes, Lanes, Lanes, int]:
    at = copy * state.grid.field + index
    u, cost = load(state.data, state.u + at), load(state.data, state.cost + at)
    slope = _slope(state, copy, index, flowing, pulls)
    return most(cost * u, cost * (u - 1)), most(slope * u, slope * (u - 1)), most(slope, 0 - slope), 1


@device
def _choice_of_many(
    state: State, copy: int, index: int, flowing: int, scratch: np.ndarray
) -> tuple[Lanes, Lanes, Lanes, int]:
    """The cost of u, its regret, the lead of the best label over the next, and the labels wanted."""
    grid, data, base, slopes = state.grid, state.data, copy * state.labels, state.copies * state.labels
    best = second = splat(FORBIDDEN)
    for n in range(state.labels):
        slope = _slope(state, base + n, index, flowing & state.regions[n].bits, scratch)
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
        wanted |= state.regions[n].bits * anywhere(select(real & (slope == best), 1, u) > 0)
    return energy, regret, second - best, wanted


@device
def _measure_chunk(
    state: State, ledger: Ledger, z: int, y: int, x: int, drift: float, scratch: np.ndarray
) -> None:
    grid, data = state.grid, state.data
    index = locate(grid, z, y, x)
    chunk = chunk_number(grid, index)
    flowing = ledger.flowing[chunk]
    energy = gap = regret = splat(0)
    if has_priors(state):
        gather_pulls(state, index, x, flowing, -1, scratch)
        energy, gap = measure_terms(state, z, y, x)
    margin, wanted = splat(FORBIDDEN), 0
    for copy in range(state.copies):
        if state.labels == 1:
            paid, lost, lead, labels = _choice_of_two(state, copy, index, flowing, scratch)
        else:
            paid, lost, lead, labels = _choice_of_many(state, copy, index, flowing, scratch)
        energy += paid
        regret += lost
        wanted |= labels
        margin = least(margin, select(lost > 0, 0, lead))
    for number in range(len(state.regions)):
        region = state.regions[number]
        slope = gradient(grid, data, ahead_of(state, number) + index, z, y, x)
        if region.weight > 0 and anywhere(
            slope[0] * slope[0] + slope[1] * slope[1] + slope[2] * slope[2] > 0
        ):
            capacity = load(data, state.edge + region.copy * grid.field + index) * region.weight
            length = capacity * magnitude(slope)
            energy += length
            gap += (
                length - carried(grid, data, region.flow + index, slope) if flowing & region.bits else length
            )
    ledger.energy[chunk] = total(energy)
    ledger.gap[chunk] = total(gap + regret)
    ledger.regret[chunk] = total(regret)
    ledger.wanted[chunk] = wanted
    ledger.stale[chunk] = 0
    for row in range(len(state.volumes)):
        share = load(data, ahead_of(state, state.volumes[row].region) + index)
        state.chunk_volumes[row, chunk] = total(share * load(state.measures, row * grid.row + x))
        ledger.expiry[chunk] = drift + lowest(select(load(data, state.step + index) > 0, margin, FORBIDDEN))


@device
def _fetch(state: State, ledger: Ledger, index: int) -> None:
    """Ask for a chunk's fields early. The stale chunks are too scattered for the processor to guess."""
    grid, data = state.grid, state.data
    flowing = ledger.flowing[chunk_number(grid, index)]
    prefetch(data, state.edge + index)
    prefetch(data, state.step + index)
    for label in range(state.copies * state.labels):
        at = label * grid.field + index
        prefetch(data, state.cost + at)
        prefetch(data, state.u + at)
        prefetch(data, state.ahead + at)
        prefetch(data, state.ahead + at + grid.plane)
        if flowing & state.regions[label].bits:
            for axis in range(3):
                prefetch(data, state.regions[label].flow + axis * grid.field + index)


@lean_kernel
def measure(
    start: int,
    stop: int,
    state: State,
    ledger: Ledger,
    drift: float,
    totals: np.ndarray,
    due: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Bring the ledger up to date in some planes, and write their rows of `totals`.

    `due` and `scratch` are this thread's own: a row for each chunk of a plane, and as for `sweep`.
    """
    grid = state.grid
    for y in range(start, stop):
        first = chunk = chunk_number(grid, y * grid.plane)
        count = 0
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                due[np.uint64(count), 0], due[np.uint64(count), 1] = z, x
                count += (ledger.stale[np.uint64(chunk)] > 0) | (ledger.expiry[np.uint64(chunk)] < drift)
                chunk += 1
        for n in range(count):
            later = np.uint64(min(n + _LOOKAHEAD, count - 1))
            _fetch(state, ledger, locate(grid, due[later, 0], y, due[later, 1]))
            _measure_chunk(state, ledger, due[n, 0], y, due[n, 1], drift, scratch)
        energy, gap, regret, unsettled = 0.0, 0.0, 0.0, 0
        for each in range(np.uint64(first), np.uint64(chunk)):
            energy += ledger.energy[each]
            gap += ledger.gap[each]
            regret += ledger.regret[each]
            unsettled += ledger.gap[each] > 0
        totals[y, ENERGY], totals[y, GAP], totals[y, REGRET], totals[y, UNSETTLED] = (
            energy,
            gap,
            regret,
            unsettled,
        )
        for row in range(len(state.volumes)):
            volume = 0.0
            for each in range(np.uint64(first), np.uint64(chunk)):
                volume += state.chunk_volumes[row, each]
            totals[y, VOLUMES + row] = volume
