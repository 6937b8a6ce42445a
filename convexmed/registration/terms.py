"""What drives a match on one level: the images, an organ's outlines, landmarks and an organ's volume.

Each term linearises itself at a pose into the moments of `solvers.deformation.mismatch`, which simply add.
Lengths in them are in units of the level's voxel size, so one set of weights serves every level and scale.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from convexmed.registration.lattices import evaluated, reduced
from convexmed.registration.level import UNMOVED, Level, Pose
from convexmed.registration.scans import Region, Scan
from convexmed.registration.transform import apply_matrix
from convexmed.solvers.deformation.descriptor import describe, neighbour_pairs
from convexmed.solvers.deformation.mismatch import CURVATURE, MOMENTS, SLOPE, VALUE, linearise, statistics
from convexmed.solvers.deformation.rows import guarded
from convexmed.solvers.deformation.splines import filtered
from convexmed.solvers.deformation.step import VolumeTerm

NOISE = 0.03
WEAK = 0.5
EPS = 0.1
IEPS = 0.5
IW = 0.4
OW = 6.0
OEPS = 0.1
OBLUR = 1.5
LW = 1.0
KEEP = (0, 1, 1)
IHPS = 5.0
OPEN = 1


def ramp(value: float, low: float, high: float) -> float:
    return float(np.clip((value - low) / (high - low), 0, 1))


def channels_of(
    scan: Scan, level: Level, pose: Pose, out: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The descriptor's channels and then the intensity, and how much each voxel counts."""
    if out is None:
        out = guarded(len(neighbour_pairs(level.axes)) + 1, *level.grid.shape)
    seen = level.sample(scan.values, scan.weight, scan.grid, pose, out[-1])
    describe(out[-1], level.axes, NOISE * (2 * scan.contrast) ** 2, out)
    return out, seen


def regional_means(channels: np.ndarray, weight: np.ndarray, level: Level) -> tuple[np.ndarray, np.ndarray]:
    """The weighted means of the channels at the level's blocks, and the weight there."""
    share = reduced(weight, level.grid, level.blocks)
    return reduced(channels, level.grid, level.blocks, weight) / np.maximum(share, 1e-6), share


@dataclass(frozen=True)
class Metric:
    """The weights of MIND and of the intensities."""

    structure: float = 1.0
    brightness: float = 0.0

    @property
    def name(self) -> str:
        return "+".join(
            name for name, used in (("mind", self.structure), ("intensity", self.brightness)) if used
        )

    @property
    def sharpening(self) -> float:
        """Shading that means nothing across modalities is taken out; where brightness agrees, it is a cue."""
        return self.structure * (1 - KEEP * self.brightness)


class ImageTerm:
    """The sum of absolute differences of MIND, of the intensities, or of both."""

    def __init__(
        self, level: Level, fixed: Scan, moving: Scan, metric: Metric, scratch: np.ndarray | None = None
    ) -> None:
        fixed, moving = (scan.sharpened(metric.structure * (1 - metric.brightness * KEEP[min(int(np.log2(level.size / level.finest) + .1), 2)]), IHPS if metric.brightness else 2.0) for scan in (fixed, moving))
        self._level, self.scans, self._metric, self._contrast = level, (fixed, moving), metric, fixed.contrast
        self._fixed, self._counts = channels_of(fixed, level, UNMOVED)
        self._counts *= level.columns
        self.scratch = guarded(*self._fixed.shape) if scratch is None else scratch
        self._channels = np.zeros((len(self._fixed), 4))
        self.match = self.overlap_ml = self.agreement = 0.0

    def _look(self, pose: Pose) -> np.ndarray:
        _, seen = channels_of(self.scans[1], self._level, pose, self.scratch)
        seen *= self._counts
        return seen

    def measure(self, pose: Pose) -> float:
        """Compare the images under `pose`, weigh the channels by what is found, and return the match."""
        self._assess(self._look(pose))
        return self.match

    def _assess(self, weight: np.ndarray) -> None:
        grid = self._level.grid
        count, mean_f, mean_m, var_f, var_m, both = statistics(self._fixed, self.scratch, weight)
        self.overlap_ml = float(count[0]) * grid.voxel_ml
        (f, share), (m, _) = (
            regional_means(a[:-1], weight, self._level) for a in (self._fixed, self.scratch)
        )
        gap = m - f
        f, m = (a.reshape(len(a), -1) - mean[:-1, None] for a, mean in ((f, mean_f), (m, mean_m)))
        part = share.ravel() / max(float(share.sum()), 1e-6)
        ff, mm, fm = (
            whole[:-1].sum() - ((a * b) @ part).sum()
            for whole, a, b in ((var_f, f, f), (var_m, m, m), (both, f, m))
        )
        self.match = float(fm / np.sqrt(max(ff, 1e-6) * max(mm, 1e-6)))
        self._gap = gap if self.match < WEAK else None
        self._target = None
        self.agreement = both[-1] / np.sqrt(var_f[-1] * var_m[-1] + 1e-12)
        gain = np.sqrt((var_f[-1] + 1e-8) / (var_m[-1] + 1e-8))
        self._channels[:-1] = self._metric.structure * 6 / (len(count) - 1), EPS, 1, 0
        weight_i = self._metric.brightness * IW * 6 / self._contrast
        self._channels[-1] = weight_i, IEPS * self._contrast, gain, mean_f[-1] - gain * mean_m[-1]

    def moments(self, pose: Pose, *, measure: bool) -> np.ndarray:
        level, weight = self._level, self._look(pose)
        if measure:
            self._assess(weight)
        if self._target is None:
            self._target = self._fixed
            if self._gap is not None:
                self._target = guarded(*self._fixed.shape)
                np.add(
                    self._fixed[:-1], evaluated(self._gap, level.blocks, level.grid), out=self._target[:-1]
                )
                self._target[-1] = self._fixed[-1]
        spacing = level.grid.spacing / level.size
        return linearise(self._target, self.scratch, self._channels, weight, spacing, level.gather)


