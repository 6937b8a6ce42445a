"""Label maps without their empty rows. Strokes in a large scan then take little time and memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from convexmed.image import Box, Grid, Image
from convexmed.resampling import any_along, bounding_box
from convexmed.scene.voxels import block


@dataclass(frozen=True, eq=False)
class Rows:
    """`values[n]` is row `k[n]`, `j[n]` of `grid`, the smallest block that holds all the labels."""

    k: np.ndarray
    j: np.ndarray
    values: np.ndarray
    grid: Grid

    @classmethod
    def of(cls, array: np.ndarray, ijk_to_ras: np.ndarray) -> Rows | None:
        """A copy of the non-zero voxels, or None without any."""
        k, j = np.nonzero(any_along(array, 2))
        return cls._trimmed(k, j, array[k, j], ijk_to_ras)

    @classmethod
    def _trimmed(cls, k: np.ndarray, j: np.ndarray, values: np.ndarray, lattice: np.ndarray) -> Rows | None:
        if (box := bounding_box(any_along(values, 0))) is None:
            return None
        (i,) = box
        grid = block(lattice, (i.start, j.min(), k[0]), (i.stop - 1, j.max(), k[-1]))
        return cls(k - k[0], j - j.min(), values[:, i], grid)

    def renumbered(self, numbers: Mapping[int, int], dtype: np.dtype) -> Rows | None:
        """The voxels whose value is a key of `numbers`, with its number; None where there is none."""
        values = np.zeros(self.values.shape, dtype)
        for old, new in numbers.items():
            values += (self.values == old) * dtype.type(new)
        used = any_along(values, 1)
        return self._trimmed(self.k[used], self.j[used], values[used], self.grid.ijk_to_ras)

    def within(self, box: Box) -> tuple[np.ndarray, np.ndarray, slice]:
        """The index of these rows in an array whose part `box` is their grid."""
        return self.k + box[0].start, self.j + box[1].start, box[2]

    def image(self) -> Image:
        array = np.zeros(self.grid.shape, self.values.dtype)
        array[self.k, self.j] = self.values
        return Image(array, self.grid.ijk_to_ras)

    def indices(self) -> np.ndarray:
        """As `np.argwhere` of the image."""
        row, i = np.divmod(np.flatnonzero(self.values != 0), self.grid.shape[2])
        return np.column_stack([self.k[row], self.j[row], i])

    def same_as(self, other: Rows) -> bool:
        pairs = (self.k, other.k), (self.j, other.j), (self.values, other.values)
        return all(np.array_equal(*pair) for pair in pairs) and self.grid.matches(other.grid)
