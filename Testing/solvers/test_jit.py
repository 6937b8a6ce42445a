"""The kernel cache, seen from fresh processes that run a tiny package."""

import os
import subprocess
import sys

import pytest

HELPER = """
from convexmed.solvers.jit import device
import constants
from constants import OFFSET

@device
def factor():
    return {} + OFFSET + constants.TABLE[1]
"""
CONSTANTS = """
import numpy
OFFSET, TABLE = {}, numpy.array([0, {}])
"""
MAIN = """
import sys
import numba
exec(sys.argv[2])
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
    (folder / "constants.py").write_text(CONSTANTS.format(0, 0))
    (folder / "main.py").write_text(MAIN)
    return folder


def run(install, before="", first=""):
    home = str(install.parent / "home")
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("XDG_CACHE_HOME", "LOCALAPPDATA"), home)
    environment |= {"TMPDIR": str(install.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "main.py", before, first]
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


def test_a_changed_constant_of_another_file_is_compiled_again(install):
    for values, expected in (((0, 0), 14), ((1, 0), 21), ((1, 1), 28)):
        (install / "constants.py").write_text(CONSTANTS.format(*values))
        assert run(install) == f"{expected} compiled"


def test_a_damaged_cache_costs_one_compilation_and_an_old_one_is_cleared(install):
    run(install)
    (file,) = install.glob("__pycache__/*.nbc")
    content = bytearray(file.read_bytes())
    content[500] ^= 1
    file.write_bytes(content)
    assert [run(install), run(install)] == ["14 compiled", "14 cached"]
    (install / "main.py").write_text(MAIN + "# a new release")
    assert run(install) == "14 compiled" and not file.exists()


@pytest.mark.parametrize("blocked", [["install/__pycache__"], ["install/__pycache__", "home"]])
def test_a_read_only_install_compiles_nothing_on_its_second_run(install, blocked):
    if len(blocked) > 1 and sys.platform == "win32":
        pytest.skip("there every user has a folder for caches")
    for name in blocked:
        block(install.parent / name)
    # This is how tempfile behaves on Windows in such a folder, less the wait.
    endless = "import tempfile; tempfile.TemporaryFile = lambda *_, **__: sys.exit('endless')"
    assert [run(install, first=endless), run(install)] == ["14 compiled", "14 cached"]


@pytest.mark.skipif(sys.platform == "win32", reason="the shared temporary folder is not used there")
def test_a_folder_that_others_can_write_is_not_used(install):
    block(install / "__pycache__")
    block(install.parent / "home")
    (shared := install.parent / f"convexmed-cache-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    assert run(install) == "14 compiled" and not any(shared.iterdir())


def test_a_kernel_compiles_afresh_when_numbas_private_parts_are_gone(install):
    run(install)
    gone = (
        "from numba.core import compiler, cpu\n"
        "del cpu.CPUTargetOptions\n"
        "del compiler.CompileResult._rebuild, compiler.CompileResult._reduce"
    )
    assert run(install, first=gone) == "14 compiled"


def test_a_kernel_compiles_when_the_parts_that_the_translation_borrows_are_gone(install):
    assert run(install, first="del numba.core.codegen.JITCodeLibrary") == "14 compiled"
