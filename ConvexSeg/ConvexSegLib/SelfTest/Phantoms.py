"""Small noisy scans of known shapes, with 1 mm voxels whose indices are their coordinates."""

from __future__ import annotations

import numpy as np
import slicer

from convexmed.scene.spaces import Node
from ConvexSegLib.Nodes import segmentNames

S, A, R = np.indices((36, 36, 36))


def ball(radius: float, r: float = 18, a: float = 18, s: float = 18) -> np.ndarray:
    return radius**2 >= (R - r) ** 2 + (A - a) ** 2 + (S - s) ** 2


BALL = ball(9)
CORE = ball(3) & (S == 18)
SURROUNDINGS = ball(15.5) & ~ball(14) & ((S == 18) | (A == 18))


def addScan(shape: np.ndarray = BALL, *, name: str = "Scan", noise: float = 15) -> Node:
    voxels = 100 + 100.0 * shape + np.random.default_rng(len(name)).normal(0, noise, shape.shape)
    return slicer.util.addVolumeFromArray(voxels.astype(np.int16), name=name)


def segmentId(node: Node, name: str) -> str:
    return node.GetSegmentation().GetSegmentIdBySegmentName(name)


def setVoxels(node: Node, name: str, where: np.ndarray, scan: Node) -> None:
    key = segmentId(node, name) or node.GetSegmentation().AddEmptySegment("", name)
    slicer.util.updateSegmentBinaryLabelmapFromArray(where.astype(np.uint8), node, key, scan)


def addSegmentation(scan: Node, segments: dict[str, np.ndarray], name: str = "Strokes") -> Node:
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    node.SetReferenceImageGeometryParameterFromVolumeNode(scan)
    with slicer.util.RenderBlocker():
        for segment, where in segments.items():
            setVoxels(node, segment, where, scan)
    return node


def voxels(node: Node, scan: Node) -> dict[str, np.ndarray]:
    """Each segment by its name, as Slicer itself puts it on the scan's grid."""
    return {
        name: slicer.util.arrayFromSegmentBinaryLabelmap(node, key, scan) > 0
        for key, name in segmentNames(node).items()
    }


def dice(a: np.ndarray, b: np.ndarray) -> float:
    return float(2 * np.sum(a & b) / (a.sum() + b.sum()))
