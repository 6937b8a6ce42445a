"""Sequences, and how the time and memory of registration grow."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import convexmed
from convexmed.registration.lattices import divided
from convexmed.resampling import resample_linear
from Testing.benchmarks.measuring import fastest, in_new_process, print_table
from Testing.registration import phantoms
from Testing.shared_data import DATA

HEART = DATA / "sequence" / "heart-4d" / "case1002"
LUNG = DATA / "registration" / "lung-ct" / "case01"
PROSTATE = DATA / "registration" / "prostate-contours" / "case000"
LIVER = DATA / "segmentation" / "liver-ct" / "sample" / "image.nrrd"


def temporal_term():
    """Errors in millimetres on a made-up sequence of known motion. Its organ is 60 brighter than the rest."""
    rows = {}
    for noise in (5, 15, 30):
        frames = phantoms.frames(8, noise=noise)
        alone, joint = (convexmed.track(frames, temporal_smoothness=weight) for weight in (0, 1))
        rows[f"noise of {noise}"] = {
            "step, without": phantoms.step_error(alone),
            "step, with": phantoms.step_error(joint),
            "from the first, without": phantoms.tracking_error(alone),
            "from the first, with": phantoms.tracking_error(joint),
        }
    return rows


def growth(small, large):
    """Of two jobs."""

    def peak_bytes(job):
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    small_bytes, large_bytes = peak_bytes(small), peak_bytes(large)
    small_seconds, large_seconds = fastest(small)[0], fastest(large, 2)[0]
    return {
        "seconds": large_seconds,
        "GB": large_bytes / 1e9,
        "times the time": large_seconds / small_seconds,
        "times the memory": large_bytes / small_bytes,
    }


def tenfold():
    def tenth(image):
        grid = divided(image.grid, np.rint(np.array(image.grid.shape) / 10 ** (1 / 3)))
        return convexmed.Image(resample_linear(image, grid), grid.ijk_to_ras)

    large = [convexmed.read_image(LUNG / f"{side}.nrrd") for side in ("fixed", "moving")]
    small = [tenth(image) for image in large]
    frames = convexmed.read_frames(HEART / "cine4d.nii.gz")[:11]
    there_and_back = (frames + frames[-2:0:-1]) * 5
    return {
        "voxels, up to the lung CT's": growth(
            lambda: convexmed.register(*small), lambda: convexmed.register(*large)
        ),
        "frames, from 10 to 100": growth(
            lambda: convexmed.track(frames[:10]), lambda: convexmed.track(there_and_back)
        ),
    }


def command(*arguments, **environment):
    seconds, peak, _ = in_new_process(["-m", "convexmed", *arguments], **environment)
    return {"seconds": seconds, "peak GB": peak}


def megabytes(*files):
    return sum(file.stat().st_size for file in files) / 1e6


def full_size_ct(folder):
    """The liver CT on 512×512×400 voxels, and a copy of it under a known smooth deformation."""
    scan = sitk.ReadImage(LIVER)
    knots = sitk.GetImageFromArray(np.random.default_rng(0).normal(0, 5, (3, 5, 5, 3)), isVector=True)
    knots.SetOrigin(scan.GetOrigin())
    knots.SetDirection(scan.GetDirection())
    knots.SetSpacing(np.multiply(scan.GetSize(), scan.GetSpacing()) / (4, 4, 2))
    truth = sitk.DisplacementFieldTransform(knots)
    spacing = np.multiply(scan.GetSpacing(), (1, 1, (scan.GetDepth() - 1) / 399))
    files = [folder / name for name in ("fixed.nrrd", "moving.nrrd", "ct.h5")]
    for file, transform in zip(files, (truth, sitk.Transform()), strict=False):
        geometry = scan.GetOrigin(), spacing, scan.GetDirection()
        sitk.WriteImage(
            sitk.Resample(scan, (512, 512, 400), transform, sitk.sitkLinear, *geometry, -1024), file
        )
    figures = command("register", files[0], files[1], "-o", files[2])
    found = sitk.ReadTransform(files[2])
    body = np.argwhere(sitk.GetArrayViewFromImage(scan)[10:-10] > -200)[::5000] + np.array([10, 0, 0])
    points = [scan.TransformIndexToPhysicalPoint(index[::-1].tolist()) for index in body]
    errors = [np.subtract(found.TransformPoint(point), truth.TransformPoint(point)) for point in points]
    return figures | {
        "MB written": megabytes(files[2]),
        "error in mm": float(np.linalg.norm(errors, axis=1).mean()),
    }


def whole_commands():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pair = ["register", PROSTATE / "fixed.nrrd", PROSTATE / "moving.nrrd", "-o", folder / "t.h5"]
        pair += [f"--{side}-organ={PROSTATE / side}_organ.nrrd" for side in ("fixed", "moving")]
        sequence = [
            "track",
            HEART / "cine4d.nii.gz",
            "--labels",
            HEART / "label_frame0.nii.gz",
            "-o",
            folder / "out",
        ]
        rows = {}
        for arguments in (pair, sequence):
            cache = str(folder / f"cache-{arguments[0]}")
            for run in ("first ever", "again"):
                rows[f"{arguments[0]}, {run}"] = command(*arguments, NUMBA_CACHE_DIR=cache)
        rows["register, again"]["MB written"] = megabytes(folder / "t.h5")
        rows["track, again"]["MB written"] = megabytes(*(folder / "out").iterdir())
        return rows | {"register a 512×512×400 CT": full_size_ct(folder)}


def run(quick=False):
    results = {"the temporal term": temporal_term()}
    if not quick:
        results |= {"ten times the": tenfold(), "whole commands": whole_commands()}
    for title, rows in results.items():
        print_table(title, rows)
    return results
