"""One segmentation: find the frame, solve in it, and round."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from convexmed.limits import check_memory
from convexmed.progress import Progress
from convexmed.segmentation.background import supply_background
from convexmed.segmentation.checks import check_priors
from convexmed.segmentation.costs import edge_weights
from convexmed.segmentation.frame import Frame, box_round, first_box
from convexmed.segmentation.plan import Plan, member
from convexmed.segmentation.result import Certificate, PriorCheck
from convexmed.segmentation.rounding import Rounding
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.shapes import heart_of
from convexmed.segmentation.strokes import Strokes
from convexmed.segmentation.symmetry import RotatedSlices
from convexmed.segmentation.terms import labelling_problem
from convexmed.segmentation.tuning import K
from convexmed.solvers.labelling import Solution, energy, solve
from convexmed.solvers.model import Problem
from convexmed.solvers.upsampling import best_label

# The most cells times labels that thin structures are given.
_FINEST = 8_000_000


@dataclass(frozen=True)
class Settings:
    smoothness: float
    coupling: float
    denoise: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """`labellings` hold the model's labels on the voxels of `frame`, one array for each image."""

    frame: Frame
    labellings: list[np.ndarray]
    priors: tuple[PriorCheck, ...]
    certificate: Certificate
    supplied_background: bool


