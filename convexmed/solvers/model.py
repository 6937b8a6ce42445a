"""The one labelling model behind every segmentation.

With u(x) in the simplex, a region R any set of labels, and u_R the sum of their u:

    minimise  Σ_x [ Σ_l cost_l u_l  +  Σ_boundaries α g |∇u_R|  +  inclusions  +  ties ]  +  volumes

Sums run over voxels and copies, and ∇ takes forward differences in millimetres. The inequalities
are exact penalties: a large enough weight enforces them, and where they contradict the seeds the
problem still has a solution and a finite duality gap.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

Labels = tuple[int, ...]
"""A region, as positions along the label axis of the costs."""


@dataclass(frozen=True)
class Boundary:
    """α Σ g |∇u_R|, with `weight` as α."""

    region: Labels
    weight: float


@dataclass(frozen=True, eq=False)
class VolumeTerm:
    """γ |Σ m u_R − V| for each copy, with `weight` as γ and `target` as V, counted in voxels.

    `measure` (m) is one value for each index of the last axis; without it every voxel counts 1.
    """

    region: Labels
    target: float
    weight: float
    measure: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class StarTerm:
    """weight · Σ max(0, u_R(x) − u_R(parent(x))) for each copy.

    `parent` is int32 with the grid's shape, and holds flat indices. A root is its own parent; any
    other parent is one of the voxel's 26 neighbours.
    """

    region: Labels
    parent: np.ndarray
    weight: float


@dataclass(frozen=True)
class ShellTerm:
    """weight · Σ max(0, u_inner(x) − u_outer(x + offset)) over the offsets that stay in the grid.

    `outer` includes the labels of `inner`. Offsets are in voxels, in array order.
    """

    inner: Labels
    outer: Labels
    offsets: tuple[tuple[int, int, int], ...]
    weight: float


@dataclass(frozen=True, eq=False)
class Problem:
    """A labelling problem on one grid.

    cost: float32 (copies, labels, z, y, x). Infinity forbids a label at a voxel, which is how seeds
        and masks are held; every voxel must allow one.
    edge: g, float32 (copies, z, y, x).
    spacing: millimetres along z, y, x.
    coupling: β of the co-segmentation term ½ β Σ_l |u_l − u'_l| between the first copy and each other.
    slice_coupling: where it is given, the z axis counts slices rotated about an axis, which runs
        along y through the middle of x. ∇ then stays within a slice, and ½ β Σ_l |u_l − u'_l| ties each
        slice to the next, and the last to the first with x reversed.
    """

    cost: np.ndarray
    edge: np.ndarray
    spacing: tuple[float, float, float]
    boundaries: tuple[Boundary, ...]
    volumes: tuple[VolumeTerm, ...] = ()
    stars: tuple[StarTerm, ...] = ()
    shells: tuple[ShellTerm, ...] = ()
    coupling: float = 0.0
    slice_coupling: float | None = None


def member(region: Iterable[int], labels: np.ndarray) -> np.ndarray:
    """Where an array of labels is in a region."""
    inside = np.zeros(labels.shape, bool)
    for label in region:
        inside |= labels == label
    return inside
