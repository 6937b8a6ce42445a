"""MIND, the modality-independent neighbourhood descriptor, in its self-similarity form.

Channel c is exp(−(D_c − min D) / (mean D + noise)), where D_c is the local mean of (I(x + a_c) − I(x + b_c))²
for two of the voxel's nearest neighbours. It tells along which directions the image is like itself, whatever
its contrast. The voxel itself is in no pair, so its own noise does not reach every channel.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from convexmed.solvers.deformation.rows import guarded, share_out, whole_vectors
from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.simd import LANES, least, load, splat, store

REACH = 3
"""How many columns at each end of a row hold no true descriptor, or no true gradient of one."""


def neighbour_pairs(axes: np.ndarray) -> np.ndarray:
    """The offsets (channels, 2, 3) that are compared, within the axes marked True: 12 in 3D and 6 in 2D."""
    units = np.eye(3, dtype=np.int64)[axes]
    return np.array([(a, b) for a, b in combinations([*units, *-units], 2) if a @ b == 0 or len(units) < 3])


@device
def row_start(shape: tuple[int, int, int], z: int, y: int) -> int:
    """The flat index of a row, or of the nearest one that exists."""
    return (min(max(z, 0), shape[0] - 1) * shape[1] + min(max(y, 0), shape[1] - 1)) * shape[2]


@lean_kernel
def _describe(
    start: int,
    stop: int,
    image: np.ndarray,
    pairs: np.ndarray,
    side: np.ndarray,
    noise: float,
    out: np.ndarray,
    sums: np.ndarray,
    distance: np.ndarray,
    rows: np.ndarray,
    shares: np.ndarray,
) -> None:
    """The last four arrays are this thread's own."""
    channels, width = len(pairs), image.shape[2]
    pitch = width + 2 * LANES
    for row in range(start, stop):
        z, y = divmod(row, image.shape[1])
        for c in range(channels):
            used = 0
            for neighbour in range(9):
                dz, dy = neighbour // 3 - 1, neighbour % 3 - 1
                shares[used] = (side[0] if dz else 1 - 2 * side[0]) * (side[1] if dy else 1 - 2 * side[1])
                for end in range(2):
                    k, j = z + dz + pairs[c, end, 0], y + dy + pairs[c, end, 1]
                    rows[used, end] = row_start(image.shape, k, j) + pairs[c, end, 2]
                used += shares[used] > 0
            for x in range(0, width, LANES):
                mean = splat(0.0)
                for n in range(np.uint64(used)):
                    change = load(image, rows[n, 0] + x) - load(image, rows[n, 1] + x)
                    mean += shares[n] * change * change
                store(sums, c * pitch + LANES + x, mean)
        for x in range(0, width, LANES):
            total, smallest = splat(0.0), splat(np.inf)
            for c in range(channels):
                at = c * pitch + LANES + x
                d = side[2] * (load(sums, at - 1) + load(sums, at + 1)) + (1 - 2 * side[2]) * load(sums, at)
                store(distance, c * LANES, d)
                total, smallest = total + d, least(smallest, d)
            scale = (1 / 16) / (total * (1 / channels) + noise)
            for c in range(channels):
                value = 1.0 - (load(distance, c * LANES) - smallest) * scale
                for _ in range(4):  # exp(−t) as (1 − t/16)¹⁶; t is at most the number of channels
                    value = value * value
                store(out, c * image.size + row * width + x, value)


def describe(image: np.ndarray, axes: np.ndarray, noise: float, out: np.ndarray) -> None:
    """Write the descriptor within `axes` to the first channels of `out`. `image` is a guarded array."""
    assert image.shape[2] == whole_vectors(image.shape[2]) and out.shape[1:] == image.shape
    side, pairs = (axes / 3).astype(np.float32), neighbour_pairs(axes)

    def some_rows(start: int, stop: int) -> None:
        sums, distance = guarded(len(pairs) * (image.shape[2] + 2 * LANES)), guarded(len(pairs) * LANES)
        rows, shares = np.empty((9, 2), np.int64), np.empty(9, np.float32)
        _describe(start, stop, image, pairs, side, noise, out, sums, distance, rows, shares)

    share_out(some_rows, image.shape[0] * image.shape[1], image.size)
