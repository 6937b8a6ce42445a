"""The iteration, on the chunks that are being worked on."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.labelling.state import ALL_LABELS, FORBIDDEN, LABEL_BITS, State, locate
from convexmed.solvers.labelling.terms import add_boundary_pulls, add_prior_pulls, raise_duals
from convexmed.solvers.lattice import divergence, gradient, raise_flow, relaxed
from convexmed.solvers.simd import LANES, Lanes, anywhere, first_bit, least, load, most, select, splat, store

# Kinds of stage. SETTLE ends a round: it takes the extrapolation out of `ahead`.
PRIMAL, DUAL, SETTLE = range(3)
STAGE = np.dtype([("kind", "i8"), ("scale", "f4"), ("overshoot", "f4")])


@device
def _dual(state: State, y: int, chunks: np.ndarray, scale: float, overshoot: float) -> None:
    grid, data = state.grid, state.data
    for number in range(len(state.regions)):
        region = state.regions[number]
        ahead, flow, edge, bits = region.ahead, region.flow, region.edge, region.bits
        weight, rate = splat(region.weight), splat(region.weight * state.flow_step * scale)
        for n in range(len(chunks) if flow else 0):
            z, x = chunks[n].z, chunks[n].x
            if chunks[n].live & bits:
                index, _ = locate(grid, z, y, x)
                g = load(data, edge + index)
                slope = gradient(grid, data, ahead + index, z, y, x)
                raise_flow(grid, data, flow + index, slope, (g + state.edge_floor) * rate, g * weight, overshoot)
    for n in range(len(chunks) if len(state.terms) else 0):
        raise_duals(state, chunks[n].z, y, chunks[n].x, chunks[n].live, scale, overshoot)


@device
def _tally_volumes(state: State, y: int, chunks: np.ndarray, tallies: np.ndarray) -> None:
    """For each volume: its change since it was measured, and how it would answer its multiplier."""
    grid, data = state.grid, state.data
    for row in range(len(state.volumes)):
        region = state.regions[state.volumes[row].region]
        step = state.step + region.edge - state.edge
        change, response = splat(0), splat(0)
        for n in range(len(chunks)):
            index, chunk = locate(grid, chunks[n].z, y, chunks[n].x)
            measure, share = load(state.measures, row * grid.row + chunks[n].x), load(data, region.ahead + index)
            change += measure * share - state.chunk_volumes[row, chunk] / LANES
            response += select((share > 1e-3) & (share < 1 - 1e-3), measure * measure * load(data, step + index), 0)
        at = (row * grid.ny + y) * 2 * LANES
        store(tallies, at, change)
        store(tallies, at + LANES, response)


@device
def _primal_of_two(
    state: State, y: int, chunks: np.ndarray, scale: float, overshoot: float, slopes: np.ndarray
) -> None:
    grid, data = state.grid, state.data
    priors = len(state.terms) + len(state.volumes) > 0
    for n in range(len(chunks)):
        index, _ = locate(grid, chunks[n].z, y, chunks[n].x)
        for copy in range(state.copies):
            at = copy * grid.field + index
            slope = load(data, state.cost + at) - divergence(grid, data, state.regions[copy].flow + index)
            store(slopes, copy * LANES, slope)
        if priors:
            add_prior_pulls(state, chunks[n].z, y, chunks[n].x, chunks[n].live, slopes)
        for copy in range(state.copies):
            at = copy * grid.field + index
            old = load(data, state.u + at)
            new = least(most(old - load(data, state.step + at) * scale * load(slopes, copy * LANES), 0), 1)
            store(data, state.u + at, relaxed(old, new, overshoot))
            store(data, state.regions[copy].ahead + index, relaxed(old, new, 1))


@device
def _list_labels(state: State, live: int, labels: np.ndarray) -> int:
    count, bits = 0, live & ALL_LABELS
    while bits:
        label = first_bit(bits)
        bits &= bits - 1
        while label < state.labels:
            labels[count] = label
            count += 1
            label += LABEL_BITS
    return count


@device
def _simplex_level(values: np.ndarray, base: int, labels: np.ndarray, count: int, top: Lanes) -> Lanes:
    """The level above which the values, less their `top`, sum to 1. Each Newton step drops a label."""
    level = splat(-1)
    for _ in range(count - 1):
        excess, above = splat(-1), splat(0)
        for n in range(count):
            height = load(values, (base + labels[n]) * LANES) - top - level
            excess += most(height, 0)
            above += select(height > 0, 1, 0)
        if not anywhere(excess > 1e-6):
            break
        level += excess / above
    return level


@device
def _sum_live_regions(state: State, index: int, live: int, values: np.ndarray) -> None:
    """Write each region's `ahead` from `values`, which has a chunk for each live label."""
    for number in range(len(state.regions)):
        region = state.regions[number]
        if region.bits & live:
            share = splat(0)
            for member in range(region.first, region.stop):
                if state.members[member, 1] & live:
                    share += load(values, state.members[member, 0] * LANES)
            store(state.data, region.ahead + index, share)


