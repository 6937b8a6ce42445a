"""From a scene to tasks: a structure, its true outline, and what a simulated user says of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from convexmed.image import Grid
from convexmed.intensity import standardised, usual_range
from convexmed.resampling import bounding_box
from convexmed.segmentation.learned.clues import Clues, Start
from Training.library import Library
from Training.mending import corrections, spoilt
from Training.painting import any_way, broadened, paint
from Training.scenes import Extras, Scene, any_scene

_TASKS_PER_SCENE, _LEAST_VOXELS = 4, 30
_SEVERAL_LABELS, _UNION, _SINGLE_SLICE, _KNOWN_VOLUME, _EXISTING_OUTLINE = 0.3, 0.12, 0.025, 0.2, 0.1
_ALL_PARTS, _THIN, _THIN_KEPT = 0.55, 0.3, 0.35
_NO_EXTRAS = Extras()
_NOWHERE = np.empty((0, 3), int)


@dataclass(frozen=True, eq=False)
class Task:
    """`truth` is 1 in the structure, and 2 in other structures that have strokes."""

    image: np.ndarray
    truth: np.ndarray
    spacing: np.ndarray
    clues: Clues

    @property
    def grid(self) -> Grid:
        return Grid.from_affine(self.image.shape, np.diag([*self.spacing, 1.0]))

    def corrected(self, found: np.ndarray, count: int, rng: np.random.Generator) -> Task:
        """This task with strokes in the errors of `found`."""
        return self.painted(*corrections(found, self.truth == 1, self.spacing, count, rng))

    def painted(self, *strokes: np.ndarray) -> Task:
        """This task with true strokes on some more voxels."""
        index = np.vstack([_NOWHERE, *strokes])
        kinds, clues = self.truth[tuple(index.T)], self.clues
        had = (clues.background, clues.inside, clues.others)
        background, inside, others = (np.vstack([old, index[kinds == kind]]) for kind, old in enumerate(had))
        return replace(self, clues=replace(clues, inside=inside, background=background, others=others))

    def mending(self, found: np.ndarray, rng: np.random.Generator) -> Task:
        """The task of mending the outline `found`."""
        box = bounding_box(found)
        if box is None:
            return self
        task = Task(
            self.image,
            self.truth,
            self.spacing,
            Clues(_NOWHERE, _NOWHERE, _NOWHERE, self.clues.voxels, Start(found[box], box)),
        )
        return task.corrected(found, int(rng.integers(1, 4)), rng)

    def turned(self, rng: np.random.Generator, invertible: bool = True) -> Task:
        """The same task with its axes flipped and, at times, in another order or as a negative."""
        order, flips = (
            rng.permutation(3) if rng.random() < 0.35 else np.r_[0, 1 + rng.permutation(2)],
            rng.random(3) < 0.5,
        )
        view = tuple(slice(None, None, -1 if flip else 1) for flip in flips)
        last, clues = np.subtract(self.image.shape, 1), self.clues
        inside, background, others = (
            np.where(flips, last - index, index)[:, order]
            for index in (clues.inside, clues.background, clues.others)
        )
        image, truth = (array[view].transpose(order).copy() for array in (self.image, self.truth))
        return Task(
            image if rng.random() < 0.65 or not invertible else 1 - image,
            truth,
            self.spacing[order],
            Clues(inside, background, others, clues.voxels),
        )


def _neighbours(labels: np.ndarray, label: int, rng: np.random.Generator) -> list[int]:
    """One or two structures that touch this one, the likelier the more they do."""
    own, contact = labels == label, np.zeros(max(int(labels.max()), label) + 1)
    for axis in (1, 2):
        region, around = np.moveaxis(own, axis, 0), np.moveaxis(labels, axis, 0)
        for met in (around[2:][region[:-2]], around[:-2][region[2:]]):
            contact += np.bincount(met, minlength=len(contact))
    contact[[0, label]] = 0
    count = min(int(rng.integers(1, 3)), int(np.count_nonzero(contact)))
    return list(rng.choice(len(contact), count, False, contact**2 / (contact**2).sum())) if count else []


def _task(scene: Scene, label: int, extras: Extras, rng: np.random.Generator) -> Task | None:
    image, labels = scene.image, scene.labels
    if rng.random() < _SINGLE_SLICE:
        z = int((labels == label).sum(axis=(1, 2)).argmax())
        image, labels = image[z : z + 1], labels[z : z + 1]
    draw = rng.random()
    others = _neighbours(labels, label, rng) if draw < _SEVERAL_LABELS + _UNION else []
    if label in scene.main[:4] and len(scene.main) > 1 and rng.random() < _ALL_PARTS:
        others = [each for each in scene.main[:4] if each != label and (labels == each).any()]
    parts = np.zeros(labels.shape, np.uint8)
    for part, value in enumerate([label, *others], 1):
        np.putmask(parts, labels == value, part)
    # A union is painted as one structure, or part by part.
    members = len(others) + 1 if draw < _UNION else 1
    if draw < _UNION / 2:
        parts, members = np.minimum(parts, 1), 1
    kinds = np.r_[0, np.where(np.arange(parts.max()) < members, 1, 2), 0].astype(np.uint8)
    truth = kinds.take(parts)
    size = np.count_nonzero(truth == 1)
    if size < _LEAST_VOXELS or size > 0.6 * truth.size:
        return None
    # Shreds and films teach little, and a scan's label map has many.
    own = truth == 1
    core = own[:, 1:-1, 1:-1] & own[:, 2:, 1:-1] & own[:, :-2, 1:-1] & own[:, 1:-1, 2:] & own[:, 1:-1, :-2]
    if np.count_nonzero(core) < _THIN * size and rng.random() > _THIN_KEPT:
        return None
    seeds = paint(parts, scene.spacing, any_way(rng, extras.sparing), rng)
    if extras.broad_brushes and rng.random() < extras.broad_brushes:
        seeds = broadened(seeds, parts, scene.spacing, rng)
    index = np.transpose(np.unravel_index(np.flatnonzero(seeds), seeds.shape))
    kind = kinds[seeds[tuple(index.T)]]
    if not (kind == 1).any():
        return None
    voxels = size * rng.uniform(0.88, 1.12) if rng.random() < _KNOWN_VOLUME else None
    clues = Clues(index[kind == 1], index[kind == 0], index[kind == 2], voxels)
    task = Task(image, truth, scene.spacing, clues).turned(rng, scene.invertible)
    return (
        task.mending(spoilt(task.truth == 1, task.spacing, rng), rng)
        if rng.random() < _EXISTING_OUTLINE
        else task
    )


def tasks(seed: int, library: Library | None, extras: Extras = _NO_EXTRAS) -> Iterator[Task]:
    """Tasks without end. The same seed and scans give the same ones."""
    rng = np.random.default_rng(seed)
    while True:
        scene = any_scene(rng, library, extras)
        if not scene.main or not scene.image.std() > 0:
            continue
        scene = replace(scene, image=standardised(scene.image, usual_range(scene.image)))
        middle = scene.labels[tuple(slice(n // 3, -(n // 3)) for n in scene.labels.shape)]
        nearby = np.flatnonzero(np.bincount(middle.ravel())[1:] > _LEAST_VOXELS) + 1
        for number in range(_TASKS_PER_SCENE):
            label = int(rng.choice(scene.main if number < 3 or not len(nearby) else nearby))
            if task := _task(scene, label, extras, rng):
                yield task
