"""What the costs read from an image. None of it depends on the strokes."""

from __future__ import annotations

from typing import Any

import numpy as np

from convexmed.solvers.filters import EdgeAwareBlur, gaussian, gradient_magnitude
from convexmed.solvers.threads import parallel_map

_BINS = 512


class Channel:
    """A value for each cell, sorted into bins so that it can be counted and looked up.

    `scatter` is how far the values of one tissue lie apart when nothing more is known of them.
    """

    def __init__(self, values: np.ndarray, scatter: float) -> None:
        sample = _sorted_sample(values)
        low, high = sample[len(sample) // 5000], sample[-1 - len(sample) // 5000]
        if not high > low:
            low, high = values.min(), values.max()
        gain = (_BINS - 1) / max(float(high - low), 1e-12)
        self._bins = np.clip((values - low) * np.float32(gain), 0, _BINS - 1).astype(np.intp)
        self._scatter = scatter * gain

    def density(
        self, cells: np.ndarray | slice, weights: np.ndarray | None = None, sharpness: float = 1.0
    ) -> np.ndarray:
        """The smoothed, heavy-tailed histogram of some cells, given by their flat indices."""
        bins = self._bins.ravel()[cells]
        counts = np.bincount(bins, weights, _BINS).astype(np.float32)
        total = float(counts.sum())
        if total <= 0:
            return np.full(_BINS, 1 / _BINS, np.float32)
        counts /= total
        lower, upper = np.interp([0.25, 0.75], np.cumsum(counts) + 1e-9 * np.arange(_BINS), np.arange(_BINS))
        width = max(0.22 * (upper - lower) / sharpness, self._scatter * (0.15 + 2 / len(bins) ** 0.5), 1.0)
        narrow, wide = (_spread(counts, min(k * width, _BINS / 4)) for k in (1, 4))
        return 0.9 * narrow + 0.09 * wide + np.float32(0.01 / _BINS)

    def look_up(self, table: np.ndarray) -> np.ndarray:
        """Each cell's entry in a table over the bins."""
        return table.take(self._bins, mode="wrap")


def _spread(counts: np.ndarray, width: float) -> np.ndarray:
    """A smoothed histogram. What would spill over an end is mirrored back."""
    reach = int(3 * width) + 1
    mirrored = np.concatenate([counts[:reach][::-1], counts, counts[::-1][:reach]])
    return gaussian(mirrored, [width])[reach:-reach]


def _sorted_sample(values: np.ndarray) -> np.ndarray:
    return np.sort(values.ravel()[:: values.size // 30_000 + 1])


class Features:
    """One image on the `voxels` and the `cells` of a frame, whose sides are `steps` long.

    `level` and `gradient` are divided by `noise`, the typical gradient in the box, so that 1 is the change
    from one cell to the next within a tissue, whatever the modality and its scale. `edge` is the model's
    g: near 1 within a tissue, and small across an edge.
    """

    def __init__(self, voxels: np.ndarray, cells: np.ndarray, steps: np.ndarray) -> None:
        self.voxels, self.cells, self.steps = voxels, cells, steps
        smooth = gaussian(cells, 0.65 / steps)
        gradient = gradient_magnitude(smooth, steps)
        sample = _sorted_sample(gradient)
        # Padding and the blank round an ultrasound fan are flat, and tell nothing of the noise.
        sample = sample[sample > 1e-4 * sample[-1]]
        self.noise = 1.3 * float(sample[len(sample) // 2]) if sample.size else 1.0
        self.level = smooth / np.float32(self.noise)
        self.gradient = gradient / np.float32(self.noise)
        parts: list[Any] = parallel_map(
            lambda make: make(),
            [
                lambda: Channel(np.log(gaussian(self.gradient, 1.4 / steps) + np.float32(0.08)), 0.25),
                lambda: EdgeAwareBlur(3 * self.level, steps, reach=11.0),
                lambda: 0.2 + 0.8 / (1 + 0.12 * _forward_square(self.level, steps)),
                lambda: Channel(self.level, 1.0),
                lambda: Channel(cells, self.noise),
            ],
        )
        self.texture: Channel = parts[0]
        self.blur: EdgeAwareBlur = parts[1]
        self.edge: np.ndarray = parts[2]
        self.brightness: Channel = parts[3]
        self.raw: Channel = parts[4]

    def local_means(self, belief: np.ndarray) -> np.ndarray:
        """Each label's belief, averaged over a cell's near neighbours."""
        return np.array(parallel_map(lambda share: gaussian(share, 1.35 / self.steps), belief))


def _forward_square(level: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """|∇ level|² by forward differences, which is where the model's boundaries lie."""
    total = np.zeros_like(level)
    for axis, step in enumerate(steps):
        view = np.moveaxis(total, axis, 0)[:-1]
        view += np.square(np.moveaxis(np.diff(level, axis=axis), axis, 0) / np.float32(step))
    return total
