"""Running several iterations in one pass over memory, on several threads, without changing the result.

An iteration is a primal and a dual *stage*, and a stage of one plane needs only the stage before it
of a few planes nearby. So the stages follow one another through the volume like a wave, while its
planes are still in the cache. Each thread takes a slab, and gives up some more planes at the slab's
inner ends at each stage; the wedges between the slabs are filled in afterwards. Every voxel sees
exactly the values that it would see if each stage ran over the whole volume before the next.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.threads import parallel_map, thread_count

Sweep = Callable[[np.ndarray], object]
"""Carries out rows of (stage, plane), in their order."""

# Waking a thread costs about as much as this many stages of one chunk.
_WORTH_A_THREAD = 20_000


@lean_kernel
def _list_visits(
    reach: np.ndarray, first: int, low: int, high: int, ends: tuple[int, int], out: np.ndarray
) -> int:
    """The visits to planes `low` to `high`, where each end gives way (1), stays (0) or spreads (-1)."""
    count = 0
    delay = 0
    for stage in range(len(reach)):
        delay += reach[stage, 1]
    spread = 0
    for stage in range(len(reach)):
        spread += reach[stage, 0]
    for front in range(low, high + delay + spread):
        lead = lag = 0
        for stage in range(len(reach)):
            lead += reach[stage, 0]
            lag += reach[stage, 1]
            plane = front - lag
            start = low - lag if ends[0] < 0 else low + ends[0] * lead
            stop = high + lead if ends[1] < 0 else high - ends[1] * lag
            if start <= plane < stop:
                out[count, 0] = first + stage
                out[count, 1] = plane
                count += 1
    return count


def _visits(reach: np.ndarray, first: int, low: int, high: int, ends: tuple[int, int]) -> np.ndarray:
    out = np.empty((len(reach) * (high - low + int(reach.sum())), 2), np.int64)
    return out[: _list_visits(reach, first, low, high, ends, out)]


def threads_for(work: float) -> int:
    """How many threads it pays to wake for `work`, counted in stages of one chunk."""
    return max(min(thread_count(), int(work / _WORTH_A_THREAD)), 1)


def split(load: np.ndarray, pieces: int) -> list[int]:
    """The ends of slabs of equal work. `load[y]` is the work in all the planes before y."""
    cuts = np.searchsorted(load, load[-1] * np.arange(1, pieces) / pieces)
    return [0, *cuts.tolist(), len(load) - 1]


def run_stages(sweep: Sweep, reach: np.ndarray, load: np.ndarray, first: int = 0) -> None:
    """Run stages `first`, `first + 1`, ... over all planes.

    `reach` has a row for each: how many planes back and forward it reads. Neighbouring stages must
    mirror each other, as an operator and its adjoint do. `load` counts chunks as for `split`.
    """
    pieces = threads_for(load[-1] * len(reach))
    while pieces > 1:
        cuts = split(load, pieces)
        # A wedge must not meet the next, and should be a small part of the work.
        depth = int(np.searchsorted(np.cumsum(reach.sum(1)), np.diff(cuts).min() // 2, "right"))
        if depth and threads_for(load[-1] * depth) >= pieces:
            for done in range(0, len(reach), depth):
                _run_slabs(sweep, reach[done : done + depth], first + done, cuts)
            return
        pieces -= 1
    sweep(_visits(reach, first, 0, len(load) - 1, (0, 0)))


def _run_slabs(sweep: Sweep, reach: np.ndarray, first: int, cuts: list[int]) -> None:
    last = len(cuts) - 2
    slabs = [
        _visits(reach, first, cuts[n], cuts[n + 1], (int(n > 0), int(n < last))) for n in range(last + 1)
    ]
    parallel_map(sweep, slabs)
    parallel_map(sweep, [_visits(reach, first, cut, cut, (-1, -1)) for cut in cuts[1:-1]])
