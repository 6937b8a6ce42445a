"""Interruptions in mid-run, and long use."""

from __future__ import annotations

import gc
import threading
import tracemalloc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import qt
import slicer

from convexmed.progress import ProgressCallback
from convexmed.scene import SegmentationJob
from convexmed.segmentation.result import Segmentation
from ConvexSegLib.SelfTest.Driver import Driver
from ConvexSegLib.SelfTest.Phantoms import BALL, addScan, ball, dice, setVoxels, voxels


def _segmentations() -> list[str]:
    return [node.GetName() for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode")]


class FaultTests(Driver):
    @contextmanager
    def midRun(self, *, apply: bool) -> Iterator[None]:
        """A solve is held on its thread until the block ends, or until it is cancelled."""
        began, released, compute = threading.Event(), threading.Event(), SegmentationJob.compute

        def held(job: SegmentationJob, progress: ProgressCallback) -> Segmentation:
            began.set()
            while not released.wait(0.002):
                progress(0.5, "Held by the test")
            return compute(job, progress)

        worker = self.panel.preview.worker
        with mock.patch.object(SegmentationJob, "compute", held):
            try:
                self.panel.priors.smoothness.value += 0.5
                if apply:
                    self.panel.foot.apply.click()
                while not began.is_set():
                    self.assertTrue(worker.running)
                    slicer.app.processEvents()
                yield
            finally:
                released.set()
                worker.wait()

    def test_newerChangeWins(self) -> None:
        self.start(addScan(noise=60))
        first = self.previewed()
        with self.midRun(apply=False):
            self.panel.priors.smoothness.value = 1.0
        self.assertSame(self.previewed(), first)

    def test_cancel(self) -> None:
        self.start()
        with self.midRun(apply=True):
            while not self.panel.report.status.bar.visible:
                self.assertTrue(self.panel.preview.worker.running)
                slicer.app.processEvents()
            self.panel.report.status.cancel_button.click()
        self.settle()
        self.assertEqual(_segmentations(), [self.seeds.GetName()])
        self.assertGreater(dice(self.apply()["Structure"], BALL), 0.9)

    def test_closingTheScene(self) -> None:
        self.start()
        self.panel.tools.use("include")
        with self.midRun(apply=True):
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
            with self.midRun(apply=True):
                slicer.mrmlScene.RemoveNode(getattr(self, role))
            self.settle()
            self.assertEqual(_segmentations(), [self.seeds.GetName()] if role == "scan" else [])
            self.assertIsNot(self.panel.logic.state.image, bystander)
            self.assertFalse(self.panel.foot.apply.enabled or self.panel.report.status.failed)

    def test_leavingTheModule(self) -> None:
        self.start()
        self.panel.tools.use("include")
        with self.midRun(apply=False):
            slicer.util.selectModule("Data")
        self.assertEqual(_segmentations(), [self.seeds.GetName()])
        self.assertIsNone(self.panel.tools.active)
        self.seeds.SetDisplayVisibility(False)
        slicer.util.selectModule("ConvexSeg")
        self.assertTrue(self.seeds.GetDisplayVisibility())
        self.assertGreater(dice(self.previewed()["Structure"], BALL), 0.9)

        with self.midRun(apply=True):
            slicer.util.selectModule("Data")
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
        with self.midRun(apply=True):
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
        self.assertFalse(self.panel.foot.apply.enabled)
        self.assertEqual(node.GetParameter("Version"), "99")

    def test_manyUpdatesLeakNothing(self) -> None:
        def census() -> Counter[str]:
            gc.collect()
            kept = sum(issubclass(type(thing), SegmentationJob | Segmentation) for thing in gc.get_objects())
            items = slicer.mrmlScene.GetSubjectHierarchyNode().GetNumberOfItems()
            counts = Counter(nodes=slicer.mrmlScene.GetNumberOfNodes(), items=items, results=kept)
            # Slicer's own tree of data makes the buttons of its rows whenever it comes to that.
            data = slicer.modules.data.widgetRepresentation()
            return counts + Counter(
                w.className() for w in slicer.app.allWidgets() if not data.isAncestorOf(w)
            )

        def update(times: int) -> None:
            for step in range(times):
                setVoxels(self.seeds, "Structure", ball(3, 16 + step % 5), self.scan)
                self.settle()

        self.start()
        tracemalloc.start()
        try:
            update(10)
            self.idle()
            before, solves, size = census(), self.panel.preview.solves, tracemalloc.get_traced_memory()[0]
            update(30)
            after, growth = census(), tracemalloc.get_traced_memory()[0] - size
        finally:
            tracemalloc.stop()
        self.assertEqual(self.panel.preview.solves, solves + 30)
        self.assertEqual(after - before, {})
        self.assertLess(growth / 30, BALL.size / 10, "bytes are kept at each update")
