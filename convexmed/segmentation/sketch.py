"""A quick guess at the next result: the last one, mended round the strokes that contradict it."""

from __future__ import annotations

import numpy as np

from convexmed.resampling import values_at
from convexmed.segmentation.costs import CERTAIN
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.job import Outcome
from convexmed.segmentation.learned.belief import Reach
from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.learned.cues import gather
from convexmed.segmentation.learned.network import trained
from convexmed.segmentation.learned.window import Window
from convexmed.segmentation.request import Request
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.shapes import ball_radius
from convexmed.solvers.rescaling import rescaled

# The window is the smallest that the network takes. It reaches this share of the structures' radius beyond
# the strokes.
_CELLS, _REACH = 21**3, 0.6


def sketch(scans: Scans, last: Outcome, request: Request) -> tuple[np.ndarray, Frame] | None:
    """The model's labels in a frame, or None if the last result already agrees with every stroke.

    A stroke only spreads its own label, and the priors are not enforced.
    """
    strokes, grid, before = request.strokes, scans.grid, last.labellings[0]
    held = values_at(before, strokes.index - last.frame.low, strokes.background)
    contrary = held != strokes.label
    if not contrary.any():
        return None
    index = strokes.index[contrary]
    radius = ball_radius(int(np.count_nonzero(before != strokes.background)), grid.shape, grid.spacing)
    reach = Reach.of(index, _REACH * radius, grid)
    near = Frame.covering(grid, *reach.bounds, np.inf)
    frame = Frame.covering(
        grid, np.minimum(near.low, last.frame.low), np.maximum(near.high, last.frame.high), np.inf
    )
    labels = np.full(frame.high - frame.low, strokes.background, np.uint8)
    labels[tuple(map(slice, last.frame.low - frame.low, last.frame.high - frame.low))] = before
    part = labels[tuple(map(slice, near.low - frame.low, near.high - frame.low))]
    window = Window.over(grid, near.low - 0.5, near.high - 0.5, _CELLS)
    cells = window.read(lambda box: scans.read(0, box))
    fading = reach.fading(window.first, window.step, window.shape)
    erasing = strokes.label[contrary] == strokes.background
    growing, shrinking = (
        set(strokes.label[contrary][~erasing].tolist()),
        set(held[contrary][erasing].tolist()),
    )
    for label in sorted(growing | shrinking):
        own = part == label
        odds = _look(cells, window, Clues(*strokes.parted(frozenset([label]))), own, near)
        if label in growing:
            taken = window.sample(odds - fading, near.low, near.factors, part.shape) > 0
            np.putmask(part, taken if request.allowed is None else taken & request.allowed[near.box], label)
        if label in shrinking:
            lost = window.sample(odds + fading, near.low, near.factors, part.shape) < 0
            np.putmask(part, lost & own, strokes.background)
    inside = strokes.within(near.low, near.high)
    part[tuple(inside.index.T)] = inside.label
    return labels, frame


def _look(cells: np.ndarray, window: Window, clues: Clues, own: np.ndarray, near: Frame) -> np.ndarray:
    """The network's log odds, after it is shown `own`, the structure so far on the voxels of `near`."""
    stride = np.maximum(window.step.astype(int), 1)
    some = own[:: stride[0], :: stride[1], :: stride[2]]
    share = rescaled(some, (window.first - near.low) / stride, window.step / stride, window.shape)
    cues, _ = gather(cells, window, clues, np.float32(CERTAIN) * (share - np.float32(0.5)))
    base, slope, _ = trained()(cues)
    return base + slope * cues[0]
