"""The box that is worked in, and the cells that it is solved on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convexmed.image import Box, Grid
from convexmed.segmentation.strokes import Strokes
from convexmed.solvers.filters import block_mean

Corners = tuple[np.ndarray, np.ndarray]
"""A box, from its first voxel to one past its last. It may reach beyond the image."""

_LEAST_CELLS_ACROSS = 4.5
_MARGIN = 0.15


@dataclass(frozen=True, eq=False)
class Frame:
    """The voxels from `low` to before `high` of the image, in cells of `factors` voxels."""

    image: Grid
    low: np.ndarray
    high: np.ndarray
    factors: np.ndarray

    @classmethod
    def covering(cls, image: Grid, low: np.ndarray, high: np.ndarray, cells: float) -> Frame:
        """The finest frame over a box that has at most `cells` cells, as nearly cubes as can be.

        Cells are counted from the image's corner, so they stay in place when the box changes.
        """
        low, high = (
            np.maximum(np.floor(low), 0).astype(int),
            np.minimum(np.ceil(high), image.shape).astype(int),
        )
        spacing = image.spacing
        side = spacing.min()
        while True:
            factors = np.clip(np.rint(side / spacing), 1, high - low).astype(int)
            if np.prod(np.ceil((high - low) / factors)) <= cells:
                return cls(
                    image,
                    low // factors * factors,
                    np.minimum(-(-high // factors) * factors, image.shape),
                    factors,
                )
            side *= 1.047

    @property
    def key(self) -> tuple[int, ...]:
        return (*self.low, *self.high, *self.factors)

    @property
    def box(self) -> Box:
        return tuple(map(slice, self.low, self.high))

    @cached_property
    def voxels(self) -> Grid:
        return self.image.crop(self.box)

    @cached_property
    def cells(self) -> Grid:
        blocks = np.diag([*self.factors, 1.0])
        blocks[:3, 3] = (self.factors - 1) / 2
        return Grid.from_affine(-(-(self.high - self.low) // self.factors), self.voxels.affine @ blocks)

    @property
    def coarse(self) -> bool:
        return bool(self.factors.max() > 1)

    @cached_property
    def unit(self) -> float:
        """The cells' shortest side in millimetres. Every length in the costs is a multiple of it."""
        long = np.array(self.cells.shape) > 1
        return float(self.cells.spacing[long if long.any() else ~long].min())

    @property
    def steps(self) -> np.ndarray:
        """The cells' sides in units."""
        return self.cells.spacing / self.unit

    def pooled(self, voxels: np.ndarray) -> np.ndarray:
        return block_mean(voxels, tuple(self.factors))

    def marks(self, strokes: Strokes) -> np.ndarray:
        """(labels, z, y, x): whether a cell holds a stroke of the label."""
        inside = strokes.within(self.low, self.high)
        marks = np.zeros((strokes.background + 1, *self.cells.shape), bool)
        marks[(inside.label, *(inside.index // self.factors).T)] = True
        return marks

    def voxel_of(self, cells: np.ndarray) -> np.ndarray:
        """The image's voxels in the middle of some cells."""
        return np.minimum(self.low + cells * self.factors + self.factors // 2, self.high - 1)

    def finer(self, labels: np.ndarray, background: int, most_cells: float) -> Frame | None:
        """The same box in smaller cells, where a structure in `labels` is only a few of these across."""
        if not self.coarse:
            return None
        axes = np.flatnonzero(self.factors > 1)
        for label in range(background):
            cells = labels == label
            ends = sum(np.count_nonzero(np.diff(cells, axis=axis)) for axis in axes)
            if 2 * len(axes) * np.count_nonzero(cells) < _LEAST_CELLS_ACROSS * ends:
                frame = Frame.covering(
                    self.image, self.low, self.high, min(2.1 ** len(axes) * self.cells.size, most_cells)
                )
                return frame if frame.cells.size > 1.5 * self.cells.size else None
        return None

    def grown(self, structure: np.ndarray) -> Corners | None:
        """A larger box, where the cells of `structure` reach a side that is not the image's own."""
        low, high = self.low.astype(float), self.high.astype(float)
        for axis, step in enumerate(np.maximum((self.high - self.low) / 2, 4)):
            if low[axis] > 0 and structure.take(0, axis).any():
                low[axis] -= step
            if high[axis] < self.image.shape[axis] and structure.take(-1, axis).any():
                high[axis] += step
        return None if (low == self.low).all() and (high == self.high).all() else (low, high)


def extent(index: np.ndarray, grid: Grid) -> float:
    """The longest side, in millimetres, of the box round some voxels."""
    return float((np.ptp(index, axis=0) * grid.spacing).max())


def finest_step(grid: Grid) -> float:
    return float(min(step for step, n in zip(grid.spacing, grid.shape, strict=True) if n > 1))


def box_round(index: np.ndarray, grid: Grid, margin_mm: float | np.ndarray) -> Corners:
    margin = np.ceil(margin_mm / grid.spacing - 1e-3)
    return index.min(axis=0) - margin, index.max(axis=0) + 1 + margin


def first_box(strokes: Strokes, grid: Grid) -> Corners | None:
    """The box round all strokes, or None where no background stroke lies near the structures.

    A background stroke in a far corner must not make the cells coarse, so the box stops short of it.
    """
    inner = strokes.index[strokes.label != strokes.background]
    low, high = box_round(inner, grid, max(2.5 * extent(inner, grid), 50 * finest_step(grid)))
    near = ((strokes.index >= low) & (strokes.index < high)).all(axis=1)
    if not (strokes.label[near] == strokes.background).any():
        return None
    sides = (np.ptp(strokes.index[near], axis=0) + 1) * grid.spacing
    margin = np.maximum(_MARGIN * np.maximum(sides, 0.7 * sides.max()), 2 * finest_step(grid))
    # Strokes on one slice say nothing of the depth, so there the box is made about as deep as it is wide.
    return box_round(strokes.index[near], grid, np.maximum(margin, (0.8 * sides.max() - sides) / 2))
