"""The network's inputs: the image and the strokes in a window, as cues that mean the same in any modality.

The scales here only bring each cue to about ±1. The weights are trained on them, so any change to this file
needs a new training.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from convexmed.segmentation.learned.clues import Clues
from convexmed.segmentation.learned.hull import hull_distance
from convexmed.segmentation.learned.window import Window
from convexmed.solvers.convolution import stencil
from convexmed.solvers.filters import gaussian, gradient_magnitude
from convexmed.solvers.geodesic import geodesic_distance
from convexmed.solvers.rescaling import halved
from convexmed.solvers.threads import parallel_map

FINE_CUES, COARSE_CUES = 7, 16
CHANNELS = 8 * FINE_CUES + COARSE_CUES

_CUBES = np.ones(3)
_SMOOTHING_CELLS = 0.65
_BINS, _BINS_PER_UNIT = 64, 7.0
# The toll of a cell's length on flat ground, beside a change of brightness as large as the noise.
FLAT_TOLL = 0.05
# Statistics take every so-manieth cell. It is odd, so that they do not lie in a few planes.
_SAMPLING = 7
_APART = np.arange(1 - _BINS, _BINS)


@dataclass(frozen=True)
class Tone:
    """Brightness about the structure's own, in units of the window's spread, and bounded by ±2."""

    middle: float
    spread: float

    def __call__(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        values = np.subtract(values, np.float32(self.middle), out=out)
        size = np.square(values * np.float32(0.5 / self.spread))
        size += np.float32(1)
        np.sqrt(size, out=size)
        size *= np.float32(self.spread)
        return np.divide(values, size, out=values)

    def gain(self, values: np.ndarray) -> np.ndarray:
        """The tone's derivative."""
        squeeze = 1 - np.float32(0.25) * np.square(self(values))
        return squeeze * np.sqrt(np.maximum(squeeze, 0)) * np.float32(1 / self.spread)


def chance(odds: np.ndarray) -> np.ndarray:
    """The probability that belongs to some log odds."""
    out = odds * np.float32(0.5)
    np.tanh(out, out=out)
    out *= np.float32(0.5)
    out += np.float32(0.5)
    return out


