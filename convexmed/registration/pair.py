"""Registration of two images."""

from __future__ import annotations

from numpy.typing import ArrayLike

from convexmed.image import Image
from convexmed.progress import ProgressCallback
from convexmed.registration.result import Registration
from convexmed.registration.transform import Transform


def register(
    fixed: Image,
    moving: Image,
    *,
    fixed_organ: Image | None = None,
    moving_organ: Image | None = None,
    preserve_volume: bool | float = False,
    metric: str = "auto",
    image_weight: float = 1.0,
    start: str = "rigid",
    initial: Transform | None = None,
    deformable: bool = True,
    fixed_mask: Image | None = None,
    moving_mask: Image | None = None,
    smoothness: float = 1.0,
    regulariser: str = "smooth",
    fixed_points: ArrayLike | None = None,
    moving_points: ArrayLike | None = None,
    progress: ProgressCallback | None = None,
) -> Registration:
    """Find the transform that takes each point of `fixed` to the same anatomy in `moving`.

    It minimises mismatch + α · roughness, coarse to fine, by a sequence of convex problems, and never folds.

    fixed_organ, moving_organ: one organ's outline on each image, on any grid; several labels count as one.
    preserve_volume: True keeps the volume of `moving_organ` exactly, and needs no other outline. A number is
        the weight (γ) of a soft penalty, of which 1 is moderate.
    metric: "intensity" compares brightness and "mind" local structure. "auto" takes structure, and adds
        brightness where the two scans agree in it.
    image_weight: how much the images count. At 0 the outlines or landmarks drive the match alone.
    start: the linear alignment that comes first: "rigid", "affine" or "none".
    initial: a transform to begin from, in place of the search for one. `start` refines it if it is linear.
    deformable: False stops after the start.
    fixed_mask, moving_mask: where each image counts. Padding and an ultrasound fan are found without them.
    smoothness: scales α. More gives a stiffer deformation.
    regulariser: "smooth", or "tv" for the total variation, which lets organs slide.
    fixed_points, moving_points: (n, 3) RAS landmarks, paired in order, for the start and as a term.
    """
    raise NotImplementedError
