"""The panel's steps, without its widgets."""

from __future__ import annotations

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from convexmed.desktop import open_parameters
from convexmed.desktop.state import WORKING, reference_volume
from convexmed.errors import InputError
from convexmed.progress import ProgressCallback
from convexmed.scene import SegmentationJob
from convexmed.scene.nodes import add_node, require, set_parent
from convexmed.scene.spaces import Node
from convexmed.segmentation.priors import Prior
from convexmed.segmentation.result import Segmentation
from ConvexSegLib.Nodes import isEmpty, removeNode, segmentNames
from ConvexSegLib.Outputs import writeOutput
from ConvexSegLib.Presets import findPreset, usePreset
from ConvexSegLib.Priors import toEntry
from ConvexSegLib.Request import Request
from ConvexSegLib.Settings import VERSION, PanelState, Settings


class ConvexSegLogic(ScriptedLoadableModuleLogic):
    """Segments from the module's parameter nodes, which the panel shows.

        logic = ConvexSegLogic()
        logic.selectImage(volume)
        logic.selectSeeds(seeds)
        logic.addPrior(convexmed.Volume("Lesion", 4.2))
        output, result = logic.apply()

    Bad input raises `convexmed.InputError`.
    """

    @property
    def state(self) -> PanelState:
        return open_parameters(self.getParameterNode(), PanelState, VERSION)

    @property
    def settings(self) -> Settings | None:
        """The settings of the selected seeds, or None without seeds."""
        return Settings.of(self.state.seeds)

    @property
    def preset(self) -> str | None:
        """That of the selected seeds, which may have none, or without seeds that for the next."""
        return (self.settings or self.state).preset

    def selectImage(self, image: Node) -> None:
        """Go on with the seeds that this image last had, or else with new ones."""
        state, settings = self.state, self.settings
        state.image = None if image is None else require(image, "ScalarVolume", _("The image"))
        if image is None or (settings and settings.image is image):
            return
        earlier = next((s.seeds for s in Settings.all() if s.image is image and s.seeds is not None), None)
        if earlier is not None:
            self.selectSeeds(earlier)
        elif settings and _isBlank(settings):
            _seat(settings.seeds, image)
            settings.image, settings.furtherImages = (
                image,
                [v for v in settings.furtherImages if v is not image],
            )
        else:
            self.newSeeds()

    def newSeeds(self) -> Node:
        """Start empty seeds for the image, with the segments of the present preset. The former seeds stay."""
        if (image := self.state.image) is None:
            raise InputError(_("Select an image before making seeds."))
        preset = self.preset or self.state.preset
        seeds = add_node(slicer.mrmlScene, "Segmentation", "Seeds")
        seeds.SetAttribute(WORKING, "1")
        seeds.CreateDefaultDisplayNodes()
        seeds.GetDisplayNode().SetOpacity2DFill(0.7)
        self.selectSeeds(seeds)
        _seat(seeds, image)
        self.selectPreset(preset)
        return seeds

    def selectSeeds(self, seeds: Node) -> None:
        """Use a segmentation's visible segments as seeds, with the priors and settings that it last had."""
        state, former = self.state, self.settings
        state.seeds = None if seeds is None else require(seeds, "Segmentation", _("The seeds"))
        if former and former.seeds is not seeds:
            _putAway(former)
        if seeds is not None:
            settings = Settings.of(seeds) or Settings.create(seeds)
            settings.image = state.image
            self.showSeeds()

    def showSeeds(self) -> None:
        """Show the strokes, star centres and axis in the views."""
        if settings := self.settings:
            settings.showMarkups(True)
            settings.seeds.CreateDefaultDisplayNodes()
            settings.seeds.SetDisplayVisibility(True)

    def selectPreset(self, key: str) -> None:
        """Add the segments and priors of one of `convexmed.PRESETS`, or of "general". Strokes stay."""
        findPreset(key)
        self.state.preset = key
        if settings := self.settings:
            usePreset(settings, key)

    def addPrior(self, prior: Prior) -> None:
        """Add one of the library's priors. Regions are segment names or IDs, and points are in the world."""
        settings = self._settingsOrError()
        entry, points = toEntry(prior, settings.seeds)
        key = settings.addPrior(entry)
        for point in points:
            settings.ensureMarkups(key).AddControlPointWorld(point)

    def apply(self, progress: ProgressCallback | None = None) -> tuple[Node, Segmentation]:
        """Segment at once, on this thread. Returns the output segmentation and the result's figures."""
        job = self.request().job()
        result = job.compute(progress)
        return self.write(job), result

    def request(self) -> Request:
        return Request(self.state.image, self.settings)

    def write(self, job: SegmentationJob) -> Node:
        """Write a computed job of the present settings into their outputs, and return the first."""
        settings = self._settingsOrError()
        settings.output = writeOutput(job, settings.seeds, settings.output)
        if settings.writeFurther:
            earlier = {reference_volume(node): node for node in settings.furtherOutputs}
            settings.furtherOutputs = [
                writeOutput(job, settings.seeds, earlier.get(volume), number)
                for number, volume in enumerate(self.request().volumes[1:], 1)
            ]
        return settings.output

    def _settingsOrError(self) -> Settings:
        if (settings := self.settings) is None:
            raise InputError(_("Select an image and its seeds first."))
        return settings


def _isBlank(settings: Settings) -> bool:
    """Whether these are seeds that ConvexSeg made and that have come to nothing yet."""
    seeds = settings.seeds
    if not seeds.GetAttribute(WORKING) or settings.output is not None:
        return False
    return all(isEmpty(seeds, key) for key in segmentNames(seeds))


def _seat(seeds: Node, image: Node) -> None:
    """Make blank seeds those of this image. Once painted, even if erased again, layers keep their grid."""
    seeds.SetName(slicer.mrmlScene.GenerateUniqueName(_("{image} seeds").format(image=image.GetName())))
    set_parent(seeds, image.GetParentTransformNode())
    seeds.SetReferenceImageGeometryParameterFromVolumeNode(image)


def _putAway(settings: Settings) -> None:
    seeds = settings.seeds
    if _isBlank(settings) and all(entry.fromPreset for entry in settings.priors):
        settings.remove()
        removeNode(seeds)
        return
    settings.showMarkups(False)
    if seeds.GetAttribute(WORKING):
        seeds.SetDisplayVisibility(False)
