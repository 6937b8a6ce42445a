"""From strokes to the cost of each label in each cell.

A first guess adds four cues, each of which fails somewhere on its own: the logarithms of three
geodesic distances from each label's strokes, and the depth within the hull of all strokes. The guess
then refines itself. Costs are log odds. docs/segmentation-model.md says how the weights were chosen.
"""

from __future__ import annotations

import numpy as np

from convexmed.segmentation.contrast import Contrast
from convexmed.segmentation.features import Features
from convexmed.segmentation.hull import hull_distance
from convexmed.segmentation.memo import Memo, digest
from convexmed.segmentation.shapes import ball_radius, thinness
from convexmed.solvers.geodesic import geodesic_distance
from convexmed.solvers.threads import parallel_map

# The first guess.
_CLIMB, _EDGES, _LOOKS = 2.2, 2.5, 1.6
_HULL, _OUTSIDE = 3.3, 2.0
# Its refinement.
_GUESS, _NEIGHBOURS, _HISTOGRAM, _PATCH_SUPPORT, _PATCH_MEAN, _HALF_HEIGHT = 0.46, 2.0, 0.77, 4.3, 1.87, 10.0
# Strokes run along a structure's middle, so a thin one ends nearer to them than a compact one.
_THIN, _USUALLY, _THINNEST = 4.0, 0.35, 1.1
# Above the doubt of a clear image, a star keeps a more even distance from its strokes.
_EVEN, _CLEAR = 16.0, -0.8

_BARRIER_TOLL = np.float32(1e6)


class CostModel:
    """The costs of one image in one frame. It keeps the distances of labels whose strokes did not change.

    No structure's paths cross the cells of `barrier`.
    """

    def __init__(self, features: Features, barrier: np.ndarray | None) -> None:
        self._features, self._barrier = features, barrier
        self._kept: dict[int, Memo[np.ndarray]] = {}

    def costs(self, marks: np.ndarray, compact: tuple[int, ...]) -> np.ndarray:
        """float32 (labels, z, y, x), with 0 for the cheapest label of each cell. The background is last.

        The labels in `compact` are known to be stars.
        """
        steps = self._features.steps
        guess = self._path_costs(marks)
        hull = hull_distance(np.flatnonzero(marks.any(axis=0)), marks.shape[1:], steps)
        guess[-1] -= _OUTSIDE + _HULL * hull
        guess -= guess.min(axis=0)
        belief = _shares(np.exp(-np.minimum(guess, np.float32(25))))
        cost, doubt = _refined(guess, belief, self._features), _doubt(belief)
        # Where the image leaves much undecided, as in ultrasound, the strokes' places have more say.
        cost[-1] += (1.1 * doubt - 0.08) - (1.4 * doubt + 0.84) * hull
        for label, own in enumerate(cost[:-1]):
            own += _THIN * (min(thinness(guess[label] == 0, steps), _THINNEST) - _USUALLY)
        cost -= cost.min(axis=0)
        if compact and doubt > _CLEAR:
            for label in compact:
                excess = _excess_reach(marks[label], cost[label] == 0, steps)
                cost[label] += _EVEN * (min(doubt, 0) - _CLEAR) * excess
            cost -= cost.min(axis=0)
        # Compressed, so that no certainty outweighs a prior, and yet ordered, for the volume prior.
        cost *= 1 / 6.5
        cost += 1
        return np.multiply(np.log(cost, out=cost), 6.5, out=cost)

    def _path_costs(self, marks: np.ndarray) -> np.ndarray:
        features, count = self._features, len(marks)
        brightness, texture = features.brightness, features.texture
        marked = [np.flatnonzero(cells) for cells in marks]
        textures = _shares(np.array([texture.density(cells) for cells in marked]))

        def log_distance(
            label: int, toll: np.ndarray | float, level: np.ndarray | None, floor: float
        ) -> np.ndarray:
            blocked = None if self._barrier is None or label == count - 1 else self._barrier & ~marks[label]
            if blocked is not None:
                toll = np.where(blocked, _BARRIER_TOLL, toll)
            distance = geodesic_distance(marks[label], features.steps, toll, level)
            if blocked is not None:
                _reach_into(distance, blocked)
            return np.log(distance + np.float32(floor))

        def by_edges(label: int) -> np.ndarray:
            climb = log_distance(label, 0.004, features.level, 0.18)
            return _CLIMB * climb + _EDGES * log_distance(
                label, 0.045 + np.square(features.gradient), None, 1.4
            )

        def by_looks(label: int) -> np.ndarray:
            density = brightness.density(marked[label])
            toll = brightness.look_up(0.17 + np.log(density.max() / density))
            toll += texture.look_up(1.5 * (1 - textures[label]))
            return _LOOKS * log_distance(label, toll, None, 0.7)

        def cue(task: int) -> np.ndarray:
            if task >= count:
                return by_looks(task - count)
            kept = self._kept.setdefault(task, Memo(1))
            return kept.get((digest(marked[task]), count), lambda: by_edges(task))

        cues = parallel_map(cue, range(2 * count))
        guess = np.array(cues[count:])
        for label in range(count):
            guess[label] += cues[label]
        return guess


