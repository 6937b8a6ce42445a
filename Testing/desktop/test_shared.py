"""`convexmed.desktop`, which only runs inside Slicer."""

from pathlib import Path

import pytest
from packaging.requirements import Requirement

from convexmed.requirements import numba_requirements


def test_the_background_job_and_the_offer_to_install(desktop):
    output = desktop.run(Path(__file__).with_name("inside_slicer.py").read_text(encoding="utf-8"))
    assert "all checks passed" in output


@pytest.mark.parametrize(
    ("system", "machine", "numpy", "replaced"),
    [
        ("linux", "x86_64", "2.4.6", False),
        ("win32", "AMD64", "2.3.4", False),
        ("darwin", "arm64", "2.4.6", False),
        ("darwin", "x86_64", "2.3.4", False),
        ("darwin", "x86_64", "2.4.6", True),
    ],
)
def test_pip_is_asked_for_wheels_that_suit_the_running_numpy(system, machine, numpy, replaced):
    (option, *wanted), replaces_numpy = numba_requirements(system, machine, numpy)
    allowed = {requirement.name: requirement.specifier for requirement in map(Requirement, wanted)}
    assert option == "--only-binary=:all:"
    assert replaces_numpy == replaced
    assert (numpy in allowed["numpy"]) != replaced
    assert "2.5.0" not in allowed["numpy"] and "0.62.1" in allowed["numba"]
    if (system, machine) == ("darwin", "x86_64"):
        assert not allowed["numba"].contains("0.63.0b1", prereleases=True)
