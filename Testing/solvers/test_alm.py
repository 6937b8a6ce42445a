"""The general solver against cvxpy, and as a second opinion on the kernels."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from convexmed import Cancelled, InputError, alm
from convexmed.solvers.denoising import minimise_variation
from convexmed.solvers.labelling import solve
from convexmed.solvers.model import StarTerm, VolumeTerm
from Testing.solvers import reference
from Testing.solvers.problems import potts, rays

both_updates = pytest.mark.parametrize("updates", ["sequential", "parallel"])
SHAPE = (2, 6, 7)


def finite(problem):
    cost = np.minimum(problem.cost, 5)
    return replace(problem, cost=cost - cost.min(1, keepdims=True))


@both_updates
def test_a_term_of_ones_own_agrees_with_cvxpy(updates):
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(12, 8)), random.normal(size=12)
    length = alm.Term(np.linalg.norm, lambda v, step: v * (1 - step / max(np.linalg.norm(v), step)))
    fit = alm.squared_distance(target, 2.0).of(lambda u: matrix @ u, lambda q: matrix.T @ q)
    result = alm.solve([fit, length, alm.box(-0.1, 0.3)], np.zeros(8), updates=updates, tolerance=1e-8)
    u = cp.Variable(8)
    optimum = reference.minimum(cp.sum_squares(matrix @ u - target) + cp.norm(u), [u >= -0.1, u <= 0.3])
    assert result.converged
    assert result.energy == pytest.approx(optimum, rel=1e-6)
    np.testing.assert_allclose(result.u, u.value, atol=1e-3)


@both_updates
@pytest.mark.parametrize(("norm", "misfit"), [("l2", alm.squared_distance), ("l1", alm.absolute_distance)])
def test_it_agrees_with_the_denoiser(updates, norm, misfit):
    scan, spacing = np.random.default_rng(0).random(SHAPE, np.float32), (2.0, 1.0, 0.7)
    result = alm.solve([misfit(scan), alm.total_variation(0.3, spacing)], scan, updates=updates)
    fast = minimise_variation(scan, spacing, 0.3, norm=norm, tolerance=1e-5)
    assert result.energy == pytest.approx(fast.energy, rel=1e-3)


@both_updates
def test_it_agrees_with_the_potts_kernels(updates):
    problem = finite(potts(3, SHAPE))
    terms = [
        alm.linear(problem.cost[0]),
        alm.simplex(),
        alm.total_variation(0.4 * problem.edge[0], problem.spacing),
    ]
    result = alm.solve(terms, np.zeros((3, *SHAPE)), updates=updates)
    assert result.energy == pytest.approx(solve(problem, tolerance=1e-5).energy, rel=1e-3)


@both_updates
def test_it_agrees_with_the_two_label_kernels_under_priors(updates):
    parent = rays(SHAPE)
    problem = finite(
        potts(
            2, SHAPE, weight=0.1, volumes=(VolumeTerm((1,), 20, 5.0),), stars=(StarTerm((1,), parent, 3.0),)
        )
    )
    outside, inside = problem.cost[0]
    terms = [
        alm.linear(inside - outside),
        alm.box(),
        alm.total_variation(0.2 * problem.edge[0], problem.spacing),
        alm.absolute_distance(20, 5.0).of(np.sum, lambda r: np.full(SHAPE, r)),
        alm.positive_part(3.0).of(
            lambda u: u - u.flat[parent],
            lambda q: q - np.bincount(parent.ravel(), q.ravel(), q.size).reshape(SHAPE),
        ),
    ]
    result = alm.solve(terms, np.zeros(SHAPE), updates=updates)
    assert result.energy + outside.sum() == pytest.approx(solve(problem, tolerance=1e-5).energy, rel=1e-3)


def test_a_minimum_at_zero_is_recognised():
    result = alm.solve([alm.squared_distance(0.0)], np.ones(3))
    assert result.converged
    assert np.abs(result.u).max() < 1e-4


def test_it_says_when_it_ran_out_of_iterations_and_can_be_cancelled():
    terms = [alm.linear(1.0)]  # unbounded
    assert not alm.solve(terms, np.ones(3), max_iterations=50).converged

    def cancel(fraction, message):
        if fraction > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        alm.solve(terms, np.ones(3), progress=cancel)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: alm.solve([], [0.0]), "terms"),
        (lambda: alm.solve([alm.box()], [np.nan]), "start"),
        (lambda: alm.solve([alm.box()], [0.0], updates="random"), "updates"),
        (lambda: alm.solve([alm.box()], [0.0], penalty=0), "penalty"),
        (
            lambda: alm.solve([alm.box(), alm.box().of(np.cumsum, np.cumsum)], np.zeros(4)),
            "adjoint of term 2",
        ),
        (lambda: alm.solve([alm.linear(np.nan)], [0.0]), "NaN"),
        (lambda: alm.box(1, 0), "empty"),
        (lambda: alm.total_variation(-1, (1, 1)), "weight"),
        (lambda: alm.total_variation(1, (1, 0)), "spacing"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
