"""Asking the network about each structure, and choosing the frame that holds its answers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from convexmed.limits import check_memory
from convexmed.progress import Progress
from convexmed.resampling import bounding_box
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.initial import Initial
from convexmed.segmentation.learned.belief import Belief, Effect
from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.plan import Labels, Plan
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.strokes import Strokes
from convexmed.segmentation.touches import against, split

# A box with more voxels than this is solved on blocks of them.
USUAL_CELLS = 450_000
# Cells times labels times images are held to this, and each takes so many bytes.
_MOST_COSTS, _BYTES_PER_COST = 12_000_000, 100
# The frame holds every cell with better log odds than these: a chance of 5 %.
_UNLIKELY = -3.0


class Survey:
    """`beliefs[image][region]` are the network's, for each structure and each prior's union of structures.

    The network is told the strokes, the star centres, a region's volume and the initial outline.
    """

    def __init__(
        self,
        scans: Scans,
        strokes: Strokes,
        initial: Initial | None,
        plan: Plan,
        denoise: float,
        progress: Progress,
    ) -> None:
        self._scans, self._plan = scans, plan
        self._fields = (strokes.background + 1) * len(scans.images)
        main, touches = (strokes, []) if initial else split(strokes, scans.grid)
        for star in plan.stars:
            if len(star.labels) == 1 and star.centres:
                main = main.plus(np.array(star.centres), min(star.labels))
        regions = [frozenset([label]) for label in range(strokes.background)] + plan.unions
        clues = [self._clues(region, main, initial) for region in regions]
        bounds = [each.bounds for each in clues]
        scans.check_reach(
            np.vstack([strokes.index[strokes.label != strokes.background], np.mean(bounds, axis=1)])
        )
        touched = [
            [
                Clues(*touch.parted(region))
                for touch in (against(own.start, region, strokes, scans.grid) if own.start else touches)
            ]
            for region, own in zip(regions, clues, strict=True)
        ]
        images = range(len(scans.images))
        asked = [(number, *each) for number in images for each in zip(clues, touched, strict=True)]
        found = scans.beliefs(asked, denoise, progress)
        self.beliefs = [dict(zip(regions, found[number * len(regions) :], strict=False)) for number in images]
        bounds += [touch.bounds for each in touched for touch in each if len(touch.inside)]
        bounds += [box for belief in found for box in _likely_boxes(belief)]
        bounds += [(centre - 0.5, centre + 0.5) for star in plan.stars for centre in star.centres]
        margin = 2 + len(plan.walls) * plan.thickness / scans.grid.spacing
        self._hold(np.min(bounds, axis=(0, 1)) + 0.5 - margin, np.max(bounds, axis=(0, 1)) + 0.5 + margin)
        # A volume that is held may need more room than the network gave it.
        most_ml = max((goal.ml * goal.weight for goal in plan.volumes), default=0.0)
        while self.frame.voxels.size < min(2 * most_ml / scans.grid.voxel_ml, scans.grid.size):
            step = np.ceil(0.1 * (self.frame.high - self.frame.low))
            self._hold(self.frame.low - step, self.frame.high + step)

    def take_in(self, voxels: np.ndarray) -> None:
        """Enlarge the frame to hold some voxels of the image."""
        box = bounding_box(voxels)
        assert box is not None
        low, high = np.transpose([(part.start - 1, part.stop + 1) for part in box])
        self._hold(np.minimum(low, self.frame.low), np.maximum(high, self.frame.high))

    def grow(self, structures: np.ndarray) -> bool:
        """Enlarge the frame where these cells reach its side, and say whether they did."""
        box = self.frame.grown(structures)
        if box is not None:
            self._hold(*box)
        return box is not None

    def _hold(self, low: np.ndarray, high: np.ndarray) -> None:
        frame = Frame.covering(self._scans.grid, low, high, min(USUAL_CELLS, _MOST_COSTS / self._fields))
        per_voxel = 4 * len(self._scans.images) + 6 * len(self._plan.stars) + 12
        check_memory(
            _BYTES_PER_COST * self._fields * frame.cells.size + per_voxel * frame.voxels.size,
            "The segmentation",
        )
        self.frame = frame

    def _clues(self, region: Labels, strokes: Strokes, initial: Initial | None) -> Clues:
        volumes = [goal.ml for goal in self._plan.volumes if goal.labels == region and goal.weight >= 1]
        return Clues(
            *strokes.parted(region),
            volumes[0] / self._scans.grid.voxel_ml if volumes else None,
            None if initial is None else initial.outline(region),
        )


def _likely_boxes(belief: Belief) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    fields = [(belief.looks[-1].window, belief.looks[-1].odds)]
    for each in belief.amendments:
        if each.effect is not Effect.SHRINKS:
            window = each.look.window
            fields.append(
                (window, each.look.odds - each.reach.fading(window.first, window.step, window.shape))
            )
    for window, odds in fields:
        if box := bounding_box(odds > _UNLIKELY):
            low, high = np.transpose([(part.start - 1, part.stop + 1) for part in box])
            yield window.low + low * window.step, window.low + high * window.step
