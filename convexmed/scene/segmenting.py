"""Seeded segmentation of volume nodes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

import convexmed
from convexmed.errors import InputError
from convexmed.image import Box, Image, LabelMap, Segment
from convexmed.progress import ProgressCallback
from convexmed.resampling import bounding_box
from convexmed.scene import masks
from convexmed.scene.initial import InitialSegments
from convexmed.scene.job import Job
from convexmed.scene.masks import Part
from convexmed.scene.nodes import check_output, fingerprint, output_node, require, set_parent
from convexmed.scene.segment_reading import (
    all_segments,
    find_segments,
    read_layers,
    titles,
    visible_segments,
)
from convexmed.scene.segment_writing import write_segments
from convexmed.scene.spaces import Chain, Node, unwarped_space
from convexmed.scene.volumes import read_volume
from convexmed.scene.voxels import Placed
from convexmed.segmentation.priors import Group, Order, Prior, Region, Star, SymmetryAxis, Volume
from convexmed.segmentation.result import Segmentation


class _Scans:
    """The volumes and the session on them, shared by the jobs of successive strokes."""

    def __init__(self, volumes: Sequence[Node], *, copy: bool) -> None:
        self.fingerprint = fingerprint(*volumes)
        # Working below any warp of the first volume spares it from being resampled.
        self.space = unwarped_space(volumes[0])
        self.placed = [Placed(read_volume(v, "The image", copy=copy), self.locate(v)) for v in volumes]
        self.lock = threading.Lock()
        self.images: list[Image] = []
        self.session: Any = None
        self.despeckled = 0.0

    def prepare(self, despeckle: float, progress: ProgressCallback | None) -> None:
        """Have the session ready, on images that TV-L1 of this strength has cleaned."""
        if self.session is None or despeckle != self.despeckled:
            images = self.images = self.images or [placed.resolved() for placed in self.placed]
            if despeckle:
                images = [
                    convexmed.denoise(i, norm="l1", strength=despeckle, progress=progress) for i in images
                ]
            self.session, self.despeckled = convexmed.Session(images), despeckle

    def locate(self, node: Node) -> Chain:
        return Chain.between(node.GetParentTransformNode(), self.space)


class SegmentationJob(Job[Segmentation]):
    """Segment one volume node, or several together, from the segments of `seeds`.

    A segment is given by ID or name: in `segments`, which are the seeds to use (the visible ones by default),
    in `background`, and in the regions of `priors`, whose points are in world coordinates. Structures stay
    within `mask` and out of `barrier`. Each is a volume, a segmentation, or (segmentation, segments), and
    `mask` may be a Segment Editor node. `previous` is the job of the last stroke, whose work is reused
    while the volumes are unchanged. `initial` is a segmentation, or (segmentation, segments), to mend: a seed
    belongs to the segment of its name there, and `seeds` may be empty or None.

    With `denoise_norm="l1"`, `denoise` is the strength of TV-L1 on the whole of each volume. Further options
    are those of `convexmed.segment`.
    """

    _COPIES_VOLUMES = True

    def __init__(
        self,
        volumes: Node | Sequence[Node],
        seeds: Node = None,
        *,
        initial: Part = None,
        segments: Region | None = None,
        background: int | str | None = None,
        priors: Sequence[Prior] = (),
        mask: Part = None,
        barrier: Part = None,
        previous: SegmentationJob | None = None,
        denoise_norm: str = "l2",
        **options: Any,
    ) -> None:
        if denoise_norm not in ("l1", "l2"):
            raise InputError(f"The norm of denoising is {denoise_norm!r}; choose 'l1' or 'l2'.")
        self._despeckle = options.pop("denoise", 0.0) if denoise_norm == "l1" else 0.0
        listed = list(volumes) if isinstance(volumes, Sequence) else [volumes]
        self._volumes = [require(volume, "ScalarVolume", "The image") for volume in listed or [None]]
        if seeds is None and initial is not None:
            seeds, segments = masks.node_of(initial), ()
        self._seeds = require(seeds, "Segmentation", "The seeds")
        self._inputs = [seeds, *self._volumes, *map(masks.node_of, (mask, barrier, initial))]
        if previous is not None and previous._scans.fingerprint == fingerprint(*self._volumes):
            self._scans: _Scans = previous._scans
        else:
            self._scans = _Scans(self._volumes, copy=self._COPIES_VOLUMES)
        self._notes: list[str] = []
        self._used = self._choose_seeds(segments, mask, barrier, initial)

        locate, scan = self._scans.locate, self._scans.placed[0]
        chain = locate(seeds)
        self._layers = read_layers(seeds, self._used, chain, scan)
        self._initial = None if initial is None else InitialSegments(initial, seeds, self._used, locate, scan)
        if not self._layers.layers and initial is None:
            raise InputError(f'"{seeds.GetName()}" has no seeds to use; paint strokes in a visible segment.')
        if masks.is_editor(mask):
            self._area = masks.read_editable_area(mask, seeds, self._used, chain, scan)
        else:
            self._area = masks.EditableArea(
                [], None if mask is None else masks.read_part(mask, "The mask", locate, scan)
            )
        if barrier is not None:
            self._area.barriers.append(masks.read_part(barrier, "The barrier", locate, scan))
        self._options = {
            **options,
            "background": self._background(background),
            "priors": [self._in_job_terms(prior) for prior in priors],
        }
        if self._scans.space is not None:
            self._notes.append(
                "The image is under a non-linear transform; sizes are those of the scan before it."
            )

    def _choose_seeds(self, segments: Region | None, mask: Part, *others: Part) -> list[Segment]:
        seeds = self._seeds
        limits = masks.editor_mask_segment(mask, seeds) if masks.is_editor(mask) else []
        for part in (mask, *others):
            if masks.node_of(part) is seeds:
                limits += masks.segments_of(part, "The seeds")
        chosen = visible_segments(seeds) if segments is None else find_segments(seeds, segments)
        hidden = [segment for segment in all_segments(seeds) if segment not in chosen + limits]
        if hidden and segments is None:
            self._notes.append(f"Hidden segments are not used as seeds: {titles(hidden)}.")
        return [segment for segment in chosen if segment not in limits]

    def _background(self, background: int | str | None) -> int | None:
        if background is None:
            return None
        found = find_segments(self._seeds, background)
        if len(found) != 1:
            raise InputError(f"The background must be one segment, but it is {titles(found)}; choose one.")
        return found[0].value if found[0] in self._used else None

    def _is_background(self, segment: Segment) -> bool:
        chosen = self._options["background"]
        return segment.name.strip().casefold() == "background" if chosen is None else segment.value == chosen

    def _values(self, region: Region) -> tuple[int, ...]:
        if self._initial is not None:
            return self._initial.values(region, self._seed_values)
        return self._seed_values(region)

    def _seed_values(self, region: Region) -> tuple[int, ...]:
        found = find_segments(self._seeds, region)
        if unused := [segment for segment in found if segment not in self._used]:
            raise InputError(
                f"A prior names {titles(unused)}, which is hidden or not a seed; show it or remove the prior."
            )
        return tuple(segment.value for segment in found)

    def _point(self, world: Sequence[float]) -> Any:
        return Chain.between(None, self._scans.space)([world])[0]

    def _in_job_terms(self, prior: Prior) -> Prior:
        """The prior with label values for its regions and the job's coordinates for its points."""
        if isinstance(prior, Star) and prior.centre is not None:
            prior = replace(prior, centre=self._point(prior.centre))
        if isinstance(prior, Star | Volume | Group):
            return replace(prior, region=self._values(prior.region))
        if isinstance(prior, Order):
            return replace(prior, inner=self._values(prior.inner), outer=self._values(prior.outer))
        if isinstance(prior, SymmetryAxis):
            return replace(prior, start=self._point(prior.start), end=self._point(prior.end))
        return prior

    def _compute(self, progress: ProgressCallback | None) -> Segmentation:
        seeds, notes = self._layers.merged()
        painted = self._layers.values()
        initial = None
        if self._initial is not None:
            initial, overlaps = self._initial.merged()
            notes = tuple(dict.fromkeys(notes + overlaps))
        elif empty := [s for s in self._used if s.value not in painted and not self._is_background(s)]:
            notes += (f"Empty segments are not used as seeds: {titles(empty)}.",)
        scans = self._scans
        with scans.lock:
            scans.prepare(self._despeckle, progress)
            mask = self._area.on(scans.images[0])
            result = scans.session.segment(
                seeds, initial=initial, mask=mask, progress=progress, **self._options
            )
        self._boxes = [bounding_box(labels.array) for labels in result.labellings]
        return replace(result, notes=(*self._notes, *notes, *result.notes))

    def write(self, output: Node = None, *, image: int = 0, exclusive: bool = False) -> Node:
        """Write the segments found in volume number `image` into `output` or a new node, and return it.

        Segments written there earlier from the same seeds are updated in place. Other segments stay,
        unless `exclusive`, as suits a preview.
        """
        if not 0 <= image < len(self._volumes):
            raise InputError(
                f"There is no image number {image}; count them from 0 to {len(self._volumes) - 1}."
            )
        labels = self.result.labellings[image]
        return self._write(labels, self._boxes[image], self._volumes[image], output, exclusive)

    def _write(self, labels: LabelMap, box: Box | None, volume: Node, output: Node, exclusive: bool) -> Node:
        node = output_node(output, "Segmentation", f"{volume.GetName()} segmentation", self._inputs)
        if output is None:
            set_parent(node, volume.GetParentTransformNode())
        node.CreateDefaultDisplayNodes()
        chain = Chain.between(self._scans.space, node.GetParentTransformNode())
        write_segments(node, labels, chain, origin=self._seeds.GetID(), exclusive=exclusive, box=box)
        if node.GetNodeReference(role := node.GetReferenceImageGeometryReferenceRole()) is None:
            node.SetNodeReferenceID(role, volume.GetID())
        return node

    def write_back(self) -> Node:
        """Change the segments of `initial` where the result differs from them, and return their node."""
        if self._initial is None:
            raise InputError("The job has no initial segmentation to write back to; use write().")
        return self._initial.write_back(self.result.labels, self._boxes[0], self._scans.space)

    def places_to_check(self, count: int = 5) -> np.ndarray:
        """The result's least certain places, as (n, 3) in world coordinates."""
        return Chain.between(self._scans.space, None)(self.result.places_to_check(count))


class PreviewJob(SegmentationJob):
    """It reads the volumes' own voxels, so its owner must drop the result if their fingerprint changes."""

    _COPIES_VOLUMES = False

    @contextmanager
    def sketching(self, take: Callable[[Callable[[Node], Node]], None]) -> Iterator[None]:
        """If `compute` has a sketch, it gives `take` a function that writes that into a preview's node."""

        def on_sketch(labels: LabelMap) -> None:
            box = bounding_box(labels.array)
            take(lambda node: self._write(labels, box, self._volumes[0], node, exclusive=True))

        self._options["on_sketch"] = on_sketch
        try:
            yield
        finally:
            del self._options["on_sketch"]


def segment(
    volumes: Node | Sequence[Node],
    seeds: Node = None,
    *,
    output: Node = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> tuple[Node, Segmentation]:
    """Run a `SegmentationJob` at once. Returns the segmentation node and the result's figures."""
    job = SegmentationJob(volumes, seeds, **options)
    check_output(output, "Segmentation", [seeds])
    result = job.compute(progress)
    return job.write(output), result
