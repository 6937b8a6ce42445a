"""Finding the frame of a job, and the costs in it."""

from __future__ import annotations

import numpy as np

from convexmed.limits import check_memory
from convexmed.progress import Progress
from convexmed.segmentation.background import supply_background
from convexmed.segmentation.frame import Corners, Frame, box_round, first_box
from convexmed.segmentation.plan import Plan
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.shapes import ball_radius
from convexmed.segmentation.strokes import Strokes
from convexmed.solvers.upsampling import best_label

# A box with more voxels than this is solved on blocks of them.
_USUAL_CELLS = 450_000
# Thin structures are given smaller blocks, up to this many cells times labels times images.
_MOST_COSTS = 6_000_000
_BYTES_PER_COST = 100


class Survey:
    """`allowed` is the mask on the scans' grid. `frame` is the frame so far.

    The costs are learnt from the user's strokes, the star centres and any supplied background, but only
    the first are held as constraints.
    """

    def __init__(
        self, scans: Scans, strokes: Strokes, allowed: np.ndarray | None, plan: Plan, denoise: float
    ) -> None:
        self._scans, self._allowed, self._plan, self._denoise = scans, allowed, plan, denoise
        self._hints = strokes
        for star in plan.stars:
            if len(star.labels) == 1 and star.centres:
                self._hints = self._hints.plus(np.array(star.centres), min(star.labels))
        self._compact = tuple(min(star.labels) for star in plan.stars if len(star.labels) == 1)
        self._fields = (strokes.background + 1) * len(scans.images)
        self._most_cells = max(_MOST_COSTS / self._fields, _USUAL_CELLS)
        box = first_box(self._hints, scans.grid)
        self.supplied_background = box is None
        self.frame = self._roomy_frame(*(box or self._supply_background()))

    @property
    def allowed(self) -> np.ndarray | None:
        """The mask on the frame's voxels."""
        return None if self._allowed is None else self._allowed[self.frame.box]

    def costs(self, progress: Progress) -> np.ndarray:
        """(images, labels, z, y, x), after growing the box while the cheapest labels reach its side, and
        halving the cells while a structure is too thin for them."""
        while True:
            frame = self.frame
            per_voxel = 4 * len(self._scans.images) + 6 * len(self._plan.stars) + 6
            needed = _BYTES_PER_COST * self._fields * frame.cells.size + per_voxel * frame.voxels.size
            check_memory(needed, "The segmentation")
            barrier = None if self.allowed is None else frame.pooled(self.allowed) < 1
            cost = self._scans.costs(frame, self._denoise, frame.marks(self._hints), barrier, self._compact)
            progress(0.5)
            guess = cheapest(cost)
            structures = guess != self._plan.background
            if not self.grow(structures if barrier is None else structures & ~barrier):
                finer = frame.finer(guess, self._plan.background, self._most_cells)
                if finer is None:
                    return cost
                self.frame = finer

    def grow(self, structures: np.ndarray) -> bool:
        """Enlarge the frame where these cells reach its side, and say whether they did."""
        box = self.frame.grown(structures)
        if box is not None:
            cells = np.clip(2 * self.frame.cells.size, _USUAL_CELLS, self._most_cells)
            self.frame = Frame.covering(self.frame.image, *box, cells)
        return box is not None

    def _supply_background(self) -> Corners:
        grid, inner = self._scans.grid, self._hints.index[self._hints.label != self._hints.background]
        most_ml = max((goal.ml for goal in self._plan.volumes), default=0.0)
        radius = ball_radius(most_ml / grid.voxel_ml, grid.shape, grid.spacing)
        self._hints, shell = supply_background(self._hints, grid, self._scans.features, radius)
        return box_round(np.vstack([inner, shell]), grid, 3 * grid.spacing.min())

    def _roomy_frame(self, low: np.ndarray, high: np.ndarray) -> Frame:
        """A frame over the box that also holds the star centres, and any volume twice."""
        grid = self._scans.grid
        for star in self._plan.stars:
            for centre in star.centres:
                low, high = np.minimum(low, centre - 2), np.maximum(high, centre + 3)
        frame = Frame.covering(grid, low, high, _USUAL_CELLS)
        most_ml = max((goal.ml * goal.weight for goal in self._plan.volumes), default=0.0)
        while frame.voxels.size < min(2 * most_ml / grid.voxel_ml, grid.size):
            step = np.ceil(0.1 * (frame.high - frame.low))
            frame = Frame.covering(grid, frame.low - step, frame.high + step, _USUAL_CELLS)
        return frame


def cheapest(cost: np.ndarray) -> np.ndarray:
    """Each cell's label of least cost over all images."""
    return best_label(-cost.sum(axis=0))
