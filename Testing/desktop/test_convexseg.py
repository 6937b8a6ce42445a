import re

import pytest

from Testing.desktop.harness import MODULE_FOLDERS, ROOT

WITHOUT_NUMBA = """
import sys
sys.modules["numba"] = None  # Python now reports it as missing
from unittest import mock
import slicer
from ConvexSeg import ConvexSegTest
user = ConvexSegTest()
slicer.util.selectModule("ConvexSeg")
user.panel = panel = slicer.util.getModuleWidget("ConvexSeg")
user.start()
assert panel.numbaOffer.visible and panel.tools.buttons["include"].enabled
assert not panel.foot.apply.enabled and "Install Numba" in user.status()
user.openEffect()
effect = user.effect
assert effect.numbaOffer.visible and not effect.initialize.enabled
assert "Install Numba" in effect.initialize.toolTip
with (
    mock.patch("slicer.util.confirmOkCancelDisplay", return_value=True),
    mock.patch("slicer.util.pip_install", side_effect=lambda arguments: sys.modules.pop("numba")),
    mock.patch("platform.machine", return_value="AMD64"),
):
    effect.numbaOffer.button.click()
effect.look()
assert effect.initialize.enabled and not effect.numbaOffer.visible
slicer.util.selectModule("ConvexSeg")
assert panel.foot.apply.enabled and not panel.numbaOffer.visible
print("ready to segment")
"""

QUIT_IN_MID_RUN = """
import threading, time
import qt, slicer
from ConvexSeg import ConvexSegTest
from convexmed.scene import SegmentationJob
began = threading.Event()
def endless(job, progress):
    began.set()
    while True:
        progress(0.5, "Working")
        time.sleep(0.002)
user = ConvexSegTest()
user.setUp()
SegmentationJob.compute = endless
{start}
def look():
    if began.is_set():
        print("quitting while running:", owner.preview.worker.running)
        timer.stop()
        slicer.util.exit(0)
timer = qt.QTimer()
timer.timeout.connect(look)
timer.start(20)
"""


def test_the_self_test_passes_with_a_clean_log(desktop):
    assert len(desktop.self_test("ConvexSeg")) >= 30
    assert not desktop.complaints()
    assert "ConvexSeg preview" not in (desktop.folder / "output.txt").read_text(errors="replace")


def test_without_numba_the_panel_and_the_effect_offer_it(desktop):
    assert "ready to segment" in desktop.run(WITHOUT_NUMBA, modules=MODULE_FOLDERS[:1])


@pytest.mark.parametrize(
    "start",
    [
        "owner = user.panel; owner.result.live.checked = False; user.start(); owner.foot.apply.click()",
        "user.openEffect(); owner = user.effect; owner.initialize.click()",
    ],
    ids=["panel", "effect"],
)
def test_quitting_in_mid_run_is_harmless(desktop, start):
    output = desktop.run(QUIT_IN_MID_RUN.format(start=start), modules=MODULE_FOLDERS[:1], testing=False)
    assert "quitting while running: True" in output


def test_the_tutorials_script_segments_the_ball(desktop):
    page = (ROOT / "docs" / "tutorial-segmentation.md").read_text(encoding="utf-8")
    (script,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    before = """
import slicer
from ConvexSegLib.SelfTest import Phantoms
scan = Phantoms.addScan(Phantoms.ball(10), name="Scan")
Phantoms.addSegmentation(scan, {"Lesion": Phantoms.CORE, "Background": Phantoms.SURROUNDINGS}, "Strokes")
"""
    after = """
print("Dice:", Phantoms.dice(Phantoms.voxels(output, scan)["Lesion"], Phantoms.ball(10)))
assert [check.met for check in result.priors] == [True, True]
"""
    output = desktop.run(before + script + after, modules=MODULE_FOLDERS[:1])
    assert float(re.search(r"Dice: (\S+)", output)[1]) > 0.95


def test_the_first_click_waits_for_no_compilation_once_the_module_has_been_open(desktop, tmp_path):
    code = """
from ConvexSeg import ConvexSegTest
from ConvexSegLib.SelfTest.Phantoms import BALL, addScan
from convexmed.desktop.testing import drag
from numba.core import event
user = ConvexSegTest()
user.setUp()
with event.install_recorder("numba:compile") as early:
    user.panel.warmUp.job.wait()
user.show(addScan())
with event.install_recorder("numba:compile") as late:
    user.drag((18, 18))
    user.previewed()
    user.panel.images.select(large := addScan(BALL.repeat(5, 0).repeat(5, 1).repeat(5, 2), name="Large"))
    user.show(large)
    drag("Red", (55, 90, 90), (125, 90, 90))
    user.previewed()
    assert user.panel.preview.result.certificate.grid_spacing_mm[0] > 1
print("compiled:", len(early.buffer), len(late.buffer))
"""
    output = desktop.run(code, environment={"NUMBA_CACHE_DIR": str(tmp_path / "empty")})
    early, late = map(int, re.search(r"compiled: (\d+) (\d+)", output).groups())
    assert late < early / 10
