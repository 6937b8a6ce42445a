"""From a spline to a `Transform` that ITK and Slicer read alike.

ITK interpolates a displacement grid linearly and takes it for zero beyond its edge. Slicer interpolates it
cubically and continues the edge. So the grid reaches past the whole fixed image, and along each axis it is as
fine as the field's curvature needs for both interpolations to agree.
"""

from __future__ import annotations

import numpy as np

from convexmed.image import Grid
from convexmed.registration.lattices import coarsened, covering, extended
from convexmed.registration.transform import Transform
from convexmed.solvers.deformation.folds import unfold

_MOST_GROWTH = 2.5  # nodes for each voxel of the finest level, which bounds the size of the file
_ALWAYS_ALLOWED = 200_000
_AGREEMENT = 0.05  # of a voxel of the finest level
_LEAST_DETERMINANT = 0.02


def transform_grid(fields: np.ndarray, nodes: Grid, fixed: Grid, size: float) -> Grid:
    """The grid on which to sample the splines `fields` (..., 3, z, y, x) for use all over `fixed`."""
    bends = np.array([np.abs(np.diff(fields, 2, axis=axis)).max(initial=0) for axis in (-3, -2, -1)])
    # Midway between two samples, the interpolations differ by an eighth of the second difference.
    parts = np.maximum(np.ceil(np.sqrt(bends / (8 * _AGREEMENT * size))), 1)
    voxels = coarsened(fixed, size)
    most_nodes = max(_MOST_GROWTH * voxels.size, _ALWAYS_ALLOWED)
    # Thick slices give way first: their centres are nodes already, and there the interpolations agree.
    fewest = np.where(nodes.spacing < 2.5 * size, np.minimum(parts, 2), 1)
    outer = extended(fixed, np.ones(3, int), np.ones(3, int)).corners()
    points = np.concatenate([outer, nodes.corners()])
    while True:
        grid = covering(
            Grid.from_affine(nodes.shape, nodes.affine @ np.diag([*(1 / parts), 1])), points, np.ones(3)
        )
        if grid.size <= most_nodes or (parts == fewest).all():
            return grid
        parts[np.where(parts > fewest, bends / (parts - 1 + 1e-9) ** 2, np.inf).argmin()] -= 1


def to_transform(linear: np.ndarray, samples: np.ndarray, grid: Grid) -> Transform:
    """The transform of `samples` (3, z, y, x), in millimetres along the axes of `grid`. It has no fold."""
    unfold(samples, grid.spacing, _LEAST_DETERMINANT)
    axes = (grid.affine[:3, :3] / grid.spacing).astype(np.float32)
    return Transform(linear, (samples.reshape(3, -1).T @ axes.T).reshape(*grid.shape, 3), grid)
