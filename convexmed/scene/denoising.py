"""Denoising a volume node."""

from __future__ import annotations

from typing import Any

import convexmed
from convexmed.image import Image
from convexmed.progress import ProgressCallback
from convexmed.scene.job import Job
from convexmed.scene.nodes import check_output, output_node
from convexmed.scene.spaces import Node
from convexmed.scene.volumes import read_volume, show_like, write_volume


class DenoisingJob(Job[Image]):
    """Denoise a volume node on its own grid. The options are those of `convexmed.denoise`."""

    def __init__(self, volume: Node, **options: Any) -> None:
        self._volume, self._image, self._options = volume, read_volume(volume, "The image"), options

    def _compute(self, progress: ProgressCallback | None) -> Image:
        return convexmed.denoise(self._image, progress=progress, **self._options)

    def write(self, output: Node = None) -> Node:
        """Write the result into `output` or a new node, under the input's parent transform, and return it."""
        image, volume = self.result, self._volume
        node = output_node(output, "ScalarVolume", f"{volume.GetName()} denoised", [volume])
        write_volume(node, image, volume.GetParentTransformNode())
        show_like(node, volume)
        return node


def denoise(
    volume: Node, *, output: Node = None, progress: ProgressCallback | None = None, **options: Any
) -> Node:
    """Run a `DenoisingJob` at once, and return the volume node."""
    job = DenoisingJob(volume, **options)
    check_output(output, "ScalarVolume", [volume])
    job.compute(progress)
    return job.write(output)
