"""The segment command on a full-size CT, the price of each prior, and each command's first use."""

import tempfile
from pathlib import Path

import numpy as np

import convexmed
from convexmed.resampling import resample_linear, resample_nearest
from Testing.benchmarks.first_use import first_uses
from Testing.benchmarks.measuring import in_new_process, print_table
from Testing.benchmarks.prior_times import prior_times
from Testing.benchmarks.segmentation_cases import Case
from Testing.shared_data import DATA


def resized(case, shape, folder):
    """The case's field of view on another number of voxels, in files."""
    scan = case.images[0]
    scale = np.diag([*np.divide(scan.array.shape, shape), 1.0])
    scale[:3, 3] = (scale.diagonal()[:3] - 1) / 2
    grid = convexmed.Grid.from_affine(shape, scan.grid.affine @ scale)
    array = resample_linear(scan, grid).astype(np.int16)
    convexmed.write_image(convexmed.Image(array, grid.ijk_to_ras), folder / "scan.nii")
    return ["segment", folder / "scan.nii", *seeds_of(case), "-o", folder / "out.nrrd"]


def seeds_of(case):
    return ["--seeds", case.folder / "seeds.nrrd", "--background", case.background]


def sizes(folder, quick):
    case = Case(DATA / "segmentation" / "liver-ct" / "sample")
    rows, priors = {}, [*case.facts["priors"], "--star", "1"]
    for shape, options in (((186, 238, 238), []), ((400, 512, 512), []), ((400, 512, 512), priors)):
        job = resized(case, np.floor_divide(shape, 3 if quick else 1), folder)
        seconds, peak, _ = min(in_new_process(["-m", "convexmed", *job, *options]) for _ in range(2))
        labels = resample_nearest(convexmed.read_labels(folder / "out.nrrd"), case.seeds.grid)
        title = "×".join(map(str, shape[::-1])) + (", volume and star" if options else "")
        rows[title] = {"seconds": seconds, "GB": peak, "Dice": case.score(labels)}
    small, large, _ = rows.values()
    return rows | {"ten times the voxels": {key: large[key] / small[key] for key in ("seconds", "GB")}}


def run(quick=False):
    with tempfile.TemporaryDirectory() as name:
        results = {"the liver on more voxels": sizes(Path(name), quick)}
    results["times as long with one prior"] = prior_times(quick)
    if not quick:
        results["first use"] = first_uses()
    for title, rows in results.items():
        print_table(title, rows)
    return results


if __name__ == "__main__":
    run()
