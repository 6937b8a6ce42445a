"""The step of a volume's multiplier.

A diagonal step would divide the excess volume by the number of all voxels, although only the few
undecided ones answer to the multiplier. This is a damped Newton step on those. It is held to a
stride, which grows while the multiplier keeps its heading and shrinks when it turns.
"""

from __future__ import annotations

import numpy as np

from convexmed.solvers.jit import lean_kernel
from convexmed.solvers.simd import LANES, load, splat, total


@lean_kernel
def move_multipliers(
    volumes: np.ndarray, tallies: np.ndarray, gain: float, spare: np.ndarray, force: float
) -> None:
    """`tallies` has, for each volume and plane, a chunk of its change and one of its response.

    `spare` is added to each response, to shorten the step.
    """
    planes = tallies.shape[1]
    for row in range(len(volumes)):
        volume = volumes[row]
        change = response = splat(0)
        for plane in range(row * planes, (row + 1) * planes):
            change += load(tallies, 2 * plane * LANES)
            response += load(tallies, (2 * plane + 1) * LANES)
        move = gain * (volume.excess + total(change)) / (total(response) + spare[row] + 1e-30)
        if move * volume.heading < 0:
            volume.stride = max(0.5 * volume.stride, 0.01 * force)
        elif abs(move) > volume.stride:
            volume.stride = min(1.2 * volume.stride, force + 0.1 * abs(volume.multiplier))
        volume.heading = min(max(move, -volume.stride), volume.stride)
        volume.multiplier = min(max(volume.multiplier + volume.heading, -volume.weight), volume.weight)
