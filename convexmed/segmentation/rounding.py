"""From the relaxed solution on the cells to labels on the voxels that keep the seeds and the priors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from convexmed.segmentation.costs import CERTAIN
from convexmed.segmentation.ground import Ground
from convexmed.segmentation.plan import Labels, Plan
from convexmed.segmentation.repair import Repair
from convexmed.solvers.filters import gaussian
from convexmed.solvers.model import member
from convexmed.solvers.upsampling import best_label, upsample_labels

_VOLUME_AIM = 0.005
# Small enough never to overrule the solver's own choice.
_TIE_BREAK = 0.05
# The least smoothing that hides the cells' stairs.
_STAIR_CELLS = 0.6


class Rounding:
    """Rounds solutions on one ground. `detail` weighs a voxel's own brightness against its cell's label."""

    def __init__(self, plan: Plan, ground: Ground, detail: float) -> None:
        self._plan, self._ground, self._frame, self._detail = plan, ground, ground.frame, np.float32(detail)
        self._repair = Repair(plan, ground.frame, ground.locked) if plan.stars or plan.walls else None
        self.rays = self._repair.rays if self._repair else []

    def labels(self, u: np.ndarray, number: int) -> np.ndarray:
        """uint8 labels on the frame's voxels, for the image of that `number`."""
        frame, evidence = self._frame, self._ground.evidence[number]
        scores = u
        if self._plan.volumes:
            # u has plateaus, and the costs say in which order their cells should be given up or taken.
            cheapness = 1 / (1 + np.minimum(self._ground.cost[number], CERTAIN**2) / np.float32(CERTAIN))
            scores = u + np.float32(_TIE_BREAK) * gaussian(u + 2 * cheapness, 1 / frame.steps)
        smooth = gaussian(scores, np.where(frame.factors > 1, _STAIR_CELLS, 0.0))
        slope = self._detail * evidence.slope

        def rounded(bonus: np.ndarray) -> np.ndarray:
            lift = bonus.astype(np.float32)[:, None, None, None]
            favoured = smooth + lift if bonus.any() else smooth
            if frame.coarse:
                labels = upsample_labels(favoured, frame.factors, evidence.voxels, evidence.cells, slope)
            else:
                labels = best_label(favoured)
            self._ground.enforce(labels, scores + lift if bonus.any() else scores)
            if self._repair is not None:
                self._repair(labels, favoured)
            return labels

        return self._with_volumes(rounded, smooth, u)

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
        inside, labels = member(region, small), small.copy()
        index = np.argwhere(member(region, large) & ~inside)
        centres = centres or [(np.argwhere(inside) if inside.any() else index).mean(axis=0)]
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
