"""Telling the strokes that outline a structure from the small ones that touch it up elsewhere.

Only the strokes themselves decide this, and never the order in which they were drawn.
"""

from __future__ import annotations

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.strokes import Strokes
from convexmed.solvers.pieces import first_of_piece

# A slice is outlined if its background strokes cover this share of the rows and columns of the best one's.
_OUTLINED = 0.4
# A touch spans less than this share of the best outline's width, ...
_SMALL = 0.6
# ... and only so many of the smallest count as touches.
_MOST_TOUCHES = 12


def split(strokes: Strokes, grid: Grid) -> tuple[Strokes, list[Strokes]]:
    """The main strokes, and the touches from the largest down. Without an outlined slice there are none."""
    width, outlined = _outlined(strokes, grid)
    if not width or outlined.all():
        return strokes, []
    first = first_of_piece(strokes.index, strokes.label, grid.shape)
    sizes = np.bincount(first)
    apart = np.flatnonzero(2 * np.bincount(first, outlined) < sizes)
    main, touches = np.ones(len(first), bool), []
    for piece in apart[np.argsort(sizes[apart], kind="stable")][: 4 * _MOST_TOUCHES]:
        own = first == piece
        touch = strokes.only(own)
        small = (np.ptp(touch.index, axis=0) * grid.spacing).max() < _SMALL * width
        # Each structure keeps a stroke to be searched from.
        if small and len(touches) < _MOST_TOUCHES and (main & ~own & (strokes.label == touch.label[0])).any():
            main &= ~own
            touches.append(touch)
    return strokes.only(main), touches[::-1]


def _outlined(strokes: Strokes, grid: Grid) -> tuple[float, np.ndarray]:
    """The width of the best outline, or 0 without one, and which of the strokes lie in an outlined slice."""
    outside = strokes.label == strokes.background
    index = strokes.index.T
    around = index.compress(outside, axis=1)
    covers = [np.zeros(n) for n in grid.shape]
    for one, two in ((0, 1), (0, 2), (1, 2)):
        seen = np.zeros((grid.shape[one], grid.shape[two]), bool)
        seen[around[one], around[two]] = True
        covers[one] += np.count_nonzero(seen, axis=1) * grid.spacing[two]
        covers[two] += np.count_nonzero(seen, axis=0) * grid.spacing[one]
    axis = int(np.argmax([each.max() for each in covers]))
    best, here = covers[axis].max(), index[axis] == covers[axis].argmax()
    outlined = np.logical_or.reduce(
        [(each >= _OUTLINED * best)[at] for each, at in zip(covers, index, strict=True)]
    )
    ring, inner = (index.compress(here & kind, axis=1) for kind in (outside, ~outside))
    if not ring.size or not inner.size:
        return 0.0, outlined
    low, high, middle = ring.min(axis=1), ring.max(axis=1), inner.mean(axis=1)
    girth = float((high - low) @ grid.spacing)
    # Strokes that only cross a slice, such as oblique ones, leave most of its rows and columns empty.
    surrounds = (low <= middle).all() and (middle <= high).all() and 2 * best > girth
    return girth / 2 if surrounds else 0.0, outlined
