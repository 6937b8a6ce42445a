"""The data term: absolute differences between two sets of channels, linearised and gathered at nodes.

At a voxel, a channel has the residual r and the gradient g. The paper's term for an update h is |r + g·h|.
Each node takes three weighted means over its voxels and all channels:

    S = mean |r|,    b = mean g r / |r|,    A = mean g gᵀ / |r|

By Cauchy–Schwarz, mean |r + g·h| ≤ √(S (S + 2 b·h + hᵀA h)). The two sides agree in value and slope at h = 0,
and for one voxel and one channel they are equal. So ten numbers a node stand for the whole data term, however
many channels there are. |r| is rounded off as √(r² + ε²).
"""

from __future__ import annotations

import numpy as np

from convexmed.solvers.deformation.descriptor import row_start
from convexmed.solvers.deformation.rows import share_out
from convexmed.solvers.deformation.splines import Taps, filtered
from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.simd import LANES, anywhere, load, splat, sqrt, store, total

MOMENTS = 10
CURVATURE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
"""Where the entries of A are among the moments. Then come b, and S."""
CURVATURES = slice(0, 6)
SLOPE = slice(6, 9)
VALUE = 9


@lean_kernel
def _linearise(
    start: int,
    stop: int,
    fixed: np.ndarray,
    warped: np.ndarray,
    channels: np.ndarray,
    weight: np.ndarray,
    per_step: np.ndarray,
    index: np.ndarray,
    share: np.ndarray,
    out: np.ndarray,
    plane: np.ndarray,
) -> None:
    """`plane` is this thread's own."""
    depth, height, width = weight.shape
    area = height * width
    for z in range(start, stop):
        for y in range(height):
            here = row_start(weight.shape, z, y)
            above, below = row_start(weight.shape, z + 1, y) - here, row_start(weight.shape, z - 1, y) - here
            ahead, behind = row_start(weight.shape, z, y + 1) - here, row_start(weight.shape, z, y - 1) - here
            for x in range(0, width, LANES):
                counts = load(weight, here + x)
                zz = zy = zx = yy = yx = xx = bz = by = bx = value = splat(0.0)
                for c in range(len(channels) if anywhere(counts > 0.0) else 0):
                    if channels[c, 0] == 0:
                        continue
                    at, gain = c * weight.size + here + x, channels[c, 2]
                    r = gain * load(warped, at) + channels[c, 3] - load(fixed, at)
                    gz = load(warped, at + above) - load(warped, at + below)
                    gy = load(warped, at + ahead) - load(warped, at + behind)
                    gx = load(warped, at + 1) - load(warped, at - 1)
                    gz = (gain * gz + load(fixed, at + above) - load(fixed, at + below)) * per_step[0]
                    gy = (gain * gy + load(fixed, at + ahead) - load(fixed, at + behind)) * per_step[1]
                    gx = (gain * gx + load(fixed, at + 1) - load(fixed, at - 1)) * per_step[2]
                    square = r * r + channels[c, 1] * channels[c, 1]
                    w = counts * channels[c, 0] / sqrt(square)
                    wz, wy, wx = w * gz, w * gy, w * gx
                    zz, zy, zx = zz + wz * gz, zy + wz * gy, zx + wz * gx
                    yy, yx, xx = yy + wy * gy, yx + wy * gx, xx + wx * gx
                    bz, by, bx, value = bz + wz * r, by + wy * r, bx + wx * r, value + w * square
                moments = (zz, zy, zx, yy, yx, xx, bz, by, bx, value)
                for k in range(MOMENTS):
                    store(plane, k * area + y * width + x, moments[k])
        for k in range(MOMENTS):
            for j in range(len(index)):
                for x in range(0, width, LANES):
                    mean = splat(0.0)
                    for tap in range(index.shape[1]):
                        mean += share[j, tap] * load(plane, k * area + index[j, tap] * width + x)
                    store(out, ((k * depth + z) * len(index) + j) * width + x, mean)


def linearise(
    fixed: np.ndarray,
    warped: np.ndarray,
    channels: np.ndarray,
    weight: np.ndarray,
    spacing: np.ndarray,
    taps: tuple[Taps, Taps, Taps],
) -> np.ndarray:
    """The moments (10, z, y, x) at the nodes that `taps` gather to, for h in the unit of `spacing`.

    `fixed` and `warped` are guarded arrays (c, z, y, x). A row of `channels` holds one's weight, its ε,
    and the gain and offset to apply to `warped`. The gradient is the mean of both images', which treats them
    alike and makes the linearisation hold to second order.
    """
    depth, _, width = weight.shape
    out = np.empty((MOMENTS, depth, len(taps[1][0]), width), np.float32)
    per_step = (0.25 / spacing).astype(np.float32)
    channels = np.array(channels, np.float32, order="C")

    def some_planes(start: int, stop: int) -> None:
        plane = np.empty(MOMENTS * weight[0].size, np.float32)
        _linearise(start, stop, fixed, warped, channels, weight, per_step, *taps[1], out, plane)

    share_out(some_planes, depth, weight.size)
    return filtered(out, (taps[0], None, taps[2]))


@lean_kernel
def _products(
    start: int, stop: int, fixed: np.ndarray, warped: np.ndarray, weight: np.ndarray, out: np.ndarray
) -> None:
    area = weight.shape[1] * weight.shape[2]
    for z in range(start, stop):
        for c in range(len(fixed)):
            n = f = m = ff = mm = fm = splat(0.0)
            for at in range(z * area, (z + 1) * area, LANES):
                w, a, b = (
                    load(weight, at),
                    load(fixed, c * weight.size + at),
                    load(warped, c * weight.size + at),
                )
                n, f, m, ff, mm, fm = (
                    n + w,
                    f + w * a,
                    m + w * b,
                    ff + w * a * a,
                    mm + w * b * b,
                    fm + w * a * b,
                )
            sums = (n, f, m, ff, mm, fm)
            for k in range(6):
                out[z, k, c] = total(sums[k])


def statistics(fixed: np.ndarray, warped: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Six rows with a column for each channel: Σ weight, both means, both variances, and the covariance."""
    sums = np.empty((len(weight), 6, len(fixed)))
    share_out(_products, len(weight), weight.size, fixed, warped, weight, sums)
    count, *rest = sums.sum(axis=0)
    f, m, ff, mm, fm = rest / np.maximum(count, 1e-9)
    return np.array([count, f, m, np.maximum(ff - f * f, 0), np.maximum(mm - m * m, 0), fm - f * m])
