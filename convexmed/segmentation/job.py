"""One segmentation: survey, solve, round and check."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from convexmed.progress import Progress
from convexmed.segmentation.checks import check_priors
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.plan import Plan
from convexmed.segmentation.result import Certificate, PriorCheck
from convexmed.segmentation.rounding import Rounding
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.strokes import Strokes
from convexmed.segmentation.survey import Survey, cheapest
from convexmed.segmentation.symmetry import RotatedSlices
from convexmed.segmentation.terms import constrained, labelling_problem
from convexmed.solvers.labelling import Solution, energy, solve
from convexmed.solvers.model import Problem
from convexmed.solvers.upsampling import best_label

_GAP = 1e-3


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


def run_job(
    scans: Scans,
    strokes: Strokes,
    allowed: np.ndarray | None,
    asked: Plan,
    settings: Settings,
    progress: Progress,
) -> Outcome:
    """`allowed` is the mask on the scans' grid.

    The solver always starts from the costs, and never from an earlier job's flows: a solution within the gap
    still remembers its start in a few voxels.
    """
    weighing = progress.step(0.05, 0.6, "Weighing the image against the strokes")
    survey = Survey(scans, strokes, allowed, asked, settings.denoise)
    while True:
        cost, frame = survey.costs(weighing), survey.frame
        solving = progress.step(0.6, 0.9, "Finding the boundaries")
        features = [scans.features(frame, settings.denoise, number) for number in range(len(cost))]
        cost, edge = constrained(cost, [each.edge for each in features], frame, strokes, survey.allowed)
        guess = cheapest(cost)
        plan = asked.settled(frame, guess)
        problem = labelling_problem(plan, frame, cost, edge, settings.smoothness, settings.coupling)
        slices = plan.axis and RotatedSlices(plan.axis, frame, guess != plan.background)
        problem = slices.problem(problem, plan) if slices else problem
        solution = solve(problem, tolerance=_GAP, progress=solving)
        u = slices.upright(solution.u) if slices else solution.u
        if not survey.grow(u[:, -1].min(axis=0) < 0.5):
            break
    progress.step(0.9, 1.0, "Labelling the voxels")
    rounding = Rounding(plan, frame, strokes, survey.allowed)
    labellings = [rounding.labels(*each) for each in zip(u, cost, features, strict=True)]
    checks = tuple(check_priors(plan, frame, labellings, rounding.rays))
    on_solver_grid = [best_label(each) for each in solution.u] if frame.coarse or slices else labellings
    certificate = _certificate(problem, solution, np.array(on_solver_grid))
    return Outcome(frame, labellings, checks, certificate, survey.supplied_background)


def _certificate(problem: Problem, solution: Solution, labels: np.ndarray) -> Certificate:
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
