"""Transforms as ITK and Slicer store them: the map from fixed points to moving points, in LPS."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from convexmed import limits
from convexmed.errors import InputError
from convexmed.files import itk
from convexmed.files.decoding import read_stack
from convexmed.files.encoding import TRANSFORM_SUFFIXES, VOLUME_SUFFIXES, array_output, itk_writing
from convexmed.files.names import PathLike, damaged, first_bytes, quoted, suffix_among
from convexmed.files.outputs import Output, require_suffix, write_all
from convexmed.image import Grid
from convexmed.registration.transform import Transform

_FLIP_VECTOR = np.diag(itk.FLIP)[:3].astype(np.float32)
_MOST_SAMPLES = 2_000_000
_HDF5_OVERHEAD = 2**16


def read_transform(path: PathLike, *, grid: Grid | None = None) -> Transform:
    """An ITK transform file, or a displacement field stored as a vector image.

    Linear parts and one displacement field are read exactly. Any other deformation, such as a
    B-spline, is sampled over `grid`, the fixed image's.
    """
    path = Path(path)
    if suffix_among(path, VOLUME_SUFFIXES):
        return _read_field(path)
    with itk.reading(path):
        whole = _read_itk(path)
        dimension, parts = whole.GetDimension(), _parts(whole)
        linear = np.eye(4)
        while parts and parts[0].IsLinear():
            linear = linear @ _matrix(parts.pop(0))
        if not parts:
            return Transform(linear)
        if len(parts) == 1 and isinstance(parts[0], sitk.DisplacementFieldTransform):
            field = parts[0].GetDisplacementField()
        else:
            field = _sampled(sitk.CompositeTransform(parts), grid, path)
        vectors = sitk.GetArrayFromImage(field)
        return _deformation(linear, vectors[None] if dimension == 2 else vectors, itk.ijk_to_ras(field))


def write_transform(transform: Transform, path: PathLike, *, grid: Grid | None = None) -> None:
    """Save a transform, whole or not at all, for SimpleITK and Slicer.

    `.h5` and `.tfm` keep the linear part and the deformation apart. An image suffix gives the whole
    displacement at each voxel of `grid`, or else of the transform's own grid.
    """
    write_all([transform_output(transform, path, grid)])


def transform_output(
    transform: Transform, path: PathLike, grid: Grid | None, *, flat: bool = False
) -> Output:
    """`flat` gives a 2D transform, which ITK needs for 2D images."""
    suffix = require_suffix(path, TRANSFORM_SUFFIXES)
    if suffix not in VOLUME_SUFFIXES:
        return Output(Path(path), lambda staged: _save_itk(transform, staged, flat), suffix)
    grid = grid or transform.grid
    if grid is None:
        raise InputError(f"A displacement field needs a grid; give one, or end {quoted(path)} in .h5.")
    vectors = (transform.dense_field(grid) * _FLIP_VECTOR)[..., : 2 if flat else 3]
    return array_output(vectors, grid, path, flat=flat)


def _read_field(path: Path) -> Transform:
    stack = read_stack(path)
    if not stack.vector or stack.colour or len(stack.volumes) != (2 if stack.flat else 3):
        raise InputError(
            f"{quoted(path)} is an image but not an ITK displacement field; give a vector image in "
            "LPS millimetres, or a .h5 or .tfm file."
        )
    if stack.slicer_fields.get("displacement field type") == "modeling":
        raise InputError(f"{quoted(path)} maps moving points to fixed ones; save its inverse and give that.")
    return _deformation(np.eye(4), np.moveaxis(stack.volumes, 0, -1), stack.ijk_to_ras)


def _deformation(linear: np.ndarray, vectors: np.ndarray, matrix: np.ndarray) -> Transform:
    """From LPS vectors of two or three components."""
    displacement = np.zeros((*vectors.shape[:3], 3), np.float32)
    displacement[..., : vectors.shape[3]] = vectors
    displacement *= _FLIP_VECTOR
    return Transform(linear, displacement, Grid(vectors.shape[:3], matrix))


def _read_itk(path: Path) -> sitk.Transform:
    start = first_bytes(path, 200)
    # The file's bytes, ITK's copy of them and ours.
    limits.check_memory(3 * path.stat().st_size, f"Reading {quoted(path)}")
    if start.startswith(b"\x89HDF"):
        suffix = ".h5"
    elif suffix_among(path, [".mat"]) and b"Transform" in start:
        suffix = ".mat"
    elif b"Transform" in start:
        suffix, text = ".tfm", path.read_bytes()
        # ITK takes a centre that was cut off for the origin.
        if not 0 < text.count(b"\nParameters:") <= text.count(b"\nFixedParameters:"):
            raise damaged(path)
    else:
        raise InputError(
            f"{quoted(path)} is not an ITK transform; give a .h5, .tfm or .mat file or a displacement field."
        )
    with itk.aliases({f"transform{suffix}": path}) as folder:
        try:
            return sitk.ReadTransform(str(folder / f"transform{suffix}"))
        except RuntimeError as error:
            if "Could not create an instance" not in str(error):
                raise
    raise InputError(
        f"{quoted(path)} holds a kind of transform that ITK cannot apply, such as an inverted grid; "
        "in Slicer, convert it to a grid transform and save that."
    )


def _parts(transform: sitk.Transform) -> list[sitk.Transform]:
    """The simple transforms, the last applied first."""
    transform = transform.Downcast()
    if not isinstance(transform, sitk.CompositeTransform):
        return [transform]
    return [p for n in range(transform.GetNumberOfTransforms()) for p in _parts(transform.GetNthTransform(n))]


def _matrix(linear: sitk.Transform) -> np.ndarray:
    n = linear.GetDimension()
    lps = np.eye(4)
    lps[:n, 3] = linear.TransformPoint([0.0] * n)
    lps[:n, :n] = (np.array([linear.TransformPoint(axis) for axis in np.eye(n).tolist()]) - lps[:n, 3]).T
    return itk.FLIP @ lps @ itk.FLIP


def _sampled(transform: sitk.Transform, grid: Grid | None, path: Path) -> sitk.Image:
    if grid is None:
        raise InputError(f"The deformation in {quoted(path)} must be sampled; give the fixed image's grid.")
    shape = np.array(grid.shape)
    counts = (
        np.ceil(shape / max((grid.size / _MOST_SAMPLES) ** (1 / 3), 1)).astype(int).clip(np.minimum(shape, 2))
    )
    steps = np.maximum(shape - 1, 1) / np.maximum(counts - 1, 1)
    coarse = Grid.from_affine(counts, grid.affine @ np.diag([*steps, 1.0]))
    reference = itk.to_itk(
        np.zeros(coarse.shape, np.uint8), coarse.ijk_to_ras, flat=transform.GetDimension() == 2
    )
    sampler = sitk.TransformToDisplacementFieldFilter()
    sampler.SetReferenceImage(reference)
    return sampler.Execute(transform)


def _to_itk(transform: Transform, flat: bool) -> sitk.Transform:
    n = 2 if flat else 3
    lps = itk.FLIP @ transform.linear @ itk.FLIP + 0.0
    linear = sitk.AffineTransform(lps[:n, :n].ravel().tolist(), lps[:n, 3].tolist())
    if transform.displacement is None or transform.grid is None:
        return linear
    displacement = transform.displacement
    if flat:  # 2D images lie in the plane S = 0
        plane = np.clip(round(transform.grid.to_index((0, 0, 0))[0]), 0, len(displacement) - 1)
        displacement = displacement[plane][None]
    vectors = np.multiply(displacement[..., :n], _FLIP_VECTOR[:n], dtype=float)
    field = itk.to_itk(vectors, transform.grid.ijk_to_ras, flat=flat)
    return sitk.CompositeTransform([linear, sitk.DisplacementFieldTransform(field)])


def _save_itk(transform: Transform, staged: Path, flat: bool) -> None:
    count = 0 if transform.displacement is None else transform.displacement.size
    # After a failed write HDF5 crashes the process when it ends, so try first whether there is room.
    staged.write_bytes(bytes(9 * count + _HDF5_OVERHEAD))
    staged.unlink()
    with itk_writing():
        sitk.WriteTransform(_to_itk(transform, flat), str(staged))
        if staged.suffix == ".tfm" and not staged.read_bytes().endswith(b"\n"):
            raise damaged(staged)
        _read_itk(staged)
