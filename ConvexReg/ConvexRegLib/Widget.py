"""The panel: it keeps the form, the run and the result in step with the scene."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import qt
import slicer
import vtk
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from convexmed.desktop import (
    BackgroundJob,
    NumbaOffer,
    StatusWidget,
    explain,
    numba_missing,
    plain_label,
    plain_tooltip,
)
from convexmed.desktop.controls import main_button
from convexmed.desktop.state import interaction_node
from convexmed.errors import ConvexMedError
from convexmed.scene.spaces import Node
from ConvexRegLib import Views
from ConvexRegLib.Actions import Actions
from ConvexRegLib.Controls import Check
from ConvexRegLib.InputForm import InputForm
from ConvexRegLib.Logic import ConvexRegLogic
from ConvexRegLib.ResultSection import ResultSection
from ConvexRegLib.Runs import Run
from ConvexRegLib.Settings import isSequence

# Priorities that put an observer before or after those of the selectors and of the settings' cache.
_FIRST, _LAST = 100.0, -100.0


class ConvexRegWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    def __init__(self, parent: qt.QWidget = None) -> None:
        VTKObservationMixin.__init__(self)
        self._deaf = False  # while controls change without the user
        self._removing = self._unseen = False
        self._refusal = ""
        self._neededIDs: list[str] = []
        ScriptedLoadableModuleWidget.__init__(self, parent)

    @property
    def settings(self) -> Any:
        return self.actions.settings

    def setup(self) -> None:
        super().setup()
        self.logic = ConvexRegLogic()
        self.actions = Actions(self.logic, self.refresh)
        self.numbaOffer = NumbaOffer(self.refresh)
        self.form = InputForm(self.actions, self._onChange)
        self.warp = Check("makeWarped", self._onChange, _("Also make a warped volume"))
        self.warp.widget.toolTip = _("A copy of the moving scan on the fixed scan's grid, to export.")
        self.runButton = main_button(_("Register"))
        self.runButton.connect("clicked()", self._onRun)
        self.hint, self.status = plain_label(), StatusWidget()
        self.job = BackgroundJob(self.status, self.refresh)
        self.results = ResultSection(self.actions)
        parts = self.numbaOffer, self.form.widget, self.warp.widget, self.runButton, self.hint, self.status
        for widget in (*parts, self.results.widget):
            self.layout.addWidget(widget)
        self.layout.addStretch(1)

        self._later = qt.QTimer()
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._onSceneChanged)
        scene, interaction = slicer.mrmlScene, interaction_node()
        for event in (scene.StartCloseEvent, scene.StartImportEvent):
            self.addObserver(scene, event, self._onSceneLeaving, priority=_FIRST)
        self.addObserver(scene, scene.NodeAboutToBeRemovedEvent, self._onNodeLeaving, priority=_FIRST)
        self.addObserver(scene, scene.NodeRemovedEvent, self._onNodeGone, priority=_LAST)
        for event in (scene.NodeAddedEvent, scene.EndBatchProcessEvent):
            self.addObserver(scene, event, self._refreshLater)
        self.addObserver(interaction, interaction.InteractionModeChangedEvent, self._refreshLater)
        self._onSceneChanged()

    def enter(self) -> None:
        self._onSceneChanged()
        self._presentUnseen()

    def exit(self) -> None:
        """A run goes on, and its result is there on return."""
        self.actions.stopMarking()
        self.results.leave()

    def cleanup(self) -> None:
        self.job.close()
        self._later.stop()
        self.removeObservers()
        self.actions.forgetScene()
        Views.endCheckerboard()

    def onReload(self) -> None:
        for name in [name for name in sys.modules if name.partition(".")[0] == "ConvexRegLib"]:
            del sys.modules[name]
        super().onReload()

    def refresh(self, *_event: object) -> None:
        if self._deaf or self._removing or slicer.mrmlScene.IsBatchProcessing():
            return
        settings, running = self.settings, self.job.running
        self._deaf = True
        try:
            if settings is not None:
                self.form.show(settings)
                self.warp.show(settings)
                self.warp.widget.visible = not isSequence(settings)
                self.runButton.text = _("Track") if isSequence(settings) else _("Register")
            self.results.show()
        finally:
            self._deaf = False
        self.form.widget.enabled = self.warp.widget.enabled = settings is not None and not running
        obstacle = self._obstacle()
        self.runButton.enabled = not (obstacle or running)
        self.runButton.toolTip = plain_tooltip(
            obstacle or _("It runs in the background, and can be cancelled.")
        )
        self.hint.text, self.hint.visible = obstacle, bool(obstacle)

    def _obstacle(self) -> str:
        if self.settings is None:
            return self._refusal
        return (
            _("Install Numba first, with the button at the top.")
            if numba_missing()
            else self.logic.missing(self.settings)
        )

    @contextmanager
    def _showingErrors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.status.show_error(explain(error))

    def _onChange(self, name: str, value: Any) -> None:
        # A selector whose node is deleted jumps to a neighbour, which is no choice of the user's.
        if self.settings is None or self._deaf or self._removing or slicer.mrmlScene.IsBatchProcessing():
            return
        self.status.show_message("")
        with self._showingErrors():
            self.actions.change(name, value)
        self.refresh()

    def _onRun(self) -> None:
        self.actions.stopMarking()
        with self._showingErrors():
            run = self.logic.prepare(self.settings)
            self._neededIDs = [node.GetID() for node in run.needs if node is not None]
            self.job.start(run.job.compute, partial(self._onDone, run))

    def _onDone(self, run: Run, _result: object) -> None:
        self.logic.finish(self.settings, run)
        self._unseen = True
        self._presentUnseen()

    def _presentUnseen(self) -> None:
        """The views belong to the module that is open, so a result waits for the user's return."""
        if self._unseen and self.parent.isEntered:
            self._unseen = False
            self.results.present()
            qt.QTimer.singleShot(0, self._scrollToResult)

    def _scrollToResult(self) -> None:
        widget = self.parent
        while widget is not None and not widget.inherits("QScrollArea"):
            widget = widget.parent()
        if widget is not None:
            slicer.app.sendPostedEvents(None, qt.QEvent.LayoutRequest)
            widget.ensureWidgetVisible(self.results.widget, 0, 0)

    def _onSceneLeaving(self, *_event: object) -> None:
        """Closing empties the parameter node, and loading may replace what it holds."""
        if self.job.running:
            self.job.cancel()
            self.status.show_message(_("Cancelled, since a scene was closed or loaded."))
        else:
            self.status.show_message("")
        self.removeObservers(self.refresh)
        self.actions.forgetScene()
        self.results.reset()
        Views.endCheckerboard()

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onNodeLeaving(self, _scene: object, _event: str, node: Node) -> None:
        self._removing = True
        if self.job.running and node.GetID() in self._neededIDs:
            self.job.cancel()
            self.status.show_message(_("Cancelled, since “{name}” was deleted.").format(name=node.GetName()))

    def _onNodeGone(self, *_event: object) -> None:
        self._removing = False
        self._refreshLater()

    def _refreshLater(self, *_event: object) -> None:
        self._later.start(0)

    def _onSceneChanged(self) -> None:
        if slicer.mrmlScene.IsBatchProcessing():
            return
        if self.parent.isEntered:
            self._openSettings()
        self.refresh()

    def _openSettings(self) -> None:
        if self.settings is None:
            try:
                settings: Any = self.logic.getParameterNode()
            except (ConvexMedError, ValueError) as error:
                self._refusal = explain(error)
                return
            self.actions.settings = settings
            self.addObserver(
                settings.parameterNode, vtk.vtkCommand.ModifiedEvent, self.refresh, priority=_LAST
            )
            if (result := self.logic.result(settings)) is not None:
                Views.refillChart(result.chart, result.table)
        self.actions.guessScans()
        self.actions.collectOutline()
        if not self.actions.marksAnything():
            self.actions.reveal()
