from dataclasses import dataclass

import pytest

from convexmed.cli import main
from Testing.cli.phantom import scan, seeds
from Testing.files.samples import contents, saved


@dataclass
class Printed:
    out: str
    err: str


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a scan and its seeds."""
    monkeypatch.chdir(tmp_path)
    saved(scan(), "scan.nrrd")
    saved(seeds(), "seeds.nrrd")
    return tmp_path


@pytest.fixture
def convexmed(folder, capfd):
    """Runs a command line, split at spaces, that must succeed. Further arguments are taken whole."""

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        printed = Printed(*capfd.readouterr())
        assert status == 0, printed.err
        return printed

    return run


@pytest.fixture
def refusal(folder, capfd):
    """Runs a command line that must end with status 2, one line and no file changed. Returns the line."""

    def run(line, *more):
        before = contents(folder)
        assert main([*line.split(), *map(str, more)]) == 2
        out, err = capfd.readouterr()
        lines = [line for line in err.splitlines() if not line.startswith("Compiling")]
        assert out == "" and len(lines) == 1
        assert contents(folder) == before
        return lines[0]

    return run
