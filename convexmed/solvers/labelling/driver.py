"""The primal-dual iteration for the labelling model, in numpy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from convexmed.progress import Progress
from convexmed.solvers.model import Problem


@dataclass(frozen=True, eq=False)
class Solution:
    """`energy` and `lower_bound` are measured with each voxel's least cost subtracted."""

    u: np.ndarray
    energy: float
    lower_bound: float
    gap: float
    iterations: int
    converged: bool
    duals: list[np.ndarray]


def _terms(problem: Problem) -> list[Any]:
    """For each term: its residual, adjoint, projection, penalty, dual step, column sum and offset."""
    copies, labels, *shape = problem.cost.shape
    terms: list[Any] = []

    def total(u: np.ndarray, region: Any) -> np.ndarray:
        return sum(u[:, label] for label in region)  # type: ignore[return-value]

    def pairs(a: Any, b: Any, inner: Any, outer: Any, low: float, high: float, column: float) -> None:
        def adjoint(p: np.ndarray, out: np.ndarray) -> None:
            for label in inner:
                out[:, label][a] += p
            for label in outer:
                out[:, label][b] -= p

        terms.append((
            lambda u: total(u, inner)[a] - total(u, outer)[b], adjoint, lambda p: p.clip(low, high),
            lambda r: np.maximum(low * r, high * r).sum(dtype=float), 1 / (len(inner) + len(outer)), column, 0,
        ))  # fmt: skip

    axes = [a for a in range(3) if shape[a] > 1 and (a or problem.slice_coupling is None)]
    cuts = [
        ((slice(None),) * (a + 1) + (slice(-1),), (slice(None),) * (a + 1) + (slice(1, None),)) for a in axes
    ]
    steps = [float(1 / problem.spacing[a]) for a in axes]
    for boundary in problem.boundaries if axes else ():

        def gradient(u: np.ndarray, region: Any = boundary.region) -> np.ndarray:
            v = total(u, region)
            out = np.zeros((len(axes), *v.shape), np.float32)
            for part, (a, b), h in zip(out, cuts, steps, strict=True):
                part[a] = (v[b] - v[a]) * h
            return out

        def adjoint(p: np.ndarray, out: np.ndarray, region: Any = boundary.region) -> None:
            for label in region:
                for part, (a, b), h in zip(p, cuts, steps, strict=True):
                    out[:, label][a] -= part[a] * h
                    out[:, label][b] += part[a] * h

        bound = np.float32(boundary.weight) * problem.edge
        terms.append((
            gradient, adjoint,
            lambda p, c=bound: p * np.minimum(c / (np.sqrt((p * p).sum(0)) + 1e-20), 1),
            lambda r, c=bound: (c * np.sqrt((r * r).sum(0))).sum(dtype=float),
            1 / (2 * len(boundary.region) * max(steps)), 2 * sum(steps) * np.isin(range(labels), boundary.region), 0,
        ))  # fmt: skip
    for shell in problem.shells:
        for offset in shell.offsets:
            a = tuple(slice(max(-o, 0), max(n - max(o, 0), 0)) for o, n in zip(offset, shape, strict=True))
            b = tuple(slice(max(o, 0), max(n - max(-o, 0), 0)) for o, n in zip(offset, shape, strict=True))
            pairs((..., *a), (..., *b), shell.inner, shell.outer, 0, shell.weight, 1)
    for one in [(label,) for label in range(labels)]:
        for copy in range(1, copies):
            pairs(0, copy, one, one, -problem.coupling / 2, problem.coupling / 2, 1 / labels)
        if problem.slice_coupling is not None:
            half = problem.slice_coupling / 2
            pairs(np.s_[:, :-1], np.s_[:, 1:], one, one, -half, half, 2 / labels)
            pairs(np.s_[:, -1], np.s_[:, 0, :, ::-1], one, one, -half, half, 0)
    for star in problem.stars:

        def excess(u: np.ndarray, star: Any = star) -> np.ndarray:
            v = total(u, star.region)
            return v - v.reshape(copies, -1)[:, star.parent]

        def spread(p: np.ndarray, out: np.ndarray, star: Any = star) -> None:
            for copy in range(copies):
                inflow = np.bincount(star.parent.ravel(), p[copy].ravel(), p[copy].size).reshape(shape)
                out[copy, list(star.region)] += p[copy] - inflow

        terms.append((
            excess, spread, lambda p, w=star.weight: p.clip(0, w),
            lambda r, w=star.weight: w * r.clip(0).sum(dtype=float), 0.5 / len(star.region), 3, 0,
        ))  # fmt: skip
    for volume in problem.volumes:
        measure = np.ones(shape[2], np.float32) if volume.measure is None else volume.measure

        def push(p: np.ndarray, out: np.ndarray, region: Any = volume.region, m: Any = measure) -> None:
            out[:, list(region)] += p.reshape(-1, 1, 1, 1, 1) * m

        terms.append((
            lambda u, v=volume, m=measure: (total(u, v.region) * m).sum((1, 2, 3), dtype=float) - v.target,
            push, lambda p, w=volume.weight: p.clip(-w, w), lambda r, w=volume.weight: w * np.abs(r).sum(),
            3 / (measure.sum() * shape[0] * shape[1]), measure.max() / 3, volume.target,
        ))  # fmt: skip
    return terms


