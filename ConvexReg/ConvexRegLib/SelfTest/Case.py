"""What each test starts from."""

from __future__ import annotations

import tempfile
from pathlib import Path

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleTest

from convexmed.desktop import numba_missing
from ConvexRegLib.Guessing import nodesOf
from ConvexRegLib.SelfTest.Driver import Driver
from ConvexRegLib.SelfTest.Phantoms import Pair


def transformCount() -> int:
    return len(nodesOf("vtkMRMLTransformNode"))


def reload() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "scene.mrb")
        slicer.util.saveScene(path)
        slicer.mrmlScene.Clear()
        slicer.util.loadScene(path)


class Case(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        self.assertFalse(numba_missing(), "Install Numba first, with the button in the ConvexReg panel.")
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
