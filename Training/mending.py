"""Outlines with faults, and the strokes that a simulated user paints into the faults."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from convexmed.resampling import bounding_box
from convexmed.solvers.filters import gaussian
from Training import strokes
from Training.painting import hand_for, radius_of


def ball_on_boundary(
    region: np.ndarray, spacing: np.ndarray, radius: float, rng: np.random.Generator
) -> np.ndarray:
    """A rough ball round a random voxel of the region's boundary."""
    box = bounding_box(region)
    assert box is not None
    rim = np.argwhere(region[box] & ~ndimage.binary_erosion(region[box]))
    centre = np.asarray(rng.choice(rim)) + [part.start for part in box]
    stretch = radius * np.exp(rng.normal(0, 0.15, 3))
    z, y, x = np.ix_(*(np.arange(n, dtype=np.float32) for n in region.shape))
    z, y, x = (
        np.square((each - c) * (step / r), dtype=np.float32)
        for each, c, step, r in zip((z, y, x), centre, spacing, stretch, strict=True)
    )
    return z + y + x <= 1


def spoilt(truth: np.ndarray, spacing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The region with a few bites and leaks, and often a little out of place, as a tool may leave it."""
    radius, region = radius_of(np.count_nonzero(truth), truth.shape, spacing), truth
    if rng.random() < 0.4:
        blurred = gaussian(truth, rng.uniform(0.03, 0.15) * radius / spacing)
        region = np.roll(blurred > rng.uniform(0.3, 0.6), rng.integers(-1, 2), rng.integers(1, 3))
    for _ in range(rng.integers(1, 4)):
        ball = ball_on_boundary(truth, spacing, radius * rng.uniform(0.25, 0.9), rng)
        region = region & ~(ball & truth) if rng.random() < 0.5 else region | ball
    return region


def bitten(truth: np.ndarray, spacing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The region as it is, but for one bite and one leak."""
    radius = radius_of(np.count_nonzero(truth), truth.shape, spacing)
    bite, leak = (ball_on_boundary(truth, spacing, radius * rng.uniform(0.4, 0.7), rng) for _ in range(2))
    return (truth & ~bite) | (leak & ~truth)


def corrections(
    found: np.ndarray, truth: np.ndarray, spacing: np.ndarray, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """The voxel indices of up to `count` strokes, each in one of the thickest errors of `found`."""
    painted: list[np.ndarray] = []
    box = bounding_box(found != truth)
    if box is None:
        return painted
    radius = radius_of(np.count_nonzero(truth), truth.shape, spacing)
    error = found[box].astype(np.int8) - truth[box]
    size = np.abs(gaussian(np.pad(error, 1), 0.12 * radius / spacing))[1:-1, 1:-1, 1:-1] * (error != 0)
    style = (strokes.blot, strokes.blot, strokes.middle, strokes.dash, strokes.click)[rng.integers(5)]
    axial = rng.random() < 0.6 or len(truth) == 1
    for _ in range(count):
        if size.max() <= 0:
            break
        place, axis = np.unravel_index(size.argmax(), size.shape), 0 if axial else int(rng.integers(3))
        pieces, _ = ndimage.label(error.take(place[axis], axis) == error[place])
        piece = pieces == pieces[tuple(np.delete(place, axis))]
        pixels = np.argwhere(style(hand_for(radius, spacing, axis, rng), piece))
        painted.append(np.insert(pixels, axis, place[axis], axis=1) + [part.start for part in box])
        reach = (rng.uniform(0.2, 0.6) * radius / spacing).astype(int)
        size[tuple(slice(max(p - r, 0), p + r + 1) for p, r in zip(place, reach, strict=True))] = 0
    return painted
