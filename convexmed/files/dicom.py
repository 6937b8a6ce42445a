"""One DICOM series, from a folder or from one of its files.

Slices are placed by their own positions, so a tilted gantry comes out right and a gap is noticed.
Messages name a series by its number, modality and size, never by free text or a UID.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from convexmed import limits
from convexmed.errors import InputError
from convexmed.files import itk
from convexmed.files.completeness import check_dicom_length
from convexmed.files.formats import is_dicom
from convexmed.files.names import damaged, first_bytes, is_unicode, quoted, suffix_among
from convexmed.files.stack import Stack, admit, as_volumes

_SOP_CLASS, _MODALITY, _SERIES_UID, _SERIES_NUMBER = "0008|0016", "0008|0060", "0020|000e", "0020|0011"
_POSITION, _ORIENTATION, _PIXEL_SPACING = "0020|0032", "0020|0037", "0028|0030"
_THICKNESS, _FRAME_TIME, _ECHO = "0018|0050", "0018|1063", "0018|0086"
_TIME_ORDER = ("0020|0100", "0018|1060", "0020|0012", "0020|0013")  # phase, trigger, acquisition, instance
_SAME_PLACE_MM = 1e-4
_UNEVENNESS = 0.1  # of a slice step
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    reader: sitk.ImageFileReader

    def text(self, tag: str) -> str:
        return self.reader.GetMetaData(tag).strip(" \0") if self.reader.HasMetaDataKey(tag) else ""

    def numbers(self, tag: str, count: int) -> np.ndarray | None:
        with contextlib.suppress(ValueError):
            values = np.array(self.text(tag).split("\\"), float)
            if len(values) == count and np.isfinite(values).all():
                return values
        return None

    def series(self) -> tuple[object, ...]:
        return self.text(_SERIES_UID), self.text(_ECHO), self.reader.GetSize()

    def time(self) -> tuple[float, ...]:
        return tuple(0.0 if (n := self.numbers(tag, 1)) is None else n[0] for tag in _TIME_ORDER)

    def ijk_to_ras(self) -> np.ndarray:
        """ITK's matrix, with the tags that it passes over in secondary captures."""
        lps = itk.FLIP @ itk.ijk_to_ras(self.reader)
        position, axes = self.numbers(_POSITION, 3), self.numbers(_ORIENTATION, 6)
        spacing, thickness = self.numbers(_PIXEL_SPACING, 2), self.numbers(_THICKNESS, 1)
        if position is not None:
            lps[:3, 3] = position
        if axes is not None:
            steps = np.linalg.norm(lps[:3, :3], axis=0)
            if spacing is not None:
                steps[:2] = spacing[::-1]
            if self.reader.GetSize()[2] == 1:
                steps[2] = steps[2] if thickness is None or thickness[0] <= 0 else thickness[0]
                lps[:3, 2] = np.cross(axes[:3], axes[3:]) * steps[2]
            lps[:3, 0], lps[:3, 1] = axes[:3] * steps[0], axes[3:] * steps[1]
        return itk.FLIP @ lps

    def volumes(self) -> np.ndarray:
        check_dicom_length(self.path, math.prod(self.reader.GetSize()))
        with _named(self.path) as name, itk.reading(self.path):
            self.reader.SetFileName(name)
            return as_volumes(itk.voxels(self.reader.Execute()), self.reader.GetSize())


def read_dicom(path: Path) -> Stack:
    """The one series in a folder, or the volume to which a file belongs."""
    if path.is_dir():
        return _assemble(_only_series(path), path)
    readable, _ = _scan([path])
    if not readable:
        raise InputError(
            f"{quoted(path)} is truncated or damaged, or is a DICOM file without an image, such as a "
            "structure set; copy it again, or convert it in Slicer."
        )
    chosen = readable[0]
    if chosen.reader.GetSize()[2] == 1 and chosen.text(_SERIES_UID):
        files, broken = _scan(_dicom_files(path.parent, "*"))
        series = next((s for s in _grouped(files) if any(f.path.samefile(path) for f in s)), [chosen])
        if len(_by_place(series)) > 1:
            _check_none_lost(series, broken)
            return _assemble(series, path)
    return _assemble([chosen], path)


@contextlib.contextmanager
def _named(path: Path) -> Iterator[str]:
    if is_unicode(path):
        yield str(path)
    else:
        with itk.aliases({"slice.dcm": path}) as folder:
            yield str(folder / "slice.dcm")


def _open(path: Path) -> _File:
    reader = sitk.ImageFileReader()
    reader.SetImageIO("GDCMImageIO")
    with _named(path) as name, itk.reading(path):
        reader.SetFileName(name)
        reader.ReadImageInformation()
    return _File(path, reader)


def _dicom_files(folder: Path, pattern: str) -> list[Path]:
    def is_meant(path: Path) -> bool:
        if path.name.startswith("._") or not path.is_file():  # macOS leaves such companions on shared disks
            return False
        return bool(suffix_among(path, (".dcm", ".ima"))) or is_dicom(_start(path))

    return sorted(filter(is_meant, folder.glob(pattern)))


def _start(path: Path) -> bytes:
    try:
        return first_bytes(path, 512)
    except InputError:
        return b""


