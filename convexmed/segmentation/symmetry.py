"""The axial symmetry prior: the same problem on slices rotated about an axis."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from convexmed.errors import InputError
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import Plan
from convexmed.segmentation.priors import SymmetryAxis
from convexmed.segmentation.terms import shell_terms, star_term, volume_term
from convexmed.solvers.model import Problem
from convexmed.solvers.rays import parents
from convexmed.solvers.rotating import from_slices, to_slices

SLICES = 30
_TIE = 2.0
_MOST_CELLS_PER_CELL = 4


class RotatedSlices:
    """Planes through the axis at equal angles over half a turn, indexed (angle, along, across).

    `likely` marks the cells that the structures may reach; the slices cover these.
    """

    def __init__(self, axis: SymmetryAxis, frame: Frame, likely: np.ndarray) -> None:
        self._frame = frame
        cells = frame.cells
        along = np.subtract(axis.end, axis.start)
        along /= np.linalg.norm(along)
        across = np.cross(along, np.eye(3)[np.abs(along).argmin()])
        across /= np.linalg.norm(across)
        self._origin, self._basis = np.array(axis.start), np.array([along, across, np.cross(along, across)])
        self._cells = [self._of_cells(n) for n in range(3)]
        heights, x, y = (each[likely] for each in self._cells)
        radii, corners = (
            np.sqrt(x * x + y * y),
            self._to_local(cells.to_ras(list(product(*((0, n - 1) for n in cells.shape))))),
        )
        if radii.min() > cells.spacing.max() + 0.5 * np.ptp(radii):
            raise InputError(
                f"The symmetry axis passes {radii.min():.0f} mm from the structures; "
                "put both its points on them, in RAS and not LPS."
            )
        margin = 2 * cells.spacing.max()
        reach = min(1.3 * float(radii.max()), np.hypot(corners[:, 1], corners[:, 2]).max()) + margin
        bottom = max(float(heights.min() - 0.15 * np.ptp(heights)), corners[:, 0].min()) - margin
        top = min(float(heights.max() + 0.15 * np.ptp(heights)), corners[:, 0].max()) + margin
        # Thin cells in a large box would give slices with far more cells than the box has.
        most = _MOST_CELLS_PER_CELL * max(cells.size, 10_000)
        self.step = max(frame.unit, float(np.sqrt(2 * reach * (top - bottom) * SLICES / most)))
        # Along the axis, two steps to a cell miss nothing that thick slices hold.
        self._rise = max(self.step, 0.5 / float(np.linalg.norm(self._in_cells(along))))
        self._heights = np.arange(bottom, top + self._rise, self._rise)
        half = int(reach / self.step) + 1
        self._radii = np.arange(-half, half + 1) * self.step
        self._angles = np.arange(SLICES) * np.pi / SLICES
        self.shape = (SLICES, len(self._heights), len(self._radii))

    def problem(self, upright: Problem, plan: Plan) -> Problem:
        """`upright`, which is on the frame's cells, on the slices."""
        turned = (
            np.cos(self._angles)[:, None] * self._basis[1] + np.sin(self._angles)[:, None] * self._basis[2]
        )
        firsts = self._origin + self._heights[0] * self._basis[0] + self._radii[0] * turned
        rises = np.broadcast_to(self._rise * self._basis[0], turned.shape)
        planes = self._frame.cells.to_index(firsts), self._in_cells(rises), self._in_cells(self.step * turned)
        cost, edge = to_slices(upright.cost, upright.edge, np.stack(planes, axis=1), self.shape[1:])
        # A cell stands for a wedge, which grows with its distance from the axis.
        measure = (
            np.maximum(np.abs(self._radii), self.step / 4) / self._radii.mean(where=self._radii > 0)
        ).astype(np.float32)
        wedge_ml = self._radii.mean(where=self._radii > 0) * np.pi / SLICES * self.step * self._rise / 1000
        return replace(
            upright,
            cost=cost,
            edge=edge,
            spacing=(self.step, self._rise, self.step),
            volumes=tuple(volume_term(goal, wedge_ml, measure) for goal in plan.volumes),
            stars=tuple(star_term(star.labels, self._parents(np.array(star.centres))) for star in plan.stars),
            shells=shell_terms(plan, np.array([np.inf, self._rise, self.step])),
            slice_coupling=_TIE,
        )

    def upright(self, u: np.ndarray) -> np.ndarray:
        """A solution on the slices, back on the frame's cells."""
        height, x, y = self._cells
        bottom, rise, step = np.array([self._heights[0], self._rise, self.step], np.float32)
        return from_slices(u, (height - bottom) / rise, x / step, y / step)

    def _of_cells(self, axis: int) -> np.ndarray:
        """One local coordinate of all the frame's cells."""
        cells = self._frame.cells
        first, *onward = self._to_local(cells.to_ras(np.eye(4, 3, -1)))[:, axis]
        z, y, x = (
            n * (end - first) for n, end in zip(np.ogrid[tuple(map(slice, cells.shape))], onward, strict=True)
        )
        return (first + z + y).astype(np.float32) + x.astype(np.float32)

    def _in_cells(self, vectors: np.ndarray) -> np.ndarray:
        return self._frame.cells.to_index(self._origin + vectors) - self._frame.cells.to_index(self._origin)

    def _to_local(self, ras: np.ndarray) -> np.ndarray:
        return (ras - self._origin) @ self._basis.T

    def _parents(self, centres: np.ndarray) -> np.ndarray:
        """In each slice the rays lead to the centres' projections onto it."""
        height, x, y = self._to_local(self._frame.image.to_ras(centres)).T
        plane, steps = (1, *self.shape[1:]), np.array([1, self._rise, self.step])
        maps = []
        for n, angle in enumerate(self._angles):
            offsets = [
                0 * height,
                height - self._heights[0],
                x * np.cos(angle) + y * np.sin(angle) - self._radii[0],
            ]
            index = np.clip(np.rint(np.transpose(offsets) / steps), 0, np.array(plane) - 1)
            maps.append(parents(plane, index, steps) + np.int32(n * plane[1] * plane[2]))
        return np.concatenate(maps)
