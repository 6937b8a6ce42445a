"""The panel: its sections, and keeping them and the preview in step with the scene."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress

import qt
import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from convexmed.desktop import NumbaOffer
from convexmed.desktop.frame import PanelFrame
from convexmed.desktop.state import interaction_node, scene_is_busy
from convexmed.desktop.warming import WarmUp, segment_a_ball
from convexmed.errors import InputError
from convexmed.scene import fingerprint
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions
from ConvexSegLib.Foot import Foot
from ConvexSegLib.ImageSection import ImageSection
from ConvexSegLib.LivePreview import LOOK_MILLISECONDS, LivePreview
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import shownVolumes
from ConvexSegLib.OptionsSection import OptionsSection
from ConvexSegLib.PriorsSection import PriorsSection
from ConvexSegLib.Report import Report
from ConvexSegLib.ResultSection import ResultSection
from ConvexSegLib.SeedsSection import SeedsSection
from ConvexSegLib.Tools import INCLUDE
from ConvexSegLib.Transient import cover


class ConvexSegWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    def __init__(self, parent: qt.QWidget | None = None) -> None:
        VTKObservationMixin.__init__(self)
        self._shown: Hashable = None
        self._offered: list[Node] = []
        self._armedFor: Node = None
        self._entered = self._hadImage = False
        ScriptedLoadableModuleWidget.__init__(self, parent)

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        self.logic = logic = ConvexSegLogic()
        self.report = Report()
        self._act = act = Actions(self.report.status, self._afterAction)
        self.preview = LivePreview(self.report.status, logic.request, self._onPreviewChange)
        self.numbaOffer, self.warmUp = NumbaOffer(), WarmUp(segment_a_ball)
        self.images = ImageSection(logic, act, act(lambda nodes: self.startWith(nodes[0], "compact-lesion")))
        self.seeds = SeedsSection(logic, act)
        self.tools = self.seeds.tools
        self.images.preset.connect("activated(int)", act(lambda _index: self.seeds.selectFirstSegment()))
        self.priors = PriorsSection(logic, act, self.seeds.selectedSegment)
        self.result = ResultSection(logic, act, self.preview, self.report)
        self.options = OptionsSection(logic, act)
        self.foot = Foot(logic, act, self.preview, self.report.status)
        self._sections = self.images, self.seeds, self.priors, self.result, self.options
        self.frame = PanelFrame(
            self.layout,
            [self.numbaOffer, *(section.box for section in self._sections)],
            [self.report.status, *self.foot.rows],
        )
        self.numbaOffer.refresh()
        self._keys = [self._shortcut(key, action) for key, action in self._keyActions().items()]

        self._timer = qt.QTimer()
        self._timer.interval = LOOK_MILLISECONDS
        self._timer.timeout.connect(lambda: None if self.preview.imminent else self.look())
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._onSceneClose)
        if getattr(self.parent, "isEntered", False):  # after Reload
            self.enter()

    def _keyActions(self) -> dict[str, Callable[[], None]]:
        tools, act = self.tools, self._act
        buttons = {str(n): button for n, button in enumerate(tools.buttons.values(), 1)}
        buttons |= {"Z": tools.undo, "Y": tools.redo, "N": self.foot.where}
        buttons |= {"Ctrl+Z": tools.undo, "Ctrl+Y": tools.redo, "Ctrl+Shift+Z": tools.redo}
        return {key: button.click for key, button in buttons.items()} | {
            "Esc": act(lambda: tools.use(None)),
            "Q": act(lambda: self.seeds.selectNext(-1)),
            "W": act(lambda: self.seeds.selectNext(1)),
        }

    def _shortcut(self, key: str, action: Callable[[], None]) -> qt.QShortcut:
        shortcut = qt.QShortcut(qt.QKeySequence(key), slicer.util.mainWindow() or self.parent)
        shortcut.enabled = False
        shortcut.connect("activated()", lambda: action())
        return shortcut

    def startWith(
        self, image: Node, preset: str | None = None, returnTo: str | None = None, tool: str = INCLUDE
    ) -> None:
        """Go to an image and its seeds, and give them a preset. Strokes that it has already are kept.

        With `returnTo`, a module's name, a button leads back there.
        """
        self.images.select(image)
        if preset is not None:
            self.logic.selectPreset(preset)
        self.foot.errand = None if returnTo is None else (returnTo, image)
        self._armedFor = image
        self.tools.use(tool)
        self.seeds.selectFirstSegment()
        self._afterAction()
        self.frame.scroll_to(self.images.box)

    def enter(self) -> None:
        self._entered, self._offered, self._hadImage = True, [], False
        self._shown = self._armedFor = None
        for key in self._keys:
            key.enabled = True
        self._timer.start()
        with self._act.mute(), suppress(InputError):  # which `look` reports
            self.logic.showSeeds()
        self.look()

    def exit(self) -> None:
        """An Apply that is under way still ends in its output."""
        self._entered = False
        self._timer.stop()
        self.warmUp.allow(False)
        self.tools.use(None)
        for key in self._keys:
            key.enabled = False
        with self._act.mute(), suppress(InputError):
            self.foot.handOver()
            if settings := self.logic.settings:
                settings.showMarkups(False)
        if self.preview.applying:
            self.preview.follow(False)
        else:
            self.preview.stop()
        cover(None)

    def cleanup(self) -> None:
        self._entered = False
        self._timer.stop()
        self.removeObservers()
        self.preview.close()
        self.options.worker.close()
        self.warmUp.job.close()
        cover(None)
        while self._keys:
            self._keys.pop().deleteLater()
        self.logic.history.clear()
        self.foot.errand = None
        with self._act.mute():
            self.seeds.release()

    def look(self) -> None:
        """Follow the scene, whoever changed it. Nothing is redrawn or solved unless something did."""
        if scene_is_busy() or self._act.muted or not self._entered:
            return
        with self._act.mute():
            try:
                self._adoptShownImage()
                self._armForNewImage()
                self.preview.follow(self.logic.state.livePreview)
                self.warmUp.allow(not self.preview.solves)
                if self._fingerprint() != self._shown:
                    for part in (*self._sections, self.foot):
                        part.refresh()
                    self._shown = self._fingerprint()
                usable = True
            except InputError as error:  # the settings are those of a newer version
                self.preview.stop()
                self.tools.use(None)
                self.report.status.show_error(str(error))
                usable = False
            for widget in (*(section.box for section in self._sections), *self.foot.rows):
                widget.enabled = usable

    def _adoptShownImage(self) -> None:
        """A panel without an image takes the scan that appears in the views.

        It does not take the one that the views fall back on when its own is deleted.
        """
        shown = shownVolumes()[:1]
        if shown and shown != self._offered and self.logic.state.image is None and not self._hadImage:
            self.logic.selectImage(shown[0])
        self._offered, self._hadImage = shown, self.logic.state.image is not None

    def _armForNewImage(self) -> None:
        """So that the first click in a view already segments."""
        if (image := self.logic.state.image) is not self._armedFor:
            self._armedFor = image
            self.tools.use(None if image is None else self.tools.active or INCLUDE)

    def _fingerprint(self) -> Hashable:
        state, settings = self.logic.state, self.logic.settings
        nodes = [state.node, state.seeds, interaction_node()]
        if settings is not None:
            nodes += [settings.node, settings.mask, settings.barrier]
            nodes += [settings.markups(entry.key) for entry in settings.priors]
        return fingerprint(*nodes), self.seeds.fingerprint(), slicer.mrmlScene.GetNumberOfNodes()

    def _afterAction(self) -> None:
        self._shown = None
        self.look()

    def _onPreviewChange(self) -> None:
        self._shown = None

    def _onSceneClose(self, _scene: Node, _event: str) -> None:
        with self._act.mute():
            self.seeds.release()
            self.preview.forget()
        self.logic.history.clear()
        self._offered, self._hadImage = [], False
        self._shown = self._armedFor = self.foot.errand = None
