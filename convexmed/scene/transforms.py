"""The library's transforms to and from those that Slicer applies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import slicer
from vtkmodules.vtkCommonDataModel import vtkImageData

import convexmed
from convexmed.image import Grid
from convexmed.scene.spaces import Chain, to_vtk_matrix
from convexmed.scene.voxels import fill

if TYPE_CHECKING:
    from convexmed.registration.transform import Transform

_SAMPLES_ALONG_AXIS = 64


def to_chain(transform: Transform) -> Chain:
    """The same map. The linear part stays apart, since beyond a grid Slicer continues its edge value."""
    if transform.displacement is None or transform.grid is None:
        return Chain(transform.linear)
    matrix, spacing = transform.grid.ijk_to_ras, transform.grid.spacing[::-1]
    field = fill(vtkImageData(), transform.displacement)
    field.SetOrigin(*matrix[:3, 3])
    field.SetSpacing(*spacing)
    directions = np.eye(4)
    directions[:3, :3] = matrix[:3, :3] / spacing
    warp = slicer.vtkOrientedGridTransform()
    warp.SetDisplacementGridData(field)
    warp.SetGridDirectionMatrix(to_vtk_matrix(directions))
    # Slicer reads every grid from a file as cubic, so any other mode would change with saving.
    warp.SetInterpolationModeToCubic()
    return Chain(warp, transform.linear)


def from_chain(chain: Chain, grid: Grid) -> Transform:
    """The same map over `grid`. A warp is split into its nearest affine map and samples of the rest."""
    if (matrix := chain.matrix) is not None:
        return convexmed.Transform(matrix)
    shape = tuple(min(n, _SAMPLES_ALONG_AXIS) for n in grid.shape)
    steps = np.maximum(np.subtract(grid.shape, 1), 1) / np.maximum(np.subtract(shape, 1), 1)
    coarse = Grid.from_affine(shape, grid.affine @ np.diag([*steps, 1.0]))
    before = coarse.to_ras(np.indices(shape).reshape(3, -1).T)
    after, centre = chain(before), before.mean(axis=0)
    # Fitting the displacement leaves the normal of a single slice as it is.
    shift = (after - before).mean(axis=0)
    slope = np.linalg.lstsq(before - centre, after - before - shift, rcond=1e-6)[0].T
    linear = np.eye(4)
    linear[:3, :3] += slope
    linear[:3, 3] = shift - slope @ centre
    rest = Chain(linear).inverse()(after) - before
    return convexmed.Transform(linear, rest.reshape(*shape, 3).astype(np.float32), coarse)
