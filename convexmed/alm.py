"""The augmented Lagrangian method of Yuan and Fenster (their Algorithm 1), for any sum of convex terms.

    minimise  f₁(u) + … + fₙ(u),   where each fᵢ(u) = gᵢ(Kᵢ u) and Kᵢ is linear

Each term has a dual variable pᵢ, and u is the multiplier of the constraint p₁ + … + pₙ = 0. This is
plain numpy in float64, for trying out a model on small arrays. It needs no Numba.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from convexmed.errors import InputError
from convexmed.progress import ProgressCallback, reporting

__all__ = [
    "Result",
    "Term",
    "absolute_distance",
    "box",
    "linear",
    "positive_part",
    "simplex",
    "solve",
    "squared_distance",
    "total_variation",
]

_Map = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Term:
    """A convex function g.

    value: v ↦ g(v). A constraint gives 0, since u meets it only in the limit.
    prox: (v, step) ↦ the w that minimises step · g(w) + ½ |w − v|². For a constraint, the projection.
    """

    value: Callable[[np.ndarray], float]
    prox: Callable[[np.ndarray, float], np.ndarray]
    _forward: _Map = field(default=np.asarray, repr=False, kw_only=True)
    _adjoint: _Map = field(default=np.asarray, repr=False, kw_only=True)

    def of(self, forward: _Map, adjoint: _Map) -> Term:
        """This term applied to `forward(u)`, a linear map whose transpose is `adjoint`."""
        return replace(
            self, _forward=lambda u: self._forward(forward(u)), _adjoint=lambda q: adjoint(self._adjoint(q))
        )

    def __call__(self, u: np.ndarray) -> float:
        return float(self.value(self._forward(u)))


@dataclass(frozen=True, eq=False)
class Result:
    """`residual` is how far u and the dual variables still moved in the last iteration, relative to u."""

    u: np.ndarray
    energy: float
    residual: float
    iterations: int
    converged: bool


def solve(
    terms: Sequence[Term],
    start: ArrayLike,
    *,
    updates: str = "sequential",
    penalty: float = 0.3,
    tolerance: float = 1e-5,
    max_iterations: int = 10_000,
    progress: ProgressCallback | None = None,
) -> Result:
    """Minimise the sum of `terms` over arrays u like `start`, until the residual is at most `tolerance`.

    updates: "sequential" steps each dual variable with the others' newest values. It is usually the
        faster, but with three terms or more it is not proved to converge. "parallel" steps them all
        from the last iteration's values, damped by the number of terms, and always converges.
    penalty: the paper's c. It works best near the size of u over the size of the terms' slopes.
    """
    u = np.array(start, float)
    if not terms or not all(isinstance(term, Term) for term in terms):
        raise InputError("The terms must be a list of one or more alm.Term.")
    if updates not in ("sequential", "parallel"):
        raise InputError(f"The updates are {updates!r}; choose 'sequential' or 'parallel'.")
    if not 0 < penalty < math.inf:
        raise InputError(f"The penalty is {penalty!r}; give a positive number.")
    if u.size == 0 or not np.isfinite(u).all():
        raise InputError("The start is empty or holds NaN or infinity; give finite numbers.")
    norms = [_norm(term, number, u.shape) for number, term in enumerate(terms)]
    damping = len(terms) if updates == "parallel" else 1
    duals = [np.zeros(np.shape(term._forward(u))) for term in terms]
    imbalance = np.zeros_like(u)  # p₁ + … + pₙ, where pᵢ is the adjoint of a dual variable
    iterations, residual, size = 0, math.inf, 0.0
    with reporting(progress) as steps:
        solving = steps.step(0.0, 1.0, "Solving")
        while residual > tolerance and iterations < max_iterations:
            solving(iterations / max_iterations)
            moved, seen = 0.0, u - penalty * imbalance
            for number, (term, norm) in enumerate(zip(terms, norms, strict=True)):
                step = 1 / (damping * penalty * norm**2)
                raised = duals[number] + step * term._forward(seen)
                dual = raised - step * term.prox(raised / step, 1 / step)  # Moreau's identity
                change, duals[number] = dual - duals[number], dual
                imbalance += term._adjoint(change)
                moved += float(np.linalg.norm(change)) / (step * norm)
                if updates == "sequential":
                    seen = u - penalty * imbalance
            u -= penalty * imbalance
            iterations += 1
            size = max(size, float(np.linalg.norm(u)))
            residual = (moved + penalty * float(np.linalg.norm(imbalance))) / (size or 1.0)
            if not math.isfinite(residual):
                raise InputError(
                    "The iteration reached NaN or infinity; check that the terms' numbers are finite and "
                    "their prox is right, or use updates='parallel'."
                )
    return Result(u, sum(term(u) for term in terms), residual, iterations, residual <= tolerance)


def _norm(term: Term, number: int, shape: tuple[int, ...]) -> float:
    """The norm of a term's linear map, by power iteration. Its adjoint is checked on the way."""
    random = np.random.default_rng(0)
    u = random.standard_normal(shape)
    image = term._forward(u)
    probe = random.standard_normal(np.shape(image))
    back = term._adjoint(probe)
    bound = 1e-5 * np.linalg.norm(image) * np.linalg.norm(probe)
    if np.shape(back) != shape or not abs(np.vdot(image, probe) - np.vdot(u, back)) <= bound:
        raise InputError(
            f"The adjoint of term {number + 1} is not the transpose of its forward map; "
            "the sums of forward(u) * q and of u * adjoint(q) must be equal."
        )
    square = 0.0
    for _ in range(50):
        u = term._adjoint(term._forward(u / np.linalg.norm(u)))
        square = float(np.linalg.norm(u))
        if square == 0:
            return 1.0
    return math.sqrt(1.05 * square)  # the iteration comes from below


