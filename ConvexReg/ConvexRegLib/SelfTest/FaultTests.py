"""Interruptions, bad input and leaks."""

from __future__ import annotations

import gc
import weakref
from unittest import mock

import numpy as np
import qt
import slicer

from ConvexRegLib.SelfTest import Phantoms
from ConvexRegLib.SelfTest.Case import Case, reload, transformCount
from ConvexRegLib.SelfTest.Phantoms import TARGETS, addPoints


class FaultTests(Case):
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

    def test_DeletingATargetOrTheResultInMidRun(self) -> None:
        pair, spare = self.pair(), addPoints(TARGETS, "Spare")
        self.user.tick(spare)
        self.user.start()
        slicer.mrmlScene.RemoveNode(spare)
        self.user.finish()
        self.assertLess(pair.error(), 1.5)
        self.user.start()
        slicer.mrmlScene.RemoveNode(pair.mr.GetParentTransformNode())
        self.user.finish()
        self.assertIn("was deleted", self.user.status)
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

    def test_ALongNameNeitherWidensThePanelNorIsCutOff(self) -> None:
        pair = self.pair()
        self.user.choose(deformable=False)
        self.user.run()
        width = self.panel.parent.minimumSizeHint.width(), self.panel.parent.sizeHint.width()
        for node in (pair.mr, pair.targets, pair.mr.GetParentTransformNode()):
            node.SetName("A scan with a very long name, " * 8)
        self.user.run()
        for _ in range(5):  # Qt lays out one level of widgets at a time
            self.user.settle()
        self.assertEqual(
            (self.panel.parent.minimumSizeHint.width(), self.panel.parent.sizeHint.width()), width
        )
        label = self.panel.results.outputs
        self.assertGreaterEqual(label.height, label.heightForWidth(label.width))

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
