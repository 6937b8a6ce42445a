"""From the relaxed solution on the cells to labels on the voxels that keep the seeds and the priors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from convexmed.segmentation.contrast import Contrast
from convexmed.segmentation.features import Features
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import Labels, Plan, member
from convexmed.segmentation.repair import Repair
from convexmed.segmentation.strokes import Strokes
from convexmed.solvers.filters import gaussian
from convexmed.solvers.upsampling import best_label, upsample_labels

_VOLUME_AIM = 0.005


class Rounding:
    """Rounds solutions in one frame. `allowed` is the mask on the frame's voxels."""

    def __init__(self, plan: Plan, frame: Frame, strokes: Strokes, allowed: np.ndarray | None) -> None:
        self._plan, self._frame = plan, frame
        self._strokes = strokes.within(frame.low, frame.high)
        self._outside = None if allowed is None else ~allowed
        self._repair = None
        if plan.stars or plan.walls:
            locked = np.zeros(frame.voxels.shape, bool) if allowed is None else ~allowed
            locked[tuple(self._strokes.index.T)] = True
            self._repair = Repair(plan, frame, locked)
        self.rays = self._repair.rays if self._repair else []

    def labels(self, u: np.ndarray, cost: np.ndarray, features: Features) -> np.ndarray:
        """uint8 labels on the frame's voxels."""
        frame = self._frame
        scores = gaussian(u, np.where(frame.factors > 1, 0.75, 0.0))
        if self._plan.volumes:
            # u has plateaus, and the costs say in which order their cells should be given up or taken.
            scores = scores + gaussian(0.05 * u + 0.1 / (1 + 0.2 * np.minimum(cost, 30)), 1 / frame.steps)
        decide = self._upsampler(u, features) if frame.coarse else best_label

        def rounded(bonus: np.ndarray) -> np.ndarray:
            favoured = scores + bonus.astype(np.float32)[:, None, None, None] if bonus.any() else scores
            labels = decide(favoured)
            if self._outside is not None:
                np.putmask(labels, self._outside, self._plan.background)
            labels[tuple(self._strokes.index.T)] = self._strokes.label
            if self._repair is not None:
                self._repair(labels, favoured)
            return labels

        return self._with_volumes(rounded, scores, u)

    def _upsampler(self, u: np.ndarray, features: Features) -> Callable[[np.ndarray], np.ndarray]:
        contrast = Contrast.between(u, features.local_means(u), features, caution=12.0)
        factors = self._frame.factors
        return lambda scores: upsample_labels(
            scores, factors, features.voxels, contrast.middle, contrast.slope
        )

    def _with_volumes(
        self, rounded: Callable[[np.ndarray], np.ndarray], scores: np.ndarray, u: np.ndarray
    ) -> np.ndarray:
        """Choose the level of the cut: with a volume term u is fractional, and a cut at ½ can miss by far."""
        frame, bonus = self._frame, np.zeros(len(u))
        labels = rounded(bonus)
        goals = self._plan.volumes
        for goal in goals * (1 if len(goals) == 1 else 5):
            region, start = goal.labels, bonus
            relaxed_ml = sum(float(u[n].sum()) for n in region) * frame.cells.voxel_ml
            voxels = max((goal.aim_ml if goal.weight >= 1 else relaxed_ml) / frame.voxels.voxel_ml, 1e-30)
            direction = np.isin(np.arange(len(u)), list(region))
            excess = float(np.count_nonzero(member(region, labels)) / voxels - 1)
            search, sides = _LevelSearch(excess), {excess > 0: labels}
            while (level := search.next()) is not None:
                trial = rounded(start + level * direction)
                excess = float(np.count_nonzero(member(region, trial)) / voxels - 1)
                sides[excess > 0] = trial
                if search.tell(level, excess):
                    labels, bonus = trial, start + level * direction
            if not search.found and len(sides) == 2:
                labels = self._between(sides[False], sides[True], region, round(voxels))
                if self._repair is not None:
                    self._repair(labels, scores)
        return labels

    def _between(self, small: np.ndarray, large: np.ndarray, region: Labels, voxels: int) -> np.ndarray:
        """The region of `small`, filled from the inside out toward that of `large` until it has `voxels`.

        One step of the level can add a whole cone of a star. This order keeps it a star.
        """
        centres = [
            centre - self._frame.low
            for star in self._plan.stars
            if star.labels == region
            for centre in star.centres
        ]
        centres = centres or [self._strokes.index[member(region, self._strokes.label)].mean(axis=0)]
        inside, labels = member(region, small), small.copy()
        index = np.argwhere(member(region, large) & ~inside)
        distances = [
            np.linalg.norm((index - centre) * self._frame.voxels.spacing, axis=1) for centre in centres
        ]
        order = np.argsort(np.min(distances, axis=0), kind="stable")
        taken = tuple(index[order[: voxels - np.count_nonzero(inside)]].T)
        labels[taken] = large[taken]
        return labels


class _LevelSearch:
    """Finds where a rising step function, which is `excess` at 0, comes nearest to zero."""

    def __init__(self, excess: float) -> None:
        self._best, self._trials = abs(excess), 0
        self._ends = {excess > 0: (0.0, excess)}

    @property
    def found(self) -> bool:
        return self._best <= _VOLUME_AIM

    def next(self) -> float | None:
        if self.found or self._trials >= 16:
            return None
        if len(self._ends) == 1:
            ((level, excess),) = self._ends.values()
            return (
                None if abs(level) > 2 else 2.5 * level or -np.sign(excess) * min(0.05 + 4 * abs(excess), 0.6)
            )
        (low, under), (high, over) = self._ends[False], self._ends[True]
        share = float(np.clip(under / (under - over), 0.1, 0.9)) if self._trials < 5 else 0.5
        return low + share * (high - low)

    def tell(self, level: float, excess: float) -> bool:
        """Take a trial's outcome, and say whether it is the best so far."""
        self._trials += 1
        self._ends[excess > 0] = level, excess
        better = abs(excess) < self._best
        self._best = min(self._best, abs(excess))
        return better
