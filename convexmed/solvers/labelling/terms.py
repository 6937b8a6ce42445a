"""The priors on one chunk: their dual steps, their pull on u, and their share of the gap.

A shift of a term is at work in a chunk only once its residual or dual value has been seen to
matter there. Until then its dual value is 0 and it costs nothing.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from convexmed.solvers.jit import device
from convexmed.solvers.labelling.state import (
    ENTERING,
    LEAVING,
    MIRROR,
    PARENTS,
    STAR,
    State,
    ahead_of,
    chunk_number,
    locate,
)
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
def _star_residual(state: State, term: Any, index: int, turns: int) -> Lanes:
    at = ahead_of(state, term.source) + index
    here = parent = load(state.data, at)
    direction = load(state.data, term.direction + index)
    while turns:
        turn = first_bit(turns)
        turns &= turns - 1
        parent = select(direction == turn + 1, load(state.data, at + state.shifts[turn].offset), parent)
    return here - parent


@device
def _link_residual(
    state: State, kind: int, here: Lanes, target: int, shift: Any, z: int, y: int, x: int
) -> Lanes:
    """0 where the shift leaves the grid."""
    grid = state.grid
    if np.uint64(z + shift.z) >= np.uint64(grid.nz) or np.uint64(y + shift.y) >= np.uint64(grid.ny):
        return splat(0)
    if kind == MIRROR:
        return here - _reflection(state, target + shift.offset - x, x)
    column = count_from(x)
    there = column + shift.x
    inside = (column < grid.nx) & (there > -1) & (there < grid.nx)
    return select(inside, here - load(state.data, target + shift.offset), 0)


@device
def _outflow(state: State, term: Any, index: int, turns: int) -> Lanes:
    """The sum of a term's dual values whose residuals have their source here."""
    outflow, dual = splat(0), term.dual + index
    if term.kind == STAR:
        return load(state.data, dual)
    while turns:
        outflow += load(state.data, dual + first_bit(turns) * state.grid.field)
        turns &= turns - 1
    return outflow


@device
def _inflow(state: State, term: Any, index: int, x: int, turns: int) -> Lanes:
    """And of those that have their target here."""
    data, inflow, dual, kind = state.data, splat(0), term.dual + index, term.kind
    while turns:
        turn = first_bit(turns)
        turns &= turns - 1
        back = state.shifts[term.first + turn].offset
        if kind == STAR:
            inflow += select(
                load(data, term.direction + index - back) == turn + 1, load(data, dual - back), 0
            )
        elif kind == MIRROR:
            inflow += _reflection(state, dual - back - x, x)
        else:
            inflow += load(data, dual + turn * state.grid.field - back)
    return inflow


@device
def _spread(state: State, region: int, pull: Lanes, pulls: np.ndarray) -> None:
    for member in range(state.regions[region].first, state.regions[region].stop):
        at = state.members[member] * LANES
        store(pulls, at, load(pulls, at) + pull)


@device
def gather_pulls(state: State, index: int, x: int, flowing: int, live: int, pulls: np.ndarray) -> None:
    """Write for each live label what the dual values of the unions and priors charge for it.

    A union's flow counts only if one of its labels is `flowing`.
    """
    grid, chunk = state.grid, chunk_number(state.grid, index)
    for label in range(state.copies * state.labels):
        store(pulls, label * LANES, splat(0))
    for number in range(max(state.copies * state.labels, 0), len(state.regions)):
        union = state.regions[number]
        if union.flow and union.bits & flowing:
            _spread(state, number, 0 - divergence(grid, state.data, union.flow + index), pulls)
    for row in range(len(state.terms)):
        term = state.terms[row]
        leaving, entering = (
            np.int64(state.turns[row, chunk, LEAVING]),
            np.int64(state.turns[row, chunk, ENTERING]),
        )
        if leaving and state.regions[term.source].bits & live:
            _spread(state, term.source, _outflow(state, term, index, leaving), pulls)
        if entering and state.regions[term.target].bits & live:
            _spread(state, term.target, 0 - _inflow(state, term, index, x, entering), pulls)
    for row in range(len(state.volumes)):
        volume = state.volumes[row]
        _spread(state, volume.region, load(state.measures, row * grid.row + x) * volume.multiplier, pulls)


@device
def raise_duals(state: State, row: int, y: int, chunks: np.ndarray, scale: float, overshoot: float) -> None:
    """One step of a term's dual values in the chunks of a plane."""
    grid, data, term = state.grid, state.data, state.terms[row]
    kind, first, dual, step = term.kind, term.first, term.dual, splat(term.step * scale)
    low, high, source, target = (
        term.low,
        term.high,
        ahead_of(state, term.source),
        ahead_of(state, term.target),
    )
    for n in range(len(chunks)):
        z, x = chunks[n].z, chunks[n].x
        index = locate(grid, z, y, x)
        turns = np.int64(state.turns[row, chunk_number(grid, index), LEAVING])
        if not turns:
            continue
        if kind == STAR:
            old = load(data, dual + index)
            new = old + step * _star_residual(state, term, index, turns)
            store(data, dual + index, relaxed(old, least(most(new, low), high), overshoot))
            continue
        here = load(data, source + index)
        while turns:
            turn = first_bit(turns)
            turns &= turns - 1
            at = dual + turn * grid.field + index
            old = load(data, at)
            new = old + step * _link_residual(
                state, kind, here, target + index, state.shifts[first + turn], z, y, x
            )
            store(data, at, relaxed(old, least(most(new, low), high), overshoot))


@device
def _cannot_be_strained(term: Any, source: Lanes) -> bool:
    """Whether a one-sided term is met whatever its target is."""
    return (term.low == 0 and not anywhere(source > 0)) or (term.high == 0 and not anywhere(source < 1))


@device
def measure_terms(state: State, z: int, y: int, x: int) -> tuple[Lanes, Lanes]:
    """The terms' energy and gap. Shifts that are found to matter are put to work."""
    grid, data = state.grid, state.data
    index = locate(grid, z, y, x)
    chunk = chunk_number(grid, index)
    energy, gap = splat(0), splat(0)
    for row in range(len(state.terms)):
        term, turns = state.terms[row], np.int64(state.turns[row, chunk, LEAVING])
        here, target = load(data, ahead_of(state, term.source) + index), ahead_of(state, term.target) + index
        if not turns and _cannot_be_strained(term, here):
            continue
        if term.kind == STAR:
            parents = np.int64(state.turns[row, chunk, PARENTS])
            residual = _star_residual(state, term, index, parents)
            penalty = most(residual * term.low, residual * term.high)
            energy += penalty
            gap += penalty - load(data, term.dual + index) * residual
            direction, idle = select(penalty > 0, load(data, term.direction + index), 0), parents & ~turns
            while idle:
                turn = first_bit(idle)
                idle &= idle - 1
                turns |= np.int64(anywhere(direction == turn + 1)) << turn
        else:
            for turn in range(term.count):
                shift = state.shifts[term.first + turn]
                residual = _link_residual(state, term.kind, here, target, shift, z, y, x)
                penalty = most(residual * term.low, residual * term.high)
                dual = load(data, term.dual + turn * grid.field + index) if turns >> turn & 1 else splat(0)
                energy += penalty
                gap += penalty - dual * residual
                turns |= np.int64(anywhere(penalty > 0)) << turn
        state.turns[row, chunk, LEAVING] = turns
    return energy, gap
