"""How deep a cell lies within the strokes' convex hull."""

from __future__ import annotations

from functools import lru_cache
from itertools import product

import numpy as np

from convexmed.solvers.rescaling import rescaled

_STEPS = np.array([step for step in product(range(-2, 3), repeat=3) if np.gcd.reduce(step) == 1])
_DIRECTIONS = (_STEPS.T / np.linalg.norm(_STEPS, axis=1)).astype(np.float32)
_STRIDE = 3


def hull_distance(marked: np.ndarray) -> np.ndarray:
    """The signed distance to the hull of some cubic cells, from −1 deep inside to 0.85 far outside.

    The hull is bounded in 98 directions, and the unit is a quarter of its mean width.
    """
    _, ny, nx = marked.shape
    row, x = np.divmod(np.flatnonzero(marked), nx)
    ends = np.ones(len(row), bool)
    ends[1:-1] = row[2:] != row[:-2]
    z, y, x = (each.astype(np.float32) for each in (*np.divmod(row[ends], ny), x[ends]))
    # Not a matrix product, whose rounding would depend on the BLAS and its threads.
    dz, dy, dx = _DIRECTIONS[:, :, None]
    support = (dz * z + dy * y + dx * x).max(axis=1)
    distance = (_heights(marked.shape) - support[:, None, None, None]).max(axis=0)
    distance *= 2 / max(float(support.mean()), 2.0)
    return rescaled(distance, (0, 0, 0), (1 / _STRIDE,) * 3, marked.shape).clip(-1, 0.85)


@lru_cache(32)
def _heights(shape: tuple[int, ...]) -> np.ndarray:
    """How far each knot of a coarser lattice lies along each direction."""
    z, y, x = np.ix_(*(np.arange(0, n - 1 + _STRIDE, _STRIDE, dtype=np.float32) for n in shape))
    dz, dy, dx = _DIRECTIONS[:, :, None, None, None]
    return dz * z + dy * y + dx * x
