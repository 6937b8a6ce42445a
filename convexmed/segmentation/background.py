"""Supplying background strokes where the user painted none."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from convexmed.image import Grid
from convexmed.segmentation.features import Features
from convexmed.segmentation.frame import Frame, box_round, extent, finest_step
from convexmed.segmentation.strokes import Strokes
from convexmed.solvers.filters import gaussian
from convexmed.solvers.geodesic import geodesic_distance

_CELLS = 100_000
_BAND = 3.0
# In cells: how far the shell keeps from the strokes' own tissue, whose rim is a part of the structure.
_MARGIN = 3.0


def supply_background(
    strokes: Strokes, grid: Grid, features_in: Callable[[Frame], Features], least_radius: float
) -> tuple[Strokes, np.ndarray]:
    """`strokes` with a shell of background round them, and the voxels of the shell without its holes.

    The shell stands off by a share of the strokes' length, and bulges round their own tissue. That is
    followed outward until it has ended in half of all directions. Where it runs on, as a vessel does, the
    shell has a hole.
    """
    inner = strokes.index[strokes.label != strokes.background]
    radius = standoff = max(0.3 * extent(inner, grid), 8 * finest_step(grid), least_radius)
    first = None
    while True:
        frame = Frame.covering(grid, *box_round(inner, grid, 1.5 * radius + 2 * grid.spacing), _CELLS)
        marks = frame.marks(strokes)[:-1]
        distance = _distance(marks.max(axis=0), frame)
        reach = min(radius, 0.8 * float(distance.max()))
        shell = _layer(distance - reach, frame) & (distance > 0)
        tissue = _same_tissue(features_in(frame), marks)
        first = first or (frame, shell)
        ended = (shell & ~tissue).sum() / max(int(shell.sum()), 1)
        if ended >= 0.5 or (distance.max() < 1.5 * radius and frame.voxels.size == grid.size):
            break
        radius *= 1.4
    if ended > 0.2:
        margin = _MARGIN * frame.unit
        beyond = _distance(tissue & (distance <= reach), frame) - margin
        shell = _layer(np.minimum(distance - min(standoff, reach), beyond), frame) & (distance > 0)
        outside = shell & (_distance(tissue, frame) > 0.7 * margin)
    if ended <= 0.2 or not outside.any():
        # With no contrast anywhere, the strokes' size is all there is to go by.
        frame, shell = first
        outside = shell
    supplied = strokes.plus(frame.voxel_of(np.argwhere(outside)), strokes.background)
    return supplied, frame.voxel_of(np.argwhere(shell))


def _distance(cells: np.ndarray, frame: Frame) -> np.ndarray:
    return geodesic_distance(cells, frame.steps, 1.0, rounds=1) * frame.unit


def _layer(height: np.ndarray, frame: Frame) -> np.ndarray:
    """The cells just above 0, without gaps."""
    return (height >= 0) & (height <= frame.unit * min(frame.steps.max(), 3))


def _same_tissue(features: Features, marks: np.ndarray) -> np.ndarray:
    """The cells that a structure's strokes reach without leaving their brightness or crossing an edge."""
    alike = np.zeros(marks.shape[1:], bool)
    for marked in filter(len, map(np.flatnonzero, marks)):
        density = features.brightness.density(marked)
        usual = features.brightness.look_up(density > 0.135 * density.max())
        # Strokes through mixed tissue would otherwise be like everything.
        usual &= np.abs(features.level - np.median(features.level.ravel()[marked])) < _BAND
        # The majority of a neighbourhood decides, which fills noise in and cuts narrow bridges.
        alike |= gaussian(usual & (features.gradient < 1.5), 1.5 / features.steps) > 0.6
    painted = marks.max(axis=0)
    return geodesic_distance(painted, features.steps, ~(alike | painted), rounds=3) < 1.5
