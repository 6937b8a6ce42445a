"""Translating a problem into the kernels' tables."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from convexmed.solvers.labelling.state import (
    ALL_LABELS,
    LABEL_BITS,
    LINK,
    MIRROR,
    REGION,
    SHELL_BITS,
    STAR,
    TERM,
    VOLUME,
    State,
)
from convexmed.solvers.lattice import Lattice, make_lattice, thin_axes_first
from convexmed.solvers.model import Labels, Problem
from convexmed.solvers.simd import LANES

K = dict(flow=1.0, floor=0.1, star=1.0, shell=1.0, tie=1.0, warm=2, ringwarm=1, ring="yz", rounds=10, over=0.5, share=0.2,
         v0=0.5, v1=1.2, v2=0.5, v3=0.01, v4=1.0, v5=0.1, trace=0, grow=1.0, top=1.0, last=0.0)

_Shift = tuple[int, int, int]
_TURNS = list(product((-1, 0, 1), repeat=3))


@dataclass(frozen=True, eq=False)
class Layout:
    """A state whose fields are still zeros, and what its driver needs to know of it."""

    state: State
    force: float  # a typical slope, which sets the scale of everything measured in costs
    constant: float  # the energy of volumes whose region is every label, or none
    stiffness: tuple[float, float]  # how the boundaries and the links limit the primal step
    stars: list[tuple[int, np.ndarray]]  # rows of the terms, and their parents
    duals: tuple[int, int]  # the span of `data` that holds all flows and dual values
    signature: tuple[object, ...]  # equal where the dual values of two layouts mean the same
    reach: tuple[int, int]  # the planes back and forward that a dual step reads
    neighbours: np.ndarray  # differences in number between chunks that act on one another


@dataclass(frozen=True, eq=False)
class _Term:
    kind: int
    source: tuple[int, Labels]
    target: tuple[int, Labels]
    shifts: tuple[_Shift, ...]
    bounds: tuple[float, float]
    step: float
    shell: int | None = None
    parent: np.ndarray | None = None


def reshaped(problem: Problem) -> Problem:
    """The same problem, with any axes of length one first."""
    shape = problem.cost.shape[2:]
    order = thin_axes_first(shape)
    if order == [0, 1, 2] or problem.slice_coupling is not None:
        return problem
    if order[2] != 2 and any(volume.measure is not None for volume in problem.volumes):
        return problem
    z, y, x = order
    shape = (shape[z], shape[y], shape[x])
    return replace(
        problem,
        cost=problem.cost.reshape(*problem.cost.shape[:2], *shape),
        edge=problem.edge.reshape(-1, *shape),
        spacing=(problem.spacing[z], problem.spacing[y], problem.spacing[x]),
        stars=tuple(replace(star, parent=star.parent.reshape(shape)) for star in problem.stars),
        shells=tuple(
            replace(shell, offsets=tuple((o[z], o[y], o[x]) for o in shell.offsets)) for shell in problem.shells
        ),
    )


def _smaller_side(region: Labels, labels: int) -> tuple[Labels, bool]:
    """The region or its complement, and whether it is the complement. Of two labels this is (1,) or ()."""
    inside = tuple(sorted(set(region)))
    outside = tuple(label for label in range(labels) if label not in inside)
    flipped = (len(outside), 0 in outside) < (len(inside), 0 in inside)
    return (outside if flipped else inside), flipped


def _boundaries(problem: Problem) -> dict[Labels, float]:
    labels = problem.cost.shape[1]
    weights: dict[Labels, float] = defaultdict(float, {(1,): 0.0} if labels == 2 else {})
    for boundary in problem.boundaries:
        region, _ = _smaller_side(boundary.region, labels)
        if region and boundary.weight > 0:
            weights[region] += boundary.weight
    return weights


def _terms(problem: Problem, force: float) -> list[_Term]:
    copies, labels, *shape = problem.cost.shape
    terms = []
    for copy, star in product(range(copies), problem.stars):
        region, flipped = _smaller_side(star.region, labels)
        bounds = (-star.weight, 0.0) if flipped else (0.0, star.weight)
        if region:
            end = (copy, region)
            terms.append(_Term(STAR, end, end, ((0, 0, 0),), bounds, K["star"] * force, parent=star.parent))
    for copy, (number, shell) in product(range(copies), enumerate(problem.shells)):
        shifts = tuple(o for o in shell.offsets if all(abs(d) < n for d, n in zip(o, shape, strict=True)))
        inner, outer = tuple(sorted(set(shell.inner))), tuple(sorted(set(shell.outer)))
        if not (shifts and inner and len(outer) < labels):
            continue
        bounds = (0.0, shell.weight)
        if inner == outer:
            inner, flipped = outer, _ = _smaller_side(inner, labels)
            bounds = (-shell.weight, 0.0) if flipped else bounds
        step = K["shell"] * force / len(shifts)
        terms.append(_Term(LINK, (copy, inner), (copy, outer), shifts, bounds, step, shell=number))

    def tie(kind: int, source: int, target: int, shift: _Shift, weight: float) -> None:
        # Of two labels, the differences in one are those in the other.
        bound = weight if labels == 2 else weight / 2
        for label in range(labels == 2, labels) if weight > 0 else ():
            ends = (source, (label,)), (target, (label,))
            terms.append(_Term(kind, *ends, (shift,), (-bound, bound), K["tie"] * bound))

    for copy in range(copies):
        tie(LINK, 0, copy, (0, 0, 0), problem.coupling if copy else 0.0)
        tie(LINK, copy, copy, (1, 0, 0), problem.slice_coupling or 0.0)
        tie(MIRROR, copy, copy, (1 - shape[0], 0, 0), problem.slice_coupling or 0.0)
    return terms


def _sample(array: np.ndarray) -> np.ndarray:
    """About a thousand voxels, spread over the last three axes."""
    strides = (slice(None, None, max(n // 10, 1)) for n in array.shape[-3:])
    return array[(..., *strides)]


def _typical_cost(problem: Problem) -> float:
    cost = _sample(problem.cost)
    with np.errstate(invalid="ignore"):
        excess = cost - cost.min(1, keepdims=True)
    excess = excess[(excess > 0) & (excess < np.inf)]
    return float(np.partition(excess, excess.size // 2)[excess.size // 2]) if excess.size else 0.0


def _stiffness(loads: list[tuple[Labels, float]], labels: int) -> float:
    """The largest of Σ weight · u_R² over unit changes of u within the simplex."""
    if labels == 2 or not loads:
        return sum(weight for _, weight in loads)
    rows = np.zeros((len(loads), labels))
    for row, (region, weight) in zip(rows, loads, strict=True):
        row[list(region)] = weight**0.5
    rows -= rows.mean(1, keepdims=True)
    return float(np.linalg.eigvalsh(rows.T @ rows)[-1])


def _neighbours(grid: Lattice, terms: list[_Term]) -> np.ndarray:
    shifts = {(0, 0, 0), (int(grid.nz > 1), 0, 0), (0, 1, 0), (0, 0, 1)}
    for term in terms:
        shifts.update(_TURNS if term.kind == STAR else term.shifts if term.kind == LINK else ())
    offsets = {sign * (z * grid.row + y * grid.plane + x) for z, y, x in shifts for sign in (1, -1)}
    return np.array(sorted({(offset + lane) // LANES for offset in offsets for lane in (0, LANES - 1)}))


def lay_out(problem: Problem) -> Layout:
    copies, labels, *shape = problem.cost.shape
    stored = 1 if labels == 2 else labels
    spacing = (problem.spacing[0] if problem.slice_coupling is None else np.inf, *problem.spacing[1:])
    finest = min((step for step, n in zip(spacing, shape, strict=True) if n > 1 and step < np.inf), default=1.0)
    boundaries = _boundaries(problem)
    typical_edge = float(_sample(problem.edge).mean()) or 1.0
    tension = max(boundaries.values(), default=0.0) * typical_edge / finest * (1 if labels == 2 else 2)
    cost = _typical_cost(problem)
    force = (cost * tension) ** 0.5 or cost or tension or 1.0
    terms = _terms(problem, force)

    shifts = np.array([*_TURNS, *(shift for term in terms for shift in term.shifts)], np.int64)
    grid = make_lattice(shape, spacing, np.abs(shifts).max(0).tolist())
    fields = 0

    def take(count: int) -> int:
        nonlocal fields
        fields += count
        return grid.offset(fields - count)

    regions = {(copy, region): n for n, (copy, region) in enumerate(product(range(copies), boundaries))}
    for end in (end for term in terms for end in (term.source, term.target)):
        regions.setdefault(end, len(regions))

    volumes, measures, constant = [], [], 0.0
    for copy, volume in product(range(copies), problem.volumes):
        measure = np.zeros(grid.row, np.float32)
        measure[: grid.nx] = 1 if volume.measure is None else volume.measure
        region, flipped = _smaller_side(volume.region, labels)
        whole = float(measure.sum(dtype=float)) * grid.nz * grid.ny
        target = whole - volume.target if flipped else volume.target
        if region:
            volumes.append((regions.setdefault((copy, region), len(regions)), target, volume.weight, 0, 0, 0, 0))
            measures.append(measure)
        else:
            constant += volume.weight * abs(target)

    costs, u, edge, step = take(copies * stored), take(copies * stored), take(copies), take(copies)
    aheads = [take(1) for _ in regions]
    directions = [take(1) if term.kind == STAR else 0 for term in terms]
    first_dual = take(0)

    region_rows, members = [], []
    for (copy, region), ahead in zip(regions, aheads, strict=True):
        flow = take(3) if region in boundaries else 0
        first, bits = len(members), 0
        for label in region:
            members.append((copy, ALL_LABELS) if labels == 2 else (copy * labels + label, 1 << label % LABEL_BITS))
            bits |= members[-1][1]
        weight = boundaries.get(region, 0.0)
        region_rows.append((ahead, flow, edge + copy * grid.field, bits, first, len(members), weight))

    term_rows, stars, first = [], [], len(_TURNS)
    for row, (term, direction) in enumerate(zip(terms, directions, strict=True)):
        source, target, stop = regions[term.source], regions[term.target], first + len(term.shifts)
        pushes = pushed = region_rows[source][3]
        if term.shell is not None:
            pushes = 1 << LABEL_BITS + term.shell % SHELL_BITS
            pushed = pushes << SHELL_BITS
        dual = take(len(term.shifts))
        term_rows.append(
            (term.kind, source, target, dual, first, stop, pushes, pushed, len(stars), direction, *term.bounds, term.step)
        )
        first = stop
        if term.parent is not None:
            stars.append((row, term.parent))

    chunks = grid.offset(1) // LANES
    state = State(
        grid, grid.allocate(fields), copies, stored, costs, u, edge, step,
        edge_floor=np.float32(K["floor"] * typical_edge),
        flow_step=np.float32(K["flow"] * finest / (1 + K["floor"])),
        regions=np.array(region_rows, REGION),
        members=np.array(members, np.int64).reshape(-1, 2),
        terms=np.array(term_rows, TERM),
        shifts=np.column_stack([shifts, shifts @ (grid.row, grid.plane, 1)]),
        turns=np.zeros((len(stars), chunks, 2), np.int32),
        volumes=np.array(volumes, VOLUME),
        measures=np.array(measures, np.float32).reshape(-1, grid.row),
        chunk_volumes=np.zeros((len(volumes), chunks), np.float32),
    )  # fmt: skip

    links: list[list[tuple[Labels, float]]] = [[] for _ in range(copies)]
    for term in terms:
        for copy, region in (term.source, term.target) if term.kind == LINK else ():
            links[copy].append((region, 2 * term.step * len(term.shifts)))
    used = shifts if stars else shifts[len(_TURNS) :]
    return Layout(
        state,
        force,
        constant,
        stiffness=(
            float(_stiffness(list(boundaries.items()), labels)),
            max(_stiffness(loads, labels) for loads in links) + 0.01 * force,
        ),
        stars=stars,
        duals=(first_dual, take(0)),
        signature=(
            grid[:7],
            labels,
            [(end, end[1] in boundaries) for end in regions],
            [(term.kind, term.source, term.target, term.shifts) for term in terms],
            [volume[0] for volume in volumes],
        ),
        reach=(-int(used[:, 1].min(initial=0)), int(used[:, 1].max(initial=1))),
        neighbours=_neighbours(grid, terms),
    )
