"""The waits that a user meets in the Slicer desktop, beside its Grow from seeds and Paint effects."""

import json
import shutil
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

import convexmed
from convexmed.resampling import resample_linear, resample_nearest
from Testing.benchmarks.measuring import print_table
from Testing.benchmarks.segmentation_cases import Case
from Testing.benchmarks.simulated_user import correction
from Testing.desktop.harness import Desktop, find_slicer, needs_xvfb
from Testing.shared_data import DATA

CASES = {"TRUS": "prostate-trus/case065", "heart": "heart-cine/patient001", "liver": "liver-ct/sample"}
OURS = {"Panel": "ConvexSeg panel", "Effect": "ConvexSeg effect"}
LARGE = (400, 512, 512)

_SCRIPT = """
import json, qt, slicer
from Testing.benchmarks import desktop_trials
slicer.util.mainWindow().resize(1366, 768)
figures = [getattr(desktop_trials, trial)(*arguments) for trial, *arguments in {trials!r}]
with open({report!r}, "w") as file:
    json.dump(figures, file)
"""


def strokes_for(case, count):
    """Straight strokes that a simulated user draws, each across the largest error that is left."""
    session, seeds, grid = convexmed.Session(case.images[0]), case.seeds.array.copy(), case.seeds.grid
    strokes = []
    for _ in range(count):
        result = session.segment(convexmed.Image(seeds, grid.ijk_to_ras), background=case.background)
        voxels, value = correction(result.labels.array, case.truth, grid.spacing)
        seeds[voxels] = value = value or case.background
        row = np.transpose(voxels)[voxels[1] == np.bincount(voxels[1]).argmax()]
        strokes.append({"value": value, "path": grid.to_ras(row[[0, -1]]).tolist()})
    return strokes


def described(name, count):
    case = Case(DATA / "segmentation" / name)
    return {
        "scan": str(case.folder / case.facts["images"][0]),
        "seeds": str(case.folder / "seeds.nrrd"),
        "background": case.background,
        "packages": sysconfig.get_path("platlib"),
        "strokes": strokes_for(case, count),
    }


def enlarged(case, shape, folder):
    """The same field of view and strokes on another number of voxels."""
    scan, seeds = convexmed.read_image(case["scan"]), convexmed.read_labels(case["seeds"])
    ratio = np.divide(scan.array.shape, shape)
    scale = np.block([[np.diag(ratio), (ratio[:, None] - 1) / 2], [np.zeros(3), 1]])
    grid = convexmed.Grid.from_affine(shape, scan.grid.affine @ scale)
    arrays = {"scan": resample_linear(scan, grid).astype(np.int16), "seeds": resample_nearest(seeds, grid)}
    for name, array in arrays.items():
        convexmed.write_image(convexmed.Image(array, grid.ijk_to_ras), folder / f"{name}.nii")
    return case | {name: str(folder / f"{name}.nii") for name in arrays}


def in_slicer(desktop, trials):
    """The figures of some trials, from one new Slicer. The first Slicer finds no compiled code."""
    report = desktop.folder / "figures.json"
    script = _SCRIPT.format(trials=trials, report=str(report))
    desktop.run(script, environment={"NUMBA_CACHE_DIR": str(desktop.folder / "compiled")})
    return json.loads(report.read_text())


def compared(ours, peer):
    """The medians over the strokes, and their ratios."""
    median, slow = ({key: np.median([row[key] for row in rows]) for key in rows[0]} for rows in (ours, peer))
    seconds = median["painted view"]
    return {
        "painted view, s": seconds,
        "exact there, s": median["exact"],
        "exact in all slice views, s": median["all views"],
        "library, s": median["library"],
        "times the library's": seconds / median["library"],
        "drawing a view, s": median["drawing"],
        "Grow from seeds, s": slow["painted view"],
        "times as fast": slow["painted view"] / seconds,
        "without its pause": (slow["painted view"] - slow["wait"]) / seconds,
        "voxels unlike the library's": sum(row["voxels that differ"] for row in ours),
    }


def run(quick=False):
    launcher = find_slicer()
    if launcher is None or (needs_xvfb() and not shutil.which("xvfb-run")):
        print("Skipped: it needs the Slicer desktop, named in SLICER or on the PATH, and a display or xvfb.")
        return {}
    cases = {title: described(name, 2 if quick else 5) for title, name in CASES.items()}
    shape = np.floor_divide(LARGE, 4 if quick else 1)
    with tempfile.TemporaryDirectory() as name:
        desktop, waits, stalls = Desktop(launcher, Path(name)), {}, {}
        (first,) = in_slicer(desktop, [("first_minute", cases["TRUS"])])
        tools = [*OURS, "GrowFromSeeds"]
        found = iter(in_slicer(desktop, [("updates", case, t) for case in cases.values() for t in tools]))
        for title in cases:
            *ours, peer = (next(found) for _ in tools)
            for tool, rows in zip(OURS.values(), ours, strict=True):
                waits[f"{title}, {tool}"] = compared(rows, peer)
        if peer[0]["borrowed"]:
            print(
                "This Slicer lacks the filter of Grow from seeds, so the effect ran on that of itk-growcut."
            )
        large = enlarged(cases["liver"], shape, desktop.folder)
        for tool, title in {**OURS, "Paint": "Paint alone"}.items():
            (stalls[title],) = in_slicer(desktop, [("stalls", large, tool)])
    for row in stalls.values():
        longest = max(seconds for step, seconds in row.items() if step != "peak GB")
        row["times Paint's"] = longest / stalls["Paint alone"]["worst stroke"]
    results = {
        "from a stroke to the screen": waits,
        f"longest stall on {'×'.join(map(str, shape[::-1]))}, s": stalls,
        "first use, s": first,
    }
    for title, rows in results.items():
        print_table(title, rows)
    return results


if __name__ == "__main__":
    run()
