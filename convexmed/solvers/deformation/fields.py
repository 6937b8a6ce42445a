"""Reading a vector field (z, y, x, 3) between its nodes. Beyond them the edge value continues."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.threads import parallel_for

Vector = tuple[float, float, float]

_NEWTON_STEPS = 60
_CLOSE_ENOUGH = 1e-5  # of a node spacing


@device
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@device
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@device
def _between(field: np.ndarray, z: float, y: float, x: float) -> Vector:
    depth, height, width, _ = field.shape
    z, y, x = min(max(0.0, z), depth - 1.0), min(max(0.0, y), height - 1.0), min(max(0.0, x), width - 1.0)
    z0, y0, x0 = int(z), int(y), int(x)
    x1, fx = min(x0 + 1, width - 1), x - x0
    a = b = c = 0.0
    for corner in range(4):
        k, j = min(z0 + (corner >> 1), depth - 1), min(y0 + (corner & 1), height - 1)
        share = (z - z0 if corner >> 1 else 1 - z + z0) * (y - y0 if corner & 1 else 1 - y + y0)
        near, far = share * (1 - fx), share * fx
        a += near * field[k, j, x0, 0] + far * field[k, j, x1, 0]
        b += near * field[k, j, x0, 1] + far * field[k, j, x1, 1]
        c += near * field[k, j, x0, 2] + far * field[k, j, x1, 2]
    return a, b, c


@lean_kernel
def _sample(start: int, stop: int, field: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    for n in range(start, stop):
        out[n, 0], out[n, 1], out[n, 2] = _between(field, points[n, 0], points[n, 1], points[n, 2])


@lean_kernel
def _invert(start: int, stop: int, field: np.ndarray, targets: np.ndarray, out: np.ndarray) -> None:
    """Newton's method, halving any step that does not come nearer."""
    for n in range(start, stop):
        z, y, x = targets[n, 0], targets[n, 1], targets[n, 2]
        best, dz, dy, dx = np.inf, 0.0, 0.0, 0.0
        for _ in range(_NEWTON_STEPS):
            k, j, i = z + dz, y + dy, x + dx
            u = _between(field, k, j, i)
            miss = (targets[n, 0] - k - u[0], targets[n, 1] - j - u[1], targets[n, 2] - i - u[2])
            if dot(miss, miss) >= best:
                dz, dy, dx = 0.5 * dz, 0.5 * dy, 0.5 * dx
                continue
            best, z, y, x = dot(miss, miss), k, j, i
            if best < _CLOSE_ENOUGH**2:
                break
            a = b = c = u
            for axis in range(3):  # the columns of the Jacobian, a hundredth of a spacing ahead
                e = (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
                v = _between(field, z + 0.01 * e[0], y + 0.01 * e[1], x + 0.01 * e[2])
                column = (e[0] + 100 * (v[0] - u[0]), e[1] + 100 * (v[1] - u[1]), e[2] + 100 * (v[2] - u[2]))
                a, b, c = b, c, column
            volume = max(dot(a, cross(b, c)), 1e-3)
            dz, dy = dot(miss, cross(b, c)) / volume, dot(miss, cross(c, a)) / volume
            dx = dot(miss, cross(a, b)) / volume
        out[n, 0], out[n, 1], out[n, 2] = z, y, x


def sample_field(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The vectors at fractional indices (n, 3), interpolated linearly."""
    return _at_points(_sample, field, points)


def invert_field(field: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The indices p with p + field(p) = target, for a field whose vectors are index offsets."""
    return _at_points(_invert, field, targets)


def _at_points(kernel: object, field: np.ndarray, points: np.ndarray) -> np.ndarray:
    points = np.require(points, float, ["C", "W"])
    out = np.empty(points.shape)
    assert callable(kernel)
    parallel_for(kernel, len(points), np.require(field, np.float32, ["C", "W"]), points, out)
    return out
