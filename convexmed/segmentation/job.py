"""One segmentation: survey, solve, round and check."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from convexmed.progress import Progress
from convexmed.segmentation.checks import check_priors
from convexmed.segmentation.doubt import Doubt
from convexmed.segmentation.frame import Frame
from convexmed.segmentation.ground import Ground
from convexmed.segmentation.request import Request
from convexmed.segmentation.result import Certificate, PriorCheck
from convexmed.segmentation.rounding import Rounding
from convexmed.segmentation.scans import Scans
from convexmed.segmentation.survey import Survey
from convexmed.segmentation.symmetry import RotatedSlices
from convexmed.segmentation.terms import labelling_problem
from convexmed.solvers.labelling import Solution, energy_of_labels, solve
from convexmed.solvers.model import Problem
from convexmed.solvers.upsampling import best_label

_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """`labellings` hold the model's labels on the voxels of `frame`, one array for each image."""

    frame: Frame
    labellings: list[np.ndarray]
    priors: tuple[PriorCheck, ...]
    certificate: Certificate
    doubt: Doubt
    shared_mask: bool


def run_job(scans: Scans, request: Request, progress: Progress) -> Outcome:
    """The solver always starts from the costs, and never from an earlier job's flows: a solution within the
    gap still remembers its start in a few voxels."""
    settings = request.settings
    weighing = progress.step(0.05, 0.6, "Weighing the image against the strokes")
    survey = Survey(scans, request.strokes, request.initial, request.plan, settings.denoise, weighing)
    while True:
        ground = Ground(scans, survey, request)
        frame, solving = ground.frame, progress.step(0.6, 0.9, "Finding the boundaries")
        guess = best_label(-ground.cost.sum(axis=0))
        plan = request.plan.settled(frame, guess)
        problem = labelling_problem(plan, frame, ground.cost, ground.edge, settings)
        slices = plan.axis and RotatedSlices(plan.axis, frame, guess != plan.background)
        problem = slices.problem(problem, plan) if slices else problem
        solution = solve(problem, tolerance=_GAP, progress=solving)
        u = slices.upright(solution.u) if slices else solution.u
        if not survey.grow(u[:, -1].min(axis=0) < 0.5):
            break
    progress.step(0.9, 1.0, "Labelling the voxels")
    rounding = Rounding(plan, ground, settings.weights.detail)
    labellings = [rounding.labels(each, number) for number, each in enumerate(u)]
    checks = tuple(check_priors(plan, frame, labellings, rounding.rays))
    on_solver_grid = [best_label(each) for each in solution.u] if frame.coarse or slices else labellings
    certificate = _certificate(problem, solution, np.array(on_solver_grid))
    doubt = Doubt(ground.evidence[0].cost, labellings[0], ground.locked, frame)
    return Outcome(frame, labellings, checks, certificate, doubt, ground.shared)


def _certificate(problem: Problem, solution: Solution, labels: np.ndarray) -> Certificate:
    return Certificate(
        float(solution.gap),
        float(solution.energy),
        float(solution.lower_bound),
        energy_of_labels(problem, labels),
        int(solution.iterations),
        bool(solution.converged),
        problem.cost.shape[2:],
        tuple(float(step) for step in problem.spacing),
    )
