"""Geodesic distances by raster scans over the 26-neighbourhood."""

from __future__ import annotations

from itertools import product

import numpy as np

from convexmed.solvers.jit import device, kernel

_FAR = np.float32(1e30)
# The 13 neighbours that come before a voxel in raster order; the last is the one in its own row.
_BEFORE = np.array([offset for offset in product((-1, 0, 1), repeat=3) if offset < (0, 0, 0)])


@device
def _step(toll: np.ndarray, level: np.ndarray, here: int, there: int, length: float) -> float:
    return length * (toll[here] + toll[there]) + abs(level[here] - level[there])


@kernel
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
    best = np.empty(width, np.float32)
    count, one = np.uint64(width), np.uint64(1)
    for row in rows:
        first = np.uint64(row)
        for x in range(count):
            best[x] = distance[first + x]
        for n in range(0, 12, 3):
            middle = np.uint64(row + shifts[n + 1])
            side, straight = lengths[n], lengths[n + 1]
            for x in range(count):
                here, there = first + x, middle + x
                a = distance[there - one] + _step(toll, level, here, there - one, side)
                b = distance[there] + _step(toll, level, here, there, straight)
                c = distance[there + one] + _step(toll, level, here, there + one, side)
                best[x] = min(min(a, b), min(c, best[x]))
        along = lengths[12]
        reached = _FAR
        if shifts[12] < 0:
            for x in range(count):
                here = first + x
                reached = min(best[x], reached + _step(toll, level, here, here - one, along))
                distance[here] = reached
        else:
            for back in range(count):
                place = count - one - back
                here = first + place
                reached = min(best[place], reached + _step(toll, level, here, here + one, along))
                distance[here] = reached


def geodesic_distance(
    sources: np.ndarray,
    spacing: np.ndarray,
    toll: np.ndarray | float,
    level: np.ndarray | float,
    rounds: int = 2,
) -> np.ndarray:
    """The least of ∫ toll ds + ∫ |d level| over paths from `sources`, a boolean array.

    A round is a scan forward and one back. It is exact for paths that turn back in raster order fewer
    than twice `rounds` times, and too long for others.
    """
    shape = tuple(n + 2 for n in sources.shape)
    inner = (slice(1, -1),) * 3
    distance = np.full(shape, _FAR)
    distance[inner][sources] = 0.0
    tolls, levels = np.zeros((2, *shape), np.float32)
    tolls[inner], levels[inner] = toll, level
    rows = np.arange(1, shape[0] - 1)[:, None] * shape[1] + np.arange(1, shape[1] - 1)
    rows = rows.ravel() * shape[2] + 1
    shifts = _BEFORE @ [shape[1] * shape[2], shape[2], 1]
    lengths = (0.5 * np.linalg.norm(_BEFORE * spacing, axis=1)).astype(np.float32)
    flat = distance.ravel(), tolls.ravel(), levels.ravel()
    for _ in range(rounds):
        _scan(*flat, rows, sources.shape[2], shifts, lengths)
        _scan(*flat, rows[::-1].copy(), sources.shape[2], -shifts, lengths)
    return distance[inner]
