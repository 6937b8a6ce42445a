"""Adjoints, and the machine code, of the operators that the kernels use."""

import re

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.labelling import solve
from convexmed.solvers.labelling.rounds import Rounds
from convexmed.solvers.lattice import divergence, gradient, make_lattice, raise_flow
from convexmed.solvers.simd import LANES, load, splat, store
from Testing.solvers import reference
from Testing.solvers.problems import any_u, mixtures


@lean_kernel
def differentiate(grid, data):
    """Field 0 is u. Add its gradient to fields 1 to 3, and put the divergence of fields 4 to 6 in field 7."""
    for y in range(grid.ny):
        for z in range(grid.nz):
            for x in range(0, grid.row, LANES):
                at = grid.guard + y * grid.plane + z * grid.row + x
                capacity = load(data, at + 8 * grid.field)
                raise_flow(
                    grid, data, at + grid.field, gradient(grid, data, at, z, y, x), splat(1), capacity, 0
                )
                store(data, at + 7 * grid.field, divergence(grid, data, at + 4 * grid.field))


@given(
    st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 35)), st.tuples(*[st.floats(0.3, 10)] * 3)
)
def test_the_divergence_is_minus_the_adjoint_of_the_gradient(shape, spacing):
    grid = make_lattice(shape, spacing)
    data = grid.allocate(9)
    fields = grid.view(data, grid.offset(0), 9)
    fields[[0, 4, 5, 6]] = np.random.default_rng(0).normal(size=(4, *shape))
    fields[4, -1] = fields[5, :, -1] = fields[6, :, :, -1] = 0
    fields[8] = 1e6
    differentiate(grid, data)
    expected = [matrix @ fields[0].ravel() for matrix in reference.differences(shape, spacing)]
    np.testing.assert_allclose(fields[1:4].reshape(3, -1), expected, rtol=1e-5, atol=1e-5)
    assert np.vdot(fields[1:4], fields[4:7]) == pytest.approx(-np.vdot(fields[0], fields[7]), abs=2e-3)


@given(mixtures())
def test_every_terms_pull_is_the_adjoint_of_its_residual(problem):
    """The energy less the gap is the dual objective plus <K u, q> − <u, K'q>, so u must not change it."""
    solution = solve(problem, start=any_u(problem), max_iterations=6, tolerance=0)
    state = solution.duals.state
    stored = state.grid.view(state.data, state.u, state.copies * state.labels)
    own = Rounds(solution.duals, warm=True)
    for seed in (1, 2):
        stored[:] = any_u(problem, seed)[:, -state.labels :].reshape(stored.shape)
        other = Rounds(solve(problem, start=solution, max_iterations=0).duals, warm=True)
        rounding = 1e-5 * (1 + own.energy + own.gap + other.energy + other.gap)
        assert other.energy - other.gap == pytest.approx(own.energy - own.gap, abs=rounding)


def test_the_stencils_compile_to_float32_vectors():
    fresh = numba.njit(_nrt=False)(differentiate.py_func)  # code from the cache cannot be inspected
    grid = make_lattice((2, 2, 2), (1, 1, 1))
    fresh(grid, grid.allocate(9))
    operands = re.findall(
        r"= f(?:add|sub|mul|div) (?:[a-z]+ )*?(<.*?>|float|double) ", *fresh.inspect_llvm().values()
    )
    assert set(operands) == {f"<{LANES} x float>"}
