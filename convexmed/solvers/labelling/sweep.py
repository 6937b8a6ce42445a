"""The iteration, on the chunks that are being worked on."""

from __future__ import annotations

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
from convexmed.solvers.labelling.terms import gather_pulls, raise_duals
from convexmed.solvers.lattice import divergence, gradient, raise_flow, relaxed
from convexmed.solvers.simd import (
    LANES,
    Lanes,
    anywhere,
    first_bit,
    least,
    load,
    most,
    prefetch,
    select,
    splat,
    store,
)

# Kinds of stage. SETTLE ends a round: it takes the extrapolation out of `ahead`.
PRIMAL, DUAL, SETTLE = range(3)
STAGE = np.dtype([("kind", "i8"), ("scale", "f4"), ("overshoot", "f4")])
_LOOKAHEAD = 3  # chunks


@device
def _own_slope(state: State, label: int, index: int) -> Lanes:
    """A label's cost, less the divergence of the flow of its own boundary."""
    grid = state.grid
    cost = load(state.data, state.cost + label * grid.field + index)
    return cost - divergence(grid, state.data, state.flow + 3 * label * grid.field + index)


@device
def _dual(state: State, y: int, chunks: np.ndarray, scale: float, overshoot: float) -> None:
    grid, data = state.grid, state.data
    for number in range(len(state.regions)):
        region = state.regions[number]
        ahead, flow, edge, bits = (
            ahead_of(state, number),
            region.flow,
            state.edge + region.copy * grid.field,
            region.bits,
        )
        weight, rate = splat(region.weight), splat(region.weight * state.flow_step * scale)
        for n in range(len(chunks) if region.weight > 0 else 0):
            z, x = chunks[n].z, chunks[n].x
            if chunks[n].live & bits:
                index = locate(grid, z, y, x)
                g = load(data, edge + index)
                slope = gradient(grid, data, ahead + index, z, y, x)
                raise_flow(
                    grid, data, flow + index, slope, (g + state.edge_floor) * rate, g * weight, overshoot
                )
    for row in range(len(state.terms)):
        raise_duals(state, row, y, chunks, scale, overshoot)


@device
def _tally_volumes(state: State, y: int, chunks: np.ndarray, tallies: np.ndarray) -> None:
    """For each volume: its change since it was measured, and how it would answer its multiplier."""
    grid, data = state.grid, state.data
    for row in range(len(state.volumes)):
        region = state.volumes[row].region
        ahead, step = ahead_of(state, region), state.step + state.regions[region].copy * grid.field
        change, response = splat(0), splat(0)
        for n in range(len(chunks)):
            index = locate(grid, chunks[n].z, y, chunks[n].x)
            measure, share = load(state.measures, row * grid.row + chunks[n].x), load(data, ahead + index)
            change += measure * share - state.chunk_volumes[row, chunk_number(grid, index)] * np.float32(
                1 / LANES
            )
            response += select(
                (share > 1e-3) & (share < 1 - 1e-3), measure * measure * load(data, step + index), 0
            )
        at = (row * grid.ny + y) * 2 * LANES
        store(tallies, at, change)
        store(tallies, at + LANES, response)


@device
def _move_u(state: State, at: int, old: Lanes, new: Lanes, overshoot: float) -> None:
    store(state.data, state.u + at, relaxed(old, new, overshoot))
    store(state.data, state.ahead + at, new + new - old)


@device
def _step_of_two(state: State, at: int, slope: Lanes, scale: float, overshoot: float) -> None:
    old = load(state.data, state.u + at)
    new = least(most(old - load(state.data, state.step + at) * scale * slope, 0), 1)
    _move_u(state, at, old, new, overshoot)


@device
def _fetch(state: State, y: int, chunks: np.ndarray, n: int) -> None:
    """Ask early for a later chunk's fields. A volume allows no wave, so they have left the cache."""
    if not len(state.volumes):
        return
    data, field, later = state.data, state.grid.field, chunks[min(n + _LOOKAHEAD, len(chunks) - 1)]
    index = locate(state.grid, later.z, y, later.x)
    prefetch(data, state.step + index)
    prefetch(data, state.edge + index)
    for label in range(state.copies * state.labels):
        if state.regions[label].bits & later.live:
            for first in (state.cost, state.u, state.ahead):
                prefetch(data, first + label * field + index)
            for axis in range(3):
                prefetch(data, state.flow + (3 * label + axis) * field + index)


@device
def _primal_of_two(
    state: State, y: int, chunks: np.ndarray, scale: float, overshoot: float, pulls: np.ndarray
) -> None:
    grid = state.grid
    if state.copies == 1 and not has_priors(state):
        for n in range(len(chunks)):
            index = locate(grid, chunks[n].z, y, chunks[n].x)
            _step_of_two(state, index, _own_slope(state, 0, index), scale, overshoot)
        return
    for n in range(len(chunks)):
        index = locate(grid, chunks[n].z, y, chunks[n].x)
        _fetch(state, y, chunks, n)
        gather_pulls(state, index, chunks[n].x, -1, -1, pulls)
        for copy in range(state.copies):
            slope = _own_slope(state, copy, index) + load(pulls, copy * LANES)
            _step_of_two(state, copy * grid.field + index, slope, scale, overshoot)


