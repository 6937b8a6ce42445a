"""From scores on blocks of voxels to a label for each voxel."""

from __future__ import annotations

import numpy as np

from convexmed.solvers.interpolation import trilinear
from convexmed.solvers.jit import kernel
from convexmed.solvers.threads import parallel_for

_MIXED = 255


@kernel
def _decide(
    start: int,
    stop: int,
    scores: np.ndarray,
    plain: np.ndarray,
    factors: np.ndarray,
    voxels: np.ndarray,
    middle: np.ndarray,
    slope: np.ndarray,
    out: np.ndarray,
) -> None:
    fz, fy, fx = factors[0], factors[1], factors[2]
    for row in range(start, stop):
        z, y = divmod(row, out.shape[1])
        cz, cy = (z + 0.5) / fz - 0.5, (y + 0.5) / fy - 0.5
        x = 0
        for cell in range(plain.shape[2]):
            label = plain[int(cz), int(cy), cell]
            end = out.shape[2] if cell == plain.shape[2] - 1 else min((cell + 1) * fx + fx // 2, out.shape[2])
            while x < end:
                out[z, y, x] = label
                if label == _MIXED:
                    k, j, i = z // fz, y // fy, x // fx
                    height = voxels[z, y, x] - middle[k, j, i]
                    best = -np.inf
                    for n in range(len(scores)):
                        vote = min(max(slope[n, k, j, i] * height, -1.0), 1.0)
                        score = trilinear(scores[n], cz, cy, (x + 0.5) / fx - 0.5) + vote
                        if score > best:
                            best, out[z, y, x] = score, n
                x += 1


def best_label(scores: np.ndarray) -> np.ndarray:
    """`scores.argmax(axis=0)` as uint8, several times as fast."""
    if len(scores) == 2:
        return (scores[1] > scores[0]).view(np.uint8)
    best, label = scores[0].copy(), np.zeros(scores.shape[1:], np.uint8)
    for n in range(1, len(scores)):
        np.maximum(label, (scores[n] > best).view(np.uint8) * np.uint8(n), out=label)
        np.maximum(best, scores[n], out=best)
    return label


def upsample_labels(
    scores: np.ndarray, factors: np.ndarray, voxels: np.ndarray, middle: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """The label with the highest interpolated score in each of `voxels`.

    Between blocks that disagree, `clip(slope[label] · (voxel − middle), −1, 1)` is added, which lets the
    voxel's own brightness place the boundary.
    """
    plain = best_label(scores)
    for axis in np.flatnonzero(factors > 1):
        view = np.moveaxis(plain, axis, 0)
        view[:-1][view[:-1] != view[1:]] = _MIXED
    out = np.empty(voxels.shape, np.uint8)
    rows = voxels.shape[0] * voxels.shape[1]
    parallel_for(_decide, rows, scores, plain, factors.astype(np.int64), voxels, middle, slope, out)
    return out
