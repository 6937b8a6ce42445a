"""How the solvers lay out a grid in memory, and the total-variation stencils on that layout.

All of a solver's fields share one float32 array, `data`, and a field is known by its offset in it.
Within a field y runs slowest, so a *plane* is all the voxels of one y: scans with few thick slices
still have many small planes to share between threads and to keep in the cache. Rows are padded to
whole *chunks* of `LANES` voxels, and zeros between the fields let a stencil read past the grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from convexmed.solvers.jit import device
from convexmed.solvers.simd import LANES, Lanes, aligned, count_from, least, load, select, splat, sqrt, store


class Lattice(NamedTuple):
    """Sizes, strides in floats, and 1/spacing along each axis that the gradient takes in."""

    nz: int
    ny: int
    nx: int
    row: int
    plane: int
    guard: int
    field: int
    per_z: np.float32
    per_y: np.float32
    per_x: np.float32

    @property
    def per_mm(self) -> tuple[float, float, float]:
        return float(self.per_z), float(self.per_y), float(self.per_x)

    def offset(self, number: int) -> int:
        """Where a field begins."""
        return self.guard + number * self.field

    def allocate(self, fields: int) -> np.ndarray:
        return aligned(self.offset(fields), zeros=True)

    def view(self, data: np.ndarray, offset: int, count: int = 1) -> np.ndarray:
        """`count` fields from `offset` on, as (count, z, y, x)."""
        strides = (4 * self.field, 4 * self.row, 4 * self.plane, 4)
        return np.ndarray((count, self.nz, self.ny, self.nx), np.float32, data.data, 4 * offset, strides)


def make_lattice(shape: Sequence[int], spacing: Sequence[float], reach: Sequence[int] = (1, 1, 1)) -> Lattice:
    """`reach` is how many voxels a stencil may look along each axis. An infinite spacing drops an axis."""
    nz, ny, nx = (int(n) for n in shape)
    row = -(-nx // LANES) * LANES
    plane = nz * row
    guard = reach[0] * row + reach[1] * plane + (reach[2] // LANES + 1) * LANES
    field = (guard + ny * plane) | LANES  # an odd number of cache lines, so fields fall into different sets
    per_mm = (np.float32(1 / step if n > 1 else 0) for n, step in zip(shape, spacing, strict=True))
    return Lattice(nz, ny, nx, row, plane, guard, field, *per_mm)


def thin_axes_first(shape: Sequence[int]) -> list[int]:
    """An order of the axes that wastes no padding on an axis of length one. It needs only a reshape."""
    return sorted(range(3), key=lambda axis: shape[axis] > 1)


@device
def gradient(grid: Lattice, data: np.ndarray, at: int, z: int, y: int, x: int) -> tuple[Lanes, Lanes, Lanes]:
    """Forward differences of the chunk at (z, y, x), which is `at` in `data`. They are 0 at the far faces."""
    here = load(data, at)
    return (
        (load(data, at + (grid.row if z + 1 < grid.nz else 0)) - here) * grid.per_z,
        (load(data, at + (grid.plane if y + 1 < grid.ny else 0)) - here) * grid.per_y,
        select(count_from(x + 1) < grid.nx, load(data, at + 1) - here, 0) * grid.per_x,
    )


@device
def divergence(grid: Lattice, data: np.ndarray, flow: int) -> Lanes:
    """Minus the adjoint of `gradient`, for a flow that is 0 wherever the gradient always is."""
    along_y, along_x = flow + grid.field, flow + 2 * grid.field
    return (
        (load(data, flow) - load(data, flow - grid.row)) * grid.per_z
        + (load(data, along_y) - load(data, along_y - grid.plane)) * grid.per_y
        + (load(data, along_x) - load(data, along_x - 1)) * grid.per_x
    )


@device
def relaxed(old: Lanes, new: Lanes, overshoot: float) -> Lanes:
    return new + (new - old) * overshoot


@device
def raise_flow(
    grid: Lattice,
    data: np.ndarray,
    flow: int,
    slope: tuple[Lanes, Lanes, Lanes],
    step: Lanes,
    capacity: Lanes,
    overshoot: float,
) -> None:
    """One step of a flow up `slope`, cut back to a length of at most `capacity`."""
    along_y, along_x = flow + grid.field, flow + 2 * grid.field
    old_z, old_y, old_x = load(data, flow), load(data, along_y), load(data, along_x)
    z, y, x = old_z + step * slope[0], old_y + step * slope[1], old_x + step * slope[2]
    onward = splat(1) + overshoot
    shrink = least(capacity * onward / sqrt(1e-30 + z * z + y * y + x * x), onward)
    store(data, flow, z * shrink - old_z * overshoot)
    store(data, along_y, y * shrink - old_y * overshoot)
    store(data, along_x, x * shrink - old_x * overshoot)


@device
def magnitude(slope: tuple[Lanes, Lanes, Lanes]) -> Lanes:
    return sqrt(slope[0] * slope[0] + slope[1] * slope[1] + slope[2] * slope[2])


@device
def carried(grid: Lattice, data: np.ndarray, flow: int, slope: tuple[Lanes, Lanes, Lanes]) -> Lanes:
    """The product of a flow and a gradient. At the optimum it is the capacity times the magnitude."""
    z, y, x = slope
    return z * load(data, flow) + y * load(data, flow + grid.field) + x * load(data, flow + 2 * grid.field)
