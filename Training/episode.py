"""One task, worked through by the product's own search, with the loss of each look."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from convexmed.resampling import bounding_box
from convexmed.segmentation.learned.belief import Amending, Belief, Effect
from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.learned.search import FINE_CELLS, FIRST_REACH, Search
from Training.mending import corrections
from Training.model import in_blocks
from Training.tasks import Task

_POINTS_NEAR, _POINTS_ANYWHERE = 7000, 2500
_RIM_WEIGHT = 0.1
_CORRECTED, _MENDED = 0.25, 0.04


class Episode:
    """With `touches`, the user then touches up the result so many times."""

    def __init__(self, task: Task, rng: np.random.Generator, touches: int = 0) -> None:
        self.task, self._rng = task, rng
        self._cells = lambda window: window.read(task.image.__getitem__)
        cells = FINE_CELLS * np.exp(rng.uniform(-0.3, 0.6))
        # A smaller first window stands for a scan with finer voxels than a scene can afford.
        reach = FIRST_REACH * np.exp(rng.uniform(-0.8, 0.2))
        self._step: Search | Amending = Search(task.grid, self._cells, task.clues, cells, reach)
        self._touches, self.done = 0 if task.clues.start else touches, False
        self._region = task.truth == 1
        box = bounding_box(self._region)
        assert box is not None
        self._low, self._high = np.transpose([(part.start, part.stop) for part in box])

    def look(self, network: nn.Module) -> tuple[Tensor, float]:
        """Take the next look: its loss, and its soft Dice within the window."""
        step, window = self._step, self._step.window
        fields = network(in_blocks(step.inputs()))
        index, weights = self._points()
        place = (2 * (index - window.low) / (window.high - window.low) - 1)[:, ::-1].astype(np.float32)
        base, slope, rim = functional.grid_sample(
            fields[None],
            torch.from_numpy(place)[None, None, None],
            padding_mode="border",
            align_corners=False,
        ).reshape(len(fields), -1)
        odds = base + slope * torch.from_numpy(step.tone(self.task.image[tuple(index.T)]))
        self._go_on(fields.detach().contiguous().numpy())
        truth, weight = torch.from_numpy(self._at(index)).float(), torch.from_numpy(weights)
        belief = torch.sigmoid(odds)
        both = (weight * (truth + belief)).sum()
        dice = (2 * (weight * truth * belief).sum() + 1e-4) / (both + 1e-4)
        shift = np.rint(
            self._rng.normal(0, 0.6, index.shape) * np.maximum(window.step, window.step > 0.55)
        ).astype(int)
        crossed = torch.from_numpy(self._at(index + shift) != self._at(index - shift)).float()
        entropy = functional.binary_cross_entropy_with_logits(odds, truth, reduction="none")
        entropy = entropy + _RIM_WEIGHT * functional.binary_cross_entropy_with_logits(
            rim, crossed, reduction="none"
        )
        return 1 - dice + (weight * entropy).sum() / (both.detach() + 0.04), float(dice.detach())

    def found(self) -> np.ndarray:
        """The outline so far, on the task's voxels."""
        belief, shape = self._belief, self.task.image.shape
        grown = [each for each in belief.amendments if each.effect is Effect.GROWS]
        windows = [belief.looks[-1].window, *(each.look.window for each in grown)]
        low = np.maximum(np.ceil(np.min([each.low for each in windows], axis=0)), 0).astype(int)
        high = np.minimum(np.floor(np.max([each.high for each in windows], axis=0)) + 1, shape).astype(int)
        found = np.zeros(shape, bool)
        found[tuple(map(slice, low, high))] = belief.odds_on(low, np.ones(3), tuple(high - low)) > 0
        return found

    def sequel(self, more: float = 0.0) -> Task | None:
        """At times the user corrects the result, or mends it as an existing outline.

        `more` adds to the share that is corrected.
        """
        draw = self._rng.random()
        if draw < _CORRECTED + more and self.task.clues.start is None:
            return self.task.corrected(self.found(), int(self._rng.choice([1, 1, 2, 3, 5, 8])), self._rng)
        return self.task.mending(self.found(), self._rng) if draw > 1 - _MENDED else None

    def _go_on(self, fields: np.ndarray) -> None:
        if isinstance(self._step, Amending):
            self._belief = self._step.tell(fields)
        else:
            self._step.tell(fields)
            if not self._step.done:
                return
            self._belief = Belief(tuple(self._step.looks[-1:]))
        self.done = True
        if self._touches:
            self._touches -= 1
            found, task = self.found(), self.task
            # At times the look is also shown strokes that come after its own.
            count = 3 if self._rng.random() < 0.25 else 1
            if strokes := corrections(found, self._region, task.spacing, count, self._rng):
                touch, *later = strokes
                self.task = task.painted(touch)
                clues = self.task.painted(*later).clues
                alone = replace(task, clues=Clues(*np.empty((3, 0, 3), int))).painted(touch).clues
                self._step = Amending(self._belief, self._cells, clues, alone)
                self.done = False

    def _at(self, index: np.ndarray) -> np.ndarray:
        return self._region[tuple(np.clip(index, 0, np.subtract(self._region.shape, 1)).T)]

    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        """Voxels of the window, most of them round the structure, and weights that sum to about 1."""
        window = self._step.window
        low = np.maximum(np.ceil(window.low), 0).astype(int)
        high = np.maximum(np.minimum(np.floor(window.high) + 1, self._region.shape).astype(int), low + 1)
        margin = (self._high - self._low) // 10 + 1
        near_low = np.clip(self._low - margin, low, high - 1)
        near_high = np.clip(self._high + margin, near_low + 1, high)
        index = np.vstack(
            [
                self._rng.integers(near_low, near_high, (_POINTS_NEAR, 3)),
                self._rng.integers(low, high, (_POINTS_ANYWHERE, 3)),
            ]
        )
        near = ((index >= near_low) & (index < near_high)).all(axis=1)
        density = _POINTS_ANYWHERE + near * _POINTS_NEAR * (high - low).prod() / (near_high - near_low).prod()
        if isinstance(self._step, Amending):
            # An amendment counts only within its stroke's reach.
            fading = self._step.reach.fading(low, np.ones(3), tuple(high - low))[tuple((index - low).T)]
            density = density / (0.1 + 2 * np.exp(-fading / 2))
        return index, (1 / density).astype(np.float32)
