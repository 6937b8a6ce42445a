"""The model's terms on one chunk: their dual steps, their pull on u, and their share of the gap.

`live` is the chunk's word of bits, described in `state`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from convexmed.solvers.jit import device
from convexmed.solvers.labelling.state import MIRROR, STAR, State, locate
from convexmed.solvers.lattice import divergence, relaxed
from convexmed.solvers.simd import (
    LANES,
    Lanes,
    anywhere,
    count_from,
    first_bit,
    least,
    load,
    mirrored,
    most,
    select,
    splat,
    store,
)


@device
def _reflection(state: State, row_start: int, x: int) -> Lanes:
    """A chunk of a row that has been reversed."""
    values = mirrored(load(state.data, row_start + state.grid.nx - LANES - x))
    return select(count_from(x) < state.grid.nx, values, 0)


@device
def _residual(state: State, term: Any, number: int, z: int, y: int, x: int) -> Lanes:
    """Source minus target for one of a term's dual fields; 0 where the target is not in the grid."""
    grid, data, shifts = state.grid, state.data, state.shifts
    index, chunk = locate(grid, z, y, x)
    here = load(data, state.regions[term.source].ahead + index)
    target = state.regions[term.target].ahead + index
    if term.kind == STAR:
        direction, parent = load(data, term.direction + index), here
        turns = np.int64(state.turns[term.star, chunk, 0])
        while turns:
            turn = first_bit(turns)
            turns &= turns - 1
            parent = select(direction == turn + 1, load(data, target + shifts[turn, 3]), parent)
        return here - parent
    shift = term.first + number
    if not (0 <= z + shifts[shift, 0] < grid.nz and 0 <= y + shifts[shift, 1] < grid.ny):
        return splat(0)
    if term.kind == MIRROR:
        return here - _reflection(state, target + shifts[shift, 3] - x, x)
    column, along = count_from(x), shifts[shift, 2]
    inside = (column > -along - 1) & (column < grid.nx - max(along, 0))
    return select(inside, here - load(data, target + shifts[shift, 3]), 0)


@device
def _inflow(state: State, term: Any, z: int, y: int, x: int) -> Lanes:
    """The sum of a term's dual values whose residuals have their target here."""
    grid, data, shifts = state.grid, state.data, state.shifts
    index, chunk = locate(grid, z, y, x)
    inflow = splat(0)
    if term.kind == STAR:
        turns = np.int64(state.turns[term.star, chunk, 1])
        while turns:
            turn = first_bit(turns)
            turns &= turns - 1
            child = index - shifts[turn, 3]
            inflow += select(load(data, term.direction + child) == turn + 1, load(data, term.dual + child), 0)
    elif term.kind == MIRROR:
        if z == 0:
            inflow = _reflection(state, term.dual + index - shifts[term.first, 3] - x, x)
    else:
        for number in range(term.stop - term.first):
            inflow += load(data, term.dual + number * grid.field + index - shifts[term.first + number, 3])
    return inflow


@device
def _spread(state: State, region: int, pull: Lanes, slopes: np.ndarray) -> None:
    for member in range(state.regions[region].first, state.regions[region].stop):
        at = state.members[member, 0] * LANES
        store(slopes, at, load(slopes, at) + pull)


@device
def add_boundary_pulls(state: State, index: int, live: int, slopes: np.ndarray) -> None:
    for number in range(len(state.regions)):
        region = state.regions[number]
        if region.flow and region.bits & live:
            _spread(state, number, 0 - divergence(state.grid, state.data, region.flow + index), slopes)


@device
def add_prior_pulls(state: State, z: int, y: int, x: int, live: int, slopes: np.ndarray) -> None:
    """Add to each label's slope what the priors' dual values charge for it."""
    index, _ = locate(state.grid, z, y, x)
    for row in range(len(state.terms)):
        term = state.terms[row]
        if term.pushes & live:
            outflow = splat(0)
            for number in range(term.stop - term.first):
                outflow += load(state.data, term.dual + number * state.grid.field + index)
            _spread(state, term.source, outflow, slopes)
        if term.pushed & live:
            _spread(state, term.target, 0 - _inflow(state, term, z, y, x), slopes)
    for row in range(len(state.volumes)):
        volume = state.volumes[row]
        _spread(state, volume.region, load(state.measures, row * state.grid.row + x) * volume.multiplier, slopes)


@device
def raise_duals(state: State, z: int, y: int, x: int, live: int, scale: float, overshoot: float) -> None:
    index, _ = locate(state.grid, z, y, x)
    for row in range(len(state.terms)):
        term = state.terms[row]
        if term.pushes & live:
            step = splat(term.step * scale)
            for number in range(term.stop - term.first):
                at = term.dual + number * state.grid.field + index
                old = load(state.data, at)
                new = old + step * _residual(state, term, number, z, y, x)
                store(state.data, at, relaxed(old, least(most(new, term.low), term.high), overshoot))


@device
def measure_terms(state: State, z: int, y: int, x: int) -> tuple[Lanes, Lanes, int]:
    """The terms' energy, their gap, and the bits of those that have work to do here."""
    index, _ = locate(state.grid, z, y, x)
    energy, gap, wanted = splat(0), splat(0), 0
    for row in range(len(state.terms)):
        term = state.terms[row]
        strain = splat(0)
        for number in range(term.stop - term.first):
            dual = load(state.data, term.dual + number * state.grid.field + index)
            residual = _residual(state, term, number, z, y, x)
            penalty = most(residual * term.low, residual * term.high)
            energy += penalty
            gap += penalty - dual * residual
            strain += penalty + dual * dual
        if anywhere(strain > 0):
            wanted |= term.pushes
    return energy, gap, wanted
