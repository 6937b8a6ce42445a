"""Reading the segments of a segmentation node, whatever their layers and representation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import slicer
from vtkmodules.vtkCommonMath import vtkMatrix4x4

from convexmed.errors import InputError
from convexmed.image import Grid, Image, LabelMap, Segment
from convexmed.scene.nodes import LABELMAP, is_visible
from convexmed.scene.rows import Rows
from convexmed.scene.spaces import Chain, Node, from_vtk_matrix, to_vtk_matrix
from convexmed.scene.voxels import Placed, block, covering, view_of

REFERENCE_GEOMETRY = "Reference image geometry"


def all_segments(node: Node) -> list[Segment]:
    """The node's segments. Each one's value is its position, counted from 1."""
    segmentation = node.GetSegmentation()
    pairs = [(key, segmentation.GetSegment(key)) for key in segmentation.GetSegmentIDs()]
    return [
        Segment(value, segment.GetName() or "", segment.GetColor(), segment.GetTerminology(), key)
        for value, (key, segment) in enumerate(pairs, start=1)
    ]


def visible_segments(node: Node) -> list[Segment]:
    return [segment for segment in all_segments(node) if is_visible(node, segment.id)]


def find_segments(node: Node, wanted: int | str | Sequence[int | str]) -> list[Segment]:
    """The segments meant by an ID, name or position, or by several: a sequence, or text joined by commas."""
    if not isinstance(wanted, int | np.integer | str):
        return list(dict.fromkeys(segment for part in wanted for segment in find_segments(node, part)))
    segments, text = all_segments(node), str(wanted).strip()
    matches = [[s for s in segments if s.value == wanted]]
    if isinstance(wanted, str):
        matches = [
            [s for s in segments if s.id == wanted],
            [s for s in segments if s.name == wanted],
            [s for s in segments if s.name.strip().casefold() == text.casefold()],
        ]
    found = next(filter(None, matches), [])
    if len(found) > 1:
        raise InputError(f'{len(found)} segments are named "{text}"; rename one, or give its segment ID.')
    if found:
        return found
    if "," in text:
        return find_segments(node, text.split(","))
    raise InputError(
        f'"{node.GetName()}" has no segment "{text}"; use one of: {titles(segments) or "none yet"}.'
    )


def titles(segments: Sequence[Segment]) -> str:
    return ", ".join(f'"{segment.title}"' for segment in segments)


def serialised(grid: Grid) -> str:
    """The grid as a segmentation's reference geometry."""
    extent = [end for n in grid.shape[::-1] for end in (0, n - 1)]
    return slicer.vtkSegmentationConverter.SerializeImageGeometry(to_vtk_matrix(grid.ijk_to_ras), extent)


@dataclass(frozen=True)
class Layers:
    """Copies of the label maps that hold `segments`, with the segments' values. `chain` places them."""

    segments: tuple[Segment, ...]
    layers: tuple[Rows, ...]
    chain: Chain

    def values(self) -> set[int]:
        """Those of the segments that are not empty."""
        return {s.value for s in self.segments if any((rows.values == s.value).any() for rows in self.layers)}

    def inside(self, grid: Grid) -> np.ndarray:
        """Which voxels of `grid` lie in any of the segments."""
        inside = np.zeros(grid.shape, bool)
        for layer in self.layers:
            inside |= Placed(layer.image(), self.chain).on(grid, nearest=True) != 0
        return inside

    def merged(self) -> tuple[LabelMap, tuple[str, ...]]:
        """One label map, and a note if segments overlap."""
        if not self.layers:
            return LabelMap(np.zeros((1, 1, 1), np.uint8), segments=self.segments), ()
        placed = [Placed(layer.image(), self.chain) for layer in self.layers]
        if len(placed) == 1 and self.chain.matrix is not None:
            return LabelMap(placed[0].image.array, placed[0].lattice(), self.segments), ()
        finest = min(placed, key=lambda layer: round(np.log(layer.image.grid.voxel_ml), 3))
        grid = covering(finest.lattice(), np.concatenate([layer.outline() for layer in placed]))
        labels, *others = (_keeping_every_value(layer, grid) for layer in placed)
        overlapped = False
        if others:
            size = np.bincount(np.concatenate([layer[layer != 0] for layer in (labels, *others)]))
            for layer in others:
                where = np.flatnonzero(layer != 0)
                old, new = labels.flat[where], layer.flat[where]
                overlapped |= bool(old.any())
                labels.flat[where] = np.where((old == 0) | (size[new] <= size[old]), new, old)
        notes = ("Where segments overlap, the voxels count for the smaller one.",) if overlapped else ()
        return LabelMap(labels, grid.ijk_to_ras, self.segments), notes

    def union(self) -> Image:
        """All the segments as one, with an empty rim so that the outline closes."""
        labels = self.merged()[0]
        array = np.pad(labels.array != 0, 1).view(np.uint8)
        return Image(array, block(labels.ijk_to_ras, (-1, -1, -1), labels.array.shape[::-1]).ijk_to_ras)


