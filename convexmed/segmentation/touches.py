"""Telling the strokes that outline a structure from the small ones that touch it up elsewhere.

Only the strokes themselves decide this, and never the order in which they were drawn.
"""

from __future__ import annotations

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.learned.clues import Start
from convexmed.segmentation.strokes import Strokes
from convexmed.solvers.model import member
from convexmed.solvers.pieces import first_of_piece

# A slice is outlined if its background strokes cover this share of the rows and columns of the best one's.
_OUTLINED = 0.33
# The image may clip an outline. Then it is enough that they cover this share of one side, of some voxels.
_CLIPPED, _LEAST_SIDE = 0.7, 5
# A touch spans less than this share of the best outline's width, ...
_SMALL = 0.6
# ... and only so many of the smallest count as touches.
_MOST_TOUCHES = 12
# A structure's stroke more than this many widths from the outline's middle may be in another body of it.
_NEAR = 1.0


def split(strokes: Strokes, grid: Grid) -> tuple[Strokes, list[Strokes]]:
    """The main strokes, and the touches from the largest down. Without an outlined slice there are none."""
    outline = _outline(strokes, grid)
    if outline is None or outline[2].all():
        return strokes, []
    middle, width, outlined = outline
    first = first_of_piece(strokes.index, strokes.label, grid.shape)
    sizes = np.bincount(first)
    apart = np.flatnonzero(2 * np.bincount(first, outlined) < sizes)
    main = np.ones(len(first), bool)
    touches: list[Strokes] = []
    for piece in apart[np.argsort(sizes[apart], kind="stable")][: 4 * _MOST_TOUCHES]:
        own = first == piece
        touch = strokes.only(own)
        small = (np.ptp(touch.index, axis=0) * grid.spacing).max() < _SMALL * width
        away = np.linalg.norm((touch.index.mean(axis=0) - middle) * grid.spacing)
        small &= touch.label[0] == strokes.background or away < _NEAR * width
        # Each structure keeps a stroke to be searched from.
        if small and len(touches) < _MOST_TOUCHES and (main & ~own & (strokes.label == touch.label[0])).any():
            main &= ~own
            touches.append(touch)
    return strokes.only(main), touches[::-1]


def against(start: Start, region: frozenset[int], strokes: Strokes, grid: Grid) -> list[Strokes]:
    """The largest pieces of the strokes that contradict the existing outline of a `region` of labels."""
    contrary = strokes.only(start.holds(strokes.index) != member(region, strokes.label))
    first = first_of_piece(contrary.index, contrary.label, grid.shape)
    pieces, sizes = np.unique(first, return_counts=True)
    return [
        contrary.only(first == piece) for piece in pieces[np.argsort(-sizes, kind="stable")][:_MOST_TOUCHES]
    ]


def _outline(strokes: Strokes, grid: Grid) -> tuple[np.ndarray, float, np.ndarray] | None:
    """The middle and the width of the best outline, and which of the strokes lie in an outlined slice."""
    outside, index = strokes.label == strokes.background, strokes.index.T
    around = index.compress(outside, axis=1)
    # For each axis and each slice across it: the length that the background covers along each other axis.
    covers = [np.zeros((3, n)) for n in grid.shape]
    for one, two in ((0, 1), (0, 2), (1, 2)):
        seen = np.zeros((grid.shape[one], grid.shape[two]), bool)
        seen[around[one], around[two]] = True
        covers[one][two] = np.count_nonzero(seen, axis=1) * grid.spacing[two]
        covers[two][one] = np.count_nonzero(seen, axis=0) * grid.spacing[one]
    totals = [each.sum(axis=0) for each in covers]
    axis = int(np.argmax([each.max() for each in totals]))
    best, here = totals[axis].max(), index[axis] == totals[axis].argmax()
    ring, inner = (index.compress(here & kind, axis=1) for kind in (outside, ~outside))
    if not ring.size or not inner.size:
        return None
    low, high, middle = ring.min(axis=1), ring.max(axis=1), inner.mean(axis=1)
    width = float((high - low) @ grid.spacing) / 2
    # Strokes that only cross a slice, such as oblique ones, leave most of its rows and columns empty.
    if (middle < low).any() or (middle > high).any() or best < width:
        return None
    sides = np.minimum(np.maximum(grid.shape, _LEAST_SIDE) * grid.spacing, width)[:, None]
    slices = (
        (total >= _OUTLINED * best) | (cover >= _CLIPPED * sides).any(axis=0)
        for total, cover in zip(totals, covers, strict=True)
    )
    outlined = np.logical_or.reduce([each[at] for each, at in zip(slices, index, strict=True)])
    return (low + high) / 2, width, outlined
