"""Small simulated scans with known motion, for the self-test."""

from __future__ import annotations

import numpy as np
import slicer

from convexmed.scene.spaces import Node

SPACING = 1.5
SHAPE = (36, 40, 40)
ORIGIN = -SPACING * (np.array(SHAPE[::-1]) - 1) / 2
GLAND_RADII = np.array([17.0, 14.0, 15.0])
TARGETS = np.array([[6.0, -4.0, 3.0], [-7.0, 5.0, -2.0], [0.0, 8.0, 6.0], [-3.0, -7.0, -6.0]])
SHIFT = np.array([5.0, -4.0, 3.0])
CINE_SCALES = (1.0, 0.92, 0.84)


def positions() -> np.ndarray:
    return ORIGIN + SPACING * np.moveaxis(np.indices(SHAPE)[::-1], 0, -1)


def toFixed(points: np.ndarray) -> np.ndarray:
    """Where the fixed scan shows what the moving scan shows at `points`: shifted, and squeezed."""
    squeeze = np.exp(-np.sum(points**2, axis=-1, keepdims=True) / 30**2)
    return points - SHIFT - squeeze * points * (0.05, 0.2, 0.05)


def gland(points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points / GLAND_RADII, axis=-1) < 1


def anatomy(points: np.ndarray) -> np.ndarray:
    """A bright gland, and smooth texture everywhere."""
    waves = np.random.default_rng(0).normal(0, 0.25, (3, 12))
    edge = np.tanh(10 * (1 - np.linalg.norm(points / GLAND_RADII, axis=-1)))
    return 110 + 40 * edge + 7 * np.sin(points @ waves + np.arange(12)).sum(axis=-1)


def addVolume(array: np.ndarray, name: str, className: str = "vtkMRMLScalarVolumeNode") -> Node:
    ijkToRAS = np.diag([SPACING, SPACING, SPACING, 1])
    ijkToRAS[:3, 3] = ORIGIN
    return slicer.util.addVolumeFromArray(array.clip(0, 255).astype(np.uint8), ijkToRAS, name, className)


def addSegmentation(masks: dict[str, np.ndarray], volume: Node, name: str) -> Node:
    """Each segment's ID is its name."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    node.SetReferenceImageGeometryParameterFromVolumeNode(volume)
    for key, mask in masks.items():
        node.GetSegmentation().AddEmptySegment(key, key)
        slicer.util.updateSegmentBinaryLabelmapFromArray(mask.astype(np.uint8), node, key, volume)
    return node


def addPoints(points: np.ndarray, name: str) -> Node:
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", name)
    slicer.util.updateMarkupsControlPointsFromArray(node, points)
    return node


class Pair:
    """An MR with targets on it, and a TRUS. Their contrast is opposite, unless they are `alike`."""

    def __init__(self, alike: bool = False) -> None:
        here = positions()
        self.mr = addVolume(anatomy(toFixed(here)), "MR")
        self.trus = addVolume(anatomy(here) if alike else 255 - anatomy(here), "TRUS")
        self.targets = addPoints(TARGETS, "Lesions")

    def addOutlines(self) -> tuple[Node, Node]:
        here = positions()
        return (
            addSegmentation({"gland": gland(here)}, self.trus, "TRUS outline"),
            addSegmentation({"gland": gland(toFixed(here))}, self.mr, "MR outline"),
        )

    def error(self) -> float:
        """The targets' mean distance from where they belong on the TRUS, in mm."""
        shown = slicer.util.arrayFromMarkupsControlPoints(self.targets, world=True)
        return float(np.linalg.norm(shown - toFixed(TARGETS), axis=1).mean())


def addCine() -> tuple[Node, Node]:
    """A sequence in which all shrinks by `CINE_SCALES`, and the gland's outline on its first frame."""
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", "Cine")
    outline = None
    for time, scale in enumerate(CINE_SCALES):
        frame = addVolume(anatomy(positions() / scale), "Frame")
        sequence.SetDataNodeAtValue(frame, str(time))
        outline = outline or addSegmentation({"gland": gland(positions())}, frame, "Outline")
        slicer.mrmlScene.RemoveNode(frame)
    return sequence, outline
