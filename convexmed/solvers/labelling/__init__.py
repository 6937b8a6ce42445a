"""Solving the labelling model of `convexmed.solvers.model`."""

from convexmed.solvers.labelling.driver import Solution, energy, solve

__all__ = ["Solution", "energy", "solve"]
