"""Changing the scale of a volume along its own axes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from convexmed.solvers.bands import Bands, writable
from convexmed.solvers.jit import lean_kernel


@lru_cache(256)
def _boxes(first: float, step: float, count: int, width: float, size: int, last_axis: bool) -> Bands:
    def share_below(offsets: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(offsets / width + 0.5, 0), 1)

    return Bands.of(first + step * np.arange(count), width / 2, share_below, size, last_axis)


def rescaled(
    array: np.ndarray,
    first: Sequence[float] | np.ndarray,
    step: Sequence[float] | np.ndarray,
    shape: Sequence[int],
    average: bool = True,
) -> np.ndarray:
    """float32 `array` at the indices `first + n · step` of its last three axes, interpolated linearly.

    A step above 1 takes the `average`. Beyond the array its edge value continues.
    """
    array = writable(array)
    sizes = array.shape[-3:]
    # The last axis costs the most, so it is done where the array is smallest.
    for axis in (0, 1, 2) if shape[0] * shape[1] <= sizes[0] * sizes[1] else (2, 1, 0):
        width = max(float(step[axis]), 1.0) if average else 1.0
        bands = _boxes(float(first[axis]), float(step[axis]), int(shape[axis]), width, sizes[axis], axis == 2)
        array = bands.applied(array, array.ndim - 3 + axis)
    return array


def halved(array: np.ndarray) -> np.ndarray:
    """The mean of each block of 2×2×2 cells."""
    return rescaled(array, (0.5,) * 3, (2,) * 3, [n // 2 for n in array.shape[-3:]])


@lean_kernel
def mark_spans(
    index: np.ndarray,
    of_z: np.ndarray,
    of_y: np.ndarray,
    of_x: np.ndarray,
    cells: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Set the `cells` that some voxels span, and their `blocks` of 2×2×2. `of_z[z]` is a start and a stop."""
    for n in range(len(index)):
        z, y, x = index[n, 0], index[n, 1], index[n, 2]
        for k in range(of_z[z, 0], of_z[z, 1]):
            for j in range(of_y[y, 0], of_y[y, 1]):
                for i in range(of_x[x, 0], of_x[x, 1]):
                    cells[k, j, i] = blocks[k >> 1, j >> 1, i >> 1] = True
