"""The map that a registration finds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from convexmed.errors import InputError
from convexmed.image import Grid, Image, LabelMap
from convexmed.resampling import index_map, resample_linear
from convexmed.solvers.deformation.fields import invert_field, sample_field
from convexmed.solvers.deformation.folds import determinants
from convexmed.solvers.deformation.warping import warp
from convexmed.solvers.interpolation import sample_linear

AnyImage = TypeVar("AnyImage", bound=Image)

_SLAB_VOXELS = 2**20


@dataclass(frozen=True, eq=False)
class Transform:
    """The map from fixed to moving points in RAS millimetres: x → `linear` @ (x + d(x)).

    `linear` is 4×4. `displacement` holds d as float32 (z, y, x, 3) RAS vectors at the voxels of `grid`, or is
    None. Between those voxels d is linear, and beyond them its edge value continues. This is the direction
    of ITK's transforms and of Slicer's FromParent.
    """

    linear: np.ndarray = field(default_factory=lambda: np.eye(4))
    displacement: np.ndarray | None = None
    grid: Grid | None = None

    def __post_init__(self) -> None:
        linear = np.array(self.linear, float)
        if (
            linear.shape != (4, 4)
            or not np.isfinite(linear).all()
            or not np.allclose(linear[3], [0, 0, 0, 1])
            or np.linalg.matrix_rank(linear[:3, :3]) < 3
        ):
            raise InputError("The transform's linear part is not an invertible affine 4×4 matrix; check it.")
        object.__setattr__(self, "linear", linear)
        if self.displacement is None:
            object.__setattr__(self, "grid", None)
            return
        vectors = np.ascontiguousarray(self.displacement, np.float32)
        if self.grid is None or vectors.shape != (*self.grid.shape, 3) or not np.isfinite(vectors).all():
            raise InputError(
                "The transform's displacement must hold one finite vector for each voxel of its grid; "
                "pass an array of shape (z, y, x, 3) and that grid."
            )
        object.__setattr__(self, "displacement", vectors)

    def map_points(self, points: ArrayLike) -> np.ndarray:
        """Where fixed points (..., 3) lie in the moving image."""
        points = np.asarray(points, float)
        if self.grid is not None and self.displacement is not None:
            index = self.grid.to_index(points).reshape(-1, 3)
            points = points + sample_field(self.displacement, index).reshape(points.shape)
        return apply_matrix(self.linear, points)

    def inverse_points(self, points: ArrayLike) -> np.ndarray:
        """Where moving points (..., 3) lie in the fixed image."""
        points = apply_matrix(np.linalg.inv(self.linear), np.asarray(points, float))
        if self.grid is None or self.displacement is None:
            return points
        offsets = self.displacement @ np.linalg.inv(self.grid.affine[:3, :3]).T.astype(np.float32)
        index = invert_field(offsets, self.grid.to_index(points).reshape(-1, 3))
        return self.grid.to_ras(index).reshape(points.shape)

    def warp(self, image: AnyImage, grid: Grid, *, outside: float = 0.0) -> AnyImage:
        """The moving `image` on the fixed `grid`, in its own scalar type, with `outside` beyond it.

        A `LabelMap` or a boolean image takes the nearest voxel. Any other image is interpolated linearly.
        """
        nearest = isinstance(image, LabelMap) or image.array.dtype.kind == "b"
        source = image.array if nearest else np.require(image.array, np.float32, ["C", "W"])
        out = np.empty(grid.shape, image.array.dtype)
        for part, slab in _slabs(grid):
            matrix = np.linalg.inv(image.grid.affine) @ self.linear @ slab.affine
            offsets = index_offsets(self, slab)
            if nearest:
                values, inside = _nearest(source, matrix, offsets, slab.shape)
            else:
                values, seen = np.empty((2, *slab.shape), np.float32)
                warp(source, None, matrix, offsets, values, seen)
                inside = seen >= 0.5
            out[part] = _as_type(np.where(inside, values, np.asarray(outside, values.dtype)), out.dtype)
        return replace(image, array=out, ijk_to_ras=grid.ijk_to_ras)

    def dense_field(self, grid: Grid) -> np.ndarray:
        """The whole map, linear part included, as float32 (z, y, x, 3) RAS displacements on `grid`."""
        out = np.empty((*grid.shape, 3), np.float32)
        for part, slab in _slabs(grid):
            points = voxel_centres(slab)
            out[part] = self.map_points(points) - points
        return out

    def jacobian(self, grid: Grid) -> np.ndarray:
        """The Jacobian determinant on `grid`: moving volume over fixed volume. Below 0 is a fold."""
        scale = np.float32(np.linalg.det(self.linear[:3, :3]))
        if self.grid is None or self.displacement is None:
            return np.full(grid.shape, scale)
        own = determinants(np.moveaxis(self.displacement, -1, 0), self.grid.affine[:3, :3])[0]
        return resample_linear(Image(own * scale, self.grid.ijk_to_ras), grid)

    def divergence(self, grid: Grid) -> np.ndarray:
        """The divergence of `dense_field` on `grid`, which is the Jacobian less 1 to first order."""
        uniform = np.float32(np.trace(self.linear[:3, :3]) - 3)
        if self.grid is None or self.displacement is None:
            return np.full(grid.shape, uniform)
        to_index = (np.linalg.inv(self.grid.affine[:3, :3]) @ self.linear[:3, :3]).astype(np.float32)
        own = np.full(self.grid.shape, uniform)
        for axis in np.flatnonzero(np.array(own.shape) > 1):
            own += np.gradient(self.displacement @ to_index[axis], axis=int(axis))
        return resample_linear(Image(own, self.grid.ijk_to_ras), grid)


def apply_matrix(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def voxel_centres(grid: Grid) -> np.ndarray:
    """The RAS position of each voxel, as (z, y, x, 3)."""
    z, y, x = (np.arange(n)[:, None] * grid.affine[:3, axis] for axis, n in enumerate(grid.shape))
    return (z[:, None] + y + grid.affine[:3, 3])[:, :, None] + x


def index_offsets(transform: Transform, grid: Grid) -> np.ndarray | None:
    """The displacement d at the voxels of `grid` and in its indices, as float32 (3, z, y, x)."""
    if transform.grid is None or transform.displacement is None:
        return None
    matrix = index_map(grid, transform.grid)
    reached = transform.grid.to_index(grid.corners())
    last = np.array(transform.grid.shape) - 1
    low, high = np.clip([np.floor(reached.min(axis=0)), np.ceil(reached.max(axis=0))], 0, last).astype(int)
    vectors = transform.displacement[tuple(slice(a, b + 1) for a, b in zip(low, high, strict=True))]
    matrix[:3, 3] -= low
    to_index = np.linalg.inv(grid.affine[:3, :3]).astype(np.float32)
    return np.stack(
        [sample_linear(part, matrix, grid.shape) for part in np.tensordot(to_index, vectors, (1, 3))]
    )


def _slabs(grid: Grid) -> Iterator[tuple[slice, Grid]]:
    """The grid in runs of slices, so that temporary arrays stay small."""
    step = max(_SLAB_VOXELS * grid.shape[0] // grid.size, 1)
    for first in range(0, grid.shape[0], step):
        part = slice(first, first + step)
        yield part, grid.crop((part, slice(None), slice(None)))


def _nearest(
    source: np.ndarray, matrix: np.ndarray, offsets: np.ndarray | None, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    position = np.indices(shape, float)
    if offsets is not None:
        position += offsets
    position = np.tensordot(matrix[:3, :3], position, 1) + matrix[:3, 3].reshape(3, 1, 1, 1)
    index = np.floor(position + (0.5 + 1e-6)).astype(np.intp)
    held = np.clip(index, 0, np.reshape(source.shape, (3, 1, 1, 1)) - 1)
    return source[tuple(held)], (held == index).all(axis=0)


def _as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "iu" and values.dtype.kind == "f":
        limits = np.iinfo(dtype)
        return np.clip(np.rint(values, dtype=float), limits.min, limits.max).astype(dtype)
    return values
