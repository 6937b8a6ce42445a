"""Hearing of a stroke at once, whichever tool or script drew it."""

from __future__ import annotations

from collections.abc import Callable

import qt
import slicer

from convexmed.scene.spaces import Node


class StrokeWatch:
    """`onChange` is called while voxels are being changed, and `onDone` once that tool has returned."""

    def __init__(self, onChange: Callable[[], None], onDone: Callable[[], None]) -> None:
        self._onChange, self._onDone = onChange, onDone
        self.seeds: Node = None
        self._observer, self._pending = 0, False
        # A queued call comes before Qt repaints the window, and a timer only after that.
        self._ask, self._answer = qt.QAction(), qt.QAction()
        self._ask.connect("triggered()", self._answer, "trigger()", qt.Qt.QueuedConnection)
        self._answer.connect("triggered()", self._onAnswer)

    def follow(self, seeds: Node) -> None:
        if seeds is not self.seeds:
            if self.seeds is not None:
                self.seeds.RemoveObserver(self._observer)
            self.seeds, self._pending = seeds, False
            if seeds is not None:
                event = slicer.vtkSegmentation.SourceRepresentationModified
                self._observer = seeds.AddObserver(event, self._onModified)

    def _onModified(self, _seeds: Node, _event: str) -> None:
        if not self._pending:
            self._pending = True
            self._onChange()
            self._ask.trigger()

    def _onAnswer(self) -> None:
        if self._pending:
            self._pending = False
            self._onDone()
