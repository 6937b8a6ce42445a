"""From a parameter node to the arguments of a segmentation job."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from slicer.i18n import tr as _

from convexmed.errors import InputError
from convexmed.scene import SegmentationJob, fingerprint, world_points
from convexmed.scene.masks import Part, node_of
from convexmed.scene.segment_reading import visible_segments
from convexmed.scene.spaces import Node
from convexmed.segmentation.priors import MinThickness, Order, Prior
from ConvexSegLib.Nodes import segmentNames
from ConvexSegLib.Priors import THICKNESS, kindTitles, toPrior
from ConvexSegLib.Settings import Settings


class Request:
    """What is to be segmented at this moment. `unused` names each half-filled prior and what it lacks.

    With `editor`, a Segment Editor node, its masking takes the place of the settings' mask.
    """

    def __init__(self, image: Node, settings: Settings | None, editor: Node = None) -> None:
        if image is None:
            raise InputError(_("Load a scan and select it as the image."))
        if settings is None:
            raise InputError(_("Select seeds, or press New to start some."))
        self.volumes = [image, *(other for other in settings.furtherImages if other is not image)]
        self.seeds = settings.seeds
        self.unused: list[tuple[str, str]] = []
        self._options: dict[str, Any] = {
            "background": settings.background if settings.background in segmentNames(self.seeds) else None,
            "priors": self._priors(settings),
            "smoothness": settings.smoothness,
            "coupling": settings.coupling if len(self.volumes) > 1 else 1.0,
            "denoise": settings.denoise,
        }
        self._mask = editor or _part(settings.mask, settings.maskSegments)
        self._barrier = _part(settings.barrier, settings.barrierSegments)

    def _priors(self, settings: Settings) -> list[Prior]:
        visible = {segment.id for segment in visible_segments(self.seeds)}
        titles, priors = kindTitles(), []
        for entry in settings.priors:
            markups = settings.markups(entry.key)
            prior = toPrior(entry, np.empty((0, 3)) if markups is None else world_points(markups), visible)
            if isinstance(prior, str):
                self.unused.append((titles[entry.kind], prior))
            else:
                priors.append(prior)
        others: list[Prior] = [prior for prior in priors if not isinstance(prior, MinThickness)]
        if others != priors and not any(isinstance(prior, Order) for prior in priors):
            self.unused.append((titles[THICKNESS], _("it has no order to act on")))
            return others
        return priors

    def fingerprint(self) -> Hashable:
        """A value that changes whenever the result may."""
        parts = self._mask, self._barrier
        segments = tuple(part[1] if isinstance(part, tuple) else None for part in parts)
        return fingerprint(self.seeds, *self.volumes, *map(node_of, parts)), segments, repr(self._options)

    def job(self, previous: SegmentationJob | None = None) -> SegmentationJob:
        return SegmentationJob(
            self.volumes,
            self.seeds,
            mask=self._mask,
            barrier=self._barrier,
            previous=previous,
            **self._options,
        )


def _part(node: Node, segments: list[str]) -> Part:
    present = tuple(key for key in segments if key in segmentNames(node))
    return (node, present) if present else None
