"""Checking, making and watching nodes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from vtkmodules.vtkCommonMath import vtkMatrix4x4

from convexmed.errors import InputError
from convexmed.scene.spaces import Chain, Node, ancestors, from_vtk_matrix

LABELMAP = "Binary labelmap"
SURFACE = "Closed surface"


def require(node: Node, kind: str, role: str) -> Node:
    """`node`, if it is a vtkMRML`kind`Node in a scene. `role` names it in the error."""
    if not (hasattr(node, "IsA") and node.IsA(f"vtkMRML{kind}Node")):
        found = "missing" if node is None else f"a {type(node).__name__}"
        raise InputError(f"{role} must be a vtkMRML{kind}Node, but it is {found}; select one.")
    require_present([node])
    return node


def require_present(nodes: Iterable[Node]) -> None:
    for node in nodes:
        if node is not None and (node.GetScene() is None or not node.GetScene().IsNodePresent(node)):
            raise InputError(f'"{node.GetName()}" is not in the scene any more; select another node.')


def check_output(output: Node, kind: str, inputs: Sequence[Node]) -> None:
    """Refuse an output of the wrong kind or among the inputs. None asks for a new node."""
    if output is None:
        return
    name = require(output, kind, "The output").GetName()
    if output in inputs:
        raise InputError(f'The output "{name}" is also an input; select another node or make a new one.')
    # Label maps and vector volumes are scalar volumes by descent, and linear transforms are transforms.
    if output.GetClassName() != f"vtkMRML{kind}Node":
        raise InputError(f'The output "{name}" must be a plain vtkMRML{kind}Node; make a new one.')


def output_node(output: Node, kind: str, name: str, inputs: Sequence[Node]) -> Node:
    """`output` once checked, or without it a new node in the scene of the first input."""
    require_present(inputs)
    check_output(output, kind, inputs)
    return add_node(inputs[0].GetScene(), kind, name) if output is None else output


def add_node(scene: Node, kind: str, name: str) -> Node:
    return scene.AddNewNodeByClass(f"vtkMRML{kind}Node", scene.GenerateUniqueName(name))


def companion(owner: Node, role: str, kind: str, name: str) -> Node:
    """The node that `owner` refers to in this role, made at first use. The link is saved with the scene."""
    node = owner.GetNodeReference(f"ConvexMed.{role}")
    if node is None:
        node = add_node(owner.GetScene(), kind, name)
        owner.SetNodeReferenceID(f"ConvexMed.{role}", node.GetID())
    return node


def set_parent(node: Node, parent: Node) -> None:
    node.SetAndObserveTransformNodeID(None if parent is None else parent.GetID())


def ijk_to_ras(volume: Node) -> np.ndarray:
    matrix = vtkMatrix4x4()
    volume.GetIJKToRASMatrix(matrix)
    return from_vtk_matrix(matrix)


def is_visible(segmentation: Node, segment_id: str) -> bool:
    """Whether the segment's own eye is open, whatever that of the whole node."""
    display = segmentation.GetDisplayNode()
    return display is None or bool(display.GetSegmentVisibility(segment_id))


def local_points(markups: Node) -> np.ndarray:
    require(markups, "Markups", "A list of points")
    placed = (
        n
        for n in range(markups.GetNumberOfControlPoints())
        if markups.GetNthControlPointPositionStatus(n) == markups.PositionDefined
    )
    return np.array([tuple(markups.GetNthControlPointPositionVector(n)) for n in placed], float).reshape(
        -1, 3
    )


def world_points(markups: Node) -> np.ndarray:
    """The placed control points of a markups node, as (n, 3) in world RAS millimetres."""
    points = local_points(markups)
    return Chain.between(markups.GetParentTransformNode(), None)(points)


def fingerprint(*nodes: Node) -> Hashable:
    """A value that changes when what a job reads from these nodes does. It reads no voxels.

    It follows voxels, geometry, parent transforms, control points, a Segment Editor's masking, and each
    segment's name, colour, terminology and visibility. It ignores the rest of the display. None is allowed.
    """
    return tuple(None if node is None else (node.GetID(), _content(node), _placement(node)) for node in nodes)


def _placement(node: Node) -> Hashable:
    if not node.IsA("vtkMRMLTransformableNode"):
        return None
    return tuple((parent.GetID(), _content(parent)) for parent in ancestors(node))


def _content(node: Node) -> Hashable:
    if node.IsA("vtkMRMLVolumeNode"):
        data = node.GetImageData()
        return data and data.GetMTime(), ijk_to_ras(node).tobytes()
    if node.IsA("vtkMRMLSegmentationNode"):
        return tuple(
            _segment_content(node, segment_id) for segment_id in node.GetSegmentation().GetSegmentIDs()
        )
    if node.IsA("vtkMRMLMarkupsNode"):
        return local_points(node).tobytes()
    if node.IsA("vtkMRMLTransformNode"):
        if node.IsLinear():
            matrix = vtkMatrix4x4()
            node.GetMatrixTransformToParent(matrix)
            return from_vtk_matrix(matrix).tobytes()
        warp = node.GetTransformToParent()
        warp.Update()
        return warp.GetMTime()
    if node.IsA("vtkMRMLSegmentEditorNode"):
        limits = node.GetSourceVolumeIntensityMask() and tuple(node.GetSourceVolumeIntensityMaskRange())
        return node.GetMaskMode(), node.GetMaskSegmentID(), limits
    return node.GetMTime()


def _segment_content(node: Node, segment_id: str) -> Hashable:
    segmentation = node.GetSegmentation()
    segment = segmentation.GetSegment(segment_id)
    data = segment.GetRepresentation(segmentation.GetSourceRepresentationName())
    looks = segment.GetName(), segment.GetColor(), segment.GetTerminology(), is_visible(node, segment_id)
    return segment_id, data and data.GetMTime(), segment.GetLabelValue(), looks
