"""Choosing the chunks to work on: those that hold the gap."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.labelling.gap import Ledger
from convexmed.solvers.labelling.state import ENTERING, LEAVING, MIRROR, State, chunk_number, locate
from convexmed.solvers.simd import LANES, first_bit

CHUNK = np.dtype([("z", "i4"), ("x", "i4"), ("live", "i8")])


@device
def _reflected(state: State, z: int, y: int, x: int) -> tuple[int, int]:
    """The chunks across the wrap from a chunk of the first or last slice."""
    grid = state.grid
    row, last = locate(grid, grid.nz - 1 - z, y, 0), grid.nx - 1 - x
    return chunk_number(grid, row + last), chunk_number(grid, row + max(last - LANES + 1, 0))


@device
def _announce_links(state: State, z: int, y: int, x: int) -> None:
    """Tell the chunks at the far ends of a chunk's working links to feel them."""
    index = locate(state.grid, z, y, x)
    for row in range(len(state.terms)):
        term = state.terms[row]
        turns = np.int64(state.turns[row, chunk_number(state.grid, index), LEAVING])
        while turns:
            turn = first_bit(turns)
            turns &= turns - 1
            end = index + state.shifts[term.first + turn].offset
            ends = chunk_number(state.grid, end), chunk_number(state.grid, end + LANES - 1)
            for other in _reflected(state, z, y, x) if term.kind == MIRROR else ends:
                state.turns[row, other, ENTERING] |= 1 << turn


@device
def _take_up(
    state: State, ledger: Ledger, neighbours: np.ndarray, wraps: bool, z: int, y: int, x: int
) -> int:
    """Mark all that work on a chunk will change. Returns its live labels: those wanted in or near it."""
    grid = state.grid
    chunk, live = chunk_number(grid, locate(grid, z, y, x)), 0
    for k in range(len(neighbours)):
        other = np.uint64(chunk + neighbours[k])
        ledger.stale[other] = 1
        live |= ledger.wanted[other]
    if wraps and (z == 0 or z == grid.nz - 1):
        for across in _reflected(state, z, y, x):
            ledger.stale[across] = 1
            live |= ledger.wanted[across]
    for offset in (0, LANES, grid.row, grid.plane):  # a flow's divergence reaches forward only
        ledger.flowing[np.uint64(chunk + offset // LANES)] |= live
    _announce_links(state, z, y, x)
    return live


@lean_kernel
def choose(
    state: State,
    ledger: Ledger,
    threshold: float,
    rounds: int,
    neighbours: np.ndarray,
    heat: np.ndarray,
    chunks: np.ndarray,
    starts: np.ndarray,
) -> None:
    """List the chunks to work on, with their live labels, and mark all that they will make stale.

    A chunk whose gap is above `threshold` is listed for the next `rounds`, and so are the four rows
    round it. `heat` counts those rounds down.
    """
    grid = state.grid
    wraps = False
    for row in range(len(state.terms)):
        wraps |= state.terms[row].kind == MIRROR
    row, plane = grid.row // LANES, grid.plane // LANES
    first, stop = chunk_number(grid, 0), chunk_number(grid, grid.ny * grid.plane)
    gaps, hot = ledger.gap, heat[first:stop]
    here, up, down = gaps[first:], gaps[first - row :], gaps[first + row :]
    front, back = gaps[first - plane :], gaps[first + plane :]
    limit = np.float32(threshold)
    for n in range(len(hot)):
        above = (
            (here[n] > limit) | (up[n] > limit) | (down[n] > limit) | (front[n] > limit) | (back[n] > limit)
        )
        hot[n] = rounds if above else hot[n]
    count, chunk = 0, first
    for y in range(grid.ny):
        starts[y] = count
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                if heat[chunk]:
                    heat[chunk] -= 1
                    live = _take_up(state, ledger, neighbours, wraps, z, y, x)
                    chunks[count].z, chunks[count].x, chunks[count].live = z, x, live
                    count += 1
                chunk += 1
    starts[grid.ny] = count
