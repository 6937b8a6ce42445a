"""Checks on what `register` and `track` are given, made before any work."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from convexmed.errors import InputError, require_number
from convexmed.image import Image
from convexmed.limits import check_voxels
from convexmed.registration.deform import weights_for
from convexmed.registration.options import REGULARISERS
from convexmed.solvers.deformation.step import Weights

_FEWEST_VOXELS = 4


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, but it is {value!r}.")


def require_image(image: object, name: str) -> None:
    if not isinstance(image, Image):
        raise InputError(
            f"{name} is a {type(image).__name__}; pass a convexmed.Image, such as read_image gives."
        )
    check_voxels(image.array.shape, name)


def require_scans(images: dict[str, Image]) -> bool:
    """Check images that are to be matched, by their names. Returns whether they are 2D."""
    for name, image in images.items():
        require_image(image, name)
        if sorted(image.array.shape)[1] < _FEWEST_VOXELS:
            raise InputError(
                f"{name} is too small to register, at {'×'.join(map(str, image.array.shape[::-1]))} voxels; "
                f"it needs at least {_FEWEST_VOXELS} along two axes."
            )
    flat = [name for name, image in images.items() if 1 in image.array.shape]
    if 0 < len(flat) < len(images):
        raise InputError(
            f"{flat[0]} is a single slice and another is a volume; use slices only, or volumes only."
        )
    return bool(flat)


def checked_weights(smoothness: float, regulariser: str, temporal: float | None = None) -> Weights:
    require_choice("The regulariser", regulariser, REGULARISERS)
    smoothness = require_number("The smoothness", smoothness, at_least=1e-3, at_most=1e3)
    return weights_for(smoothness, regulariser, temporal)


def checked_volume_weight(preserve_volume: bool | float, moving_organ: Image | None) -> float:
    """γ: infinite for the exact constraint, and 0 for none."""
    if isinstance(preserve_volume, bool | np.bool_):
        weight = np.inf if preserve_volume else 0.0
    else:
        weight = require_number("The weight of the volume", preserve_volume, at_least=0)
    if weight and moving_organ is None:
        raise InputError("Preserving the volume needs the moving organ; give its outline.")
    return weight


def checked_points(fixed: ArrayLike | None, moving: ArrayLike | None) -> tuple[np.ndarray, np.ndarray] | None:
    if fixed is None and moving is None:
        return None
    if fixed is None or moving is None:
        raise InputError("Landmarks come in pairs; give both the fixed and the moving points, or neither.")
    here, there = _points(fixed, "fixed"), _points(moving, "moving")
    if len(here) != len(there):
        raise InputError(
            f"There are {len(here)} fixed and {len(there)} moving landmarks; "
            "give the same number, in the same order."
        )
    return here, there


def _points(given: ArrayLike, side: str) -> np.ndarray:
    try:
        points = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (3,) or not len(points) or not np.isfinite(points).all():
        raise InputError(
            f"The {side} landmarks must be one or more rows of three finite numbers; check them."
        )
    return points


def require_within(points: np.ndarray, image: Image, what: str, fix: str) -> None:
    """Refuse a point that lies well outside the image, as after a mix-up of images or of coordinates."""
    grid = image.grid
    index, shape = grid.to_index(points), np.array(grid.shape)
    beyond = np.maximum(-0.5 - index, index - shape + 0.5) * grid.spacing
    if (beyond.max(axis=1) > 0.1 * (shape * grid.spacing).max()).any():
        raise InputError(f"{what}; {fix}.")
