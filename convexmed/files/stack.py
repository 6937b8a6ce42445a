"""What any image file holds: one or more volumes on one grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from convexmed import limits
from convexmed.errors import InputError
from convexmed.files.itk import voxels
from convexmed.files.names import damaged, quoted

_LUMINANCE = np.array([0.299, 0.587, 0.114])


@dataclass(frozen=True, eq=False)
class Stack:
    """`volumes` is (channel or frame, k, j, i).

    `colour` says that the channels are red, green, blue and perhaps alpha, `vector` that they are
    stored as components of a voxel, and `flat` that the file is 2D. `slicer_fields` describe
    segments or a displacement field; nothing else of a header is kept.
    """

    volumes: np.ndarray
    ijk_to_ras: np.ndarray
    colour: bool = False
    flat: bool = False
    vector: bool = False
    slicer_fields: dict[str, str] = field(default_factory=dict)

    def is_grey(self) -> bool:
        """Whether there is one channel, or grey stored as RGB or RGBA."""
        first, *others = self.volumes
        if self.colour and len(others) == 1:
            return True
        nan = first.dtype.kind == "f"
        return len(others) in (0, 2, 3) and all(np.array_equal(first, v, equal_nan=nan) for v in others[:2])

    def grey(self) -> np.ndarray:
        """The one grey channel, or the luminance of a colour picture, in the file's type."""
        if self.is_grey():
            return np.ascontiguousarray(self.volumes[0])
        luminance = np.tensordot(_LUMINANCE, self.volumes[:3], 1)
        return (luminance if self.volumes.dtype.kind == "f" else np.rint(luminance)).astype(
            self.volumes.dtype
        )


def admit(reader: sitk.ImageFileReader, path: Path, files: int = 1) -> int:
    """Check the limits from a header, before any voxel is allocated. Returns the bytes of one file."""
    size = reader.GetSize()
    if 0 in size:
        raise damaged(path)
    limits.check_voxels((*size[:3], files), quoted(path))
    components = reader.GetNumberOfComponents()
    limits.check_frames(math.prod(size[3:]) * components)
    scalar = voxels(sitk.Image([1, 1], reader.GetPixelID(), 1)).dtype
    if scalar.kind == "c":
        raise InputError(f"{quoted(path)} holds complex numbers; save their magnitude and give that.")
    data_bytes = math.prod(size) * components * scalar.itemsize
    # Several of ITK's readers fill a buffer of their own and then copy it.
    limits.check_memory(2 * files * data_bytes, f"Reading {quoted(path)}")
    return data_bytes


def as_volumes(array: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """A (channel, k, j, i) view of the array of an ITK image of this size."""
    i, j, k = (*size, 1, 1)[:3]
    array = array.reshape(math.prod(size[3:]), k, j, i, -1)
    return np.moveaxis(array, -1, 1).reshape(-1, k, j, i)
