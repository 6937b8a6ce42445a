"""The panel: its sections, and keeping them and the preview in step with the scene."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress

import qt
import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from convexmed.desktop import NumbaOffer
from convexmed.desktop.state import interaction_node, scene_is_busy
from convexmed.errors import InputError
from convexmed.scene import fingerprint
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions
from ConvexSegLib.ImageSection import ImageSection
from ConvexSegLib.LivePreview import LOOK_MILLISECONDS, LivePreview
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import shownVolumes
from ConvexSegLib.OptionsSection import OptionsSection
from ConvexSegLib.PriorsSection import PriorsSection
from ConvexSegLib.Report import Report
from ConvexSegLib.ResultSection import ResultSection
from ConvexSegLib.SeedsSection import SeedsSection
from ConvexSegLib.Transient import cover


class ConvexSegWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    def __init__(self, parent: qt.QWidget | None = None) -> None:
        VTKObservationMixin.__init__(self)
        self._shown: Hashable = None
        self._offered: list[Node] = []
        self._entered = self._hadImage = False
        ScriptedLoadableModuleWidget.__init__(self, parent)

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        self.logic = logic = ConvexSegLogic()
        self.report = Report()
        self._act = act = Actions(self.report.status, self._afterAction)
        self.preview = LivePreview(self.report.status, logic.request, self._onPreviewChange)
        self.numbaOffer = NumbaOffer()
        self.images = ImageSection(logic, act, act(lambda nodes: self.startWith(nodes[0], "compact-lesion")))
        self.seeds = SeedsSection(logic, act)
        self.images.preset.connect("activated(int)", act(lambda _index: self.seeds.selectFirstSegment()))
        self.priors = PriorsSection(logic, act, self.seeds.selectedSegment)
        self.options = OptionsSection(logic, act)
        self.result = ResultSection(logic, act, self.preview, self.report, self.seeds.stopPainting)
        self._sections = self.images, self.seeds, self.priors, self.options, self.result
        self.layout.addWidget(self.numbaOffer)
        self.numbaOffer.refresh()
        for section in self._sections:
            self.layout.addWidget(section.box)
        self.layout.addStretch(1)

        self._timer = qt.QTimer()
        self._timer.interval = LOOK_MILLISECONDS
        self._timer.timeout.connect(self.look)
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._onSceneClose)
        if getattr(self.parent, "isEntered", False):  # after Reload
            self.enter()

    def startWith(self, image: Node, preset: str | None = None, returnTo: str | None = None) -> None:
        """Go to an image and its seeds, and give them a preset. Strokes that it has already are kept.

        With `returnTo`, a module's name, a button leads back there.
        """
        self.result.returnTo = returnTo
        self.images.select(image)
        if preset is not None:
            self.logic.selectPreset(preset)
        self._afterAction()
        self.seeds.selectFirstSegment()

    def enter(self) -> None:
        self._entered, self._offered, self._hadImage, self._shown = True, [], False, None
        self.seeds.enter()
        self._timer.start()
        with self._act.mute(), suppress(InputError):  # which `look` reports
            self.logic.showSeeds()
        self.look()

    def exit(self) -> None:
        """An Apply that is under way still ends in its output."""
        self._entered = False
        self._timer.stop()
        self.seeds.exit()
        with suppress(InputError):
            if settings := self.logic.settings:
                settings.showMarkups(False)
        self.result.returnTo = None
        if not self.preview.applying:
            self.preview.stop()
        cover(None)

    def cleanup(self) -> None:
        self._entered = False
        self._timer.stop()
        self.removeObservers()
        self.preview.close()
        cover(None)
        with self._act.mute():
            self.seeds.cleanup()

    def look(self) -> None:
        """Follow the scene, whoever changed it. Nothing is redrawn or solved unless something did."""
        if scene_is_busy() or self._act.muted:
            return
        with self._act.mute():
            try:
                self._adoptShownImage()
                self.preview.look(solve=self._entered and self.logic.state.livePreview)
                if self._fingerprint() != self._shown:
                    for section in self._sections:
                        section.refresh()
                    self._shown = self._fingerprint()
                usable = True
            except InputError as error:  # the settings are those of a newer version
                self.preview.stop()
                self.report.status.show_error(str(error))
                usable = False
            for section in self._sections[:-1]:
                section.box.enabled = usable
            self.result.apply.enabled &= usable

    def _adoptShownImage(self) -> None:
        """A panel without an image takes the scan that appears in the views.

        It does not take the one that the views fall back on when its own is deleted.
        """
        shown = shownVolumes()[:1]
        if shown and shown != self._offered and self.logic.state.image is None and not self._hadImage:
            self.logic.selectImage(shown[0])
        self._offered, self._hadImage = shown, self.logic.state.image is not None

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
        self._offered, self._hadImage, self._shown = [], False, None
