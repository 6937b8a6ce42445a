"""Following the motion in a sequence of volumes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import slicer

import convexmed
from convexmed.errors import InputError
from convexmed.image import Image, LabelMap
from convexmed.limits import check_frames
from convexmed.progress import ProgressCallback
from convexmed.scene import placing, sequences, volumes
from convexmed.scene.job import Job
from convexmed.scene.masks import Part, node_of, read_part
from convexmed.scene.nodes import companion, output_node, require, set_parent
from convexmed.scene.plots import write_volume_plot
from convexmed.scene.segment_writing import write_segments
from convexmed.scene.spaces import Chain, Node, unwarped_space
from convexmed.scene.transforms import to_chain
from convexmed.scene.voxels import Placed

if TYPE_CHECKING:
    from convexmed.registration.result import Tracking


@dataclass(frozen=True)
class TrackingNodes:
    """The sequence nodes of a tracking, the browser that plays them, and the table and chart of volumes.

    `browser.GetProxyNode(sequence)` is the node that shows a sequence's current frame. What was not asked
    for is None.
    """

    browser: Node
    transforms: Node
    segmentations: Node = None
    volume_changes: Node = None
    table: Node = None
    chart: Node = None


class TrackingJob(Job["Tracking"]):
    """Track a sequence node of volumes from its first frame.

    `labels` are structures on that frame to carry through the rest: a segmentation, or (segmentation,
    segments). `mask` is the same or a volume. `volume_change` adds a map for each frame. Further options are
    those of `convexmed.track`.
    """

    def __init__(
        self,
        sequence: Node,
        *,
        labels: Part = None,
        mask: Part = None,
        volume_change: bool = False,
        **options: Any,
    ) -> None:
        count = require(sequence, "Sequence", "The sequence").GetNumberOfDataNodes()
        if count < 2:
            raise InputError(
                f'"{sequence.GetName()}" has fewer than two frames; select a sequence of volumes.'
            )
        check_frames(count)
        self._sequence, self._inputs = sequence, [sequence, node_of(labels)]
        self._times = [sequence.GetNthIndexValue(n) for n in range(count)]
        # The frames have no parent transform of their own; they are shown under that of their proxy.
        proxy = sequences.proxy_of(sequence)
        self._parent = proxy and proxy.GetParentTransformNode()
        space = proxy and unwarped_space(proxy)
        self._chain = Chain.between(self._parent, space)
        self._space = space
        self._frames = [
            Placed(volumes.read_volume(sequence.GetNthDataNode(n), "A frame"), self._chain)
            for n in range(count)
        ]

        def locate(node: Node) -> Chain:
            return Chain.between(node.GetParentTransformNode(), space)

        self._layers = self._mask = None
        if labels is not None:
            self._origin = require(node_of(labels), "Segmentation", "The structures").GetID()
            self._layers = read_part(labels, "Each structure", locate, self._frames[0])
        if mask is not None:
            self._mask = read_part(mask, "The mask", locate, self._frames[0])
        self._wants_change, self._options = volume_change, options
        self._changes: list[Image] = []

    def _compute(self, progress: ProgressCallback | None) -> Tracking:
        frames = [frame.resolved() for frame in self._frames]
        labels, notes = (None, ()) if self._layers is None else self._layers.merged()
        mask = None if self._mask is None else self._mask.union()
        result = convexmed.track(frames, labels=labels, mask=mask, progress=progress, **self._options)
        if self._wants_change:
            first, own = frames[0].grid, self._frames[0].image.ijk_to_ras
            self._changes = [Image(volumes.percent_change(t.jacobian(first)), own) for t in result.from_first]
        return replace(result, notes=(*notes, *result.notes))

    def write(self, output: Node = None, *, stabilise: bool = False) -> TrackingNodes:
        """Write the sequences, which play in the input's browser.

        Nodes drawn on the first frame follow the motion under the transforms' proxy. With `stabilise`, the
        playing volume stands still under it instead. `output` is the `transforms` of an earlier tracking,
        all of whose nodes are then reused.
        """
        result, name = self.result, self._sequence.GetName()
        _check_output(output)
        transforms = output_node(output, "Sequence", f"{name} motion", self._inputs)
        browser = sequences.browser_for(self._sequence)

        def play(sequence: Node, items: Any, parent: Node) -> Node:
            proxy = sequences.write_sequence(
                sequence, items, self._times, like=self._sequence, browser=browser
            )
            set_parent(proxy, parent)
            return proxy

        proxy = play(transforms, (self._transform_item(t, stabilise) for t in result.from_first), self._space)
        placing.stand_in_for(proxy, self._parent)
        segmentations = changes = table = chart = None
        if self._layers is not None:
            segmentations = companion(transforms, "Segmentations", "Sequence", f"{name} structures")
            play(
                segmentations, map(self._segmentation_item, result.labels), self._parent
            ).CreateDefaultDisplayNodes()
            table, chart = write_volume_plot(
                transforms, self._sequence, self._times, self._layers.segments, result.volumes_ml
            )
        if self._changes:
            changes = companion(transforms, "VolumeChanges", "Sequence", f"{name} volume change")
            volumes.show_as_change(play(changes, map(_volume_item, self._changes), self._parent))
        return TrackingNodes(browser, transforms, segmentations, changes, table, chart)

    def _transform_item(self, transform: Any, stabilise: bool) -> Node:
        item = slicer.vtkMRMLTransformNode()
        if stabilise:
            item.SetAndObserveTransformFromParent(to_chain(transform).then(self._chain.inverse()).to_vtk())
        else:
            item.SetAndObserveTransformToParent(self._chain.then(to_chain(transform)).to_vtk())
        return item

    def _segmentation_item(self, labels: LabelMap) -> Node:
        item = slicer.vtkMRMLSegmentationNode()
        write_segments(item, labels, self._chain.inverse(), origin=self._origin)
        return item


def _check_output(output: Node) -> None:
    if output is None:
        return
    if require(output, "Sequence", "The output").GetDataNodeClassName() not in ("", "vtkMRMLTransformNode"):
        name = output.GetName()
        raise InputError(f'The output "{name}" holds other data than transforms; make a new sequence.')


def _volume_item(image: Image) -> Node:
    item = slicer.vtkMRMLScalarVolumeNode()
    volumes.write_volume(item, image, None)
    return item


def track(
    sequence: Node, *, output: Node = None, progress: ProgressCallback | None = None, **options: Any
) -> tuple[TrackingNodes, Tracking]:
    """Run a `TrackingJob` at once. Returns the nodes and the result's figures."""
    job = TrackingJob(sequence, **options)
    _check_output(output)
    result = job.compute(progress)
    return job.write(output), result
