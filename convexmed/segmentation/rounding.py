"""From the relaxed solution on the cells to labels on the voxels that keep the seeds and the priors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from convexmed.segmentation.contrast import Contrast
from convexmed.segmentation.features import Features
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import Plan, member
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

        return self._with_volumes(rounded, u)

    def _upsampler(self, u: np.ndarray, features: Features) -> Callable[[np.ndarray], np.ndarray]:
        contrast = Contrast.between(u, features.local_means(u), features, caution=12.0)
        factors = self._frame.factors
        return lambda scores: upsample_labels(
            scores, factors, features.voxels, contrast.middle, contrast.slope
        )

    def _with_volumes(self, rounded: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> np.ndarray:
        """Choose the level of the cut: with a volume term u is fractional, and a cut at ½ can miss by far."""
        frame, bonus = self._frame, np.zeros(len(u))
        labels = rounded(bonus)
        goals = [
            (
                g.labels,
                g.aim_ml
                if g.weight >= 1
                else sum(float(u[n].sum()) for n in g.labels) * frame.cells.voxel_ml,
            )
            for g in self._plan.volumes
        ]

        def excess(labels: np.ndarray, goal: int) -> float:
            region, ml = goals[goal]
            return np.count_nonzero(member(region, labels)) * frame.voxels.voxel_ml / max(ml, 1e-30) - 1

        for _ in range(1 if len(goals) == 1 else 5):
            for goal, (region, _) in enumerate(goals):
                direction = np.isin(np.arange(len(u)), list(region))
                search = _LevelSearch(excess(labels, goal))
                start = bonus
                while (level := search.next()) is not None:
                    trial = rounded(start + level * direction)
                    if search.tell(level, excess(trial, goal)):
                        labels, bonus = trial, start + level * direction
        return labels


class _LevelSearch:
    """Finds where a rising step function, which is `excess` at 0, comes nearest to zero."""

    def __init__(self, excess: float) -> None:
        self._best, self._trials = abs(excess), 0
        self._ends = {excess > 0: (0.0, excess)}

    def next(self) -> float | None:
        if self._best <= _VOLUME_AIM or self._trials >= 30:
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
