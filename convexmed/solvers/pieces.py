"""The connected pieces of a sparse set of voxels."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.geodesic import BEFORE
from convexmed.solvers.jit import device, lean_kernel


@device
def _root(parent: np.ndarray, n: int) -> int:
    while parent[n] != n:
        parent[n] = parent[parent[n]]
        n = parent[n]
    return n


@lean_kernel
def _join(places: np.ndarray, kinds: np.ndarray, shifts: np.ndarray, parent: np.ndarray) -> None:
    for shift in shifts:
        other = 0
        for n in range(len(places)):
            while places[other] < places[n] + shift:
                other += 1
            if places[other] == places[n] + shift and kinds[other] == kinds[n]:
                one, two = _root(parent, n), _root(parent, other)
                parent[max(one, two)] = min(one, two)
    for n in range(len(places)):
        parent[n] = parent[parent[n]]


def first_of_piece(index: np.ndarray, kinds: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each voxel of `index`, in raster order, the position of the first that it is connected to.

    Voxels of one kind are connected through their faces, edges and corners.
    """
    z, y, x = index.T
    strides = np.array([(shape[1] + 1) * (shape[2] + 1), shape[2] + 1, 1])
    parent = np.arange(len(index))
    _join(z * strides[0] + y * strides[1] + x, kinds, BEFORE @ strides, parent)
    return parent
