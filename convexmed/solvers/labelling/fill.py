"""Putting a problem's numbers, and a point to start from, into the state."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.labelling.state import FORBIDDEN, State, locate
from convexmed.solvers.labelling.sweep import settle_chunk
from convexmed.solvers.lattice import raise_flow
from convexmed.solvers.simd import LANES, Lanes, count_from, least, load, most, select, splat, store


@lean_kernel
def trace_star(state: State, row: int, parent: np.ndarray) -> bool:
    """Turn a term's parents into directions, and add to the steps what each link weighs.

    Returns whether every parent is a neighbour.
    """
    grid, data, term = state.grid, state.data, state.terms[row]
    step = state.step + state.regions[term.source].edge - state.edge
    region = state.regions[term.source]
    size = region.stop - region.first
    weight = np.float32(2 * term.step * (size * (state.labels - size) / state.labels if state.labels > 1 else 1))
    for z in range(grid.nz):
        for y in range(grid.ny):
            for x in range(grid.nx):
                index, chunk = locate(grid, z, y, x)
                rest = parent[z, y, x] - z * grid.ny * grid.nx
                dz = int(rest >= grid.ny * grid.nx) - int(rest < 0)
                rest -= (dz * grid.ny + y) * grid.nx
                dy = int(rest >= grid.nx) - int(rest < 0)
                dx = rest - dy * grid.nx - x
                if not (abs(dx) < 2 and 0 <= x + dx < grid.nx and 0 <= y + dy < grid.ny and 0 <= z + dz < grid.nz):
                    return False
                if dz == dy == dx == 0:
                    data[term.dual + index] = 0
                    continue
                turn = 9 * dz + 3 * dy + dx + 13
                parent_index, parent_chunk = locate(grid, z + dz, y + dy, x + dx)
                data[term.direction + index] = turn + 1
                state.turns[term.star, chunk, 0] |= 1 << turn
                state.turns[term.star, parent_chunk, 1] |= 1 << turn
                data[step + index] += weight
                data[step + parent_index] += weight
    return True


@device
def _start_two(state: State, at: int, cold: bool, mend: bool) -> None:
    cost = most(-FORBIDDEN, least(FORBIDDEN, load(state.data, state.cost + at)))
    store(state.data, state.cost + at, cost)
    if mend:
        cheaper = select(cost < 0, 1, 0)
        kept = cheaper if cold else least(most(load(state.data, state.u + at), 0), 1)
        store(state.data, state.u + at, select((cost > -FORBIDDEN) & (cost < FORBIDDEN), kept, cheaper))


@device
def _start_many(state: State, first: int, real: Lanes, mend: bool) -> None:
    """Subtract the least cost. Scale the allowed part of u to a sum of 1, or else take the cheapest label."""
    data, field = state.data, state.grid.field
    floor, held = splat(np.inf), splat(0)
    for at in range(first, first + state.labels * field, field):
        floor = least(floor, load(data, state.cost + at))
    for at in range(first, first + state.labels * field, field):
        cost = least(FORBIDDEN, load(data, state.cost + at) - floor)
        store(data, state.cost + at, cost)
        if mend:
            u = select(cost < FORBIDDEN, least(most(load(data, state.u + at), 0), 1), 0)
            store(data, state.u + at, u)
            held += u
    unplaced = select(held > 1e-3, 0, real)
    rescale = select(held > 1e-3, 1 / held, 0)
    for at in range(first, first + state.labels * field if mend else first, field):
        taken = select(load(data, state.cost + at) == 0, unplaced, 0)
        unplaced -= taken
        store(data, state.u + at, load(data, state.u + at) * rescale + taken)


@device
def _primal_step(state: State, at: int, stiffness: tuple[float, float]) -> Lanes:
    """1 over the sum of the dual steps that act on a voxel. `step` already holds those of the stars."""
    grid, data, edge = state.grid, state.data, state.edge + at
    here = load(data, edge) + 2 * state.edge_floor
    flows = (
        (here + load(data, edge - grid.row)) * (grid.per_z * grid.per_z)
        + (here + load(data, edge - grid.plane)) * (grid.per_y * grid.per_y)
        + (here + load(data, edge - 1)) * (grid.per_x * grid.per_x)
    )
    return 1 / (flows * (2 * state.flow_step * stiffness[0]) + stiffness[1] + load(data, state.step + at))


@lean_kernel
def prepare(start: int, stop: int, state: State, stiffness: tuple[float, float], cold: bool, mend: bool) -> None:
    """Finish the costs and the steps of some planes. With `mend`, make u and the flows feasible."""
    grid, data = state.grid, state.data
    for y in range(start, stop):
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                index, _ = locate(grid, z, y, x)
                real = select(count_from(x) < grid.nx, 1, 0)
                for copy in range(state.copies):
                    at = copy * grid.field + index
                    store(data, state.step + at, _primal_step(state, at, stiffness) * real)
                    if state.labels == 1:
                        _start_two(state, at, cold, mend)
                    else:
                        _start_many(state, copy * state.labels * grid.field + index, real, mend)
                settle_chunk(state, index, -1)
                for number in range(0 if cold else len(state.regions)):
                    region, zero = state.regions[number], splat(0)
                    if region.flow:
                        capacity = load(data, region.edge + index) * region.weight
                        raise_flow(grid, data, region.flow + index, (zero, zero, zero), zero, capacity, 0)