def _scan(paths: list[Path]) -> tuple[list[_File], list[Path]]:
    """The files that hold an image, and those that do not: reports, indexes and damaged slices."""
    files, broken = [], []
    for path in paths:
        try:
            files.append(_open(path))
        except InputError:
            broken.append(path)
    return files, broken


def _grouped(files: list[_File]) -> list[list[_File]]:
    """Files of one series, size and orientation go together, so that a localiser stands apart."""
    groups: defaultdict[object, list[list[_File]]] = defaultdict(list)
    for file in files:
        axes = file.ijk_to_ras()[:3, :2]
        for group in groups[file.series()]:
            if np.abs(group[0].ijk_to_ras()[:3, :2] - axes).max() < 0.01 * np.abs(axes).max():
                group.append(file)
                break
        else:
            groups[file.series()].append([file])
    return [group for similar in groups.values() for group in similar]


def _only_series(folder: Path) -> list[_File]:
    files, broken = _scan(_dicom_files(folder, "*"))
    if not files:
        files, broken = _scan(_dicom_files(folder, "**/*"))
    if not files:
        raise InputError(
            f"The folder {quoted(folder)} holds no readable DICOM image; give an image file or a "
            "folder with one series."
        )
    series = _grouped(files)
    if len(series) > 1:
        listed = "; ".join(_describe(one, folder) for one in series[:_MOST_LISTED])
        more = "; and more" if len(series) > _MOST_LISTED else ""
        raise InputError(
            f"The folder {quoted(folder)} holds {len(series)} DICOM series: {listed}{more}. "
            "Give one file of the series that you want in place of the folder."
        )
    _check_none_lost(series[0], broken)
    return series[0]


def _describe(series: list[_File], folder: Path) -> str:
    first = series[0]
    columns, rows, slices = first.reader.GetSize()
    number = re.fullmatch(r"\d+", first.text(_SERIES_NUMBER))
    modality = re.fullmatch(r"[A-Z]{2,8}", first.text(_MODALITY))
    example = quoted(first.path.relative_to(folder))
    return (
        f"series {number[0] if number else 'without a number'} ({modality[0] + ', ' if modality else ''}"
        f"{slices * len(series)} images of {columns}x{rows}, such as {example})"
    )


def _check_none_lost(series: list[_File], broken: list[Path]) -> None:
    """An unreadable file of the slices' own class, or too short to tell, is a damaged slice."""
    sop_class = re.compile(re.escape(series[0].text(_SOP_CLASS).encode(errors="replace")) + rb"(?![.\d])")
    for path in broken:
        start = _start(path)
        if len(start) < 256 or not is_dicom(start) or sop_class.search(start):
            raise damaged(path)


def _by_place(series: list[_File]) -> list[list[_File]]:
    """The files at each position along the normal, in order of time. Copies of a file count once."""
    normal = np.cross(*series[0].ijk_to_ras()[:3, :2].T)
    normal /= np.linalg.norm(normal) or 1.0
    height = {file: file.ijk_to_ras()[:3, 3] @ normal for file in series}
    places: list[list[_File]] = []
    for file in sorted(series, key=height.__getitem__):
        if not places or height[file] - height[places[-1][0]] > _SAME_PLACE_MM:
            places.append([])
        twins = (other for other in places[-1] if other.time() == file.time())
        if not any(twin.path.read_bytes() == file.path.read_bytes() for twin in twins):
            places[-1].append(file)
    return [sorted(place, key=_File.time) for place in places]


def _assemble(series: list[_File], path: Path) -> Stack:
    places = _by_place(series)
    first = places[0][0]
    matrix = first.ijk_to_ras()
    if len(places) > 1:
        matrix[:3, 2] = _slice_step(places, path)
    limits.check_frames(len(places[0]))
    admit(first.reader, path, sum(map(len, places)))
    colour = first.reader.GetNumberOfComponents() > 1
    # Each slice has its own rescaling, and so perhaps its own type; concatenating finds one for all.
    frames = [np.concatenate([f.volumes() for f in frame], axis=1) for frame in zip(*places, strict=True)]
    is_loop = len(series) == 1 and bool(first.text(_FRAME_TIME))
    if is_loop:
        frames = np.split(frames[0], frames[0].shape[1], axis=1)
    if len(frames) == 1:
        return Stack(frames[0], matrix, colour)
    return Stack(np.stack([Stack(frame, matrix, colour).grey() for frame in frames]), matrix)


def _slice_step(places: list[list[_File]], path: Path) -> np.ndarray:
    positions = np.array([place[0].ijk_to_ras()[:3, 3] for place in places])
    step = (positions[-1] - positions[0]) / (len(places) - 1)
    offsets = positions - np.linspace(positions[0], positions[-1], len(places))
    if np.linalg.norm(offsets, axis=1).max() > _UNEVENNESS * np.linalg.norm(step):
        gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        raise InputError(
            f"The slices of {quoted(path)} lie from {gaps.min():.3g} to {gaps.max():.3g} mm apart, so "
            "some may be missing; copy the whole series again, or resample it in Slicer."
        )
    if len({len(place) for place in places}) > 1 or places[0][0].reader.GetSize()[2] > 1:
        raise InputError(
            f"The images of {quoted(path)} do not form whole volumes; copy the whole series again, "
            "or give one multi-frame file."
        )
    return step
