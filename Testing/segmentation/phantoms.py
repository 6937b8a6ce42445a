"""Small scans with known labels. Background strokes have the value 9."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

import convexmed
from Testing.overlap import dice

BACKGROUND = 9


@dataclass(frozen=True)
class Phantom:
    """`spacing` is in array order."""

    scan: np.ndarray
    seeds: np.ndarray
    truth: np.ndarray
    spacing: tuple = (1.0, 1.0, 1.0)

    def placed(self, array):
        return convexmed.Image(array, np.diag([*self.spacing[::-1], 1.0]))

    def ras(self, index):
        return tuple(np.multiply(index, self.spacing)[::-1])

    def ml(self, region):
        return np.count_nonzero(region) * np.prod(self.spacing) / 1000

    def segment(self, **options):
        options.setdefault("background", BACKGROUND if (self.seeds == BACKGROUND).any() else None)
        return convexmed.segment(self.placed(self.scan), self.placed(self.seeds), **options)

    def labels(self, **options):
        return self.segment(**options).labels.array

    def painted(self, where, value):
        seeds = self.seeds.copy()
        seeds[where] = value
        return replace(self, seeds=seeds)


def distance(shape, centre, spacing=(1, 1, 1)):
    return np.linalg.norm((np.moveaxis(np.indices(shape), 0, -1) - centre) * spacing, axis=-1)


def scanned(truth, levels, noise=10.0, seed=0):
    """Each label's brightness, a little blurred, with noise."""
    clean = ndimage.gaussian_filter(np.array(levels, float)[truth], 0.6)
    return (clean + np.random.default_rng(seed).normal(0, noise, truth.shape)).astype(np.float32)


def balls(radii=(10,), levels=(50, 150), shape=(36, 38, 40), spacing=(1.0, 1.0, 1.0), noise=10.0, seed=0):
    """Concentric balls, labelled 1, 2, … from the inside, with strokes on two planes through the centre."""
    centre = np.array(shape) // 2
    radius = distance(shape, centre, spacing)
    truth = np.select([radius < r for r in radii], range(1, len(radii) + 1)).astype(np.uint8)
    middles = [0, *np.add(radii[1:], radii[:-1]) / 2, radii[-1] + 4]
    rings = [abs(radius - r) < (0.6 if r else 2.5) for r in middles]
    k, j, _ = np.indices(shape)
    seeds = np.select(rings, [*range(1, len(radii) + 1), BACKGROUND]) * ((k == centre[0]) | (j == centre[1]))
    return Phantom(scanned(truth, levels, noise, seed), seeds.astype(np.uint8), truth, spacing)


def worst_dice(found, expected):
    return min(dice(found == value, expected == value) for value in np.unique(expected))
