"""Everything that the panel does to the scene, without the panel."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from convexmed import scene
from convexmed.desktop import open_parameters
from convexmed.desktop.state import WORKING
from convexmed.errors import InputError
from convexmed.progress import ProgressCallback
from convexmed.registration.options import REGISTRATION_PRESETS
from convexmed.scene.nodes import local_points
from convexmed.scene.placing import placed_chain
from convexmed.scene.spaces import Node
from ConvexRegLib.Belonging import boundsOf, carriable, drawnOnScan, owner
from ConvexRegLib.Guessing import isProstatePair, workingNodesOn
from ConvexRegLib.Result import Result
from ConvexRegLib.Runs import PairRun, Run, SequenceRun
from ConvexRegLib.Settings import (
    AUTOMATIC,
    PROSTATE,
    SIDE_NODES,
    SIDE_SEGMENTS,
    VERSION,
    ConvexRegSettings,
    checkPairs,
    isSequence,
    pairCount,
    pointIds,
    scans,
    sideNodes,
)
from ConvexRegLib.Stamps import differences, quickLook, stampOf
from ConvexRegLib.Targets import PlacedTarget, placedTargets, writeTargets

_LOCKED = "ConvexReg.Locked"


class ConvexRegLogic(ScriptedLoadableModuleLogic):
    """Fill in `getParameterNode()`, then call `run` with it."""

    def __init__(self, parent: object = None) -> None:
        super().__init__(parent)
        self.forget()

    def forget(self) -> None:
        """Let go of what is kept of the last run."""
        self._latest: tuple[Node, Any] = None, None
        self._judged: tuple[object, list[str]] = None, []

    def getParameterNode(self) -> ConvexRegSettings:
        """The scene's settings, which the panel shows too."""
        return open_parameters(super().getParameterNode(), ConvexRegSettings, VERSION, _fromVersion1)

    def run(self, settings: ConvexRegSettings, progress: ProgressCallback | None = None) -> Result:
        """Register or track on this thread, and move the moving scan and the carried nodes."""
        run = self.prepare(settings)
        run.job.compute(progress)
        return self.finish(settings, run)

    def missing(self, settings: ConvexRegSettings) -> str:
        """The next thing that has to be selected, as a sentence; empty if there is none."""
        if isSequence(settings):
            return "" if settings.sequence else _("Select a sequence of volumes.")
        fixed, moving = scans(settings)
        if fixed is None and moving is None:
            return _("Load two scans, and select them above.")
        if fixed is None or moving is None:
            return _("Select the fixed scan.") if fixed is None else _("Select the moving scan.")
        organs = REGISTRATION_PRESETS[settings.preset].organs
        for needed, organ, volume in (
            (organs, settings.fixedOrgan, fixed),
            (organs or settings.volumeRule != "free", settings.movingOrgan, moving),
        ):
            if needed and organ is None:
                sentence = _("The organ's outline on “{name}” is missing; press Outline, or select one.")
                return sentence.format(name=volume.GetName())
        return ""

    def prepare(self, settings: ConvexRegSettings) -> Run:
        # A script that chooses no preset gets the panel's guess only where that suits what it has selected.
        if settings.presetGuessed and (self.missing(settings) or not isProstatePair(*scans(settings))):
            settings.preset = AUTOMATIC
        if sentence := self.missing(settings):
            raise InputError(sentence)
        if isSequence(settings):
            return SequenceRun(settings, self.output(settings))
        return PairRun(settings, self.output(settings), self.targetLists(settings))

    def finish(self, settings: ConvexRegSettings, run: Run) -> Result:
        result = run.write()
        settings.output = result.node
        self._latest = (result.node, run.job.result) if isinstance(run, PairRun) else (None, None)
        self.setMoved(settings, True)
        return result

    def output(self, settings: ConvexRegSettings) -> Node:
        """The node that the next run fills, or None for a new one. The result of other scans is kept."""
        if (result := Result.of(settings.output)) is not None:
            return result.node if result.scans == scans(settings) else Result.latestOn(scans(settings))
        wanted = "vtkMRMLSequenceNode" if isSequence(settings) else "vtkMRMLTransformNode"
        return settings.output if settings.output and settings.output.IsA(wanted) else None

    def result(self, settings: ConvexRegSettings) -> Result | None:
        """The latest result for the selected scans."""
        return Result.of(self.output(settings))

    def changes(self, settings: ConvexRegSettings) -> list[str]:
        """What has changed since the result was made, in words. With any, it is out of date."""
        if (result := self.result(settings)) is None:
            return []
        if (seen := (quickLook(settings), result.node.GetID(), result.stamp)) != self._judged[0]:
            now = stampOf(settings, None if result.isSequence else result.node)
            if result.stamp is None:
                result.setStamp(now)
            self._judged = seen, differences(result.stamp or now, now)
        return self._judged[1]

    def targetLists(self, settings: ConvexRegSettings) -> list[Node]:
        inputs = self.alwaysMoving(settings)
        return [n for n in self.moving(settings) if n.IsA("vtkMRMLMarkupsFiducialNode") and n not in inputs]

    def targets(self, settings: ConvexRegSettings) -> list[PlacedTarget]:
        """Each carried point, where the result puts it on the fixed scan."""
        if (result := self.result(settings)) is None or result.isSequence:
            return []
        known = self._latest[0] is result.node and not self.changes(settings)
        return placedTargets(result, self.targetLists(settings), self._latest[1] if known else None)

    def exportTargets(self, settings: ConvexRegSettings, path: str) -> None:
        """Write the targets to a .csv, .fcsv or .mrk.json file. Those of a result out of date are refused."""
        if self.changes(settings):
            raise InputError(_("The result is out of date; register again before you export its targets."))
        if (result := self.result(settings)) is not None and result.report.get("verdict") == "failed":
            raise InputError(_("The registration failed, so its targets are not exported; see its reasons."))
        writeTargets(self.targets(settings), path)

    def pairDistances(self, settings: ConvexRegSettings) -> list[float]:
        """How far apart a current result leaves each pair of landmarks, in mm."""
        result, count = self.result(settings), pairCount(settings)
        if result is None or result.isSequence or not count or self.changes(settings):
            return []
        moved = placed_chain(settings.movingPoints, result.transform)(local_points(settings.movingPoints))
        return np.linalg.norm(
            moved[:count] - scene.world_points(settings.fixedPoints)[:count], axis=1
        ).tolist()

    def setChecking(self, settings: ConvexRegSettings, pair: int, checking: bool) -> None:
        """Keep a pair of landmarks, counted from 0, for checking only, or let it steer the result."""
        keys, pairs = pointIds(settings.fixedPoints), set(checkPairs(settings)) - {pair}
        settings.checkPoints = [key for n, key in enumerate(keys) if n in pairs or (checking and n == pair)]

    def staying(self, settings: ConvexRegSettings) -> list[Node]:
        """The nodes that are never moved."""
        if not isSequence(settings):
            return sideNodes(settings, "fixed")
        result = self.result(settings)
        played = None if result is None else result.shown(result.segmentations)
        return [node for node in (settings.structures, settings.sequenceMask, played) if node is not None]

    def alwaysMoving(self, settings: ConvexRegSettings) -> list[Node]:
        """The moving scan and the inputs that lie on it."""
        staying = self.staying(settings)
        own = [*sideNodes(settings, "moving"), *workingNodesOn(settings.movingVolume)]
        return [] if isSequence(settings) else [node for node in own if node not in staying]

    def moving(self, settings: ConvexRegSettings) -> list[Node]:
        carried = [node for node in settings.carried if node not in (None, *self.staying(settings))]
        return [*self.alwaysMoving(settings), *carried]

    def leftBehind(self, settings: ConvexRegSettings) -> list[Node]:
        """What does not move, and is not known to lie on the fixed scan."""
        if isSequence(settings) or not all(scans(settings)):
            return []
        placed = [*self.moving(settings), *self.staying(settings)]
        others = (node for node in carriable() if node not in placed and boundsOf(node) is not None)
        return [node for node in others if drawnOnScan(node) is not settings.fixedVolume]

    def carryWhatBelongs(self, settings: ConvexRegSettings) -> None:
        """Tick what lies on the moving scan, unless the user has decided on it.

        What appears over a moved scan was drawn where that is now, so it is not moved again.
        """
        result, moved = self.result(settings), self.isMoved(settings)
        for node in [node for node in self.leftBehind(settings) if node not in settings.decided]:
            if result is not None and moved:
                self.setCarried(settings, node, node in scene.nodes_under(result.transform))
            elif (scan := owner(node, scans(settings))) is settings.movingVolume or (
                # Before a biopsy, the points are the MR's targets.
                scan is None and settings.preset == PROSTATE and node.IsA("vtkMRMLMarkupsFiducialNode")
            ):
                self.setCarried(settings, node, True)

    def isMoved(self, settings: ConvexRegSettings) -> bool:
        """Whether the scene shows the state after registration. A sequence has no other."""
        result = self.result(settings)
        if result is None or result.transform is None:
            return False
        return result.isSequence or settings.movingVolume in scene.nodes_under(result.transform)

    def setMoved(self, settings: ConvexRegSettings, moved: bool) -> None:
        """Put the moving scan and the carried nodes under the result, or back where they were."""
        result = self.result(settings)
        if result is not None and result.transform is not None:
            self.move(result.transform, self.moving(settings), moved)

    def move(self, transform: Node, nodes: list[Node], moved: bool) -> None:
        """Points are locked while they are carried, since a slip of the mouse would shift a target."""
        (scene.place_under if moved else scene.take_out)(transform, nodes)
        for node in nodes:
            if node.IsA("vtkMRMLMarkupsNode") and not node.GetAttribute(WORKING):
                lock(node, moved)

    def setCarried(self, settings: ConvexRegSettings, node: Node, carried: bool) -> None:
        """Add a node to those that move, or remove it. It takes effect at once if there is a result."""
        if (result := self.result(settings)) is not None and self.isMoved(settings):
            self.move(result.transform, [node], carried)
        others = [other for other in settings.carried if other not in (None, node)]
        with slicer.util.NodeModify(settings):
            settings.carried = [*others, node] if carried else others
            settings.decided = [*(other for other in settings.decided if other not in (None, node)), node]

    def setOutput(self, settings: ConvexRegSettings, node: Node) -> None:
        """Change to another result, or to None for a new one, without stacking one on the other."""
        self.setMoved(settings, False)
        settings.output = node
        self.setMoved(settings, True)

    def setScan(self, settings: ConvexRegSettings, name: str, node: Node) -> None:
        """Select "fixedVolume", "movingVolume" or "sequence", and drop what was drawn on the last one."""
        side = name.removesuffix("Volume")
        drawn = ["structures", "sequenceMask"] if name == "sequence" else [side + n for n in SIDE_NODES]
        with slicer.util.NodeModify(settings):
            if side == "fixed" and node is not settings.fixedVolume:
                self.setMoved(settings, False)  # or the next result would build on this one
            if getattr(settings, name) not in (None, node):
                for setting in drawn:
                    setattr(settings, setting, None)
                if side != "fixed":
                    settings.carried, settings.decided = [], []
                if side != "sequence":
                    settings.checkPoints, settings.initialTransform = [], None
            setattr(settings, name, node)

    def swap(self, settings: ConvexRegSettings) -> None:
        """Exchange the fixed and the moving scan, with all that lies on them."""
        self.setMoved(settings, False)
        with slicer.util.NodeModify(settings):
            checks = checkPairs(settings)
            settings.checkPoints = [
                key for n, key in enumerate(pointIds(settings.movingPoints)) if n in checks
            ]
            for name in (*SIDE_NODES, *SIDE_SEGMENTS):
                fixed, moving = getattr(settings, "fixed" + name), getattr(settings, "moving" + name)
                setattr(settings, "fixed" + name, moving)
                setattr(settings, "moving" + name, fixed)
            settings.carried, settings.decided, settings.initialTransform = [], [], None


def lock(points: Node, locked: bool) -> None:
    """A lock that the user set stays."""
    if locked and not points.GetLocked():
        points.SetAttribute(_LOCKED, "1")
        points.SetLocked(True)
    elif not locked and points.GetAttribute(_LOCKED):
        points.RemoveAttribute(_LOCKED)
        points.SetLocked(False)


def _fromVersion1(_node: Node) -> dict[str, Any]:
    """Version 1 carried only what the user had ticked, and its scenes stay so."""
    return {"decided": carriable()}
