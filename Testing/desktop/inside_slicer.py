"""The checks of test_shared.py. It is a script for a Slicer that has just started."""

import logging
import subprocess
import sys
import threading
import time
from unittest import mock

import slicer

from convexmed.desktop import BackgroundJob, StatusWidget, numba_missing


def without_numba_both_modules_open_and_offer_it():
    assert "numba" not in sys.modules, "loading the modules imported Numba"
    sys.modules["numba"] = None  # Python now reports it as missing
    for name in ("ConvexSeg", "ConvexReg"):
        slicer.util.selectModule(name)
        buttons = slicer.util.findChildren(slicer.util.getModuleWidget(name).parent, text="Install Numba")
        assert any(button.visible for button in buttons), name
    panel = slicer.util.getModuleWidget("ConvexReg")
    offer = panel.numbaOffer
    assert "Install Numba" in panel.hint.text and not panel.runButton.enabled

    with (
        mock.patch("slicer.util.confirmOkCancelDisplay") as ask,
        mock.patch("slicer.util.pip_install") as pip,
        mock.patch("platform.machine", return_value="AMD64"),
    ):
        ask.return_value = False
        offer.button.click()
        assert not pip.called
        ask.return_value, pip.side_effect = True, subprocess.CalledProcessError(1, "pip")
        offer.button.click()
        assert "could not be installed" in offer.label.text and offer.button.enabled
        pip.side_effect = lambda arguments: sys.modules.pop("numba")
        offer.button.click()
    assert not offer.visible and "Numba" not in panel.hint.text
    assert "numba" not in sys.modules, "Numba was imported on the main thread"


def newer_work_supersedes_older_and_never_overlaps_it(job):
    events, began = [], threading.Event()

    def endless(progress):
        began.set()
        try:
            while True:
                progress(0.5, "Working")
                time.sleep(0.001)
        finally:
            time.sleep(0.05)
            events.append("first stopped")

    job.start(endless, events.append)
    while not began.is_set():
        slicer.app.processEvents()
    job.start(lambda progress: events.append("second began"), events.append)
    job.start(
        lambda progress: events.append("third began") or threading.current_thread(),
        lambda worker: events.append((worker.name, threading.current_thread().name)),
    )
    job.wait()
    assert events == ["first stopped", "third began", ("convexmed job", "MainThread")], events


def errors_become_one_sentence(job, status):
    with mock.patch.object(logging.getLogger("convexmed"), "error") as log:
        job.start(lambda progress: 1 / 0, print)
        job.wait()
    assert log.called and status.failed and "ZeroDivisionError" in status.label.text
    job.start(mock.Mock(side_effect=MemoryError), print)
    job.wait()
    assert "out of memory" in status.label.text and not job.running


def a_result_waits_while_the_scene_is_busy(job):
    results, scene = [], slicer.mrmlScene
    scene.StartState(scene.BatchProcessState)
    job.start(lambda progress: 7, results.append)
    for _ in range(40):
        slicer.app.processEvents()
    assert not results
    scene.EndState(scene.BatchProcessState)
    job.wait()
    assert results == [7]


def a_broken_numba_brings_the_offer_back(job, status):
    with mock.patch("importlib.import_module", side_effect=ImportError("Numba needs an older NumPy")):
        job.start(lambda progress: 7, print)
        job.wait()
    assert "press Install Numba" in status.label.text and numba_missing()
    assert slicer.util.getModuleWidget("ConvexReg").numbaOffer.visible


without_numba_both_modules_open_and_offer_it()
status = StatusWidget()
job = BackgroundJob(status)
newer_work_supersedes_older_and_never_overlaps_it(job)
errors_become_one_sentence(job, status)
a_result_waits_while_the_scene_is_busy(job)
a_broken_numba_brings_the_offer_back(job, status)
job.close()
print("all checks passed")
