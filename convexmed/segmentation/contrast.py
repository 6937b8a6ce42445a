"""Placing a boundary at half the height of a clear edge, where the network may be a voxel off."""

from __future__ import annotations

import numpy as np

from convexmed.resampling import bounding_box
from convexmed.solvers.filters import gaussian
from convexmed.solvers.threads import parallel_map

# Each side's brightness is taken over about this many cells, and from cells with surer log odds than these.
_REACH, _SURE = 1.5, 2.0
# An edge is clear once its half height lies three standard deviations from each side.
_CLEAR = 6.0


def edge_votes(odds: np.ndarray, cells: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's vote from −1 to 1 for a structure with these log `odds`, and its slope in brightness."""
    votes, slopes = np.zeros((2, *odds.shape), np.float32)
    tight = bounding_box(odds > 0)
    if tight is None:
        return votes, slopes
    box = tuple(slice(max(side.start - 4, 0), side.stop + 4) for side in tight)
    odds, cells = odds[box], cells[box]
    cells = cells - cells[odds > 0].mean()
    near = np.flatnonzero(np.abs(odds) < 3 * _SURE)

    def side(depth: np.ndarray) -> tuple[np.ndarray, ...]:
        weight = np.square((depth - np.float32(_SURE)).clip(0, 2 * _SURE))
        terms = (weight, weighted := weight * cells, weighted * cells)
        total, first, second = (gaussian(term, _REACH / steps).take(near) for term in terms)
        mean = first / (total + np.float32(1e-12))
        return total, mean, np.maximum(second / (total + np.float32(1e-12)) - mean * mean, 0)

    (seen_in, inner, scatter_in), (seen_out, outer, scatter_out) = parallel_map(side, (odds, -odds))
    height = np.square(inner - outer)
    clear = height / (height + np.float32(_CLEAR**2 / 2) * (scatter_in + scatter_out) + np.float32(1e-12))
    clear = np.square(clear) * np.minimum(np.minimum(seen_in, seen_out) * np.float32(10), 1)
    slope = 2 * (inner - outer) / (height + np.float32(1e-12))
    where = np.unravel_index(near, odds.shape)
    votes[box][where] = clear * np.clip(slope * (cells.take(near) - (inner + outer) / 2), -1, 1)
    slopes[box][where] = clear * slope
    return votes, slopes
