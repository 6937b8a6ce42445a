"""Outlines, landmarks and a start, all given with the mouse."""

from __future__ import annotations

import numpy as np
import qt
import slicer

from convexmed.desktop.testing import drag, drag_pixels, let_qt_work, pixel_of
from convexmed.errors import InputError
from convexmed.scene import fingerprint, world_points
from ConvexRegLib import SimulatedProstate
from ConvexRegLib.SelfTest import Phantoms
from ConvexRegLib.SelfTest.Case import Case, reload
from ConvexRegLib.SelfTest.Phantoms import TARGETS, toFixed

_TURNS = np.linspace(0, 2 * np.pi, 40)


def _scrollTo(view: str, place: np.ndarray) -> None:
    slicer.app.layoutManager().sliceWidget(view).mrmlSliceNode().JumpSliceByOffsetting(*place)
    let_qt_work()


def _glandIn(middle: tuple[float, float, float], onTrus: bool = False) -> np.ndarray:
    """The simulated gland's edge in the axial slice through a point of it."""
    rays = np.column_stack([np.cos(_TURNS), np.sin(_TURNS), 0 * _TURNS])
    points = middle + np.arange(0, 30, 0.2)[:, None, None] * rays
    tissue = SimulatedProstate.toMR(points) if onTrus else points
    steps = (np.linalg.norm(tissue / SimulatedProstate.GLAND_RADII, axis=-1) < 1).sum(axis=0)
    return points[steps, range(len(rays))]


