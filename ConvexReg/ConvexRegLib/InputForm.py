"""The upper part of the panel: all that is chosen before a run, in the order of the work."""

from __future__ import annotations

from typing import Any

import qt
from slicer.i18n import tr as _

from convexmed.desktop import SampleButton, StatusWidget, plain_label, plain_tooltip
from convexmed.desktop.controls import row
from convexmed.registration.options import REGISTRATION_PRESETS
from convexmed.scene.spaces import Node
from ConvexRegLib import SimulatedProstate
from ConvexRegLib.Actions import Actions
from ConvexRegLib.CarriedList import CarriedList
from ConvexRegLib.Controls import (
    Change,
    Check,
    Choice,
    Control,
    Factor,
    NodeChoice,
    PartChoice,
    Section,
    button,
)
from ConvexRegLib.Result import Result
from ConvexRegLib.Settings import PROSTATE, ConvexRegSettings, isSequence, scans

_PART = "Segmentation", "LabelMapVolume"


class InputForm:
    """`controls` has the control of each setting, and `buttons` the button that draws one."""

    def __init__(self, actions: Actions, change: Change) -> None:
        self._actions, self._change = actions, change
        self.controls: dict[str, Any] = {}
        self.buttons: dict[str, qt.QPushButton] = {}
        self._labels: dict[str, qt.QLabel] = {}
        self._pairOnly: list[qt.QWidget] = []
        self._sequenceOnly: list[qt.QWidget] = []
        self._shownPreset = ""
        self.widget = qt.QWidget()
        layout = qt.QVBoxLayout(self.widget)
        layout.setContentsMargins(0, 0, 0, 0)
        self.sections = {
            "scans": self._scans(),
            "organ": self._organ(),
            "structures": self._structures(),
            "carried": self._carried(),
            "landmarks": self._landmarks(),
            "advanced": self._advanced(),
        }
        for section in self.sections.values():
            layout.addWidget(section.widget)

    def _add(
        self,
        section: Section,
        control: Control,
        title: str,
        tip: str,
        only: list[qt.QWidget] | None = None,
        beside: qt.QWidget = None,
    ) -> None:
        self.controls[control.name] = control
        widget = control.widget if beside is None else row(control.widget, beside, stretch=[1])
        widgets = section.add(widget, title, tip)
        self._labels[control.name] = widgets[0]
        if only is not None:
            only += widgets

    def _outlineButton(self, name: str) -> qt.QPushButton:
        self.buttons[name] = button(_("Outline…"), "", lambda: self._actions.outline(name))
        return self.buttons[name]

    def _markButton(self, name: str, text: str) -> qt.QPushButton:
        self.buttons[name] = button(text, "", lambda: self._actions.toggleMarking(name), checkable=True)
        return self.buttons[name]

    def _scans(self) -> Section:
        section, change = Section(_("Scans")), self._change
        titles = {key: _(preset.title) for key, preset in REGISTRATION_PRESETS.items()}
        self._add(section, Choice("preset", change, titles), _("Preset:"), _("The kind of job."))
        self.description = plain_label()
        section.add(self.description)
        self.swapButton = qt.QToolButton()
        self.swapButton.text, self.swapButton.toolTip = (
            _("Swap"),
            _("Exchange the fixed and the moving scan."),
        )
        self.swapButton.connect("clicked()", self._actions.swap)
        for name, tip, beside in (
            ("fixedVolume", _("The scan that stays where it is."), None),
            ("movingVolume", _("The scan that is deformed to fit the fixed one."), self.swapButton),
        ):
            choice = NodeChoice(name, change, ["ScalarVolume"], _("Select a scan"), _isLabelMap)
            self._add(section, choice, " ", tip, self._pairOnly, beside)
        choice = NodeChoice("sequence", change, ["Sequence"], _("Select a sequence"), _holdsNoScans)
        self._add(
            section, choice, _("Sequence:"), _("The volumes to follow through time."), self._sequenceOnly
        )
        self.sampleStatus = StatusWidget()
        use = self._actions.useSample
        self.sampleButton = SampleButton(_("Load sample"), "MRUSProstate", self.sampleStatus, use)
        tip = _("Add a simulated prostate MR and TRUS to the scene. Nothing is downloaded.")
        self.simulateButton = button(_("Simulate a pair"), tip, lambda: use(SimulatedProstate.load()))
        self._samples = section.add(row(self.sampleButton, self.simulateButton)) + section.add(
            self.sampleStatus
        )
        return section

    def _organ(self) -> Section:
        section = Section(_("Organ"))
        for name, tip in (
            ("fixedOrgan", _("The organ's outline on the fixed scan.")),
            ("movingOrgan", _("The same organ's outline on the moving scan.")),
        ):
            self._add(section, PartChoice(name, self._change, _PART, self._outlineButton(name)), " ", tip)
        tip = _("The moving organ changes its shape but not its volume, as a prostate does under the probe.")
        self._add(section, Check("preserveVolume", self._change, _("Preserve the organ's volume")), "", tip)
        return section

    def _structures(self) -> Section:
        section = Section(_("Structures to follow (optional)"))
        choice = PartChoice("structures", self._change, ["Segmentation"], self._outlineButton("structures"))
        tip = _(
            "Outlines on the first frame. They are carried through all frames, and their volumes plotted."
        )
        self._add(section, choice, _("On first frame:"), tip)
        return section

    def _carried(self) -> Section:
        section = Section(_("Targets to carry over"))
        self.carriedHint, self.carried = plain_label(), CarriedList(self._actions.setCarried)
        section.add(self.carriedHint)
        section.add(self.carried.widget)
        section.add(self._markButton("targets", _("Mark targets")))
        return section

    def _landmarks(self) -> Section:
        section = Section(_("Landmarks and start (optional)"), collapsed=True)
        section.add(
            plain_label(_("If the result is wrong, mark the same places on both scans, in the same order."))
        )
        for name, tip in (
            ("fixedPoints", _("Landmarks on the fixed scan.")),
            ("movingPoints", _("The same landmarks on the moving scan.")),
        ):
            choice = NodeChoice(name, self._change, ["MarkupsFiducial"])
            self._add(section, choice, " ", tip, beside=self._markButton(name, _("Mark")))
        choice = NodeChoice("initialTransform", self._change, ["Transform"], _("Find it automatically"))
        self._add(
            section, choice, _("Initial transform:"), _("A transform that roughly lines up the moving scan.")
        )
        return section

    def _advanced(self) -> Section:
        section, change, pair = Section(_("Advanced"), collapsed=True), self._change, self._pairOnly
        self._add(
            section, Factor("smoothness", change), _("Smoothness:"), _("More gives a stiffer deformation.")
        )
        tip = _("More steadies the motion in a noisy sequence.")
        self._add(section, Factor("temporalSmoothness", change), _("Over time:"), tip, self._sequenceOnly)
        starts = {"rigid": _("Rigid"), "affine": _("Affine"), "none": _("None")}
        self._add(
            section, Choice("start", change, starts), _("Align first:"), _("The step before deforming."), pair
        )
        tip = _("Only this part counts for the match. Padding and an ultrasound fan are left out anyway.")
        for name, title, only in (
            ("fixedMask", _("Fixed mask:"), pair),
            ("movingMask", _("Moving mask:"), pair),
            ("sequenceMask", _("Mask:"), self._sequenceOnly),
        ):
            self._add(section, PartChoice(name, change, _PART), title, tip, only)
        for name, text, tip, where in (
            ("deformable", _("Deform"), _("Untick it to stop after the rigid or affine alignment."), pair),
            (
                "useImages",
                _("Compare the images"),
                _("Untick it to match outlines or landmarks alone."),
                pair,
            ),
            (
                "sliding",
                _("Let organs slide"),
                _("Allows sharp changes in the motion, as at the chest wall."),
                None,
            ),
            (
                "makeVolumeChange",
                _("Map the volume change"),
                _("Untick it to save memory on large scans."),
                None,
            ),
        ):
            self._add(section, Check(name, change, text), "", tip, where)
        self.output = NodeChoice(
            "output", change, ["Transform"], _("Create a new transform"), self._isNoOutput
        )
        self.output.box.showChildNodeTypes, self.output.box.renameEnabled = False, True
        tip = _("The transform to fill. Create a new one to keep the present result and compare the two.")
        pair += section.add(self.output.widget, _("Output:"), tip)
        return section

    def _isNoOutput(self, node: Node) -> bool:
        """Only results for these scans are offered, so that no slip overwrites a transform of the user's."""
        result = Result.of(node)
        return result is None or result.scans != scans(self._actions.settings)

    def show(self, settings: ConvexRegSettings) -> None:
        logic, sequence = self._actions.logic, isSequence(settings)
        for control in self.controls.values():
            control.show(settings)
        self.output.showNode(None if sequence else logic.output(settings))
        for widget in (*self._pairOnly, self.sections["organ"].widget, self.sections["landmarks"].widget):
            widget.visible = not sequence
        for widget in (*self._sequenceOnly, self.sections["structures"].widget):
            widget.visible = sequence
        for widget in self._samples:
            widget.visible = not sequence and not all(scans(settings))
        self.carried.show(logic.moving(settings), logic.alwaysMoving(settings), logic.staying(settings))
        self._showWording(settings)
        self._showButtons()

    def _showWording(self, settings: ConvexRegSettings) -> None:
        preset, prostate = REGISTRATION_PRESETS[settings.preset], settings.preset == PROSTATE
        self.description.text = _(preset.description)
        titles = {
            "fixedVolume": _("TRUS (fixed):") if prostate else _("Fixed:"),
            "movingVolume": _("MR (moving):") if prostate else _("Moving:"),
            "fixedOrgan": _("On TRUS:") if prostate else _("On fixed:"),
            "movingOrgan": _("On MR:") if prostate else _("On moving:"),
        }
        titles |= {"fixedPoints": titles["fixedOrgan"], "movingPoints": titles["movingOrgan"]}
        for name, title in titles.items():
            self._labels[name].text = title
        if preset.sequence:
            self.carriedHint.text = _("Tick what was marked on the first frame, and it follows the motion.")
        elif prostate:
            self.carriedHint.text = _("Tick what was marked on the MR, and it is carried to the TRUS.")
        else:
            self.carriedHint.text = _("Tick what was marked on the moving scan, and it moves with it.")
        organ = self.sections["organ"].widget
        organ.text = _("Prostate outlines") if prostate else _("Organ outlines (optional)")
        if settings.preset != self._shownPreset:
            self._shownPreset = settings.preset
            organ.collapsed = not (preset.organs or settings.fixedOrgan or settings.movingOrgan)

    def _showButtons(self) -> None:
        for name, widget in self.buttons.items():
            obstacle = self._actions.obstacle(name)
            widget.enabled = not obstacle
            if widget.checkable:
                tip = _("Shows the scan; then click in a slice view for each point. Press again to stop.")
                widget.checked = self._actions.isMarking(name)
            else:
                tip = _("Segment it in ConvexSeg from a few strokes. Back here, the outline is selected.")
            widget.toolTip = plain_tooltip(obstacle or tip)
        marking = self.buttons["targets"].checked
        self.buttons["targets"].text = _("Click on each target, then here") if marking else _("Mark targets")


def _isLabelMap(node: Node) -> bool:
    return bool(node.IsA("vtkMRMLLabelMapVolumeNode"))


def _holdsNoScans(node: Node) -> bool:
    return not (node.GetNumberOfDataNodes() and node.GetNthDataNode(0).IsA("vtkMRMLScalarVolumeNode"))
