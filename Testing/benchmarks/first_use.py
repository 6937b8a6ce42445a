"""Commands on an empty cache, beside an earlier commit."""

import os
import tempfile
from pathlib import Path

from convexmed.progress import COMPILING
from Testing.benchmarks.earlier import EARLIER, ROOT, earlier_package
from Testing.benchmarks.measuring import in_new_process, print_table
from Testing.benchmarks.segmentation_cases import Case
from Testing.shared_data import DATA


def jobs(folder):
    case = Case(DATA / "segmentation" / "heart-scar" / "P100")
    pair = DATA / "registration" / "prostate-contours" / "case000"
    scan, out = case.folder / "image.nrrd", ["-o", folder / "out.nrrd"]
    segment = ["segment", scan, "--seeds", case.folder / "seeds.nrrd", "--background", case.background, *out]
    organs = [f"--{side}-organ={pair / side}_organ.nrrd" for side in ("fixed", "moving")]
    return {
        "segment": segment,
        "segment with priors": [*segment, *case.facts["priors"]],
        "register": ["register", pair / "fixed.nrrd", pair / "moving.nrrd", *organs, "-o", folder / "t.h5"],
        "denoise": ["denoise", scan, *out],
    }


def first_and_later(package, job):
    """Seconds with an empty cache, and with the cache that this leaves."""
    with tempfile.TemporaryDirectory() as cache:
        # With -m, a package in the working folder would come first.
        program = ["-c", f"import sys; sys.path[0] = {os.fspath(package)!r}; import convexmed.__main__", *job]
        (first, _, said), (later, _, again) = (
            in_new_process(program, NUMBA_CACHE_DIR=cache) for _ in range(2)
        )
    assert COMPILING in said and COMPILING not in again
    return first, later


def first_uses():
    """Compiling is what the first run takes more than the next."""
    rows = {}
    with earlier_package() as name:
        for package in (name, ROOT):
            in_new_process(["-m", "compileall", "-qq", Path(package, "convexmed")])
        for title, job in jobs(Path(name)).items():
            (first, later), (first_then, later_then) = (first_and_later(each, job) for each in (ROOT, name))
            rows[title] = {
                "first run, s": first,
                "later, s": later,
                f"{EARLIER} first run, s": first_then,
                f"{EARLIER} later, s": later_then,
                "share of its compiling": (first - later) / (first_then - later_then),
                "share of its first run": first / first_then,
            }
    return rows


if __name__ == "__main__":
    print_table("first use", first_uses())
