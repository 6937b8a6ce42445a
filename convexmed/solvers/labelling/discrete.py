"""The model's energy where each voxel has one label. It needs none of the solver's fields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from convexmed.solvers.model import Problem, member


def energy_of_labels(problem: Problem, labels: np.ndarray) -> float:
    """For `labels` (copies, z, y, x), with each voxel's least cost subtracted."""
    total = problem.coupling * np.count_nonzero(labels[1:] != labels[0])
    for cost, edge, each in zip(problem.cost, problem.edge, labels, strict=True):
        total += _paid(cost, each) + sum(_boundaries(problem, edge, each)) + sum(_priors(problem, each))
    return float(total)


def _paid(cost: np.ndarray, labels: np.ndarray) -> float:
    least, total = cost.min(axis=0), 0.0
    for label, each in enumerate(cost):
        dearer = (labels == label) & (each != least)
        total += (each[dearer] - least[dearer]).sum(dtype=float)
    return total


def _overlap(shape: Sequence[int], shift: Sequence[int]) -> tuple[tuple[slice, ...], ...]:
    """The voxels that stay in the grid when shifted, and those that they come to."""
    return tuple(
        tuple(
            slice(max(sign * d, 0), max(n + min(sign * d, 0), 0)) for n, d in zip(shape, shift, strict=True)
        )
        for sign in (-1, 1)
    )


def _boundaries(problem: Problem, edge: np.ndarray, labels: np.ndarray) -> Iterator[float]:
    axes, onward = range(problem.slice_coupling is not None, 3), []
    changing = np.zeros(labels.shape, bool)
    for axis in axes:
        here, there = _overlap(labels.shape, [other == axis for other in range(3)])
        onward.append(labels.copy())
        onward[-1][here] = labels[there]
        changing |= onward[-1] != labels
    voxels = np.flatnonzero(changing)
    own, g, *others = (each.ravel()[voxels] for each in (labels, edge, *onward))
    for boundary in problem.boundaries:
        inside = member(boundary.region, own)
        square = sum(
            (member(boundary.region, other) != inside) * problem.spacing[axis] ** -2.0
            for axis, other in zip(axes, others, strict=True)
        )
        yield boundary.weight * (g * np.sqrt(square)).sum()


def _priors(problem: Problem, labels: np.ndarray) -> Iterator[float]:
    for volume in problem.volumes:
        columns = member(volume.region, labels).sum(axis=(0, 1))
        size = (columns if volume.measure is None else columns * volume.measure).sum()
        yield volume.weight * abs(size - volume.target)
    for star in problem.stars:
        inside = member(star.region, labels)
        yield star.weight * np.count_nonzero(~inside.ravel()[star.parent[inside]])
    for shell in problem.shells:
        inner, beyond = member(shell.inner, labels), ~member(shell.outer, labels)
        for here, there in (_overlap(labels.shape, offset) for offset in shell.offsets):
            yield shell.weight * np.count_nonzero(inner[here] & beyond[there])
    if problem.slice_coupling:
        following = np.concatenate([labels[1:], labels[:1, :, ::-1]])
        yield problem.slice_coupling * np.count_nonzero(labels != following)
