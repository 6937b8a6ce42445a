"""Moving arrays between lattices with parallel axes, by a quadratic B-spline.

Toward a finer lattice this evaluates the spline whose coefficients are the array. Toward a coarser one it
takes local means with the same weights, which is the adjoint. So one filter builds the pyramid, spreads a
deformation from its nodes and gathers the data term at them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from convexmed.solvers.deformation.rows import share_out
from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.simd import LANES, load, splat, store

Taps = tuple[np.ndarray, np.ndarray]
"""For each output, the indices of its inputs and their weights."""

_NO_FACTOR = np.zeros(0, np.float32)


@lru_cache(maxsize=512)
def spline_taps(count: int, source_count: int, step: float, first: float, width: float) -> Taps:
    """Output j is the mean round source index `first` + j · `step`, by a spline stretched `width` times."""
    centre = first + step * np.arange(count)[:, None]
    index = np.floor(centre - 1.5 * width) + 1 + np.arange(math.ceil(3 * width))
    distance = np.abs(index - centre) / width
    weight = np.where(distance < 0.5, 0.75 - distance**2, 0.5 * np.maximum(1.5 - distance, 0) ** 2)
    weight /= weight.sum(axis=1, keepdims=True)
    return np.clip(index, 0, source_count - 1).astype(np.uint32), weight.astype(np.float32)


@lean_kernel
def _across_rows(
    start: int,
    stop: int,
    source: np.ndarray,
    factor: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    out: np.ndarray,
) -> None:
    _, count, length = source.shape
    for row in range(start, stop):
        block, j = divmod(row, out.shape[1])
        first = block * count * length
        repeat = first % max(len(factor), 1)
        for begin in range(0, length, LANES):
            x = min(begin, length - LANES)
            total = splat(0.0)
            for tap in range(index.shape[1]):
                at = np.int64(index[j, tap]) * length + x
                value = load(source, first + at)
                if len(factor):
                    value *= load(factor, repeat + at)
                total += weight[j, tap] * value
            store(out, row * length + x, total)


@lean_kernel
def _along_rows(
    start: int, stop: int, source: np.ndarray, index: np.ndarray, weight: np.ndarray, out: np.ndarray
) -> None:
    """For rows shorter than a vector. Four blocks go together, to share the taps and overlap the sums."""
    last = len(source) - 1
    for group in range(start, stop):
        p, q = np.uint64(4 * group), np.uint64(min(4 * group + 1, last))
        r, s = np.uint64(min(4 * group + 2, last)), np.uint64(min(4 * group + 3, last))
        for x in range(source.shape[2]):
            for j in range(out.shape[1]):
                a = b = c = d = np.float32(0)
                for tap in range(index.shape[1]):
                    i, w = index[j, tap], weight[j, tap]
                    a, b = a + w * source[p, i, x], b + w * source[q, i, x]
                    c, d = c + w * source[r, i, x], d + w * source[s, i, x]
                out[p, j, x], out[q, j, x], out[r, j, x], out[s, j, x] = a, b, c, d


def filtered(array: np.ndarray, taps: Sequence[Taps | None], factor: np.ndarray | None = None) -> np.ndarray:
    """`array` times `factor` (z, y, x) as float32, filtered along each of its last three axes with taps."""
    array = np.require(array, np.float32, ["C", "W"])
    todo = [(axis - 3, part) for axis, part in enumerate(taps) if part is not None]
    # Filtering along x is the slow way, so it runs where the array is smallest.
    if math.prod(len(part[0]) / array.shape[axis] for axis, part in todo) > 1:
        todo.reverse()
    if factor is not None and (not todo or todo[0][0] == -1 or array.shape[-1] < LANES):
        array, factor = array * factor, None
    factors = _NO_FACTOR if factor is None else np.require(factor, np.float32, ["C", "W"]).reshape(-1)
    for axis, (index, weight) in todo:
        before, after = array.shape[:axis], array.shape[array.ndim + axis + 1 :]
        source = array.reshape(math.prod(before), array.shape[axis], -1)
        out = np.empty((len(source), len(index), source.shape[2]), np.float32)
        if source.shape[2] >= LANES:
            share_out(_across_rows, len(out) * len(index), out.size // 4, source, factors, index, weight, out)
        else:
            share_out(_along_rows, -(-len(out) // 4), out.size, source, index, weight, out)
        array, factors = out.reshape(*before, len(index), *after), _NO_FACTOR
    return array
