"""Everything that the panel does to the scene, without the panel."""

from __future__ import annotations

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from convexmed import scene
from convexmed.desktop import open_parameters
from convexmed.errors import InputError
from convexmed.progress import ProgressCallback
from convexmed.registration.options import REGISTRATION_PRESETS
from convexmed.scene.spaces import Node
from ConvexRegLib.Result import Result
from ConvexRegLib.Runs import PairRun, Run, SequenceRun
from ConvexRegLib.Settings import (
    SIDE_NODES,
    SIDE_SEGMENTS,
    VERSION,
    ConvexRegSettings,
    isSequence,
    scans,
    sideNodes,
)


class ConvexRegLogic(ScriptedLoadableModuleLogic):
    """Fill in `getParameterNode()`, then call `run` with it."""

    def getParameterNode(self) -> ConvexRegSettings:
        """The scene's settings, which the panel shows too."""
        return open_parameters(super().getParameterNode(), ConvexRegSettings, VERSION)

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
            (organs or settings.preserveVolume, settings.movingOrgan, moving),
        ):
            if needed and organ is None:
                sentence = _("The organ's outline on “{name}” is missing; press Outline, or select one.")
                return sentence.format(name=volume.GetName())
        return ""

    def prepare(self, settings: ConvexRegSettings) -> Run:
        if sentence := self.missing(settings):
            raise InputError(sentence)
        return (SequenceRun if isSequence(settings) else PairRun)(settings, self.output(settings))

    def finish(self, settings: ConvexRegSettings, run: Run) -> Result:
        result = run.write()
        settings.output = result.node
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
        return [] if isSequence(settings) else [n for n in sideNodes(settings, "moving") if n not in staying]

    def moving(self, settings: ConvexRegSettings) -> list[Node]:
        carried = [node for node in settings.carried if node not in (None, *self.staying(settings))]
        return [*self.alwaysMoving(settings), *carried]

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
            (scene.place_under if moved else scene.take_out)(result.transform, self.moving(settings))

    def setCarried(self, settings: ConvexRegSettings, node: Node, carried: bool) -> None:
        """Add a node to those that move, or remove it. It takes effect at once if there is a result."""
        if (result := self.result(settings)) is not None and self.isMoved(settings):
            (scene.place_under if carried else scene.take_out)(result.transform, [node])
        others = [other for other in settings.carried if other not in (None, node)]
        settings.carried = [*others, node] if carried else others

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
                    settings.carried = []
            setattr(settings, name, node)

    def swap(self, settings: ConvexRegSettings) -> None:
        """Exchange the fixed and the moving scan, with all that lies on them."""
        self.setMoved(settings, False)
        with slicer.util.NodeModify(settings):
            for name in (*SIDE_NODES, *SIDE_SEGMENTS):
                fixed, moving = getattr(settings, "fixed" + name), getattr(settings, "moving" + name)
                setattr(settings, "fixed" + name, moving)
                setattr(settings, "moving" + name, fixed)
            settings.carried, settings.initialTransform = [], None
