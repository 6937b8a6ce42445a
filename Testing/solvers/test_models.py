"""The labelling solver against cvxpy."""

import numpy as np
import pytest
from hypothesis import given

from convexmed.solvers.labelling import energy, energy_of_labels, solve
from Testing.solvers import reference
from Testing.solvers.problems import MODELS, any_u, mixtures


@pytest.mark.parametrize("name", MODELS)
def test_each_model_reaches_the_optimum_and_bounds_it_at_every_stage(name):
    problem = MODELS[name]
    optimum = reference.optimum(problem)
    solution = solve(problem, tolerance=1e-4, max_iterations=20_000)
    assert solution.converged
    assert solution.energy == pytest.approx(optimum, rel=1.1e-4)
    assert solution.energy == pytest.approx(reference.energy_of(problem, solution.u), rel=1e-5)
    assert solution.u.min() >= 0
    assert not solution.u[np.isinf(problem.cost)].any()
    np.testing.assert_allclose(solution.u.sum(1), 1, atol=1e-5)
    for stage in (solution, *(solve(problem, max_iterations=count) for count in (0, 1, 7, 25))):
        assert stage.lower_bound <= optimum * (1 + 2e-6) <= stage.energy * (1 + 4e-6)
        assert stage.gap == pytest.approx(1 - stage.lower_bound / stage.energy, abs=1e-9)


@given(mixtures())
def test_the_energy_of_any_mixture_is_the_models(problem):
    u = any_u(problem)
    assert energy(problem, u) == pytest.approx(reference.energy_of(problem, u), rel=1e-5, abs=1e-5)


@given(mixtures())
def test_the_energy_of_labels_is_the_models(problem):
    labels = any_u(problem).argmax(axis=1).astype(np.uint8)
    u = np.moveaxis(np.eye(problem.cost.shape[1])[labels], -1, 1)
    assert energy_of_labels(problem, labels) == pytest.approx(
        reference.energy_of(problem, u), rel=1e-5, abs=1e-5
    )


@given(mixtures())
def test_any_mixture_is_solved(problem):
    solution = solve(problem, max_iterations=20_000)
    assert solution.converged
    assert solution.lower_bound - 1e-3 <= reference.optimum(problem) <= solution.energy + 1e-3
