"""Step 1: the preset and the images."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop import SampleButton, StatusWidget, plain_label, plain_tooltip
from convexmed.desktop.controls import narrow, row
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions, nodeSelector, section, withhold
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import shownVolumes
from ConvexSegLib.Presets import presets
from ConvexSegLib.Settings import GENERAL


class ImageSection:
    def __init__(self, logic: ConvexSegLogic, act: Actions, onSample: Callable[[list[Node]], None]) -> None:
        self._logic, self._act, self._presets = logic, act, presets()
        self.box, self._form = section(_("1. Image"))
        self.image = nodeSelector(
            "Volume",
            _("Select a scan"),
            _("The scan to segment. Each scan keeps its own seeds."),
            act(self.select),
        )
        self.sampleStatus = StatusWidget()
        self.sample = SampleButton(_("Load sample"), "MRBrainTumor1", self.sampleStatus, onSample)
        self.preset = narrow(qt.QComboBox())
        self.preset.placeholderText = _("Select a preset")
        tip = _("Names the seed segments and sets the priors for a common task. Your strokes stay.")
        self.preset.toolTip = plain_tooltip(tip)
        for index, preset in enumerate(self._presets.values()):
            self.preset.addItem(preset.title)
            self.preset.setItemData(index, plain_tooltip(preset.description), qt.Qt.ToolTipRole)
        self.preset.connect(
            "activated(int)", act(lambda index: logic.selectPreset(list(self._presets)[index]))
        )
        self.description = plain_label()
        self.further: list[qt.QWidget] = []
        self._form.addRow(_("Preset:"), self.preset)
        self._form.addRow(self.description)
        self._form.addRow(_("Image:"), row(self.image, self.sample))
        self._form.addRow(self.sampleStatus)

    def select(self, image: Node) -> None:
        self._logic.selectImage(image)
        if image is not None and image not in shownVolumes()[:1]:
            slicer.util.setSliceViewerLayers(background=image, fit=True)

    def refresh(self) -> None:
        image, settings = self._logic.state.image, self._logic.settings
        self.image.setCurrentNode(image)
        preset = self._presets.get(self._logic.preset or "")
        self.preset.currentIndex = list(self._presets.values()).index(preset) if preset else -1
        self.description.text = preset.description if preset else ""
        self.description.visible = preset not in (None, self._presets[GENERAL])

        # There is always one selector more than there are further images.
        chosen = [*settings.furtherImages, None] if settings else [None]
        while len(self.further) < len(chosen):
            tip = _("Another aligned scan of the same anatomy, such as PET with CT, to segment jointly.")
            onChoice = self._act(partial(self._selectFurther, len(self.further)))
            self.further.append(nodeSelector("Volume", _("None"), tip, onChoice))
            self._form.addRow(_("Jointly with:"), self.further[-1])
        for n, selector in enumerate(self.further):
            selector.visible = self._form.labelForField(selector).visible = n < len(chosen)
            selector.enabled = settings is not None
            withhold(selector, image)
            selector.setCurrentNode(chosen[n] if n < len(chosen) else None)

    def _selectFurther(self, position: int, image: Node) -> None:
        if settings := self._logic.settings:
            images = settings.furtherImages
            images[position : position + 1] = [image]
            settings.furtherImages = [v for v in dict.fromkeys(images) if v not in (None, settings.image)]
