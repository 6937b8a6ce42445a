"""From strokes to the cost of each label in each cell.

A first guess adds four cues, each of which fails somewhere on its own: the logarithms of three
geodesic distances from each label's strokes, and the depth within the hull of all strokes. The guess
then refines itself. docs/segmentation-model.md gives the reasons, and how the weights were chosen.
"""

from __future__ import annotations

import numpy as np

from convexmed.segmentation.features import Channel, Features
from convexmed.segmentation.hull import hull_distance
from convexmed.segmentation.memo import Memo, digest
from convexmed.segmentation.tuning import K
from convexmed.solvers.filters import gaussian
from convexmed.solvers.geodesic import geodesic_distance
from convexmed.solvers.threads import parallel_map

_WALL = np.float32(1e6)


class CostModel:
    """The costs of one image in one frame. It keeps the distances of labels whose strokes did not change.

    No structure's paths cross the cells of `barrier`.
    """

    def __init__(self, features: Features, barrier: np.ndarray | None) -> None:
        self.features, self._barrier = features, barrier
        self._distances: dict[int, Memo[np.ndarray]] = {}

    def costs(self, marks: np.ndarray) -> np.ndarray:
        """float32 (labels, z, y, x), with 0 for the cheapest label of each cell. The background is last."""
        marked = [np.flatnonzero(m) for m in marks]
        cost = self._path_costs(marks, marked)
        hull = hull_distance(np.flatnonzero(marks.any(axis=0)), marks.shape[1:], self.features.steps)
        cost[-1] -= K["bias"] + K["hull"] * hull
        cost -= cost.min(axis=0)
        return self._refined(cost, hull)

    def _path_costs(self, marks: np.ndarray, marked: list[np.ndarray]) -> np.ndarray:
        features, background = self.features, len(marks) - 1
        brightness, texture = features.brightness, features.texture
        textures = _shares(np.array([texture.density(cells) for cells in marked]))
        densities = np.array([brightness.density(cells) for cells in marked])
        shares = _shares(densities)

        def log_distance(
            label: int, toll: np.ndarray | float, level: np.ndarray | float, floor: float
        ) -> np.ndarray:
            if self._barrier is None or label == background:
                distance = geodesic_distance(marks[label], features.steps, toll, level)
            else:
                blocked = self._barrier & ~marks[label]
                distance = geodesic_distance(
                    marks[label], features.steps, np.where(blocked, _WALL, toll), level
                )
                _reach_into(distance, blocked)
            return np.log(distance + np.float32(floor))

        def by_edges(label: int) -> np.ndarray:
            climb = log_distance(label, K["vtoll"], features.level, 0.3)
            return K["var"] * climb + K["edge"] * log_distance(
                label, K["etoll"] + features.gradient ** K["ep"], 0.0, 1.0
            )

        def cue(task: tuple[bool, int]) -> np.ndarray:
            edges, label = task
            if edges:
                memo = self._distances.setdefault(label, Memo(1))
                return memo.get((digest(marked[label]), label == background), lambda: by_edges(label))
            density = densities[label]
            usual = density.max() ** (1 - K["typ"]) * np.exp(K["typ"] * density @ np.log(density))
            toll = (
                K["atoll"] + np.maximum(np.log(usual / density), 0) + K["post"] * (1 - shares[label])
            ).astype(np.float32)[brightness.bins]
            toll += (K["tex"] * (1 - textures[label]))[texture.bins]
            return K["app"] * log_distance(label, toll, 0.0, 1.0)

        cues = parallel_map(cue, [(edges, label) for edges in (True, False) for label in range(len(marks))])
        return np.array([a + b for a, b in zip(cues[: len(marks)], cues[len(marks) :], strict=True)])

    def _refined(self, guess: np.ndarray, hull: np.ndarray) -> np.ndarray:
        features = self.features
        belief = beliefs(guess)
        nearby = gaussian(belief, K["sig"] / features.steps)
        likeness = appearance_costs(features.raw, belief)

        def refine(label: int) -> np.ndarray:
            cost = (
                K["first"] * guess[label]
                - K["sm"] * nearby[label]
                + (K["hist"] * likeness[label])[features.raw.bins]
            )
            # Support from anywhere in a cell's own patch of tissue counts for more than the patch's mean cost.
            cost -= K["dtP"] * np.log(features.blur(belief[label]) + np.float32(0.03))
            cost -= K["dtc"] * features.blur(np.minimum(guess[label], np.float32(K["cap"])))
            return cost

        cost = np.array(parallel_map(refine, range(len(guess))))
        # Where the image leaves much undecided, the hull has more say.
        inside = 1 - belief[-1]
        doubt = float(
            np.clip(np.log((inside * belief[-1]).sum() / (inside.sum() + 1e-6) + 0.01) + 1.5, -1.5, 1.0)
        )
        cost[-1] += K["bb"] + K["ab"] * doubt - (K["hb"] + K["ah"] * doubt) * hull
        cost -= cost.min(axis=0)
        return K["soft"] * np.log1p(cost / K["soft"])


def beliefs(cost: np.ndarray) -> np.ndarray:
    """Costs whose least is 0 in each cell, as probabilities."""
    return _shares(np.exp(-np.minimum(cost, np.float32(25))))


def appearance_costs(channel: Channel, belief: np.ndarray) -> np.ndarray:
    """(labels, bins): how ill each value fits each label, learnt from the cells that are believed to be it."""
    flat = belief.reshape(len(belief), -1)
    cells = np.arange(0, flat.shape[1], 1 if flat.shape[1] < 50_000 else 3)
    # Background far from any structure is not what a structure has to be told from.
    weights = np.square(flat[:, cells])
    weights[-1] *= np.float32(1.02) - flat[-1, cells]
    return -np.log(
        _shares(np.array([channel.density(cells, w, sharpness=1.6) for w in weights])) + np.float32(0.02)
    )


def edge_weights(features: Features) -> np.ndarray:
    """g: near 1 within a tissue, and small across an edge."""
    return K["gmin"] + (1 - K["gmin"]) / (1 + np.square(K["gk"] * features.forward))


def _shares(values: np.ndarray) -> np.ndarray:
    return values / values.sum(axis=0)


def _reach_into(distance: np.ndarray, blocked: np.ndarray) -> None:
    """Give each blocked cell its neighbours' least distance, since a part of it may lie on their side."""
    least = distance.copy()
    for axis in range(3):
        view = np.moveaxis(least, axis, 0)
        pairs = np.minimum(view[1:], view[:-1])
        view[1:] = pairs
        np.minimum(view[:-1], pairs, out=view[:-1])
    distance[blocked] = least[blocked]
