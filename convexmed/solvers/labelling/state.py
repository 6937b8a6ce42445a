"""What the kernels work on: the fields of one solve, and the tables that say what they mean.

With two labels only u₁ is stored, and its cost is the difference of the two. Labels are numbered
through the copies. The first regions are the stored labels themselves, and the *unions* that terms
act on follow. Every region has a field `ahead`: its share of u, extrapolated as the dual step wants
it. Between rounds of iterations `ahead` is that share itself.

Row numbers in the tables are unsigned, which spares the kernels Python's rule for negative indices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from convexmed.solvers.jit import device
from convexmed.solvers.lattice import Lattice
from convexmed.solvers.simd import LANES

FORBIDDEN = 1e30
"""Stands for an infinite cost, so that its product with 0 is 0."""

# A word of bits says which labels are *live* in a chunk; the others are 0 there and are passed over.
# Where there are more labels than bits they share them, which costs time and changes nothing else.
LABEL_BITS = 63

# Kinds of term. A link ties a voxel to those at fixed shifts, a mirror to its reflection in the first
# slice, and a star to its parent.
LINK, MIRROR, STAR = range(3)
MOST_SHIFTS = 32
# Columns of `turns`, each with a bit for each of a term's shifts: those at work from a chunk, those at
# work onto it, and those by which any of its voxels has a parent.
LEAVING, ENTERING, PARENTS = range(3)

REGION = np.dtype(
    [
        ("flow", "i8"),  # three fields, or 0 for a union without a boundary term
        ("bits", "i8"),  # of its labels
        ("first", "u4"),  # its labels are `members[first:stop]`
        ("stop", "u4"),
        ("copy", "u4"),
        ("weight", "f4"),
    ]
)
# Σ max(low · r, high · r) over the residuals r = source(x) − target(x'), each with a dual value.
TERM = np.dtype(
    [
        ("dual", "i8"),  # one field for each shift; one in all for a star
        ("direction", "i8"),  # a star's field with 1 + the number of the shift to the parent, or 0
        ("kind", "u4"),
        ("source", "u4"),
        ("target", "u4"),
        ("first", "u4"),  # its shifts are `shifts[first : first + count]`
        ("count", "u4"),
        ("low", "f4"),
        ("high", "f4"),
        ("step", "f4"),
    ]
)
SHIFT = np.dtype([("z", "i8"), ("y", "i8"), ("x", "i8"), ("offset", "i8")])
VOLUME = np.dtype(
    [
        ("region", "u8"),
        ("target", "f8"),
        ("weight", "f8"),
        ("multiplier", "f8"),
        ("excess", "f8"),  # over the target, at the last measurement
        ("stride", "f8"),  # how far the multiplier may move in one iteration
        ("heading", "f8"),  # its last move
    ]
)


class State(NamedTuple):
    """`cost` to `flow` are the offsets of the first of their fields in `data`."""

    grid: Lattice
    data: np.ndarray
    copies: int
    labels: int  # stored for each copy: 1 for a problem of two labels
    cost: int
    u: int
    edge: int
    step: int
    ahead: int
    flow: int
    edge_floor: np.float32  # a flow's step is its weight × (g + edge_floor) × flow_step
    flow_step: np.float32
    regions: np.ndarray
    members: np.ndarray
    terms: np.ndarray
    shifts: np.ndarray
    turns: np.ndarray  # (terms, chunks, 3)
    volumes: np.ndarray
    measures: np.ndarray  # (volumes, row)
    chunk_volumes: np.ndarray  # (volumes, chunks), at the last measurement


@device
def chunk_number(grid: Lattice, index: int) -> int:
    """Of the chunk that holds an index within a field. The guard's chunks are numbered too."""
    return max(grid.guard + index, 0) // LANES


@device
def locate(grid: Lattice, z: int, y: int, x: int) -> int:
    """The index of a voxel within any field."""
    return y * grid.plane + z * grid.row + x


@device
def ahead_of(state: State, region: int) -> int:
    return state.ahead + np.int64(region) * state.grid.field  # type: ignore[return-value]


@device
def has_priors(state: State) -> bool:
    """Whether there is more than the costs and the labels' own boundaries."""
    return len(state.terms) + len(state.volumes) + len(state.regions) > state.copies * state.labels
