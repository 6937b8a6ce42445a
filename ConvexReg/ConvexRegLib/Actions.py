"""What the buttons of the input form do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from convexmed.desktop import StatusWidget, explain
from convexmed.desktop.state import interaction_node, is_placing
from convexmed.errors import ConvexMedError
from convexmed.scene.nodes import add_node, set_parent
from convexmed.scene.placing import move_back, was_moved_back
from convexmed.scene.sequences import browser_for
from convexmed.scene.spaces import Node, ancestors
from ConvexRegLib import Views
from ConvexRegLib.Belonging import boundsOf
from ConvexRegLib.Guessing import guessPair, guessSequence, isProstatePair, outlinesOf, workingNodesOn
from ConvexRegLib.HandStart import showHandles, startFor
from ConvexRegLib.Logic import ConvexRegLogic, lock
from ConvexRegLib.Settings import AUTOMATIC, PROSTATE, SEQUENCE, isSequence, scans, sideNodes
from ConvexRegLib.SideBySide import SideBySide

_TARGETS = "ConvexReg.Targets"
SIDE_COLOURS = {"fixed": (0.1, 0.9, 0.4), "moving": (1.0, 0.35, 0.9)}


class Actions:
    """Acts on `settings`, which the panel keeps up to date. `name` is the setting that a button draws.

    `wantsLayers` is set when the views were borrowed, and should show the result again.
    """

    def __init__(self, logic: ConvexRegLogic, status: StatusWidget, refresh: Callable[[], None]) -> None:
        self.logic, self._status, self._refresh = logic, status, refresh
        self.wantsLayers = self._aside = False
        self._sideBySide: SideBySide | None = None
        self._start: Node = None  # the transform that is being dragged
        self._unlocked: Node = None  # the targets that are being marked
        self.settings: Any = None
        self._outlining: tuple[str, Node, list[Node]] | None = None
        self._hidden: list[Node] = []

    def change(self, name: str, value: Any) -> None:
        self.settings.presetGuessed = False
        if not isinstance(value, bool | float):
            self.stopMarking()
        if name in ("fixedVolume", "movingVolume", "sequence"):
            self.logic.setScan(self.settings, name, value)
        elif name == "output":
            self.logic.setOutput(self.settings, value)
        else:
            moved = self.logic.isMoved(self.settings)
            if name.startswith("fixed") and value in self.settings.carried and value is not None:
                self.logic.setCarried(self.settings, value, False)
            if name in ("movingOrgan", "movingMask", "movingPoints"):
                self._askWhereDrawn(value)
            setattr(self.settings, name, value)
            if moved and name.startswith("moving"):
                self.logic.setMoved(self.settings, True)
            if name.endswith("Organ"):
                self.colourOutlines()
            if name == "fixedPoints":
                self.settings.checkPoints = []
        if name == "preset":
            self.guessScans()

    def _askWhereDrawn(self, node: Node) -> None:
        """Once the scan has been moved, nothing in a node tells on which of its two places it lies."""
        result = self.logic.result(self.settings)
        if node is None or result is None or boundsOf(node) is None or was_moved_back(node):
            return
        if node in self.logic.moving(self.settings) or result.transform in ancestors(node):
            return
        question = _(
            "Does “{name}” lie on the moving scan as it was before the registration?\n\n"
            "Choose No if you drew it over the moved scan."
        )
        if not slicer.util.confirmYesNoDisplay(
            question.format(name=node.GetName()), textFormat=qt.Qt.PlainText
        ):
            move_back(result.transform, node)

    def guessScans(self) -> None:
        settings = self.settings
        if isSequence(settings):
            if settings.sequence is None and (sequence := guessSequence()):
                settings.sequence = sequence
        elif settings.fixedVolume is None and settings.movingVolume is None:
            if all(pair := guessPair()):
                settings.fixedVolume, settings.movingVolume = pair
                if settings.preset == AUTOMATIC and isProstatePair(*pair):
                    settings.preset = PROSTATE
                    settings.presetGuessed = True
            elif settings.preset == AUTOMATIC and settings.sequence is None and (sequence := guessSequence()):
                settings.sequence, settings.preset = sequence, SEQUENCE

    def useSample(self, nodes: Sequence[Node]) -> None:
        mr, trus = nodes
        self.settings.preset = PROSTATE
        self.logic.setScan(self.settings, "fixedVolume", trus)
        self.logic.setScan(self.settings, "movingVolume", mr)
        Views.showLayers(trus, fit=True)

    def swap(self) -> None:
        self.stopMarking()
        self.logic.swap(self.settings)

    def setCarried(self, node: Node, carried: bool) -> None:
        if self._start is not None:
            self.logic.move(self._start, [node], carried)
        self.logic.setCarried(self.settings, node, carried)

    def obstacle(self, name: str) -> str:
        """Why the button is disabled, or nothing."""
        if name in ("landmarks", "start") and not all(scans(self.settings)):
            return _("Select both scans first.")
        if self._scanOf(name) is None:
            return _("Select the scan first.")
        if name in ("fixedOrgan", "movingOrgan", "structures") and not hasattr(slicer.modules, "convexseg"):
            return _("The ConvexSeg module is not loaded; add its folder to Slicer's module paths.")
        return ""

    def _setAside(self) -> None:
        """Take the moving scan out of the result for a while. `_bringBack` ends that."""
        self._aside = self._aside or self.logic.isMoved(self.settings)
        self.logic.setMoved(self.settings, False)

    def _bringBack(self) -> None:
        aside, self._aside = self._aside, False
        if aside and self.settings is not None:
            self.logic.setMoved(self.settings, True)

    def outline(self, name: str) -> None:
        """Go to ConvexSeg. `collectOutline` selects what was made there."""
        self.stopMarking()
        if name == "movingOrgan":
            self._setAside()
        volume, preset = self._volumeOf(name), None
        with slicer.util.RenderBlocker():
            self._outlining = None
            aside, self._aside = self._aside, False  # leaving this module is not to end it
            slicer.util.selectModule("ConvexSeg")
            other = slicer.util.getModuleWidget("ConvexSeg")
            if self.settings.preset == PROSTATE:
                preset = "prostate-trus" if name == "fixedOrgan" else "prostate-mr"
            other.logic.selectImage(volume)
            if other.logic.settings is None:
                other.logic.newSeeds()
            other.logic.continueWith(getattr(self.settings, name), preset)
            other.startWith(volume, returnTo="ConvexReg", tool="lasso")
            self._show(name)  # last, since ConvexSeg shows its former output again as it leaves that scan
        self._outlining, self._aside = (name, volume, outlinesOf(volume)), aside

    def collectOutline(self) -> None:
        if self._outlining is None:
            return
        (name, volume, earlier), self._outlining = self._outlining, None
        Views.hide(workingNodesOn(volume))
        if made := [node for node in outlinesOf(volume) if node not in earlier]:
            setattr(self.settings, name + "Segment", "")
            setattr(self.settings, name, made[-1])
            Views.showUnfilled(made[-1:])
        self.colourOutlines()
        self._bringBack()
        self.wantsLayers = True

    def colourOutlines(self) -> None:
        for side, colour in SIDE_COLOURS.items():
            Views.showInColour(getattr(self.settings, side + "Organ"), colour)

    def forgetScene(self) -> None:
        if self.settings is not None:
            self.stopMarking()
        self.settings = self._outlining = None
        self._aside = False
        self.reveal()

    def reveal(self) -> None:
        """Show again what was hidden while the other scan was drawn on."""
        while self._hidden:
            self._hidden.pop().SetVisibility(True)

    def isMarking(self, name: str) -> bool:
        if name == "targets":
            return is_placing(self._targets())
        return (self._sideBySide if name == "landmarks" else self._start) is not None

    def toggleMarking(self, name: str) -> None:
        wasOn = self.isMarking(name)
        self.stopMarking()
        try:
            if not wasOn:
                {"targets": self._markTargets, "landmarks": self._markPairs, "start": self._moveByHand}[
                    name
                ]()
        except ConvexMedError as error:
            self.stopMarking()
            self._status.show_error(explain(error))
        self._refresh()

    def marksAnything(self) -> bool:
        return self.settings is not None and any(map(self.isMarking, ("targets", "landmarks", "start")))

    def stopMarking(self) -> None:
        """End whatever the mouse was doing, and put the scans back as they were before it."""
        if self.settings is None:
            return
        if self.isMarking("targets"):
            interaction_node().SwitchToViewTransformMode()
        sideBySide, start, unlocked = self._sideBySide, self._start, self._unlocked
        self._sideBySide = self._start = self._unlocked = None
        if sideBySide is not None:
            sideBySide.end()
        if start is not None and slicer.mrmlScene.IsNodePresent(start):
            showHandles(start, False)
            self.logic.move(start, self.logic.moving(self.settings), False)
        if unlocked is not None:
            lock(unlocked, self.logic.isMoved(self.settings))
        if self._outlining is None:
            self._bringBack()
        self.wantsLayers |= any(each is not None for each in (sideBySide, start, unlocked))
        self.reveal()

    def _targets(self) -> Node:
        return next((node for node in self.settings.carried if node and node.GetAttribute(_TARGETS)), None)

    def _markTargets(self) -> None:
        self._show("targets")
        if (points := self._targets()) is None:
            points = _newPoints(_("Targets"), (1.0, 0.85, 0.1))
            points.GetDisplayNode().SetGlyphScale(1.5)  # or it would hide its radius
            points.SetControlPointLabelFormat("T%d")
            points.SetAttribute(_TARGETS, "1")
            self.setCarried(points, True)
        lock(points, False)
        slicer.modules.markups.logic().SetActiveList(points)
        interaction_node().SwitchToPersistentPlaceMode()
        self._unlocked = points

    def _markPairs(self) -> None:
        settings = self.settings
        self._setAside()
        for side, title in (("fixed", _("Fixed landmarks")), ("moving", _("Moving landmarks"))):
            if getattr(settings, side + "Points") is None:
                points = _newPoints(title, SIDE_COLOURS[side])
                set_parent(points, getattr(settings, side + "Volume").GetParentTransformNode())
                setattr(settings, side + "Points", points)
        sides = {"fixed": self.logic.staying(settings), "moving": self.logic.moving(settings)}
        for side, nodes in sides.items():
            first = [getattr(settings, side + "Volume"), getattr(settings, side + "Points")]
            sides[side] = first + [node for node in nodes if node not in first]
        self._sideBySide = SideBySide(sides, self._refresh)

    def _moveByHand(self) -> None:
        settings = self.settings
        self._setAside()
        start = startFor(settings.fixedVolume, settings.movingVolume, settings.initialTransform)
        self._start = settings.initialTransform = start
        self.logic.move(start, self.logic.moving(settings), True)
        showHandles(start, True)
        Views.showLayers(settings.fixedVolume, settings.movingVolume, 0.5, fit=True)
        Views.showUnfilled([settings.fixedOrgan, settings.movingOrgan])

    def setChecking(self, pair: int, checking: bool) -> None:
        self.logic.setChecking(self.settings, pair, checking)

    def removePair(self, pair: int) -> None:
        for points in (self.settings.fixedPoints, self.settings.movingPoints):
            if points is not None and pair < points.GetNumberOfControlPoints():
                points.RemoveNthControlPoint(pair)
                for n in range(pair, points.GetNumberOfControlPoints()):
                    if points.GetNthControlPointLabel(n) == str(n + 2):
                        points.SetNthControlPointLabel(n, str(n + 1))
        self._refresh()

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


def _newPoints(title: str, colour: Sequence[float]) -> Node:
    points = add_node(slicer.mrmlScene, "MarkupsFiducial", title)
    points.CreateDefaultDisplayNodes()
    points.GetDisplayNode().SetSelectedColor(colour)
    return points
