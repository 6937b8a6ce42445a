"""Making labels meet the star and thickness priors exactly.

The relaxed solution meets them only to the solver's tolerance and on its own grid, and rounding more than
two labels does not keep them. What is left to mend is a thin layer of voxels.
"""

from __future__ import annotations

import numpy as np

from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import Labels, Plan
from convexmed.segmentation.shapes import dilated
from convexmed.solvers.model import member
from convexmed.solvers.rays import cut_off, parents, with_rays

_ROUNDS = 3
# A stroke of another label that would hide more than this share of a star from its centre is a slip.
_LARGEST_SHADOW = 0.05


class Repair:
    """Mends label arrays on the voxels of a frame. It never changes the voxels of `locked`."""

    def __init__(self, plan: Plan, frame: Frame, locked: np.ndarray) -> None:
        self._plan, self._frame, self._locked = plan, frame, locked
        self._spacing = frame.voxels.spacing
        self.rays = [
            parents(frame.voxels.shape, np.array(s.centres) - frame.low, self._spacing) for s in plan.stars
        ]

    def __call__(self, labels: np.ndarray, scores: np.ndarray) -> None:
        """Mend `labels` in place. A voxel that must change takes the fitting label with the best score."""
        self._labels, self._scores = labels, scores
        self._make_room_for_walls()
        self._prune_stars()
        # Growing settles nested regions. Stars side by side may take voxels from each other for ever.
        if all(self._grow_walls() + self._grow_stars() for _ in range(_ROUNDS)):
            self._prune_stars()
            self._grow_walls()

    def _make_room_for_walls(self) -> None:
        """Draw each inner region back from the voxels that its wall cannot have, outermost first."""
        barred: list[tuple[Labels, np.ndarray]] = []
        for nesting in reversed(self._plan.walls):
            taken = self._locked & ~member(nesting.whole, self._labels)
            for region, voxels in barred:
                if nesting.whole <= region:
                    taken |= voxels
            near = dilated(taken, self._plan.thickness, self._spacing)
            self._assign(np.flatnonzero(near & member(nesting.inner, self._labels)), nesting.wall)
            barred.append((nesting.inner, near))

    def _grow_walls(self) -> int:
        changed = 0
        for nesting in self._plan.walls:
            near = dilated(member(nesting.inner, self._labels), self._plan.thickness, self._spacing)
            changed += self._assign(np.flatnonzero(near & ~member(nesting.whole, self._labels)), nesting.wall)
        return changed

    def _prune_stars(self) -> None:
        for star, parent in zip(self._plan.stars, self.rays, strict=True):
            region = member(star.labels, self._labels)
            to_seeds = with_rays(region & self._locked, parent)
            self._assign(np.flatnonzero(to_seeds & ~region), self._outermost(star.labels))
            voxels = np.flatnonzero(region)
            lost = cut_off(voxels, parent, region | to_seeds)
            if len(lost) > _LARGEST_SHADOW * len(voxels):
                fewer = cut_off(voxels, parent, region | to_seeds | self._locked)
                lost = fewer if len(lost) - len(fewer) > _LARGEST_SHADOW * len(voxels) else lost
            self._assign(lost, frozenset(range(len(self._scores))) - star.labels)

    def _grow_stars(self) -> int:
        changed = 0
        for star, parent in zip(self._plan.stars, self.rays, strict=True):
            region = member(star.labels, self._labels)
            changed += self._assign(
                np.flatnonzero(with_rays(region, parent) & ~region), self._outermost(star.labels)
            )
        return changed

    def _outermost(self, region: Labels) -> Labels:
        """The labels of a region that can grow without upsetting a smaller region's prior."""
        smaller = [star.labels for star in self._plan.stars] + [nesting.inner for nesting in self._plan.walls]
        return region.difference(*(labels for labels in smaller if labels < region)) or region

    def _assign(self, voxels: np.ndarray, choices: Labels) -> int:
        voxels = voxels[~self._locked.ravel()[voxels]]
        index = np.unravel_index(voxels, self._labels.shape)
        cells = tuple(i // factor for i, factor in zip(index, self._frame.factors, strict=True))
        options = np.array(sorted(choices))
        self._labels[index] = options[
            np.array([self._scores[label][cells] for label in options]).argmax(axis=0)
        ]
        return len(voxels)
