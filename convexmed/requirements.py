"""What to ask of pip so that Numba works in a Python whose numpy is loaded already."""

from __future__ import annotations


def numba_requirements(system: str, machine: str, numpy_version: str) -> tuple[list[str], bool]:
    """The arguments of `pip install`, and whether they replace numpy."""
    numba, numpy, replaces_numpy = "numba>=0.60", f"numpy=={numpy_version}", False
    if (system, machine) == ("darwin", "x86_64"):
        # The last release for Intel Macs is 0.62, which needs numpy < 2.4. A beta of 0.63 installs but fails.
        numba += ",<0.63"
        if tuple(map(int, numpy_version.split(".")[:2])) >= (2, 4):
            numpy, replaces_numpy = "numpy>=2.3,<2.4", True
    return ["--only-binary=:all:", numba, numpy], replaces_numpy
