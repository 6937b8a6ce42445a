"""What the network makes of one structure: its search's last looks, amended round some small strokes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.learned.cues import gather
from convexmed.segmentation.learned.search import FINE_CELLS, Look, fine_window
from convexmed.segmentation.learned.window import Window
from convexmed.segmentation.shapes import ball_radius

# An amendment's window has this share of the cells of a fine look.
_CELLS = 0.5
# The log odds against a change at the end of a stroke's reach.
_FADING = 10.0
# A stroke that the belief already supports with these log odds needs no look.
_SUPPORTED = 2.0
# The weight of a closer look at an existing outline, beside the look at all of it.
_CLOSER = 0.75


class Effect(Enum):
    """A structure's own stroke only grows it, and another only shrinks it. A closer look does either."""

    GROWS = 1
    SHRINKS = -1
    REVISES = 0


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
    """A look round one stroke."""

    look: Look
    reach: Reach
    effect: Effect

    def amended(self, odds: np.ndarray, own: np.ndarray, first: np.ndarray, step: np.ndarray) -> np.ndarray:
        """`odds` at the voxel indices `first + n · step`, where this look's are `own`."""
        fading = self.reach.fading(first, step, odds.shape)
        if self.effect is Effect.REVISES:
            return odds + np.float32(_CLOSER) * np.exp(-np.minimum(fading, 30)) * (own - odds)
        return (
            np.maximum(odds, own - fading) if self.effect is Effect.GROWS else np.minimum(odds, own + fading)
        )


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
    """One look round a `touch`. Unless it is `needless`, ask for `inputs` and `tell` the network's answer.

    `clues` hold that touch and all strokes before it. It reaches as far as the structure's radius.
    """

    def __init__(
        self, belief: Belief, scan: Callable[[Window], np.ndarray], clues: Clues, touch: Clues
    ) -> None:
        self._belief, self._scan, self._clues = belief, scan, replace(clues, voxels=None)
        grid, stroke = (
            belief.looks[-1].window.image,
            np.vstack([touch.inside, touch.background, touch.others]),
        )
        self.reach = Reach.of(stroke, belief.radius, grid)
        self.window = window = fine_window(grid, *self.reach.bounds, _CELLS * FINE_CELLS)
        self._effect, self._before, self.needless = Effect.REVISES, None, False
        if clues.start is None:
            self._effect = Effect.GROWS if len(touch.inside) else Effect.SHRINKS
            self._before = belief.odds_on(window.first, window.step, window.shape)
            self.needless = bool(
                (self._before[window.marks(stroke)[0]] * self._effect.value > _SUPPORTED).all()
            )

    def inputs(self) -> np.ndarray:
        cues, self.tone = gather(self._scan(self.window), self.window, self._clues, self._before)
        self._tones = cues[0].copy()
        return cues

    def tell(self, fields: np.ndarray) -> Belief:
        base, slope, rim = fields
        look = Look(self.window, self.tone, base, slope, rim, base + slope * self._tones)
        amendments = (*self._belief.amendments, Amendment(look, self.reach, self._effect))
        return replace(self._belief, amendments=amendments)
