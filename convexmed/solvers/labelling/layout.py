"""Giving each part of a problem its fields, and writing the kernels' tables."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from convexmed.solvers.labelling.normal_form import (
    Region,
    Term,
    boundary_weights,
    pairwise_terms,
    smaller_side,
)
from convexmed.solvers.labelling.state import LABEL_BITS, LINK, REGION, SHIFT, STAR, TERM, VOLUME, State
from convexmed.solvers.lattice import Lattice, make_lattice
from convexmed.solvers.model import Labels, Problem
from convexmed.solvers.simd import LANES

_TO_NEIGHBOURS = [(z, y, x) for z, y, x in product((-1, 0, 1), repeat=3)]
# A flow's step follows its capacity, plus this share of the usual one, so that u moves fast along edges.
_EDGE_FLOOR = 0.1


@dataclass(frozen=True, eq=False)
class Layout:
    """A state, and what the code outside the kernels needs to know of it."""

    state: State
    terms: list[Term]
    force: float  # a typical slope, which sets the scale of everything that is measured in costs
    constant: float  # the energy of volumes whose region is every label, or none
    stiffness: tuple[float, float]  # how the boundaries and the links limit the primal step
    signature: tuple[object, ...]  # equal where the dual values of two layouts mean the same
    reach: tuple[int, int]  # the planes back and forward that a dual step reads
    neighbours: np.ndarray  # differences in number between chunks that act on one another


class _Fields:
    """Hands out fields, and counts them."""

    def __init__(self, grid: Lattice) -> None:
        self.grid, self.count = grid, 0

    def take(self, count: int) -> int:
        self.count += count
        return self.grid.offset(self.count - count)


def lay_out(problem: Problem) -> Layout:
    """The state's fields are all zeros. The flows come last but for the terms' dual values."""
    copies, labels, *shape = problem.cost.shape
    spacing = (problem.spacing[0] if problem.slice_coupling is None else np.inf, *problem.spacing[1:])
    finest = min(
        (step for step, n in zip(spacing, shape, strict=True) if n > 1 and step < np.inf), default=1.0
    )
    boundaries = boundary_weights(problem)
    typical_edge = float(_sample(problem.edge).mean()) or float(problem.edge.mean()) or 1.0
    tension = max(boundaries.values(), default=0.0) * typical_edge / finest * (1 if labels == 2 else 2)
    contrast = _typical_contrast(problem.cost)
    force = float((contrast * tension) ** 0.5 or contrast or tension or 1.0)
    terms = pairwise_terms(problem, force)
    shifts = np.array([*_TO_NEIGHBOURS, *(shift for term in terms for shift in term.shifts)], np.int64)
    grid = make_lattice(shape, spacing, np.abs(shifts).max(0).tolist())

    stored = [(1,)] if labels == 2 else [(label,) for label in range(labels)]
    rows: dict[Region, int] = {}
    ends = (end for term in terms for end in (term.source, term.target))
    for region in (*product(range(copies), stored), *product(range(copies), boundaries), *ends):
        rows.setdefault(region, len(rows))
    volumes, measures, constant = _volume_table(problem, grid, rows)

    fields = _Fields(grid)
    cost, u, edge, step = (fields.take(copies * each) for each in (len(stored), len(stored), 1, 1))
    ahead = fields.take(len(rows))
    directions = [fields.take(1) if term.kind == STAR else 0 for term in terms]
    flow = fields.take(0)
    regions, members = _region_table(list(rows), boundaries, len(stored), fields)
    term_table = _term_table(terms, directions, rows, fields)
    chunks = grid.offset(1) // LANES
    state = State(
        grid, grid.allocate(fields.count), copies, len(stored), cost, u, edge, step, ahead, flow,
        edge_floor=np.float32(_EDGE_FLOOR * typical_edge),
        flow_step=np.float32(finest / (1 + _EDGE_FLOOR)),
        regions=regions,
        members=members,
        terms=term_table,
        shifts=np.column_stack([shifts, shifts @ (grid.row, grid.plane, 1)]).view(SHIFT).ravel(),
        turns=np.zeros((len(terms), chunks, 3), np.uint32),
        volumes=volumes,
        measures=measures,
        chunk_volumes=np.zeros((len(volumes), chunks), np.float32),
    )  # fmt: skip

    links: list[list[tuple[Labels, float]]] = [[] for _ in range(copies)]
    used = {(0, 0, 0), (int(grid.nz > 1), 0, 0), (0, 1, 0), (0, 0, 1)}
    for term in terms:
        used.update(_TO_NEIGHBOURS if term.kind == STAR else term.shifts if term.kind == LINK else ())
        # A mirror stands in for the links that the first and last slices lack.
        for copy, part in (term.source, term.target) if term.kind == LINK else ():
            links[copy].append((part, 2 * term.step * len(term.shifts)))
    offsets = {sign * (z * grid.row + y * grid.plane + x) for z, y, x in used for sign in (1, -1)}
    # With a volume and hardly any boundary term, long steps would throw all undecided voxels to and fro.
    least_stiffness = max(0.01 * force, 2 * force - 8 * tension if len(volumes) else 0.0)
    return Layout(
        state,
        terms,
        force,
        constant,
        stiffness=(
            _stiffness(list(boundaries.items()), labels),
            max(_stiffness(loads, labels) for loads in links) + least_stiffness,
        ),
        signature=(
            grid[:7],
            [(region, region[1] in boundaries) for region in rows],
            [(term.kind, term.source, term.target, term.shifts) for term in terms],
            volumes["region"].tolist(),
        ),
        reach=(-int(min(y for _, y, _ in used)), int(max(y for _, y, _ in used))),
        neighbours=np.array(
            sorted({(n + lane) // LANES for n in offsets for lane in (0, LANES - 1)}), np.int64
        ),
    )


def _sample(array: np.ndarray) -> np.ndarray:
    """Some thousand voxels, spread over the last three axes."""
    z, y, x = (max(n // 10, 1) for n in array.shape[-3:])
    return array[..., z // 2 :: z, y // 2 :: y, x // 2 :: x]


def _typical_contrast(cost: np.ndarray) -> float:
    sample = _sample(cost)
    with np.errstate(invalid="ignore"):
        excess = sample - sample.min(1, keepdims=True)
    excess = excess[(excess > 0) & (excess < np.inf)]
    return float(np.partition(excess, excess.size // 2)[excess.size // 2]) if excess.size else 0.0


def _stiffness(loads: list[tuple[Labels, float]], labels: int) -> float:
    """The largest Σ weight · u_R² over changes of u of length 1 within the simplex."""
    if labels == 2 or not loads:
        return float(sum(weight for _, weight in loads))
    rows = np.zeros((len(loads), labels))
    for row, (region, weight) in zip(rows, loads, strict=True):
        row[list(region)] = weight**0.5
    rows -= rows.mean(1, keepdims=True)
    return float(np.linalg.eigvalsh(rows.T @ rows)[-1])


def _region_table(
    regions: list[Region], boundaries: dict[Labels, float], stored: int, fields: _Fields
) -> tuple[np.ndarray, np.ndarray]:
    table: list[Any] = []
    members: list[int] = []
    for copy, region in regions:
        flow = fields.take(3) if len(region) == 1 or region in boundaries else 0
        first, bits = len(members), 0
        for label in region if stored > 1 else (0,):
            members.append(copy * stored + label)
            bits |= 1 << int(label) % LABEL_BITS
        table.append((flow, bits, first, len(members), copy, boundaries.get(region, 0.0)))
    return np.array(table, REGION), np.array(members, np.uint32)


def _term_table(
    terms: list[Term], directions: list[int], rows: dict[Region, int], fields: _Fields
) -> np.ndarray:
    table, first = [], len(_TO_NEIGHBOURS)
    for term, direction in zip(terms, directions, strict=True):
        count, ends = len(term.shifts), (rows[term.source], rows[term.target])
        shifts = (0 if term.kind == STAR else first, count)
        table.append((fields.take(count), direction, term.kind, *ends, *shifts, *term.bounds, term.step))
        first += count
    return np.array(table, TERM)


def _volume_table(
    problem: Problem, grid: Lattice, rows: dict[Region, int]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The table, the measures, and the energy that no u changes. New regions are added to `rows`."""
    copies, labels = problem.cost.shape[:2]
    table, measures, constant = [], [], 0.0
    for copy, volume in product(range(copies), problem.volumes):
        measure = np.zeros(grid.row, np.float32)
        measure[: grid.nx] = 1 if volume.measure is None else volume.measure
        region, flipped = smaller_side(volume.region, labels)
        whole = float(measure.sum(dtype=float)) * grid.nz * grid.ny
        target = whole - volume.target if flipped else volume.target
        if region:
            table.append((rows.setdefault((copy, region), len(rows)), target, volume.weight, 0, 0, 0, 0))
            measures.append(measure)
        else:
            constant += float(volume.weight * abs(target))
    return np.array(table, VOLUME), np.array(measures, np.float32).reshape(-1, grid.row), constant
