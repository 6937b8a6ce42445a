"""Writing a label map into a segmentation node, beside whatever else the node holds."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import slicer
from vtkmodules.util.numpy_support import get_vtk_array_type
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkCommonMath import vtkMatrix4x4

from convexmed.errors import InputError
from convexmed.image import Box, Grid, Image, LabelMap, Segment
from convexmed.resampling import bounding_box
from convexmed.scene.nodes import LABELMAP, SURFACE
from convexmed.scene.segment_reading import REFERENCE_GEOMETRY, layers_of, serialised
from convexmed.scene.spaces import Chain, Node, from_vtk_matrix, to_vtk_matrix
from convexmed.scene.voxels import Placed, covering, view_of

# Segment IDs repeat from node to node, so a written segment carries the node and segment that it came from.
_ORIGIN = "ConvexMed.Origin"


def write_segments(
    node: Node,
    labels: LabelMap,
    chain: Chain,
    *,
    origin: str,
    exclusive: bool = False,
    box: Box | None = None,
) -> None:
    """Write the described segments of `labels`, which `chain` takes into the node's coordinates.

    Those written earlier from the same `origin` are updated in place. The rest stay unless `exclusive`.
    `box` holds all the labels, and spares the search for them.
    """
    segmentation = node.GetSegmentation()
    wanted = {segment.id: segment for segment in labels.segments}
    ours = {seed: key for seed, key in written_from(node, origin).items() if seed in wanted}
    others = [key for key in segmentation.GetSegmentIDs() if key not in ours.values()]
    shared = bool(others) and not exclusive
    if shared and segmentation.GetSourceRepresentationName() != LABELMAP:
        raise InputError(
            f'The output "{node.GetName()}" holds surfaces and not voxels; make a new segmentation.'
        )

    lattice = reference_lattice(segmentation) if shared else None
    whole = None
    if lattice is None:
        placed = Placed(labels, chain)
        whole = covering(placed.lattice(), placed.outline())
        lattice = whole.ijk_to_ras
    layer = _layer(labels, box or bounding_box(labels.array) or (slice(0, 1),) * 3, chain, lattice)

    with keeping_surfaces(node):
        if shared:
            for key in ours.values():
                segmentation.ClearSegment(key)  # it may share its layer with a segment that stays
        else:
            for key in others:
                segmentation.RemoveSegment(key)
        segmentation.SetSourceRepresentationName(LABELMAP)
        segmentation.InvalidateNonSourceRepresentations()
        if whole is not None:
            segmentation.SetConversionParameter(REFERENCE_GEOMETRY, serialised(whole))
        if exclusive and len(former := list(layers_of(segmentation, list(ours.values())))) == 1:
            former[0].ShallowCopy(layer)  # the views keep what they have built for drawing it
            layer = former[0]
        for seed, segment in wanted.items():
            _store(segmentation, ours.get(seed), segment, layer, f"{origin}/{seed}")
        announce(node, layer, next(iter(ours.values()), None))


def announce(node: Node, layer: Node, key: str | None) -> None:
    """Tell the node and the views of a change in a layer. `key` is a segment that it held before, if any."""
    layer.Modified()
    if key is not None:
        node.GetSegmentation().InvokeEvent(slicer.vtkSegmentation.RepresentationModified, key)


@contextmanager
def keeping_surfaces(node: Node) -> Iterator[None]:
    """One change of a node's voxels, after which its surfaces are made anew if it had any."""
    had_surfaces = node.GetSegmentation().ContainsRepresentation(SURFACE)
    modifying = node.StartModify()
    try:
        yield
        if had_surfaces:
            node.GetSegmentation().CreateRepresentation(SURFACE)
    finally:
        node.EndModify(modifying)


def written_from(node: Node, origin: str) -> dict[str, str]:
    """For each segment ID of `origin`, the ID of the first segment of `node` that was written from it."""
    segmentation, found = node.GetSegmentation(), dict[str, str]()
    for key in segmentation.GetSegmentIDs():
        tag: Any = reference("")
        segmentation.GetSegment(key).GetTag(_ORIGIN, tag)
        source, _, seed = str(tag.get()).partition("/")
        if source == origin:
            found.setdefault(seed, key)
    return found


def reference_lattice(segmentation: Node) -> np.ndarray | None:
    matrix, text = vtkMatrix4x4(), segmentation.GetConversionParameter(REFERENCE_GEOMETRY)
    if text and slicer.vtkSegmentationConverter.DeserializeImageGeometry(text, matrix, [0] * 6):
        return from_vtk_matrix(matrix)
    return None


def lattice_for(segmentation: Node, grid: Grid) -> np.ndarray:
    """The segmentation's own lattice if the voxels of `grid` are among its, or else the grid's."""
    lattice = reference_lattice(segmentation)
    if lattice is not None and covering(lattice, grid.corners()).matches(grid):
        return lattice
    return grid.ijk_to_ras


def _layer(labels: LabelMap, box: Box, chain: Chain, lattice: np.ndarray) -> Node:
    """The labels in `box`, on `lattice` and numbered as it numbers them."""
    placed = Placed(labels.crop(box), chain)
    grid, array = covering(lattice, placed.outline()), placed.image.array
    if chain.matrix is None or not grid.matches(Grid(array.shape, placed.lattice())):
        array = placed.on(grid, nearest=True)
    dtype = np.min_scalar_type(max((segment.value for segment in labels.segments), default=0))
    return as_layer(Image(array.astype(dtype, copy=False), grid.ijk_to_ras), lattice)


def as_layer(image: Image, lattice: np.ndarray) -> Node:
    """A segmentation's layer for an image whose voxels are among those of `lattice`."""
    layer = blank_layer(image.grid, lattice, image.array.dtype)
    view_of(layer)[...] = image.array
    return layer


def blank_layer(grid: Grid, lattice: np.ndarray, dtype: np.dtype) -> Node:
    layer = slicer.vtkOrientedImageData()
    first = np.rint(np.linalg.solve(lattice, grid.ijk_to_ras[:, 3]))[:3].astype(int).tolist()
    layer.SetExtent([end for a, n in zip(first, grid.shape[::-1], strict=True) for end in (a, a + n - 1)])
    layer.SetImageToWorldMatrix(to_vtk_matrix(lattice))
    layer.AllocateScalars(get_vtk_array_type(dtype), 1)
    view_of(layer).fill(0)
    return layer


def _store(segmentation: Node, key: str | None, segment: Segment, layer: Node, tag: str) -> None:
    stored = slicer.vtkSegment() if key is None else segmentation.GetSegment(key)
    stored.SetName(segment.title)
    if segment.color is not None:
        stored.SetColor(segment.color)
    if segment.terminology:
        stored.SetTerminology(segment.terminology)
    stored.SetTag(_ORIGIN, tag)
    stored.SetLabelValue(segment.value)
    stored.AddRepresentation(LABELMAP, layer)
    if key is None:
        segmentation.AddSegment(stored, segment.id if segmentation.GetSegment(segment.id) is None else "")