class Job:
    """`allowed` is the mask on the scans' grid."""

    def __init__(
        self, scans: Scans, strokes: Strokes, allowed: np.ndarray | None, plan: Plan, settings: Settings
    ) -> None:
        self._scans, self._allowed, self._plan, self._settings = scans, allowed, plan, settings
        self._strokes = self._hints = strokes
        for star in plan.stars:
            # A centre tells where its structure is, as a stroke does.
            if len(star.labels) == 1 and star.centres:
                self._hints = self._hints.plus(np.array(star.centres), min(star.labels))
        self._given_centres = [star.centres for star in plan.stars]

    def run(self, progress: Progress) -> Outcome:
        progress.step(0.0, 0.1, "Reading the strokes")
        frame, supplied = self._first_frame()
        while True:
            progress.step(0.1, 0.5, "Weighing the image against the strokes")
            frame, cost = self._costs_in_settled_frame(frame, progress)
            problem, solution, u = self._solve(frame, cost, progress.step(0.5, 0.9, "Finding the boundaries"))
            box = frame.grown(u[:, -1].min(axis=0) < 0.5)
            if box is None:
                break
            frame = self._larger(frame, box)
        progress.step(0.9, 1.0, "Labelling the voxels")
        rounding = Rounding(self._plan, frame, self._strokes, self._allowed_in(frame))
        labellings = [
            rounding.labels(u[n], cost[n], self._scans.features(frame, self._settings.denoise, n))
            for n in range(len(u))
        ]
        checks = check_priors(self._plan, frame, labellings, rounding.repair.rays if rounding.repair else [])
        on_solver_grid = not frame.coarse and self._plan.axis is None
        certificate = _certificate(problem, solution, labellings if on_solver_grid else None)
        return Outcome(frame, labellings, tuple(checks), certificate, supplied)

    def _first_frame(self) -> tuple[Frame, bool]:
        grid = self._scans.grid
        box = first_box(self._hints, grid)
        supplied = box is None
        if box is None:
            inner = self._hints.index[self._hints.label != self._hints.background]
            radius = max((_radius(goal.ml, grid) for goal in self._plan.volumes), default=0.0)
            self._hints, shell = supply_background(self._hints, grid, self._scans.features, radius)
            box = box_round(np.vstack([inner, shell]), grid, 3 * grid.spacing.min())
        low, high = box
        for star in self._plan.stars:
            for centre in star.centres:
                low, high = np.minimum(low, centre - 2), np.maximum(high, centre + 3)
        frame = Frame.covering(grid, low, high, K["cells"])
        most_ml = max((goal.ml * goal.weight for goal in self._plan.volumes), default=0.0)
        while frame.voxels.size < min(2 * most_ml / grid.voxel_ml, grid.size):
            step = np.ceil(0.1 * (frame.high - frame.low))
            frame = Frame.covering(grid, frame.low - step, frame.high + step, K["cells"])
        return frame, supplied

    def _larger(self, frame: Frame, box: tuple[np.ndarray, np.ndarray]) -> Frame:
        return Frame.covering(
            frame.image, *box, min(max(K["cells"], 2 * frame.cells.size), max(self._most_cells, K["cells"]))
        )

    @property
    def _most_cells(self) -> float:
        return _FINEST / (self._strokes.background + 1) / len(self._scans.images)

    def _costs_in_settled_frame(self, frame: Frame, progress: Progress) -> tuple[Frame, np.ndarray]:
        """Grow the box while the cheapest labels reach its side, and halve the cells while they are too thin."""
        while True:
            labels = (self._strokes.background + 1) * len(self._scans.images)
            check_memory(
                100 * labels * frame.cells.size + (4 + 4 * len(self._plan.stars)) * frame.voxels.size,
                "The segmentation",
            )
            allowed = self._allowed_in(frame)
            barrier = None if allowed is None else frame.pooled(allowed) < 1
            cost = self._scans.costs(frame, self._settings.denoise, frame.marks(self._hints), barrier)
            guess = best_label(-cost.sum(axis=0))
            structures = guess != self._plan.background
            if box := frame.grown(structures if barrier is None else structures & ~barrier):
                frame = self._larger(frame, box)
            elif finer := frame.finer(guess, self._plan.background, self._most_cells):
                frame = finer
            else:
                return frame, cost
            progress(0.1)

    def _allowed_in(self, frame: Frame) -> np.ndarray | None:
        return None if self._allowed is None else self._allowed[frame.box]

    def _solve(
        self, frame: Frame, cost: np.ndarray, progress: Progress
    ) -> tuple[Problem, Solution, np.ndarray]:
        """The problem as it was solved, its solution, and u on the frame's cells."""
        plan, settings = self._plan, self._settings
        marks = frame.marks(self._strokes)
        edge = np.array(
            [edge_weights(self._scans.features(frame, settings.denoise, n)) for n in range(len(cost))]
        )
        if (allowed := self._allowed_in(frame)) is not None:
            outside = frame.pooled(allowed) < 0.5
            marks[-1] |= outside
            edge[:, _with_previous(outside)] = 0.0  # following the mask's border is free
        cost = np.where(marks.any(axis=0) & ~marks, np.float32(np.inf), cost)
        guess = best_label(-cost.sum(axis=0)) if plan.stars or plan.axis else marks[0]
        for star, given in zip(plan.stars, self._given_centres, strict=True):
            star.centres = (
                [*given, self._centre_of(member(star.labels, guess), star, frame)]
                if star.automatic
                else given
            )
        problem = labelling_problem(plan, frame, cost, edge, settings.smoothness, settings.coupling)
        slices = plan.axis and RotatedSlices(
            plan.axis, frame, (guess != plan.background) | marks[:-1].any(axis=0)
        )
        if slices:
            problem = slices.problem(problem, plan)
        solution = solve(problem, tolerance=K["tol"], progress=progress)
        return problem, solution, slices.upright(solution.u) if slices else solution.u

    def _centre_of(self, region: np.ndarray, star, frame: Frame) -> np.ndarray:
        own = self._strokes.index[member(star.labels, self._strokes.label)]
        if region.any():
            centre = frame.voxel_of(heart_of(region, frame.steps))
            foreign = set(self._strokes.within(centre, centre + 1).label.tolist()) - star.labels
            if not foreign and (self._allowed is None or self._allowed[tuple(centre)]):
                return centre
        return own[np.linalg.norm((own - own.mean(axis=0)) * frame.image.spacing, axis=1).argmin()]


def _radius(ml: float, grid) -> float:
    """The radius of a ball of this volume, or of a disc in a single slice."""
    if min(grid.shape) == 1:
        return float(np.sqrt(1000 * ml / grid.spacing[np.argmin(grid.shape)] / np.pi))
    return float(np.cbrt(750 * ml / np.pi))


def _with_previous(cells: np.ndarray) -> np.ndarray:
    """`cells`, and those whose forward differences reach them."""
    out = cells.copy()
    for axis in range(3):
        np.moveaxis(out, axis, 0)[:-1] |= np.moveaxis(cells, axis, 0)[1:]
    return out


def _certificate(problem: Problem, solution: Solution, labellings: list[np.ndarray] | None) -> Certificate:
    labels = np.array(labellings or [best_label(u) for u in solution.u])
    rounded = labels[:, None] == np.arange(problem.cost.shape[1], dtype=np.uint8)[:, None, None, None]
    return Certificate(
        float(solution.gap),
        float(solution.energy),
        float(solution.lower_bound),
        float(energy(problem, rounded.astype(np.float32))),
        int(solution.iterations),
        bool(solution.converged),
        problem.cost.shape[2:],
        tuple(float(step) for step in problem.spacing),
    )
