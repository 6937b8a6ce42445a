"""One history for strokes, for added and removed structures, and for writing back an improved segment."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from slicer.i18n import tr as _

from convexmed.errors import InputError
from convexmed.image import Segment
from convexmed.scene.editing import read_segments
from convexmed.scene.painting import clear, paint
from convexmed.scene.rows import Rows
from convexmed.scene.segment_reading import all_segments
from convexmed.scene.spaces import Chain, Node
from ConvexSegLib.Nodes import isPresent

_MOST_STEPS = 50

Place = tuple[Node, str]
"""A segmentation and a segment's ID."""


@dataclass(frozen=True, eq=False)
class _Kept:
    segment: Segment
    voxels: Rows | None


@dataclass
class _Step:
    """Only what changed is kept. A segment that does not exist is None."""

    before: dict[Place, _Kept | None] = field(default_factory=dict)
    after: dict[Place, _Kept | None] = field(default_factory=dict)
    guarded: Place | None = None


class History:
    def __init__(self) -> None:
        self.past: list[_Step] = []
        self.future: list[_Step] = []

    def clear(self) -> None:
        self.past, self.future = [], []

    @contextmanager
    def step(self, seeds: Node, guarded: Place | None = None) -> Iterator[None]:
        """Record what the block does to the seeds, and to a segment whose later edits no Undo may take."""

        def state() -> dict[Place, _Kept | None]:
            voxels = read_segments(seeds, seeds.GetSegmentation().GetSegmentIDs())
            kept = {(seeds, s.id): _Kept(s, voxels.get(s.id)) for s in all_segments(seeds)}
            return {**kept, **({guarded: _read(guarded)} if guarded else {})}

        before = state()
        try:
            yield
        finally:
            after, step = state(), _Step(guarded=guarded)
            for place in before | after:
                if not _same(before.get(place), after.get(place)):
                    step.before[place], step.after[place] = before.get(place), after.get(place)
            if step.before:
                self.past, self.future = [*self.past[1 - _MOST_STEPS :], step], []

    def undo(self) -> None:
        if self.past:
            _change(self.past[-1].after, self.past[-1].before, self.past[-1].guarded)
            self.future.append(self.past.pop())

    def redo(self) -> None:
        if self.future:
            _change(self.future[-1].before, self.future[-1].after, self.future[-1].guarded)
            self.past.append(self.future.pop())


def _read(place: Place) -> _Kept | None:
    node, key = place
    segment = next((s for s in all_segments(node) if s.id == key), None) if isPresent(node) else None
    return None if segment is None else _Kept(segment, read_segments(node, [key]).get(key))


def _same(a: _Kept | None, b: _Kept | None) -> bool:
    if a is None or b is None:
        return a is b
    if a.voxels is None or b.voxels is None:
        return a.voxels is b.voxels
    return a.voxels.same_as(b.voxels)


def _change(now: dict[Place, _Kept | None], wanted: dict[Place, _Kept | None], guarded: Place | None) -> None:
    if guarded is not None and guarded in now and not _same(_read(guarded), now[guarded]):
        raise InputError(
            _("The segment was edited elsewhere after Apply, and those edits would be lost; correct it anew.")
        )
    # All are emptied first, so that none finds another in its way in a layer that they share.
    for node, key in wanted:
        if node.GetSegmentation().GetSegment(key) is not None:
            clear(node, [key])
    for (node, key), kept in wanted.items():
        segmentation = node.GetSegmentation()
        if kept is None:
            if segmentation.GetSegment(key) is not None:
                segmentation.RemoveSegment(key)
            continue
        if segmentation.GetSegment(key) is None:
            segmentation.AddEmptySegment(key, kept.segment.name, kept.segment.color)
            segmentation.GetSegment(key).SetTerminology(kept.segment.terminology)
            segmentation.SetSegmentIndex(key, min(kept.segment.value, segmentation.GetNumberOfSegments()) - 1)
        if kept.voxels is not None:
            paint(node, key, kept.voxels, Chain())
