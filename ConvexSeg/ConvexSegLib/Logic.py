"""The panel's steps, without its widgets."""

from __future__ import annotations

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from convexmed.desktop.state import WORKING, reference_volume
from convexmed.errors import InputError
from convexmed.progress import ProgressCallback
from convexmed.scene import SegmentationJob
from convexmed.scene.drawing import Stroke
from convexmed.scene.nodes import add_node, require, set_parent
from convexmed.scene.painting import clear, paint
from convexmed.scene.rows import Rows
from convexmed.scene.segment_reading import find_segments, visible_segments
from convexmed.scene.spaces import Chain, Node
from convexmed.segmentation.priors import Prior
from convexmed.segmentation.result import Segmentation
from ConvexSegLib.History import History
from ConvexSegLib.Nodes import isEmpty, removeNode, segmentNames
from ConvexSegLib.Outputs import writeOutput
from ConvexSegLib.Presets import (
    addBackground,
    addStructure,
    backgroundId,
    findPreset,
    structureIds,
    usePreset,
)
from ConvexSegLib.Priors import toEntry
from ConvexSegLib.Request import Request
from ConvexSegLib.Settings import PanelState, Settings


class ConvexSegLogic(ScriptedLoadableModuleLogic):
    """Segments from the module's parameter nodes, which the panel shows.

        logic = ConvexSegLogic()
        logic.selectImage(volume)
        logic.selectSeeds(seeds)
        logic.addPrior(convexmed.Volume("Lesion", 4.2))
        output, result = logic.apply()

    Bad input raises `convexmed.InputError`.
    """

    def __init__(self, parent: object = None) -> None:
        super().__init__(parent)
        self.history = History()

    @property
    def state(self) -> PanelState:
        return PanelState.on(self.getParameterNode())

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
        elif settings and _isBlank(settings) and not settings.initialSegment:
            _seat(settings.seeds, image)
            settings.image, settings.furtherImages = (
                image,
                [v for v in settings.furtherScans if v is not image],
            )
            self.history.clear()
        else:
            self.newSeeds()

    def newSeeds(self) -> Node:
        """Start empty seeds for the image, with the segments of the present preset. The former seeds stay."""
        preset = self.preset or self.state.preset
        seeds = self._emptySeeds()
        self.selectPreset(preset)
        return seeds

    def continueWith(self, output: Node, preset: str | None = None) -> None:
        """Go to the seeds that gave `output`. Else have seeds of this preset that serve nothing else."""
        image, settings = self.state.image, self._settingsOrError()
        own = (s for s in Settings.all() if output is not None and s.image is image and s.result is output)
        if seeds := next((s.seeds for s in own if s.seeds is not None), None):
            self.selectSeeds(seeds)
            return
        if settings.result is not None or not (_isBlank(settings) or preset in (None, settings.preset)):
            self.newSeeds()
        if preset is not None:
            self.selectPreset(preset)

    def improve(self, node: Node, segment: str) -> Node:
        """Start empty seeds whose strokes and priors mend a segment. `apply` then writes it back."""
        found = find_segments(require(node, "Segmentation", _("The segmentation to improve")), segment)
        if len(found) != 1 or isEmpty(node, found[0].id):
            raise InputError(
                _("“{segment}” is empty, or not one segment; choose another.").format(segment=segment)
            )
        seeds = self._emptySeeds()
        settings = self._settingsOrError()
        settings.initial, settings.initialSegment = node, found[0].id
        seeds.GetSegmentation().AddEmptySegment(found[0].id, found[0].name, found[0].color)
        addBackground(settings)
        node.CreateDefaultDisplayNodes()
        node.SetDisplayVisibility(True)
        node.GetDisplayNode().SetSegmentVisibility(found[0].id, True)
        return seeds

    def _emptySeeds(self) -> Node:
        if (image := self.state.image) is None:
            raise InputError(_("Select a scan first."))
        seeds = add_node(slicer.mrmlScene, "Segmentation", "Seeds")
        seeds.SetAttribute(WORKING, "1")
        seeds.CreateDefaultDisplayNodes()
        seeds.GetDisplayNode().SetOpacity2DFill(0.5)
        self.selectSeeds(seeds)
        _seat(seeds, image)
        return seeds

    def selectSeeds(self, seeds: Node) -> None:
        """Use a segmentation's visible segments as seeds, with the priors and settings that it last had."""
        state, former = self.state, self.settings
        if seeds is not state.seeds:
            self.history.clear()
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
        if self.settings and self.settings.initialSegment:
            self._emptySeeds()
        if settings := self.settings:
            usePreset(settings, key)

    def include(self, stroke: Stroke, segment: str | None = None) -> None:
        """Mark a stroke as part of a segment, given by ID. By default it is the first structure."""
        settings = self._settingsOrError()
        with self.history.step(settings.seeds):
            self._draw(stroke, segment or next(iter(structureIds(settings)), None) or addStructure(settings))

    def exclude(self, stroke: Stroke) -> None:
        """Mark a stroke as background, which gets a segment if it has none."""
        settings = self._settingsOrError()
        with self.history.step(settings.seeds):
            self._draw(stroke, backgroundId(settings) or addBackground(settings))

    def erase(self, stroke: Stroke) -> None:
        with self.history.step(self._settingsOrError().seeds):
            self._draw(stroke, None)

    def _draw(self, stroke: Stroke, segment: str | None) -> None:
        """What cannot be seen is neither painted over nor erased, and nor is a mask or a barrier."""
        request = self.request()
        image, seeds = request.volumes[0], request.seeds
        voxels = stroke.voxels(image)
        if voxels is None or (region := Rows.of(voxels.array, voxels.ijk_to_ras)) is None:
            raise InputError(_("That is outside the scan; click within it."))
        spared = [] if segment is None else [segment, *request.limits]
        chain = Chain.between(image.GetParentTransformNode(), seeds.GetParentTransformNode())
        paint(
            seeds, segment, region, chain, over=[s.id for s in visible_segments(seeds) if s.id not in spared]
        )
        if segment is not None:
            seeds.GetDisplayNode().SetSegmentVisibility(segment, True)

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
        if (settings := self.settings) and (target := settings.target):
            # The library pairs a stroke with its segment by name, and either may have been renamed.
            name, seed = (
                segmentNames(target[0])[target[1]],
                settings.seeds.GetSegmentation().GetSegment(target[1]),
            )
            if seed is not None and seed.GetName() != name:
                seed.SetName(name)
        return Request(self.state.image, settings)

    def write(self, job: SegmentationJob) -> Node:
        """Write a computed job of the present settings into their outputs, and return the first."""
        settings = self._settingsOrError()
        if settings.writesBack:
            # The strokes have done their work, and the next ones start from the mended segment.
            with self.history.step(settings.seeds, settings.target):
                job.write_back()
                clear(settings.seeds, [segment.id for segment in visible_segments(settings.seeds)])
            return settings.initial
        settings.output = writeOutput(job, settings.seeds, settings.output)
        if settings.writeFurther:
            earlier = {reference_volume(node): node for node in settings.furtherOutputs if node}
            settings.furtherOutputs = [
                writeOutput(job, settings.seeds, earlier.get(volume), number)
                for number, volume in enumerate(self.request().volumes[1:], 1)
            ]
        return settings.output

    def _settingsOrError(self) -> Settings:
        if (settings := self.settings) is None:
            raise InputError(_("Select a scan first."))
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