class OrganTerm:
    """The sum of absolute differences of two outlines, blurred by about a voxel."""

    def __init__(self, level: Level, fixed: Region, moving: Region, view=None) -> None:
        self._level, self._moving, self._grid = level, moving.blurred(OBLUR), moving.grid
        self._fixed, self._warped = guarded(2, 1, *level.grid.shape)
        level.sample(fixed.blurred(OBLUR), None, fixed.grid, UNMOVED, self._fixed[0])
        self._counts = np.ascontiguousarray(np.broadcast_to(level.columns, level.grid.shape))
        if OPEN != 1:
            self._counts = self._counts * (OPEN + (1 - OPEN) * level.sample(np.zeros(view.shape, np.float32), None, view, UNMOVED, self._warped[0]))

    def moments(self, pose: Pose) -> np.ndarray:
        level = self._level
        level.sample(self._moving, None, self._grid, pose, self._warped[0])
        channels = np.array([[OW, OEPS, 1, 0]])
        spacing = level.grid.spacing / level.size
        return linearise(self._fixed, self._warped, channels, self._counts, spacing, level.gather)


class LandmarkTerm:
    """The sum of the distances between paired points. Each pulls a neighbourhood along, so as to leave no spike."""

    def __init__(self, level: Level, fixed: np.ndarray, moving: np.ndarray) -> None:
        self._level, self._moving = level, moving
        self._index = level.grid.to_index(fixed)
        nodes = level.nodes
        radius = max(
            float((nodes.spacing * nodes.shape).max()) / 10 / len(fixed) ** (1 / 3), 1.5 * level.size
        )
        at = nodes.to_index(fixed)
        self._reach = [
            np.exp(-0.5 * ((np.arange(n) - at[:, [a]]) / max(radius / nodes.spacing[a], 0.5)) ** 2).astype(
                np.float32
            )
            for a, n in enumerate(nodes.shape)
        ]

    def moments(self, pose: Pose) -> np.ndarray:
        grid = self._level.grid
        miss = self._index - grid.to_index(apply_matrix(np.linalg.inv(pose.linear), self._moving))
        if pose.offsets is not None:
            miss += np.stack([map_at(part, self._index) for part in pose.offsets], axis=1)
        miss *= grid.spacing / self._level.size * (np.array(grid.shape) > 1)
        length = np.sqrt(np.square(miss).sum(axis=1) + 0.25**2)
        each = np.zeros((MOMENTS, len(miss)), np.float32)
        each[CURVATURE.diagonal()], each[SLOPE], each[VALUE] = 1 / length, miss.T / length, length
        z, y, x = self._reach
        planes = (LW * each[:, :, None] * z).transpose(0, 2, 1)
        return np.stack([(plane[:, None, :] * y.T) @ x for plane in planes])


def map_at(array: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Linear interpolation at a few fractional indices (n, 3)."""
    low = np.floor(index).astype(int)
    total = np.zeros(len(index))
    for corner in np.ndindex(2, 2, 2):
        at = np.clip(low + corner, 0, np.array(array.shape) - 1)
        total += np.prod(1 - np.abs(index - low - corner), axis=1) * array[tuple(at.T)]
    return total


def warped_region(level: Level, region: Region, pose: Pose) -> np.ndarray:
    out = np.empty(level.grid.shape, np.float32)
    level.sample(region.values, None, region.grid, pose, out)
    return out * level.columns


def volume_term(level: Level, organ: Region, pose: Pose, weight: float) -> VolumeTerm:
    """The paper's δV of the moving organ: its true value under `pose`, and its slope ∇ℓ."""
    warped, nodes = warped_region(level, organ, pose), level.nodes
    wanted = organ.volume_ml * (level.grid.spacing[0] / organ.grid.spacing[0] if organ.flat else 1.0)
    excess = (float(warped.sum(dtype=float)) * level.grid.voxel_ml - wanted) / nodes.voxel_ml
    share = filtered(warped, level.gather)
    slope = np.zeros((3, *nodes.shape), np.float32)
    for axis in np.flatnonzero(np.array(nodes.shape) > 1):
        slope[axis] = np.gradient(share, nodes.spacing[axis] / level.size, axis=int(axis))
    return VolumeTerm(slope, excess, weight)
