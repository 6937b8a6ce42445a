"""The buttons and keys that mark the scan, and what the mouse then does in the slice views."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop import plain_tooltip
from convexmed.desktop.controls import narrow, row
from convexmed.desktop.pointer import Pointer
from convexmed.desktop.state import interaction_node
from convexmed.errors import InputError
from convexmed.scene.drawing import Stroke
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions, enableUnless, toolButton
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import shownVolumes
from ConvexSegLib.Presets import backgroundId

INCLUDE, EXCLUDE, LASSO, ERASE = "include", "exclude", "lasso", "erase"


class Tools:
    """`active` is the key of the pressed one of `buttons`, or None."""

    def __init__(self, logic: ConvexSegLogic, act: Actions, selectedSegment: Callable[[], str | None]):
        self._logic, self._selectedSegment = logic, selectedSegment
        self.active: str | None = None
        # The preview hears of a stroke by itself, and the panel can wait until that is drawn.
        self._pointer = Pointer(act(self._onStroke, after=False), self._onResize)
        self.buttons = {}
        for name, text, icon, tip in (
            (INCLUDE, _("Include"), "Add", _("Click or drag on what belongs to the structure. Key: 1.")),
            (EXCLUDE, _("Exclude"), "Remove", _("Click or drag on what does not belong to it. Key: 2.")),
            (
                LASSO,
                _("Lasso"),
                "MarkupsClosedCurve",
                _("Draw round the structure in one slice, to fill it. Key: 3."),
            ),
            (ERASE, _("Erase"), "Erase", _("Wipe out marks that you made. Key: 4.")),
        ):
            button = self.buttons[name] = narrow(toolButton(text, tip, f":/Icons/{icon}.png", beside=True))
            button.checkable = True
            button.connect("clicked(bool)", act(partial(self._onButton, name)))
        self.brush = qt.QSlider(qt.Qt.Horizontal)
        self.brush.minimum, self.brush.maximum, self.brush.pageStep, self.brush.value = 1, 30, 2, 3
        self.brush.toolTip = plain_tooltip(_("Shift and the mouse wheel change it too."))
        self.brush.connect("valueChanged(int)", lambda radius: setattr(self._pointer, "radius", radius))
        self.undo = toolButton(_("Undo"), _("Undo. Key: Z."), ":/Icons/Medium/SlicerUndo.png")
        self.undo.connect("clicked()", act(logic.history.undo))
        self.redo = toolButton(_("Redo"), _("Redo. Key: Y."), ":/Icons/Medium/SlicerRedo.png")
        self.redo.connect("clicked()", act(logic.history.redo))
        self.rows = (
            row(*self.buttons.values(), stretch=[1] * len(self.buttons)),
            row(qt.QLabel(_("Brush size:")), narrow(self.brush), self.undo, self.redo, stretch=(0, 1)),
        )
        self._pointer.radius = self.brush.value

    def use(self, name: str | None) -> None:
        self.active = name
        self._pointer.closed = name == LASSO
        self._pointer.switch(name is not None)

    def refresh(self) -> None:
        state, settings, history = self._logic.state, self._logic.settings, self._logic.history
        obstacle = _("Select a scan first.") if state.image is None or settings is None else ""
        if obstacle:
            self.use(None)
        for name, button in self.buttons.items():
            enableUnless(button, obstacle)
            button.checked = name == self.active
        enableUnless(self.brush, obstacle)
        enableUnless(self.undo, "" if history.past else _("There is nothing to undo."))
        enableUnless(self.redo, "" if history.future else _("There is nothing to redo."))
        if settings is not None:
            key = backgroundId(settings) if self.active == EXCLUDE else self._selectedSegment()
            segment = settings.seeds.GetSegmentation().GetSegment(key or "")
            self._pointer.colour = segment.GetColor() if segment and self.active != ERASE else (1, 1, 1)

    def _onButton(self, name: str, on: bool) -> None:
        self.use(name if on else None)
        if on:
            interaction_node().SwitchToViewTransformMode()
            if not set(self._scans()) & set(shownVolumes()):
                slicer.util.setSliceViewerLayers(background=self._logic.state.image, fit=True)

    def _onResize(self, steps: int) -> None:
        self.brush.value += steps

    def _scans(self) -> list[Node]:
        return self._logic.request().volumes

    def _onStroke(self, view: Any, stroke: Stroke) -> None:
        layers = view.mrmlSliceCompositeNode()
        shown = layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID()
        denoised = (settings := self._logic.settings) and settings.denoised
        if not any(scan.GetID() in shown for scan in (*self._scans(), denoised) if scan):
            message = _("This view does not show “{scan}”; select the scan that it shows, under Scan.")
            raise InputError(message.format(scan=self._logic.state.image.GetName()))
        with slicer.util.RenderBlocker():
            if self.active == ERASE:
                self._logic.erase(stroke)
            elif self.active == EXCLUDE:
                self._logic.exclude(stroke)
            else:
                self._logic.include(stroke, self._selectedSegment())
