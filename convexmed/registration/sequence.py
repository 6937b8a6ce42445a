"""Following the motion in a sequence of images."""

from __future__ import annotations

from collections.abc import Sequence

from convexmed.image import Image, LabelMap
from convexmed.progress import ProgressCallback
from convexmed.registration.result import Tracking


def track(
    frames: Sequence[Image],
    *,
    labels: LabelMap | None = None,
    mask: Image | None = None,
    metric: str = "auto",
    smoothness: float = 1.0,
    temporal_smoothness: float = 1.0,
    regulariser: str = "smooth",
    progress: ProgressCallback | None = None,
) -> Tracking:
    """Find the motion between all neighbouring frames at once.

    It minimises Σ mismatch + α · roughness + γ · Σ |u_k − u_{k+1}| over the steps u_k, and never folds.

    labels: structures on the first frame, on any grid, to carry through the rest.
    mask: where the frames count.
    temporal_smoothness: scales γ. More steadies a noisy sequence; at 0 each step is found alone.
    metric, smoothness, regulariser: as for `register`.
    """
    raise NotImplementedError
