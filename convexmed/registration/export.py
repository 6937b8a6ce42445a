"""From a spline to a `Transform` that ITK and Slicer read alike.

ITK interpolates a displacement grid linearly and takes it for zero beyond its edge. Slicer interpolates it
cubically and continues the edge. So the grid reaches past the whole fixed image, and along each axis it is
only as fine as the field's curvature needs for both interpolations to agree.
"""

from __future__ import annotations

import numpy as np

from convexmed.image import Grid
from convexmed.registration.lattices import covering, surroundings
from convexmed.registration.transform import Transform
from convexmed.solvers.deformation.folds import unfold

# The disagreement, in spacings of the spline's nodes, that 99 % of them stay within.
_CLOSE = 0.004
_CLOSE_ENOUGH = 0.02
_FEW_NODES = 120_000  # a size that nobody minds
_MOST_NODES = 1 / 3  # for each voxel
_PRECISION = 2**-10  # of a spacing; the digits beyond it would only keep a saved scene from compressing
_LEAST_DETERMINANT = 0.02


def transform_grid(field: np.ndarray, nodes: Grid, fixed: Grid, copies: int = 1) -> Grid:
    """The grid on which to sample the spline `field` (3, z, y, x), and `copies` like it, all over `fixed`."""
    # Midway between two samples, the interpolations differ by an eighth of the second difference.
    bends = np.array([_bend(field, axis) for axis in (1, 2, 3)]) / (8 * nodes.spacing)
    points = np.concatenate([surroundings(fixed), nodes.corners()])
    # The nodes are the centres of thick slices, where the interpolations agree. Whole parts keep them so.
    notch = np.where(nodes.spacing > 1.2 * nodes.spacing.min(), 1.0, 0.25)
    # Counted within the nodes' box, so that padding round the image does not change the result.
    voxels = nodes.size * min(nodes.voxel_ml / fixed.voxel_ml, 27)
    tolerance = _CLOSE
    while True:
        parts = np.maximum(np.floor(np.sqrt(bends / tolerance) / notch) * notch, 1)
        lattice = Grid.from_affine(nodes.shape, nodes.affine @ np.diag([*(1 / parts), 1]))
        grid = covering(lattice, points, np.ones(3))
        count = nodes.size * parts.prod()
        enough = copies * count <= _FEW_NODES or (
            tolerance >= _CLOSE_ENOUGH and count <= _MOST_NODES * voxels
        )
        if (enough and grid.size <= max(3 * _FEW_NODES, fixed.size / 2)) or parts.max() == 1:
            return grid
        tolerance *= 1.2


def _bend(field: np.ndarray, axis: int) -> float:
    second = np.linalg.norm(np.diff(field, 2, axis=axis), axis=0)
    return float(np.percentile(second, 99)) if second.size else 0.0


def to_transform(linear: np.ndarray, samples: np.ndarray, grid: Grid) -> Transform:
    """The transform of `samples` (3, z, y, x), in millimetres along the axes of `grid`. It has no fold."""
    unfold(samples, grid.spacing, _LEAST_DETERMINANT)
    axes = (grid.affine[:3, :3] / grid.spacing).astype(np.float32)
    vectors = (samples.reshape(3, -1).T @ axes.T).reshape(*grid.shape, 3)
    unit = np.float32(2 ** np.floor(np.log2(_PRECISION * grid.spacing.min())))
    return Transform(linear, np.rint(vectors / unit) * unit, grid)
