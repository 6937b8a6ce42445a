"""Fitting the numbers between the network and the solver, on tasks that the network did not practise on."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import numpy as np

import convexmed
from convexmed.segmentation import survey
from convexmed.segmentation.fitted import FILE, Weights
from convexmed.segmentation.memo import Memo
from convexmed.segmentation.priors import Prior
from convexmed.segmentation.shapes import heart_of
from convexmed.solvers.rays import cut_off, parents
from Training.library import Library
from Training.mending import bitten
from Training.tasks import Task, tasks

_SEED, _TRIALS, _BACKGROUND = 10**6, 100, 3
# A structure counts as a star if its centre sees this share of it.
_SEEN = 0.98
# A smaller gain in Dice than this is no reason to move.
_GAIN = 0.001
# The tasks are small, so the solver is put on blocks by allowing it this many cells.
_FEW_CELLS = 20_000


class Trial:
    """A task as a user would give it. Its session keeps the network's looks from one try to the next."""

    def __init__(self, task: Task, priors: list[Prior]) -> None:
        self._truth, self._priors, placement = task.truth, priors, task.grid.ijk_to_ras
        self._session = convexmed.Session(convexmed.Image(task.image, placement))
        seeds, clues = np.zeros(task.truth.shape, np.uint8), task.clues
        for value, index in enumerate((clues.inside, clues.others, clues.background), 1):
            seeds[tuple(index.T)] = value
        self._seeds = convexmed.LabelMap(seeds, placement, (convexmed.Segment(_BACKGROUND, "background"),))
        whole = tuple(slice(0, n, 1) for n in task.truth.shape)
        self._initial = None if clues.start is None else convexmed.Image(clues.start.read(whole), placement)

    def dice(self, weights: Weights) -> float:
        self._session._weights, self._session._outcomes = weights, Memo(1)
        result = self._session.segment(self._seeds, initial=self._initial, priors=self._priors)
        pairs = [(result.labels.array == s.value, self._truth == s.value) for s in result.structures]
        return float(np.mean([2 * (one & other).sum() / (one.sum() + other.sum()) for one, other in pairs]))


def _volume(task: Task, rng: np.random.Generator) -> list[Prior]:
    voxels = np.count_nonzero(task.truth == 1) * rng.uniform(0.9, 1.1)
    return [convexmed.Volume(1, max(voxels, len(task.clues.inside)) * task.grid.voxel_ml)]


def _plain(task: Task, rng: np.random.Generator) -> Trial | None:
    return Trial(task, [])


def _of_known_volume(task: Task, rng: np.random.Generator) -> Trial | None:
    return Trial(task, _volume(task, rng))


def _star(task: Task, rng: np.random.Generator) -> Trial | None:
    region = task.truth == 1
    rays = parents(region.shape, heart_of(region, task.spacing)[None], task.spacing)
    hidden = len(cut_off(np.flatnonzero(region), rays, region)) / np.count_nonzero(region)
    return Trial(task, [*_volume(task, rng), convexmed.Star(1)]) if hidden < 1 - _SEEN else None


def _group(task: Task, rng: np.random.Generator) -> Trial | None:
    return Trial(task, [convexmed.Group((1, 2))]) if len(task.clues.others) else None


def _to_mend(task: Task, rng: np.random.Generator) -> Trial | None:
    alone = replace(task, truth=(task.truth == 1).astype(np.uint8))
    return Trial(alone.mending(bitten(task.truth == 1, task.spacing, rng), rng), [])


Maker = Callable[[Task, np.random.Generator], Trial | None]
"""Gives a trial of its kind, or None if the task does not suit."""

_SEARCH: list[tuple[Maker, dict[str, list[float]]]] = [
    (
        _plain,
        {
            "boundary_price": [0.25, 0.5, 1.0, 2.0],
            "rim_price": [0.1, 0.3, 1.0],
            "detail": [0.0, 0.1, 0.3, 1.0],
        },
    ),
    (_of_known_volume, {"volume_smoothing": [0.0, 2.0, 6.0]}),
    (_star, {"star_smoothing": [0.0, 2.0, 6.0, 18.0, 54.0]}),
    (_group, {"union_share": [0.0, 0.25, 0.5, 0.75]}),
    (_to_mend, {"fault_smoothing": [1.0, 3.0, 9.0], "fault_reach": [2.0, 3.0, 4.5, 7.0]}),
]


def _trials(library: Library, make: Maker) -> Iterator[Trial]:
    rng = np.random.default_rng(_SEED)
    for task in tasks(_SEED, library):
        if task.clues.start is None and (trial := make(task, rng)):
            yield trial


def fit(scans: Path) -> None:
    """Choose each number in turn and save them: of those with about the best Dice, the nearest the second."""
    weights = Weights(**{name: values[1] for _, choices in _SEARCH for name, values in choices.items()})
    library = Library(scans)
    for make, choices in _SEARCH:
        trials = list(islice(_trials(library, make), _TRIALS))
        for name, values in choices.items():
            tries = [replace(weights, **{name: value}) for value in values]
            with patch.object(survey, "USUAL_CELLS", _FEW_CELLS if name == "detail" else survey.USUAL_CELLS):
                scores = np.mean([[trial.dice(each) for each in tries] for trial in trials], axis=0)
            weights = tries[min(np.flatnonzero(scores >= scores.max() - _GAIN), key=lambda n: abs(n - 1))]
            print(
                name, *(f"{v:g}: {s:.4f}" for v, s in zip(values, scores, strict=True)), sep="  ", flush=True
            )
    FILE.write_text(json.dumps(asdict(weights), indent=1) + "\n", encoding="utf-8")
