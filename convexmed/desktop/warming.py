"""Compiling the solvers while the user is still choosing a scan."""

from __future__ import annotations

import numpy as np

import convexmed
from convexmed.desktop.background import BackgroundJob, Work
from convexmed.desktop.installing import numba_missing
from convexmed.desktop.widgets import StatusWidget
from convexmed.image import Image
from convexmed.progress import ProgressCallback


class WarmUp:
    """Runs a small job once, unseen. It gives way to real work, and begins again after that."""

    def __init__(self, work: Work) -> None:
        self._work, self._status, self.done = work, StatusWidget(), False
        self.job = BackgroundJob(self._status)

    def allow(self, allowed: bool) -> None:
        if not allowed:
            self.job.cancel()
        elif not (self.done or self.job.running or self._status.failed or numba_missing()):
            self.job.start(self._work, lambda _result: setattr(self, "done", True))


def _ball(radius: float, side: int = 28) -> np.ndarray:
    squares = (np.arange(side) - side // 2) ** 2
    return squares[:, None, None] + squares[:, None] + squares < radius**2


def _scan(radius: float, side: int = 28) -> Image:
    noise = np.random.default_rng(0).normal(0, 10, (side,) * 3)
    return Image((100 + 80 * _ball(radius, side) + noise).astype(np.int16))


def segment_a_ball(progress: ProgressCallback) -> None:
    """A large one first, which is solved on blocks as most structures are. Then what a preset may add."""
    convexmed.segment(_scan(40, 112), Image(_ball(30, 112).view(np.uint8)), progress=progress)
    for priors in ([], [convexmed.Star(1)]):
        convexmed.segment(_scan(7), Image(_ball(2).view(np.uint8)), priors=priors, progress=progress)


def register_two_balls(progress: ProgressCallback) -> None:
    fixed, moving = (Image(_ball(radius).view(np.uint8)) for radius in (7, 8))
    convexmed.register(_scan(7), _scan(8), fixed_organ=fixed, moving_organ=moving, progress=progress)
