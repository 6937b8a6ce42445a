"""The self-test. It needs no network, and works the real panel on simulated scans."""

from __future__ import annotations

import gc
import tempfile
import weakref
from pathlib import Path
from unittest import mock

import numpy as np
import qt
import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

from ConvexRegLib import Phantoms
from ConvexRegLib.Driver import Driver
from ConvexRegLib.Guessing import nodesOf
from ConvexRegLib.Logic import ConvexRegLogic
from ConvexRegLib.Phantoms import TARGETS, Pair, addPoints, toFixed


def transformCount() -> int:
    return len(nodesOf("vtkMRMLTransformNode"))


def reload() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "scene.mrb")
        slicer.util.saveScene(path)
        slicer.mrmlScene.Clear()
        slicer.util.loadScene(path)


class ConvexRegTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()
        self.user = Driver()
        self.panel = self.user.panel

    def tearDown(self) -> None:
        self.panel.job.cancel()
        self.panel.job.wait()

    def pair(self, preset: str = "different-modalities") -> Pair:
        pair = Pair(alike=preset == "same-modality")
        self.user.choose(preset=preset, fixedVolume=pair.trus, movingVolume=pair.mr)
        self.user.tick(pair.targets)
        return pair

    def prostate(self) -> Pair:
        pair = self.pair("prostate-mr-trus")
        fixed, moving = pair.addOutlines()
        self.user.choose(fixedOrgan=fixed, movingOrgan=moving)
        return pair

    def test_TheDisabledButtonSaysWhatIsMissing(self) -> None:
        def hint() -> str:
            self.user.settle()
            self.assertEqual(self.panel.runButton.enabled, not self.panel.hint.text)
            return self.panel.hint.text

        self.user.choose(preset="prostate-mr-trus")
        self.assertIn("Load two scans", hint())
        pair = Pair()
        self.assertIn("outline on “TRUS”", hint())
        self.assertEqual(
            (self.panel.settings.fixedVolume, self.panel.settings.movingVolume), (pair.trus, pair.mr)
        )
        fixed, moving = pair.addOutlines()
        self.user.choose(fixedOrgan=fixed)
        self.assertIn("outline on “MR”", hint())
        self.user.choose(movingOrgan=moving)
        self.assertEqual(hint(), "")
        slicer.mrmlScene.RemoveNode(pair.trus)
        self.assertEqual(hint(), "Select the fixed scan.")
        self.user.choose(preset="sequence")
        self.assertIn("sequence", hint())

    def test_ProstateCarriesTargetsAndBeforeUndoesIt(self) -> None:
        pair = self.prostate()
        settings, voxels = self.panel.settings, slicer.util.arrayFromVolume(pair.mr).copy()
        bystander, before = addPoints(TARGETS, "Not ticked"), pair.error()
        result = self.user.run()
        self.assertLess(pair.error(), before / 5)
        self.assertGreater(float(self.user.figures["Organ overlap (Dice)"][1]), 0.9)
        for node in (pair.mr, pair.targets, settings.movingOrgan):
            self.assertIs(node.GetParentTransformNode(), result.transform)
        for node in (pair.trus, bystander, settings.fixedOrgan):
            self.assertIsNone(node.GetParentTransformNode())
        self.assertIsNone(self.user.item(settings.fixedOrgan))
        self.user.tick(bystander)
        self.assertIs(bystander.GetParentTransformNode(), result.transform)
        self.panel.results.beforeButton.click()
        self.assertEqual(pair.error(), before)
        self.assertIsNone(pair.mr.GetParentTransformNode())
        self.panel.results.afterButton.click()
        self.assertLess(pair.error(), before / 5)
        np.testing.assert_array_equal(slicer.util.arrayFromVolume(pair.mr), voxels)

    def test_PreservingTheVolume(self) -> None:
        self.prostate()
        self.assertLess(self.user.run().report["organ_volume"]["change_percent"], -10)
        self.user.choose(preserveVolume=True)
        self.assertLess(abs(self.user.run().report["organ_volume"]["change_percent"]), 2)

    def test_EachPresetForImagesAlone(self) -> None:
        for preset, metric in (
            ("different-modalities", "mind"),
            ("same-modality", "intensity"),
            ("automatic", "mind"),
        ):
            self.setUp()
            pair = self.pair(preset)
            before = pair.error()
            self.assertEqual(self.user.run().report["metric"], metric)
            self.assertLess(pair.error(), before / 5, preset)

    def test_LandmarksAlone(self) -> None:
        pair = self.pair()
        fixed, moving = addPoints(toFixed(TARGETS), "Fixed"), addPoints(TARGETS, "Moving")
        self.user.choose(fixedPoints=fixed, movingPoints=moving, useImages=False)
        self.assertEqual(self.user.run().report["metric"], "none")
        self.assertLess(pair.error(), 1)
        self.assertAlmostEqual(float(self.user.figures["Landmark distance, mm"][1]), pair.error(), delta=0.2)

    def test_AnInitialTransformIsUsedAndKept(self) -> None:
        pair = self.pair()
        matrix = np.eye(4)
        matrix[:3, 3] = -Phantoms.SHIFT
        initial = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
        slicer.util.updateTransformMatrixFromArray(initial, matrix)
        self.user.choose(initialTransform=initial, start=2, deformable=False)
        self.user.run()
        shown = slicer.util.arrayFromMarkupsControlPoints(pair.targets, world=True)
        np.testing.assert_allclose(shown, TARGETS - Phantoms.SHIFT, atol=1e-3)
        np.testing.assert_array_equal(slicer.util.arrayFromTransformMatrix(initial), matrix)

    def test_EachAdvancedOptionChangesTheResult(self) -> None:
        pair = self.pair()
        here = Phantoms.positions()
        mask = Phantoms.addSegmentation(
            {"left": here[..., 0] < 5, "right": here[..., 0] >= 5}, pair.trus, "Mask"
        )
        label = Phantoms.addVolume(here[..., 2] > -8, "Label", "vtkMRMLLabelMapVolumeNode")
        self.user.run()
        errors = [pair.error()]
        for choice in (
            {"smoothness": 7},
            {"sliding": True},
            {"start": 1},
            {"fixedMask": mask, "fixedMaskSegment": "left"},
            {"movingMask": label},
            {"deformable": False},
        ):
            self.user.choose(**choice)
            self.user.run()
            self.assertGreater(abs(pair.error() - errors[-1]), 1e-4, choice)
            errors.append(pair.error())

    def test_TheWarpedVolumeAndTheViews(self) -> None:
        pair = self.pair("same-modality")
        self.user.choose(makeWarped=True)
        result, inside = self.user.run(), Phantoms.gland(Phantoms.positions() / 1.2)
        fixed, warped = (slicer.util.arrayFromVolume(node)[inside] for node in (pair.trus, result.warped))
        self.assertGreater(np.corrcoef(fixed, warped)[0, 1], 0.97)
        self.assertLess(slicer.util.arrayFromVolume(result.volumeChange)[18, 20, 20], -10)

        self.panel.results.beforeButton.click()
        self.panel.results.slider.value = 0
        fixed = self.user.view("fade")[..., 0]
        self.panel.results.slider.value = 100
        moving, tiles = self.user.view("fade")[..., 0], self.user.view("checkerboard")[..., 0]
        for scan in (fixed, moving):
            self.assertAlmostEqual(np.mean((abs(tiles - scan) < 3)[abs(fixed - moving) > 9]), 0.5, delta=0.15)
        self.panel.results.afterButton.click()
        self.user.red.SetSliceOffset(0)
        pixels = self.user.view("change")
        red, _green, blue = pixels[pixels.shape[0] // 2, pixels.shape[1] // 2, :3]
        self.assertGreater(blue, red + 30)

    def test_MarkingTargetsOnTheMovingScan(self) -> None:
        pair, button = self.pair(), self.panel.form.buttons["targets"]
        button.click()
        self.assertTrue(button.checked)
        self.assertEqual(self.user.red.GetSliceCompositeNode().GetBackgroundVolumeID(), pair.mr.GetID())
        active = slicer.app.applicationLogic().GetSelectionNode().GetActivePlaceNodeID()
        pair.targets = slicer.mrmlScene.GetNodeByID(active)
        slicer.util.updateMarkupsControlPointsFromArray(pair.targets, TARGETS)
        self.user.run()
        self.assertFalse(button.checked)
        self.assertLess(pair.error(), 1.5)

    def test_TheOutlineComesBackFromConvexSeg(self) -> None:
        pair = self.pair("prostate-mr-trus")
        self.panel.form.buttons["fixedOrgan"].click()
        self.assertEqual(slicer.util.selectedModule(), "ConvexSeg")
        outline = pair.addOutlines()[0]
        slicer.util.selectModule("ConvexReg")
        self.assertIs(self.panel.settings.fixedOrgan, outline)
        self.panel.form.buttons["movingOrgan"].click()
        self.assertFalse(outline.GetDisplayVisibility())
        slicer.util.selectModule("ConvexReg")
        self.assertTrue(outline.GetDisplayVisibility())

    def test_ASequenceIsOutlinedOnItsFirstFrame(self) -> None:
        sequence, _outline = Phantoms.addCine()
        self.user.choose(preset="sequence")
        self.panel.form.buttons["structures"].click()
        shown = self.user.red.GetBackgroundLayer().GetVolumeNode()
        first = slicer.util.arrayFromVolume(sequence.GetNthDataNode(0))
        np.testing.assert_array_equal(slicer.util.arrayFromVolume(shown), first)
        outline = Phantoms.addSegmentation({"gland": first > 128}, shown, "Made in ConvexSeg")
        slicer.util.selectModule("ConvexReg")
        self.assertIs(self.panel.settings.structures, outline)

    def test_ASequencePlaysAndIsPlotted(self) -> None:
        sequence, outline = Phantoms.addCine()
        points = addPoints(TARGETS, "Points")
        self.user.choose(preset="sequence", sequence=sequence, structures=outline, smoothness=8)
        self.user.tick(points)
        self.user.run()
        reload()
        self.user.settle()
        result, points = self.user.result, slicer.util.getNode("Points")
        assert result is not None
        sizes = []
        for frame, scale in enumerate(Phantoms.CINE_SCALES):
            self.panel.results.seeker.slider().value = frame
            shown = slicer.util.arrayFromMarkupsControlPoints(points, world=True)
            self.assertAlmostEqual(np.sum(shown * TARGETS) / np.sum(TARGETS**2), scale, delta=0.05)
            played = result.shown(result.segmentations)
            key = played.GetSegmentation().GetNthSegmentID(0)
            sizes.append(
                slicer.util.arrayFromSegmentBinaryLabelmap(played, key, result.shown(result.scans[0])).sum()
            )
        series = result.chart.GetNthPlotSeriesNode(0)
        plotted = slicer.util.arrayFromTableColumn(series.GetTableNode(), series.GetYColumnName())
        for volumes in (np.array(sizes), plotted):
            np.testing.assert_allclose(volumes / volumes[0], np.power(Phantoms.CINE_SCALES, 3), atol=0.07)
        self.assertEqual(self.panel.results.structures.texts()[0][0], "gland")

    def test_SettingsAndResultSurviveSavingAndLoading(self) -> None:
        pair = self.prostate()
        self.user.choose(preserveVolume=True, smoothness=3, makeWarped=True)
        before = pair.error()
        self.user.run()
        figures, after = self.user.figures, pair.error()
        reload()
        self.user.settle()
        pair.targets = slicer.util.getNode("Lesions")
        self.assertEqual(self.user.control("movingOrgan").box.currentNode().GetName(), "MR outline")
        self.assertEqual(self.user.control("preset").widget.currentText, "Prostate MR to TRUS")
        self.assertTrue(self.user.control("preserveVolume").widget.checked)
        self.assertEqual(self.user.control("smoothness").slider.value, 3)
        self.assertEqual(self.panel.settings.parameterNode.GetParameter("Version"), "1")
        self.assertEqual(self.user.figures, figures)
        self.assertAlmostEqual(pair.error(), after, delta=0.01)
        self.panel.results.beforeButton.click()
        self.assertAlmostEqual(pair.error(), before, delta=1e-3)
        self.user.run()
        self.assertAlmostEqual(pair.error(), after, delta=0.05)
        self.assertEqual(transformCount(), 1)

    def test_SettingsOfANewerVersionAreLeftAlone(self) -> None:
        self.panel.settings.parameterNode.SetParameter("Version", "99")
        reload()
        self.user.settle()
        self.assertIn("newer ConvexMed", self.panel.hint.text)
        self.assertFalse(self.panel.runButton.enabled)
        self.assertEqual(slicer.util.getNode("ConvexReg*").GetParameter("Version"), "99")

    def test_InterruptedRunsChangeNothing(self) -> None:
        for interrupt in (
            self.panel.status.cancel_button.click,
            lambda: slicer.mrmlScene.RemoveNode(self.panel.settings.movingVolume),
            slicer.mrmlScene.Clear,
        ):
            self.setUp()
            self.pair()
            self.user.start()
            self.assertFalse(self.panel.runButton.enabled)
            interrupt()
            self.assertIn("Cancelled", self.user.status)
            self.user.finish()
            self.assertEqual(transformCount(), 0)
        pair = self.pair()
        self.user.run()
        self.assertLess(pair.error(), 1.5)

    def test_ARunEndsWellInAnotherModule(self) -> None:
        pair = self.pair()
        self.user.start()
        slicer.util.selectModule("Data")
        self.user.finish()
        self.assertLess(pair.error(), 1.5)
        self.assertIsNone(self.user.red.GetSliceCompositeNode().GetForegroundVolumeID())

    def test_AnErrorIsOneSentenceOfPlainText(self) -> None:
        pair = self.pair()
        empty = Phantoms.addSegmentation({"gland": np.zeros(Phantoms.SHAPE)}, pair.mr, "<h1>Empty</h1>")
        self.user.choose(movingOrgan=empty)
        self.panel.runButton.click()
        self.assertIn('"<h1>Empty</h1>" is empty', self.user.status)
        self.assertEqual(self.panel.status.label.textFormat, qt.Qt.PlainText)
        self.user.choose(movingOrgan=None, fixedPoints=addPoints(TARGETS, "Unpaired"))
        self.user.start()
        self.user.finish()
        self.assertIn("Landmarks come in pairs", self.user.status)
        self.assertTrue(self.panel.status.failed and self.panel.runButton.enabled)

    def test_RepeatedRunsLeakNothing(self) -> None:
        self.pair()
        self.user.choose(makeWarped=True, deformable=False)
        jobs, prepare = [], self.panel.logic.prepare

        def watch(settings: object) -> object:
            run = prepare(settings)
            jobs.append(weakref.ref(run.job))
            return run

        counts = set()
        with mock.patch.object(self.panel.logic, "prepare", watch):
            for _ in range(4):
                self.user.run()
                for key in self.panel.results.viewButtons:
                    self.user.view(key)
                counts.add(slicer.mrmlScene.GetNumberOfNodes())
        gc.collect()
        self.assertEqual((len(counts), [job() for job in jobs]), (1, [None] * 4))

    def test_AHundredChangesLeakNothing(self) -> None:
        pair, counts = self.pair(), []
        self.user.choose(deformable=False)
        self.user.run()
        with slicer.util.RenderBlocker():
            for n in range(100):
                self.user.choose(smoothness=n % 5)
                self.user.tick(pair.targets, bool(n % 2))
                if n in (19, 99):
                    gc.collect()
                    things = slicer.mrmlScene.GetNumberOfNodes(), len(qt.QApplication.allWidgets())
                    counts.append((things, len(gc.get_objects())))
        self.assertEqual(counts[0][0], counts[1][0])
        self.assertLess(counts[1][1] - counts[0][1], 40)

    def test_EarlierResultsAreKept(self) -> None:
        pair = self.pair()
        first, error = self.user.run(), pair.error()
        self.user.choose(output=None, deformable=False)
        second = self.user.run()
        self.assertGreater(pair.error(), error)
        self.user.choose(output=first.node)
        self.assertAlmostEqual(pair.error(), error)
        self.panel.form.swapButton.click()
        self.assertIsNone(pair.mr.GetParentTransformNode())
        third = self.user.run()
        self.assertIs(pair.trus.GetParentTransformNode(), third.transform)
        self.assertEqual(len({first.node, second.node, third.node}), 3)
        self.panel.form.swapButton.click()
        self.assertEqual(self.user.result, second)

    def test_TheSampleButtonFillsThePanel(self) -> None:
        """Our own files stand in for the download."""
        import SampleData

        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder) / "scan.nrrd")
            slicer.util.saveNode(Pair().mr, path)
            self.setUp()
            with mock.patch.object(SampleData.SampleDataLogic, "downloadFileIntoCache") as download:
                download.side_effect = ValueError
                self.panel.form.sampleButton.click()
                self.assertIn("could not be downloaded", self.panel.form.sampleStatus.label.text)
                download.side_effect, download.return_value = None, path
                self.panel.form.sampleButton.click()
        settings = self.panel.settings
        chosen = settings.preset, settings.fixedVolume.GetName(), settings.movingVolume.GetName()
        self.assertEqual(chosen, ("prostate-mr-trus", "USProstate", "MRProstate"))

    def test_TheLogicRunsFromAScript(self) -> None:
        pair, logic = Pair(), ConvexRegLogic()
        settings = logic.getParameterNode()
        settings.fixedVolume, settings.movingVolume, settings.carried = pair.trus, pair.mr, [pair.targets]
        result = logic.run(settings)
        self.assertLess(pair.error(), 1.5)
        self.assertEqual(self.user.figures["Image match"][1], f"{result.report['match']['after']:.2f}")
