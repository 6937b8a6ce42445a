"""The package of an earlier commit, and trials in a process of their own that may use it."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EARLIER = "65a8a3d"


@contextmanager
def earlier_package():
    """A temporary folder that holds it."""
    archive = subprocess.check_output(["git", "archive", EARLIER, "convexmed"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield folder


def figures_of(trials, tool, package, quick, **environment):
    """What the module `trials` finds for a tool, with `convexmed` taken from the folder `package`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "figures.json"
        command = [sys.executable, "-m", f"Testing.benchmarks.{trials}", tool, str(path), str(quick)]
        environment["PYTHONPATH"] = os.pathsep.join([str(package), str(ROOT)])
        subprocess.run(command, cwd=package, env=os.environ | environment, check=True)
        return json.loads(path.read_text())
