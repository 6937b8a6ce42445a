"""The lattice of cubic cells that the network looks at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convexmed.image import Box, Grid
from convexmed.solvers.rescaling import mark_spans, rescaled

Reader = Callable[[Box], np.ndarray]
"""Gives a part of a volume that lies on the image's grid."""

# The network halves its grid three times.
_BLOCK = 8
_LEAST_BLOCKS = 3
# Cells finer than this many voxels would show nothing new.
_FINEST_CELL = 0.6
# A large window reads only some of the voxels, this many across each cell.
_SAMPLES_ACROSS = 2


@dataclass(frozen=True, eq=False)
class Window:
    """Cell `n` lies at the fractional voxel index `first + n · step`. It may lie beyond the image.

    An image of one slice is treated as a slab of one block's depth.
    """

    image: Grid
    first: np.ndarray
    step: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def over(cls, image: Grid, low: np.ndarray, high: np.ndarray, cells: float) -> Window:
        """A window of about `cells` cells over what the image has between two fractional indices."""
        size, spacing = np.array(image.shape), image.spacing
        low, high = np.maximum(low, -0.5), np.minimum(high, size - 0.5)
        long = size > 1
        sides = ((high - low) * spacing)[long]
        # A single slice can afford cells half as wide.
        cell = sides.prod() ** (1 / len(sides)) / np.cbrt(cells) / (1 if long.all() else 2)
        step = np.where(long, max(cell, _FINEST_CELL * spacing[long].min()) / spacing, 1 / _BLOCK)
        blocks = np.where(long, np.maximum(np.ceil((high - low) / step / _BLOCK - 1e-3), _LEAST_BLOCKS), 1)
        shape = _BLOCK * blocks
        return cls(image, (low + high - (shape - 1) * step) / 2, step, tuple(int(n) for n in shape))

    @property
    def low(self) -> np.ndarray:
        return self.first - self.step / 2

    @property
    def high(self) -> np.ndarray:
        return self.low + self.step * self.shape

    @cached_property
    def within_image(self) -> list[np.ndarray]:
        """For each axis, which cells have their centre in the image."""
        centres = (
            first + step * np.arange(n)
            for first, step, n in zip(self.first, self.step, self.shape, strict=True)
        )
        return [(each >= -0.5) & (each <= n - 0.5) for each, n in zip(centres, self.image.shape, strict=True)]

    def read(self, reader: Reader) -> np.ndarray:
        """The mean of a volume in each cell. Beyond the image its edge value continues."""
        stride = np.maximum(np.rint(self.step / _SAMPLES_ACROSS), 1).astype(int)
        low = np.maximum(np.floor(self.low / stride), 0).astype(int) * stride
        high = np.minimum(np.ceil(self.high) + stride, self.image.shape).astype(int)
        part = reader(tuple(map(slice, low, high, stride)))
        return rescaled(part, (self.first - low) / stride, self.step / stride, self.shape)

    def carry(
        self, field: np.ndarray, first: np.ndarray, step: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """A field on these cells at the voxel indices `first + n · step`."""
        return rescaled(field, (first - self.first) / self.step, step / self.step, shape)

    def sample(
        self, field: np.ndarray, first: np.ndarray, step: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """As `carry`, but with the value at each point and no mean over the step."""
        return rescaled(field, (first - self.first) / self.step, step / self.step, shape, average=False)

    def beyond(self, first: np.ndarray, step: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """How many cells outside the window each of those points lies."""
        points = (first[axis] + step[axis] * np.arange(n) for axis, n in enumerate(shape))
        sides = zip(points, self.low, self.high, self.step, strict=True)
        z, y, x = np.ix_(
            *((np.abs(p - np.clip(p, low, high)) / cell).astype(np.float32) for p, low, high, cell in sides)
        )
        return z + y + x

    def bounded(self, odds: np.ndarray, first: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Log odds at those points, against the structure and ever more so beyond the window."""
        beyond = self.beyond(first, step, odds.shape)
        return np.where(beyond > 0, np.minimum(odds, 0) - beyond, odds)

    def marks(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that some voxels cover, and the blocks of 2×2×2 that hold one of those.

        Each voxel in the window marks at least its nearest cell.
        """
        cells, blocks = np.zeros(self.shape, bool), np.zeros([n // 2 for n in self.shape], bool)
        if len(index):
            mark_spans(np.ascontiguousarray(index, np.int64), *self._spans, cells, blocks)
        return cells, blocks

    @cached_property
    def _spans(self) -> list[np.ndarray]:
        """For each axis and each voxel along it, the first cell that it covers and the one after the last."""
        spans = []
        for first, step, count, voxels in zip(
            self.first, self.step, self.shape, self.image.shape, strict=True
        ):
            reach, centres = max(0.5 / step, 0.5), (np.arange(voxels) - first) / step
            ends = np.ceil(centres[:, None] + (-reach, reach))
            np.maximum(ends[:, 1], ends[:, 0] + 1, out=ends[:, 1])
            spans.append(np.minimum(np.maximum(ends, 0), count).astype(np.int64))
        return spans
