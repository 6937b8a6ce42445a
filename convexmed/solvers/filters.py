"""Small image filters on float32 volumes. Beyond an array its edge value continues."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from convexmed.solvers.bands import Bands, writable
from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.threads import parallel_for


@lru_cache(256)
def _bell(sigma: float, size: int, last_axis: bool) -> Bands:
    reach = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    edges, shares = np.arange(-reach - 0.5, reach + 1), np.append(0, taps.cumsum() / taps.sum())
    return Bands.of(
        np.arange(size), reach, lambda offsets: np.interp(offsets, edges, shares), size, last_axis
    )


def gaussian(array: np.ndarray, sigmas: Sequence[float] | np.ndarray) -> np.ndarray:
    """Finite values smoothed along their last axes, with one σ in voxels each. It may be `array` itself."""
    array = writable(array)
    for axis, sigma in enumerate(sigmas, array.ndim - len(sigmas)):
        if sigma >= 0.25 and array.shape[axis] > 1:
            array = _bell(float(sigma), array.shape[axis], axis == array.ndim - 1).applied(array, axis)
    return array


def gradient_magnitude(array: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """|∇ array|, by central differences, and by one-sided ones at the array's faces."""
    total, slope = np.zeros(array.shape, np.float32), np.empty(array.shape, np.float32)
    flat = array.reshape(-1)
    for axis, step in enumerate(spacing):
        if array.shape[axis] > 1:
            shift = math.prod(array.shape[axis + 1 :])
            np.subtract(flat[2 * shift :], flat[: -2 * shift], out=slope.reshape(-1)[shift:-shift])
            values, ends = array.swapaxes(0, axis), slope.swapaxes(0, axis)
            ends[0], ends[-1] = 2 * (values[1] - values[0]), 2 * (values[-1] - values[-2])
            slope *= np.float32(0.5 / step)
            total += np.square(slope, out=slope)
    return np.sqrt(total, out=total)


@lean_kernel
def _block_mean(
    start: int, stop: int, source: np.ndarray, factors: np.ndarray, row: np.ndarray, out: np.ndarray
) -> None:
    fz, fy, fx = factors[0], factors[1], factors[2]
    nz, ny, nx = source.shape
    for line in range(start, stop):
        z, y = divmod(line, out.shape[1])
        for i in range(nx):
            row[i] = 0
        rows = 0
        for k in range(z * fz, min(z * fz + fz, nz)):
            for j in range(y * fy, min(y * fy + fy, ny)):
                rows += 1
                for i in range(nx):
                    row[i] += source[k, j, i]
        for x in range(out.shape[2]):
            end, total = min(x * fx + fx, nx), np.float32(0)
            for i in range(x * fx, end):
                total += row[i]
            out[z, y, x] = total / (rows * (end - x * fx))


def block_mean(array: np.ndarray, factors: Sequence[int]) -> np.ndarray:
    """The mean of each block of `factors` voxels. The last block along an axis may be short."""
    array = np.ascontiguousarray(array, np.float32)
    if max(factors) == 1:
        return array
    out = np.empty([-(-n // f) for n, f in zip(array.shape, factors, strict=True)], np.float32)

    def pool(start: int, stop: int) -> None:
        _block_mean(
            start, stop, array, np.array(factors, np.int64), np.empty(array.shape[2], np.float32), out
        )

    parallel_for(pool, out.shape[0] * out.shape[1])
    return out
