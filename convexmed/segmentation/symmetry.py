"""The axial symmetry prior: the same problem on slices rotated about an axis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from convexmed.errors import InputError
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import Plan
from convexmed.segmentation.priors import SymmetryAxis
from convexmed.segmentation.terms import shell_terms, star_term, volume_term
from convexmed.solvers.interpolation import sample_at
from convexmed.solvers.model import Problem
from convexmed.solvers.rays import parents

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
        self._local = self._to_local(cells.to_ras(np.moveaxis(np.indices(cells.shape), 0, -1)))
        radii = np.hypot(self._local[..., 1], self._local[..., 2])
        if radii[likely].min() > cells.spacing.max() + 0.5 * np.ptp(radii[likely]):
            raise InputError(
                f"The symmetry axis passes {radii[likely].min():.0f} mm from the structures; "
                "put both its points on them, in RAS and not LPS."
            )
        heights, margin = self._local[..., 0][likely], 2 * cells.spacing.max()
        reach = min(1.3 * radii[likely].max(), radii.max()) + margin
        bottom = max(heights.min() - 0.15 * np.ptp(heights), self._local[..., 0].min()) - margin
        top = min(heights.max() + 0.15 * np.ptp(heights), self._local[..., 0].max()) + margin
        # Thin cells in a large box would give slices with far more cells than the box has.
        most = _MOST_CELLS_PER_CELL * max(cells.size, 10_000)
        self.step = max(frame.unit, float(np.sqrt(2 * reach * (top - bottom) * SLICES / most)))
        self._heights = np.arange(bottom, top + self.step, self.step)
        half = int(reach / self.step) + 1
        self._radii = np.arange(-half, half + 1) * self.step
        self._angles = np.arange(SLICES) * np.pi / SLICES
        self.shape = (SLICES, len(self._heights), len(self._radii))

    def problem(self, upright: Problem, plan: Plan) -> Problem:
        """`upright`, which is on the frame's cells, on the slices."""
        turned = (
            np.cos(self._angles)[:, None] * self._basis[1] + np.sin(self._angles)[:, None] * self._basis[2]
        )
        points = self._heights[:, None, None] * self._basis[0] + self._radii[:, None] * turned[:, None, None]
        index = self._frame.cells.to_index(points + self._origin)
        nearest, shape = np.rint(index).astype(np.intp), np.array(self._frame.cells.shape)
        outside = ((nearest < 0) | (nearest >= shape)).any(axis=-1)
        forbidden = np.isinf(upright.cost)
        cost = sample_at(np.where(forbidden, np.float32(20), upright.cost), index)
        cost[forbidden[(..., *np.moveaxis(np.clip(nearest, 0, shape - 1), -1, 0))]] = np.inf
        cost[:, :-1, outside], cost[:, -1, outside] = np.inf, 0.0
        edge = sample_at(upright.edge, index)
        edge[:, outside] = 0.0
        # A cell stands for a wedge, which grows with its distance from the axis.
        measure = (
            np.maximum(np.abs(self._radii), self.step / 4) / self._radii.mean(where=self._radii > 0)
        ).astype(np.float32)
        wedge_ml = self._radii.mean(where=self._radii > 0) * np.pi / SLICES * self.step**2 / 1000
        return replace(
            upright,
            cost=cost,
            edge=edge,
            spacing=(self.step, self.step, self.step),
            volumes=tuple(volume_term(goal, wedge_ml, measure) for goal in plan.volumes),
            stars=tuple(star_term(star.labels, self._parents(np.array(star.centres))) for star in plan.stars),
            shells=shell_terms(plan, np.array([np.inf, self.step, self.step])),
            slice_coupling=_TIE,
        )

    def upright(self, u: np.ndarray) -> np.ndarray:
        """A solution on the slices, back on the frame's cells."""
        height, x, y = np.moveaxis(self._local, -1, 0)
        angle = np.arctan2(y, x)
        radius = np.where(angle < 0, -1, 1) * np.hypot(x, y)
        index = np.stack(
            [
                np.where(angle < 0, angle + np.pi, angle) * SLICES / np.pi,
                (height - self._heights[0]) / self.step,
                (radius - self._radii[0]) / self.step,
            ],
            axis=-1,
        )
        u = sample_at(np.concatenate([u, u[:, :, :1, :, ::-1]], axis=2), index)
        outside = ((index[..., 1:] < 0) | (index[..., 1:] > np.array(self.shape[1:]) - 1)).any(axis=-1)
        u[:, :-1, outside], u[:, -1, outside] = 0.0, 1.0
        return u

    def _to_local(self, ras: np.ndarray) -> np.ndarray:
        return (ras - self._origin) @ self._basis.T

    def _parents(self, centres: np.ndarray) -> np.ndarray:
        """In each slice the rays lead to the centres' projections onto it."""
        height, x, y = self._to_local(self._frame.image.to_ras(centres)).T
        plane = (1, *self.shape[1:])
        maps = []
        for n, angle in enumerate(self._angles):
            offsets = [
                0 * height,
                height - self._heights[0],
                x * np.cos(angle) + y * np.sin(angle) - self._radii[0],
            ]
            index = np.clip(np.rint(np.transpose(offsets) / self.step), 0, np.array(plane) - 1)
            maps.append(parents(plane, index, np.ones(3)) + np.int32(n * plane[1] * plane[2]))
        return np.concatenate(maps)
