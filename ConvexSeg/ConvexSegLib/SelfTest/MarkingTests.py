"""The tools and their keys, improving a segment, and what follows the preview."""

from __future__ import annotations

from unittest import mock

import numpy as np
import qt
import slicer
from scipy import ndimage

from convexmed.desktop.testing import (
    drag,
    drag_pixels,
    in_sight,
    let_qt_work,
    pixel_of,
    shown_words,
    small_screen,
    type_keys,
)
from ConvexSegLib.Nodes import segmentNames
from ConvexSegLib.Priors import VOLUME, kindTitles
from ConvexSegLib.SelfTest.Driver import Driver
from ConvexSegLib.SelfTest.Phantoms import (
    BALL,
    CORE,
    A,
    R,
    S,
    addScan,
    addSegmentation,
    ball,
    dice,
    segmentId,
    setVoxels,
    voxels,
)
from ConvexSegLib.Tools import EXCLUDE, INCLUDE, LASSO

_TURNS = np.linspace(0, 2 * np.pi, 40)
_CIRCLE = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


class MarkingTests(Driver):
    def test_aLesionFromOneClickAndACorrection(self) -> None:
        lobe = ball(4.5, 28)
        self.show(addScan(BALL | lobe))
        self.drag((18, 18))
        self.assertGreater(dice(self.previewed()["Structure"], BALL | lobe), 0.85)
        self.assertEqual(self.panel.report.notes.text, "")
        self.assertTrue(self.previewed()["Structure"][18, 18, 30])
        self.panel.tools.buttons[EXCLUDE].click()
        self.drag((30, 18))
        found = self.apply()["Structure"]
        self.assertLess(found[lobe & ~BALL].mean(), 0.5)
        self.assertGreater(dice(found, BALL), 0.9)

    def test_aStrokeReachesTheViewsWithoutAnyLook(self) -> None:
        self.show(addScan())
        self.drag((18, 18))
        self.assertTrue(self.previewed()["Structure"][18, 24, 18])
        self.panel.tools.buttons[EXCLUDE].click()
        preview = self.panel.preview
        with mock.patch.object(self.panel, "look"):
            for place in ((18, 24, 18), (18, 12, 18), (24, 18, 18)):  # the later ones come in mid-solve
                drag("Red", place)
                slicer.app.sendPostedEvents()
            preview.worker.wait()
            found = voxels(preview.node, self.scan)["Structure"]
        self.assertFalse(found[18, 24, 18] or found[18, 12, 18] or found[18, 18, 24])
        self.assertTrue((found == (self.panel.logic.request().job().compute().labels.array > 0)).all())
        self.assertEqual(self.seeds.GetSegmentation().GetNumberOfLayers(), 1)
        view = slicer.app.layoutManager().sliceWidget("Red").sliceView()
        self.assertEqual((view.pauseRender(), view.resumeRender()), (1, 0), "the views are still held")

    def test_excludeMakesTheBackgroundThatItNeeds(self) -> None:
        self.show(addScan())
        self.seeds.GetSegmentation().RemoveSegment(segmentId(self.seeds, "Background"))
        self.drag((18, 18))
        self.assertGreater(dice(self.previewed()["Structure"], BALL), 0.9)
        self.panel.tools.buttons[EXCLUDE].click()
        self.drag((18, 25))
        self.assertFalse(self.previewed()["Structure"][18, 25, 18])
        self.panel.tools.undo.click()
        self.assertEqual(list(segmentNames(self.seeds).values()), ["Structure"])

    def test_theLassoFillsASliceOfAnyView(self) -> None:
        self.show(addScan())
        self.panel.tools.buttons[LASSO].click()
        tilted = slicer.app.layoutManager().sliceWidget("Green").mrmlSliceNode()
        tilted.SetSliceToRASByNTP(0.6, 0.48, 0.64, 0.8, -0.36, -0.48, 18, 18, 18, 0)
        self.addCleanup(tilted.SetOrientationToCoronal)
        for view in ("Red", "Yellow", "Green"):
            node = slicer.app.layoutManager().sliceWidget(view).mrmlSliceNode()
            node.JumpSliceByCentering(18, 18, 18)
            axes = slicer.util.arrayFromVTKMatrix(node.GetSliceToRAS())[:3, :3]
            drag(view, *(18 + 9 * _CIRCLE @ axes[:, :2].T))
            marked = voxels(self.seeds, self.scan)["Structure"]
            height = abs((np.stack([R, A, S], axis=-1) - 18) @ axes[:, 2])
            self.assertTrue((marked >= ball(8) & (height < 0.3)).all(), view)
            self.assertTrue((marked <= ball(9.6) & (height < 0.9)).all(), view)
            self.assertGreater(dice(self.previewed()["Structure"], BALL), 0.9, view)
            self.panel.tools.undo.click()

    def test_keysAndOneHistory(self) -> None:
        self.show(addScan())
        self.focusTheWindow()
        states = [voxels(self.seeds, self.scan)]
        for key, path in (
            ("", [(18, 18)]),
            ("2", [(4, 4), (30, 4)]),
            ("3", (18 + 5 * _CIRCLE).tolist()),
            ("4", [(10, 4), (14, 4)]),
        ):
            type_keys(key)
            self.drag(*path)
            states.append(voxels(self.seeds, self.scan))
            self.assertDiffer(states[-1], states[-2])
        for keys, state in (("z", 3), ("zz", 1), ("y", 2), ("zzz", 0), ("yyyyy", 4)):
            type_keys(keys)
            self.assertSame(voxels(self.seeds, self.scan), states[state])
        type_keys("w")
        self.assertEqual(self.panel.seeds.selectedSegment(), segmentId(self.seeds, "Background"))
        type_keys("\x1b")
        self.drag((25, 25))
        self.assertSame(voxels(self.seeds, self.scan), states[4])

    def test_aToolsKeyIsNotTakenForADigit(self) -> None:
        self.start()
        self.focusTheWindow()
        tools, view = self.panel.tools, slicer.app.layoutManager().sliceWidget("Red")
        for leave in (
            lambda: type_keys("\n"),
            lambda: slicer.app.sendEvent(view, qt.QEvent(qt.QEvent.Enter)),
        ):
            tools.use(None)
            row = self.addPrior(VOLUME)
            type_keys(row.fields["value"].locale.toString(2.125))
            leave()
            type_keys("1")
            self.assertEqual((self.panel.logic.settings.priors[0].value, tools.active), (2.125, INCLUDE))
            row.remove.click()

    def test_aClickOnAnotherScanOrOutsideIsRefused(self) -> None:
        self.show(addScan())
        drag_pixels("Red", [pixel_of("Red", (-3, 18, 18))])
        self.assertIn("outside the scan", self.status())
        slicer.util.setSliceViewerLayers(background=addScan(name="Another"))
        self.drag((18, 18))
        self.assertIn("does not show “Scan”", self.status())
        self.assertFalse(voxels(self.seeds, self.scan)["Structure"].any())

    def test_improvingASegmentAndUndoingIt(self) -> None:
        self.show(addScan())
        leak = ball(4, 18, 29)
        node = addSegmentation(self.scan, {"Other": ball(3, 4, 4), "Organ": BALL | leak}, "Automatic")
        before = voxels(node, self.scan)
        self.improve("Organ")
        self.assertIn("where the segment is wrong", self.status())
        self.panel.tools.buttons[EXCLUDE].click()
        self.drag((18, 30))
        mended, strokes = self.previewed()["Organ"], voxels(self.panel.logic.state.seeds, self.scan)
        self.assertLess(mended[leak & ~BALL].mean(), 0.25)
        self.assertSame(voxels(node, self.scan), before)
        self.panel.foot.apply.click()
        self.settle()
        self.assertIn("Written back to “Automatic”", self.status())
        self.assertSame(voxels(node, self.scan), before | {"Organ": mended})
        self.assertTrue(node.GetDisplayNode().GetSegmentVisibility2DOutline(segmentId(node, "Organ")))
        self.panel.tools.undo.click()
        self.assertSame(voxels(node, self.scan), before)
        self.assertSame(voxels(self.panel.logic.state.seeds, self.scan), strokes)
        self.panel.tools.redo.click()
        self.assertSame(voxels(node, self.scan), before | {"Organ": mended})

        setVoxels(node, "Organ", ball(6), self.scan)
        self.panel.tools.undo.click()
        self.assertIn("edits would be lost", self.status())
        self.assertTrue((voxels(node, self.scan)["Organ"] == ball(6)).all())
        slicer.mrmlScene.RemoveNode(node)
        self.settle()
        self.assertIn("was deleted", self.status())

    def test_aSegmentIsImprovedByItsVolumeAlone(self) -> None:
        self.show(addScan())
        node = addSegmentation(self.scan, {"Organ": ball(7)}, "Automatic")
        self.improve("Organ")
        node.GetSegmentation().GetSegment(segmentId(node, "Organ")).SetName("Renamed")
        self.addPrior(VOLUME).fields["value"].value = 3.0
        self.panel.foot.apply.click()
        self.settle()
        self.assertAlmostEqual(voxels(node, self.scan)["Renamed"].sum() / 3000, 1, delta=0.04)
        self.assertIn("Written back", self.status())

    def test_showMeWhereToLook(self) -> None:
        self.show(addScan(noise=70))
        self.assertFalse(self.panel.foot.where.enabled)
        self.drag((18, 18))
        found, visited = self.previewed()["Structure"], []
        for _press in range(2):
            self.panel.foot.where.click()
            visited.append(place := np.array(self.panel.preview.ring.node.GetPolyData().GetCenter()))
            for view in ("Red", "Green", "Yellow"):
                pose = slicer.app.layoutManager().sliceWidget(view).mrmlSliceNode().GetSliceToRAS()
                np.testing.assert_allclose(slicer.util.arrayFromVTKMatrix(pose)[:3, 3], place, atol=0.01)
            edge = ndimage.distance_transform_edt(found) + ndimage.distance_transform_edt(~found)
            self.assertLess(edge[tuple(np.rint(place[::-1]).astype(int))], 3)
        np.testing.assert_allclose(visited, self.panel.preview.result.places_to_check()[:2], atol=0.01)
        self.drag((18, 20))
        self.assertIsNone(self.panel.preview.ring.node)

    def test_theSegmentEditorOpensTheResult(self) -> None:
        for leave in (self.panel.foot.edit.click, lambda: slicer.util.selectModule("SegmentEditor")):
            self.setUp()
            editor = slicer.util.getModuleWidget("SegmentEditor").editor
            self.start()
            previewed = self.previewed()
            leave()
            self.panel.preview.worker.wait()
            self.assertEqual(slicer.util.selectedModule(), "SegmentEditor")
            self.assertSame(voxels(editor.segmentationNode(), self.scan), previewed)
            self.assertIs(editor.sourceVolumeNode(), self.scan)
            self.assertFalse(self.seeds.GetDisplayVisibility())

    def test_theReturnButtonGoesWithItsErrand(self) -> None:
        foot = self.panel.foot
        for end in (
            lambda: self.chooseNode(self.panel.images.image, addScan(name="Another")),
            slicer.mrmlScene.Clear,
            lambda: (foot.back.click(), slicer.util.selectModule("ConvexSeg")),
        ):
            self.panel.startWith(addScan(), returnTo="Data")
            self.assertTrue(foot.back.visible)
            end()
            self.settle()
            self.assertTrue(foot.apply.visible and not foot.back.visible)

    def test_aSmallScreenShowsApplyAndWholeNames(self) -> None:
        with small_screen():
            self.start(preset="Left ventricle", **{"Left ventricle": CORE})
            self.panel.options.box.collapsed = False
            self.addCleanup(setattr, self.panel.options.box, "collapsed", True)
            self.panel.frame.scroll_to(self.panel.images.box)
            let_qt_work()
            foot = self.panel.foot
            for widget in (foot.apply, foot.where, self.panel.report.status.label, self.panel.tools.undo):
                self.assertTrue(in_sight(widget), widget.text)
            boxes = [
                f for row in self.panel.priors.rows for f in row.fields.values() if f.inherits("QComboBox")
            ]
            self.assertIn("Myocardium + Left ventricle", [box.currentText for box in boxes])
            for box in boxes:
                self.assertLess(box.fontMetrics().horizontalAdvance(box.currentText) + 30, box.width)
            self.assertLessEqual(self.panel.frame.area.widget().width, self.panel.frame.area.viewport().width)

    def test_noMathematicsIsShownButInTooltips(self) -> None:
        self.start(Structure=CORE, Other=ball(1.5, 23))
        for kind in kindTitles():
            self.addPrior(kind)
        self.previewed()
        self.assertIn("One compact piece: ", shown_words(self.panel.report.table))
        self.assertNotRegex(shown_words(self.panel.frame.area), r"(?i)energy|prior|\bstar\b|weight|coupling")
        self.assertNotIn("%", self.status())
        self.assertIn("%", self.panel.report.details.text)
