"""When the views are drawn. Slicer holds the interpreter's lock while it draws, so a worker stands still."""

from __future__ import annotations

import qt
import slicer

from convexmed.desktop.state import slice_widgets


class Hold:
    """Keeps the views from being drawn until `release`, or for some seconds at most."""

    def __init__(self) -> None:
        self.held = False
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.release)

    def take(self, seconds: float) -> None:
        if not self.held:
            self.held = True
            slicer.app.pauseRender()
            self._timer.start(round(1000 * seconds))

    def release(self) -> None:
        if self.held:
            self.held = False
            self._timer.stop()
            slicer.app.resumeRender()


def draw_pointed_view() -> None:
    """Put the slice view under the mouse on the screen now, ahead of the others."""
    crosshair = slicer.mrmlScene.GetSingletonNode("default", "vtkMRMLCrosshairNode")
    pointed = crosshair and crosshair.GetCursorPositionXYZ([0.0] * 3)
    for widget in slice_widgets():
        if widget.mrmlSliceNode() is pointed:
            widget.sliceView().forceRender()
            widget.sliceView().repaint()
