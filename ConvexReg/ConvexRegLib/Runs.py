"""From settings to a job of `convexmed.scene`, and from the finished job to a result."""

from __future__ import annotations

from typing import Any

from convexmed import scene
from convexmed.registration.options import REGISTRATION_PRESETS
from convexmed.scene.masks import Part
from convexmed.scene.spaces import Node
from ConvexRegLib.Result import Result
from ConvexRegLib.Settings import ConvexRegSettings, scans, sideNodes


class PairRun:
    """Making it copies the inputs. `job.compute` may run on any thread, and `write` comes after it.

    `needs` are the nodes whose deletion ends the run.
    """

    def __init__(self, settings: ConvexRegSettings, output: Node) -> None:
        options = _options(settings) | {"start": settings.start, "deformable": settings.deformable}
        if not settings.useImages:
            options["image_weight"] = 0.0
        self.job = scene.RegistrationJob(
            settings.fixedVolume,
            settings.movingVolume,
            fixed_organ=_part(settings, "fixedOrgan"),
            moving_organ=_part(settings, "movingOrgan"),
            fixed_mask=_part(settings, "fixedMask"),
            moving_mask=_part(settings, "movingMask"),
            fixed_points=settings.fixedPoints,
            moving_points=settings.movingPoints,
            initial=settings.initialTransform,
            output=output,
            warp=settings.makeWarped,
            volume_change=settings.makeVolumeChange,
            **options | {"preserve_volume": settings.preserveVolume},
        )
        self._scans = scans(settings)
        self._warp, self._map = settings.makeWarped, settings.makeVolumeChange
        self.needs = [*sideNodes(settings, "fixed"), *sideNodes(settings, "moving"), output]

    def write(self) -> Result:
        transform = self.job.write()
        earlier = Result(transform)
        return Result.record(
            transform,
            self._scans,
            self.job.result.report(),
            warped=self.job.write_warped(earlier.warped) if self._warp else None,
            volumeChange=self.job.write_volume_change(earlier.volumeChange) if self._map else None,
        )


class SequenceRun:
    """As `PairRun`, for a sequence."""

    def __init__(self, settings: ConvexRegSettings, output: Node) -> None:
        self.job = scene.TrackingJob(
            settings.sequence,
            labels=_part(settings, "structures"),
            mask=_part(settings, "sequenceMask"),
            volume_change=settings.makeVolumeChange,
            **_options(settings) | {"temporal_smoothness": settings.temporalSmoothness},
        )
        self._scans, self._output = scans(settings), output
        self.needs = [settings.sequence, settings.structures, settings.sequenceMask, output]

    def write(self) -> Result:
        nodes = self.job.write(self._output)
        return Result.record(
            nodes.transforms,
            self._scans,
            self.job.result.report(),
            browser=nodes.browser,
            segmentations=nodes.segmentations,
            volumeChange=nodes.volume_changes,
            table=nodes.table,
            chart=nodes.chart,
        )


Run = PairRun | SequenceRun


def _options(settings: ConvexRegSettings) -> dict[str, Any]:
    options = dict(REGISTRATION_PRESETS[settings.preset].options)
    options["smoothness"] = settings.smoothness * options.get("smoothness", 1.0)
    if settings.sliding:
        options["regulariser"] = "tv"
    return options


def _part(settings: ConvexRegSettings, name: str) -> Part:
    """All segments means the hidden ones too, since users hide an outline to look at the scan."""
    node = getattr(settings, name)
    if node is None or not node.IsA("vtkMRMLSegmentationNode"):
        return node
    return node, getattr(settings, name + "Segment") or list(node.GetSegmentation().GetSegmentIDs())
