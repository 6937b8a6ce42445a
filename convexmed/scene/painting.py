"""Painting in a segmentation's own layers. The work grows with the stroke, and the layers stay few."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from convexmed.image import Grid
from convexmed.scene.editing import edit_segment, holds_voxels, read_segments
from convexmed.scene.rows import Rows
from convexmed.scene.segment_reading import layer_grid, layer_lattice, layers_of
from convexmed.scene.segment_writing import announce, blank_layer, keeping_surfaces, lattice_for
from convexmed.scene.spaces import Chain, Node
from convexmed.scene.voxels import Placed, box_within, covering, view_of


def paint(node: Node, key: str | None, region: Rows, chain: Chain, *, over: Sequence[str] = ()) -> None:
    """Add a region to a segment, or to none, and take it from the segments `over`. All others stay.

    `chain` leads into the node's coordinates.
    """
    segmentation, keys = node.GetSegmentation(), [*over, *([] if key is None else [key])]
    done: set[str] = set()
    if holds_voxels(node) and (matrix := chain.matrix) is not None:
        grid = Grid(region.grid.shape, matrix @ region.grid.ijk_to_ras)
        for layer, values in layers_of(segmentation, segmentation.GetSegmentIDs()).items():
            if (touched := values.keys() & keys) and _paint_in(node, layer, values, key, over, region, grid):
                done |= touched
    for each in keys:
        if each not in done:
            placed = Placed(region.image(), chain)
            edit_segment(node, each, **{"add" if each == key else "remove": placed})


def clear(node: Node, keys: Sequence[str]) -> None:
    """Empty some segments."""
    for key, rows in read_segments(node, keys).items():
        paint(node, None, rows, Chain(), over=[key])


def _paint_in(
    node: Node,
    layer: Node,
    values: dict[str, int],
    key: str | None,
    over: Sequence[str],
    region: Rows,
    grid: Grid,
) -> bool:
    """`values` are those of the layer's segments. Returns False where the layer cannot take the change."""
    value, own = values.get(key or "", 0), layer_grid(layer)
    if own is None and not value:
        return True
    whole = grid if own is None else covering(own.ijk_to_ras, np.vstack([own.corners(), grid.corners()]))
    if (box := box_within(grid, whole)) is None:
        return False
    target = layer if own and own.shape == whole.shape else _widened(node, layer, whole, max(values.values()))
    stored, index, marked = view_of(target), region.within(box), region.values != 0
    rows = stored[index]
    before = rows[marked]
    if value:
        kept = [number for other, number in values.items() if other != key and other not in over]
        if np.isin(before, kept).any() or np.array(value).astype(stored.dtype) != value:
            return False
        after = np.full_like(before, value)
    else:
        after = before * ~np.isin(before, [number for other, number in values.items() if other in over])
    if (after != before).any():
        with keeping_surfaces(node):
            rows[marked] = after
            stored[index] = rows
            if target is not layer:
                layer.ShallowCopy(target)
            layer.GetPointData().GetScalars().Modified()
            announce(node, layer, next(iter(values)))
    return True


def _widened(node: Node, layer: Node, grid: Grid, highest: int) -> Node:
    """A copy of a layer that holds all of `grid`. That of an empty one can store values up to `highest`."""
    if (own := layer_grid(layer)) is None:
        return blank_layer(grid, lattice_for(node.GetSegmentation(), grid), np.min_scalar_type(highest))
    wider = blank_layer(grid, layer_lattice(layer), view_of(layer).dtype)
    view_of(wider)[box_within(own, grid)] = view_of(layer)
    return wider
