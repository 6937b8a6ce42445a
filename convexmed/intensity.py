"""Making any scan's numbers fit to compute with, whatever their type, scale and stray values."""

from __future__ import annotations

from itertools import product

import numpy as np

from convexmed.errors import InputError

_SAMPLES = 200_000
_NEIGHBOURS = np.array([offset for offset in product((-1, 0, 1), repeat=3) if any(offset)])
# More extreme voxels than this share of the scan are anatomy, or a blank region, and not strays.
_STRAY_SHARE = 0.01
# With fewer values than this an image is a drawing, whose darkest value is a part of it.
_LEAST_GREYS = 32


def usual_range(array: np.ndarray, name: str = "The image") -> tuple[float, float]:
    """The values between which nearly all of the scan lies. A constant scan is refused."""
    for values, tail in ((_sample(array), 0.5), (array, 0.0)):
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)]
        if values.size:
            low, high = _percentiles(values, tail) if tail else _ends(values)
            if high > low:
                return float(low), float(high)
    raise InputError(
        f"{name} has the same value in every voxel; check that it is the scan and not an empty file."
    )


def _sample(array: np.ndarray) -> np.ndarray:
    step = max(round((array.size / _SAMPLES) ** (1 / max(sum(n > 1 for n in array.shape), 1))), 1)
    return array[::step, ::step, ::step]


def ct_padding(array: np.ndarray) -> tuple[float, float] | None:
    """Where a scan is padded as CT is: the level below which all is padding, and the darkest tissue's.

    Such padding is one negative value, such as −3024, far below all that was measured.
    """
    sample = _sample(array)
    sample = sample[np.isfinite(sample)] if sample.dtype.kind == "f" else sample.ravel()
    blank = sample.min(initial=0)
    if blank == 0:
        return None
    measured = sample[sample > blank]
    if not 0 < measured.size < (1 - _STRAY_SHARE) * sample.size:
        return None
    low, high = _percentiles(measured, 2)
    if low - blank < 0.25 * (high - low) or len(np.unique(measured)) < _LEAST_GREYS:
        return None
    return (low + blank) / 2, low


def _percentiles(values: np.ndarray, tail: float) -> tuple[float, float]:
    """The values with `tail` percent below and above them. Sorting is faster than `np.percentile` here."""
    ordered = values.astype(np.float32 if values.dtype.itemsize <= 2 else values.dtype, order="C").ravel()
    ordered.sort()

    def at(percent: float) -> float:
        place = percent / 100 * (len(ordered) - 1)
        pair = ordered[int(place) : int(place) + 2].astype(float)
        return float(pair[0] + (pair[-1] - pair[0]) * (place - int(place)))

    return at(tail), at(100 - tail)


def _ends(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def standardised(array: np.ndarray, usual: tuple[float, float]) -> np.ndarray:
    """A new float32 array in which `usual` spans 0 to 1, with stray voxels mended and nothing clipped.

    A stray is NaN, infinite, or far outside the usual range and unlike its neighbours. It takes their
    median. A bright lesion is like its neighbours, so it stays.
    """
    low, high = usual
    out = np.empty(array.shape, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        step = max(2**17 // array[0].size, 1)
        for z in range(0, len(out), step):
            part = out[z : z + step]
            if array.dtype.itemsize <= 2:
                part[...] = array[z : z + step]
                part -= np.float32(low)
                part *= np.float32(1 / (high - low))
            else:
                wide = array[z : z + step].astype(float, order="C")
                wide -= low
                wide *= 1 / (high - low)
                part[...] = wide
    if not (out.min() > -1 and out.max() < 2):
        _mend(out)
    return out


def _mend(scan: np.ndarray) -> None:
    blank = ~np.isfinite(scan)
    scan[blank] = 0.0
    np.clip(scan, -1e6, 1e6, out=scan)
    most = max(_STRAY_SHARE * scan.size, 30)
    extreme = (scan <= -1) | (scan >= 2)
    for suspects, always in ((blank, True), (extreme, False)):
        where = np.flatnonzero(suspects)
        if where.size > most:
            # Whole regions are left alone; what stands out even from them is still looked at.
            if always:
                continue
            size = np.abs(scan.flat[where])
            where = where[size > np.partition(size, -int(most))[-int(most)]]
        for part in np.array_split(where, where.size // 50_000 + 1):
            index = np.stack(np.unravel_index(part, scan.shape), axis=1)[:, None] + _NEIGHBOURS
            index = np.clip(index, 0, np.array(scan.shape) - 1)
            median = np.median(scan[tuple(index.transpose(2, 0, 1))], axis=1)
            stray = always | (np.abs(scan.flat[part] - median) > 2 * np.maximum(np.abs(median), 0.5))
            scan.flat[part[stray]] = median[stray]


def foreground(mask: np.ndarray) -> np.ndarray:
    """Where a mask is set. Labels count all alike; a mask with fractions is cut at half its height."""
    if mask.dtype.kind == "f":
        mask = np.nan_to_num(mask, posinf=0.0, neginf=0.0)
        if (mask != np.rint(mask)).any():
            return mask > mask.max() / 2
    return mask > 0
