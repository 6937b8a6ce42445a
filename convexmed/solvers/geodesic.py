"""Geodesic distances by raster scans over the 26-neighbourhood."""

from __future__ import annotations

from itertools import product

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.simd import LANES, Lanes, least, load, mirrored, most, running_least, splat, store

_FAR = np.float32(1e30)
# The 13 neighbours that come before a voxel in raster order; the last is the one in its own row.
_BEFORE = np.array([offset for offset in product((-1, 0, 1), repeat=3) if offset < (0, 0, 0)])


@device
def _step(toll: np.ndarray, level: np.ndarray, here: int, there: int, length: float) -> Lanes:
    step = length * (load(toll, here) + load(toll, there))
    if not len(level):
        return step
    mine, theirs = load(level, here), load(level, there)
    return step + most(mine - theirs, theirs - mine)


@lean_kernel
def _scan(
    distance: np.ndarray,
    toll: np.ndarray,
    level: np.ndarray,
    rows: np.ndarray,
    width: int,
    shifts: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """One pass over flat padded arrays. `rows` are the rows' first indices, in the order to visit."""
    forward = shifts[12] < 0
    for row in rows:
        reached = splat(_FAR)
        for x in range(0, width, LANES):
            here = row + (x if forward else width - LANES - x)
            best = load(distance, here)
            for n in range(12):
                there = here + shifts[n]
                best = least(load(distance, there) + _step(toll, level, here, there, lengths[n]), best)
            along = _step(toll, level, here, here + shifts[12], lengths[12])
            if forward:
                reached = running_least(best, along, reached)
                store(distance, here, reached)
            else:
                reached = running_least(mirrored(best), mirrored(along), reached)
                store(distance, here, mirrored(reached))


def geodesic_distance(
    sources: np.ndarray,
    spacing: np.ndarray,
    toll: np.ndarray | float,
    level: np.ndarray | None = None,
    rounds: int = 2,
) -> np.ndarray:
    """The least of ∫ toll ds + ∫ |d level| over paths from `sources`, a boolean array.

    A round is a scan forward and one back. It is exact for paths that turn back in raster order fewer
    than twice `rounds` times, and too long for others.
    """
    nz, ny, nx = sources.shape
    width = (nx // LANES + 1) * LANES
    # The rim has a toll that no path pays. A row's end is also the rim before the next row.
    shape, inner = (nz + 2, ny + 4, width), np.s_[1:-1, 2:-2, :nx]
    distance, tolls = np.full((2, *shape), _FAR)
    np.copyto(distance[inner], 0.0, where=sources)
    tolls[inner] = toll
    levels = np.zeros(0 if level is None else shape, np.float32)
    if level is not None:
        levels[inner] = level
    rows = (np.arange(1, nz + 1)[:, None] * shape[1] + np.arange(2, ny + 2)).ravel() * width
    shifts = _BEFORE @ [shape[1] * width, width, 1]
    lengths = (0.5 * np.linalg.norm(_BEFORE * spacing, axis=1)).astype(np.float32)
    flat = distance.ravel(), tolls.ravel(), levels.ravel()
    for _ in range(rounds):
        _scan(*flat, rows, width, shifts, lengths)
        _scan(*flat, rows[::-1].copy(), width, -shifts, lengths)
    return distance[inner]
