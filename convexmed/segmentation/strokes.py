"""The user's seeds: checked, and placed on the image's grid as a list of voxels."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Grid, Image, LabelMap, Segment
from convexmed.intensity import foreground
from convexmed.limits import check_labels
from convexmed.resampling import bounding_box, index_map, resample_nearest
from convexmed.segmentation.naming import Names

_SWAPPED = "check that the image and the seeds are not swapped"


@dataclass(frozen=True, eq=False)
class Strokes:
    """Voxel `index[n]` of the image carries label `label[n]`.

    A label is a position in `structures`, or `background`, the one after the last.
    """

    index: np.ndarray
    label: np.ndarray
    structures: tuple[Segment, ...]

    @property
    def background(self) -> int:
        return len(self.structures)

    def within(self, low: np.ndarray, high: np.ndarray) -> Strokes:
        """The strokes inside a box, with indices counted from its corner."""
        inside = ((self.index >= low) & (self.index < high)).all(axis=1)
        return Strokes(self.index[inside] - low, self.label[inside], self.structures)

    def only(self, kept: np.ndarray) -> Strokes:
        return Strokes(self.index.compress(kept, axis=0), self.label[kept], self.structures)

    def parted(self, labels: frozenset[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The voxels with one of these `labels`, those of the background, and the rest."""
        kinds = np.array([0 if label in labels else 2 for label in range(self.background)] + [1], np.uint8)
        kind = kinds.take(self.label)
        own, background, others = (self.index.compress(kind == n, axis=0) for n in range(3))
        return own, background, others

    def plus(self, index: np.ndarray, label: int) -> Strokes:
        labels = np.full(len(index), label, self.label.dtype)
        return Strokes(np.vstack([self.index, index]), np.hstack([self.label, labels]), self.structures)


def place_mask(mask: Image, grid: Grid) -> np.ndarray:
    """Where on `grid` a structure may lie."""
    allowed = resample_nearest(Image(foreground(mask.array), mask.ijk_to_ras), grid)
    if not allowed.any():
        raise InputError(
            "The mask covers no part of the image; check that it is not empty and belongs to this scan."
        )
    return allowed


@dataclass(frozen=True, eq=False)
class Marks:
    """The seeds on the image's grid, still with the user's own values. `known` is sorted by value.

    The values in `present` are structures even without strokes.
    """

    index: np.ndarray
    value: np.ndarray
    known: list[Segment]
    present: frozenset[int] = frozenset()


def place_seeds(seeds: Image | None, image: Image, notes: list[str]) -> Marks:
    """Check the seeds and put them on the image's grid by physical position."""
    segments = sorted(seeds.segments, key=lambda s: s.value) if isinstance(seeds, LabelMap) else []
    if seeds is None or (box := bounding_box(seeds.array)) is None:
        return Marks(np.empty((0, 3), np.int64), np.empty(0, int), segments)
    painted = seeds.crop(box)
    index, value = _marked(painted.array)
    present = _label_values(value, image)
    index, value = _on_grid(painted, index, value, image.grid)
    if not len(value):
        raise InputError(
            "None of the seeds lies inside the image; check that they were drawn on this scan "
            "and that both have their true origin and orientation."
        )
    described = LabelMap(seeds.array, seeds.ijk_to_ras, tuple(segments))
    placed = np.unique(value)
    notes += [
        f"The strokes of {described.segment(v).title} lie outside the image, so it is left out."
        for v in present
        if v not in placed
    ]
    return Marks(
        index, value, [described.segment(v) for v in sorted({*present, *(s.value for s in segments)})]
    )


def label_strokes(
    marks: Marks, grid: Grid, background: int | str | None, allowed: np.ndarray | None, notes: list[str]
) -> tuple[Strokes, Names]:
    """Give the seeds the model's labels, and leave out those that the mask forbids."""
    index, value = marks.index, marks.value
    if not len(value) and not marks.present:
        raise InputError("The seeds are empty; click or paint at least once inside the structure.")
    placed = [int(v) for v in np.unique(value)]
    if allowed is not None:
        structures = [s.value for s in Names(marks.known, placed, background).structures]
        masked = np.isin(value, structures) & ~allowed[tuple(index.T)]
        if masked.any():
            notes.append(f"{masked.sum()} seed voxels lie outside the mask and are left out.")
            index, value = index[~masked], value[~masked]
            placed = [int(v) for v in np.unique(value)]
            if not set(placed) & set(structures) and not marks.present:
                raise InputError(
                    "All the structures' strokes lie outside the mask; paint inside it, or widen it."
                )
    names = Names(marks.known, [*placed, *marks.present], background)
    if not names.structures:
        raise InputError(
            "The image holds background strokes only; paint at least one stroke inside the structure."
        )
    label = np.array([names.label_of(v) for v in placed], np.uint8)[np.searchsorted(placed, value)]
    order = np.argsort(np.ravel_multi_index(tuple(index.T), grid.shape), kind="stable")
    return Strokes(index[order], label[order], names.structures), names


def _marked(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    index = np.unravel_index(np.flatnonzero(array != 0), array.shape)
    return np.stack(index, axis=1), array[index]


def _label_values(value: np.ndarray, image: Image) -> list[int]:
    present = np.unique(value).astype(float)
    odd = present[~((present == np.rint(present)) & (present > 0) & (present < 2**31))]
    if odd.size:
        raise InputError(
            f"The seeds hold the value {odd[0]:g}, but labels are whole numbers from 0 up; {_SWAPPED}."
        )
    check_labels(len(present))
    if len(present) > 24 and len(value) > image.array.size / 4 and len(np.unique(image.array)) < len(present):
        raise InputError(f"The seeds look like a scan and the image like a label map; {_SWAPPED}.")
    return [int(v) for v in present]


def _on_grid(
    painted: Image, index: np.ndarray, value: np.ndarray, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel takes the seed at its centre. A stroke that no centre hits marks its nearest voxels."""
    matrix = index_map(painted.grid, grid)[:3]
    position = index @ matrix[:, :3].T + matrix[:, 3]
    nearest = np.floor(position + 0.5 + 1e-6).astype(np.int64)
    inside = ((nearest >= 0) & (nearest < grid.shape)).all(axis=1)
    same_lattice = np.abs(position - nearest).max() < 0.01 and np.abs(matrix[:, :3]).sum(axis=1).max() < 1.01
    nearest, value = nearest[inside], value[inside]
    if same_lattice or not inside.any():
        return nearest, value
    reach = np.ceil(np.abs(matrix[:, :3]).sum(axis=1) / 2).astype(int) + 1
    low, high = (
        np.maximum(nearest.min(axis=0) - reach, 0),
        np.minimum(nearest.max(axis=0) + reach + 1, grid.shape),
    )
    placed = resample_nearest(painted, grid.crop(tuple(map(slice, low, high)))).copy()
    lost = nearest - low
    for offset in sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero):
        unseen = placed[tuple(np.clip(lost + offset, 0, high - low - 1).T)] != value
        lost, value = lost[unseen], value[unseen]
    free = placed[tuple(lost.T)] == 0
    placed[tuple(lost[free].T)] = value[free]
    index, value = _marked(placed)
    return index + low, value
