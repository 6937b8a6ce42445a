"""Applying a result, again and again, without overwriting what the user has corrected by hand."""

from __future__ import annotations

import zlib
from typing import Any

import vtk

from convexmed.scene import SegmentationJob
from convexmed.scene.segment_writing import written_from
from convexmed.scene.spaces import Node
from ConvexSegLib.Nodes import voxelsPerSlice

_AS_APPLIED = "ConvexSeg.AsApplied"


def writeOutput(job: SegmentationJob, seeds: Node, output: Node, image: int = 0) -> Node:
    """Replace what these seeds last gave `output`. If that was edited since, a new node is written."""
    if output is not None and any(
        _wasEdited(output, key) for key in written_from(output, seeds.GetID()).values()
    ):
        output = None
    output = job.write(output, image=image)
    found = {segment.id for segment in job.result.labels.segments}
    for seed, key in written_from(output, seeds.GetID()).items():
        if seed in found:
            output.GetSegmentation().GetSegment(key).SetTag(_AS_APPLIED, _signature(output, key))
        else:
            output.GetSegmentation().RemoveSegment(key)
    return output


def _wasEdited(node: Node, segmentId: str) -> bool:
    tag: Any = vtk.reference("")
    node.GetSegmentation().GetSegment(segmentId).GetTag(_AS_APPLIED, tag)
    return tag.get() != _signature(node, segmentId)


def _signature(node: Node, segmentId: str) -> str:
    """It stays the same through saving and loading, which rearrange the segments' layers."""
    segment = node.GetSegmentation().GetSegment(segmentId)
    colour = [round(255 * part) for part in segment.GetColor()]
    return str(zlib.crc32(ascii((segment.GetName(), colour, voxelsPerSlice(node, segmentId))).encode()))
