"""Putting a problem's numbers, and a point to start from, into the state."""

from __future__ import annotations

import numpy as np

from convexmed.errors import InputError
from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.labelling.layout import Layout
from convexmed.solvers.labelling.state import (
    ENTERING,
    FORBIDDEN,
    LEAVING,
    PARENTS,
    STAR,
    State,
    chunk_number,
    locate,
)
from convexmed.solvers.labelling.sweep import settle
from convexmed.solvers.lattice import raise_flow
from convexmed.solvers.model import Problem
from convexmed.solvers.simd import LANES, Lanes, count_from, least, load, most, select, splat, store
from convexmed.solvers.threads import parallel_for, using_threads
from convexmed.solvers.wavefront import threads_for


def fill(layout: Layout, problem: Problem, start: State | np.ndarray | None, mend: bool) -> None:
    """`start` is a state of the same signature, or a u. With `mend` it is made feasible."""
    state, grid = layout.state, layout.state.grid

    def fields(offset: int, each: int) -> np.ndarray:
        return grid.view(state.data, offset, state.copies * each).reshape(
            state.copies, each, *problem.edge.shape[1:]
        )

    cost, u, edge = fields(state.cost, state.labels), fields(state.u, state.labels), fields(state.edge, 1)
    given = start.reshape(problem.cost.shape) if isinstance(start, np.ndarray) else None

    def copy_in(low: int, high: int) -> None:
        part = np.s_[..., low:high, :]
        edge[:, 0][part] = problem.edge[part]
        if state.labels == 1:
            with np.errstate(invalid="ignore"):
                np.subtract(problem.cost[:, 1][part], problem.cost[:, 0][part], out=cost[:, 0][part])
        else:
            cost[part] = problem.cost[part]
        if given is not None:
            u[part] = given[:, -state.labels :][part]

    with using_threads(threads_for(2 * cost.size / LANES)):
        parallel_for(copy_in, grid.ny)
        if isinstance(start, State):
            _take_over(state, start)
        for row, term in enumerate(layout.terms):
            if term.parent is None:
                continue
            parent = np.require(term.parent, np.int32, ["C", "W"])
            if parent.shape != edge.shape[2:] or not _trace_star(
                state, row, parent, isinstance(start, State)
            ):
                raise InputError(
                    "A star's parents must lead each voxel to itself or to one of its 26 neighbours."
                )
        parallel_for(_prepare, grid.ny, state, layout.stiffness, start is None, mend)


def _take_over(state: State, old: State) -> None:
    for span in (slice(state.u, state.edge), slice(state.flow, None)):
        state.data[span] = old.data[span]
    for row, term in enumerate(state.terms):
        if (term["low"], term["high"]) != (old.terms[row]["low"], old.terms[row]["high"]):
            dual = state.data[term["dual"] :][: int(term["count"]) * state.grid.field]
            np.clip(dual, term["low"], term["high"], out=dual)
        if term["kind"] != STAR:
            state.turns[row] = old.turns[row]
    weights = state.volumes["weight"]
    state.volumes["multiplier"] = old.volumes["multiplier"].clip(-weights, weights)


@lean_kernel
def _trace_star(state: State, row: int, parent: np.ndarray, warm: bool) -> bool:
    """Turn a term's parents into directions, and add to the steps what each link weighs.

    Returns whether every parent is a neighbour. With `warm`, every link is put to work.
    """
    grid, data, term = state.grid, state.data, state.terms[row]
    region = state.regions[term.source]
    step, size = state.step + region.copy * grid.field, np.int64(region.stop - region.first)
    weight = np.float32(2 * term.step * (size - size**2 / state.labels if state.labels > 1 else 1))
    area, direction, dual = grid.ny * grid.nx, term.direction, term.dual
    for z in range(grid.nz):
        for y in range(grid.ny):
            line, start, turns = parent[z, y], locate(grid, z, y, 0), 0
            for x in range(grid.nx):
                rest = line[x] - z * area
                dz = int(rest >= area) - int(rest < 0)
                rest -= dz * area + y * grid.nx
                dy = int(rest >= grid.nx) - int(rest < 0)
                dx = rest - dy * grid.nx - x
                if not (
                    -2 < dx < 2
                    and _within(x + dx, grid.nx) & _within(y + dy, grid.ny) & _within(z + dz, grid.nz)
                ):
                    return False
                turn, index = 9 * dz + 3 * dy + dx + 13, start + x
                if turn == 13:  # a root
                    data[dual + index] = 0
                else:
                    above = index + locate(grid, dz, dy, dx)
                    turns |= 1 << turn
                    data[np.uint64(direction + index)] = turn + 1
                    data[np.uint64(step + index)] += weight
                    data[np.uint64(step + above)] += weight
                    if warm:
                        state.turns[row, chunk_number(grid, index), LEAVING] |= 1 << turn
                        state.turns[row, chunk_number(grid, above), ENTERING] |= 1 << turn
                if x % LANES == LANES - 1 or x == grid.nx - 1:
                    state.turns[row, chunk_number(grid, index), PARENTS], turns = turns, 0
    return True


@device
def _within(index: int, count: int) -> np.bool_:
    return np.uint64(index) < np.uint64(count)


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
def _prepare(
    start: int, stop: int, state: State, stiffness: tuple[float, float], cold: bool, mend: bool
) -> None:
    """Finish the costs and the steps of some planes. With `mend`, make u and the flows feasible."""
    grid, data = state.grid, state.data
    for y in range(start, stop):
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                index = locate(grid, z, y, x)
                real = select(count_from(x) < grid.nx, 1, 0)
                for copy in range(state.copies):
                    at = copy * grid.field + index
                    store(data, state.step + at, _primal_step(state, at, stiffness) * real)
                    if state.labels == 1:
                        _start_two(state, at, cold, mend)
                    else:
                        _start_many(state, copy * state.labels * grid.field + index, real, mend)
                settle(state, index, -1)
                for number in range(0 if cold else len(state.regions)):
                    region, zero = state.regions[number], splat(0)
                    if region.flow:
                        capacity = load(data, state.edge + region.copy * grid.field + index) * region.weight
                        raise_flow(grid, data, region.flow + index, (zero, zero, zero), zero, capacity, 0)
