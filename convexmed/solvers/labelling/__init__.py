"""Solving the labelling model of `convexmed.solvers.model`."""

from convexmed.solvers.labelling.discrete import energy_of_labels
from convexmed.solvers.labelling.driver import Solution, energy, solve

__all__ = ["Solution", "energy", "energy_of_labels", "solve"]
