"""Taking the first frame of a sequence, and its labels, through the steps between frames."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Grid, Image, LabelMap
from convexmed.limits import MAX_LABELS
from convexmed.registration.lattices import evaluated, surroundings
from convexmed.registration.transform import Transform, voxel_centres
from convexmed.resampling import bounding_box, resample_nearest
from convexmed.solvers.deformation.warping import warp


def accumulated(fields: np.ndarray, nodes: Grid, grid: Grid) -> Iterator[np.ndarray]:
    """The displacement on `grid` after each further step: U ← U + u(x + U), for the splines u in `fields`."""
    spacing = grid.spacing.astype(np.float32)[:, None, None, None]
    total = np.zeros((3, *grid.shape), np.float32)
    seen = np.empty(grid.shape, np.float32)
    for field in fields:
        offsets, onward = total / spacing, np.empty_like(total)
        for component, out in zip(evaluated(field, nodes, grid), onward, strict=True):
            warp(component, None, np.eye(4), offsets, out, seen)
        total = total + onward
        yield total


class Carrier:
    """The labels of the first frame. Each later frame gets them from there, so they are resampled once."""

    def __init__(self, labels: Image, first: Grid) -> None:
        box = bounding_box(labels.array)
        if box is None or not resample_nearest(labels, first).any():
            raise InputError("No label lies inside the first frame; outline the structures on that frame.")
        part = labels.crop(box)
        values = np.unique(part.array)
        if (
            len(values) > MAX_LABELS + 1
            or not (np.isfinite(values) & (values == np.abs(np.rint(values)))).all()
        ):
            raise InputError(
                f"The labels must be whole numbers from 0 up, and at most {MAX_LABELS} different ones; "
                "check that this is a label map and not a scan."
            )
        kind = part.array.dtype if part.array.dtype.kind in "iu" else np.min_scalar_type(int(values[-1]))
        self._part = Image(part.array.astype(kind), part.ijk_to_ras)
        self._values = [int(value) for value in values if value]
        self._segments = labels.segments if isinstance(labels, LabelMap) else ()

    def carried(self, transform: Transform, grid: Grid) -> LabelMap:
        """The labels on the frame whose grid is `grid`, to which `transform` maps the first."""
        source, out = self._part.grid, np.zeros(grid.shape, self._part.array.dtype)
        reached = grid.to_index(transform.map_points(surroundings(source)))
        low, high = np.clip(
            [np.floor(reached.min(axis=0)) - 1, np.ceil(reached.max(axis=0)) + 2], 0, grid.shape
        )
        box = tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))
        if out[box].size:
            origins = source.to_index(transform.inverse_points(voxel_centres(grid.crop(box))))
            index = np.floor(origins + (0.5 + 1e-6)).astype(int)
            held = np.clip(index, 0, np.array(source.shape) - 1)
            out[box] = self._part.array[tuple(np.moveaxis(held, -1, 0))] * (held == index).all(axis=-1)
        return LabelMap(out, grid.ijk_to_ras, self._segments)

    def volumes_ml(self, transforms: Sequence[Transform]) -> dict[int, tuple[float, ...]]:
        """Each label's volume under each transform: its integral of the Jacobian determinant."""
        grid = self._part.grid
        kinds = np.searchsorted([0, *self._values], self._part.array.ravel())
        sums = (
            np.array([np.bincount(kinds, t.jacobian(grid).ravel())[1:] for t in transforms]) * grid.voxel_ml
        )
        return {value: tuple(column.tolist()) for value, column in zip(self._values, sums.T, strict=True)}
