"""Sampling between a grid and slices that are rotated about an axis, indexed (angle, along, across)."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.interpolation import trilinear
from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.threads import parallel_for

# What a forbidden label costs in the mean of the cells round a point whose nearest cell allows it.
_DEAR = np.float32(20)


@lean_kernel
def _to_slices(
    start: int,
    stop: int,
    cost: np.ndarray,
    finite: np.ndarray,
    edge: np.ndarray,
    planes: np.ndarray,
    new_cost: np.ndarray,
    new_edge: np.ndarray,
) -> None:
    labels, depth, height, width = cost.shape
    for row in range(start, stop):
        n, along = divmod(row, new_edge.shape[1])
        for across in range(new_edge.shape[2]):
            z = planes[n, 0, 0] + along * planes[n, 1, 0] + across * planes[n, 2, 0]
            y = planes[n, 0, 1] + along * planes[n, 1, 1] + across * planes[n, 2, 1]
            x = planes[n, 0, 2] + along * planes[n, 1, 2] + across * planes[n, 2, 2]
            if 0 <= z + 0.5 < depth and 0 <= y + 0.5 < height and 0 <= x + 0.5 < width:
                new_edge[n, along, across] = trilinear(edge, z, y, x)
                for label in range(labels):
                    allowed = cost[label, int(z + 0.5), int(y + 0.5), int(x + 0.5)] < np.inf
                    mean = trilinear(finite[label], z, y, x)
                    new_cost[label, n, along, across] = mean if allowed else np.inf
            else:
                new_edge[n, along, across] = 0
                for label in range(labels):
                    new_cost[label, n, along, across] = np.inf if label < labels - 1 else 0


def to_slices(
    cost: np.ndarray, edge: np.ndarray, planes: np.ndarray, size: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """A problem's costs and edge weights on slices of a `size`. Beyond the grid is only the last label.

    `planes` holds for each slice the index of its first cell, and of a step along and a step across.
    """
    cost, edge = (np.require(each, np.float32, ["C", "W"]) for each in (cost, edge))
    new_cost, new_edge = (
        np.empty((*each.shape[:-3], len(planes), *size), np.float32) for each in (cost, edge)
    )
    for n, each in enumerate(cost):
        sources = each, np.where(np.isinf(each), _DEAR, each), edge[n], np.ascontiguousarray(planes)
        parallel_for(_to_slices, len(planes) * size[0], *sources, new_cost[n], new_edge[n])
    return new_cost, new_edge


@lean_kernel
def _from_slices(
    start: int,
    stop: int,
    ring: np.ndarray,
    along: np.ndarray,
    angle: np.ndarray,
    radius: np.ndarray,
    out: np.ndarray,
) -> None:
    labels, slices, length, width = ring.shape
    middle, per_angle = (width - 1) / 2, (slices - 1) / np.pi
    for cell in range(start, stop):
        behind = angle[cell] < 0
        n = (angle[cell] + np.pi * behind) * per_angle
        across = middle - radius[cell] if behind else middle + radius[cell]
        inside = 0 <= along[cell] <= length - 1 and radius[cell] <= middle
        for label in range(labels):
            out[label, cell] = (
                trilinear(ring[label], n, along[cell], across) if inside else label == labels - 1
            )


def from_slices(u: np.ndarray, along: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Shares (copies, labels, ...) at places given in steps of the slices, with x in the first slice.

    The axis is at x = y = 0. Beyond the slices all is the last label's.
    """
    ring = np.concatenate([u, u[:, :, :1, :, ::-1]], axis=2)
    places = [
        np.asarray(each, np.float32).ravel() for each in (along, np.arctan2(y, x), np.sqrt(x * x + y * y))
    ]
    out = np.empty((*u.shape[:2], along.size), np.float32)
    for source, target in zip(ring, out, strict=True):
        parallel_for(_from_slices, along.size, source, *places, target)
    return out.reshape(*u.shape[:2], *along.shape)
