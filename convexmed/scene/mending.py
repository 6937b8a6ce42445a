"""Writing a mended segment back, only where it has changed."""

from __future__ import annotations

import numpy as np

from convexmed.image import Box, Image
from convexmed.resampling import bounding_box
from convexmed.scene.editing import read_segment
from convexmed.scene.painting import paint
from convexmed.scene.rows import Rows
from convexmed.scene.spaces import Chain, Node
from convexmed.scene.voxels import Placed


def mend_segment(node: Node, key: str, labels: Image, value: int, chain: Chain, labelled: Box | None) -> None:
    """Change the segment where it differs from that value of `labels`, which has none outside `labelled`.

    `chain` takes the labels into the node's coordinates. Elsewhere the segment keeps its own voxels, which
    may be finer than the labels' or reach beyond them.
    """
    parts = [] if (own := read_segment(node, key)) is None else [Placed(own, chain.inverse())]
    outlines = [part.outline() for part in parts]
    if labelled is not None:
        outlines.append(labels.grid.crop(labelled).corners())
    if not outlines:
        return
    index = labels.grid.to_index(np.concatenate(outlines))
    ends = zip(np.floor(index.min(axis=0)) - 1, np.ceil(index.max(axis=0)) + 2, strict=True)
    box = tuple(slice(max(int(first), 0), max(int(last), 0)) for first, last in ends)
    if not (after := labels.array[box] == value).size:
        return
    grid = labels.grid.crop(box)
    changed = (parts[0].on(grid, nearest=True).view(bool) != after) if parts else after
    for into, side in ((None, ~after), (key, after)):
        if (rows := Rows.of((_grown(changed & side) & side).view(np.uint8), grid.ijk_to_ras)) is not None:
            paint(node, into, rows, chain, over=[] if into else [key])


def _grown(mask: np.ndarray) -> np.ndarray:
    """One voxel more, in place, or finer voxels would be left as slivers along the old boundary."""
    if (box := bounding_box(mask)) is not None:
        near = mask[tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)]
        for axis in range(3):
            planes = np.moveaxis(near, axis, 0)
            before = planes.copy(order="K")
            planes[1:] |= before[:-1]
            planes[:-1] |= before[1:]
    return mask