def _keeping_every_value(layer: Placed, grid: Grid) -> np.ndarray:
    """The layer on `grid`. A segment that a warp squeezes between voxels takes the nearest ones."""
    labels, source = layer.on(grid, nearest=True), layer.image.array
    if layer.chain.matrix is None:
        for value in np.setdiff1d(source[source != 0], labels[labels != 0]):
            index = grid.to_index(layer.chain(layer.image.grid.to_ras(np.argwhere(source == value))))
            labels[tuple(np.clip(np.rint(index).astype(int), 0, np.array(grid.shape) - 1).T)] = value
    return labels


def read_layers(node: Node, segments: Sequence[Segment], chain: Chain, scan: Placed) -> Layers:
    """Copy segments, to be placed by `chain`. Surfaces are filled with the voxels of `scan`."""
    segmentation = node.GetSegmentation()
    if segments and segmentation.GetSourceRepresentationName() != LABELMAP:
        in_node = Placed(scan.image, scan.chain.then(chain.inverse()))
        segmentation = _filled_copy(node, segments, covering(in_node.lattice(), in_node.outline()))
    values = {segment.id: segment.value for segment in segments}
    dtype, layers = np.min_scalar_type(max(values.values(), default=0)), []
    for layer, stored in layers_of(segmentation, list(values)).items():
        if (rows := read_rows(layer)) is not None:
            layers.append(rows.renumbered({old: values[key] for key, old in stored.items()}, dtype))
    return Layers(tuple(segments), tuple(rows for rows in layers if rows is not None), chain)


def _filled_copy(node: Node, segments: Sequence[Segment], grid: Grid) -> Node:
    original, copy = node.GetSegmentation(), slicer.vtkSegmentation()
    source = original.GetSourceRepresentationName()
    copy.SetSourceRepresentationName(source)
    copy.SetConversionParameter(REFERENCE_GEOMETRY, serialised(grid))
    for segment in segments:
        twin = slicer.vtkSegment()
        twin.DeepCopy(original.GetSegment(segment.id))
        twin.RemoveAllRepresentations(source)
        copy.AddSegment(twin, segment.id)
    if not copy.CreateRepresentation(LABELMAP):
        raise InputError(
            f'The segments of "{node.GetName()}" cannot be turned into voxels; make its source '
            "representation a binary labelmap in the Segmentations module."
        )
    return copy


def layers_of(segmentation: Node, keys: Sequence[str]) -> dict[Node, dict[str, int]]:
    """The layers that hold some segments, each with the values that it stores for them."""
    layers: dict[Node, dict[str, int]] = {}
    for key in keys:
        segment = segmentation.GetSegment(key)
        if (layer := segment.GetRepresentation(LABELMAP)) is not None:
            layers.setdefault(layer, {})[key] = segment.GetLabelValue()
    return layers


def layer_lattice(layer: Node) -> np.ndarray:
    matrix = vtkMatrix4x4()
    layer.GetImageToWorldMatrix(matrix)
    return from_vtk_matrix(matrix)


def layer_grid(layer: Node) -> Grid | None:
    """Where a layer's voxels lie, or None if it has none."""
    if layer.IsEmpty() or layer.GetPointData().GetScalars() is None:
        return None
    extent = layer.GetExtent()
    return block(layer_lattice(layer), extent[::2], extent[1::2])


def read_rows(layer: Node) -> Rows | None:
    """A copy of a layer's labels, or None without any."""
    return None if (grid := layer_grid(layer)) is None else Rows.of(view_of(layer), grid.ijk_to_ras)