@device
def _primal_of_many(
    state: State, y: int, chunks: np.ndarray, scale: float, overshoot: float, values: np.ndarray, labels: np.ndarray
) -> None:
    grid, data = state.grid, state.data
    for n in range(len(chunks)):
        z, x, live = chunks[n].z, chunks[n].x, chunks[n].live
        index, _ = locate(grid, z, y, x)
        count = _list_labels(state, live, labels)
        if count < 2:
            continue
        for copy in range(state.copies):
            for k in range(count):
                label = copy * state.labels + labels[k]
                store(values, label * LANES, load(data, state.cost + label * grid.field + index))
        add_boundary_pulls(state, index, live, values)
        add_prior_pulls(state, z, y, x, live, values)
        for copy in range(state.copies):
            base, top = copy * state.labels, splat(-FORBIDDEN)
            step = load(data, state.step + copy * grid.field + index) * scale
            for k in range(count):
                label = base + labels[k]
                moved = load(data, state.u + label * grid.field + index) - step * load(values, label * LANES)
                store(values, label * LANES, moved)
                top = most(top, moved)
            level = _simplex_level(values, base, labels, count, top)
            for k in range(count):
                label = base + labels[k]
                old = load(data, state.u + label * grid.field + index)
                new = select(step > 0, most(load(values, label * LANES) - top - level, 0), 0)  # 0 in the padding
                store(data, state.u + label * grid.field + index, relaxed(old, new, overshoot))
                store(values, label * LANES, relaxed(old, new, 1))
        _sum_live_regions(state, index, live, values)


@device
def _settle(state: State, y: int, chunks: np.ndarray) -> None:
    for n in range(len(chunks)):
        index, _ = locate(state.grid, chunks[n].z, y, chunks[n].x)
        settle_chunk(state, index, chunks[n].live)


@device
def settle_chunk(state: State, index: int, live: int) -> None:
    for number in range(len(state.regions)):
        region = state.regions[number]
        if region.bits & live:
            share = splat(0)
            for member in range(region.first, region.stop):
                share += load(state.data, state.u + state.members[member, 0] * state.grid.field + index)
            store(state.data, region.ahead + index, share)


@lean_kernel
def sweep(
    visits: np.ndarray,
    state: State,
    stages: np.ndarray,
    chunks: np.ndarray,
    starts: np.ndarray,
    tallies: np.ndarray,
    values: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Carry out `visits`, rows of (stage, y), on `chunks[starts[y] : starts[y + 1]]`.

    `values` and `labels` are this thread's scratch space, a chunk and a number for each label.
    """
    for visit in range(len(visits)):
        stage, y = stages[visits[visit, 0]], visits[visit, 1]
        plane = chunks[starts[y] : starts[y + 1]]
        if stage.kind == DUAL:
            _dual(state, y, plane, stage.scale, stage.overshoot)
            _tally_volumes(state, y, plane, tallies)
        elif stage.kind == SETTLE:
            _settle(state, y, plane)
        elif state.labels == 1:
            _primal_of_two(state, y, plane, stage.scale, stage.overshoot, values)
        else:
            _primal_of_many(state, y, plane, stage.scale, stage.overshoot, values, labels)
