"""What the network makes of one structure: its search's last looks, amended round some small strokes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.learned.cues import gather
from convexmed.segmentation.learned.search import FINE_CELLS, Look, fine_window
from convexmed.segmentation.learned.window import Window
from convexmed.segmentation.shapes import ball_radius

# An amendment's window has this share of the cells of a fine look.
_CELLS = 0.3
_REACH = 1.0
# The log odds against a change at the end of a stroke's reach.
_FADING = 10.0
# A stroke that the belief already supports with these log odds needs no look.
_SUPPORTED = 2.0


@dataclass(frozen=True, eq=False)
class Reach:
    """Where a stroke may change a result: up to `radii` voxels round the box of its own."""

    low: np.ndarray
    high: np.ndarray
    radii: np.ndarray

    @classmethod
    def of(cls, index: np.ndarray, radius: float, grid: Grid) -> Reach:
        return cls(index.min(axis=0), index.max(axis=0), radius / grid.spacing + 2)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.low - self.radii, self.high + self.radii

    def fading(self, first: np.ndarray, step: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The log odds against a change at the voxel indices `first + n · step`."""
        apart = []
        for axis, count in enumerate(shape):
            points = first[axis] + step[axis] * np.arange(count)
            beyond = np.maximum(np.maximum(self.low[axis] - points, points - self.high[axis]), 0)
            apart.append(np.square(beyond / self.radii[axis], dtype=np.float32))
        square = apart[0][:, None, None] + (apart[1][:, None] + apart[2])
        return np.float32(_FADING) * square * square * square


@dataclass(frozen=True, eq=False)
class Amendment:
    """A look round one stroke. If that is the structure's own it `grows` it, and else it only shrinks it."""

    look: Look
    reach: Reach
    grows: bool

    def amended(self, odds: np.ndarray, own: np.ndarray, first: np.ndarray, step: np.ndarray) -> np.ndarray:
        """`odds` at the voxel indices `first + n · step`, where this look's are `own`."""
        fading = self.reach.fading(first, step, odds.shape)
        return np.maximum(odds, own - fading) if self.grows else np.minimum(odds, own + fading)


@dataclass(frozen=True, eq=False)
class Belief:
    looks: tuple[Look, ...]
    amendments: tuple[Amendment, ...] = ()

    def odds_on(self, first: np.ndarray, step: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The log odds at the voxel indices `first + n · step`."""
        last = self.looks[-1]
        odds = last.window.bounded(last.window.carry(last.odds, first, step, shape), first, step)
        for each in self.amendments:
            odds = each.amended(odds, each.look.window.carry(each.look.odds, first, step, shape), first, step)
        return odds

    @property
    def radius(self) -> float:
        """That of a ball as large as the structure before the amendments, in millimetres."""
        look, grid = self.looks[-1], self.looks[-1].window.image
        voxels = np.count_nonzero(look.odds > 0) * float(look.window.step.prod())
        return ball_radius(voxels, grid.shape, grid.spacing)


class Amending:
    """One look round a `stroke`. Unless it is `needless`, ask for `inputs` and `tell` the network's answer.

    `clues` hold that stroke and all before it.
    """

    def __init__(
        self,
        belief: Belief,
        scan: Callable[[Window], np.ndarray],
        clues: Clues,
        stroke: np.ndarray,
        grows: bool,
    ) -> None:
        self._belief, self._scan, self._clues, self._grows = belief, scan, replace(clues, voxels=None), grows
        grid = belief.looks[-1].window.image
        self.reach = Reach.of(stroke, _REACH * belief.radius, grid)
        self.window = window = fine_window(grid, *self.reach.bounds, _CELLS * FINE_CELLS)
        self._before = belief.odds_on(window.first, window.step, window.shape)
        support = self._before[window.marks(stroke)[0]] * (1 if grows else -1)
        self.needless = bool((support > _SUPPORTED).all())

    def inputs(self) -> np.ndarray:
        cues, self.tone = gather(self._scan(self.window), self.window, self._clues, self._before)
        self._tones = cues[0].copy()
        return cues

    def tell(self, fields: np.ndarray) -> Belief:
        base, slope, rim = fields
        look = Look(self.window, self.tone, base, slope, rim, base + slope * self._tones)
        amendments = (*self._belief.amendments, Amendment(look, self.reach, self._grows))
        return replace(self._belief, amendments=amendments)