class GuidingTests(Case):
    def test_AnMRTargetIsOnTheTrusAfterSevenClicksAndTwoStrokes(self) -> None:
        mr, _trus = SimulatedProstate.load()
        self.user.settle()
        other, buttons = slicer.util.getModuleWidget("ConvexSeg"), self.panel.form.buttons
        for name, outline in (
            ("fixedOrgan", _glandIn((6, -10, 9), True)),
            ("movingOrgan", _glandIn((0, 0, 0))),
        ):
            buttons[name].click()
            _scrollTo("Red", outline[0])
            drag("Red", *outline)
            other.foot.back.click()
            other.preview.worker.wait()
            self.user.settle()
        buttons["targets"].click()
        self.assertEqual(self.user.red.GetSliceCompositeNode().GetBackgroundVolumeID(), mr.GetID())
        _scrollTo("Red", SimulatedProstate.LESION)
        drag("Red", SimulatedProstate.LESION)
        self.user.run()
        (row,) = self.panel.results.targets.table.texts()
        error = np.linalg.norm(SimulatedProstate.toMR(np.array(row[1:4], float)) - SimulatedProstate.LESION)
        self.assertLess(error, 2.5)
        self.assertTrue(self.panel.results.left.isHidden())
        for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode"):
            self.assertEqual(
                node.GetParentTransformNode() is not None, "MR" in node.GetName(), node.GetName()
            )

    def test_OutliningTheGlandSparesALesionOfTheSameScan(self) -> None:
        pair, other = self.pair("prostate-mr-trus"), slicer.util.getModuleWidget("ConvexSeg")
        slicer.util.selectModule("ConvexSeg")
        other.startWith(pair.mr, "compact-lesion")
        _scrollTo("Red", np.zeros(3))
        drag("Red", (5, -4, 0))
        lesion, outlines = other.logic.apply()[0], []
        seen = fingerprint(lesion)
        slicer.util.selectModule("ConvexReg")
        for place in ((5, -4, 0), (9, -4, 0)):
            self.panel.form.buttons["movingOrgan"].click()
            _scrollTo("Red", np.zeros(3))
            drag("Red", place)
            other.foot.back.click()
            other.preview.worker.wait()
            outlines.append(self.panel.settings.movingOrgan)
        self.assertTrue(outlines[0] is outlines[1] and outlines[0] not in (None, lesion))
        self.assertEqual(fingerprint(lesion), seen)
        self.assertIn(lesion, self.panel.settings.carried)

    def test_LandmarksArePlacedSideBySideAndOneOnlyChecks(self) -> None:
        pair, layout, form = self.pair(), slicer.app.layoutManager(), self.panel.form
        self.user.choose(useImages=False, deformable=False)
        pair.targets.SetNthControlPointPosition(0, *2 * TARGETS[0])  # just where a landmark will be
        before = layout.layout, layout.sliceWidget("Yellow").sliceOrientation
        sight = self.user.red.GetSliceNode().GetFieldOfView()
        form.buttons["landmarks"].click()
        shown = [layout.sliceWidget(view).sliceLogic().GetBackgroundLayer() for view in ("Red", "Yellow")]
        self.assertEqual([layer.GetVolumeNode() for layer in shown], [pair.trus, pair.mr])
        moving = 2 * TARGETS
        self.assertTrue(pair.targets.GetLocked())
        fixed = moving - Phantoms.SHIFT + np.outer([0, 0, 0, 1], (0, 5, 0))  # the last pair is wrong
        drag("Red", (20, 20, 0))  # a slip, which the next click corrects
        for places in zip(fixed, moving, strict=True):
            for view, place in zip(("Red", "Yellow"), places, strict=True):
                _scrollTo(view, place)
                drag(view, place)
        np.testing.assert_allclose(world_points(self.panel.settings.fixedPoints), fixed, atol=0.3)
        np.testing.assert_allclose(world_points(self.panel.settings.movingPoints), moving, atol=0.3)
        form.pairs.table.item(3, 1).setCheckState(qt.Qt.Checked)
        form.buttons["landmarks"].click()
        let_qt_work()
        np.testing.assert_allclose(self.user.red.GetSliceNode().GetFieldOfView(), sight, rtol=0.05)
        self.user.run()
        self.assertEqual((layout.layout, layout.sliceWidget("Yellow").sliceOrientation), before)
        apart = [float(row[2].removesuffix(" mm")) for row in form.pairs.table.texts()]
        np.testing.assert_allclose(apart, [0, 0, 0, 5], atol=0.5)
        self.assertAlmostEqual(float(self.user.figures["Checking pairs apart, mm"][1]), apart[3], delta=0.11)
        form.pairs.table.selectRow(0)
        form.pairs.remove.click()
        form.swapButton.click()
        ticks = [form.pairs.table.item(n, 1).checkState() == qt.Qt.Checked for n in range(3)]
        self.assertEqual(ticks, [False, False, True])

    def test_TheMovingScanIsDraggedIntoPlace(self) -> None:
        pair = self.pair()
        self.user.choose(start=2, deformable=False)
        before = pair.error()
        self.panel.form.buttons["start"].click()
        _scrollTo("Red", np.zeros(3))
        slicer.util.forceRenderAllViews()
        grip, goal = pixel_of("Red", (0, 0, 0)), pixel_of("Red", -Phantoms.SHIFT)
        drag_pixels("Red", np.linspace(grip, goal, 4))
        dragged = world_points(pair.targets)
        np.testing.assert_allclose(dragged[:, :2], (TARGETS - Phantoms.SHIFT)[:, :2], atol=0.5)
        start = self.panel.settings.initialTransform
        self.user.run()
        np.testing.assert_allclose(world_points(pair.targets), dragged, atol=1e-3)
        self.assertFalse(start.GetDisplayNode().GetEditorVisibility())
        self.user.choose(start=0, deformable=True)
        self.user.run()
        self.assertLess(np.linalg.norm(world_points(pair.targets) - toFixed(TARGETS), axis=1).mean(), 1.5)
        self.panel.results.beforeButton.click()
        self.assertEqual(pair.error(), before)

    def test_WhatIsDrawnOverTheMovedScanIsReadWhereItWasDrawn(self) -> None:
        pair = self.prostate()
        self.user.run()
        self.user.answer.assert_not_called()
        shown, here = world_points(pair.targets), Phantoms.positions()
        self.user.answer.return_value = False
        self.user.choose(
            fixedPoints=Phantoms.addPoints(toFixed(TARGETS), "On the TRUS"),
            movingPoints=(points := Phantoms.addPoints(shown, "Over the MR")),
            movingOrgan=Phantoms.addSegmentation({"gland": Phantoms.gland(here)}, pair.trus, "Drawn over"),
        )
        self.assertEqual(self.user.answer.call_count, 2)
        np.testing.assert_allclose(world_points(points), shown, atol=0.1)
        self.panel.results.beforeButton.click()
        np.testing.assert_allclose(world_points(points), TARGETS, atol=0.1)
        self.user.run()
        self.assertLess(pair.error(), 1.0)
        reload()
        self.user.settle()
        self.assertEqual(self.panel.logic.changes(self.panel.settings), [])

        self.user.answer.return_value = True
        self.user.choose(movingPoints=(points := Phantoms.addPoints(TARGETS, "From a file")))
        np.testing.assert_allclose(world_points(points), toFixed(TARGETS), atol=1.5)

    def test_AGuessedTaskDoesNotStopAScript(self) -> None:
        pair, logic = Phantoms.Pair(), self.panel.logic
        self.user.settle()
        settings = logic.getParameterNode()
        self.assertEqual(settings.preset, "prostate-mr-trus")
        settings.fixedVolume, settings.movingVolume, settings.carried = pair.trus, pair.mr, [pair.targets]
        logic.run(settings)
        self.assertEqual(settings.preset, "automatic")
        self.assertLess(pair.error(), 2.0)

        self.setUp()
        Phantoms.Pair()
        self.user.settle()
        (settings := logic.getParameterNode()).preset = "prostate-mr-trus"
        self.assertRaisesRegex(InputError, "outline", logic.run, settings)
