"""How a solve behaves: threads, warm starts, cancelling, scales and degenerate input."""

from dataclasses import replace

import numpy as np
import pytest

from convexmed import Cancelled, InputError
from convexmed.progress import Progress
from convexmed.solvers import wavefront
from convexmed.solvers.denoising import minimise_variation
from convexmed.solvers.labelling import energy, solve
from convexmed.solvers.model import Boundary, StarTerm, VolumeTerm
from convexmed.solvers.threads import using_threads
from Testing.solvers import reference
from Testing.solvers.problems import MODELS, SHAPE, any_u, everything, potts, rays

TALL = (3, 90, 20)


@pytest.fixture
def slab_counts(monkeypatch):
    """Makes even small problems use every thread, and records how many slabs they were cut into."""
    counts, run = set(), wavefront._run_slabs

    def recording(sweep, reach, first, cuts):
        counts.add(len(cuts) - 1)
        run(sweep, reach, first, cuts)

    monkeypatch.setattr(wavefront, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(wavefront, "_run_slabs", recording)
    return counts


@pytest.mark.parametrize(
    "run",
    [
        lambda: solve(potts(2, TALL), max_iterations=40),
        lambda: solve(potts(5, TALL), max_iterations=40),
        lambda: solve(everything(2, TALL, slice_coupling=0.3), max_iterations=40),
        lambda: solve(replace(everything(4, TALL), volumes=()), max_iterations=40),
        lambda: minimise_variation(potts(2, TALL).edge[0], (2, 1, 1), 0.5, norm="l1", max_iterations=20),
    ],
    ids=["two labels", "many labels", "all priors", "local priors", "denoising"],
)
def test_the_result_is_the_same_to_the_bit_on_any_number_of_threads(run, slab_counts):
    results = set()
    for count in (1, 2, 3, 5):
        with using_threads(count):
            result = run()
        results.add((result.u.tobytes(), result.energy, result.gap))
    assert slab_counts >= {2, 3, 5}
    assert len(results) == 1


def stroked(problem):
    """With a few voxels forced to label 0, and weaker edges round them."""
    cost, edge = problem.cost.copy(), problem.edge.copy()
    cost[:, 0, 1, 2, 7:10], cost[:, 1:, 1, 2, 7:10] = 0, np.inf
    edge[:, :, 1:4] *= 0.3
    return replace(problem, cost=cost, edge=edge)


@pytest.mark.parametrize("name", ["min-cut", "Potts", "all priors, two labels", "all priors, four labels"])
def test_a_warm_start_gives_a_true_bound_and_leaves_its_source_alone(name):
    problem = MODELS[name]
    first = solve(problem, max_iterations=20_000)
    before = first.duals.state.data.copy()
    assert solve(problem, start=first, tolerance=1.1e-3).iterations == 0

    changed = replace(stroked(problem), coupling=problem.coupling / 4)
    changed = replace(
        changed, stars=tuple(StarTerm(s.region, rays(s.parent.shape, (0, 0, 3)), 1.0) for s in problem.stars)
    )
    optimum = reference.optimum(changed)
    assert solve(changed, start=first, max_iterations=0).lower_bound <= optimum
    warm = solve(changed, start=first, max_iterations=20_000)
    assert warm.lower_bound <= optimum + 1e-3 <= warm.energy + 2e-3 <= 1.002 * optimum
    assert (warm.u[:, 0, 1, 2, 7:10] == 1).all()
    np.testing.assert_array_equal(first.duals.state.data, before)


def test_a_warm_start_saves_iterations():
    problem = potts(2, (8, 30, 30), weight=0.8)
    assert solve(stroked(problem), start=solve(problem)).iterations < solve(stroked(problem)).iterations


@pytest.mark.parametrize("labels", [2, 3])
def test_a_start_may_be_any_u_or_have_had_other_terms(labels):
    problem = potts(labels)
    other = solve(replace(problem, volumes=(VolumeTerm((1,), 10, 5.0),), slice_coupling=1.0))
    expected = solve(problem).energy
    for start in (
        other,
        any_u(problem),
        np.full(problem.cost.shape, 7.0),
        np.zeros(problem.cost.shape, bool),
    ):
        assert solve(problem, start=start).energy == pytest.approx(expected, rel=1e-3)


def test_a_cancelled_solve_leaves_its_start_usable():
    problem = MODELS["star and volume"]
    start = solve(problem, max_iterations=10)
    reports = []

    def cancel(fraction, message):
        reports.append(fraction)
        if len(reports) == 3:
            raise Cancelled

    expected = solve(problem, start=start)
    with pytest.raises(Cancelled):
        solve(problem, start=start, progress=Progress(cancel))
    assert reports[0] == 0 < reports[-1] < 1
    np.testing.assert_array_equal(solve(problem, start=start).u, expected.u)


@pytest.mark.parametrize("labels", [2, 3])
@pytest.mark.parametrize("factor", [2.0**-20, 2.0**20])
def test_the_scale_of_the_costs_does_not_matter(labels, factor):
    def scaled(by):
        problem = potts(labels, weight=0.4 * by, stars=(StarTerm((1,), rays(SHAPE), 5 * by),))
        return solve(replace(problem, cost=problem.cost * by, volumes=(VolumeTerm((1,), 40, 5 * by),)))

    assert scaled(factor).converged
    assert scaled(factor).energy == pytest.approx(factor * scaled(1).energy, rel=1e-3)


@pytest.mark.parametrize("labels", [2, 3])
def test_an_offset_in_the_costs_does_not_shrink_the_gap(labels):
    problem = potts(labels)
    plain, raised = (solve(replace(problem, cost=problem.cost + by), max_iterations=10) for by in (0, 100))
    assert raised.gap == pytest.approx(plain.gap, rel=0.01)


@pytest.mark.parametrize("labels", [2, 3])
def test_an_optimum_of_zero_is_recognised(labels):
    problem = potts(labels)
    cost = np.zeros_like(problem.cost)
    cost[:, 0, 0, 0, 0] = np.inf  # every voxel is free to follow this one
    solution = solve(replace(problem, cost=cost), max_iterations=20_000)
    assert solution.converged
    assert solution.energy < 1e-2
    assert solution.u[:, 0].max() < 0.1


def test_without_boundaries_each_voxel_takes_its_cheapest_label():
    problem = replace(potts(4), boundaries=(Boundary((1,), 0.0),))
    solution = solve(problem)
    assert (solution.energy, solution.gap, solution.iterations) == (0, 0, 0)
    np.testing.assert_array_equal(solution.u.argmax(1), problem.cost.argmin(1))


@pytest.mark.parametrize("labels", [2, 3])
def test_a_forbidden_label_has_infinite_energy(labels):
    problem = potts(labels)
    assert energy(problem, np.full(problem.cost.shape, 1 / labels)) == np.inf


@pytest.mark.parametrize("labels", [2, 3])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_voxel_without_a_possible_label_is_refused(labels, value):
    problem = potts(labels)
    problem.cost[0, :, 1, 2, 3] = value
    with pytest.raises(InputError, match="no label"):
        solve(problem)


def test_wrong_shapes_and_distant_parents_are_refused():
    problem = potts(2)
    with pytest.raises(InputError, match="start has shape"):
        solve(problem, start=np.zeros((1, 2, 3, 5, 17)))
    with pytest.raises(InputError, match="edge weights"):
        solve(replace(problem, edge=problem.edge[0]))
    for parent in (np.zeros(SHAPE, np.int32), rays(SHAPE) + 1, rays((3, 5, 17))):
        with pytest.raises(InputError, match="26 neighbours"):
            solve(replace(problem, stars=(StarTerm((1,), parent, 1.0),)))
