"""Removing noise from a scan and keeping its edges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from convexmed.errors import InputError
from convexmed.image import Image
from convexmed.intensity import standardised, usual_range
from convexmed.limits import check_memory, check_voxels
from convexmed.progress import Progress, ProgressCallback, reporting
from convexmed.solvers.denoising import minimise_variation

_BYTES_PER_VOXEL = 36
_NOISE_SAMPLES = 200_000
# Of the usual range. Even a scan without noise is then smoothed more as the strength rises.
_LEAST_NOISE = 0.005


def denoise(
    image: Image, *, norm: str = "l2", strength: float = 1.0, progress: ProgressCallback | None = None
) -> Image:
    """A denoised copy of `image`, on its grid and of its scalar type.

    It minimises Σ D(u − f) + α |∇u|, with the gradient in millimetres.

    norm: "l2" takes D as half the square, and suits noise in every voxel. "l1" takes it as the absolute
        value; it removes specks and small structures whatever their contrast, and leaves the rest.
    strength: α, as a multiple of a default that follows the scan's spacing and, for "l2", its noise.
        It does not depend on the intensity scale. At 0 the copy is unchanged.
    """
    if not isinstance(image, Image):
        raise InputError(
            f"The scan to denoise is a {type(image).__name__}; wrap its array in convexmed.Image."
        )
    if norm not in ("l1", "l2"):
        raise InputError(f"The norm is {norm!r}; choose 'l1' or 'l2'.")
    if not (isinstance(strength, Real) and 0 <= strength <= 1e6):
        raise InputError(
            f"The strength is {strength!r}; give a number from 0 to a million, where 1 is usual."
        )
    array = image.array
    check_voxels(array.shape, "The image")
    check_memory(_BYTES_PER_VOXEL * array.size, "Denoising")
    with reporting(progress) as steps:
        if strength == 0:
            return Image(array.copy(), image.ijk_to_ras)
        solving = steps.step(0.0, 0.95, "Denoising")
        low, high = usual_range(array)
        scan = standardised(array, (low, high))
        scan = denoise_array(
            scan, image.grid.spacing.tolist(), norm=norm, strength=strength, progress=solving
        )
        result = Image(_restored(scan, low, high, array.dtype), image.ijk_to_ras)
        steps.step(1.0, 1.0, "Denoising")
        return result


def denoise_array(
    scan: np.ndarray,
    spacing: Sequence[float],
    *,
    norm: str = "l2",
    strength: float = 1.0,
    progress: Progress = Progress(),  # noqa: B008
) -> np.ndarray:
    """`denoise` for an array from `intensity.standardised`. The result is new, float32 and on that scale."""
    per_mm = math.hypot(*(1 / step for step, n in zip(spacing, scan.shape, strict=True) if n > 1)) or 1.0
    weight = strength / per_mm * (_noise(scan, spacing) if norm == "l2" else 0.9)
    return minimise_variation(scan, spacing, weight, norm=norm, progress=progress).u


def _noise(scan: np.ndarray, spacing: Sequence[float]) -> float:
    """The noise's standard deviation, from the median second difference. Blank regions are left out."""
    levels = []
    finest = min((step for step, n in zip(spacing, scan.shape, strict=True) if n > 2), default=0.0)
    for axis in (axis for axis in range(3) if scan.shape[axis] > 2 and spacing[axis] < 1.5 * finest):
        lines = np.moveaxis(scan, axis, 2)
        sampled = max(sum(n > 1 for n in lines.shape[:2]), 1)
        step = max(int((scan.size / _NOISE_SAMPLES) ** (1 / sampled)), 1)
        bends = np.abs(np.diff(lines[::step, ::step], 2))
        bends = bends[bends > 0]
        # Without noise nothing bends but the edges.
        if bends.size > 0.1 * lines[::step, ::step].size:
            levels.append(float(np.median(bends)) / (0.6745 * math.sqrt(6)))
    return max(float(np.mean(levels)) if levels else 0.0, _LEAST_NOISE)


def _restored(scan: np.ndarray, low: float, high: float, dtype: np.dtype) -> np.ndarray:
    """A standardised scan on its first scale and in its first type."""
    if dtype.kind == "b":
        return scan > 0.5
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    ceiling = np.nextafter(float(limits.max), 0) if dtype.itemsize == 8 else limits.max
    out = np.empty(scan.shape, dtype)
    step = max(2**16 // scan[0].size, 1)
    for z in range(0, len(scan), step):
        part = scan[z : z + step] * np.float64(high - low) + low
        out[z : z + step] = np.clip(part if dtype.kind == "f" else np.rint(part), limits.min, ceiling)
    return out
