"""The controls of the Segment Editor effect, and its Initialize, preview and Apply."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop import NumbaOffer, plain_label, plain_tooltip
from convexmed.desktop.controls import check_box, row
from convexmed.desktop.state import interaction_node, scene_is_busy
from convexmed.desktop.warming import WarmUp, segment_a_ball
from convexmed.errors import InputError
from convexmed.scene import SegmentationJob, fingerprint
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions, RegionBox, fit3DView, showValue, smoothnessSlider
from ConvexSegLib.EffectPriors import EffectPriors
from ConvexSegLib.LivePreview import LOOK_MILLISECONDS, LivePreview
from ConvexSegLib.Nodes import segmentNames
from ConvexSegLib.Report import Report
from ConvexSegLib.Request import Request
from ConvexSegLib.Settings import EFFECT, Settings

_NO_BACKGROUND = "ConvexSeg.NoBackground"


class EffectOptions:
    """Once initialized, the preview goes on while another effect, such as Paint, is active."""

    def __init__(self, effect: Any) -> None:
        self._effect = effect
        self._active = False
        self._initialized: Node = None  # the segmentation that is previewed
        self._marked: Settings | None = None  # the settings whose star centres are shown
        self._shown: Hashable = None
        self.report = Report()
        self._act = Actions(self.report.status, self._afterAction)
        self.preview = LivePreview(self.report.status, self._request, self._redraw)
        self.warmUp = WarmUp(segment_a_ball)
        self._build(self._act)
        self._timer = qt.QTimer()
        self._timer.interval = LOOK_MILLISECONDS
        self._timer.timeout.connect(lambda: None if self.preview.imminent else self.look())
        self._observer = slicer.mrmlScene.AddObserver(slicer.mrmlScene.StartCloseEvent, self._onSceneClose)

    def _build(self, act: Actions) -> None:
        effect = self._effect
        self.numbaOffer = NumbaOffer()
        effect.addOptionsWidget(self.numbaOffer)
        self.numbaOffer.refresh()
        tip = _(
            "The segment that marks what is no structure. Automatic takes one that is named Background, "
            "or else one that surrounds all others."
        )
        self.background = RegionBox(_("Automatic"), tip, act(self._setBackground), several=False)
        effect.addLabeledOptionsWidget(_("Background:"), self.background)
        self.taken = plain_label()
        effect.addOptionsWidget(self.taken)
        self.smoothness = smoothnessSlider()
        self.smoothness.connect(
            "valueChanged(double)", act(lambda v: setattr(self._settings(), "smoothness", v))
        )
        effect.addLabeledOptionsWidget(_("Smoothness:"), self.smoothness)
        self.priors = EffectPriors(effect, act, self._settings)

        self.autoUpdate = check_box(_("Auto-update"), _("Update the preview after each change."))
        self.autoUpdate.connect("toggled(bool)", act(lambda on: setattr(self._settings(), "autoUpdate", on)))
        self.initialize = qt.QPushButton()
        self.initialize.connect("clicked()", act(self._initialize))
        effect.addLabeledOptionsWidget(_("Preview:"), row(self.autoUpdate, self.initialize))
        self.opacity = qt.QSlider(qt.Qt.Horizontal)
        self.opacity.maximum, self.opacity.value, self.opacity.toolTip = 100, 30, _("Opacity of the preview")
        self.opacity.connect("valueChanged(int)", act(lambda _percent: None))
        self.show3D = qt.QPushButton(_("Show 3D"))
        self.show3D.checkable, self.show3D.toolTip = True, _("Show the preview in the 3D view too.")
        self.show3D.connect("toggled(bool)", act(self._onShow3D))
        effect.addLabeledOptionsWidget(_("Display:"), row(self.opacity, self.show3D))
        self.cancel, self.apply = qt.QPushButton(_("Cancel")), qt.QPushButton(_("Apply"))
        self.cancel.connect("clicked()", act(self._reset))
        self.apply.connect("clicked()", act(lambda: self.preview.apply(self._fillSegments)))
        effect.addOptionsWidget(row(self.cancel, self.apply))
        effect.addOptionsWidget(self.report.status)
        effect.addOptionsWidget(self.report.widget)

    def _setBackground(self, region: tuple[str, ...]) -> None:
        settings = self._settings()
        settings.findBackground = region != (_NO_BACKGROUND,)
        settings.background = region[0] if region and settings.findBackground else None

    def _showBackground(self, settings: Settings) -> None:
        names = segmentNames(settings.seeds)
        chosen = settings.background or ("" if settings.findBackground else _NO_BACKGROUND)
        self.background.showRegion(names | {_NO_BACKGROUND: _("None")}, [chosen])
        key = self.preview.request.background() if self.preview.request else None
        if key is None:
            self.taken.text = _("No segment is taken as the background, so all are filled.")
        else:
            self.taken.text = _("“{segment}” is taken as the background, and is not filled.").format(
                segment=names[key]
            )

    def activate(self) -> None:
        self._active, self._shown = True, None
        self._timer.start()

    def deactivate(self) -> None:
        self._active = False
        self.warmUp.allow(False)

    def cleanup(self) -> None:
        self._timer.stop()
        self.preview.close()
        self.warmUp.job.close()
        slicer.mrmlScene.RemoveObserver(self._observer)

    def _editor(self) -> Node:
        return self._effect.parameterSetNode()

    def _seeds(self) -> Node:
        return self._editor() and self._editor().GetSegmentationNode()

    def _settings(self) -> Settings:
        if (seeds := self._seeds()) is None:
            raise InputError(_("Select a segmentation."))
        return Settings.of(seeds, EFFECT) or Settings.create(seeds, EFFECT)

    def _request(self) -> Request:
        settings = self._settings()
        return Request(self._editor().GetSourceVolumeNode(), settings, self._editor())

    def look(self) -> None:
        if scene_is_busy() or self._act.muted:
            return
        with self._act.mute():
            if self._initialized is not None and self._initialized is not self._seeds():
                self._reset()
            if self._seeds() is None or not (self._active or self._initialized):
                self._rest()
                return
            try:
                settings = self._settings()
            except InputError as error:  # they are those of a newer version
                self.report.status.show_error(str(error))
                return
            self._mark(settings)
            self.preview.follow(self._initialized is not None and settings.autoUpdate)
            self.warmUp.allow(self._active and not self.preview.solves)
            markups = (settings.markups(entry.key) for entry in settings.priors)
            seen = (
                fingerprint(settings.node, settings.seeds, interaction_node(), *markups),
                self._editor().GetMTime(),
            )
            if seen != self._shown:
                self._shown = seen
                self._refresh(settings)

    def _rest(self) -> None:
        self.preview.forget()
        self._mark(None)
        if not self._active:
            self._timer.stop()

    def _mark(self, settings: Settings | None) -> None:
        if (settings and settings.node) is not (self._marked and self._marked.node):
            if self._marked is not None:
                self._marked.showMarkups(False)
            if settings is not None:
                settings.showMarkups(True)
            self._marked = settings

    def _refresh(self, settings: Settings) -> None:
        preview, initialized = self.preview, self._initialized is not None
        self._showBackground(settings)
        showValue(self.smoothness, settings.smoothness)
        self.priors.refresh()
        self.autoUpdate.checked = settings.autoUpdate
        preview.setLooks(show3D=self.show3D.checked, opacity=self.opacity.value / 100)
        self.initialize.text = _("Update") if initialized else _("Initialize")
        first = "" if initialized else _("Click Initialize first.")
        for button, obstacle, tip in (
            (self.initialize, preview.obstacle, _("Preview the segmentation.")),
            (self.cancel, first, _("Remove the preview and leave the segments as they are.")),
            (self.apply, preview.obstacle or first, _("Fill the segments as previewed. Undo takes it back.")),
        ):
            button.enabled, button.toolTip = not obstacle, plain_tooltip(obstacle or tip)
        self.report.show(preview.result, preview.request.unused if preview.request else ())

    def _redraw(self) -> None:
        self._shown = None

    def _afterAction(self) -> None:
        self._redraw()
        self.look()

    def _onShow3D(self, show: bool) -> None:
        self.preview.setLooks(show3D=show)
        if show:
            fit3DView(self.preview.node)

    def _initialize(self) -> None:
        # Corrections inside a ring must not turn it into a structure.
        self._settings().background = self._request().background()
        self._initialized = self._seeds()
        self.preview.look(solve=False)
        self.preview.solve()

    def _reset(self) -> None:
        self._initialized = None
        self.preview.stop()
        self.preview.result = None
        self.report.status.show_message(self.preview.obstacle)

    def _onSceneClose(self, _scene: Node, _event: str) -> None:
        self._initialized = self._marked = None
        self.preview.forget()

    def _fillSegments(self, job: SegmentationJob) -> None:
        """As one step for Undo, and by the editor's own rules for masking and overlap."""
        effect, seeds, preview = self._effect, self._seeds(), self.preview.write()
        effect.saveStateForUndo()
        grid = effect.referenceGeometryImage()
        with slicer.util.RenderBlocker(), self.preview.resultSurfaces.changing(seeds):
            for segment in job.result.labels.segments:
                found = slicer.vtkOrientedImageData()
                preview.GetBinaryLabelmapRepresentation(segment.id, found)
                if (found := _onGrid(found, grid)) is not None:
                    effect.modifySegmentByLabelmap(seeds, segment.id, found, effect.ModificationModeAdd)
        if self.show3D.checked:
            self.preview.resultSurfaces.show(seeds)
        self._initialized = None


def _onGrid(found: Node, grid: Node) -> Node:
    """A label map on the editor's grid, or None. One that is a part of that grid stays as small as it is."""
    tools, own, whole = slicer.vtkOrientedImageDataResample, found.GetExtent(), grid.GetExtent()
    within = all(whole[n] <= own[n] <= own[n + 1] <= whole[n + 1] for n in (0, 2, 4))
    if within and tools.DoGeometriesMatch(found, grid):
        return found
    resampled = slicer.vtkOrientedImageData()
    return resampled if tools.ResampleOrientedImageToReferenceOrientedImage(found, grid, resampled) else None
