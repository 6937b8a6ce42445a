"""Registration of two images."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from convexmed.errors import InputError, require_number
from convexmed.image import Image
from convexmed.limits import check_memory
from convexmed.progress import ProgressCallback, reporting
from convexmed.registration import quality
from convexmed.registration.deform import deform
from convexmed.registration.export import to_transform, transform_grid
from convexmed.registration.extent import finest_size
from convexmed.registration.lattices import coarsened, evaluated
from convexmed.registration.options import METRICS, STARTS
from convexmed.registration.problem import Problem
from convexmed.registration.result import Registration
from convexmed.registration.scans import Pyramid, Region, prepare_region, prepare_scan, upright
from convexmed.registration.start import chosen_metric, first_guess, onto_slice, refine
from convexmed.registration.terms import Metric
from convexmed.registration.transform import Transform
from convexmed.registration.validation import (
    checked_points,
    checked_volume_weight,
    checked_weights,
    require_choice,
    require_image,
    require_scans,
    require_within,
)

_MOST_VOXELS = 8_000_000
_BYTES_TO_PREPARE = 16  # for each voxel given
_BYTES_TO_SOLVE = 160  # for each voxel of the finest level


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
    began = time.perf_counter()
    flat = require_scans({"The fixed image": fixed, "The moving image": moving})
    require_choice("The metric", metric, METRICS)
    require_choice("The start", start, STARTS)
    weights = checked_weights(smoothness, regulariser)
    image_weight = require_number("The images' weight", image_weight, at_least=0, at_most=1e3)
    volume_weight = checked_volume_weight(preserve_volume, moving_organ)
    points = checked_points(fixed_points, moving_points)
    guided = points is not None or fixed_organ is not None
    if fixed_organ is not None and moving_organ is None:
        raise InputError("The fixed organ has nothing to be matched to; outline it on the moving image too.")
    if not (image_weight or guided):
        raise InputError(
            "With the images' weight at 0 nothing drives the match; give both organs, or landmarks."
        )
    if not isinstance(initial, Transform | None):
        raise InputError("The initial transform must be a convexmed.Transform, such as read_transform gives.")
    if initial is not None and np.linalg.det(initial.linear) < 0:
        raise InputError("The initial transform mirrors the image; apply it to the moving image first.")
    for side, image, marks in zip(("fixed", "moving"), (fixed, moving), points or (), strict=False):
        what = f"A {side} landmark lies far outside the {side} image"
        require_within(
            marks, image, what, "check that the sets are not swapped, and whether they are RAS or LPS"
        )
    grids = [fixed.grid, moving.grid]
    working = coarsened(fixed.grid, finest_size(grids, _MOST_VOXELS)).size
    check_memory(
        _BYTES_TO_PREPARE * sum(grid.size for grid in grids) + _BYTES_TO_SOLVE * working, "Registration"
    )

    with reporting(progress) as steps:
        steps.step(0.0, 0.1, "Preparing the images")
        notes = []
        organs = (
            _region(fixed_organ, fixed, "fixed", "organ", flat),
            _region(moving_organ, moving, "moving", "organ", flat),
        )
        masks = (
            _region(fixed_mask, fixed, "fixed", "mask", flat),
            _region(moving_mask, moving, "moving", "mask", flat),
        )
        if image_weight and guided and (_is_blank(fixed) or _is_blank(moving)):
            image_weight = 0.0
            notes.append(
                "An image has the same value in every voxel, so the images were left out of the match."
            )
        if moving_organ is not None and fixed_organ is None and not volume_weight:
            notes.append(
                "The moving organ was only measured; to use it, add the fixed organ or preserve its volume."
            )
        lattice, pyramids = upright(fixed).grid, None
        if image_weight:
            sides = (fixed, masks[0], "The fixed image"), (moving, masks[1], "The moving image")
            scans = [prepare_scan(*side) for side in sides]
            lattice, finest = scans[0].grid, finest_size([scan.grid for scan in scans], _MOST_VOXELS)
            pyramids = Pyramid(scans[0], finest), Pyramid(scans[1], finest)
            del scans
        else:
            finest = finest_size(
                [organ.grid for organ in organs if organ and organs[0]] or grids, _MOST_VOXELS / 8
            )
        here, there = (Pyramid(organ, finest) if organ else None for organ in organs)
        problem = Problem(
            lattice, finest, pyramids, Metric(), image_weight, here, there, volume_weight, points
        )

        given = initial or Transform()
        if flat:
            given = replace(given, linear=onto_slice(given.linear, lattice, upright(moving).grid))
        transform, step = given, steps.step(0.1, 0.3, "Aligning")
        if start != "none" and given.displacement is None:
            linear = given.linear if initial else first_guess(problem, given.linear, step.step(0.0, 0.6))
            kind = "isochoric" if start == "affine" and volume_weight else start
            if flat:
                linear = onto_slice(linear, lattice, upright(moving).grid)
            transform = Transform(refine(problem, linear, kind, not deformable, step.step(0.6, 1.0)))
        chosen = chosen_metric(metric, problem, transform.linear)
        if deformable:
            step = steps.step(0.3, 0.9, "Deforming")
            fields, nodes = deform([replace(problem, metric=chosen)], transform, weights, step)
            grid = transform_grid(fields[0], nodes, fixed.grid)
            transform = to_transform(transform.linear, evaluated(fields[0], nodes, grid), grid)

        step = steps.step(0.9, 1.0, "Measuring the result")
        match, overlap = quality.image_match(problem, given, transform) if pyramids else (None, None)
        dice = quality.organ_dice(organs[0], organs[1], given, transform) if organs[0] and organs[1] else None
        volume = quality.organ_volume(there.finest, transform, coarsened(lattice, finest)) if there else None
        result = Registration(
            transform=transform,
            metric=chosen.name if pyramids else "none",
            match=match,
            overlap=overlap,
            jacobian=quality.jacobian_range(transform, fixed.grid),
            organ_dice=dice,
            organ_volume=volume,
            landmark_error_mm=points and quality.landmark_error(*points, given, transform),
            notes=(*notes, *quality.warnings(match, overlap, dice, guided)),
            seconds=time.perf_counter() - began,
        )
        step(1.0)
    return result


def _region(region: Image | None, image: Image, side: str, kind: str, flat: bool) -> Region | None:
    if region is None:
        return None
    name = f"The {side} {kind}"
    require_image(region, name)
    prepared = prepare_region(region, name, flat)
    if kind == "organ":
        what = f"{name} lies outside the {side} image"
        require_within(prepared.centre[None], image, what, "check that it belongs to this image")
    return prepared


def _is_blank(image: Image) -> bool:
    return not np.fmin.reduce(image.array, axis=None) < np.fmax.reduce(image.array, axis=None)
