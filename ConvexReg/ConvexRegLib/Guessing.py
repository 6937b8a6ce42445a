"""First choices for the panel's selectors, from what the scene holds."""

from __future__ import annotations

import re

import slicer

from convexmed.desktop.state import WORKING, reference_volume
from convexmed.scene.spaces import Node

_ULTRASOUND = re.compile(r"(?i:trus|ultraso)|(?<![A-Z])US(?![A-Z]{2})|(?<![A-Za-z])us(?![a-z])")


def isWorkingNode(node: Node) -> bool:
    """Seeds and previews, which ConvexSeg marks, and what Slicer itself hides."""
    return bool(node.GetAttribute(WORKING) or node.GetHideFromEditors())


def nodesOf(*classNames: str) -> list[Node]:
    nodes = (node for name in classNames for node in slicer.util.getNodesByClass(name))
    return [node for node in nodes if not isWorkingNode(node)]


def guessPair() -> tuple[Node, Node]:
    """A fixed and a moving volume, or None twice. An ultrasound is the fixed one, as in a biopsy."""
    volumes = [
        node for node in nodesOf("vtkMRMLScalarVolumeNode") if not node.IsA("vtkMRMLLabelMapVolumeNode")
    ]
    volumes.sort(key=lambda node: not _ULTRASOUND.search(node.GetName() or ""))
    return (volumes[0], volumes[1]) if len(volumes) > 1 else (None, None)


def guessSequence() -> Node:
    sequences = nodesOf("vtkMRMLSequenceNode")
    return next(
        (node for node in sequences if node.GetDataNodeClassName() == "vtkMRMLScalarVolumeNode"), None
    )


def drawnOn(volume: Node) -> list[Node]:
    """The segmentations that were made on a volume, oldest first."""
    nodes = slicer.util.getNodesByClass("vtkMRMLSegmentationNode")
    return [n for n in nodes if reference_volume(n) is volume]


def outlinesOf(volume: Node) -> list[Node]:
    return [n for n in drawnOn(volume) if n.GetSegmentation().GetNumberOfSegments() and not isWorkingNode(n)]
