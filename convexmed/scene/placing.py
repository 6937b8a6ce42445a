"""Putting nodes under a registration's transform, and giving them their own parent transforms back.

Slicer gives a node one parent, so a result holds the moving volume's own chain too, and takes its place.
A node with another parent than the moving volume's goes under a hidden adapter for the difference.
"""

from __future__ import annotations

from collections.abc import Iterable

from convexmed.errors import InputError
from convexmed.scene.nodes import add_node, require, set_parent
from convexmed.scene.spaces import Chain, Node, ancestors

_REPLACED_PARENT = "ConvexMed.ReplacedParent"
_ADAPTER = "ConvexMed.Adapter"
_MOVED_BACK = "ConvexMed.MovedBack"


def _is_placed(node: Node, transform: Node) -> bool:
    parent = node.GetParentTransformNode()
    if parent is not None and parent.GetAttribute(_ADAPTER):
        parent = parent.GetParentTransformNode()
    return transform is not None and parent is transform and not node.GetAttribute(_ADAPTER)


def own_parent(node: Node, transform: Node) -> Node:
    """The parent that `node` has when it is not under `transform`."""
    parent = node.GetParentTransformNode()
    return parent.GetNodeReference(_REPLACED_PARENT) if _is_placed(node, transform) else parent


def own_chain(node: Node, transform: Node) -> Chain:
    """The map from the node's coordinates to the world, as it is when nothing is under `transform`."""
    parents: list[Node] = []
    while (node := own_parent(node, transform)) is not None and node not in parents:
        parents.append(node)
    return Chain.through(parent.GetTransformToParent() for parent in parents)


def placed_chain(node: Node, transform: Node) -> Chain:
    """The map from the node's coordinates to the world, as it is once the node is under `transform`."""
    replaced = transform.GetNodeReference(_REPLACED_PARENT)
    return Chain.between(own_parent(node, transform), replaced).then(Chain.between(transform, None))


def nodes_under(transform: Node) -> list[Node]:
    """The nodes that are under a transform, whether by `place_under` or by hand."""
    nodes = require(transform, "Transform", "The transform").GetScene().GetNodes()
    return [node for node in nodes if node.IsA("vtkMRMLTransformableNode") and _is_placed(node, transform)]


def place_under(transform: Node, nodes: Iterable[Node]) -> None:
    """Move nodes by a registration's transform, from wherever their own parent transforms put them."""
    require(transform, "Transform", "The transform")
    nodes = [require(node, "Transformable", "A node to move") for node in nodes]
    for node in nodes:
        if node is transform or node in ancestors(transform):
            raise InputError(f'"{node.GetName()}" cannot be moved by itself; leave it out.')
    replaced = transform.GetNodeReference(_REPLACED_PARENT)
    for node in nodes:
        if transform in ancestors(node):
            continue
        own, parent = node.GetParentTransformNode(), transform
        if own is not replaced:
            parent = add_node(transform.GetScene(), "Transform", f"{node.GetName()} to {transform.GetName()}")
            parent.SetAttribute(_ADAPTER, "1")
            parent.SetHideFromEditors(True)
            parent.SetAndObserveTransformToParent(Chain.between(own, replaced).to_vtk())
            stand_in_for(parent, own)
            set_parent(parent, transform)
        set_parent(node, parent)


def take_out(transform: Node, nodes: Iterable[Node] | None = None) -> None:
    """Give nodes under the transform their own parents back: those given, or all."""
    placed = nodes_under(transform)
    for node in placed if nodes is None else [node for node in dict.fromkeys(nodes) if node in placed]:
        set_parent(node, own_parent(node, transform))
    # An adapter is still needed while a later result stands in for it.
    scene = transform.GetScene()
    movable = [node for node in scene.GetNodes() if node.IsA("vtkMRMLTransformableNode")]
    needed = {node.GetParentTransformNode() for node in movable}
    needed |= {node.GetNodeReference(_REPLACED_PARENT) for node in movable}
    for node in movable:
        if node.GetAttribute(_ADAPTER) and node.GetParentTransformNode() is transform and node not in needed:
            scene.RemoveNode(node)


def move_back(transform: Node, node: Node) -> None:
    """Take a node that was drawn over the moved scan to where that was, by a parent transform of its own.

    `place_under` then shows it where it was drawn. Its points and voxels stay as they are.
    """
    back = Chain.between(node.GetParentTransformNode(), transform)
    back = back.then(Chain.between(transform.GetNodeReference(_REPLACED_PARENT), None))
    parent = add_node(transform.GetScene(), "Transform", f"{node.GetName()} before {transform.GetName()}")
    parent.SetAttribute(_MOVED_BACK, "1")
    parent.SetHideFromEditors(True)
    parent.SetAndObserveTransformToParent(back.to_vtk())
    set_parent(node, parent)


def was_moved_back(node: Node) -> bool:
    return any(parent.GetAttribute(_MOVED_BACK) for parent in ancestors(node))


def stand_in_for(transform: Node, parent: Node) -> None:
    """Record that the children of `transform` would otherwise be those of `parent`, or of none."""
    transform.SetNodeReferenceID(_REPLACED_PARENT, None if parent is None else parent.GetID())
