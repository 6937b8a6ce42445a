"""The settings that few need, folded away."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from slicer.i18n import tr as _

from convexmed.desktop.controls import check_box, row
from convexmed.scene.spaces import Node
from ConvexSegLib.Controls import Actions, RegionBox, nodeSelector, section, showValue, slider
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import segmentNames


def backgroundBox(onChoice: Callable[[str | None], None]) -> RegionBox:
    tip = _(
        "The segment whose strokes mark what is no structure. Automatic takes a segment named Background, "
        "and without one guesses from the surroundings."
    )
    return RegionBox(_("Automatic"), tip, lambda region: onChoice(next(iter(region), None)), several=False)


class OptionsSection:
    def __init__(self, logic: ConvexSegLogic, act: Actions) -> None:
        self._logic = logic
        self.box, form = section(_("More options"), collapsed=True)

        def setter(name: str) -> Callable[..., None]:
            return act(lambda value: setattr(logic.settings, name, value))

        self.denoise = slider(
            3, _("Evens out noise and speckle first, and keeps edges. 0 is off, 1 is usual.")
        )
        self.denoise.connect("valueChanged(double)", setter("denoise"))
        form.addRow(_("Denoising:"), self.denoise)
        self.background = backgroundBox(setter("background"))
        form.addRow(_("Background:"), self.background)

        self.parts = {}
        for name, label, tip in (
            ("mask", _("Stay inside:"), _("Structures are kept within these segments.")),
            ("barrier", _("Stay out of:"), _("Structures neither enter nor cross these segments.")),
        ):
            node = nodeSelector("Segmentation", _("None"), tip, act(partial(self._selectPart, name)))
            segments = RegionBox(_("Choose…"), tip, setter(f"{name}Segments"))
            self.parts[name] = node, segments
            form.addRow(label, row(node, segments, stretch=(1, 1)))

        tip = _(
            "How strongly jointly segmented images must agree. It needs a second image, under Jointly with."
        )
        self.coupling = slider(5, tip)
        self.coupling.connect("valueChanged(double)", setter("coupling"))
        form.addRow(_("Coupling:"), self.coupling)
        tip = _("Apply also writes each further image's own result. It needs an image under Jointly with.")
        self.writeFurther = check_box(_("An output for each image"), tip)
        self.writeFurther.connect("toggled(bool)", setter("writeFurther"))
        form.addRow(self.writeFurther)
        self._controls = [self.denoise, self.background, self.coupling, self.writeFurther]
        self._controls += [widget for part in self.parts.values() for widget in part]

    def refresh(self) -> None:
        settings = self._logic.settings
        for widget in self._controls:
            widget.enabled = settings is not None
        if settings is None:
            return
        showValue(self.denoise, settings.denoise)
        showValue(self.coupling, settings.coupling)
        self.coupling.enabled = self.writeFurther.enabled = bool(settings.furtherImages)
        self.writeFurther.checked = settings.writeFurther
        self.background.showRegion(segmentNames(settings.seeds), [settings.background])
        for name, (selector, segments) in self.parts.items():
            node = getattr(settings, name)
            selector.setCurrentNode(node)
            segments.visible = node is not None
            segments.showRegion(segmentNames(node), getattr(settings, f"{name}Segments"))

    def _selectPart(self, name: str, node: Node) -> None:
        """All segments of another segmentation are taken. Among the seeds, the user has to say which."""
        settings = self._logic.settings
        setattr(settings, name, node)
        setattr(
            settings, f"{name}Segments", [] if node is self._logic.state.seeds else list(segmentNames(node))
        )
