"""The layout of the vectorised kernels: float32 rows of whole vectors, with room to read past the ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from convexmed.solvers.simd import LANES
from convexmed.solvers.threads import parallel_for

_WORTH_SHARING = 60_000


def whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def guarded(*shape: int) -> np.ndarray:
    """Aligned zeros, with a vector of zeros before and after them for kernels that read x − 1 and x + 1."""
    size = math.prod(shape)
    buffer = np.zeros(size + 3 * LANES, np.float32)
    first = LANES + -(buffer.ctypes.data // 4) % LANES
    return buffer[first : first + size].reshape(shape)


def share_out(kernel: Callable[..., object], count: int, voxels: int, *arguments: Any) -> None:
    """`parallel_for`, unless the work on so few voxels is over before a second thread could begin."""
    if voxels < _WORTH_SHARING:
        kernel(0, count, *arguments)
    else:
        parallel_for(kernel, count, *arguments)
