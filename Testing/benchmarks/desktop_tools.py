"""The tools that the desktop's benchmark paints with, each worked as by a user. It runs inside Slicer."""

import sys

import numpy as np
import slicer
import vtkITK

from convexmed.desktop.testing import drag_pixels, let_qt_work, pixel_of
from convexmed.scene.voxels import fill, view_of
from Testing.benchmarks.growcut import GrowCut

VIEW = "Red"
BRUSH_PIXELS = 3


def load(case):
    """The scan in the four views of an empty scene, and its first strokes as a segmentation."""
    slicer.mrmlScene.Clear()
    slicer.util.selectModule("Data")
    slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
    scan, marks = slicer.util.loadVolume(case["scan"]), slicer.util.loadLabelVolume(case["seeds"])
    seeds = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "Strokes")
    seeds.CreateDefaultDisplayNodes()
    seeds.SetReferenceImageGeometryParameterFromVolumeNode(scan)
    slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(marks, seeds)
    slicer.mrmlScene.RemoveNode(marks)
    segmentation, keys = seeds.GetSegmentation(), {}
    for key in segmentation.GetSegmentIDs():
        keys[segmentation.GetSegment(key).GetLabelValue()] = key
    segmentation.GetSegment(keys[case["background"]]).SetName("Background")
    slicer.app.layoutManager().sliceWidget(VIEW).mrmlSliceNode().RotateToVolumePlane(scan)
    slicer.util.setSliceViewerLayers(background=scan, fit=True)
    return scan, seeds, keys


class Tool:
    """`keys` has the segment of each label value."""

    def __init__(self, case):
        self.scan, self.seeds, self.keys = load(case)

    def aim(self, stroke):
        """Go to the stroke's place in all views, and to its segment."""
        slicer.modules.markups.logic().JumpSlicesToLocation(*np.mean(stroke["path"], axis=0), False)
        self.select(self.keys[stroke["value"]])
        let_qt_work()

    def paint(self, stroke, before_release):
        path = np.linspace(*(pixel_of(VIEW, ras) for ras in stroke["path"]), 5)
        drag_pixels(VIEW, path, before_release=before_release)

    def begin(self):
        """Ask for the first preview."""

    def preview(self):
        return None

    def busy(self):
        return False

    def holds_the_views(self):
        return False

    def preview_is_final(self):
        return True


class Paint(Tool):
    """The Segment Editor's brush, with no preview."""

    def __init__(self, case):
        super().__init__(case)
        slicer.util.selectModule("SegmentEditor")
        self.editor = slicer.util.getModuleWidget("SegmentEditor").editor
        self.editor.setSegmentationNode(self.seeds)
        self.editor.setSourceVolumeNode(self.scan)

    def select(self, key):
        self.editor.setCurrentSegmentID(key)
        self.editor.setActiveEffectByName("Paint")
        to_ras = slicer.app.layoutManager().sliceWidget(VIEW).mrmlSliceNode().GetXYToRAS()
        pixel_mm = np.linalg.norm(slicer.util.arrayFromVTKMatrix(to_ras)[:3, 0])
        brush = self.editor.activeEffect()
        brush.setCommonParameter("BrushDiameterIsRelative", 0)
        brush.setCommonParameter("BrushAbsoluteDiameter", float(2 * BRUSH_PIXELS * pixel_mm))

    def effect(self, name):
        self.editor.setActiveEffectByName(name)
        return self.editor.activeEffect().self()


class GrowFromSeeds(Paint):
    def __init__(self, case):
        super().__init__(case)
        self.grow = self.effect("Grow from seeds")
        self.grow.reset()  # it remembers the segments of a scene that was closed
        self.borrows_filter = not hasattr(vtkITK, "vtkITKGrowCut")
        if self.borrows_filter:
            sys.path.append(case["packages"])
            self.grow.computePreviewLabelmap = self._grow_in_itk

    def _grow_in_itk(self, marks, output):
        """Some builds of Slicer lack its wrapper of ITK's filter. That then comes from itk-growcut."""
        if self.grow.growCutFilter is None:
            scan = self.grow.clippedMasterImageData
            self.grow.growCutFilter = GrowCut(view_of(scan), scan.GetSpacing()[::-1], 0)
        output.CopyStructure(marks)
        output.CopyDirections(marks)
        fill(output, self.grow.growCutFilter(view_of(marks)))
        output.SetExtent(marks.GetExtent())

    def begin(self):
        self.grow.previewButton.click()

    def preview(self):
        return self.grow.getPreviewNode()

    def busy(self):
        return self.grow.delayedAutoUpdateTimer.isActive() or self.grow.previewComputationInProgress


class Ours:
    def preview(self):
        return self.live.node

    def busy(self):
        return self.live.busy or self.warm_up.job.running

    def holds_the_views(self):
        return self.live.imminent

    def preview_is_final(self):
        return self.live.solvedJob is not None


class Effect(Ours, Paint):
    def __init__(self, case):
        super().__init__(case)
        self.options = self.effect("ConvexSeg").options
        self.live, self.warm_up = self.options.preview, self.options.warmUp

    def begin(self):
        self.options.look()
        self.options.initialize.click()

    def show_3d(self, show):
        self.options.show3D.checked = show

    def prepare_to_apply(self):
        self.effect("ConvexSeg")

    def apply(self):
        self.options.apply.click()


class Panel(Ours, Tool):
    def __init__(self, case):
        super().__init__(case)
        self.panel = slicer.util.getModuleWidget("ConvexSeg")
        self.live, self.warm_up = self.panel.preview, self.panel.warmUp
        self.panel.logic.state.livePreview = False
        slicer.util.selectModule("ConvexSeg")
        self.panel.tools.brush.value = BRUSH_PIXELS

    def begin(self):
        self.panel.logic.selectSeeds(self.seeds)
        self.panel.result.live.checked = True

    def select(self, key):
        self.panel.seeds.table.setSelectedSegmentIDs([key])

    def show_3d(self, show):
        self.panel.result.show3D.checked = show

    def prepare_to_apply(self):
        """Its button is always in sight."""

    def apply(self):
        self.panel.foot.apply.click()
