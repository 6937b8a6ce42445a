import shutil
import warnings

import pytest

from Testing.desktop.harness import Desktop, find_slicer, needs_xvfb


@pytest.fixture
def desktop(tmp_path) -> Desktop:
    launcher = find_slicer()
    if launcher is None:
        _skip("no Slicer desktop was found; put Slicer on the PATH or name its launcher in SLICER")
    if needs_xvfb() and not shutil.which("xvfb-run"):
        _skip("there is no display; install xvfb")
    folder = tmp_path / "desktop"
    folder.mkdir()
    return Desktop(launcher, folder)


def _skip(reason):
    warnings.warn(f"THE SLICER PANELS WERE NOT TESTED: {reason}", stacklevel=1)
    pytest.skip(reason)
