"""Simulated strokes on one slice. Each takes a region and gives the pixels that a hand would cover."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage
from skimage.draw import line
from skimage.morphology import skeletonize

_ALL_NEIGHBOURS = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Hand:
    """`spacing` is the slice's. `brush` is a radius and `wobble` a typical sway, both in millimetres."""

    rng: np.random.Generator
    spacing: np.ndarray
    brush: float
    wobble: float

    def depth(self, region: np.ndarray) -> np.ndarray:
        return ndimage.distance_transform_edt(np.pad(region, 1), self.spacing)[1:-1, 1:-1]

    def deep_point(self, region: np.ndarray, least: float = 0.6) -> np.ndarray:
        depth = self.depth(region)
        return np.asarray(self.rng.choice(np.argwhere(depth >= least * depth.max())))

    def brushed(self, path: np.ndarray) -> np.ndarray:
        """A path of pixels, swayed and widened."""
        index = np.argwhere(path)
        waves = self.rng.normal(size=(2, 2)) / (5 * self.wobble + 2 * self.spacing.min())
        sway = 1.4 * self.wobble * np.sin((index * self.spacing) @ waves + self.rng.uniform(0, 7, 2))
        index = np.clip(np.rint(index + sway / self.spacing).astype(int), 0, np.subtract(path.shape, 1))
        swayed = np.zeros_like(path)
        swayed[tuple(index.T)] = True
        y, x = (
            np.arange(-int(self.brush / step), int(self.brush / step) + 1) * step for step in self.spacing
        )
        return ndimage.binary_dilation(swayed, np.hypot(y[:, None], x) <= self.brush)

    def within(self, path: np.ndarray, region: np.ndarray) -> np.ndarray:
        """A stroke along `path` that keeps clear of the region's boundary, and is never empty."""
        depth = self.depth(region)
        stroke = self.brushed(path) & (
            depth >= min(self.rng.uniform(0.1, 0.35) * depth.max(), depth[path].max())
        )
        return stroke if stroke.any() else path


def middle(hand: Hand, region: np.ndarray) -> np.ndarray:
    """Along the middle of the region's larger pieces."""
    depth, skeleton = hand.depth(region), skeletonize(region)
    pieces, count = ndimage.label(region, _ALL_NEIGHBOURS)
    sizes = np.bincount(pieces.ravel())[1:]
    deepest = np.r_[0, ndimage.maximum(depth, pieces, np.arange(1, count + 1))]
    large = np.r_[False, sizes >= hand.rng.uniform(0.1, 0.6) * sizes.max()][pieces]
    path = skeleton & large & (depth >= hand.rng.uniform(0.25, 0.7) * deepest[pieces])
    if np.count_nonzero(path) * hand.spacing.min() < 0.7 * depth.max() or not path.any():
        return dash(hand, region)
    return hand.within(path, region)


def spine(hand: Hand, region: np.ndarray) -> np.ndarray:
    """Along the very deepest part of the region's middle, with a brush that may be thick."""
    depth = hand.depth(region)
    path = skeletonize(region) & (depth >= hand.rng.uniform(0.45, 0.92) * depth.max())
    path.flat[depth.argmax()] = True
    return replace(hand, brush=hand.rng.uniform(0, 0.25) * depth.max()).within(path, region)


def dash(hand: Hand, region: np.ndarray) -> np.ndarray:
    """A short straight stroke through a deep point, roughly along the region."""
    centre, points = hand.deep_point(region, 0.75), np.argwhere(region) * hand.spacing
    spreads, axes = np.linalg.eigh(np.cov(points.T, bias=True).reshape(2, 2))
    direction = axes[:, 1] + hand.rng.normal(0, 0.4, 2)
    half = direction / np.linalg.norm(direction) * np.sqrt(max(spreads[1], 0)) * hand.rng.uniform(0.3, 1.2)
    path = _polyline([centre - half / hand.spacing, centre, centre + half / hand.spacing], region.shape)
    pieces, _ = ndimage.label(path & region, _ALL_NEIGHBOURS)
    return hand.within(pieces == pieces[tuple(centre)], region)


def zigzag(hand: Hand, region: np.ndarray) -> np.ndarray:
    """To and fro across most of the region."""
    depth, angle = hand.depth(region), hand.rng.uniform(0, np.pi)
    points = np.argwhere(depth >= hand.rng.uniform(0.2, 0.5) * depth.max())
    along, across = (
        (points * hand.spacing) @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    ).T
    bands = np.array_split(np.argsort(along), min(int(hand.rng.integers(4, 10)), len(points)))
    corners = [points[band[np.argmax(across[band] * (-1) ** n)]] for n, band in enumerate(bands)]
    return hand.within(_polyline([corners[0], *corners], region.shape) & region, region)


