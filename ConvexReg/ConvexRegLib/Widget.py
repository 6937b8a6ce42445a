"""The panel: it keeps the form, the run and the result in step with the scene."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterator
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
from convexmed.desktop.frame import PanelFrame
from convexmed.desktop.state import interaction_node, scene_is_busy
from convexmed.desktop.warming import WarmUp, register_two_balls
from convexmed.errors import ConvexMedError
from convexmed.scene import fingerprint
from convexmed.scene.spaces import Node
from ConvexRegLib import Views
from ConvexRegLib.Actions import Actions
from ConvexRegLib.Belonging import carriable
from ConvexRegLib.InputForm import InputForm
from ConvexRegLib.Logic import ConvexRegLogic
from ConvexRegLib.ResultSection import ResultSection
from ConvexRegLib.Runs import Run
from ConvexRegLib.Settings import isSequence
from ConvexRegLib.Stamps import quickLook

# Priorities that put an observer before or after those of the selectors and of the settings' cache.
_FIRST, _LAST = 100.0, -100.0
_LOOK_MILLISECONDS = 250


class ConvexRegWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    def __init__(self, parent: qt.QWidget = None) -> None:
        VTKObservationMixin.__init__(self)
        self._deaf = False  # while controls change without the user
        self._removing = self._unseen = self._hasRun = False
        self._refusal = ""
        self._shown: Hashable = None
        self._neededIDs: list[str] = []
        ScriptedLoadableModuleWidget.__init__(self, parent)

    @property
    def settings(self) -> Any:
        return self.actions.settings

    def setup(self) -> None:
        super().setup()
        self.logic = ConvexRegLogic()
        self.hint, self.status = plain_label(), StatusWidget()
        self.actions = Actions(self.logic, self.status, self.refresh)
        self.numbaOffer = NumbaOffer(self.refresh)
        self.form = InputForm(self.actions, self._onChange)
        self.runButton = main_button(_("Register"))
        self.runButton.connect("clicked()", self._onRun)
        self.job = BackgroundJob(self.status, self.refresh)
        self.warmUp = WarmUp(register_two_balls)
        self.results = ResultSection(self.actions, self.status)
        steps = [section.widget for section in self.form.sections.values()]
        steps.insert(2, self.results.widget)
        self.frame = PanelFrame(
            self.layout, [self.numbaOffer, *steps], [self.hint, self.status, self.runButton]
        )

        self._watch = qt.QTimer()
        self._watch.timeout.connect(self.look)
        self._watch.start(_LOOK_MILLISECONDS)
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
        self.warmUp.allow(False)
        self.actions.stopMarking()
        self.results.leave()

    def cleanup(self) -> None:
        self.job.close()
        self.warmUp.job.close()
        self.removeObservers()
        self.actions.forgetScene()
        self.results.targets.balls.show()
        self._later.stop()
        self._watch.stop()
        Views.endCheckerboard()

    def onReload(self) -> None:
        for name in [name for name in sys.modules if name.partition(".")[0] == "ConvexRegLib"]:
            del sys.modules[name]
        super().onReload()

    def look(self) -> None:
        """Follow edits to the inputs and the points, whoever made them and whichever module is open."""
        self.warmUp.allow(self.parent.isEntered and not (self._hasRun or scene_is_busy()))
        if self.settings is not None and not scene_is_busy() and self._fingerprint() != self._shown:
            self._onSceneChanged()

    def _fingerprint(self) -> Hashable:
        nodes = carriable()
        points = (node for node in nodes if node.IsA("vtkMRMLMarkupsNode"))
        labels = [p.GetNthControlPointLabel(n) for p in points for n in range(p.GetNumberOfControlPoints())]
        result = self.logic.result(self.settings)
        transform = None if result is None or result.isSequence else result.node
        followed = [] if isSequence(self.settings) else nodes  # those of a sequence move with each frame
        names = tuple(node.GetName() for node in nodes)
        return quickLook(self.settings), fingerprint(transform, *followed), names, tuple(labels)

    def refresh(self, *_event: object) -> None:
        if self._deaf or self._removing or slicer.mrmlScene.IsBatchProcessing():
            return
        settings, running = self.settings, self.job.running
        self._deaf = True
        try:
            if settings is not None:
                self.form.show(settings)
                self.runButton.text = _("Track") if isSequence(settings) else _("Register")
                self._shown = self._fingerprint()
            self.results.show()
        finally:
            self._deaf = False
        for section in self.form.sections.values():
            section.body.enabled = settings is not None and not running
        obstacle = self._obstacle()
        self.runButton.enabled = not (obstacle or running)
        self.runButton.toolTip = plain_tooltip(
            obstacle or _("It runs in the background, and can be cancelled.")
        )
        self.hint.text = hint = "" if running else self._advice() or obstacle
        self.hint.visible = bool(hint)
        if self.actions.wantsLayers and self.parent.isEntered and not self.actions.marksAnything():
            self._refreshLater()

    def _advice(self) -> str:
        if self.settings is None:
            return ""
        if instruction := self.form.instruction():
            return instruction
        return _("The result is out of date.") if self.logic.changes(self.settings) else ""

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
            self.settings.presetGuessed = False
            self.logic.carryWhatBelongs(self.settings)
            run = self.logic.prepare(self.settings)
            self._neededIDs = [node.GetID() for node in run.needs if node is not None]
            self._hasRun = True
            self.warmUp.allow(False)
            self.job.start(run.job.compute, partial(self._onDone, run))

    def _onDone(self, run: Run, _result: object) -> None:
        self.actions.stopMarking()
        self.logic.finish(self.settings, run)
        self._unseen = True
        self._presentUnseen()

    def _presentUnseen(self) -> None:
        """The views belong to the module that is open, so a result waits for the user's return."""
        if self._unseen and self.parent.isEntered:
            self._unseen = False
            self.results.present()
            qt.QTimer.singleShot(0, lambda: self.frame.scroll_to(self.results.widget))

    def _onSceneLeaving(self, *_event: object) -> None:
        """Closing empties the parameter node, and loading may replace what it holds."""
        if self.job.running:
            self.job.cancel()
            self.status.show_message(_("Cancelled, since a scene was closed or loaded."))
        else:
            self.status.show_message("")
        self.removeObservers(self.refresh)
        self.actions.forgetScene()
        self.logic.forget()
        self.results.reset()
        self.results.targets.balls.show()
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
            self.actions.stopMarking()  # which a click with the right button may have begun
            if not self.job.running:
                self.logic.carryWhatBelongs(self.settings)
            if self.actions.wantsLayers:
                self.actions.wantsLayers = False
                self.results.showInViews()
