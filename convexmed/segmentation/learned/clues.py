"""What the user has said of one structure."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convexmed.image import Box
from convexmed.resampling import values_at
from convexmed.segmentation.memo import digest


@dataclass(frozen=True, eq=False)
class Start:
    """An existing outline: `region` is the part `box` of the image's grid, and nothing lies beyond it."""

    region: np.ndarray
    box: Box

    def read(self, box: Box) -> np.ndarray:
        index = [
            np.arange(part.start, part.stop, part.step) - own.start
            for part, own in zip(box, self.box, strict=True)
        ]
        kept = [(each >= 0) & (each < n) for each, n in zip(index, self.region.shape, strict=True)]
        out = np.zeros([len(each) for each in index], np.float32)
        out[np.ix_(*kept)] = self.region[
            np.ix_(*(each[keep] for each, keep in zip(index, kept, strict=True)))
        ]
        return out

    def holds(self, index: np.ndarray) -> np.ndarray:
        return values_at(self.region, index - [part.start for part in self.box], False)


@dataclass(frozen=True, eq=False)
class Clues:
    """Voxel indices (n, 3) of the strokes of the structure, of the background and of other structures.

    `voxels` is the structure's volume where that is known. There are strokes inside it, or a `start`.
    """

    inside: np.ndarray
    background: np.ndarray
    others: np.ndarray
    voxels: float | None = None
    start: Start | None = None

    @property
    def key(self) -> Hashable:
        start = self.start and (digest(self.start.region), *(part.start for part in self.start.box))
        return digest(self.inside, self.background, self.others), self.voxels, start

    def plus(self, other: Clues) -> Clues:
        """With the strokes of `other` as well."""
        return replace(
            self,
            inside=np.vstack([self.inside, other.inside]),
            background=np.vstack([self.background, other.background]),
            others=np.vstack([self.others, other.others]),
        )

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The fractional indices between which all lies that is known to be the structure."""
        index = self.inside
        if self.start is not None:
            index = np.vstack([index, np.transpose([(part.start, part.stop - 1) for part in self.start.box])])
        index = index.T.copy()
        return index.min(axis=1) - 0.5, index.max(axis=1) + 0.5
