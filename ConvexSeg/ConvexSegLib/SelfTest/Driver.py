"""Working the panel as a user does."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import qt
import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

from convexmed.desktop.testing import drag, let_qt_work, require_numba
from convexmed.scene.spaces import Node
from ConvexSegLib.LivePreview import LOOK_MILLISECONDS
from ConvexSegLib.SelfTest.Phantoms import CORE, SURROUNDINGS, addScan, setVoxels, voxels


class Driver(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        require_numba()
        slicer.mrmlScene.Clear()
        slicer.util.selectModule("ConvexSeg")
        self.panel = slicer.util.getModuleWidget("ConvexSeg")
        self.settle()

    def settle(self) -> None:
        """Let the panel see the scene and finish its work."""
        self.panel.look()
        self.panel.preview.worker.wait()
        self.panel.look()

    def idle(self) -> None:
        """Run the event loop for long enough that the panel looks by itself."""
        end = time.monotonic() + 3 * LOOK_MILLISECONDS / 1000
        while time.monotonic() < end:
            slicer.app.processEvents()
            time.sleep(0.005)
        slicer.app.processEvents()

    def choose(self, box: qt.QComboBox, text: str) -> None:
        self.assertTrue(box.enabled)
        self.assertGreaterEqual(index := box.findText(text), 0, text)
        box.currentIndex = index
        box.activated(index)

    def chooseNode(self, selector: Any, node: Node) -> None:
        self.panel.look()
        selector.setCurrentNode(node)
        box = slicer.util.findChildren(selector, className="*ComboBox")[-1]
        box.activated(box.currentIndex)

    def start(self, scan: Node = None, preset: str = "", **strokes: np.ndarray) -> None:
        """Select a scan and give it strokes, by default in the ball and round it."""
        self.scan = scan or addScan()
        self.chooseNode(self.panel.images.image, self.scan)
        if preset:
            self.choose(self.panel.images.preset, preset)
        self.seeds = self.panel.logic.state.seeds
        for name, where in ({"Background": SURROUNDINGS} | (strokes or {"Structure": CORE})).items():
            setVoxels(self.seeds, name, where, self.scan)
        self.settle()

    def addPrior(self, kind: str) -> Any:
        self.panel.priors.actions[kind].trigger()
        return self.panel.priors.rows[-1]

    def apply(self) -> dict[str, np.ndarray]:
        self.panel.look()
        self.assertTrue(self.panel.foot.apply.enabled, self.status())
        self.panel.foot.apply.click()
        self.settle()
        self.assertFalse(self.panel.report.status.failed, self.status())
        return voxels(self.panel.logic.settings.output, self.scan)

    def previewed(self) -> dict[str, np.ndarray]:
        self.settle()
        self.assertIsNotNone(self.panel.preview.node, self.status())
        return voxels(self.panel.preview.node, self.scan)

    def status(self) -> str:
        return self.panel.report.status.label.text

    def table(self) -> dict[str, str]:
        return dict(self.panel.report.table.texts())

    def show(self, scan: Node) -> None:
        """Have a scan appear in the views, as when it is loaded, and wait for the panel to take it."""
        slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        let_qt_work()
        slicer.util.setSliceViewerLayers(background=scan, fit=True)
        self.idle()
        self.scan, self.seeds = scan, self.panel.logic.state.seeds

    def improve(self, name: str) -> None:
        self.panel.look()
        self.assertTrue(self.panel.seeds.improve.enabled)
        (menu := self.panel.seeds.menu).aboutToShow()
        next(action for action in menu.actions() if action.text.strip() == name).trigger()

    def focusTheWindow(self) -> None:
        qt.QApplication.setActiveWindow(slicer.util.mainWindow())
        self.panel.foot.apply.parent().setFocus()

    def drag(self, *points: Sequence[float]) -> None:
        """Press the mouse at the first of these R, A in the middle axial slice, and let go at the last."""
        slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        slicer.app.layoutManager().sliceWidget("Red").mrmlSliceNode().JumpSliceByOffsetting(18, 18, 18)
        let_qt_work()
        drag("Red", *((*point, 18) for point in points))
        let_qt_work()
        self.panel.look()

    def assertSame(self, a: dict[str, np.ndarray], b: dict[str, np.ndarray]) -> None:
        self.assertEqual(list(a), list(b))
        for name in a:
            self.assertEqual(np.count_nonzero(a[name] != b[name]), 0, name)

    def assertDiffer(self, a: dict[str, np.ndarray], b: dict[str, np.ndarray]) -> None:
        self.assertTrue(any((a[name] != b[name]).any() for name in a))
