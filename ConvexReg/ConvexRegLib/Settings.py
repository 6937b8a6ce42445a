"""What the parameter node holds."""

from typing import Annotated

from slicer import (
    vtkMRMLDisplayableNode,
    vtkMRMLMarkupsNode,
    vtkMRMLNode,
    vtkMRMLScalarVolumeNode,
    vtkMRMLSegmentationNode,
    vtkMRMLSequenceNode,
    vtkMRMLTransformNode,
)
from slicer.parameterNodeWrapper import Choice, parameterNodeWrapper

from convexmed.registration.options import REGISTRATION_PRESETS, STARTS

VERSION = 1

AUTOMATIC, PROSTATE, SEQUENCE = "automatic", "prostate-mr-trus", "sequence"

# The settings that belong to one scan: "fixed" or "moving" comes before each.
SIDE_NODES = ("Volume", "Organ", "Mask", "Points")
SIDE_SEGMENTS = ("OrganSegment", "MaskSegment")


@parameterNodeWrapper
class ConvexRegSettings:
    """An organ or mask is a segmentation or a label map. Its segment is an ID, or empty for all segments."""

    preset: Annotated[str, Choice(list(REGISTRATION_PRESETS))] = AUTOMATIC

    fixedVolume: vtkMRMLScalarVolumeNode
    fixedOrgan: vtkMRMLDisplayableNode
    fixedOrganSegment: str
    fixedMask: vtkMRMLDisplayableNode
    fixedMaskSegment: str
    fixedPoints: vtkMRMLMarkupsNode

    movingVolume: vtkMRMLScalarVolumeNode
    movingOrgan: vtkMRMLDisplayableNode
    movingOrganSegment: str
    movingMask: vtkMRMLDisplayableNode
    movingMaskSegment: str
    movingPoints: vtkMRMLMarkupsNode

    preserveVolume: bool = False
    initialTransform: vtkMRMLTransformNode
    start: Annotated[str, Choice(list(STARTS))] = "rigid"
    deformable: bool = True
    useImages: bool = True
    makeWarped: bool = False

    sequence: vtkMRMLSequenceNode
    structures: vtkMRMLSegmentationNode
    structuresSegment: str
    sequenceMask: vtkMRMLDisplayableNode
    sequenceMaskSegment: str
    temporalSmoothness: float = 1.0

    carried: list[vtkMRMLDisplayableNode]
    smoothness: float = 1.0
    sliding: bool = False
    makeVolumeChange: bool = True
    output: vtkMRMLNode


def isSequence(settings: ConvexRegSettings) -> bool:
    return REGISTRATION_PRESETS[settings.preset].sequence


def sideNodes(settings: ConvexRegSettings, side: str) -> list[vtkMRMLNode]:
    """The selected inputs that lie on the "fixed" or the "moving" scan, the volume among them."""
    return [node for name in SIDE_NODES if (node := getattr(settings, side + name)) is not None]


def scans(settings: ConvexRegSettings) -> list[vtkMRMLNode]:
    return [settings.sequence] if isSequence(settings) else [settings.fixedVolume, settings.movingVolume]
