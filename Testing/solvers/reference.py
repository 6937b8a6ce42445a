"""The models written out for cvxpy, sharing no code with the solvers."""

from itertools import product

import cvxpy as cp
import numpy as np
from scipy import sparse


def differences(shape, spacing):
    """Forward differences along each axis, as matrices on the flat grid."""
    matrices = []
    for axis, (count, step) in enumerate(zip(shape, spacing, strict=True)):
        line = (
            sparse.diags([np.r_[-np.ones(count - 1), 0], np.ones(count - 1)], [0, 1], (count, count)) / step
        )
        before, after = (sparse.identity(int(np.prod(part))) for part in (shape[:axis], shape[axis + 1 :]))
        matrices.append(sparse.kron(sparse.kron(before, line), after).tocsr())
    return matrices


def lengths(matrices, values):
    return cp.norm(cp.vstack([matrix @ values for matrix in matrices]), axis=0)


def _model(problem):
    """The variables, one (labels, voxels) for each copy, the energy, and the constraints."""
    copies, labels, *shape = problem.cost.shape
    index = np.arange(np.prod(shape)).reshape(shape)
    gradient = differences(shape, problem.spacing)[problem.slice_coupling is not None :]
    us = [cp.Variable((labels, index.size)) for _ in range(copies)]
    energy, constraints = 0, []
    for u, cost, edge in zip(us, problem.cost.astype(float), problem.edge.astype(float), strict=True):

        def share(region, u=u):
            return np.isin(range(labels), region).astype(float) @ u

        cost = (cost - cost.min(0)).reshape(labels, -1)
        allowed = np.isfinite(cost)
        constraints += [u >= 0, u <= allowed, cp.sum(u, axis=0) == 1]
        energy += cp.sum(cp.multiply(np.where(allowed, cost, 0), u))
        for boundary in problem.boundaries:
            energy += boundary.weight * edge.ravel() @ lengths(gradient, share(boundary.region))
        for volume in problem.volumes:
            measure = np.broadcast_to(1.0 if volume.measure is None else volume.measure, shape).ravel()
            energy += volume.weight * cp.abs(measure @ share(volume.region) - volume.target)
        for star in problem.stars:
            energy += star.weight * cp.sum(
                cp.pos(share(star.region) - share(star.region)[star.parent.ravel()])
            )
        for shell in problem.shells:
            pairs = [
                (index[here], index[there])
                for here, offset in product(np.ndindex(*shape), shell.offsets)
                for there in [tuple(np.add(here, offset))]
                if all(0 <= i < n for i, n in zip(there, shape, strict=True))
            ]
            if pairs:
                sources, targets = np.transpose(pairs)
                energy += shell.weight * cp.sum(
                    cp.pos(share(shell.inner)[sources] - share(shell.outer)[targets])
                )
        if problem.slice_coupling is not None:
            following = np.concatenate([index[1:], index[:1, :, ::-1]]).ravel()
            energy += problem.slice_coupling / 2 * cp.sum(cp.abs(u - u[:, following]))
    for u in us[1:]:
        energy += problem.coupling / 2 * cp.sum(cp.abs(us[0] - u))
    return us, energy, constraints


def energy_of(problem, u):
    variables, energy, _ = _model(problem)
    for variable, value in zip(variables, u, strict=True):
        variable.value = value.reshape(variable.shape).astype(float)
    return float(energy.value)


def minimum(energy, constraints=()):
    return cp.Problem(cp.Minimize(energy), list(constraints)).solve(cp.CLARABEL, canon_backend="SCIPY")


def optimum(problem):
    return minimum(*_model(problem)[1:])
