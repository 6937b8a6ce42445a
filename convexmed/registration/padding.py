"""The voxels that were never measured: round an ultrasound fan, outside a CT's circle, or added later."""

from __future__ import annotations

from itertools import product, starmap

import numpy as np

from convexmed.image import Box
from convexmed.resampling import bounding_box
from convexmed.solvers.jit import lean_kernel

_LEAST_SHARE_OF_RIM = 0.02
_MOST_KINDS = 3
_SAMPLES = 100_000


@lean_kernel
def _mark_from_ends(same: np.ndarray, marked: np.ndarray, reach: np.ndarray) -> None:
    """Mark the runs of `same` that begin at either end of the middle axis."""
    blocks, length, width = same.shape
    for block in range(blocks):
        for backward in range(2):
            for x in range(width):
                reach[x] = 1
            for step in range(length):
                j, alive = np.uint64(length - 1 - step if backward else step), np.uint8(0)
                for x in range(width):
                    reach[x] &= same[block, j, x]
                    marked[block, j, x] |= reach[x]
                    alive |= reach[x]
                if not alive:
                    break


def find_padding(array: np.ndarray) -> np.ndarray | None:
    """The regions of one exact value, or of no number, that can be reached in a straight line from the rim.

    A drawing, which is flat inside as well, has no padding: there the outline is all there is to match.
    """
    box = _within_margins(array)
    inner = _flat_regions(array[box])
    if array[box].shape == array.shape:
        return inner
    padding = np.ones(array.shape, bool)
    padding[box] = False if inner is None else inner
    return padding if _is_textured(array, padding) else None


def _within_margins(array: np.ndarray) -> Box:
    """The box inside all blank outer planes. All else is judged in it, so margins change nothing."""
    ends = np.array([(0, n) for n in array.shape])
    while True:
        before = ends.copy()
        for axis, end in product(range(3), (0, -1)):
            while ends[axis, 1] - ends[axis, 0] > 2:
                plane = _end(array[tuple(starmap(slice, ends))], axis, end)
                if (plane != plane[0, 0]).any() and np.isfinite(plane).any():
                    break
                ends[axis, end] += -1 if end else 1
        if (ends == before).all():
            return tuple(starmap(slice, ends.tolist()))


def _flat_regions(array: np.ndarray) -> np.ndarray | None:
    axes = [axis for axis in range(3) if array.shape[axis] > 1]
    padding, best = np.zeros(array.shape, bool), None
    for _ in range(_MOST_KINDS):
        inner = bounding_box(~padding) if padding.any() else ()
        if inner is None:
            break
        part, found = array[inner], padding[inner]
        rim = np.concatenate([_end(part, a, end)[~_end(found, a, end)] for a in axes for end in (0, -1)])
        values, counts = np.unique(rim, return_counts=True)
        if counts.max() < _LEAST_SHARE_OF_RIM * rim.size:
            break
        value = values[counts.argmax()]
        same = array == value if np.isfinite(value) else ~np.isfinite(array)
        wider = _reached(_opened(same | padding, axes), axes)
        if np.count_nonzero(wider) == np.count_nonzero(padding):
            break
        # Now that the value is known for padding, its slivers along the rim count too.
        padding = wider | _reached(same | padding, axes)
        if _is_textured(array, padding):
            best = padding
    return best


def _end(array: np.ndarray, axis: int, end: int) -> np.ndarray:
    return np.moveaxis(array, axis, 0)[end]


def grown(mask: np.ndarray, axes: list[int]) -> np.ndarray:
    """A new mask, one voxel wider along `axes`."""
    for axis in axes:
        source, mask = np.moveaxis(mask, axis, 0), mask.copy()
        target = np.moveaxis(mask, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return mask


def _opened(mask: np.ndarray, axes: list[int]) -> np.ndarray:
    """`mask` without the parts under three voxels wide, which are noise that happens to have the value."""
    return grown(~grown(~mask, axes), axes)


def _reached(mask: np.ndarray, axes: list[int]) -> np.ndarray:
    same, marked = np.ascontiguousarray(mask).view(np.uint8), np.zeros(mask.shape, np.uint8)
    for axis in axes:
        shape = (int(np.prod(mask.shape[:axis])), mask.shape[axis], -1)
        _mark_from_ends(same.reshape(shape), marked.reshape(shape), np.empty(mask.size // shape[0], np.uint8))
    return marked.view(bool)


def _is_textured(array: np.ndarray, padding: np.ndarray) -> bool:
    """Whether most voxels outside `padding` differ from their neighbour."""
    axis = int(np.argmax(array.shape))
    step = max(int((array.size / _SAMPLES) ** 0.5), 1) if min(array.shape) > 1 else 1
    lines, blank = (np.moveaxis(a, axis, -1)[::step, ::step] for a in (array, padding))
    inside = ~(blank[..., 1:] | blank[..., :-1])
    return bool(inside.any() and (lines[..., 1:] != lines[..., :-1])[inside].mean() > 0.4)
