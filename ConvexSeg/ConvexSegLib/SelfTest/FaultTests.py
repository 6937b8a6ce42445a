"""Interruptions in mid-run, and long use."""

from __future__ import annotations

import gc
import threading

import qt
import slicer

from convexmed.scene import SegmentationJob
from convexmed.segmentation.result import Segmentation
from ConvexSegLib.SelfTest.Driver import Driver
from ConvexSegLib.SelfTest.Phantoms import BALL, addScan, dice, voxels


def _segmentations() -> list[str]:
    return [node.GetName() for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode")]


class FaultTests(Driver):
    def interruptible(self, *, apply: bool) -> None:
        """Return with a solve on its thread. No events are processed, so it cannot have been delivered."""
        self.panel.priors.smoothness.value += 0.5
        if apply:
            self.panel.result.apply.click()
        while not any(thread.name == "convexmed job" for thread in threading.enumerate()):
            self.assertTrue(self.panel.preview.worker.running)
            slicer.app.processEvents()

    def test_newerChangeWins(self) -> None:
        self.start(addScan(noise=60))
        first = self.previewed()
        self.interruptible(apply=False)
        self.panel.priors.smoothness.value = 1.0
        self.assertSame(self.previewed(), first)

    def test_cancel(self) -> None:
        self.start()
        self.interruptible(apply=True)
        self.assertTrue(self.panel.report.status.bar.visible)
        self.panel.report.status.cancel_button.click()
        self.settle()
        self.assertEqual(_segmentations(), [self.seeds.GetName()])
        self.assertGreater(dice(self.apply()["Structure"], BALL), 0.9)

    def test_closingTheScene(self) -> None:
        self.start()
        self.panel.seeds.tools["Paint"].click()
        self.interruptible(apply=True)
        slicer.mrmlScene.Clear()
        self.settle()
        self.assertEqual((_segmentations(), self.table()), ([], {}))
        self.start()
        self.assertGreater(dice(self.apply()["Structure"], BALL), 0.9)

    def test_deletingAnInput(self) -> None:
        for role in ("scan", "seeds"):
            slicer.mrmlScene.Clear()
            bystander = addScan(name="Bystander")
            self.start()
            self.interruptible(apply=True)
            slicer.mrmlScene.RemoveNode(getattr(self, role))
            self.panel.preview.worker.wait()
            self.settle()
            self.assertEqual(_segmentations(), [self.seeds.GetName()] if role == "scan" else [])
            self.assertIsNot(self.panel.logic.state.image, bystander)
            self.assertFalse(self.panel.result.apply.enabled or self.panel.report.status.failed)

    def test_leavingTheModule(self) -> None:
        self.start()
        self.panel.seeds.tools["Paint"].click()
        self.interruptible(apply=False)
        slicer.util.selectModule("Data")
        self.panel.preview.worker.wait()
        self.assertEqual(_segmentations(), [self.seeds.GetName()])
        self.assertIsNone(self.panel.seeds.editor.activeEffect())
        slicer.util.selectModule("ConvexSeg")
        self.assertGreater(dice(self.previewed()["Structure"], BALL), 0.9)

        self.interruptible(apply=True)
        slicer.util.selectModule("Data")
        self.panel.preview.worker.wait()
        output = self.panel.logic.settings.output
        self.assertEqual(_segmentations(), [self.seeds.GetName(), output.GetName()])
        self.assertTrue(output.GetDisplayVisibility())
        self.assertGreater(dice(voxels(output, self.scan)["Structure"], BALL), 0.9)

    def test_quitting(self) -> None:
        """Slicer calls `cleanup` as it quits. A panel of its own spares the one that the user has."""
        self.start()
        slicer.util.selectModule("Data")
        parent = slicer.qMRMLWidget()
        parent.setLayout(qt.QVBoxLayout())
        self.panel = type(self.panel)(parent)
        self.panel.setup()
        self.panel.enter()
        self.interruptible(apply=True)
        self.panel._onModuleAboutToBeUnloaded("ConvexSeg")
        self.assertNotIn("convexmed job", [thread.name for thread in threading.enumerate()])
        self.idle()
        self.assertEqual(_segmentations(), [self.seeds.GetName()])
        parent.deleteLater()

    def test_settingsOfANewerVersion(self) -> None:
        self.start()
        node = self.panel.logic.settings.node
        node.SetParameter("Version", "99")
        self.settle()
        self.assertIn("newer", self.status())
        self.assertFalse(self.panel.result.apply.enabled)
        self.assertEqual(node.GetParameter("Version"), "99")

    def test_aHundredUpdatesLeakNothing(self) -> None:
        def census() -> tuple[int, int, int]:
            gc.collect()
            kept = sum(type(thing) in (SegmentationJob, Segmentation) for thing in gc.get_objects())
            return slicer.mrmlScene.GetNumberOfNodes(), len(slicer.app.allWidgets()), kept

        self.start()
        self.idle()
        before, solves = census(), self.panel.preview.solves
        for step in range(100):
            self.panel.priors.smoothness.value = 1.1 + step % 10 / 10
            self.settle()
        self.assertEqual(self.panel.preview.solves, solves + 100)
        for now, then in zip(census(), before, strict=True):
            self.assertLessEqual(now, then)