@device
def _simplex_level(values: np.ndarray, first: int, count: int, top: Lanes, level: Lanes) -> Lanes:
    """The level above which the values, less their `top`, sum to 1, by Newton's method from below."""
    for _ in range(count):
        excess, above = splat(-1), splat(0)
        for n in range(first, first + count):
            height = load(values, n * LANES) - top - level
            excess += most(height, 0)
            above += select(height > 0, 1, 0)
        if not anywhere(excess > 1e-6):
            break
        level += excess / above
    return level


@device
def _step_of_many(
    state: State,
    copy: int,
    index: int,
    live: int,
    scale: float,
    overshoot: float,
    scratch: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Step down the slopes and project onto the simplex. `scratch` begins with the labels' pulls."""
    grid, data = state.grid, state.data
    step = load(data, state.step + copy * grid.field + index) * scale
    base, values, count = copy * state.labels, state.copies * state.labels, 0
    first = second = third = fourth = splat(-FORBIDDEN)
    while live:
        label = base + first_bit(live)
        live &= live - 1
        while label < base + state.labels:
            slope = _own_slope(state, label, index) + load(scratch, label * LANES)
            value = load(data, state.u + label * grid.field + index) - step * slope
            store(scratch, (values + count) * LANES, value)
            labels[np.uint64(count)] = label
            count += 1
            label += LABEL_BITS
            fourth = most(fourth, least(third, value))
            third = most(third, least(second, value))
            second = most(second, least(first, value))
            first = most(first, value)
    # The level is the largest of (the sum of the k greatest values − 1) / k, and k is seldom above 3.
    two = second - first - 1
    level = most(most(two * 0.5, (two + (third - first)) * (1 / 3)), -1)
    if anywhere((fourth - first > level) & (step > 0)):
        level = _simplex_level(scratch, values, count, first, level)
    for n in range(count):
        at = labels[n] * grid.field + index
        new = select(
            step > 0, most(load(scratch, (values + n) * LANES) - first - level, 0), 0
        )  # 0 in the padding
        _move_u(state, at, load(data, state.u + at), new, overshoot)


@device
def _primal_of_many(
    state: State,
    y: int,
    chunks: np.ndarray,
    scale: float,
    overshoot: float,
    scratch: np.ndarray,
    labels: np.ndarray,
) -> None:
    for n in range(len(chunks)):
        index, live = locate(state.grid, chunks[n].z, y, chunks[n].x), chunks[n].live
        _fetch(state, y, chunks, n)
        if has_priors(state):
            gather_pulls(state, index, chunks[n].x, live, live, scratch)
        for copy in range(state.copies):
            _step_of_many(state, copy, index, live, scale, overshoot, scratch, labels)
        _sum_regions(state, state.copies * state.labels, state.ahead, index, live)


@device
def _sum_regions(state: State, first: int, fields: int, index: int, live: int) -> None:
    """Write `ahead` of the regions from `first` on, as the sums of their labels' `fields`."""
    for number in range(max(first, 0), len(state.regions)):
        region = state.regions[number]
        if region.bits & live:
            share = splat(0)
            for member in range(region.first, region.stop):
                share += load(state.data, fields + state.members[member] * state.grid.field + index)
            store(state.data, ahead_of(state, number) + index, share)


@device
def settle(state: State, index: int, live: int) -> None:
    _sum_regions(state, 0, state.u, index, live)


@lean_kernel
def sweep(
    visits: np.ndarray,
    state: State,
    stages: np.ndarray,
    chunks: np.ndarray,
    starts: np.ndarray,
    tallies: np.ndarray,
    scratch: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Carry out `visits`, rows of (stage, y), on `chunks[starts[y] : starts[y + 1]]`.

    `scratch` and `labels` are this thread's own: two chunks of zeros and a number for each label.
    """
    for visit in range(len(visits)):
        stage, y = stages[visits[visit, 0]], visits[visit, 1]
        plane = chunks[starts[y] : starts[y + 1]]
        if stage.kind == DUAL:
            _dual(state, y, plane, stage.scale, stage.overshoot)
            _tally_volumes(state, y, plane, tallies)
        elif stage.kind == SETTLE:
            for n in range(len(plane)):
                settle(state, locate(state.grid, plane[n].z, y, plane[n].x), plane[n].live)
        elif state.labels == 1:
            _primal_of_two(state, y, plane, stage.scale, stage.overshoot, scratch)
        else:
            _primal_of_many(state, y, plane, stage.scale, stage.overshoot, scratch, labels)
