"""Showing applied results in 3D. Slicer would stand still for seconds to make the surface of a large one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from convexmed.desktop import BackgroundJob, StatusWidget
from convexmed.scene.editing import holds_voxels
from convexmed.scene.nodes import SURFACE
from convexmed.scene.spaces import Node
from convexmed.scene.surfaces import SurfaceJob, has_usual_surfaces
from ConvexSegLib.Nodes import isPresent


class ResultSurfaces:
    def __init__(self, status: StatusWidget) -> None:
        self._status, self._unseen = status, StatusWidget()
        self.worker = BackgroundJob(self._unseen, self._onWorkerChange)
        self._waiting: list[Node] = []

    def show(self, node: Node) -> None:
        if node not in self._waiting:
            self._waiting.append(node)
        self._next()

    def hide(self, node: Node) -> None:
        self._waiting = [other for other in self._waiting if other is not node]
        if holds_voxels(node):
            node.RemoveClosedSurfaceRepresentation()

    @contextmanager
    def changing(self, node: Node) -> Iterator[None]:
        """The node, if there is one, gets any surfaces that it has anew after the block."""
        shown = _hasSurfaces(node)
        if shown:
            self.hide(node)
        try:
            yield
        finally:
            if shown:
                self.show(node)

    def _next(self) -> None:
        self._waiting = [node for node in self._waiting if isPresent(node) and not _hasSurfaces(node)]
        while self._waiting and not self.worker.running:
            node = self._waiting[0]
            if holds_voxels(node) and has_usual_surfaces(node):
                self._start(node)
            else:
                self._waiting.pop(0).CreateClosedSurfaceRepresentation()

    def _start(self, node: Node) -> None:
        job = SurfaceJob(node)

        def deliver(_surfaces: object) -> None:
            if node in self._waiting and isPresent(node) and job.write():
                self._waiting.remove(node)
            self._next()

        self.worker.start(job.compute, deliver)

    def _onWorkerChange(self) -> None:
        if not self.worker.running:  # also when it has failed, or the scene is closed
            self._waiting = []
            if self._unseen.failed:
                self._status.show_error(self._unseen.label.text)


def _hasSurfaces(node: Node) -> bool:
    return node is not None and bool(node.GetSegmentation().ContainsRepresentation(SURFACE))
