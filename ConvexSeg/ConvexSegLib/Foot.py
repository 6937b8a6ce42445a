"""The buttons that are always in sight: looking over the result, applying it, and going on with it."""

from __future__ import annotations

from collections.abc import Callable

import slicer
from slicer.i18n import tr as _

from convexmed.desktop import StatusWidget, plain_tooltip
from convexmed.desktop.controls import button, main_button, row
from convexmed.desktop.state import WORKING, slice_widgets
from convexmed.scene import SegmentationJob
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions, enableUnless
from ConvexSegLib.LivePreview import LivePreview
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import segmentNames

EDITOR = "SegmentEditor"
_RING_SHARE = 0.04


class Foot:
    """`errand` is the module that asked for an outline and the scan that it asked about, or None."""

    def __init__(self, logic: ConvexSegLogic, act: Actions, preview: LivePreview, status: StatusWidget):
        self._logic, self._preview, self._status = logic, preview, status
        self.errand: tuple[str, Node] | None = None
        self._visits = 0, 0  # the solve whose places are being shown, and how many were
        tip = _("Go to the least certain part of the outline. Press again for the next. Key: N.")
        self.where = button(_("Show me where to look"), tip, act(self._showNextPlace))
        tip = _("Apply, and open the result in the Segment Editor.")
        self.edit = button(_("Edit result"), tip, act(lambda: self._applyAndGo(EDITOR)))
        self.apply = main_button(_("Apply"))
        self.apply.connect("clicked()", act(lambda: preview.apply(self._write)))
        self.back = main_button("")
        self.back.connect("clicked()", act(self._goBack))
        self.rows = row(self.where, self.edit, self.apply), self.back

    def refresh(self) -> None:
        preview, settings = self._preview, self._logic.settings
        if self.errand is not None and self.errand[1] is not self._logic.state.image:
            self.errand = None
        obstacle = preview.obstacle or (_("Applying…") if preview.applying else "")
        self.apply.enabled = not obstacle
        self.apply.toolTip = plain_tooltip(obstacle or _("Keep the preview as a segmentation."))
        enableUnless(self.edit, "" if settings and settings.result else obstacle)
        enableUnless(self.where, "" if preview.solvedJob else obstacle or _("There is no preview yet."))
        self.apply.visible, self.back.visible = self.errand is None, self.errand is not None
        if self.errand is not None:
            back = _("Go back to {module}") if preview.obstacle else _("Apply and go back to {module}")
            self.back.text = back.format(module=self.errand[0])

    def handOver(self) -> None:
        """As the user leaves, the Segment Editor gets the result, since it would else open the marks."""
        self.errand = None
        if (settings := self._logic.settings) is None:
            return
        unapplied = self._preview.solvedJob is not None and settings.result is None
        if unapplied and slicer.util.selectedModule() == EDITOR:
            self._preview.apply(self._write)
        if settings.result is not None and settings.seeds.GetAttribute(WORKING):
            settings.seeds.SetDisplayVisibility(False)
            chosen = _editorNode().GetSegmentationNode()
            if chosen is None or chosen.GetAttribute(WORKING):
                self._openInEditor()

    def _openInEditor(self) -> None:
        if (settings := self._logic.settings) is not None:
            editor, target = _editorNode(), settings.target
            with slicer.util.NodeModify(editor):
                editor.SetAndObserveSegmentationNode(settings.result)
                editor.SetAndObserveSourceVolumeNode(settings.image)
                keys = [target[1]] if target and settings.writesBack else list(segmentNames(settings.result))
                editor.SetSelectedSegmentID(next(iter(keys), ""))

    def _goBack(self) -> None:
        if self.errand is not None:
            self._applyAndGo(self.errand[0])

    def _applyAndGo(self, module: str) -> None:
        def go() -> None:
            if module == EDITOR:
                self._openInEditor()
            slicer.util.selectModule(module)

        self._preview.look(solve=False)  # the last stroke may not have been seen yet
        settings = self._logic.settings
        if self._preview.obstacle or (self._preview.applied and settings and settings.result):
            go()
        else:
            self._preview.apply(lambda job: self._write(job, go))

    def _write(self, job: SegmentationJob, then: Callable[[], None] = lambda: None) -> None:
        settings = self._logic.settings
        assert settings is not None
        chosen, surfaces = settings.result, self._preview.resultSurfaces
        with surfaces.changing(chosen):
            output = self._logic.write(job)
        self._preview.markApplied()
        output.SetDisplayVisibility(True)
        if self._logic.state.show3D:
            surfaces.show(output)
        if settings.writesBack:
            done = _("Written back to “{output}”. Undo takes it back.")
        elif chosen in (None, output):
            done = _("Applied to “{output}”.")
        else:
            done = _("Applied to “{output}”, so that your edits of “{edited}” stay.")
        self._status.show_message(done.format(output=output.GetName(), edited=chosen and chosen.GetName()))
        then()

    def _showNextPlace(self) -> None:
        if (job := self._preview.solvedJob) is None:
            return
        if not len(places := job.places_to_check()):
            self._status.show_message(_("No place stands out as uncertain. Still, look through the slices."))
            return
        number = self._visits[1] % len(places) if self._visits[0] == self._preview.solves else 0
        self._visits = self._preview.solves, number + 1
        slicer.modules.markups.logic().JumpSlicesToLocation(*places[number], True)
        sight = min((min(view.mrmlSliceNode().GetFieldOfView()[:2]) for view in slice_widgets()), default=100)
        self._preview.ring.show([(places[number], _RING_SHARE * sight)])
        message = _("Uncertain place {number} of {count}. If the outline is wrong at the ring, correct it.")
        self._status.show_message(message.format(number=number + 1, count=len(places)))


def _editorNode() -> Node:
    node = slicer.mrmlScene.GetSingletonNode(EDITOR, "vtkMRMLSegmentEditorNode")
    if node is None:
        node = slicer.vtkMRMLSegmentEditorNode()
        node.SetSingletonTag(EDITOR)
        slicer.mrmlScene.AddNode(node)
    return node