def _refined(guess: np.ndarray, belief: np.ndarray, features: Features) -> np.ndarray:
    nearby = features.local_means(belief)
    raw, blur = features.raw, features.blur
    misfit = _histogram_costs(features, belief)
    contrast = Contrast.between(belief, nearby, features, caution=40.0)
    cost = np.empty_like(guess)

    def refine(label: int) -> None:
        own = np.multiply(guess[label], _GUESS, out=cost[label])
        own -= _NEIGHBOURS * nearby[label]
        own += raw.look_up(_HISTOGRAM * misfit[label])
        # Support from anywhere in a cell's own patch of tissue counts for more than the patch's mean cost.
        own -= _PATCH_SUPPORT * np.log(blur(belief[label]) + np.float32(0.033))
        own -= _PATCH_MEAN * blur(np.minimum(guess[label], np.float32(6.5)))
        own -= _HALF_HEIGHT * contrast.votes(label, features.cells)

    parallel_map(refine, range(len(guess)))
    return cost


def _doubt(belief: np.ndarray) -> float:
    """How much of the structures may as well be background: −1.5 in a clear image, about 0 in ultrasound."""
    inside = 1 - belief[-1]
    undecided = float((inside * belief[-1]).sum() / (inside.sum() + 1e-6))
    return float(np.clip(np.log(undecided + 0.01) + 1.5, -1.5, 1.0))


def _excess_reach(strokes: np.ndarray, region: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How far each cell lies beyond the strokes once these are widened evenly to the region's volume.

    The unit is the radius of a ball of that volume, and the values end at ±1. Strokes near the region's
    boundary are corrections, and are not widened.
    """
    depth = geodesic_distance(~region, steps, 1.0, rounds=1)
    deep = strokes & (depth >= 0.6 * depth[strokes].max())
    distance, count = geodesic_distance(deep, steps, 1.0, rounds=1), max(int(np.count_nonzero(region)), 1)
    reach = np.partition(distance.ravel(), count - 1)[count - 1]
    return np.clip((distance - reach) / np.float32(ball_radius(count, region.shape, steps)), -1, 1)


def _histogram_costs(features: Features, belief: np.ndarray) -> np.ndarray:
    """(labels, bins): how ill each brightness fits each label, learnt from the cells believed to be it."""
    flat = belief.reshape(len(belief), -1)
    cells = slice(None, None, 1 if flat.shape[1] < 50_000 else 3)
    weights = np.square(flat[:, cells])
    # Background far from any structure is not what a structure has to be told from.
    weights[-1] *= np.float32(1.02) - flat[-1, cells]
    densities = np.array([features.raw.density(cells, weight, sharpness=1.6) for weight in weights])
    return -np.log(_shares(densities) + np.float32(0.02))


def _shares(values: np.ndarray) -> np.ndarray:
    return np.divide(values, values.sum(axis=0), out=values)


def _reach_into(distance: np.ndarray, blocked: np.ndarray) -> None:
    """Give each blocked cell its neighbours' least distance, since a part of it may lie on their side."""
    least = distance.copy()
    for axis in range(3):
        view = np.moveaxis(least, axis, 0)
        pairs = np.minimum(view[1:], view[:-1])
        view[1:] = pairs
        np.minimum(view[:-1], pairs, out=view[:-1])
    distance[blocked] = least[blocked]
