"""The extension as it is built and installed."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from packaging.version import Version

from Testing.desktop.harness import MODULE_FOLDERS, ROOT, find_slicer

CHECK_THE_PACKAGE = """
import importlib, pathlib, pkgutil, slicer, convexmed
package = pathlib.Path({package!r}).resolve()
assert package in pathlib.Path(convexmed.__file__).resolve().parents, convexmed.__file__
for found in pkgutil.walk_packages(convexmed.__path__, "convexmed."):
    if not found.name.endswith("__main__"):
        importlib.import_module(found.name)
for name in ("ConvexSeg", "ConvexReg"):
    slicer.util.selectModule(name)
    assert slicer.util.selectedModule() == name
    assert package in pathlib.Path(slicer.util.modulePath(name)).resolve().parents
slicer.util.selectModule("SegmentEditor")
assert any("Convex" in name for name in slicer.modules.SegmentEditorWidget.editor.availableEffectNames())
test = importlib.import_module("ConvexReg").ConvexRegTest("test_AnInitialTransformIsUsedAndKept")
test.debug()
print("the package works")
"""


def sources() -> dict[str, Path]:
    """Each file that has to be shipped, by its place in the installed folder of modules."""
    shipped = {}
    for folder, base in [(ROOT / "convexmed", ROOT), *((folder, folder) for folder in MODULE_FOLDERS)]:
        for path in folder.rglob("*"):
            stray = path.name == "CMakeLists.txt" or path.name.startswith(".") or "__pycache__" in path.parts
            if path.is_file() and not stray:
                place = path.relative_to(base).as_posix()
                assert place not in shipped, f"two modules would install {place}"
                shipped[place] = path
    return shipped


def slicer_build() -> Path | None:
    """The folder with SlicerConfig.cmake. Only a Slicer that was built from source has one."""
    launcher = find_slicer()
    folder = os.environ.get("SLICER_DIR") or (launcher and Path(launcher).resolve().parent)
    return Path(folder) if folder and Path(folder, "SlicerConfig.cmake").is_file() else None


def has_recent_cmake() -> bool:
    """Slicer 5.12 asks for 3.28."""
    found = shutil.which("cmake") and re.search(r"\d+\.\d+", run("cmake", "--version"))
    return bool(found) and Version(found[0]) >= Version("3.28")


def run(*command) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory) -> Path | None:
    """A folder with the extension's `build` and `install` trees, where it can be built."""
    if (slicer_dir := slicer_build()) is None or not has_recent_cmake():
        return None
    folder = tmp_path_factory.mktemp("extension")
    run("cmake", "-S", ROOT, "-B", folder / "build", f"-DSlicer_DIR={slicer_dir}")
    run("cmake", "--build", folder / "build")
    run("cmake", "--install", folder / "build", "--prefix", folder / "install")
    return folder


def installed_modules(built: Path) -> Path:
    return next((built / "install").rglob("ConvexReg.py")).parent


def test_the_build_takes_every_kind_of_file_that_the_folders_hold():
    text = (ROOT / "CMakeLists.txt").read_text()
    assert {path.suffix for path in sources().values()} <= set(re.findall(r'"\*(\.\w+)"', text))
    assert set(re.findall(r"add_subdirectory\((\w+)\)", text)) == {"convexmed", "ConvexSeg", "ConvexReg"}


def test_slicer_finds_two_modules_each_with_an_icon():
    shipped = sources()
    assert {place for place in shipped if "/" not in place} == {"ConvexSeg.py", "ConvexReg.py"}
    assert {"Resources/Icons/ConvexSeg.png", "Resources/Icons/ConvexReg.png"} <= set(shipped)


def test_the_installed_extension_is_whole_and_ctest_knows_its_self_tests(built):
    if built is None:
        pytest.skip("building needs CMake 3.28 and a Slicer built from source; name its folder in SLICER_DIR")
    folder = installed_modules(built)
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    assert {path.relative_to(folder).as_posix() for path in files} == set(sources())
    listed = run("ctest", "--test-dir", built / "build", "--show-only").split()
    assert {"py_ConvexSeg", "py_ConvexReg"} <= set(listed)


def test_the_packaged_layout_works_without_the_checkout(desktop, built, tmp_path):
    package = tmp_path / "modules" if built is None else installed_modules(built)
    if built is None:
        for place, source in sources().items():
            (package / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, package / place)
    output = desktop.run(CHECK_THE_PACKAGE.format(package=str(package)), modules=[package])
    assert "the package works" in output
