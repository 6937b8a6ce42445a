"""The Jacobian determinant of a displacement field (3, z, y, x), and keeping it positive."""

from __future__ import annotations

from itertools import count

import numpy as np

from convexmed.solvers.deformation.fields import Vector, cross, dot
from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.threads import parallel_for

_PATIENCE = 80


@device
def _edge(field: np.ndarray, basis: np.ndarray, axis: int, a: tuple, b: tuple) -> Vector:
    """The deformed edge from node `a` to node `b`, the next along `axis` or, at the rim, the same."""
    return (
        basis[0, axis] + field[0, b[0], b[1], b[2]] - field[0, a[0], a[1], a[2]],
        basis[1, axis] + field[1, b[0], b[1], b[2]] - field[1, a[0], a[1], a[2]],
        basis[2, axis] + field[2, b[0], b[1], b[2]] - field[2, a[0], a[1], a[2]],
    )


@lean_kernel
def _determinants(
    start: int, stop: int, field: np.ndarray, basis: np.ndarray, scale: float, out: np.ndarray
) -> None:
    _, depth, height, width = field.shape
    for row in range(start, stop):
        z, y = divmod(row, height)
        for x in range(width):
            here = (z, y, x)
            below = _edge(field, basis, 0, (max(z - 1, 0), y, x), here)
            above = _edge(field, basis, 0, here, (min(z + 1, depth - 1), y, x))
            behind = _edge(field, basis, 1, (z, max(y - 1, 0), x), here)
            ahead = _edge(field, basis, 1, here, (z, min(y + 1, height - 1), x))
            left = _edge(field, basis, 2, (z, y, max(x - 1, 0)), here)
            right = _edge(field, basis, 2, here, (z, y, min(x + 1, width - 1)))
            total, least = 0.0, np.inf
            for corner in range(4):
                face = cross(above if corner & 1 else below, ahead if corner & 2 else behind)
                first, second = scale * dot(face, left), scale * dot(face, right)
                total, least = total + first + second, min(least, first, second)
            out[0, z, y, x], out[1, z, y, x] = total / 8, least


def determinants(field: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Two maps: the determinant by central differences, and the least of the eight one-sided ones.

    The columns of `basis` are the steps between nodes, in the coordinates of the vectors. Central
    differences miss a fold between two neighbours; the one-sided ones do not.
    """
    field = np.require(field, np.float32, ["C", "W"])
    out = np.empty((2, *field.shape[1:]), np.float32)
    basis = np.array(basis, np.float32, order="C")
    scale = 1 / float(np.linalg.det(basis.astype(float)))
    parallel_for(_determinants, field.shape[1] * field.shape[2], field, basis, scale, out)
    return out


def unfold(field: np.ndarray, spacing: np.ndarray, least: float) -> None:
    """Smooth `field` in place, only where it must be, until no one-sided determinant is below `least`.

    Its vectors lie along its own axes. Where smoothing a node does not help, the neighbourhood widens, and in
    the end the whole field shrinks toward its mean, so this always succeeds.
    """
    basis = np.diag(spacing)
    shape = np.array(field.shape[1:])
    box: tuple[slice, ...] = (slice(None),) * 4
    for attempt in count():
        part = field[box]
        folded = determinants(part, basis)[1] < least
        if not folded.any():
            if part.shape == field.shape:
                return
            box = (slice(None),) * 4
            continue
        if attempt >= _PATIENCE:
            mean = field.mean(axis=(1, 2, 3), keepdims=True)
            field[...] = mean + 0.9 * (field - mean)
            continue
        where = np.array(np.unravel_index(np.flatnonzero(folded), folded.shape))
        _relax(part, where, spacing, 1 + attempt // 8)
        where += np.array([[side.start or 0] for side in box[1:]])
        low, high = np.maximum(where.min(axis=1) - 4, 0), np.minimum(where.max(axis=1) + 5, shape)
        box = (slice(None), *map(slice, low, high))


def _relax(field: np.ndarray, where: np.ndarray, spacing: np.ndarray, rings: int) -> None:
    """Move the nodes within `rings` steps of `where` (3, n) halfway to the mean of their neighbours."""
    shape = field.shape[1:]
    steps = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)], axis=1)[:, :, None]
    near = np.ravel_multi_index(tuple(where[:, None] + steps), shape, mode="clip")
    for _ in range(rings):
        where = np.array(np.unravel_index(np.union1d(near, np.ravel_multi_index(tuple(where), shape)), shape))
        near = np.ravel_multi_index(tuple(where[:, None] + steps), shape, mode="clip")
    closeness = np.tile(1 / spacing, 2).astype(np.float32)
    mean = np.einsum(
        "s,csn->cn", closeness / closeness.sum(), field[(slice(None), *np.unravel_index(near, shape))]
    )
    field[(slice(None), *where)] = (field[(slice(None), *where)] + mean) / 2
