"""What the parameter node holds."""

from typing import Annotated, Any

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
from convexmed.scene.masks import Part

VERSION = 2

AUTOMATIC, PROSTATE, SEQUENCE = "automatic", "prostate-mr-trus", "sequence"

# The settings that belong to one scan: "fixed" or "moving" comes before each.
SIDE_NODES = ("Volume", "Organ", "Mask", "Points")
SIDE_SEGMENTS = ("OrganSegment", "MaskSegment")


@parameterNodeWrapper
class ConvexRegSettings:
    """An organ or mask is a segmentation or a label map. Its segment is an ID, or empty for all segments.

    Unless `preserveVolume`, a `volumeWeight` above 0 keeps the organ's volume roughly. `checkPoints` has the
    IDs of the fixed landmarks whose pairs only check the result. The panel ticks no node that is `decided`.
    `presetGuessed` holds while the preset is only the panel's guess, which nobody has chosen or worked with.
    """

    preset: Annotated[str, Choice(list(REGISTRATION_PRESETS))] = AUTOMATIC
    presetGuessed: bool = False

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

    checkPoints: list[str]
    preserveVolume: bool = False
    volumeWeight: float = 0.0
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
    decided: list[vtkMRMLDisplayableNode]
    smoothness: float = 1.0
    sliding: bool = False
    makeVolumeChange: bool = True
    output: vtkMRMLNode

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "preset":
            self.presetGuessed = False
        object.__setattr__(self, name, value)

    @property
    def volumeRule(self) -> str:
        """The two settings on the organ's volume, as one choice."""
        return "exact" if self.preserveVolume else "rough" if self.volumeWeight else "free"

    @volumeRule.setter
    def volumeRule(self, rule: str) -> None:
        self.preserveVolume = rule == "exact"
        self.volumeWeight = (self.volumeWeight or 1.0) if rule == "rough" else 0.0


def isSequence(settings: ConvexRegSettings) -> bool:
    return REGISTRATION_PRESETS[settings.preset].sequence


def sideNodes(settings: ConvexRegSettings, side: str) -> list[vtkMRMLNode]:
    """The selected inputs that lie on the "fixed" or the "moving" scan, the volume among them."""
    return [node for name in SIDE_NODES if (node := getattr(settings, side + name)) is not None]


def scans(settings: ConvexRegSettings) -> list[vtkMRMLNode]:
    return [settings.sequence] if isSequence(settings) else [settings.fixedVolume, settings.movingVolume]


def part(settings: ConvexRegSettings, name: str) -> Part:
    """All segments means the hidden ones too, since users hide an outline to look at the scan."""
    node = getattr(settings, name)
    if node is None or not node.IsA("vtkMRMLSegmentationNode"):
        return node
    return node, getattr(settings, name + "Segment") or list(node.GetSegmentation().GetSegmentIDs())


def options(settings: ConvexRegSettings) -> dict[str, Any]:
    """The keywords for `convexmed.register` or `track`."""
    chosen = dict(REGISTRATION_PRESETS[settings.preset].options)
    chosen["smoothness"] = settings.smoothness * chosen.get("smoothness", 1.0)
    if settings.sliding:
        chosen["regulariser"] = "tv"
    if isSequence(settings):
        return chosen | {"temporal_smoothness": settings.temporalSmoothness}
    if not settings.useImages:
        chosen["image_weight"] = 0.0
    chosen["preserve_volume"] = settings.preserveVolume or settings.volumeWeight or False
    return chosen | {"start": settings.start, "deformable": settings.deformable}


def pairCount(settings: ConvexRegSettings) -> int:
    lists = settings.fixedPoints, settings.movingPoints
    return min(0 if points is None else points.GetNumberOfDefinedControlPoints() for points in lists)


def checkPairs(settings: ConvexRegSettings) -> list[int]:
    """The numbers, from 0, of the pairs of landmarks that only check the result."""
    return [n for n, key in enumerate(pointIds(settings.fixedPoints)) if key in settings.checkPoints]


def pointIds(points: vtkMRMLMarkupsNode) -> list[str]:
    """Those of the placed points."""
    numbers = range(0 if points is None else points.GetNumberOfControlPoints())
    placed = (n for n in numbers if points.GetNthControlPointPositionStatus(n) == points.PositionDefined)
    return [points.GetNthControlPointID(n) for n in placed]
