"""Works the real panel as a user does, for the self-test."""

from __future__ import annotations

from typing import Any
from unittest import mock

import qt
import slicer
from vtk.util.numpy_support import vtk_to_numpy

from convexmed.registration.options import REGISTRATION_PRESETS
from convexmed.scene.spaces import Node
from ConvexRegLib.Result import Result


class Driver:
    def __init__(self) -> None:
        slicer.util.selectModule("ConvexReg")
        self.panel = slicer.util.getModuleWidget("ConvexReg")
        self.answer = mock.Mock(return_value=True)  # to the questions that a choice brings up
        self.settle()

    def settle(self) -> None:
        slicer.app.processEvents()
        self.panel.look()
        slicer.app.processEvents()

    def choose(self, **choices: Any) -> None:
        """Set controls, named as their settings are, in this order."""
        self.settle()
        for name, value in choices.items():
            control = self.control(name.removesuffix("Segment"))
            if name.endswith("Segment"):
                control.segments.currentIndex = control.segments.findData(value)
            elif name == "preset":
                control.widget.currentIndex = list(REGISTRATION_PRESETS).index(value)
            elif hasattr(control, "box"):
                with mock.patch("slicer.util.confirmYesNoDisplay", self.answer):
                    control.box.setCurrentNode(value)
            elif hasattr(control, "slider"):
                control.slider.value = value
            elif isinstance(value, bool):
                control.widget.checked = value
            else:
                control.widget.currentIndex = value

    def control(self, name: str) -> Any:
        return {**self.panel.form.controls, "output": self.panel.form.output}[name]

    def item(self, node: Node) -> Any:
        """The node's row among the targets to carry over, or None."""
        self.settle()
        rows = self.panel.form.carried.widget
        items = (rows.item(n) for n in range(rows.count))
        return next((i for i in items if not i.isHidden() and i.data(qt.Qt.UserRole) == node.GetID()), None)

    def tick(self, node: Node, ticked: bool = True) -> None:
        self.item(node).setCheckState(qt.Qt.Checked if ticked else qt.Qt.Unchecked)

    def start(self) -> None:
        """Press the button, and let the worker begin."""
        self.settle()
        self.panel.runButton.click()
        if not self.panel.job.running:
            raise AssertionError(f"The run did not start: {self.panel.hint.text} {self.status}")
        slicer.app.processEvents()

    def finish(self) -> None:
        self.panel.job.wait()
        self.settle()

    def run(self) -> Result:
        self.start()
        self.finish()
        if self.panel.status.failed or self.result is None:
            raise AssertionError(f"The run gave no result: {self.status}")
        return self.result

    @property
    def result(self) -> Result | None:
        return self.panel.logic.result(self.panel.settings)

    @property
    def status(self) -> str:
        return self.panel.status.label.text

    @property
    def figures(self) -> dict[str, list[str]]:
        return {measure: values for measure, *values in self.panel.results.table.texts()}

    def view(self, key: str) -> Any:
        """Press a button under Result, and return the pixels that the red slice view then has."""
        self.panel.results.viewButtons[key].click()
        blend = self.red.GetBlend()
        blend.Update()
        width, height, _depth = blend.GetOutput().GetDimensions()
        return (
            vtk_to_numpy(blend.GetOutput().GetPointData().GetScalars()).reshape(height, width, -1).astype(int)
        )

    @property
    def red(self) -> Any:
        return slicer.app.applicationLogic().GetSliceLogicByLayoutName("Red")
