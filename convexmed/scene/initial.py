"""The existing segments that a segmentation job mends, numbered along with its seeds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Box, LabelMap, Segment
from convexmed.scene.masks import Locate, Part, node_of, segments_of
from convexmed.scene.mending import mend_segment
from convexmed.scene.nodes import require_present
from convexmed.scene.segment_reading import all_segments, find_segments, read_layers
from convexmed.scene.spaces import Chain, Node
from convexmed.scene.voxels import Placed
from convexmed.segmentation.naming import is_background
from convexmed.segmentation.priors import Region


class InitialSegments:
    """A segment takes the value of the seed with its name, or else one beyond those of all seeds.

    In the result it keeps its own ID, unless a seed of another name has that.
    """

    def __init__(
        self, part: Part, seeds: Node, used: Sequence[Segment], locate: Locate, scan: Placed
    ) -> None:
        role, self._node = "The initial segmentation", node_of(part)
        unmatched, spare = list(used), len(all_segments(seeds))
        segments = []
        for segment in segments_of(part, role):
            name = segment.name.strip().casefold()
            twin = next((seed for seed in unmatched if seed.name.strip().casefold() == name), None)
            unmatched = [seed for seed in unmatched if seed is not twin]
            segments.append(replace(segment, value=spare + segment.value if twin is None else twin.value))
        self._layers = read_layers(self._node, segments, locate(self._node), scan)
        if not self._layers.layers:
            raise InputError(
                f'{role} in "{self._node.GetName()}" is empty or hidden; show it, or leave it out.'
            )
        self._taken = {seed.id for seed in unmatched if not is_background(seed)}

    def values(self, region: Region, of_seeds: Callable[[Region], tuple[int, ...]]) -> tuple[int, ...]:
        """A region's label values. Each part is looked for among these segments, and then among the seeds."""
        if not isinstance(region, int | np.integer | str):
            return tuple(value for part in region for value in self.values(part, of_seeds))
        values = {segment.id: segment.value for segment in self._layers.segments}
        try:
            return tuple(values[segment.id] for segment in find_segments(self._node, region))
        except (InputError, KeyError):
            return of_seeds(region)

    def merged(self) -> tuple[LabelMap, tuple[str, ...]]:
        """One label map, and a note if segments overlap."""
        labels, notes = self._layers.merged()
        segments = (replace(s, id=f"{s.id}_initial") if s.id in self._taken else s for s in labels.segments)
        return LabelMap(labels.array, labels.ijk_to_ras, tuple(segments)), notes

    def write_back(self, labels: LabelMap, box: Box | None, space: Node) -> Node:
        """Change each segment to its value in `labels`, which lie in `box` and in the coordinates `space`."""
        require_present([self._node])
        find_segments(self._node, [segment.id for segment in self._layers.segments])
        chain = Chain.between(space, self._node.GetParentTransformNode())
        for segment in self._layers.segments:
            mend_segment(self._node, segment.id, labels, segment.value, chain, box)
        return self._node
