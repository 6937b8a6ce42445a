"""What the buttons of the input form do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import slicer
from slicer.i18n import tr as _

from convexmed.desktop.state import interaction_node, is_placing
from convexmed.scene.sequences import browser_for
from convexmed.scene.spaces import Node
from ConvexRegLib import Views
from ConvexRegLib.Guessing import drawnOn, guessPair, guessSequence, isWorkingNode, outlinesOf
from ConvexRegLib.Logic import ConvexRegLogic
from ConvexRegLib.Settings import AUTOMATIC, PROSTATE, SEQUENCE, isSequence, sideNodes

_TARGETS = "ConvexReg.Targets"
_COLOURS = {"targets": (1.0, 0.85, 0.1), "fixedPoints": (0.2, 0.85, 0.4), "movingPoints": (0.95, 0.4, 0.9)}


class Actions:
    """Acts on `settings`, which the panel keeps up to date. `name` is the setting that a button draws."""

    def __init__(self, logic: ConvexRegLogic, refresh: Callable[[], None]) -> None:
        self.logic, self._refresh = logic, refresh
        self.settings: Any = None
        self._outlining: tuple[str, Node, list[Node]] | None = None
        self._hidden: list[Node] = []

    def change(self, name: str, value: Any) -> None:
        if name in ("fixedVolume", "movingVolume", "sequence"):
            self.logic.setScan(self.settings, name, value)
        elif name == "output":
            self.logic.setOutput(self.settings, value)
        else:
            setattr(self.settings, name, value)
        if name == "preset":
            self.guessScans()

    def guessScans(self) -> None:
        settings = self.settings
        if isSequence(settings):
            if settings.sequence is None and (sequence := guessSequence()):
                settings.sequence = sequence
        elif settings.fixedVolume is None and settings.movingVolume is None:
            if all(pair := guessPair()):
                settings.fixedVolume, settings.movingVolume = pair
            elif settings.preset == AUTOMATIC and settings.sequence is None and (sequence := guessSequence()):
                settings.sequence, settings.preset = sequence, SEQUENCE

    def useSample(self, nodes: Sequence[Node]) -> None:
        mr, trus = nodes
        self.settings.preset = PROSTATE
        self.logic.setScan(self.settings, "fixedVolume", trus)
        self.logic.setScan(self.settings, "movingVolume", mr)
        Views.showLayers(trus, fit=True)

    def swap(self) -> None:
        self.logic.swap(self.settings)

    def setCarried(self, node: Node, carried: bool) -> None:
        self.logic.setCarried(self.settings, node, carried)

    def obstacle(self, name: str) -> str:
        """Why the button is disabled, or nothing."""
        if self._scanOf(name) is None:
            return _("Select the scan first.")
        if name in ("fixedOrgan", "movingOrgan", "structures") and not hasattr(slicer.modules, "convexseg"):
            return _("The ConvexSeg module is not loaded; add its folder to Slicer's module paths.")
        return ""

    def outline(self, name: str) -> None:
        """Go to ConvexSeg. `collectOutline` selects what was made there."""
        if not isSequence(self.settings):
            self.logic.setMoved(self.settings, False)
        volume, preset = self._volumeOf(name), None
        if self.settings.preset == PROSTATE:
            preset = "prostate-trus" if name == "fixedOrgan" else "prostate-zones"
        with slicer.util.RenderBlocker():
            slicer.util.selectModule("ConvexSeg")
            slicer.util.getModuleWidget("ConvexSeg").startWith(volume, preset, returnTo="ConvexReg")
            self._show(name)  # last, since ConvexSeg shows its former output again as it leaves that scan
        self._outlining = name, volume, outlinesOf(volume)

    def collectOutline(self) -> None:
        if self._outlining is None:
            return
        (name, volume, earlier), self._outlining = self._outlining, None
        Views.hide(node for node in drawnOn(volume) if isWorkingNode(node))
        chosen = getattr(self.settings, name)
        if made := [node for node in outlinesOf(volume) if chosen is None or node not in earlier]:
            setattr(self.settings, name + "Segment", "")
            setattr(self.settings, name, made[-1])
            Views.showUnfilled(made[-1:])

    def forgetScene(self) -> None:
        self.settings = self._outlining = None
        self.reveal()

    def reveal(self) -> None:
        """Show again what was hidden while the other scan was drawn on."""
        while self._hidden:
            self._hidden.pop().SetVisibility(True)

    def isMarking(self, name: str) -> bool:
        return is_placing(self._points(name))

    def toggleMarking(self, name: str) -> None:
        if self.isMarking(name):
            self.stopMarking()
        else:
            self._show(name)
            slicer.modules.markups.logic().SetActiveList(self._points(name) or self._newPoints(name))
            interaction_node().SwitchToPersistentPlaceMode()
        self._refresh()

    def marksAnything(self) -> bool:
        return self.settings is not None and any(self.isMarking(name) for name in _COLOURS)

    def stopMarking(self) -> None:
        if self.marksAnything():
            interaction_node().SwitchToViewTransformMode()
        self.reveal()

    def _points(self, name: str) -> Node:
        if name != "targets":
            return getattr(self.settings, name)
        return next((node for node in self.settings.carried if node and node.GetAttribute(_TARGETS)), None)

    def _newPoints(self, name: str) -> Node:
        title, label = {
            "targets": (_("Targets"), "T%d"),
            "fixedPoints": (_("Fixed landmarks"), "F%d"),
            "movingPoints": (_("Moving landmarks"), "M%d"),
        }[name]
        scene = slicer.mrmlScene
        points = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", scene.GenerateUniqueName(title))
        points.SetControlPointLabelFormat(label)
        points.CreateDefaultDisplayNodes()
        points.GetDisplayNode().SetSelectedColor(_COLOURS[name])
        moved = self.logic.isMoved(self.settings)
        if name == "targets":
            points.SetAttribute(_TARGETS, "1")
            self.setCarried(points, True)
        else:
            setattr(self.settings, name, points)
            self.logic.setMoved(self.settings, moved)
        return points

    def _scanOf(self, name: str) -> Node:
        if isSequence(self.settings):
            return self.settings.sequence
        return self.settings.fixedVolume if name.startswith("fixed") else self.settings.movingVolume

    def _volumeOf(self, name: str) -> Node:
        """The volume that this is drawn on. A sequence is wound back to its first frame."""
        scan = self._scanOf(name)
        if not isSequence(self.settings):
            return scan
        browser = browser_for(scan)
        browser.SetPlaybackActive(False)
        browser.SetSelectedItemNumber(0)
        slicer.modules.sequences.logic().UpdateProxyNodesFromSequences(browser)
        return browser.GetProxyNode(scan)

    def _show(self, name: str) -> None:
        """Show the volume that this is drawn on, without what lies on the other one."""
        self.reveal()
        if not isSequence(self.settings):
            fixed, moving = sideNodes(self.settings, "fixed"), self.logic.moving(self.settings)
            own, other = (fixed, moving) if name.startswith("fixed") else (moving, fixed)
            self._hidden = Views.hide(n for n in other if n not in own and not n.IsA("vtkMRMLVolumeNode"))
        Views.showLayers(self._volumeOf(name), fit=not self.logic.isMoved(self.settings))
