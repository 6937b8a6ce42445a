"""The ways to name a part of a scan: organs, masks, barriers and the Segment Editor's masking."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Image, Segment
from convexmed.intensity import foreground
from convexmed.scene.nodes import require
from convexmed.scene.rows import Rows
from convexmed.scene.segment_reading import (
    Layers,
    all_segments,
    find_segments,
    read_layers,
    visible_segments,
)
from convexmed.scene.spaces import Chain, Node
from convexmed.scene.volumes import read_volume
from convexmed.scene.voxels import Placed

Part = Node | tuple[Node, str | Sequence[str]]
"""A volume's non-zero voxels, a segmentation's visible segments, or (segmentation, segment IDs or names)."""

Locate = Callable[[Node], Chain]
"""Gives the map from a node's own coordinates to those of the job."""


def node_of(part: Part) -> Node:
    return part[0] if isinstance(part, tuple) else part


def segments_of(part: Part, role: str) -> list[Segment]:
    node = require(node_of(part), "Segmentation", role)
    return find_segments(node, part[1]) if isinstance(part, tuple) else visible_segments(node)


def read_part(part: Part, role: str, locate: Locate, scan: Placed) -> Layers:
    """Copy a part of `scan`. An empty one is refused."""
    node = node_of(part)
    if node is part and hasattr(node, "GetImageData"):
        image = read_volume(node, role)
        inside = Rows.of(foreground(image.array).view(np.uint8), image.ijk_to_ras)
        layers = Layers((Segment(1),), () if inside is None else (inside,), locate(node))
    else:
        layers = read_layers(node, segments_of(part, role), locate(node), scan)
    if not layers.layers:
        raise InputError(
            f'{role} in "{node.GetName()}" is empty or hidden; paint or show it, or leave it out.'
        )
    return layers


@dataclass
class EditableArea:
    """Where structures may lie: within `mask` and `intensities`, and outside each of `barriers`."""

    barriers: list[Layers]
    mask: Layers | None = None
    intensities: tuple[float, float] | None = None

    def on(self, scan: Image) -> Image | None:
        """The area on the scan's grid, or None where it is everywhere."""
        if self.mask is None and self.intensities is None and not self.barriers:
            return None
        inside = np.ones(scan.array.shape, bool) if self.mask is None else self.mask.inside(scan.grid)
        if self.intensities is not None:
            inside &= (scan.array >= self.intensities[0]) & (scan.array <= self.intensities[1])
        for barrier in self.barriers:
            inside &= ~barrier.inside(scan.grid)
        return Image(inside, scan.ijk_to_ras)


def is_editor(mask: Part) -> bool:
    return hasattr(mask, "GetMaskMode")


def editor_mask_segment(editor: Node, seeds: Node) -> list[Segment]:
    """The segment that a Segment Editor's editable area is, if it is a single one."""
    if editor.GetMaskMode() != seeds.EditAllowedInsideSingleSegment:
        return []
    return find_segments(seeds, editor.GetMaskSegmentID() or "")


def read_editable_area(
    editor: Node, seeds: Node, used: Sequence[Segment], chain: Chain, scan: Placed
) -> EditableArea:
    """A Segment Editor's masking settings. The segments `used` as seeds never bar themselves."""
    mode, area = editor.GetMaskMode(), EditableArea([])
    if mode in (seeds.EditAllowedInsideAllSegments, seeds.EditAllowedOutsideAllSegments):
        segments = all_segments(seeds)
    elif mode in (seeds.EditAllowedInsideVisibleSegments, seeds.EditAllowedOutsideVisibleSegments):
        segments = visible_segments(seeds)
    else:
        segments = editor_mask_segment(editor, seeds)
    if mode in (seeds.EditAllowedOutsideAllSegments, seeds.EditAllowedOutsideVisibleSegments):
        area.barriers.append(read_layers(seeds, [s for s in segments if s not in used], chain, scan))
    elif mode != seeds.EditAllowedEverywhere:
        area.mask = read_layers(seeds, segments, chain, scan)
    if editor.GetSourceVolumeIntensityMask():
        area.intensities = editor.GetSourceVolumeIntensityMaskRange()
    return area
