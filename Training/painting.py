"""Ways of painting: which slices a simulated user visits, and which strokes they leave there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convexmed.resampling import bounding_box
from convexmed.solvers.geodesic import geodesic_distance
from Training import strokes
from Training.strokes import Hand

# The share of paintings in which one stroke strays over a boundary.
_CARELESS = 0.15


@dataclass(frozen=True)
class Way:
    """`inner` paints each structure and `outer` the background, between `gaps` times r from the structures.

    r is the radius of a ball of their volume. `views` are "three" orthogonal slices, "one" axial slice, "any"
    one or two slices, three "axial" ones, or "many". With `caps` there is background above and below as well.
    """

    views: str
    inner: Callable[[Hand, np.ndarray], np.ndarray]
    outer: Callable[[Hand, np.ndarray, float], np.ndarray] | None = None
    gaps: tuple[float, float] = (0.3, 0.6)
    caps: bool = False


WAYS = {
    "three views": Way("three", strokes.middle, strokes.ring),
    "tight ring": Way("three", strokes.dash, strokes.ring, (0.1, 0.25)),
    "wide ring": Way("three", strokes.zigzag, strokes.ring, (0.8, 1.4)),
    "arcs": Way("three", strokes.dash, strokes.arcs, (0.25, 0.7)),
    "three axial": Way("axial", strokes.middle, strokes.ring, caps=True),
    "filled": Way("three", strokes.filled, strokes.surround, (0.3, 1.0)),
    "one slice": Way("one", strokes.middle, strokes.ring),
    "no background": Way("three", strokes.middle),
    "one click": Way("one", strokes.click),
}


def any_way(rng: np.random.Generator, sparing: float = 0.0) -> Way:
    """One of `WAYS`, or a free mixture of their parts. `sparing` is the share with short, deep strokes."""
    if sparing and rng.random() < sparing:
        views = str(rng.choice(["three", "one", "any", "axial"], p=[0.55, 0.2, 0.1, 0.15]))
        around = (strokes.broken_ring, strokes.ring, strokes.arcs, None)[
            rng.choice(4, p=[0.45, 0.3, 0.1, 0.15])
        ]
        return Way(views, strokes.spine, around, (0.2, 0.9), views == "axial" and rng.random() < 0.6)
    if rng.random() < 0.5:
        return [*WAYS.values(), WAYS["one click"], WAYS["one slice"]][rng.integers(len(WAYS) + 2)]
    inner = [
        strokes.middle,
        strokes.middle,
        strokes.dash,
        strokes.zigzag,
        strokes.blot,
        strokes.click,
        strokes.filled,
    ]
    outer = [
        None,
        None,
        strokes.ring,
        strokes.ring,
        strokes.ring,
        strokes.arcs,
        strokes.dots,
        strokes.surround,
    ]
    views = str(rng.choice(["three", "one", "any", "axial", "many"], p=[0.33, 0.17, 0.22, 0.2, 0.08]))
    chosen = inner[rng.integers(len(inner))], outer[rng.integers(len(outer))]
    return Way(views, *chosen, (0.1, 1.4), rng.random() < (0.4 if views in ("axial", "many") else 0.05))


def radius_of(voxels: int | np.integer, shape: tuple[int, ...], spacing: np.ndarray) -> float:
    if shape[0] == 1:
        return float(np.sqrt(voxels * spacing[1:].prod() / np.pi))
    return float(np.cbrt(0.75 * voxels * spacing.prod() / np.pi))


def hand_for(radius: float, spacing: np.ndarray, axis: int, rng: np.random.Generator) -> Hand:
    return Hand(rng, np.delete(spacing, axis), radius * rng.uniform(0, 0.1), radius * rng.uniform(0, 0.05))


def paint(truth: np.ndarray, spacing: np.ndarray, way: Way, rng: np.random.Generator) -> np.ndarray:
    """Seeds for a map of the labels 1 to n, with n + 1 for the background. Each label gets a stroke."""
    seeds, tight = np.zeros(truth.shape, np.uint8), bounding_box(truth)
    assert tight is not None
    background = int(truth[tight].max()) + 1
    radius = radius_of(np.count_nonzero(truth[tight]), truth.shape, spacing)
    gap = radius * np.exp(rng.uniform(*np.log(way.gaps)))
    reach = ((1.8 * gap + 0.3 * radius) / spacing).astype(int) + 3
    box = tuple(slice(max(part.start - r, 0), part.stop + r) for part, r in zip(tight, reach, strict=True))
    truth, painted = truth[box], seeds[box]
    union = truth > 0
    careless = rng.random() < _CARELESS and way.inner not in (strokes.click, strokes.filled)

    def visit(axis: int, at: int, labels: list[int]) -> None:
        nonlocal careless
        plane, page = truth.take(at, axis), np.moveaxis(painted, axis, 0)[at]
        for label in rng.permutation(labels):
            hand, own = hand_for(radius, spacing, axis, rng), plane == label % background
            if label == background and way.outer and plane.any():
                stroke = way.outer(hand, plane > 0, gap * rng.uniform(0.85, 1.15))
            elif label < background and own.any():
                stroke = way.inner(hand, own)
            else:
                continue
            if careless and rng.random() < 0.5:
                stroke, careless = strokes.strayed(hand, stroke, own), False
            page[stroke] = label

    for axis, at in _slices(union, way.views, rng):
        visit(axis, at, list(range(1, background + 1)))
    for label in range(1, background):
        if not (painted == label).any():
            visit(0, int((truth == label).sum(axis=(1, 2)).argmax()), [label])
    if way.caps:
        used, step = np.flatnonzero(union.any(axis=(1, 2))), max(round(gap / spacing[0]), 1)
        for at in {max(used[0] - step, 0), min(used[-1] + step, len(truth) - 1)} - set(used):
            cap = (strokes.zigzag, strokes.dash, strokes.middle)[rng.integers(3)]
            painted[at][cap(hand_for(radius, spacing, 0, rng), union.max(axis=0))] = background
    return seeds


def broadened(
    seeds: np.ndarray, truth: np.ndarray, spacing: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Seeds as a broad or a spherical brush leaves them. At times the background is a solid shell."""
    background, union = int(truth.max()) + 1, truth > 0
    radius, out = radius_of(np.count_nonzero(union), truth.shape, spacing), seeds.copy()
    steps = spacing if rng.random() < 0.7 else spacing * (99, 1, 1)
    for label in np.unique(seeds[seeds > 0]):
        own, brush = truth == label % background, radius * rng.uniform(0.1, 0.6)
        depth = geodesic_distance(~own, spacing, 1.0, rounds=1)
        clear = radius * rng.uniform(0.2, 1) if label == background else rng.uniform(0.3, 0.7) * depth.max()
        if label == background and rng.random() < 0.35:
            out[(out == label) & (depth < clear)] = 0
            swept = depth < clear + radius * rng.uniform(0.2, 3)
        else:
            swept = geodesic_distance(seeds == label, steps, 1.0, rounds=1) < brush
        out[swept & (depth > clear)] = label
    return out


def _slices(union: np.ndarray, views: str, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Each as its axis and its index."""

    def at(axis: int, share: float) -> tuple[int, int]:
        areas = union.sum(axis=tuple(other for other in range(3) if other != axis)).cumsum()
        return axis, int(np.searchsorted(areas, np.clip(share, 0.01, 0.99) * areas[-1]))

    if len(union) == 1:
        return [(0, 0)]
    if views == "axial":
        return list(dict.fromkeys(at(0, share + rng.normal(0, 0.05)) for share in (0.17, 0.5, 0.83)))
    if views == "many":
        used = np.flatnonzero(union.any(axis=(1, 2)))
        return [(0, int(n)) for n in used[:: -(-len(used) // rng.integers(5, 12))]]
    axes = {"three": [0, 1, 2], "one": [0], "any": list(rng.permutation(3)[: rng.integers(1, 3)])}[views]
    return [at(axis, rng.normal(0.5, 0.15 if views == "any" else 0.08)) for axis in axes]
