"""Images to and from VTK, and resampled as Slicer does it. Nothing here touches a node or compiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkImagingCore import vtkImageReslice

from convexmed.image import Box, Grid, Image
from convexmed.progress import Progress
from convexmed.scene.spaces import Chain

# VTK may hold the interpreter's lock while it resamples, so it is given a slab of this size at a time.
_SLAB_VOXELS = 500_000


def view_of(data: vtkImageData) -> np.ndarray:
    """The voxels as (k, j, i), with a last axis where there are several components. Not a copy."""
    values = vtk_to_numpy(data.GetPointData().GetScalars())
    return values.reshape(*data.GetDimensions()[::-1], *values.shape[1:])


def fill(data: Any, array: np.ndarray, *, copy: bool = True) -> Any:
    """Give VTK image data the voxels of `array`, laid out as by `view_of`."""
    data.SetDimensions(*array.shape[2::-1])
    values = np.ascontiguousarray(array, np.uint8 if array.dtype == bool else None)
    data.GetPointData().SetScalars(numpy_to_vtk(values.reshape(-1, *array.shape[3:]), deep=copy))
    return data


def block(lattice: np.ndarray, first: Sequence[int], last: Sequence[int]) -> Grid:
    """The voxels from (i, j, k) `first` to `last` of the endless lattice with this IJK-to-RAS matrix."""
    shift = np.eye(4)
    shift[:3, 3] = first
    return Grid(tuple(int(b - a + 1) for a, b in zip(first, last, strict=True))[::-1], lattice @ shift)


def covering(lattice: np.ndarray, points: np.ndarray) -> Grid:
    """The smallest block of a lattice that holds the points."""
    ijk = (points - lattice[:3, 3]) @ np.linalg.inv(lattice[:3, :3]).T
    first = np.floor(ijk.min(axis=0) + 0.5).astype(int)
    return block(lattice, first, np.floor(ijk.max(axis=0) + 0.5).astype(int))


def _spread_over(grid: Grid, count: int = 7) -> np.ndarray:
    """Positions throughout a grid, `count` along each axis, out to the faces of its outer voxels."""
    shares = np.indices((count,) * 3).reshape(3, -1).T / (count - 1)
    return grid.to_ras(shares * (np.array(grid.shape) - 0.002) - 0.499)


def box_within(part: Grid, whole: Grid) -> Box | None:
    """Where `part` lies in `whole`, if its voxels are among those of `whole`."""
    first = np.rint(whole.to_index(part.ijk_to_ras[:3, 3])).astype(int)
    box = tuple(slice(int(a), int(a + n)) for a, n in zip(first, part.shape, strict=True))
    return box if first.min() >= 0 and whole.crop(box).matches(part) else None


@dataclass(frozen=True)
class Placed:
    """An image, and the map from its own coordinates to those in which it is wanted."""

    image: Image
    chain: Chain

    def lattice(self) -> np.ndarray:
        """The image's IJK-to-RAS matrix, moved with it: rigidly, where the map is not linear."""
        motion = self.chain.matrix
        if motion is None:
            before = _spread_over(self.image.grid)
            after = self.chain(before)
            left, _, right = np.linalg.svd((after - after.mean(0)).T @ (before - before.mean(0)))
            motion = np.eye(4)
            motion[:3, :3] = left @ right
            motion[:3, 3] = after.mean(0) - motion[:3, :3] @ before.mean(0)
        return motion @ self.image.ijk_to_ras

    def outline(self) -> np.ndarray:
        """Positions whose hull holds the image."""
        if self.chain.matrix is not None:
            return self.chain(_spread_over(self.image.grid, 2))
        points = self.chain(_spread_over(self.image.grid))
        # A warp may bulge between the positions.
        reach = 0.05 * np.ptp(points, axis=0)
        return np.concatenate([points + reach * corner for corner in product((-1, 1), repeat=3)])

    def resolved(self) -> Image:
        """The image where it is wanted. Only a warp resamples it, with its least value as padding."""
        lattice = self.lattice()
        if self.chain.matrix is not None:
            return Image(self.image.array, lattice)
        grid = covering(lattice, self.outline())
        finite = self.image.array[np.isfinite(self.image.array)]
        return Image(self.on(grid, outside=float(finite.min()) if finite.size else 0.0), grid.ijk_to_ras)

    def on(
        self, grid: Grid, *, nearest: bool = False, outside: float = 0.0, progress: Progress | None = None
    ) -> np.ndarray:
        """A new array of the image on `grid`, in its own scalar type."""
        array = self.image.array
        # Zeros cost nothing until they are touched.
        out = np.full(grid.shape, outside, array.dtype) if outside else np.zeros(grid.shape, array.dtype)
        if (matrix := self.chain.matrix) is not None:
            box = box_within(Grid(array.shape, matrix @ self.image.ijk_to_ras), grid)
            if box is not None:
                out[box] = array
                return out
        to_source = (
            Chain(grid.ijk_to_ras).then(self.chain.inverse()).then(Chain(self.image.ijk_to_ras).inverse())
        )
        too_wide = array.dtype.kind in "iu" and array.itemsize == 8  # for VTK to interpolate
        reslice = vtkImageReslice()
        reslice.SetInputData(fill(vtkImageData(), array.astype(float) if too_wide else array, copy=False))
        reslice.SetResliceTransform(to_source.to_vtk())
        reslice.SetInterpolationMode(0 if nearest else 1)
        reslice.SetBackgroundLevel(outside)
        reslice.SetOutputOrigin(0, 0, 0)
        reslice.SetOutputSpacing(1, 1, 1)
        depth, height, width = grid.shape
        step = max(_SLAB_VOXELS // (height * width), 1)
        for k in range(0, depth, step):
            if progress is not None:
                progress(k / depth)
            reslice.SetOutputExtent(0, width - 1, 0, height - 1, k, min(k + step, depth) - 1)
            reslice.UpdateWholeExtent()
            slab = view_of(reslice.GetOutput())
            out[k : k + step] = np.rint(slab) if too_wide else slab
        return out
