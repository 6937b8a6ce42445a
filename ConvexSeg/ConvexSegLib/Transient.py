"""What a preview does to the scene while it is up, and undoing that in a scene that was saved meanwhile.

Slicer sends no event before it saves, so the traces are marked, and removed after loading.
"""

from __future__ import annotations

import slicer
import vtk
from slicer.i18n import tr as _

from convexmed.desktop.state import WORKING
from convexmed.scene.spaces import Node

_COVERED, _PREVIEW = "ConvexSeg.Covered", "ConvexSeg.Preview"


def addPreviewNode() -> Node:
    """A segmentation that shows in the views alone, and is not saved."""
    unlisted = slicer.vtkMRMLSubjectHierarchyConstants.GetSubjectHierarchyExcludeFromTreeAttributeName()
    node = slicer.vtkMRMLSegmentationNode()
    node.SetName(_("ConvexSeg preview"))
    node.SetAttribute(WORKING, "1")
    node.SetAttribute(unlisted, "1")
    node.SetHideFromEditors(True)
    node.SetSaveWithScene(False)
    slicer.mrmlScene.AddNode(node)
    # Slicer gives a hidden node no item in the hierarchy, and then logs an error at each change.
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = hierarchy.CreateItem(hierarchy.GetSceneItemID(), node)
    hierarchy.SetItemAttribute(item, _PREVIEW, "1")
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetSaveWithScene(False)
    node.GetDisplayNode().SetSliceIntersectionThickness(2)
    # Surface nets are quick enough to follow each stroke.
    rule = slicer.vtkBinaryLabelmapToClosedSurfaceConversionRule
    node.GetSegmentation().SetConversionParameter(rule.GetConversionMethodParameterName(), "1")
    node.GetSegmentation().SetConversionParameter(rule.GetSurfaceNetInternalSmoothingParameterName(), "1")
    return node


def cover(output: Node) -> None:
    """Hide an earlier result, which would show through the preview, and no other. None shows them all."""
    for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode"):
        if node is not output and node.GetAttribute(_COVERED):
            node.RemoveAttribute(_COVERED)
            node.SetDisplayVisibility(True)
    if output is not None and output.GetDisplayVisibility() and not output.GetAttribute(_COVERED):
        output.SetAttribute(_COVERED, "1")
        output.SetDisplayVisibility(False)


def removeTraces(_scene: Node, _event: str) -> None:
    """To be called when a scene has been loaded."""
    cover(None)
    hierarchy, items = slicer.mrmlScene.GetSubjectHierarchyNode(), vtk.vtkIdList()
    hierarchy.GetItemChildren(hierarchy.GetSceneItemID(), items)
    for item in map(items.GetId, range(items.GetNumberOfIds())):
        if hierarchy.GetItemAttribute(item, _PREVIEW) and hierarchy.GetItemDataNode(item) is None:
            hierarchy.RemoveItem(item)
