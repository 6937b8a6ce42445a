"""Moving an image onto another grid, by physical position. Importing this needs no Numba."""

from __future__ import annotations

import numpy as np

from convexmed.image import Box, Grid, Image


def index_map(grid: Grid, source: Grid) -> np.ndarray:
    """The 4×4 matrix from an array index of `grid` to one of `source`."""
    return np.linalg.inv(source.affine) @ grid.affine


def resample_linear(image: Image, grid: Grid) -> np.ndarray:
    """A new float32 array of `image` on `grid`. Beyond the image its edge value continues."""
    view = _aligned_view(image, grid)
    if view is not None:
        return np.array(view, np.float32, order="C")
    from convexmed.solvers.interpolation import sample_linear

    return sample_linear(image.array, index_map(grid, image.grid), grid.shape)


def resample_nearest(image: Image, grid: Grid) -> np.ndarray:
    """`image` on `grid`, in its own type and 0 beyond it. This may be a view: do not write to it."""
    view = _aligned_view(image, grid)
    if view is not None:
        return view
    from convexmed.solvers.interpolation import sample_nearest

    return sample_nearest(image.array, index_map(grid, image.grid), grid.shape)


def _aligned_view(image: Image, grid: Grid) -> np.ndarray | None:
    """The voxels of `grid` as a view of the image, where they are a cropped, flipped or turned part of it."""
    matrix = index_map(grid, image.grid)[:3]
    whole = np.rint(matrix).astype(int)
    steps = np.abs(whole[:, :3])
    if (np.abs(matrix - whole) @ [*grid.shape, 1]).max() > 0.01 or (steps @ steps.T != np.eye(3)).any():
        return None
    axes = steps.argmax(axis=0)
    view = image.array.transpose(axes)
    box = []
    for axis, source_axis in enumerate(axes):
        first, step = whole[source_axis, 3], whole[source_axis, axis]
        last = first + step * (grid.shape[axis] - 1)
        if min(first, last) < 0 or max(first, last) >= view.shape[axis]:
            return None
        box.append(slice(first, last + step if last + step >= 0 else None, step))
    return view[tuple(box)]


def values_at(array: np.ndarray, index: np.ndarray, beyond: int) -> np.ndarray:
    """The values at some indices (n, 3), with `beyond` for those outside the array."""
    inside = ((index >= 0) & (index < array.shape)).all(axis=1)
    found = np.full(len(index), beyond, array.dtype)
    found[inside] = array[tuple(index[inside].T)]
    return found


def any_along(array: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """As `array.any(axis)`, which takes several times as long on whole numbers."""
    if array.dtype.kind not in "biu":
        return np.asarray(array.any(axis=axis))
    return np.asarray(array.view(f"u{array.itemsize}").max(axis=axis, initial=0) != 0)


def bounding_box(mask: np.ndarray) -> Box | None:
    """The smallest box round the non-zero voxels, or None without any."""
    box = []
    while mask.ndim:
        used = np.flatnonzero(any_along(mask, tuple(range(1, mask.ndim))))
        if used.size == 0:
            return None
        box.append(slice(int(used[0]), int(used[-1]) + 1))
        mask = any_along(mask[box[-1]], 0)
    return tuple(box)
