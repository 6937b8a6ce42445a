"""What a preview does to the scene while it is up."""

from __future__ import annotations

import slicer
from slicer.i18n import tr as _

from convexmed.desktop.state import WORKING
from convexmed.scene.spaces import Node

_COVERED = "ConvexSeg.Covered"


def addPreviewNode() -> Node:
    """A segmentation that shows in the views alone, and is not saved."""
    node = slicer.vtkMRMLSegmentationNode()
    node.SetName(_("ConvexSeg preview"))
    node.SetAttribute(WORKING, "1")
    node.SetHideFromEditors(True)
    node.SetSaveWithScene(False)
    _addUnwatched(node)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetSaveWithScene(False)
    node.GetDisplayNode().SetSliceIntersectionThickness(2)
    return node


def _addUnwatched(node: Node) -> None:
    """Slicer's subject hierarchy watches every segmentation, and logs errors for one that it does not list.

    Listing it would leave its items in saved scenes. The views begin to watch only once the batch has ended.
    """
    scene, segments = slicer.mrmlScene, slicer.vtkSegmentation
    scene.StartState(scene.BatchProcessState)
    try:
        scene.AddNode(node)
        for event in (
            segments.SegmentAdded,
            segments.SegmentRemoved,
            segments.SegmentModified,
            segments.SegmentsOrderModified,
            node.DisplayModifiedEvent,
        ):
            node.RemoveObservers(event)
    finally:
        scene.EndState(scene.BatchProcessState)


def cover(output: Node, segment: str = "") -> None:
    """Hide an earlier result, or one segment of it, which would show through the preview. None shows all.

    Slicer sends no event before it saves, so the node is marked, to be shown again after loading.
    """
    mark = f":{segment}" if segment else "1"
    for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode"):
        if (old := node.GetAttribute(_COVERED)) and (node, old) != (output, mark):
            node.RemoveAttribute(_COVERED)
            _show(node, old.partition(":")[2], True)
    if output is not None and output.GetDisplayVisibility() and not output.GetAttribute(_COVERED):
        output.SetAttribute(_COVERED, mark)
        _show(output, segment, False)


def _show(node: Node, segment: str, visible: bool) -> None:
    if not segment:
        node.SetDisplayVisibility(visible)
    elif node.GetSegmentation().GetSegment(segment) is not None:
        # Not the segment's own eye, which is among the inputs that the preview follows.
        display = node.GetDisplayNode()
        display.SetSegmentVisibility2DFill(segment, visible)
        display.SetSegmentVisibility2DOutline(segment, visible)
        display.SetSegmentVisibility3D(segment, visible)
