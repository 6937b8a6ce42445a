"""Trying every shift of one coarse image over another at once, by FFT."""

from __future__ import annotations

import numpy as np

from convexmed.registration.level import UNMOVED, Level, Pose
from convexmed.registration.scans import Scan
from convexmed.registration.terms import channels_of
from convexmed.registration.transform import apply_matrix

_LEAST_OVERLAP = 0.25


def _whitened(scan: Scan, level: Level, pose: Pose) -> np.ndarray:
    """The weighted descriptor with no mean and unit variance, and then the weight itself."""
    channels, weight = channels_of(scan, level, pose)
    used = level.columns > 0
    channels, weight = channels[..., used], weight[..., used]
    count = max(float(weight.sum()), 1e-6)
    channels -= (channels * weight).sum(axis=(1, 2, 3), keepdims=True) / count
    channels *= weight / np.sqrt((channels[:-1] ** 2 * weight).sum() / count + 1e-12)
    channels[-1] = weight
    return channels


def _fast_length(count: int) -> int:
    return min(n << max(int(np.ceil(np.log2(count / n))), 0) for n in (1, 3, 5, 9, 15))


def best_shift(level: Level, fixed: Scan, moving: Scan, linear: np.ndarray) -> tuple[float, np.ndarray]:
    """`linear` after the shift under which the images agree most, and that agreement in standard deviations."""
    corners = apply_matrix(np.linalg.inv(linear), moving.grid.corners())
    other = Level(fixed.grid, corners, level.size)
    other.axes = level.axes
    here, there = _whitened(fixed, level, UNMOVED), _whitened(moving, other, Pose(linear))
    # Shifts that leave little overlap may wrap round: they are not candidates.
    sizes = np.array([here.shape[1:], there.shape[1:]])
    shape = [_fast_length(n) for n in sizes.sum(axis=0) - 1 - sizes.min(axis=0) // 4]
    spectra = np.fft.rfftn(here, shape, (1, 2, 3)).conj() * np.fft.rfftn(there, shape, (1, 2, 3))
    product, overlap = np.fft.irfftn(np.stack([spectra[:-1].sum(axis=0), spectra[-1]]), shape, (1, 2, 3))
    score = np.where(
        overlap > _LEAST_OVERLAP * overlap.max(), product / np.sqrt(np.maximum(overlap, 1.0)), -np.inf
    )
    peak = np.array(np.unravel_index(score.argmax(), score.shape))
    peak -= np.array(shape) * (peak >= sizes[1] - sizes.min(axis=0) // 8)
    shift = np.eye(4)
    shift[:3, 3] = other.grid.to_ras(peak) - level.grid.to_ras(np.zeros(3))
    return float(score.max()), linear @ shift
