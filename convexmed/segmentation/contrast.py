"""Placing a boundary at half the height of a clear edge.

A voxel on an edge is a mixture that looks like neither side, so distances and histograms hand it to
whichever label is the less particular, mostly the background. Comparing it with the local brightness
of both sides removes that bias. The comparison has weight only where the edge stands well above the
scatter within the sides.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from convexmed.resampling import bounding_box
from convexmed.segmentation.features import Features
from convexmed.solvers.filters import gaussian
from convexmed.solvers.threads import parallel_map

_PRESENT = 0.05
_SIGMA = 1.5


@dataclass(frozen=True, eq=False)
class Contrast:
    """For each cell, a vote on labels: `clip(slope[label] · (brightness − middle), −1, 1)`."""

    middle: np.ndarray
    slope: np.ndarray

    @classmethod
    def between(cls, belief: np.ndarray, nearby: np.ndarray, features: Features, caution: float) -> Contrast:
        """From each label's belief and its local mean. An edge counts once its squared height passes
        `caution` times the variance of its sides."""
        contrast = cls(np.zeros_like(features.cells), np.zeros_like(nearby))
        mixed = nearby.max(axis=0) < 1 - _PRESENT
        tight = bounding_box(mixed)
        if tight is None:
            return contrast
        box = tuple(slice(max(side.start - 5, 0), side.stop + 5) for side in tight)
        cells, mixed = features.cells[box], mixed[box]

        def side(label: int) -> np.ndarray:
            """At the mixed cells: the label's share, and the mean and variance of its interior nearby."""
            share = nearby[label][box]
            weight = np.square(np.maximum(share - np.float32(0.6), 0)) + 1e-3 * np.square(belief[label][box])
            terms = (weight, weight * cells, weight * cells * cells)
            total, first, second = (gaussian(term, _SIGMA / features.steps)[mixed] for term in terms)
            mean = first / (total + 1e-20)
            return np.array([share[mixed], mean, np.maximum(second / (total + 1e-20) - mean * mean, 0)])

        sides = np.array(parallel_map(side, range(len(nearby))))
        each, shares = np.arange(sides.shape[2]), sides[:, 0]
        first = shares.argmax(axis=0)
        shares[first, each] = -1
        second = shares.argmax(axis=0)
        (_, a, scatter_a), (share, b, scatter_b) = sides[first, :, each].T, sides[second, :, each].T
        height = np.square(a - b)
        scatter = 0.5 * (scatter_a + scatter_b) + (1.5 * features.noise) ** 2
        slope = 2 * (a - b) * height / np.square(height + caution * scatter + 1e-18)
        slope *= np.clip(8 * (share - _PRESENT), 0, 1)
        index = tuple(i + part.start for i, part in zip(np.nonzero(mixed), box, strict=True))
        contrast.middle[index] = 0.5 * (a + b)
        contrast.slope[(first, *index)], contrast.slope[(second, *index)] = slope, -slope
        return contrast

    def votes(self, label: int, cells: np.ndarray) -> np.ndarray:
        return np.clip(self.slope[label] * (cells - self.middle), -1, 1)
