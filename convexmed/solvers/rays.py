"""Digital rays to star centres: for each voxel, the next one on the way in.

Stepping to the neighbour nearest the true direction would bend every ray toward an axis or a diagonal.
Here a ray takes one step along its longest axis from each shell of voxels to the next, and along another
axis where its slope exceeds that shell's van der Corput number. The rays form a tree, and each stays within
a few voxels of the straight line.
"""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import device, kernel
from convexmed.solvers.threads import parallel_for

_UNKNOWN, _JOINED, _CUT = 0, 1, 2


@device
def _inward(offset: int, threshold: int) -> int:
    return int(offset < -threshold) - int(offset > threshold)


@device
def _parent(voxel: int, dz: int, dy: int, dx: int, thresholds: np.ndarray, ny: int, nx: int) -> int:
    """Of a voxel that is so far from its centre."""
    t = thresholds[np.uint64(max(abs(dz), abs(dy), abs(dx)))]
    return voxel + (_inward(dz, t) * ny + _inward(dy, t)) * nx + _inward(dx, t)


@kernel
def _parents(
    start: int, stop: int, centres: np.ndarray, spacing: np.ndarray, thresholds: np.ndarray, out: np.ndarray
) -> None:
    ny, nx = out.shape[1:]
    for row in range(start, stop):
        z, y = divmod(row, ny)
        if len(centres) == 1:
            dz, dy = z - centres[0, 0], y - centres[0, 1]
            for x in range(nx):
                out[z, y, x] = _parent(row * nx + x, dz, dy, x - centres[0, 2], thresholds, ny, nx)
            continue
        for x in range(nx):
            least, dz, dy, dx = np.inf, 0, 0, 0
            for n in range(len(centres)):
                k, j, i = z - centres[n, 0], y - centres[n, 1], x - centres[n, 2]
                square = (k * spacing[0]) ** 2 + (j * spacing[1]) ** 2 + (i * spacing[2]) ** 2
                if square < least:
                    least, dz, dy, dx = square, k, j, i
            out[z, y, x] = _parent(row * nx + x, dz, dy, dx, thresholds, ny, nx)


def parents(shape: tuple[int, ...], centres: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """int32 flat index of each voxel's next step toward the nearest of `centres`, which lie in the grid."""
    shells = np.arange(max(shape))
    fractions = sum(((shells >> bit) & 1) / 2.0 ** (bit + 1) for bit in range(max(shape).bit_length()))
    out = np.empty(shape, np.int32)
    centres, spacing = np.array(centres, np.int64), np.array(spacing, np.float64)
    parallel_for(_parents, shape[0] * shape[1], centres, spacing, (shells * fractions).astype(np.int64), out)
    return out


@kernel
def _trace(voxels: np.ndarray, parent: np.ndarray, passable: np.ndarray, state: np.ndarray) -> None:
    for voxel in voxels:
        end = voxel
        while state[end] == _UNKNOWN and passable[end] and parent[end] != end:
            end = parent[end]
        if state[end] == _UNKNOWN:
            state[end] = _JOINED if passable[end] else _CUT
        while voxel != end:
            state[voxel] = state[end]
            voxel = parent[voxel]


def cut_off(voxels: np.ndarray, parent: np.ndarray, passable: np.ndarray) -> np.ndarray:
    """Those of `voxels` (flat indices) whose ray leaves `passable` before it reaches a centre."""
    state = np.zeros(parent.size, np.uint8)
    _trace(voxels, parent.ravel(), passable.ravel(), state)
    return voxels[state[voxels] == _CUT]


@kernel
def _close(parent: np.ndarray, region: np.ndarray) -> None:
    for voxel in range(len(region)):
        if region[voxel]:
            above = parent[voxel]
            while not region[above]:
                region[above] = True
                above = parent[above]


def with_rays(region: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """`region`, and every voxel on the way from it to a centre."""
    closed = region.ravel().copy()
    _close(parent.ravel(), closed)
    return closed.reshape(region.shape)
