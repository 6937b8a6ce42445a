"""From a parameter node to the arguments of a segmentation job."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from slicer.i18n import tr as _

from convexmed.errors import InputError
from convexmed.scene import SegmentationJob, fingerprint, world_points
from convexmed.scene.editing import read_segments
from convexmed.scene.enclosing import enclosing_segment
from convexmed.scene.masks import Part, editor_mask_segment, is_editor, node_of
from convexmed.scene.segment_reading import visible_segments
from convexmed.scene.segmenting import PreviewJob
from convexmed.scene.spaces import Node
from convexmed.segmentation.priors import MinThickness, Order, Prior
from ConvexSegLib.Nodes import isEmpty, segmentNames
from ConvexSegLib.Priors import THICKNESS, kindTitles, toPrior
from ConvexSegLib.Settings import Settings


class Request:
    """What is to be segmented at this moment. `unused` names each half-filled prior and what it lacks.

    With `editor`, a Segment Editor node, its masking takes the place of the settings' mask.
    """

    def __init__(self, image: Node, settings: Settings | None, editor: Node = None) -> None:
        if image is None:
            raise InputError(_("Load a scan and select it above."))
        if settings is None:
            raise InputError(_("Press Start another, and mark the structure."))
        self.volumes = [image, *(other for other in settings.furtherScans if other is not image)]
        if settings.initialSegment and settings.target is None:
            raise InputError(_("The segment to improve was deleted; choose another, or press Start another."))
        self.seeds, self._initial = settings.seeds, settings.target
        self.unused: list[tuple[str, str]] = []
        self._options: dict[str, Any] = {
            "background": settings.background if settings.background in segmentNames(self.seeds) else None,
            "priors": self._priors(settings),
            "smoothness": settings.smoothness,
            "coupling": settings.coupling if len(self.volumes) > 1 else 1.0,
            "denoise": settings.denoise,
            "denoise_norm": settings.denoiseNorm,
        }
        self._mask = editor or _part(settings.mask, settings.maskSegments)
        self._barrier = _part(settings.barrier, settings.barrierSegments)
        self._findsBackground = editor is not None and settings.findBackground
        self._described = {key for entry in settings.priors for key in entry.region + entry.outer}

    @property
    def limits(self) -> list[str]:
        """The segments among the seeds that serve as a mask or a barrier."""
        own = [
            part for part in (self._mask, self._barrier) if isinstance(part, tuple) and part[0] is self.seeds
        ]
        masked = editor_mask_segment(self._mask, self.seeds) if is_editor(self._mask) else []
        return [key for _node, keys in own for key in keys] + [segment.id for segment in masked]

    def _priors(self, settings: Settings) -> list[Prior]:
        visible = {segment.id for segment in visible_segments(self.seeds)}
        priors = []
        for entry in settings.priors:
            markups = settings.markups(entry.key)
            prior = toPrior(entry, np.empty((0, 3)) if markups is None else world_points(markups), visible)
            if isinstance(prior, str):
                self.unused.append((kindTitles()[entry.kind], prior))
            else:
                priors.append(prior)
        others: list[Prior] = [prior for prior in priors if not isinstance(prior, MinThickness)]
        if others != priors and not any(isinstance(prior, Order) for prior in priors):
            self.unused.append((kindTitles()[THICKNESS], _("no structure surrounds another")))
            return others
        return priors

    def fingerprint(self) -> Hashable:
        """A value that changes whenever the result may."""
        parts = self._mask, self._barrier, self._initial
        segments = tuple(part[1] if isinstance(part, tuple) else None for part in parts)
        nodes = fingerprint(self.seeds, *self.volumes, *map(node_of, parts))
        return nodes, segments, repr(self._options), self._findsBackground

    def background(self) -> str | None:
        """The ID of the background's segment. In the effect, a ring round all others is taken for it."""
        names, limits = {s.id: s.name for s in visible_segments(self.seeds)}, self.limits
        named = (key for key, name in names.items() if name.strip().casefold() == "background")
        if (known := self._options["background"] or next(named, None)) or not self._findsBackground:
            return known
        ring = enclosing_segment(read_segments(self.seeds, [key for key in names if key not in limits]))
        return None if ring in self._described else ring

    def job(self, previous: SegmentationJob | None = None) -> PreviewJob:
        background = self.background()
        counted = (s.id for s in visible_segments(self.seeds) if self._initial or s.id != background)
        marked = any(not isEmpty(self.seeds, key) for key in counted)
        if self._initial is None and not marked:
            if is_editor(self._mask):
                raise InputError(_("Paint a stroke or a dot inside the structure first."))
            raise InputError(_("Click inside the structure in a slice view, or draw round it with Lasso."))
        if self._initial is not None and not (marked or self._options["priors"]):
            raise InputError(_("Click Include or Exclude where the segment is wrong."))
        options: dict[str, Any] = {**self._options, "background": background}
        return PreviewJob(
            self.volumes,
            self.seeds,
            initial=self._initial,
            mask=self._mask,
            barrier=self._barrier,
            previous=previous,
            **options,
        )


def _part(node: Node, segments: Sequence[str]) -> Part:
    present = tuple(key for key in segments if key in segmentNames(node))
    return (node, present) if present else None
