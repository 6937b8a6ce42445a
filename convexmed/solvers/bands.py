"""Banded matrices applied along one axis of an array: the one kernel behind smoothing and rescaling."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.simd import LANES, load, most, splat, store


@lean_kernel
def mix(
    scalars: np.ndarray,
    vectors: np.ndarray,
    out: np.ndarray,
    bands: np.ndarray,
    lines: tuple[int, int, int, int],
    units: tuple[int, int, int],
    length: int,
    stride: int,
    floor: float,
) -> None:
    """Weighted sums of runs of `length` values that lie `stride` apart, each value raised to `floor`.

    A row of `bands` has the first index in each of the three flat arrays, in `units`, and the number of runs.
    `lines` has how far those indices move from one line to the next, and the number of lines. A run shorter
    than `LANES` is read and written beyond its end.
    """
    last = length - LANES if length > LANES else 0
    for line in range(lines[3]):
        for n in range(len(bands)):
            scalar = bands[n, 0] * units[0] + line * lines[0]
            vector = bands[n, 1] * units[1] + line * lines[1]
            place, count = bands[n, 2] * units[2] + line * lines[2], bands[n, 3]
            for x in range(0, length, LANES):
                along, total = last if x > last else x, splat(0.0)
                for run in range(count):
                    values = most(load(vectors, vector + along + run * stride), floor)
                    total += values * scalars[np.uint64(scalar + run)]
                store(out, place + along, total)


@dataclass(frozen=True, eq=False)
class Bands:
    """`count` rows in groups: `weights[g, t, n]` is for row n of group g, and the column `starts[g] + t`."""

    count: int
    weights: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(
        cls,
        centres: np.ndarray,
        reach: float,
        share_below: Callable[[np.ndarray], np.ndarray],
        size: int,
        last_axis: bool,
    ) -> Bands:
        """One kernel round each of the `centres`, on an axis of `size` values whose ends continue.

        `share_below` is the kernel's integral up to some offsets. It has no weight beyond its `reach`.
        """
        group = LANES if last_axis else 1
        groups = centres.take(np.arange(-(-len(centres) // group) * group), mode="clip").reshape(-1, 1, group)
        span = abs(float(groups[0, 0, -1] - groups[0, 0, 0])) + 2 * reach
        width = min(math.ceil(span) + 1, size)
        starts = np.floor(np.minimum(groups[:, 0, 0], groups[:, 0, -1]) + (0.5 - reach)).astype(np.int64)
        starts = np.minimum(np.maximum(starts, 0), size - width)
        shares = share_below((starts[:, None] + np.arange(-0.5, width))[:, :, None] - groups)
        shares[:, 0], shares[:, -1] = 0.0, 1.0
        return cls(len(centres), (shares[:, 1:] - shares[:, :-1]).astype(np.float32), starts)

    def applied(self, array: np.ndarray, axis: int) -> np.ndarray:
        """`array` is contiguous, finite and float32."""
        shape, (_, width, group) = array.shape, self.weights.shape
        before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        source, out = array.reshape(-1), np.empty(before * self.count * after + LANES, np.float32)
        if group > 1:
            lines = shape[axis], 0, self.count, before
            mix(
                source,
                self.weights.reshape(-1),
                out,
                self._table,
                lines,
                (1, width * group, group),
                LANES,
                LANES,
                -np.inf,
            )
        else:
            if after < LANES:
                source = np.append(source, np.zeros(LANES, np.float32))
            lines = 0, shape[axis] * after, self.count * after, before
            mix(
                self.weights.reshape(-1),
                source,
                out,
                self._table,
                lines,
                (width, after, after),
                after,
                after,
                -np.inf,
            )
        return out[:-LANES].reshape(*shape[:axis], self.count, *shape[axis + 1 :])

    @cached_property
    def _table(self) -> np.ndarray:
        groups, width, group = self.weights.shape
        table = np.empty((groups, 4), np.int64)
        table[:, :3], table[:, 3] = np.arange(groups)[:, None], width
        table[:, 0 if group > 1 else 1] = self.starts
        return table


def writable(array: np.ndarray) -> np.ndarray:
    """`array` as `Bands` takes it. One that is read-only would have the kernel compiled a second time."""
    array = np.ascontiguousarray(array, np.float32)
    return array if array.flags.writeable else array.copy()
