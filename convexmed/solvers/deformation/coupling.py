"""Large motion: the cost of every displacement in a range at each node, coupled convexly to a smooth field.

This is the relaxation of Steinbrücker, Pock and Cremers (2009), which ConvexAdam uses too. It minimises

    Σ_nodes cost(d) + θ |d − v|²  +  roughness(v)

in turn over d, by trying every displacement at each node, and over v, by smoothing, while θ grows.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from convexmed.solvers.deformation.rows import guarded, share_out, whole_vectors
from convexmed.solvers.deformation.splines import Taps, filtered
from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.simd import LANES, anywhere, load, most, select, splat, store

_COUPLINGS = 0.003, 0.01, 0.03, 0.1, 0.3, 1.0  # θ, in units of the costs' usual spread at a node


@lean_kernel
def _costs(
    start: int,
    stop: int,
    fixed: np.ndarray,
    counts: np.ndarray,
    moving: np.ndarray,
    seen: np.ndarray,
    corners: np.ndarray,
    still: np.ndarray,
    out: np.ndarray,
    gathered: np.ndarray,
) -> None:
    """`gathered` is this thread's own."""
    depth, height, width = counts.shape
    plane, line = seen.shape[1] * seen.shape[2], seen.shape[2]
    for row in range(start, stop):
        z, y = divmod(row, out.shape[2])
        for x in range(0, width, LANES):
            for n in range(len(corners)):
                cost = splat(0.0)
                for k in range(2 * z, min(2 * z + 2, depth)):
                    for j in range(2 * y, min(2 * y + 2, height)):
                        here, there = (k * height + j) * width + x, k * plane + j * line + x + corners[n]
                        weight = load(counts, here) * load(seen, there)
                        if not anywhere(weight > 0.0):
                            continue
                        apart = splat(0.0)
                        for c in range(len(fixed)):
                            gap = load(fixed, c * counts.size + here) - load(moving, c * seen.size + there)
                            apart += most(gap, 0.0 - gap)
                        cost += weight * (apart - load(still, here))
                store(gathered, 0, cost)
                for i in range(LANES // 2):
                    out[n, z, y, x // 2 + i] = gathered[2 * i] + gathered[2 * i + 1]


def displacement_costs(
    fixed: np.ndarray, counts: np.ndarray, moving: np.ndarray, seen: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The displacements (n, 3) within `reach` voxels, and their costs (n, z, y, x) in blocks of 2×2×2 voxels.

    A cost is the change in the sum of absolute differences of the channels (c, z, y, x). So moving to where
    nothing was `seen` neither gains nor loses.
    """
    steps = np.array(list(product(*(range(-n, n + 1) for n in reach))))
    steps = steps[np.square(steps / (reach + 0.5)).sum(axis=1) <= 1]
    rims = [(n, n) for n in reach]
    wide, wide_seen = np.pad(moving, [(0, 0), *rims]), np.pad(seen, rims)
    corners = np.ravel_multi_index(tuple((steps + reach).T), wide_seen.shape)
    out = np.empty((len(steps), *(-(-n // 2) for n in counts.shape)), np.float32)
    arrays = (
        np.ascontiguousarray(fixed),
        counts * seen,
        wide,
        wide_seen,
        corners,
        np.abs(fixed - moving).sum(0),
    )

    def some_rows(start: int, stop: int) -> None:
        _costs(start, stop, *arrays, out, np.empty(LANES, np.float32))

    share_out(some_rows, out.shape[1] * out.shape[2], out.size)
    return steps, out


@lean_kernel
def _choose(
    start: int,
    stop: int,
    costs: np.ndarray,
    steps: np.ndarray,
    near: np.ndarray,
    coupling: float,
    out: np.ndarray,
) -> None:
    size = costs.shape[1]
    for at in range(start * LANES, stop * LANES, LANES):
        vz, vy, vx = load(near, at), load(near, size + at), load(near, 2 * size + at)
        best = splat(np.inf)
        z = y = x = splat(0.0)
        for n in range(len(steps)):
            dz, dy, dx = vz - steps[n, 0], vy - steps[n, 1], vx - steps[n, 2]
            cost = load(costs, n * size + at) + coupling * (dz * dz + dy * dy + dx * dx)
            better = cost < best
            best = select(better, cost, best)
            z, y, x = (
                select(better, steps[n, 0], z),
                select(better, steps[n, 1], y),
                select(better, steps[n, 2], x),
            )
        store(out, at, z)
        store(out, size + at, y)
        store(out, 2 * size + at, x)


def coupled(costs: np.ndarray, steps: np.ndarray, smoothing: tuple[Taps, Taps, Taps]) -> np.ndarray:
    """The smooth field (3, z, y, x), in the unit of `steps` (n, 3), that their `costs` favour."""
    shape, size = costs.shape[1:], costs[0].size
    flat = np.zeros((len(steps), whole_vectors(size)), np.float32)
    flat[:, :size] = costs.reshape(len(steps), size)
    spread = np.ptp(flat[:, :size], axis=0)
    usual = float(np.square(spread).sum() / max(float(spread.sum()), 1e-20)) or 1.0
    near, chosen = guarded(2, 3, flat.shape[1])
    for coupling in _COUPLINGS:
        work = flat.shape[1] // LANES, flat.size
        share_out(_choose, *work, flat, steps.astype(np.float32), near, coupling * usual, chosen)
        field = filtered(chosen[:, :size].reshape(3, *shape), smoothing)
        near[:, :size] = field.reshape(3, size)
    return field
