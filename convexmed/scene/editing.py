"""Changing the voxels of one segment. The work grows with the segment and not with the scan.

Nothing here needs Numba, so that strokes can be drawn before it is installed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import slicer

from convexmed.errors import InputError
from convexmed.image import Image
from convexmed.resampling import bounding_box
from convexmed.scene.nodes import LABELMAP
from convexmed.scene.rows import Rows
from convexmed.scene.segment_reading import layers_of, read_rows
from convexmed.scene.segment_writing import as_layer, keeping_surfaces, lattice_for
from convexmed.scene.spaces import Chain, Node
from convexmed.scene.voxels import Placed, covering


def holds_voxels(node: Node) -> bool:
    """Whether the segments are kept as voxels, and not as surfaces or contours."""
    return bool(node.GetSegmentation().GetSourceRepresentationName() == LABELMAP)


def read_segment(node: Node, key: str) -> Image | None:
    """A copy of the segment as 0 and 1, in its node's coordinates. An empty one gives None."""
    return None if (rows := read_segments(node, [key]).get(key)) is None else rows.image()


def read_segments(node: Node, keys: Sequence[str]) -> dict[str, Rows]:
    """Copies of segments as 0 and 1, with one pass over each layer. Empty segments are left out."""
    found = {}
    for layer, values in layers_of(node.GetSegmentation(), keys).items():
        if (rows := read_rows(layer)) is not None:
            for key, value in values.items():
                if (own := rows.renumbered({value: 1}, np.dtype(np.uint8))) is not None:
                    found[key] = own
    return found


def store_segment(node: Node, key: str, voxels: Image | None) -> None:
    """Replace the segment's voxels. It gets a layer of its own, so no other segment is touched."""
    if not holds_voxels(node):
        raise InputError(
            f'"{node.GetName()}" holds surfaces and not voxels; make its source representation a binary '
            "labelmap in the Segmentations module."
        )
    segmentation, layer = node.GetSegmentation(), slicer.vtkOrientedImageData()
    if voxels is not None:
        layer = as_layer(voxels, lattice_for(segmentation, voxels.grid))
    with keeping_surfaces(node):
        segmentation.ClearSegment(key)
        segmentation.GetSegment(key).SetLabelValue(1)
        segmentation.GetSegment(key).AddRepresentation(LABELMAP, layer)
        layer.Modified()


def edit_segment(node: Node, key: str, *, add: Placed | None = None, remove: Placed | None = None) -> None:
    """Add and remove regions of 0 and 1, whose chains lead into the node's coordinates."""
    before = read_segment(node, key)
    held = [] if before is None else [Placed(before, Chain())]
    if not (kept := held + ([] if add is None else [add])):
        return
    grid = covering(kept[0].lattice(), np.concatenate([part.outline() for part in kept]))
    old = held[0].on(grid, nearest=True) if held else np.zeros(grid.shape, np.uint8)
    new = old.copy()
    for region, value in ((remove, 0), (add, 1)):
        if region is not None:
            new[region.on(grid, nearest=True) != 0] = value
    if (new != old).any():
        store_segment(node, key, _cropped(Image(new, grid.ijk_to_ras)))


def _cropped(image: Image) -> Image | None:
    return None if (box := bounding_box(image.array)) is None else image.crop(box)
