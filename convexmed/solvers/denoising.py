"""Total-variation denoising: minimise Σ D(u − f) + α |∇u|, with D as ½ (·)² or |·| and ∇ in millimetres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from convexmed.progress import Progress
from convexmed.solvers.jit import device, lean_kernel
from convexmed.solvers.lattice import (
    Lattice,
    carried,
    divergence,
    gradient,
    magnitude,
    make_lattice,
    raise_flow,
    relaxed,
    thin_axes_first,
)
from convexmed.solvers.pacing import OVERSHOOT, fraction_done, rebalanced
from convexmed.solvers.simd import LANES, Lanes, least, load, most, splat, store, total
from convexmed.solvers.wavefront import run_stages

_SCAN, _U, _AHEAD, _FLOW, _FIELDS = 0, 1, 2, 3, 6
_ROUND = 6
_SETTINGS = np.dtype(
    [
        ("squared", "i8"),
        ("iterations", "i8"),
        ("weight", "f4"),
        ("primal_step", "f4"),
        ("dual_step", "f4"),
        ("overshoot", "f4"),
        ("low", "f4"),  # the scan's range, which holds the minimum too
        ("high", "f4"),
    ]
)


@dataclass(frozen=True, eq=False)
class Denoised:
    """`gap` bounds how far `energy` is above the minimum, as a share of it."""

    u: np.ndarray
    energy: float
    gap: float
    iterations: int


@device
def _lower_u(grid: Lattice, data: np.ndarray, at: int, squared: int, step: float, overshoot: float) -> None:
    scan, old = load(data, at), load(data, at + _U * grid.field)
    change = old + divergence(grid, data, at + _FLOW * grid.field) * step - scan
    new = scan + (change * (1 / (1 + step)) if squared else change - least(most(change, -step), step))
    store(data, at + _U * grid.field, relaxed(old, new, overshoot))
    store(data, at + _AHEAD * grid.field, new + new - old)


@device
def _misfit(
    grid: Lattice, data: np.ndarray, at: int, squared: int, low: float, high: float
) -> tuple[Lanes, Lanes]:
    """The data term, and how far it is from the least that it can be against the flow."""
    scan, inflow = load(data, at), divergence(grid, data, at + _FLOW * grid.field)
    change = load(data, at + _U * grid.field) - scan
    if squared:
        return change * change * 0.5, (change - inflow) * (change - inflow) * 0.5
    size = most(change, 0 - change)
    best = least(least((high - scan) * (1 - inflow), (scan - low) * (1 + inflow)), 0)
    return size, size - inflow * change - best


@lean_kernel
def sweep(
    visits: np.ndarray, grid: Lattice, data: np.ndarray, settings: np.ndarray, totals: np.ndarray
) -> None:
    """Even stages are primal and odd ones dual. The last writes each plane's energy, regret and slack."""
    now = settings[0]
    squared, weight, primal_step, dual_step = (
        now.squared,
        splat(now.weight),
        now.primal_step,
        splat(now.dual_step),
    )
    for visit in range(len(visits)):
        stage, y = visits[visit, 0], visits[visit, 1]
        overshoot = now.overshoot if stage < 2 * now.iterations - 2 else np.float32(0)
        energy = regret = slack = splat(0)
        for z in range(grid.nz):
            row = grid.guard + y * grid.plane + z * grid.row
            if stage == 2 * now.iterations:
                for x in range(0, grid.row, LANES):
                    slope = gradient(grid, data, row + x + _U * grid.field, z, y, x)
                    length = weight * magnitude(slope)
                    misfit, lost = _misfit(grid, data, row + x, squared, now.low, now.high)
                    energy += length + misfit
                    regret += lost
                    slack += length - carried(grid, data, row + x + _FLOW * grid.field, slope)
            elif stage % 2:
                for x in range(0, grid.row, LANES):
                    slope = gradient(grid, data, row + x + _AHEAD * grid.field, z, y, x)
                    raise_flow(grid, data, row + x + _FLOW * grid.field, slope, dual_step, weight, overshoot)
            else:
                for x in range(0, grid.row, LANES):
                    _lower_u(grid, data, row + x, squared, primal_step, overshoot)
        totals[y, 0], totals[y, 1], totals[y, 2] = total(energy), total(regret), total(slack)


def minimise_variation(
    scan: np.ndarray,
    spacing: Sequence[float],
    weight: float,
    *,
    norm: str = "l2",
    tolerance: float = 1e-3,
    max_iterations: int = 1000,
    progress: Progress = Progress(),  # noqa: B008
) -> Denoised:
    """Denoise a finite 3D array whose values are near 0 to 1, with `weight` as α. `u` is new and float32."""
    order = thin_axes_first(scan.shape)
    grid = make_lattice([scan.shape[axis] for axis in order], [spacing[axis] for axis in order])
    data = grid.allocate(_FIELDS)
    fields = grid.view(data, grid.offset(_SCAN), 2)
    fields[:] = scan.reshape(fields.shape[1:])
    stiffness = 4 * sum(per_mm**2 for per_mm in grid.per_mm)
    if weight == 0 or stiffness == 0:
        return Denoised(scan.astype(np.float32), 0.0, 0.0, 0)

    # The padding holds zeros, so the range takes them in.
    low, high = (0.0, 0.0) if norm == "l2" else (min(scan.min(), 0), max(scan.max(), 0))
    balance = 2.5 if norm == "l2" else weight * stiffness**0.5 * 15
    totals = np.zeros((grid.ny, 3))
    chunks = np.arange(grid.ny + 1) * (grid.plane // LANES)
    iterations, gap, energy = 0, 1.0, np.inf
    while gap > tolerance and iterations < max_iterations:
        progress(max(fraction_done(gap, tolerance), iterations / max_iterations))
        count = min(_ROUND, max_iterations - iterations)
        settings = np.array(
            [(norm == "l2", count, weight, 1 / balance, balance / stiffness, OVERSHOOT, low, high)], _SETTINGS
        )
        visit = partial(sweep, grid=grid, data=data, settings=settings, totals=totals)
        run_stages(visit, np.array([(1, 0), (0, 1)] * count + [(1, 1)]), chunks)
        energy, regret, slack = totals.sum(0).tolist()
        iterations += count
        gap = max(regret + slack, 0.0) / energy if energy > 0 else 0.0
        # The regret of |·| overstates its lag, since a flow a little too strong is charged the whole range.
        balance *= rebalanced(regret if norm == "l2" else 0.1 * regret, slack, iterations)
    return Denoised(fields[_U].reshape(scan.shape).copy(), energy, gap, iterations)
