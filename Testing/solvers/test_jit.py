"""The kernel cache, seen from fresh processes that run a tiny package."""

import os
import subprocess
import sys

import pytest

HELPER = """
from convexmed.solvers.jit import device

@device
def factor():
    return {}
"""
MAIN = """
import sys
from convexmed.progress import COMPILING, reporting
from convexmed.solvers.jit import lean_kernel
from helper import factor

@lean_kernel
def scale(x):
    return factor() * x

exec(sys.argv[1])
messages = []
with reporting(lambda fraction, message: messages.append(message)):
    print(scale(7), "compiled" if COMPILING in messages else "cached")
"""


@pytest.fixture
def install(tmp_path):
    folder = tmp_path / "install"
    folder.mkdir()
    (folder / "helper.py").write_text(HELPER.format(2))
    (folder / "main.py").write_text(MAIN)
    return folder


def run(install, before=""):
    home = str(install.parent / "home")
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "main.py", before]
    return subprocess.run(
        command, cwd=install, env=environment, capture_output=True, text=True, check=True
    ).stdout.strip()


def block(path):
    """A file where a folder is wanted stops even a superuser, which permissions would not."""
    path.write_text("")


def test_a_changed_helper_is_compiled_again_even_if_it_changed_during_a_run(install):
    assert run(install, f"open('helper.py', 'w').write({HELPER.format(3)!r})") == "14 compiled"
    assert run(install) == "21 compiled"
    assert run(install) == "21 cached"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_costs_one_compilation(install, suffix):
    run(install)
    (file,) = install.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [run(install), run(install)] == ["14 compiled", "14 cached"]


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be redirected there")
def test_a_read_only_install_compiles_nothing_on_its_second_run(install):
    block(install / "__pycache__")
    assert [run(install), run(install)] == ["14 compiled", "14 cached"]


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be redirected there")
def test_a_kernel_runs_and_says_that_it_compiles_where_nothing_can_be_written(install):
    block(install / "__pycache__")
    block(install.parent / "home")
    assert run(install) == "14 compiled"


def test_a_kernel_runs_when_its_cache_folder_is_lost_after_import(install):
    assert run(install, "import os; os.rmdir('__pycache__'); open('__pycache__', 'w')") == "14 compiled"
