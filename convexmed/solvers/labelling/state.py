"""What the kernels work on: the fields of one solve, and the tables that say what they mean.

With two labels only u₁ is stored, and its cost is the difference of the two. Every region that a
term acts on has a field of its own, `ahead`: its share of u, extrapolated as the dual step wants
it. Between rounds of iterations `ahead` is that share itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from convexmed.solvers.jit import device
from convexmed.solvers.lattice import Lattice
from convexmed.solvers.simd import LANES

FORBIDDEN = 1e30
"""Stands for an infinite cost, so that its product with 0 is 0."""

# Each chunk has a word of bits that says what is worth computing there. The low bits stand for
# labels. A shell has one bit for pushing from the chunk, and another for pushing on it. Where there
# are more labels or shells than bits they share them, which costs time and changes nothing else.
LABEL_BITS, SHELL_BITS = 40, 11
ALL_LABELS = (1 << LABEL_BITS) - 1

# Kinds of term. A link ties a voxel to those at fixed shifts, a mirror to its reflection in the first
# slice, and a star to its parent.
LINK, MIRROR, STAR = range(3)

REGION = np.dtype(
    [
        ("ahead", "i8"),
        ("flow", "i8"),  # three fields, or 0 where the region has no boundary term
        ("edge", "i8"),
        ("bits", "i8"),
        ("first", "i8"),  # its labels are `members[first:stop]`
        ("stop", "i8"),
        ("weight", "f8"),
    ]
)
# Σ max(low · r, high · r) over the residuals r = source(x) − target(x'), each with a dual value.
TERM = np.dtype(
    [
        ("kind", "i8"),
        ("source", "i8"),
        ("target", "i8"),
        ("dual", "i8"),  # one field for each shift; one in all for a star
        ("first", "i8"),  # its shifts are `shifts[first:stop]`
        ("stop", "i8"),
        ("pushes", "i8"),  # the bits of which a chunk needs one for the term to start there
        ("pushed", "i8"),  # and to end there
        ("star", "i8"),  # a star's row of `turns`
        ("direction", "i8"),  # the field that holds 1 + the number of the shift to the parent, or 0
        ("low", "f4"),
        ("high", "f4"),
        ("step", "f8"),
    ]
)
VOLUME = np.dtype(
    [
        ("region", "i8"),
        ("target", "f8"),
        ("weight", "f8"),
        ("multiplier", "f8"),
        ("excess", "f8"),  # over the target, at the last measurement
        ("stride", "f8"),  # how far the multiplier may move in one iteration
        ("heading", "f8"),  # its last move
    ]
)


class State(NamedTuple):
    """`cost`, `u`, `edge` and `step` are the offsets of the first of their fields in `data`."""

    grid: Lattice
    data: np.ndarray
    copies: int
    labels: int  # stored for each copy: 1 for a problem of two labels
    cost: int
    u: int
    edge: int
    step: int
    edge_floor: np.float32  # a flow's step is its weight × (g + edge_floor) × flow_step
    flow_step: np.float32
    regions: np.ndarray
    members: np.ndarray  # rows of a label's number, counted through the copies, and its bit
    terms: np.ndarray
    shifts: np.ndarray  # rows of z, y, x and the same as an offset
    turns: np.ndarray  # (stars, chunks, 2): bits of the shifts that leave and that enter each chunk
    volumes: np.ndarray
    measures: np.ndarray  # (volumes, row)
    chunk_volumes: np.ndarray  # (volumes, chunks), at the last measurement


@device
def locate(grid: Lattice, z: int, y: int, x: int) -> tuple[int, int]:
    """A chunk's index within any field, and its number. The guard's chunks are numbered too."""
    index = y * grid.plane + z * grid.row + x
    return index, (grid.guard + index) // LANES


@device
def label_bit(label: int) -> int:
    return 1 << (label % LABEL_BITS)
