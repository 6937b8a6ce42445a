"""From a scan to an applied segmentation, and back after saving."""

from __future__ import annotations

import tempfile
import threading
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import qt
import slicer
import vtk

import convexmed
from convexmed.scene import world_points
from convexmed.scene.voxels import view_of
from ConvexSegLib import LivePreview
from ConvexSegLib.Logic import ConvexSegLogic
from ConvexSegLib.Nodes import segmentNames
from ConvexSegLib.Presets import presets
from ConvexSegLib.Priors import VOLUME, kindTitles
from ConvexSegLib.SelfTest.Driver import Driver
from ConvexSegLib.SelfTest.Phantoms import (
    BALL,
    CORE,
    SURROUNDINGS,
    S,
    addScan,
    addSegmentation,
    ball,
    dice,
    segmentId,
    setVoxels,
    voxels,
)


class PanelTests(Driver):
    def test_fromScanToOutputWithTheMouse(self) -> None:
        panel, apply = self.panel, self.panel.foot.apply
        self.assertFalse(apply.enabled)
        self.assertIn(self.status(), apply.toolTip)
        for button in (panel.seeds.new, panel.tools.buttons["include"], panel.priors.add):
            self.assertTrue(not button.enabled and "Select a scan" in button.toolTip)
        self.scan = addScan()
        slicer.util.setSliceViewerLayers(background=self.scan, fit=True)
        self.idle()
        seeds = panel.logic.state.seeds
        self.assertEqual(list(segmentNames(seeds).values()), ["Structure", "Background"])
        self.assertFalse(apply.enabled)
        self.assertIn("Click inside", apply.toolTip)
        self.assertIn("Begin with no marks", panel.seeds.new.toolTip)

        self.drag((14, 18), (22, 18))
        panel.seeds.table.setSelectedSegmentIDs([segmentId(seeds, "Background")])
        for stroke in ((4, 4), (32, 4)), ((32, 4), (32, 32)), ((32, 32), (4, 32)), ((4, 32), (4, 4)):
            self.drag(*stroke)
        self.idle()
        self.assertGreater(panel.preview.solves, 0)
        first, strokes = self.previewed(), voxels(seeds, self.scan)
        self.assertGreater(dice(first["Structure"], BALL), 0.9)

        self.drag((18, 24), (19, 24))
        self.assertFalse(self.previewed()["Structure"][18, 24, 18])
        panel.tools.undo.click()
        self.assertSame(self.previewed(), first)
        panel.tools.redo.click()
        self.assertDiffer(self.previewed(), first)
        panel.tools.buttons["erase"].click()
        panel.tools.brush.value = 10
        self.drag((18, 24), (19, 24))
        self.assertSame(self.previewed(), first)

        self.assertSame(self.apply(), first)
        self.assertSame(voxels(seeds, self.scan), strokes)
        self.assertIsNone(panel.preview.node)
        self.assertAlmostEqual(
            float(self.table()["Structure"].split()[0]), first["Structure"].sum() / 1000, 1
        )
        self.assertIn("Applied to", self.status())

    def test_aSlowSolveShowsASketchWhichTheResultReplaces(self) -> None:
        from convexmed.segmentation import session  # it needs Numba

        self.start()
        preview, before, go = self.panel.preview, self.previewed(), threading.Event()
        solve, spot = session.run_job, ball(6) & (S == 23)

        def slowly(*arguments: Any) -> Any:
            go.wait(60)
            return solve(*arguments)

        with (
            mock.patch.object(LivePreview, "SKETCH_SECONDS", 0),
            mock.patch.object(session, "run_job", slowly),
        ):
            setVoxels(self.seeds, "Background", SURROUNDINGS | spot, self.scan)
            self.panel.look()
            for _ in range(100):
                self.idle()
                if not (sketched := voxels(preview.node, self.scan))["Structure"][spot].any():
                    break
            solved = preview.solvedJob
            go.set()
            exact = self.previewed()
        self.assertIsNone(solved)
        self.assertTrue(before["Structure"][spot].all() and not sketched["Structure"][spot].any())
        self.assertDiffer(sketched, exact)
        self.assertSame(self.apply(), exact)

    def test_previewFollowsNothingElse(self) -> None:
        self.start()
        panel, solves = self.panel, self.panel.preview.solves
        panel.result.show3D.checked = True
        panel.tools.use("include")
        panel.tools.brush.value = 5
        panel.seeds.table.setSelectedSegmentIDs([segmentId(self.seeds, "Background")])
        self.addPrior(VOLUME)
        self.scan.GetDisplayNode().SetWindowLevel(50, 50)
        self.seeds.GetDisplayNode().SetOpacity(0.5)
        slicer.app.layoutManager().sliceWidget("Red").sliceLogic().SetSliceOffset(11)
        addScan(name="Another")
        self.idle()
        self.assertEqual(panel.preview.solves, solves)
        self.assertIn("Not used", self.table().values())
        surface = panel.preview.surface.node.GetClosedSurfaceInternalRepresentation(
            segmentId(self.seeds, "Structure")
        )
        self.assertGreater(surface.GetNumberOfPoints(), 100)

    def test_aCoarseSurfaceLiesOnThePreviewAndFollowsIt(self) -> None:
        self.start()
        preview, key = self.panel.preview, segmentId(self.seeds, "Structure")
        with mock.patch("ConvexSegLib.PreviewSurface._MOST_CELLS", 1000):
            self.panel.result.show3D.checked = True
            for limit in (36, 22):
                setVoxels(self.seeds, "Background", SURROUNDINGS | (limit < S), self.scan)
                index = np.argwhere(self.previewed()["Structure"])[:, ::-1]
                while preview.busy:
                    slicer.app.processEvents()
                bounds = preview.surface.node.GetClosedSurfaceInternalRepresentation(key).GetBounds()
                np.testing.assert_allclose(bounds[::2], index.min(axis=0) - 0.5, atol=1.5)
                np.testing.assert_allclose(bounds[1::2], index.max(axis=0) + 0.5, atol=1.5)
        self.panel.result.show3D.checked = False
        self.assertEqual(slicer.util.getNodesByClass("vtkMRMLSegmentationNode"), [self.seeds, preview.node])

    def test_anAppliedResultGetsTheSurfaceOfItsLatestVoxels(self) -> None:
        def width() -> float:
            self.panel.preview.resultSurfaces.worker.wait()
            self.assertTrue(output.GetSegmentation().ContainsRepresentation("Closed surface"))
            bounds = output.GetClosedSurfaceInternalRepresentation(segmentId(output, "Structure")).GetBounds()
            return bounds[1] - bounds[0]

        self.start()
        self.panel.result.show3D.checked = True
        self.apply()
        output = self.panel.logic.settings.output
        self.assertAlmostEqual(width(), 18, delta=1.5)
        self.addPrior(VOLUME).fields["value"].value = 1.0
        self.apply()
        self.assertLess(width(), 16)
        self.panel.result.show3D.checked = False
        self.panel.result.show3D.checked = True
        setVoxels(output, "Structure", ball(4), self.scan)  # before that surface is there
        self.assertAlmostEqual(width(), 8, delta=1.5)

    def test_aScanThatIsEditedInPlaceIsReadAgain(self) -> None:
        self.start()
        slicer.util.arrayFromVolume(self.scan)[BALL & ~ball(6)] -= 100
        slicer.util.arrayFromVolumeModified(self.scan)
        self.assertGreater(dice(self.previewed()["Structure"], ball(6)), 0.85)

    def test_previewIsDrawnAndRedrawn(self) -> None:
        def tinted() -> int:
            self.settle()
            self.idle()
            grabber = vtk.vtkWindowToImageFilter()
            grabber.SetInput(slicer.app.layoutManager().sliceWidget("Red").sliceView().renderWindow())
            grabber.Update()
            red, _green, blue = view_of(grabber.GetOutput()).reshape(-1, 3).astype(int).T
            return int(np.count_nonzero(red > blue + 20))

        slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        self.panel.result.live.checked = False
        self.start()
        strokes = tinted()
        self.panel.result.live.checked = True
        whole = tinted()
        self.addPrior(VOLUME).fields["value"].value = 1.0
        self.assertTrue(0 < 2 * strokes < tinted() < 0.8 * whole)

    def test_applyWithoutPreview(self) -> None:
        self.panel.result.live.checked = False
        solves = self.panel.preview.solves
        self.start()
        self.assertEqual((self.panel.preview.solves, self.panel.preview.node), (solves, None))
        self.assertGreater(dice(self.apply()["Structure"], BALL), 0.9)

    def test_presetsKeepStrokes(self) -> None:
        self.choose(self.panel.images.preset, "Carotid wall")
        self.chooseNode(self.panel.images.image, scan := addScan())
        seeds = self.panel.logic.state.seeds
        self.assertEqual(list(segmentNames(seeds).values()), ["Lumen", "Wall", "Background"])
        for preset in presets().values():
            self.choose(self.panel.images.preset, preset.title)
            self.assertCountEqual(segmentNames(seeds).values(), [s.name for s in preset.segments])
            self.assertEqual(len(self.panel.priors.rows), len(preset.priors))
        self.start(scan, "Any structure")
        self.choose(self.panel.images.preset, "Compact lesion")
        self.assertEqual(list(self.apply()), ["Lesion"])
        self.choose(self.panel.images.preset, "Carotid wall")
        self.assertTrue((voxels(seeds, scan)["Lesion"] == CORE).all())

    def test_addingRenamingAndRemovingSegments(self) -> None:
        self.start()
        seeds = self.panel.seeds
        seeds.add.click()
        added = self.seeds.GetSegmentation().GetSegment(seeds.selectedSegment())
        added.SetName("Added")
        self.assertEqual(list(segmentNames(self.seeds).values()), ["Structure", "Added", "Background"])
        seeds.table.setSelectedSegmentIDs([segmentId(self.seeds, "Structure")])
        seeds.remove.click()
        added.SetName("Renamed")
        self.assertEqual(list(segmentNames(self.seeds).values()), ["Renamed", "Background"])
        self.panel.tools.undo.click()
        self.assertTrue((voxels(self.seeds, self.scan)["Structure"] == CORE).all())
        self.seeds.GetSegmentation().GetSegment(segmentId(self.seeds, "Background")).SetName("Rim")
        self.assertEqual(list(self.apply()), ["Structure", "Rim"])

    def test_eachImageKeepsItsWork(self) -> None:
        self.start()
        self.addPrior(VOLUME).fields["value"].value = 2.0
        scan, first, settings = self.scan, self.apply(), self.panel.logic.settings
        self.start(addScan(ball(6), name="Second"))
        self.assertEqual(self.panel.priors.rows, [])
        self.assertGreater(dice(self.apply()["Structure"], ball(6)), 0.85)
        self.assertSame(voxels(settings.output, scan), first)
        self.panel.startWith(scan, returnTo="Data")
        self.assertEqual(self.panel.priors.rows[0].fields["value"].value, 2.0)
        self.panel.foot.back.click()
        self.panel.preview.worker.wait()
        self.assertEqual(slicer.util.selectedModule(), "Data")
        self.assertSame(voxels(settings.output, scan), first)

    def test_applyingAgainSparesEdits(self) -> None:
        self.start()
        self.apply()
        output = self.panel.logic.settings.output
        setVoxels(output, "The user's", ball(2, 3, 3, 3), self.scan)
        self.addPrior(VOLUME).fields["value"].value = 2.0
        self.assertEqual(list(self.apply()), ["Structure", "The user's"])
        self.assertIs(self.panel.logic.settings.output, output)
        setVoxels(output, "Structure", ball(5), self.scan)
        self.assertEqual(list(self.apply()), ["Structure"])
        self.assertTrue((voxels(output, self.scan)["Structure"] == ball(5)).all())

    def test_savingAndReloading(self) -> None:
        self.start(preset="Compact lesion", Lesion=CORE)
        panel = self.panel
        self.chooseNode(panel.options.further[0], addScan(name="Second"))
        panel.logic.addPrior(convexmed.Star("Lesion", (17, 18, 19)))
        self.addPrior(VOLUME).fields["value"].value = 2.5
        panel.options.denoise.value = 0.5
        self.apply()
        panel.priors.smoothness.value = 2.0
        before, priors = self.previewed(), panel.logic.settings.priors
        with tempfile.TemporaryDirectory() as folder:
            self.assertTrue(slicer.util.saveScene(path := str(Path(folder, "scene.mrb"))))
            slicer.mrmlScene.Clear()
            self.settle()
            self.assertEqual((panel.priors.rows, panel.priors.smoothness.value), ([], 1.0))
            slicer.util.loadScene(path)
        settings, self.scan = panel.logic.settings, panel.logic.state.image
        self.assertEqual(len(slicer.util.getNodesByClass("vtkMRMLSegmentationNode")), 2)
        self.assertTrue((output := settings.output).GetDisplayVisibility())
        self.assertFalse(slicer.mrmlScene.GetSubjectHierarchyNode().GetItemByName("ConvexSeg preview"))
        self.assertSame(self.previewed(), before)
        self.assertEqual((settings.priors, settings.node.GetParameter("Version")), (priors, "2"))
        self.assertEqual(world_points(settings.markups(priors[1].key)).tolist(), [[17, 18, 19]])
        self.assertEqual((panel.priors.smoothness.value, panel.options.denoise.value), (2.0, 0.5))
        self.assertEqual(panel.options.further[0].currentNode().GetName(), "Second")
        self.assertSame(self.apply(), before)
        self.assertIs(settings.output, output)

    def test_twentyHiddenAndEmptySegments(self) -> None:
        spots = {f"Spot {n}": ball(2.5, 6 + 6 * (n % 5), 9 + 6 * (n // 5), 18) for n in range(20)}
        self.scan = addScan(np.logical_or.reduce(list(spots.values())), noise=5)
        strokes = {name: spot & (S == 18) for name, spot in spots.items()}
        seeds = addSegmentation(self.scan, strokes | {"background": (S == 12) | (S == 24)})
        self.chooseNode(self.panel.images.image, self.scan)
        self.chooseNode(self.panel.options.seeds, seeds)
        self.panel.seeds.add.click()
        self.panel.logic.addPrior(convexmed.Star("Spot 3"))
        found = self.apply()
        self.assertEqual(list(found), list(spots))
        self.assertGreater(min(dice(found[name], spots[name]) for name in spots), 0.6)
        self.assertIn("Empty", self.panel.report.notes.text)
        seeds.GetDisplayNode().SetSegmentVisibility(segmentId(seeds, "Spot 3"), False)
        self.assertEqual(list(self.apply()), [name for name in spots if name != "Spot 3"])
        self.assertIn('"Spot 3"', self.panel.report.notes.text)

    def test_namesStayPlainAndThePanelNarrow(self) -> None:
        name = "<h1>a & b</h1> <img src='x'>, " + "long" * 40
        self.start(addScan(name=name), **{name: CORE})
        for kind in kindTitles():
            self.addPrior(kind)
        self.panel.options.box.collapsed = False
        self.assertEqual(list(self.apply()), [name])
        report = self.panel.report
        self.assertIn(name, self.table())
        self.assertIn("&lt;h1&gt;", report.table.item(0, 0).toolTip())
        for label in slicer.util.findChildren(self.panel.parent, className="QLabel"):
            self.assertTrue(label.textFormat == qt.Qt.PlainText or "<h1>" not in label.text)
        self.idle()
        widget = slicer.util.findChild(slicer.util.mainWindow(), "ModulePanel")
        self.assertLess(widget.minimumSizeHint.width(), 26 * widget.fontMetrics().height())
        self.panel.options.box.collapsed = True

    def test_sampleButton(self) -> None:
        with mock.patch.object(self.panel.images.sample, "_download", lambda: [addScan(name="Sample")]):
            self.panel.images.sample.click()
        self.assertEqual(self.panel.images.image.currentNode().GetName(), "Sample")
        self.assertEqual(list(segmentNames(self.panel.logic.state.seeds).values()), ["Lesion", "Background"])

    def test_scriptingTheLogic(self) -> None:
        scan = addScan()
        logic = ConvexSegLogic()
        self.assertRaises(convexmed.InputError, logic.apply)
        logic.selectImage(scan)
        logic.selectSeeds(addSegmentation(scan, {"Lesion": CORE, "Background": SURROUNDINGS}))
        logic.addPrior(convexmed.Volume("Lesion", 2.2))
        output, result = logic.apply()
        self.assertAlmostEqual(voxels(output, scan)["Lesion"].sum() / 2200, 1, delta=0.03)
        self.assertTrue(result.priors[0].met)
        self.assertEqual(len(slicer.util.getNodesByClass("vtkMRMLSegmentationNode")), 2)
