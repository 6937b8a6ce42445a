"""PNG pictures of results: axial, coronal and sagittal views, oriented as Slicer shows them.

The views are the scan's own planes nearest to those three, all at one scale in millimetres.
"""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from convexmed.files.segment_fields import default_color
from convexmed.image import Box, Image, LabelMap
from convexmed.resampling import bounding_box, resample_nearest

_SIDE = 432
_TILE = _SIDE // 8
_MARGIN = 16
_GLYPHS = {
    "R": (30, 17, 17, 30, 20, 18, 17),
    "L": (16, 16, 16, 16, 16, 16, 31),
    "A": (14, 17, 17, 31, 17, 17, 17),
    "P": (30, 17, 17, 30, 16, 16, 16),
    "S": (15, 16, 16, 14, 1, 1, 30),
    "I": (14, 4, 4, 4, 4, 4, 14),
}
# For the view across each axis of a canonical array: what lies at its top, bottom, left and right.
_SIDES = ("APRL", "SIRL", "SIAP")


def contour_png(image: Image, labels: LabelMap) -> bytes:
    """The scan round the structures, with the outline of each in its colour."""
    image = image.canonical()
    marks = resample_nearest(labels, image.grid)
    box = bounding_box(marks)
    views = _views(image, _surroundings(image, box, 0.6), _focus(marks, box))
    near = _surroundings(image, box, 0.1)
    low, high = _window(image.array[near])
    panels = [_outlined(v.grey(image.array, low, high), v.nearest(marks), labels) for v in views]
    return _png(_side_by_side(views, panels))


def checkerboard_png(fixed: Image, warped: Image, labels: LabelMap | None = None) -> bytes:
    """Squares of two scans in turn, so that an edge runs on unbroken where they agree."""
    fixed = fixed.canonical()
    arrays = (fixed.array, resample_nearest(warped, fixed.grid))
    marks = None if labels is None else resample_nearest(labels, fixed.grid)
    box = None if marks is None else bounding_box(marks)
    views = _views(fixed, _surroundings(fixed, None, 0), _focus(fixed.array if marks is None else marks, box))
    windows = [_window(array) for array in arrays]
    (low, high), (_, other_high) = windows
    if abs(other_high - high) < 0.2 * (high - low):  # one modality, where equal values should look equal
        windows[1] = windows[0]
    panels = []
    for view in views:
        first, second = (view.grey(array, *window) for array, window in zip(arrays, windows, strict=True))
        row, column = np.indices(first.shape[:2]) // _TILE
        panel = np.where(((row + column) % 2 == 0)[..., None], first, second)
        panels.append(
            panel if labels is None or marks is None else _outlined(panel, view.nearest(marks), labels)
        )
    return _png(_side_by_side(views, panels))


@dataclass(frozen=True)
class _View:
    """One plane across `axis`, and the fractional array index of each row and column of its picture."""

    axis: int
    index: int
    rows: np.ndarray
    columns: np.ndarray

    def plane(self, array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, self.axis, 0)[self.index]

    def nearest(self, array: np.ndarray) -> np.ndarray:
        return self.plane(array)[np.ix_(np.rint(self.rows).astype(int), np.rint(self.columns).astype(int))]

    def grey(self, array: np.ndarray, low: float, high: float) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            shade = np.nan_to_num(np.clip((self.plane(array).astype(float) - low) / (high - low), 0, 1))
        for positions in (self.rows, self.columns):
            before, share = positions.astype(int), (positions % 1)[:, None]
            shade = (shade[before] * (1 - share) + shade[np.minimum(before + 1, len(shade) - 1)] * share).T
        return np.repeat(np.rint(255 * shade).astype(np.uint8)[..., None], 3, axis=2)


def _views(image: Image, box: Box, focus: tuple[int, ...]) -> list[_View]:
    shape = image.array.shape
    counts = np.array([part.stop - part.start for part in box])
    extent = counts * image.grid.spacing
    across = [shape.index(1)] if 1 in shape else range(3)
    longest = max(np.delete(extent, axis).max() for axis in across)

    def positions(axis: int) -> np.ndarray:
        pixels = max(round(_SIDE * extent[axis] / longest), 1)
        centres = box[axis].start - 0.5 + (np.arange(pixels) + 0.5) * counts[axis] / pixels
        return np.clip(centres, box[axis].start, box[axis].stop - 1)[::-1]

    return [_View(axis, focus[axis], *(positions(a) for a in range(3) if a != axis)) for axis in across]


