"""Seeds, contours and results: label images, one channel a label, and Slicer's `.seg.nrrd`."""

from __future__ import annotations

from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from convexmed.errors import InputError
from convexmed.files.decoding import read_stack
from convexmed.files.names import PathLike, damaged, quoted
from convexmed.files.segment_fields import StoredSegment, parse_segments
from convexmed.files.stack import Stack
from convexmed.image import LabelMap

_ROUNDING = 1e-2


def read_labels(path: PathLike) -> LabelMap:
    """A label map, with the segments' names, colours and terminology where the file has them.

    Layers and channels are merged. Where they overlap the later segment wins, as in Slicer.
    """
    stack = read_stack(path)
    try:
        stored = parse_segments(stack.segment_fields)
    except ValueError:
        raise damaged(Path(path)) from None
    if stored:
        return _merge_layers(stack, stored, path)
    if stack.is_grey() and not _is_mostly_empty_channels(stack):
        return LabelMap(_as_integers(stack.grey()), stack.ijk_to_ras)
    return LabelMap(
        _merge_channels(stack.volumes[:3] if stack.colour else stack.volumes, path), stack.ijk_to_ras
    )


def _is_mostly_empty_channels(stack: Stack) -> bool:
    """Three empty channels and a fourth in use are equal in the way of grey RGBA, but are labels."""
    return len(stack.volumes) == 4 and not stack.colour and not stack.volumes[0].any()


def _as_integers(array: np.ndarray) -> np.ndarray:
    """Whole numbers stored as floats, in the least type that holds them. Any other array is kept."""
    if array.dtype.kind != "f":
        return array
    array = np.nan_to_num(array, copy=False, posinf=0, neginf=0)
    if array.min() < -_ROUNDING or array.max() >= 2**31:
        return array
    if any(np.abs(plane - np.rint(plane)).max() > _ROUNDING for plane in array):
        return array
    return np.rint(array, out=array).astype(np.min_scalar_type(round(float(array.max()))))


def _merge_layers(stack: Stack, stored: list[StoredSegment], path: PathLike) -> LabelMap:
    """Each segment keeps its value, or gets a free one if an earlier segment in another layer has it."""
    layers = [_as_integers(layer) for layer in stack.volumes]
    # Slicer saves segments that are all empty as one blank layer, whatever their own layers.
    if any(not 0 <= entry.layer < len(layers) for entry in stored) and stack.volumes.any():
        raise damaged(Path(path))
    wanted = [entry.segment.value for entry in stored]
    free = (value for value in count(1) if value not in wanted)
    values = [next(free) if value in wanted[:n] else value for n, value in enumerate(wanted)]
    segments = tuple(replace(entry.segment, value=v) for entry, v in zip(stored, values, strict=True))
    if len(layers) == 1 and values == wanted:
        return LabelMap(layers[0], stack.ijk_to_ras, segments)
    merged = np.zeros(layers[0].shape, np.min_scalar_type(max(values)))
    for entry, value in zip(stored, values, strict=True):
        if 0 <= entry.layer < len(layers):
            layer = layers[entry.layer]
            alone = sum(other.layer == entry.layer for other in stored) == 1
            merged[layer != 0 if alone else layer == entry.segment.value] = value
    return LabelMap(merged, stack.ijk_to_ras, segments)


def _merge_channels(volumes: np.ndarray, path: PathLike) -> np.ndarray:
    """Channel n gives the label n + 1, unless the channels hold values of their own that all differ."""
    channels = [_as_integers(volume) for volume in volumes]
    held = [np.unique(channel[channel != 0]) for channel in channels]
    values = np.concatenate(held)
    whole = values.dtype.kind != "f" and bool((values > 0).all())
    if whole and sum(len(own) > 0 for own in held) > 1 and len(np.unique(values)) == len(values):
        merged = np.zeros(channels[0].shape, np.min_scalar_type(values.max()))
        for channel in channels:
            np.copyto(merged, channel, where=channel != 0, casting="unsafe")
        return merged
    shares = bool(((values > 0) & (values <= 1)).all())
    if not shares and any(len(own) > 1 for own in held):
        raise InputError(
            f"{quoted(path)} holds {len(channels)} frames or channels with several values each; "
            "give one label image, or one channel for each label."
        )
    merged = np.zeros(channels[0].shape, np.min_scalar_type(len(channels)))
    for value, channel in enumerate(channels, 1):
        merged[channel >= 0.5] = value
    return merged
