from Testing.desktop.harness import MODULE_FOLDERS

START_A_RUN = """
import qt, slicer
from ConvexRegLib.SelfTest.Driver import Driver
from ConvexRegLib.SelfTest.Phantoms import Pair
user, pair = Driver(), Pair()
user.start()
"""


def test_the_self_test_passes(desktop):
    assert len(desktop.self_test("ConvexReg")) >= 20


def test_the_first_compilation_is_announced_and_quitting_in_it_is_harmless(desktop, tmp_path):
    code = """
def look():
    if "Compiling" in user.status and user.panel.status.cancel_button.visible:
        print("quitting while running:", user.panel.job.running)
        timer.stop()
        slicer.util.exit(0)
    elif not user.panel.job.running:
        slicer.util.exit(3)
timer = qt.QTimer()
timer.timeout.connect(look)
timer.start(20)
"""
    output = desktop.run(
        START_A_RUN + code,
        modules=MODULE_FOLDERS[1:],
        testing=False,
        environment={"NUMBA_CACHE_DIR": str(tmp_path / "empty")},
    )
    assert "quitting while running: True" in output