def _surroundings(image: Image, box: Box | None, margin: float) -> Box:
    """The box grown by a share of its longest side, or the whole scan without one."""
    shape, spacing = image.array.shape, image.grid.spacing
    if box is None:
        return tuple(slice(0, n) for n in shape)
    millimetres = margin * max(
        (part.stop - part.start) * step for part, step in zip(box, spacing, strict=True)
    )
    extra = np.ceil(millimetres / spacing).astype(int) + 2
    return tuple(
        slice(max(p.start - e, 0), min(p.stop + e, n)) for p, e, n in zip(box, extra, shape, strict=True)
    )


def _focus(marks: np.ndarray, box: Box | None) -> tuple[int, ...]:
    """The planes that show the most of the structures; the middle ones where there are none."""
    if box is None:
        return tuple(n // 2 for n in marks.shape)
    inside = marks[box] != 0
    areas = [inside.sum(axis=tuple(a for a in range(3) if a != axis)) for axis in range(3)]
    widest = [np.flatnonzero(area == area.max()) for area in areas]
    return tuple(part.start + int(planes[len(planes) // 2]) for part, planes in zip(box, widest, strict=True))


def _window(array: np.ndarray) -> tuple[float, float]:
    """The values shown as black and white. Padding at the least value does not count."""
    step = max(round((array.size / 100_000) ** (1 / 3)), 1)
    values = array[::step, ::step, ::step].astype(float)
    values = values[np.isfinite(values)]
    if values.size == 0 or values.min() == values.max():
        return 0.0, 1.0
    low, high = np.percentile(values[values > values.min()], [1, 99.5])
    return (low, high) if high > low else (values.min(), values.max())


def _outlined(panel: np.ndarray, marks: np.ndarray, labels: LabelMap) -> np.ndarray:
    """Draw each structure's outermost two pixels, so that touching ones both show."""
    padded = np.pad(marks, 2)
    height, width = marks.shape
    shifts = ((0, 2), (4, 2), (2, 0), (2, 4), (1, 1), (1, 3), (3, 1), (3, 3))
    edge = np.any([padded[y : y + height, x : x + width] != marks for y, x in shifts], axis=0)
    for value in np.unique(marks[marks != 0]):
        color = labels.segment(int(value)).color or default_color(int(value))
        panel[edge & (marks == value)] = np.rint(255 * np.array(color))
    return panel


def _side_by_side(views: list[_View], panels: list[np.ndarray]) -> np.ndarray:
    height = max(len(panel) for panel in panels) + 2 * _MARGIN
    framed = []
    for view, panel in zip(views, panels, strict=True):
        top = (height - len(panel)) // 2
        bottom, right = top + len(panel), _MARGIN + panel.shape[1]
        frame = np.pad(panel, ((top, height - bottom), (_MARGIN, _MARGIN), (0, 0)))
        middle, centre = height // 2 - 3, frame.shape[1] // 2 - 2
        corners = ((top - 11, centre), (bottom + 4, centre), (middle, _MARGIN - 9), (middle, right + 4))
        for letter, (y, x) in zip(_SIDES[view.axis], corners, strict=True):
            bits = np.unpackbits(np.array(_GLYPHS[letter], np.uint8)[:, None], axis=1)[:, 3:]
            frame[y : y + 7, x : x + 5] = 220 * bits[..., None]
        framed.append(frame)
    return np.concatenate(framed, axis=1)


def _png(pixels: np.ndarray) -> bytes:
    def chunk(kind: bytes, content: bytes) -> bytes:
        return (
            struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
        )

    height, width, _ = pixels.shape
    unfiltered_rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))
    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(unfiltered_rows.tobytes(), 3))
        + chunk(b"IEND", b"")
    )