def linear(cost: ArrayLike) -> Term:
    """Σ cost · u."""
    slope = np.asarray(cost, float)
    return Term(lambda v: np.sum(slope * v), lambda v, step: v - step * slope)


def squared_distance(target: ArrayLike, weight: ArrayLike = 1.0) -> Term:
    """½ Σ weight · (u − target)²."""
    to, by = np.asarray(target, float), _weights(weight)
    return Term(
        lambda v: np.sum(by * (v - to) ** 2) / 2, lambda v, step: (v + step * by * to) / (1 + step * by)
    )


def absolute_distance(target: ArrayLike, weight: ArrayLike = 1.0) -> Term:
    """Σ weight · |u − target|."""
    to, by = np.asarray(target, float), _weights(weight)
    return Term(
        lambda v: np.sum(by * np.abs(v - to)), lambda v, step: v - np.clip(v - to, -step * by, step * by)
    )


def positive_part(weight: ArrayLike = 1.0) -> Term:
    """Σ weight · max(u, 0), which enforces u ≤ 0 once the weight is large enough."""
    by = _weights(weight)
    return Term(lambda v: np.sum(by * np.maximum(v, 0)), lambda v, step: v - np.clip(v, 0, step * by))


def box(low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> Term:
    """The constraint low ≤ u ≤ high."""
    floor, ceiling = np.asarray(low, float), np.asarray(high, float)
    if not np.all(floor <= ceiling):
        raise InputError("The box is empty somewhere; its low end must not be above its high end.")
    return Term(lambda v: 0.0, lambda v, step: np.clip(v, floor, ceiling))


def simplex() -> Term:
    """The constraint that u is not negative and sums to 1 along its first axis."""

    def project(v: np.ndarray, step: float) -> np.ndarray:
        sums = np.cumsum(-np.sort(-v, axis=0), axis=0)
        counts = np.arange(1, len(v) + 1).reshape(-1, *[1] * (v.ndim - 1))
        return np.maximum(v - ((sums - 1) / counts).max(0), 0)

    return Term(lambda v: 0.0, project)


def total_variation(weight: ArrayLike, spacing: Sequence[float]) -> Term:
    """Σ weight · |∇u|, by forward differences along the last `len(spacing)` axes of u."""
    by, axes = _weights(weight), list(enumerate(spacing, -len(spacing)))
    if not axes or not all(0 < step < math.inf for _, step in axes):
        raise InputError(f"The spacing is {spacing!r}; give a positive number for each axis.")

    def gradient(u: np.ndarray) -> np.ndarray:
        return np.stack([np.diff(u, axis=axis, append=u.take([-1], axis)) / step for axis, step in axes])

    def adjoint(flow: np.ndarray) -> np.ndarray:
        total = np.zeros(flow.shape[1:])
        for part, (axis, step) in zip(flow, axes, strict=True):
            total -= np.diff(np.delete(part, -1, axis), axis=axis, prepend=0, append=0) / step
        return total

    def shrink(v: np.ndarray, step: float) -> np.ndarray:
        length = np.linalg.norm(v, axis=0)
        return v * (np.maximum(length - step * by, 0) / np.where(length > 0, length, 1))

    return Term(lambda v: np.sum(by * np.linalg.norm(v, axis=0)), shrink).of(gradient, adjoint)


def _weights(weight: ArrayLike) -> np.ndarray:
    values = np.asarray(weight, float)
    if not np.all((values >= 0) & (values < math.inf)):
        raise InputError("A weight is negative, infinite or NaN; give finite weights of 0 or more.")
    return values
