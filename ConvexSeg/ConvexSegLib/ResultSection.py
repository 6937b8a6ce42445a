"""Step 4: the figures of the preview, how it is shown, and where it goes."""

from __future__ import annotations

from slicer.i18n import tr as _

from convexmed.desktop.controls import check_box, row
from ConvexSegLib.Controls import Actions, fit3DView, nodeSelector, section, withhold
from ConvexSegLib.LivePreview import LivePreview
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Report import Report
from ConvexSegLib.Transient import cover


class ResultSection:
    def __init__(self, logic: ConvexSegLogic, act: Actions, preview: LivePreview, report: Report) -> None:
        self._logic, self._preview, self._report = logic, preview, report
        self.box, self._form = section(_("4. Result"))
        self.live = check_box(
            _("Live preview"), _("Segment again after each mark and each change of a setting.")
        )
        self.live.connect("toggled(bool)", act(self._setLive))
        self.show3D = check_box(_("Show in 3D"), _("Show the preview and the result in the 3D view too."))
        self.show3D.connect("toggled(bool)", act(self._setShow3D))
        tip = _(
            "Where Apply writes. It replaces its own earlier result there and keeps other segments. "
            "If you have edited that result, a new segmentation is made."
        )
        onOutput = act(lambda node: setattr(logic.settings, "output", node))
        self.output = nodeSelector("Segmentation", _("A new segmentation"), tip, onOutput)
        self._form.addRow(report.widget)
        self._form.addRow(row(self.live, self.show3D))
        self._form.addRow(_("Apply to:"), self.output)

    def refresh(self) -> None:
        state, settings, preview = self._logic.state, self._logic.settings, self._preview
        self.live.checked, self.show3D.checked = state.livePreview, state.show3D
        preview.setLooks(show3D=state.show3D)
        target = settings.target if settings else None
        self.output.enabled = settings is not None and not settings.writesBack
        withhold(self.output, state.seeds)
        self.output.setCurrentNode(settings.result if settings else None)
        self._report.show(preview.result, preview.request.unused if preview.request else ())
        output = settings.output if settings else None
        if preview.node is None or output is state.seeds:
            cover(None)
        else:
            cover(*(target or (output,)))

    def _setLive(self, live: bool) -> None:
        self._logic.state.livePreview = live
        if not (live or self._preview.applying):
            self._preview.stop()

    def _setShow3D(self, show: bool) -> None:
        self._logic.state.show3D = show
        self._preview.setLooks(show3D=show)
        output = settings.result if (settings := self._logic.settings) else None
        if output is not None:
            surfaces = self._preview.resultSurfaces
            (surfaces.show if show else surfaces.hide)(output)
        if show:
            fit3DView(self._preview.node or output)
