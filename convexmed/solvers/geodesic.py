"""Geodesic distances by raster scans over the 26-neighbourhood."""

from __future__ import annotations

from itertools import product

import numpy as np

from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.simd import LANES, aligned, least, load, mirrored, most, running_least, splat, store

_FAR, _NO_LEVEL = np.float32(1e30), np.empty(0, np.float32)
# The 13 neighbours that come before a voxel in raster order; the last is the one in its own row.
BEFORE = np.array([offset for offset in product((-1, 0, 1), repeat=3) if offset < (0, 0, 0)])


@lean_kernel
def _scan(
    distance: np.ndarray,
    toll: np.ndarray,
    level: np.ndarray,
    first: int,
    count: int,
    shifts: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """One pass over `count` runs of flat padded arrays from `first` on, against the way of the `shifts`."""
    forward, climbing = shifts[12] < 0, len(level) > 0
    reached = own_level = step = splat(_FAR)
    for run in range(count):
        here = first + (LANES * run if forward else -LANES * run)
        best, own_toll = load(distance, here), load(toll, here)
        if climbing:
            own_level = load(level, here)
        for n in range(13):
            there = here + shifts[n]
            step = lengths[n] * (own_toll + load(toll, there))
            if climbing:
                other = load(level, there)
                step += most(own_level - other, other - own_level)
            if n < 12:
                best = least(load(distance, there) + step, best)
        if not forward:
            best, step = mirrored(best), mirrored(step)
        reached = running_least(best, step, reached)
        store(distance, here, reached if forward else mirrored(reached))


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
    # The rim has a toll that no path pays. A row's end is also the rim before the next row, and a plane's
    # before the next plane. A run must not reach its own neighbours in the next row.
    width = max(nx, LANES) + 1
    shape, inner = (nz + 4, ny + 1, width), np.s_[2 : nz + 2, 1:, :nx]
    plane, fields = shape[1] * width, [aligned(*shape) for _ in range(2 if level is None else 3)]
    for field, rim, values in zip(fields, (_FAR, _FAR, 0), (~sources * _FAR, toll, level), strict=False):
        field.fill(rim)
        field[inner] = values
    flat = [field.reshape(-1) for field in fields] + [_NO_LEVEL] * (level is None)
    first, shifts = (2 * plane + width) // LANES * LANES, BEFORE @ (plane, width, 1)
    count = -((first - (nz + 2) * plane) // LANES)
    lengths = np.sqrt(np.square(BEFORE * spacing).sum(axis=1) / 4).astype(np.float32)
    for _ in range(rounds):
        _scan(*flat, first, count, shifts, lengths)
        _scan(*flat, first + LANES * (count - 1), count, -shifts, lengths)
    return fields[0][inner]