def blot(hand: Hand, region: np.ndarray) -> np.ndarray:
    """The deep part of one piece, rubbed in."""
    depth = hand.depth(region)
    pieces, _ = ndimage.label(depth >= hand.rng.uniform(0.4, 0.8) * depth.max(), _ALL_NEIGHBOURS)
    return pieces == pieces.flat[depth.argmax()]


def click(hand: Hand, region: np.ndarray) -> np.ndarray:
    stroke = np.zeros_like(region)
    stroke[tuple(hand.deep_point(region))] = True
    return stroke


def filled(hand: Hand, region: np.ndarray) -> np.ndarray:
    return region


def ring(hand: Hand, region: np.ndarray, gap: float) -> np.ndarray:
    """A loop at about `gap` millimetres from the region."""
    distance = ndimage.distance_transform_edt(~region, hand.spacing)
    angle = _angles(region, hand.spacing)
    swell = sum(hand.rng.normal(0, 0.1) * np.sin(n * angle + hand.rng.uniform(0, 7)) for n in (1, 2, 3))
    enclosed = ndimage.binary_fill_holes(distance <= gap * np.exp(swell))
    if hand.rng.random() < 0.5:
        # A hand does not follow each bay.
        enclosed |= ndimage.gaussian_filter(enclosed.astype(np.float32), gap / hand.spacing, truncate=2) > 0.5
    loop = ndimage.binary_dilation(enclosed) & ~enclosed
    return hand.brushed(loop) & (distance > 0.3 * gap)


def arcs(hand: Hand, region: np.ndarray, gap: float) -> np.ndarray:
    """One to three pieces of a ring."""
    count = hand.rng.integers(1, 4)
    turns = (count * _angles(region, hand.spacing) / (2 * np.pi) + hand.rng.random()) % 1
    return ring(hand, region, gap) & (turns < hand.rng.uniform(0.2, 0.6))


def broken_ring(hand: Hand, region: np.ndarray, gap: float) -> np.ndarray:
    """A ring with a few gaps, often drawn with the thinnest brush."""
    angle = _angles(region, hand.spacing)
    wave = sum(np.sin(n * angle + hand.rng.uniform(0, 7)) for n in (1, 2, 3))
    hand = replace(hand, brush=0.0) if hand.rng.random() < 0.5 else hand
    return ring(hand, region, gap) & (wave < hand.rng.uniform(0.2, 2.2))


def dots(hand: Hand, region: np.ndarray, gap: float) -> np.ndarray:
    """One or two clicks outside the region."""
    places, stroke = np.flatnonzero(ring(hand, region, gap)), np.zeros_like(region)
    stroke.flat[hand.rng.permutation(places)[: hand.rng.integers(1, 3)]] = True
    return stroke


def surround(hand: Hand, region: np.ndarray, gap: float) -> np.ndarray:
    """All that lies outside the region, up to `gap` from it."""
    return ~region & (ndimage.distance_transform_edt(~region, hand.spacing) <= max(gap, hand.spacing.max()))


def strayed(hand: Hand, stroke: np.ndarray, own: np.ndarray) -> np.ndarray:
    """`stroke` with a tail that runs a little over the nearest boundary of `own`, the pixels of its label."""
    if not stroke.any() or own.all():
        return stroke
    depth, nearest = ndimage.distance_transform_edt(own, hand.spacing, return_indices=True)
    start = np.asarray(hand.rng.choice(np.argwhere(stroke & (depth <= np.quantile(depth[stroke], 0.2)))))
    reach = nearest[:, start[0], start[1]] - start
    end = start + reach * (1 + hand.rng.uniform(0.5, 2.5) / max(float(np.linalg.norm(reach)), 1))
    return stroke | _polyline([start, end], stroke.shape)


def _angles(region: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    centre = np.argwhere(region).mean(axis=0)
    y, x = ((np.arange(n) - c) * step for n, c, step in zip(region.shape, centre, spacing, strict=True))
    return np.arctan2(y[:, None], x)


def _polyline(points: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    path, index = np.zeros(shape, bool), np.clip(np.rint(points).astype(int), 0, np.subtract(shape, 1))
    for start, end in pairwise(index):
        path[line(*start, *end)] = True
    return path
