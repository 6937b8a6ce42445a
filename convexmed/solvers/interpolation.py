"""Sampling one grid at the voxels of another, through an affine map of indices."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, kernel
from convexmed.solvers.threads import parallel_for


@device
def _bracket(position: float, count: int) -> tuple[int, int, np.float32]:
    position = min(max(position, 0.0), count - 1.0)
    low = int(position)
    return low, min(low + 1, count - 1), np.float32(position - low)


@device
def trilinear(source: np.ndarray, z: float, y: float, x: float) -> np.float32:
    """The value at a fractional index. Beyond the array the edge value continues."""
    z0, z1, fz = _bracket(z, source.shape[0])
    y0, y1, fy = _bracket(y, source.shape[1])
    x0, x1, fx = _bracket(x, source.shape[2])
    a = source[z0, y0, x0] + fx * (source[z0, y0, x1] - source[z0, y0, x0])
    b = source[z0, y1, x0] + fx * (source[z0, y1, x1] - source[z0, y1, x0])
    c = source[z1, y0, x0] + fx * (source[z1, y0, x1] - source[z1, y0, x0])
    d = source[z1, y1, x0] + fx * (source[z1, y1, x1] - source[z1, y1, x0])
    a += fy * (b - a)
    return a + fz * (c + fy * (d - c) - a)


@device
def _mapped(matrix: np.ndarray, row: int, z: int, y: int, x: int) -> float:
    return matrix[row, 0] * z + matrix[row, 1] * y + matrix[row, 2] * x + matrix[row, 3]


@kernel
def _linear(start: int, stop: int, source: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    for row in range(start, stop):
        z, y = divmod(row, out.shape[1])
        for x in range(out.shape[2]):
            out[z, y, x] = trilinear(
                source, _mapped(matrix, 0, z, y, x), _mapped(matrix, 1, z, y, x), _mapped(matrix, 2, z, y, x)
            )


@kernel
def _nearest(start: int, stop: int, source: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    half = 0.5 + 1e-6  # a position midway between two voxels takes the same side whatever the rounding
    for row in range(start, stop):
        z, y = divmod(row, out.shape[1])
        for x in range(out.shape[2]):
            k = _mapped(matrix, 0, z, y, x) + half
            j = _mapped(matrix, 1, z, y, x) + half
            i = _mapped(matrix, 2, z, y, x) + half
            if 0 <= k < source.shape[0] and 0 <= j < source.shape[1] and 0 <= i < source.shape[2]:
                out[z, y, x] = source[int(k), int(j), int(i)]


def sample_linear(source: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """float32 `out[index] = source[matrix @ index]`. Beyond `source` its edge value continues."""
    out = np.empty(shape, np.float32)
    source = np.require(source, np.float32, ["C", "W"])
    parallel_for(_linear, shape[0] * shape[1], source, np.ascontiguousarray(matrix), out)
    return out


def sample_nearest(source: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`out[index] = source[round(matrix @ index)]`, and 0 beyond `source`."""
    source = np.require(source, requirements=["C", "W"])
    out = np.zeros(shape, source.dtype)
    bits = f"u{source.itemsize}"  # one compilation serves all types of a size
    parallel_for(
        _nearest, shape[0] * shape[1], source.view(bits), np.ascontiguousarray(matrix), out.view(bits)
    )
    return out


@kernel
def _at_points(start: int, stop: int, sources: np.ndarray, index: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(sources)):
        source = sources[n]
        for point in range(start, stop):
            out[n, point] = trilinear(source, index[point, 0], index[point, 1], index[point, 2])


def sample_at(sources: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Volumes (..., z, y, x) at fractional indices (..., 3), with the leading axes of both."""
    points = np.ascontiguousarray(index, np.float64).reshape(-1, 3)
    volumes = np.require(sources, np.float32, ["C", "W"]).reshape(-1, *sources.shape[-3:])
    out = np.empty((len(volumes), len(points)), np.float32)
    parallel_for(_at_points, len(points), volumes, points, out)
    return out.reshape(*sources.shape[:-3], *index.shape[:-1])
