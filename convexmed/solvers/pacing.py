"""How the primal-dual solvers steer their steps, and judge how far along they are."""

from __future__ import annotations

import math

OVERSHOOT = 0.7
"""Each step goes this much further than it would. Anything below 1 converges."""


def rebalanced(regret: float, slack: float, iterations: int) -> float:
    """The factor by which to lengthen the dual steps and shorten the primal ones.

    `regret` is the part of the gap that u owes, and `slack` the part that the dual values owe; the
    side that lags gets the longer steps. The changes die away, so that the iteration converges.
    """
    ratio = 1.4 * max(slack, 1e-30) / max(regret, 1e-30)
    return min(max(ratio, 0.1), 10.0) ** (0.2 / (1 + (iterations / 200) ** 2))


def fraction_done(gap: float, tolerance: float) -> float:
    """The gap falls about as one over the square of the iterations."""
    return math.sqrt(tolerance / gap) if gap > tolerance else 1.0
