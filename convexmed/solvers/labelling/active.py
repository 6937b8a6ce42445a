"""Choosing the chunks to work on: those that hold the gap."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.labelling.gap import Ledger
from convexmed.solvers.labelling.state import ALL_LABELS, MIRROR, SHELL_BITS, State, locate
from convexmed.solvers.lattice import Lattice
from convexmed.solvers.simd import LANES

CHUNK = np.dtype([("z", "i4"), ("x", "i4"), ("live", "i8")])


@device
def _reflected_chunks(grid: Lattice, z: int, y: int, x: int) -> tuple[int, int]:
    """The chunks across the wrap from a chunk of the first or last slice."""
    last = grid.nx - 1 - x
    return locate(grid, grid.nz - 1 - z, y, last)[1], locate(grid, grid.nz - 1 - z, y, max(last - LANES + 1, 0))[1]


@lean_kernel
def choose(
    state: State,
    ledger: Ledger,
    threshold: float,
    neighbours: np.ndarray,
    ring: np.ndarray,
    warm: int,
    ringwarm: int,
    heat: np.ndarray,
    chunks: np.ndarray,
    starts: np.ndarray,
) -> None:
    """List the chunks whose gap is above `threshold`, or lately was, and mark what they make stale."""
    grid = state.grid
    wraps = False
    for row in range(len(state.terms)):
        wraps |= state.terms[row].kind == MIRROR
    for chunk in range(len(heat)):
        if ledger.gap[chunk] > threshold:
            heat[chunk] = warm
            for k in range(len(ring)):
                heat[chunk + ring[k]] = max(heat[chunk + ring[k]], ringwarm)
    count = 0
    for y in range(grid.ny):
        starts[y] = count
        _, chunk = locate(grid, 0, y, 0)
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                if heat[chunk]:
                    heat[chunk] -= 1
                    near = 0
                    for k in range(len(neighbours)):
                        ledger.stale[chunk + neighbours[k]] = 1
                        near |= ledger.wanted[chunk + neighbours[k]]
                    if wraps and (z == 0 or z == grid.nz - 1):
                        for other in _reflected_chunks(grid, z, y, x):
                            ledger.stale[other] = 1
                            near |= ledger.wanted[other]
                    chunks[count].z, chunks[count].x = z, x
                    chunks[count].live = ledger.wanted[chunk] | near & ALL_LABELS | (near & ~ALL_LABELS) << SHELL_BITS
                    count += 1
                chunk += 1
    starts[grid.ny] = count
