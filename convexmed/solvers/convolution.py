"""Convolutions of volumes whose last axis holds the channels, all as one gathered matrix product."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from itertools import product

import numpy as np

from convexmed.solvers.bands import mix
from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.simd import LANES, aligned, load, most, store
from convexmed.solvers.threads import parallel_for

# Six rows of sixteen sums fill the registers of a processor with AVX2.
_ROWS = 6
# Below this many multiplications, handing out the work costs more than it saves.
_WORTH_THREADS = 20_000_000

# Winograd's F(4, 3) gives four planes of a convolution from six products instead of twelve. It evaluates
# polynomials at these points and at infinity, and interpolates their product.
_POINTS = (0, 1, -1, 2, -2)
_PLANES, _PRODUCTS = 4, 6


def _evaluation(terms: int) -> np.ndarray:
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


OF_TAPS, OF_SUMS = _evaluation(3).astype(np.float32), _evaluation(_PLANES).astype(np.float32)
_OF_VALUES = np.linalg.inv(_evaluation(_PRODUCTS)).T.astype(np.float32, order="C")
_SUMS = OF_SUMS.T.ravel()


@lean_kernel
def _multiply(
    start: int,
    stop: int,
    source: np.ndarray,
    rows: np.ndarray,
    taps: np.ndarray,
    strips: np.ndarray,
    bias: np.ndarray,
    out: np.ndarray,
    onto: bool,
    floor: float,
) -> None:
    count, width = out.shape[1], out.shape[2]
    tiles = (count + _ROWS - 1) // _ROWS
    for task in range(start, stop):
        group = task // tiles
        # A short tile repeats its last row.
        i0, last = group * count + _ROWS * (task - group * tiles), group * count + count - 1
        i1, i2, i3 = i0 + (i0 < last), i0 + 2 if i0 + 2 < last else last, i0 + 3 if i0 + 3 < last else last
        i4, i5 = i3 + (i3 < last), i0 + 5 if i0 + 5 < last else last
        r0, r1, r2, r3, r4, r5 = rows[i0], rows[i1], rows[i2], rows[i3], rows[i4], rows[i5]
        for place in range(0, width, LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = load(bias, group * width + place)
            o0, o1, o2 = i0 * width + place, i1 * width + place, i2 * width + place
            o3, o4, o5 = i3 * width + place, i4 * width + place, i5 * width + place
            if onto:
                s0, s1, s2 = s0 + load(out, o0), s1 + load(out, o1), s2 + load(out, o2)
                s3, s4, s5 = s3 + load(out, o3), s4 + load(out, o4), s5 + load(out, o5)
            first = (group * width + place) * len(taps)
            for n in range(len(taps)):
                tap, weight = taps[n], load(strips, first + LANES * n)
                s0 += weight * source[r0 + tap]
                s1 += weight * source[r1 + tap]
                s2 += weight * source[r2 + tap]
                s3 += weight * source[r3 + tap]
                s4 += weight * source[r4 + tap]
                s5 += weight * source[r5 + tap]
            store(out, o0, most(floor, s0))
            store(out, o1, most(floor, s1))
            store(out, o2, most(floor, s2))
            store(out, o3, most(floor, s3))
            store(out, o4, most(floor, s4))
            store(out, o5, most(floor, s5))


class Product:
    """A product with `matrices` (groups, taps, outputs), plus `bias`. Outputs come in sixteens."""

    def __init__(self, matrices: np.ndarray, bias: np.ndarray | float = 0.0) -> None:
        self._groups, taps, self._width = matrices.shape
        self._strips = aligned(self._groups, self._width // LANES, taps, LANES)
        self._strips[...] = matrices.reshape(self._groups, taps, -1, LANES).swapaxes(1, 2)
        self._bias = np.empty((self._groups, self._width), np.float32)
        self._bias[...] = bias

    def gathered(
        self,
        source: np.ndarray,
        rows: np.ndarray,
        taps: np.ndarray,
        onto: np.ndarray | None = None,
        floor: float = -np.inf,
    ) -> np.ndarray:
        """`max(Σ_t source.flat[rows[…] + taps[t]] · matrix[t] + bias, floor)`, on any number of threads.

        Each group takes its share of the `rows`. The sums may be added `onto` an array, in place.
        """
        out = aligned(*rows.shape, self._width) if onto is None else onto
        sums = out.reshape(self._groups, -1, self._width)
        tasks = self._groups * -(-sums.shape[1] // _ROWS)
        arguments = (
            source.reshape(-1),
            rows.reshape(-1),
            taps,
            self._strips,
            self._bias,
            sums,
            onto is not None,
            floor,
        )
        if out.size * len(taps) < _WORTH_THREADS:
            _multiply(0, tasks, *arguments)
        else:
            parallel_for(_multiply, tasks, *arguments)
        return out

    def __call__(
        self, values: np.ndarray, side: int = 1, onto: np.ndarray | None = None, floor: float = -np.inf
    ) -> np.ndarray:
        """The product with each block of `side`³ places of `values` (z, y, x, channels)."""
        return self.gathered(values, *stencil(values.shape, (side,) * 3, side), onto, floor)


@lru_cache(256)
def stencil(shape: tuple[int, ...], sides: tuple[int, ...], stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The `rows` and `taps` of a stencil that moves over (z, y, x, channels) without leaving it."""

    def offsets(counts: Iterable[int], step: int) -> np.ndarray:
        z, y, x = (step * np.arange(n, dtype=np.uint64) for n in counts)
        return ((z[:, None, None] * shape[1] + y[:, None]) * shape[2] + x) * shape[3]

    taps = offsets(sides, 1).reshape(-1, 1) + np.arange(shape[3], dtype=np.uint64)
    return offsets(
        ((n - side) // stride + 1 for n, side in zip(shape, sides, strict=False)), stride
    ), taps.ravel()


class Convolution:
    """A 3×3×3 convolution with `weights` (3, 3, 3, inputs, outputs), and with zeros round the volume."""

    def __init__(self, weights: np.ndarray, bias: np.ndarray | float = 0.0) -> None:
        # Not a matrix product, whose rounding would depend on the BLAS and its threads.
        matrices = np.einsum("gt,tn->gn", OF_TAPS, weights.reshape(3, -1).astype(np.float32, copy=False))
        # The product at the point 1 counts once in each plane.
        biases = np.eye(_PRODUCTS)[_POINTS.index(1), :, None] * bias
        self._product = Product(matrices.reshape(_PRODUCTS, -1, weights.shape[-1]), biases)

    def __call__(self, values: np.ndarray, floor: float = -np.inf) -> np.ndarray:
        """The convolution of `max(values, floor)`, for contiguous float32 `values` (z, y, x, inputs)."""
        return self.of_spread(spread(values, floor), len(values))

    def of_spread(self, source: np.ndarray, planes: int) -> np.ndarray:
        products = self._product.gathered(source, *stencil(source.shape, (1, 3, 3), 1))
        out = aligned(planes, *products.shape[1:])
        plane = out[0].size
        arrays = _SUMS, products.reshape(-1), out.reshape(-1), _plane_bands(planes)
        mix(*arrays, (0, 0, 0, 1), (1, plane, plane), plane, products.size // _PRODUCTS, -np.inf)
        return out


def spread(values: np.ndarray, floor: float) -> np.ndarray:
    """The six factors of each four planes of `max(values, floor)`, by factor, each within a rim of zeros."""
    planes, ny, nx, width = values.shape
    out = aligned(_PRODUCTS * -(-planes // _PLANES), ny + 2, nx + 2, width)
    out[:, :: ny + 1] = out[:, :, :: nx + 1] = 0
    row, wider = nx * width, (nx + 2) * width
    arrays = (
        _OF_VALUES.reshape(-1),
        values.reshape(-1),
        out.reshape(-1)[wider + width :],
        _factor_bands(planes),
    )
    mix(*arrays, (0, row, wider, ny), (1, ny * row, (ny + 2) * wider), row, ny * row, floor)
    return out


@lru_cache(64)
def _factor_bands(planes: int) -> np.ndarray:
    bands: list[tuple[int, ...]] = []
    for factor, first in product(range(_PRODUCTS), range(-1, planes - 1, _PLANES)):
        used = np.flatnonzero(np.abs(_OF_VALUES[factor]) > 1e-6)
        low, high = max(used[0], -first), min(used[-1] + 1, planes - first)
        bands.append((_PRODUCTS * factor + low, first + low, len(bands), max(high - low, 0)))
    return np.array(bands, np.int64)


@lru_cache(64)
def _plane_bands(planes: int) -> np.ndarray:
    return np.array([(z % _PLANES * _PRODUCTS, z // _PLANES, z, _PRODUCTS) for z in range(planes)], np.int64)