def gather(
    cells: np.ndarray, window: Window, clues: Clues, odds: np.ndarray | None
) -> tuple[np.ndarray, Tone]:
    """The cues (volumes, z, y, x) for an image's `cells`, given the log `odds` of an earlier look.

    The first volume is the cells' tone. After the fine cues, each corner of a block holds a coarse one.
    """
    (inside, background, others), marks = zip(
        *(window.marks(each) for each in (clues.inside, clues.background, clues.others)), strict=True
    )
    against, marks = background | others, (marks[0], marks[1] | marks[2], marks[2])
    start = None if clues.start is None else window.read(clues.start.read)
    belief = start if odds is None else chance(odds)
    own = inside if start is None else inside | ((start >= 0.9 * start.max()) & ~against)
    image = _Appearance(cells, own if own.any() else ~own, against, belief)
    inner_climb, outer_climb, inner_path, outer_path = paths = image.path_lengths(inside, against)
    cues = np.empty((CHANNELS // 8, *cells.shape), np.float32)
    image.tone(cells, cues[0])
    image.close_tone(cells, cues[1])
    cues[2] = image.likeness
    cues[3] = 2 * (inside.view(np.int8) - against.view(np.int8))
    cues[4] = 0.0 if odds is None else 2 * np.tanh(odds * np.float32(0.25))
    cues[5] = 0.0 if start is None else 2 * start - 1
    cues[6] = inner_climb + inner_path - outer_climb - outer_path
    near = [geodesic_distance(each, _CUBES, 1.0, rounds=1) if each.any() else None for each in marks]
    z, y, x = ((each[::2] + each[1::2].astype(np.float32)) / 2 for each in window.within_image)
    seen, painted = z[:, None, None] * y[:, None] * x, marks[0] | marks[1]
    coarse = [
        *(_nearness(near[kind], reach) for kind, reach in ((0, 1.5), (0, 8), (1, 1.5), (1, 8), (2, 4))),
        *halved(paths),
        halved(image.stroke_likeness),
        np.log(halved(image.gradient) + np.float32(0.2)),
        hull_distance(painted) if painted.any() else 0.0,
        2 * (1 - seen),
        float(odds is not None),
        *_volume_hints(clues, window, near[0], belief, seen),
    ]
    for (volume, k, j, i), cue in zip(np.ndindex(COARSE_CUES // 8, 2, 2, 2), coarse, strict=True):
        cues[FINE_CUES + volume, k::2, j::2, i::2] = cue
    return cues, image.tone


@lru_cache(64)
def blocks_of(shape: tuple[int, ...], mirrored: bool) -> tuple[np.ndarray, np.ndarray]:
    """Flat indices into cues: of each block of 2×2×2 cells, and from there of each of its `CHANNELS`."""
    blocks, corners = stencil((*shape[1:], 1), (2, 2, 2), 2)
    taps = np.arange(shape[0], dtype=np.uint64)[:, None] * math.prod(shape[1:]) + corners
    if mirrored:
        blocks, taps[:FINE_CUES] = blocks[::-1, ::-1, ::-1].copy(), taps[:FINE_CUES, ::-1].copy()
    return blocks, taps.ravel()


class _Appearance:
    """How the cells look beside those of `own`, and beside those that an earlier `belief` took in."""

    def __init__(
        self, cells: np.ndarray, own: np.ndarray, against: np.ndarray, belief: np.ndarray | None
    ) -> None:
        self.level, self.gradient, noise = levels(cells, _CUBES)
        smooth = self.level * np.float32(noise)
        sample = smooth.ravel()[::_SAMPLING]
        tissue = smooth[own]
        if (
            belief is not None
            and (sure := sample[belief.ravel()[::_SAMPLING] > 0.5]).size > tissue.size / _SAMPLING
        ):
            tissue = np.concatenate([tissue[::_SAMPLING], sure])
        lower, middle, upper = _quantiles(tissue, 0.25, 0.5, 0.75)
        scatter = float(np.hypot(0.74 * (upper - lower), noise))
        (spread,) = _quantiles(np.abs(sample - middle), 0.7)
        self.tone, self.close_tone = Tone(middle, max(spread, 2 * scatter)), Tone(middle, 1.5 * scatter)
        height = np.arcsinh((smooth - np.float32(middle)) / np.float32(scatter))
        bins = np.clip(height * np.float32(_BINS_PER_UNIT) + _BINS // 2, 0, _BINS - 1).astype(np.intp)
        some = bins.ravel()[::_SAMPLING]
        elsewhere = (_density(some) + _density(bins[against])) / 2 if against.any() else _density(some)
        self.likeness = self.stroke_likeness = _contest(_density(bins[own]), elsewhere).take(bins)
        if belief is not None:
            share = belief.ravel()[::_SAMPLING]
            # What lies far from the structure is not what it has to be told from.
            nearby = gaussian(belief, 2 * _CUBES).ravel()[::_SAMPLING] + 0.003
            densities = _density(some, share * share), _density(some, (1 - share) ** 2 * nearby)
            self.likeness = _contest(*densities).take(bins)

    def path_lengths(self, inside: np.ndarray, against: np.ndarray) -> np.ndarray:
        """The nearness to each kind of stroke by the brightness climbed, and by the edges crossed."""
        edges = np.square(self.gradient) * np.float32(0.3) + np.float32(FLAT_TOLL)
        lengths = np.empty((4, *edges.shape), np.float32)

        def measure(task: int) -> None:
            marks = against if task % 2 else inside
            if not marks.any():
                lengths[task] = np.inf
            elif task < 2:
                lengths[task] = geodesic_distance(marks, _CUBES, FLAT_TOLL, self.level, rounds=1)
            else:
                toll = edges + np.maximum(self.likeness if task % 2 else -self.likeness, np.float32(0))
                lengths[task] = geodesic_distance(marks, _CUBES, toll, rounds=1)

        parallel_map(measure, range(4))
        lengths += np.float32(4)
        return np.divide(np.float32(8), lengths, out=lengths)


def levels(cells: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The smoothed brightness and its gradient, both in units of the noise, and that unit."""
    smooth = gaussian(cells, _SMOOTHING_CELLS / steps)
    gradient = gradient_magnitude(smooth, steps)
    noise = _noise(gradient)
    return smooth / np.float32(noise), gradient / np.float32(noise), noise


def _noise(gradient: np.ndarray) -> float:
    """The typical change from one cell to the next. Padding is flat, and tells nothing of it."""
    sample = np.sort(gradient.ravel()[::_SAMPLING])
    steep = max(float(sample[-1 - len(sample) // 200]), 1e-3 * float(sample[-1]))
    if steep < 1e-6:
        return 1.0
    sample = sample[sample > 1e-4 * steep]
    return max(float(sample[len(sample) // 3]), 0.01 * steep) * 1.5


def _quantiles(values: np.ndarray, *shares: float) -> list[float]:
    values = np.sort(values)
    return [float(values[int(share * len(values))]) for share in shares]


def _density(bins: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """A histogram, smoothed the more the fewer cells it counts."""
    counts = np.bincount(bins, weights, _BINS)
    bell = np.exp(-0.5 * np.square(_APART / (1.3 + 6 / math.sqrt(len(bins)))))
    smooth = np.convolve(bell, counts, "valid")
    return smooth / max(smooth.sum(), 1e-30) + 0.03 / _BINS


def _contest(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    return (0.5 * np.log(inner / outer)).astype(np.float32)


def _nearness(distance: np.ndarray | None, reach: float) -> np.ndarray | float:
    return 0.0 if distance is None else 2 * np.exp(distance * np.float32(-1 / reach))


def _volume_hints(
    clues: Clues, window: Window, distance: np.ndarray | None, belief: np.ndarray | None, seen: np.ndarray
) -> tuple[np.ndarray | float, float]:
    """Where the strokes, widened evenly, would reach the given volume; and how far the belief is from it."""
    if clues.voxels is None:
        return 0.0, 0.0
    blocks = clues.voxels / (8 * float(window.step.prod()))
    short = 0.0 if belief is None else 2 * np.tanh(2 * np.log(blocks / ((halved(belief) * seen).sum() + 0.1)))
    if distance is None:
        return 0.0, short
    (reach,) = _quantiles(distance[seen > 0], min(blocks / np.count_nonzero(seen), 0.999))
    return 1.5 * np.tanh((reach - distance) / max(0.3 * np.cbrt(blocks), 1)), short
