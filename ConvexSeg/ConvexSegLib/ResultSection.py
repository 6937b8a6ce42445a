"""Step 4: the preview, Apply and the table."""

from __future__ import annotations

from collections.abc import Callable

import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop import plain_tooltip
from convexmed.desktop.controls import check_box, main_button, row
from convexmed.scene import SegmentationJob
from convexmed.scene.nodes import LABELMAP
from ConvexSegLib.Controls import Actions, fit3DView, nodeSelector, section, withhold
from ConvexSegLib.LivePreview import LivePreview
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Report import Report
from ConvexSegLib.Transient import cover


class ResultSection:
    def __init__(
        self,
        logic: ConvexSegLogic,
        act: Actions,
        preview: LivePreview,
        report: Report,
        onApplied: Callable[[], None],
    ) -> None:
        self._logic, self._preview, self._report, self._onApplied = logic, preview, report, onApplied
        self.box, form = section(_("4. Result"))
        self.live = check_box(
            _("Live preview"), _("Segment again after each stroke and each change of a setting.")
        )
        self.live.connect("toggled(bool)", act(self._setLive))
        self.show3D = check_box(_("Show in 3D"), _("Show the preview and the output in the 3D view too."))
        self.show3D.connect("toggled(bool)", act(self._setShow3D))
        tip = _(
            "Where Apply writes. It replaces its own earlier result there and keeps other segments. "
            "If you have edited that result, a new segmentation is made."
        )
        onOutput = act(lambda node: setattr(logic.settings, "output", node))
        self.output = nodeSelector("Segmentation", _("A new segmentation"), tip, onOutput)
        self.apply = main_button(_("Apply"))
        self.apply.connect("clicked()", act(lambda: preview.apply(self._write)))
        self.returnTo: str | None = None
        self.back = qt.QPushButton()
        self.back.connect("clicked()", act(self._goBack))
        form.addRow(row(self.live, self.show3D))
        form.addRow(_("Output:"), row(self.output, self.apply))
        form.addRow(self.back)
        form.addRow(report.widget)

    def refresh(self) -> None:
        state, settings, preview = self._logic.state, self._logic.settings, self._preview
        self.live.checked, self.show3D.checked = state.livePreview, state.show3D
        preview.setLooks(show3D=state.show3D)
        self.output.enabled = settings is not None
        withhold(self.output, state.seeds)
        self.output.setCurrentNode(settings.output if settings else None)
        self.apply.enabled = not (preview.obstacle or preview.applying)
        ready = (
            _("Applying…") if preview.applying else _("Write the result to the output. The seeds are kept.")
        )
        self.apply.toolTip = plain_tooltip(preview.obstacle or ready)
        self.back.visible = self.returnTo is not None
        back = _("Go back to {module}") if preview.obstacle else _("Apply and go back to {module}")
        self.back.text = back.format(module=self.returnTo)
        self._report.show(preview.result, preview.request.unused if preview.request else ())
        output = settings.output if settings and preview.node is not None else None
        cover(None if output is state.seeds else output)

    def _setLive(self, live: bool) -> None:
        self._logic.state.livePreview = live
        if not (live or self._preview.applying):
            self._preview.stop()

    def _setShow3D(self, show: bool) -> None:
        self._logic.state.show3D = show
        self._preview.setLooks(show3D=show)
        output = settings.output if (settings := self._logic.settings) else None
        if output is not None:
            if show:
                output.CreateClosedSurfaceRepresentation()
            elif output.GetSegmentation().GetSourceRepresentationName() == LABELMAP:
                output.RemoveClosedSurfaceRepresentation()
        if show:
            fit3DView(self._preview.node or output)

    def _goBack(self) -> None:
        module = self.returnTo

        def finish(job: SegmentationJob) -> None:
            self._write(job)
            slicer.util.selectModule(module)

        if self._preview.obstacle:
            slicer.util.selectModule(module)
        else:
            self._preview.apply(finish)

    def _write(self, job: SegmentationJob) -> None:
        chosen = self.output.currentNode()
        output = self._logic.write(job)
        output.SetDisplayVisibility(True)
        if self._logic.state.show3D:
            output.CreateClosedSurfaceRepresentation()
        done = _('Applied to "{output}".').format(output=output.GetName())
        if chosen not in (None, output):
            done = _('Applied to "{output}", so that your edits of "{edited}" stay.').format(
                output=output.GetName(), edited=chosen.GetName()
            )
        self._report.status.show_message(f"{done} {job.result.certificate.in_words()}")
        self._onApplied()
