"""Small questions about nodes, and their removal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import slicer

from convexmed.scene.nodes import LABELMAP
from convexmed.scene.segment_reading import layer_grid
from convexmed.scene.spaces import Node
from convexmed.scene.voxels import view_of


def isPresent(node: Node) -> bool:
    return node is not None and bool(slicer.mrmlScene.IsNodePresent(node))


def removeNode(node: Node) -> None:
    """Remove a node, if there is one, with its display nodes."""
    if not isPresent(node):
        return
    count = node.GetNumberOfDisplayNodes() if node.IsA("vtkMRMLDisplayableNode") else 0
    for each in [node, *(node.GetNthDisplayNode(n) for n in range(count))]:
        if isPresent(each):
            slicer.mrmlScene.RemoveNode(each)


def segmentNames(node: Node) -> dict[str, str]:
    """The names by segment ID, in the node's order."""
    if node is None:
        return {}
    segmentation = node.GetSegmentation()
    return {key: segmentation.GetSegment(key).GetName() or "" for key in segmentation.GetSegmentIDs()}


def _slices(node: Node, segmentId: str) -> Iterator[np.ndarray]:
    segment = node.GetSegmentation().GetSegment(segmentId)
    layer, value = segment.GetRepresentation(LABELMAP), segment.GetLabelValue()
    if layer is not None and layer_grid(layer) is not None:
        yield from (plane == value for plane in view_of(layer))


def voxelsPerSlice(node: Node, segmentId: str) -> list[int]:
    """How many voxels a segment has in each slice, from its first slice to its last."""
    return np.trim_zeros(np.array([np.count_nonzero(plane) for plane in _slices(node, segmentId)])).tolist()


def isEmpty(node: Node, segmentId: str) -> bool:
    isSurface = node.GetSegmentation().GetSourceRepresentationName() != LABELMAP
    return not isSurface and not any(map(np.count_nonzero, _slices(node, segmentId)))


def shownVolumes() -> list[Node]:
    """The scans in the slice views, backgrounds first."""
    layout = slicer.app.layoutManager()
    views = (
        [layout.sliceWidget(name).mrmlSliceCompositeNode() for name in layout.sliceViewNames()]
        if layout
        else []
    )
    keys = [view.GetBackgroundVolumeID() for view in views] + [view.GetForegroundVolumeID() for view in views]
    nodes = (slicer.mrmlScene.GetNodeByID(key) for key in keys if key)
    return [node for node in nodes if node is not None and not node.IsA("vtkMRMLLabelMapVolumeNode")]
