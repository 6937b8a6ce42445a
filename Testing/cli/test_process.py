"""What only a process of its own can show. Each costs a second, so there are few."""

import gzip
import os
import signal
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import convexmed as library
from Testing.cli.phantom import scan, voxels
from Testing.files.samples import contents, saved

JOB = "segment scan.nrrd --seeds seeds.nrrd --background 3 --report r.json -o"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(library.__file__).parents[1])}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")


def start(line, prelude=""):
    """The command, after some lines of Python."""
    program = f"{prelude}\nimport runpy; runpy.run_module('convexmed', run_name='__main__')"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-c", program, *line.split()], env=ENVIRONMENT, text=True, **pipes
    )


def finish(process):
    out, err = process.communicate(timeout=300)
    return process.returncode, out, err


def test_help_needs_neither_numba_nor_itk():
    for command in ("segment", "register", "track"):
        status, out, _ = finish(
            start(f"{command} --help", "import sys; sys.modules.update(numba=None, SimpleITK=None)")
        )
        assert status == 0 and "--output" in out


def test_two_jobs_at_once_agree_with_one_alone_and_compile_nothing(convexmed):
    convexmed(f"{JOB} alone.nrrd")
    for name, job in [(name, start(f"{JOB} {name}")) for name in ("a.nrrd", "b.nrrd")]:
        status, out, err = finish(job)
        assert (status, err) == (0, "") and "mL" in out
        np.testing.assert_array_equal(voxels(name), voxels("alone.nrrd"))


@on_linux
@pytest.mark.parametrize(
    ("number", "moment", "status"),
    [("SIGINT", "import", 130), ("SIGINT", "save", 130), ("SIGTERM", "save", 143), ("SIGKILL", "save", -9)],
)
def test_a_signal_leaves_the_old_outputs(convexmed, folder, number, moment, status):
    convexmed(f"{JOB} out.nrrd --smoothness 3")
    before = contents(folder)
    event = {"import": "name == 'import' and what[0] == 'numba'", "save": "name == 'shutil.copymode'"}[moment]
    send = f"os.kill(os.getpid(), {int(getattr(signal, number))})"
    found = finish(
        start(f"{JOB} out.nrrd", f"import os, sys; sys.addaudithook(lambda name, what: {event} and {send})")
    )
    assert found == (status, "", "" if number == "SIGKILL" else "convexmed: interrupted.\n")
    after = contents(folder)
    if number == "SIGKILL":
        after = {name: content for name, content in after.items() if not name.startswith(".convexmed-")}
    assert after == before


@on_linux
def test_a_scan_too_large_for_a_memory_cap_is_refused_from_its_header(folder):
    header = bytearray(saved(scan(), Path("scan.nii")).read_bytes()[:352])
    struct.pack_into("<3h", header, 42, 1200, 1200, 1200)
    Path("huge.nii.gz").write_bytes(gzip.compress(header) + 1728 * gzip.compress(bytes(10**6)))
    cap = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (3 * 10**9,) * 2)"
    status, _, err = finish(start("denoise huge.nii.gz -o out.nrrd", cap))
    assert status == 2 and "needs about 3.46 GB of memory" in err and err.count("\n") == 1
