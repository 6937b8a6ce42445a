"""The windows in which one structure is looked for.

Coarse looks find its extent, and one or two fine ones its outline. Each look is told what the last one saw.
Training drives this same search, so the network has met the windows that are too small or too large.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.learned.cues import Tone, chance, gather
from convexmed.segmentation.learned.window import Window

COARSE_CELLS, FINE_CELLS = 29**3, 43**3
# A fine look has `FINE_CELLS` for a box of this many voxels. Its cells grow as the cube root of the voxels,
# within these factors.
_USUAL_VOXELS, _FINE_FACTORS = 70**3, (0.55, 3.3)
_MOST_FINE_LOOKS, _MOST_LOOKS = 2, 8
# A fine look is the last if it agrees this well, by Dice, with the look before it.
_SETTLED = 0.8
# With nothing else to go by, the first window reaches this many voxels from the strokes' middle, or this
# share of a large image's side.
FIRST_REACH, _FIRST_SHARE = 28, 0.2
# Strokes that span no more voxels than this count as a click.
_CLICK = 3
# A window's margin round the structure, as a share of its length along that axis and of its mean length.
_MARGIN_OWN, _MARGIN_MEAN = 0.08, 0.1
# A probability below this does not count toward the structure's box, and from ½ it counts in full.
_FAINT = 0.15
# The share of the belief that may lie beyond each side of the structure's box.
_TAIL = 0.001
# How far a side moves out where the structure reaches it, as a share of the window's length.
_GROWTH = 0.7


@dataclass(frozen=True, eq=False)
class Look:
    """The network's answer in a window. A voxel's log odds are `base + slope · tone(its brightness)`.

    `odds` are those of the window's own cells, and `rim` the log odds that a boundary passes there.
    """

    window: Window
    tone: Tone
    base: np.ndarray
    slope: np.ndarray
    rim: np.ndarray
    odds: np.ndarray


def fine_window(grid: Grid, low: np.ndarray, high: np.ndarray, cells: float) -> Window:
    """A window with `cells` cells for a box of the usual size, with more for a larger one."""
    long = np.array(grid.shape) > 1
    sides = ((np.minimum(high, grid.shape) - np.maximum(low, -1)) * grid.spacing)[long]
    factor = sides.prod() ** (1 / len(sides)) / grid.spacing[long].min() / np.cbrt(_USUAL_VOXELS)
    return Window.over(grid, low, high, cells * min(max(factor, _FINE_FACTORS[0]), _FINE_FACTORS[1]))


class Search:
    """Ask for `inputs` and `tell` the network's answer until `done`. `scan` gives a window's cells."""

    def __init__(
        self,
        grid: Grid,
        scan: Callable[[Window], np.ndarray],
        clues: Clues,
        fine_cells: float = FINE_CELLS,
        first_reach: float = FIRST_REACH,
    ) -> None:
        self._grid, self._scan, self.clues, self._fine_cells = grid, scan, clues, fine_cells
        self._long = np.array(grid.shape) > 1
        self.looks: list[Look] = []
        self.done = False
        # One fine look is enough after a start.
        self._fine_looks = 0 if clues.start is None else _MOST_FINE_LOOKS
        if clues.start is None:
            self.window = Window.over(grid, *self._first_box(first_reach), COARSE_CELLS)
        else:
            self.window = fine_window(grid, *self._with_margin(*clues.bounds), fine_cells)

    def inputs(self) -> np.ndarray:
        window, odds = self.window, None
        if self.looks:
            odds = self.looks[-1].window.carry(self.looks[-1].odds, window.first, window.step, window.shape)
        cues, self.tone = gather(self._scan(window), window, self.clues, odds)
        self._tones, self._before = cues[0].copy(), odds
        return cues

    def tell(self, fields: np.ndarray) -> None:
        """`fields` are the base, the slope and the rim on the window's cells."""
        window, (base, slope, rim) = self.window, fields
        look = Look(window, self.tone, base, slope, rim, base + slope * self._tones)
        self.looks.append(look)
        low, high, cut = self._extent(look)
        enough = self._fine_looks >= _MOST_FINE_LOOKS or (self._fine_looks > 0 and self._settled(look))
        self.done = len(self.looks) == _MOST_LOOKS or (enough and not cut.any())
        if self.done:
            return
        low, high = self._with_margin(low, high)
        growth = _GROWTH * (window.high - window.low)
        low, high = np.where(cut[0], window.low - growth, low), np.where(cut[1], window.high + growth, high)
        if cut.any() and not self._fine_looks and len(self.looks) < _MOST_LOOKS - _MOST_FINE_LOOKS:
            self.window = Window.over(self._grid, low, high, COARSE_CELLS)
        else:
            self.window = fine_window(self._grid, low, high, self._fine_cells)
            self._fine_looks += 1

    def _settled(self, look: Look) -> bool:
        assert self._before is not None
        now, before = look.odds > 0, self._before > 0
        both = np.count_nonzero(now) + np.count_nonzero(before)
        return bool(2 * np.count_nonzero(now & before) >= _SETTLED * both)

    def _first_box(self, least: float) -> tuple[np.ndarray, np.ndarray]:
        clues, spacing = self.clues, self._grid.spacing
        low, high = clues.bounds
        middle, sides = (low + high) / 2, (high - low) * spacing * self._long
        voxel = self._mean(spacing)
        usual = max(least, _FIRST_SHARE * self._mean(np.array(self._grid.shape))) * voxel
        ring = np.linalg.norm((clues.background - middle) * spacing, axis=1)
        # A stroke's length and a ring's radius tell the structure's size; a click or a round dab does not.
        drawn = sides.max() > _CLICK * spacing.max() and len(clues.inside) < (high - low).max() ** 2 / 2
        hints = [sides.max()] if drawn else []
        hints += [np.median(ring)] if len(ring) else []
        reach = max(0.8 * sides.max(), min([usual, *(2 * hint for hint in hints)]), _CLICK * voxel)
        if clues.voxels is not None:
            reach = max(0.6 * sides.max(), 1.1 * voxel * clues.voxels ** (1 / self._long.sum()))
        elif len(ring):
            # A stroke in a far corner must not make the cells coarse.
            reach = float(np.clip(1.1 * np.median(ring), reach, 2.5 * max(reach, usual)))
        half = np.maximum(reach, 0.5 * sides + 0.3 * reach) / spacing + 0.5
        return middle - half, middle + half

    def _extent(self, look: Look) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The box round the belief and the strokes, and which of its sides (2, 3) the window cuts off."""
        window = look.window
        belief = ((chance(look.odds) - _FAINT) * (1 / (0.5 - _FAINT))).clip(0, 1)
        for axis, seen in enumerate(window.within_image):
            belief.swapaxes(0, axis)[~seen] = 0
        flattened = belief.sum(axis=0)
        profiles = belief.reshape(len(belief), -1).sum(axis=1), flattened.sum(axis=1), flattened.sum(axis=0)
        low, high = np.array(self.clues.bounds)
        cut = np.zeros((2, 3), bool)
        for axis in map(int, np.flatnonzero(self._long)):
            profile = profiles[axis].astype(float)
            if (total := profile.sum()) > 0.5:
                edges = window.low[axis] + window.step[axis] * np.arange(len(profile) + 1)
                first, last = np.interp(
                    (_TAIL * total, (1 - _TAIL) * total), np.append(0, profile.cumsum()), edges
                )
                low[axis], high[axis] = min(low[axis], first), max(high[axis], last)
                room = window.low[axis] > -0.5, window.high[axis] < self._grid.shape[axis] - 0.5
                faint = max(0.1 * profile.max(), 1)
                cut[:, axis] = room[0] and profile[0] > faint, room[1] and profile[-1] > faint
        return low, high, cut

    def _with_margin(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spacing = self._grid.spacing
        sides = (high - low) * spacing
        margin = (
            _MARGIN_OWN * sides + _MARGIN_MEAN * self._mean(sides) + 2 * spacing[self._long].min()
        ) / spacing
        return low - np.maximum(margin, 1), high + np.maximum(margin, 1)

    def _mean(self, lengths: np.ndarray) -> float:
        return float(lengths[self._long].prod() ** (1 / self._long.sum()))