def _excess_cost(problem: Problem) -> np.ndarray:
    return problem.cost - problem.cost.min(1, keepdims=True)


def energy(problem: Problem, u: np.ndarray) -> float:
    """The model's energy at `u`, with each voxel's least cost subtracted."""
    u = np.asarray(u, np.float32)
    data = (np.where(u > 0, _excess_cost(problem), 0) * u).sum(dtype=float)
    return float(data + sum(term[3](term[0](u)) for term in _terms(problem)))


def _simplex(v: np.ndarray) -> np.ndarray:
    v = v - v.max(1, keepdims=True)
    level = np.full(v[:, :1].shape, -1, np.float32)
    for _ in range(v.shape[1]):
        level += (np.maximum(v - level, 0).sum(1, keepdims=True) - 1) / (v > level).sum(
            1, keepdims=True, dtype="f4"
        )
    return np.maximum(v - level, 0)


def solve(
    problem: Problem,
    *,
    tolerance: float = 1e-3,
    max_iterations: int = 2000,
    start: Solution | np.ndarray | None = None,
    progress: Progress = Progress(),  # noqa: B008
) -> Solution:
    """Minimise until the relative duality gap is at most `tolerance`."""
    cost, terms = _excess_cost(problem), _terms(problem)
    step = np.float32(1 / max(np.max(sum(term[5] for term in terms)), 1e-3))
    u = start.u if isinstance(start, Solution) else -1e3 * cost if start is None else start
    u = ahead = _simplex(np.where(np.isfinite(cost), u, -np.inf).astype(np.float32))
    duals = list(start.duals) if isinstance(start, Solution) else [0 * term[0](u) for term in terms]
    for iteration in range(1, max_iterations + 1):
        slope = cost.copy()
        for n, (residual, adjoint, project, _, dual_step, *_) in enumerate(terms):
            duals[n] = project(duals[n] + float(dual_step) * residual(ahead))
            adjoint(duals[n], slope)
        before, u = u, _simplex(u - step * slope)
        ahead = 2 * u - before
        if iteration % 10 == 0 or iteration == max_iterations:
            progress(iteration / max_iterations)
            upper = energy(problem, u)
            lower = slope.min(1).sum(dtype=float)
            lower -= sum(term[6] * p.sum() for term, p in zip(terms, duals, strict=True) if term[6])
            gap = max(upper - lower, 0) / max(upper, 1e-3)
            if gap <= tolerance:
                break
    return Solution(u, upper, float(lower), float(gap), iteration, bool(gap <= tolerance), duals)
