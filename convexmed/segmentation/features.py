"""What the costs read from an image. None of it depends on the strokes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from convexmed.segmentation.tuning import K
from convexmed.solvers.filters import EdgeAwareBlur, gaussian, gradient_magnitude

BINS = 512


class Channel:
    """A value for each cell, sorted into bins so that it can be counted and looked up.

    `scatter` is how far the values of one tissue lie apart when nothing more is known of them.
    """

    def __init__(self, values: np.ndarray, scatter: float) -> None:
        low, high = np.percentile(values.ravel()[:: values.size // 30_000 + 1], [0.02, 99.98])
        if not high > low:
            low, high = values.min(), values.max()
        self.low, self.gain = float(low), (BINS - 1) / max(float(high - low), 1e-12)
        self.bins = np.clip((values - np.float32(self.low)) * np.float32(self.gain), 0, BINS - 1).astype(
            np.intp
        )
        self._scatter = scatter * self.gain

    def density(
        self, cells: np.ndarray, weights: np.ndarray | None = None, sharpness: float = 1.0
    ) -> np.ndarray:
        """The smoothed, heavy-tailed histogram of some cells, given by their flat indices."""
        counts = np.bincount(self.bins.ravel()[cells], weights, BINS).astype(np.float32)
        total = float(counts.sum())
        if total <= 0:
            return np.full(BINS, 1 / BINS, np.float32)
        counts /= total
        lower, upper = np.interp([0.25, 0.75], np.cumsum(counts) + 1e-9 * np.arange(BINS), np.arange(BINS))
        width = max(0.25 * (upper - lower) / sharpness, self._scatter * (0.15 + 2 / len(cells) ** 0.5), 1.0)
        narrow, wide = (_spread(counts, min(k * width, BINS / 4)) for k in (1, 4))
        return 0.9 * narrow + 0.09 * wide + np.float32(0.01 / BINS)


def _spread(counts: np.ndarray, width: float) -> np.ndarray:
    """A smoothed histogram. What would spill over an end is mirrored back."""
    reach = int(3 * width) + 1
    return gaussian(np.concatenate([counts[:reach][::-1], counts, counts[::-1][:reach]]), [width])[
        reach:-reach
    ]


class Features:
    """One image on the cells of a frame.

    Intensities are divided by the typical gradient in the box, so that 1 is the change from one cell
    to the next within a tissue, whatever the modality and its scale.
    """

    def __init__(self, voxels: np.ndarray, cells: np.ndarray, steps: np.ndarray) -> None:
        self.voxels, self.cells, self.steps = voxels, cells, steps
        smooth = gaussian(cells, 0.7 / steps)
        gradient = gradient_magnitude(smooth, steps)
        sample = gradient.ravel()[:: gradient.size // 30_000 + 1]
        # Padding and the blank round an ultrasound fan are flat, and tell nothing of the noise.
        sample = sample[sample > 1e-4 * sample.max()]
        self.noise = 1.3 * float(np.median(sample)) if sample.size else 1.0
        self.level = smooth / np.float32(self.noise)
        self.gradient = gradient / np.float32(self.noise)

    @cached_property
    def brightness(self) -> Channel:
        return Channel(self.level, 1.0)

    @cached_property
    def raw(self) -> Channel:
        return Channel(self.cells, self.noise)

    @cached_property
    def texture(self) -> Channel:
        return Channel(np.log(gaussian(self.gradient, 1.5 / self.steps) + np.float32(0.08)), 0.25)

    @cached_property
    def blur(self) -> EdgeAwareBlur:
        return EdgeAwareBlur(K["guide"] * self.level, self.steps, K["reach"])

    @cached_property
    def forward(self) -> np.ndarray:
        """The gradient by forward differences, which is where the model's boundaries lie."""
        total = np.zeros_like(self.level)
        for axis, step in enumerate(self.steps):
            view = np.moveaxis(total, axis, 0)[:-1]
            view += np.square(np.moveaxis(np.diff(self.level, axis=axis), axis, 0) / np.float32(step))
        return np.sqrt(total)
