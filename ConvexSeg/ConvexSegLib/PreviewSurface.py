"""The preview in the 3D view. It follows the slice views, and is coarser than they are on a large scan."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import qt
import slicer

from convexmed.image import Grid, LabelMap, Segment
from convexmed.scene import fingerprint
from convexmed.scene.nodes import LABELMAP, set_parent
from convexmed.scene.segment_reading import layer_grid
from convexmed.scene.segment_writing import write_segments
from convexmed.scene.spaces import Chain, Node
from convexmed.scene.voxels import view_of
from ConvexSegLib.Nodes import isPresent, removeNode
from ConvexSegLib.Transient import addPreviewNode

_MOST_CELLS = 1_000_000
_AFTER_MILLISECONDS = 30  # the slice views have been drawn by then


class PreviewSurface:
    def __init__(self) -> None:
        self.node: Node = None
        self._preview: Node = None
        self._built: Hashable = None
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._build)

    @property
    def pending(self) -> bool:
        return bool(self._timer.active)

    def show(self, preview: Node) -> None:
        """Follow a preview node, whose segments share one layer. None takes the surface away."""
        self._preview = preview
        if preview is None:
            self._timer.stop()
            node, self.node, self._built = self.node, None, None
            removeNode(node)
        elif fingerprint(preview) != self._built and not self.pending:
            self._timer.start(_AFTER_MILLISECONDS)

    def _build(self) -> None:
        if not isPresent(self._preview):
            return
        self._built = fingerprint(self._preview)
        with slicer.util.RenderBlocker():
            if not isPresent(self.node):
                self.node = _addSurfaceNode()
            set_parent(self.node, self._preview.GetParentTransformNode())
            write_segments(self.node, _coarse(self._preview), Chain(), origin="", exclusive=True)
            self.node.CreateClosedSurfaceRepresentation()


def _addSurfaceNode() -> Node:
    node = addPreviewNode()
    node.GetDisplayNode().SetVisibility2D(False)
    # Surface nets are quick enough to follow each stroke.
    rule = slicer.vtkBinaryLabelmapToClosedSurfaceConversionRule
    node.GetSegmentation().SetConversionParameter(rule.GetConversionMethodParameterName(), "1")
    node.GetSegmentation().SetConversionParameter(rule.GetSurfaceNetInternalSmoothingParameterName(), "1")
    return node


def _coarse(preview: Node) -> LabelMap:
    """The preview in cells of several voxels. A cell takes their highest label, so thin parts stay."""
    segmentation = preview.GetSegmentation()
    stored = {key: segmentation.GetSegment(key) for key in segmentation.GetSegmentIDs()}
    segments = tuple(Segment(s.GetLabelValue(), s.GetName(), s.GetColor(), id=k) for k, s in stored.items())
    layer = segmentation.GetNthSegment(0).GetRepresentation(LABELMAP)
    grid, cells, factors = layer_grid(layer), view_of(layer), np.ones(3, int)
    assert grid is not None
    while np.prod(-(-np.array(grid.shape) // factors)) > _MOST_CELLS:
        factors[np.argmin(grid.spacing * factors)] += 1
    for axis, factor in enumerate(factors):
        voxels = np.moveaxis(cells, axis, 0)
        highest = voxels[::factor].copy(order="K")
        for part in (voxels[first::factor] for first in range(1, factor)):
            np.maximum(highest[: len(part)], part, out=highest[: len(part)])
        cells = np.moveaxis(highest, 0, axis)
    scale = np.diag([*factors, 1.0])
    scale[:3, 3] = (factors - 1) / 2
    return LabelMap(cells, Grid.from_affine(cells.shape, grid.affine @ scale).ijk_to_ras, segments)
