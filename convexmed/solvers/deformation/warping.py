"""Sampling an image through an affine map and a displacement field."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.threads import parallel_for

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_NO_FIELD = np.zeros((3, 0, 0, 0), np.float32)
_NO_WEIGHT = np.zeros(0, np.float32)


@device
def _split(position: np.float32, last: np.float32) -> tuple[np.uint64, np.float32, np.float32]:
    """The voxel before a position, the way to the next, and how far the position is beyond the array."""
    held = min(max(_ZERO, position), last)
    low = np.int32(min(held, max(last - _ONE, _ZERO)))
    return np.uint64(low), held - np.float32(low), abs(position - held)


@lean_kernel
def _warp(
    start: int,
    stop: int,
    source: np.ndarray,
    weight: np.ndarray,
    shape: tuple[int, int, int],
    matrix: np.ndarray,
    field: np.ndarray,
    out: np.ndarray,
    seen: np.ndarray,
) -> None:
    line, plane = np.uint64(shape[2]), np.uint64(shape[1] * shape[2])
    sz, sy, sx = np.uint64(plane * (shape[0] > 1)), np.uint64(line * (shape[1] > 1)), np.uint64(shape[2] > 1)
    lz, ly, lx = np.float32(shape[0] - 1), np.float32(shape[1] - 1), np.float32(shape[2] - 1)
    for row in range(start, stop):
        z, y = divmod(row, out.shape[1])
        for x in range(out.shape[2]):
            k, j, i = np.float32(z), np.float32(y), np.float32(x)
            if field.size:
                k, j, i = k + field[0, z, y, x], j + field[1, z, y, x], i + field[2, z, y, x]
            z0, fz, oz = _split(matrix[0, 0] * k + matrix[0, 1] * j + matrix[0, 2] * i + matrix[0, 3], lz)
            y0, fy, oy = _split(matrix[1, 0] * k + matrix[1, 1] * j + matrix[1, 2] * i + matrix[1, 3], ly)
            x0, fx, ox = _split(matrix[2, 0] * k + matrix[2, 1] * j + matrix[2, 2] * i + matrix[2, 3], lx)
            at = z0 * plane + y0 * line + x0
            a = source[at] + fx * (source[at + sx] - source[at])
            b = source[at + sy] + fx * (source[at + sy + sx] - source[at + sy])
            c = source[at + sz] + fx * (source[at + sz + sx] - source[at + sz])
            d = source[at + sz + sy] + fx * (source[at + sz + sy + sx] - source[at + sz + sy])
            a += fy * (b - a)
            out[z, y, x] = a + fz * (c + fy * (d - c) - a)
            share = max(_ONE - max(oz, oy, ox), _ZERO)
            if weight.size:
                nearest = at + sz * np.uint64(fz > _HALF) + sy * np.uint64(fy > _HALF)
                share *= weight[nearest + sx * np.uint64(fx > _HALF)]
            seen[z, y, x] = share


def warp(
    source: np.ndarray,
    weight: np.ndarray | None,
    matrix: np.ndarray,
    field: np.ndarray | None,
    out: np.ndarray,
    seen: np.ndarray,
) -> None:
    """Set `out[p] = source[matrix @ (p + field[:, p])]`, all in indices. The edge value continues.

    `seen` is the `weight` there, faded to 0 over one voxel beyond `source`. Arrays are contiguous float32.
    """
    parallel_for(
        _warp,
        out.shape[0] * out.shape[1],
        source.reshape(-1),
        _NO_WEIGHT if weight is None else weight.reshape(-1),
        source.shape,
        np.array(matrix, np.float32, order="C"),
        _NO_FIELD if field is None else field,
        out,
        seen,
    )
