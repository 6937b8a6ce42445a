import json
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import convexmed as library
from Testing.cli.phantom import assert_on_grid, on_grid, radius, scan, truth, voxels
from Testing.files.samples import saved
from Testing.overlap import dice

SHIFTS = [(0, 0, 0), (1, 0, 0), (2.5, 1, 0)]
JOB = "track 0.nrrd 1.nrrd 2.nrrd -o out"


@pytest.fixture(autouse=True)
def frames(folder):
    frames = [scan(shift, noise=4, seed=n) for n, shift in enumerate(SHIFTS)]
    for n, frame in enumerate(frames):
        saved(frame, f"{n}.nrrd")
    saved(on_grid(truth()), "first.nrrd")
    return frames


def test_the_folder_holds_transforms_maps_labels_and_volumes(convexmed):
    printed = convexmed(f"{JOB} --labels first.nrrd")
    assert len(list(Path("out").iterdir())) == 3 * 4 + 2 + 2
    assert dice(voxels("out/labels_002.nrrd") == 1, truth(SHIFTS[2]) == 1) > 0.9
    point = scan().TransformIndexToPhysicalPoint((19, 18, 11))
    first, second, whole = (
        sitk.ReadTransform(f"out/{n}.h5") for n in ("step_001", "step_002", "from_first_002")
    )
    np.testing.assert_allclose(
        whole.TransformPoint(point), second.TransformPoint(first.TransformPoint(point)), atol=0.1
    )
    assert scan().TransformPhysicalPointToContinuousIndex(whole.TransformPoint(point))[0] == pytest.approx(
        21.5, abs=0.75
    )
    for name, still in (("jacobian", 1), ("divergence", 0)):
        assert_on_grid(f"out/{name}_002.nrrd", scan())
        np.testing.assert_allclose(voxels(f"out/{name}_000.nrrd"), still, atol=1e-6)
    table = np.genfromtxt("out/volumes.csv", delimiter=",", names=True)
    report = json.loads(Path("out/report.json").read_text())
    assert (report["format"], report["version"]) == ("convexmed-tracking-report", 1)
    np.testing.assert_allclose(table["label_2_ml"], report["structures"][1]["volumes_ml"], rtol=1e-5)
    assert "Label 2: " in printed.out


def test_a_4d_file_gives_the_same_and_named_labels_stay_named(convexmed, frames):
    convexmed(f"{JOB} --labels first.nrrd")
    first = library.read_labels("first.nrrd")
    library.write_labels(
        library.LabelMap(first.array, first.ijk_to_ras, (library.Segment(1, "core"),)), "a.seg.nrrd"
    )
    convexmed("track -o other --labels a.seg.nrrd", saved(sitk.JoinSeries(frames), "cine.nii.gz"))
    assert dice(voxels("other/labels_002.seg.nrrd") == 1, voxels("out/labels_002.nrrd") == 1) >= 0.98
    assert library.read_labels("other/labels_002.seg.nrrd").segment(1).name == "core"


def test_a_sequence_of_single_slices_as_4d_or_as_3d(convexmed, refusal, frames):
    planes = np.stack([sitk.GetArrayFromImage(frame)[11] for frame in frames])
    saved(sitk.GetImageFromArray(planes[:, None], isVector=False), "4d.nrrd")
    saved(sitk.GetImageFromArray(planes), "3d.nrrd")
    saved(sitk.GetImageFromArray(truth()[11]), "first.nrrd")
    assert "--slices-are-frames" in refusal("track 3d.nrrd -o out")
    for source in ("4d.nrrd", "--slices-are-frames 3d.nrrd"):
        convexmed(f"track {source} -o out --labels first.nrrd")
        found = library.read_labels("out/labels_002.nrrd").array[0]
        assert dice(found == 1, truth(SHIFTS[2])[11] == 1) > 0.9


def test_each_option_changes_the_result(convexmed):
    saved(on_grid(np.uint8(radius() < 9)), "mask.nrrd")
    options = [
        "--metric mind",
        "--smoothness 5",
        "--temporal-smoothness 0",
        "--regulariser tv",
        "--mask mask.nrrd",
    ]
    results = set()
    for option in ["", *options]:
        convexmed(f"{JOB} --metric intensity {option}")
        results.add(voxels("out/jacobian_002.nrrd").tobytes())
    assert len(results) == 1 + len(options)


def test_refusals_leave_no_folder(refusal):
    assert "is a file" in refusal("track 0.nrrd 1.nrrd -o 2.nrrd")
    assert "does not exist" in refusal("track 0.nrrd 1.nrrd -o absent/out")
    assert "'3.nrrd' does not exist" in refusal(f"{JOB} 3.nrrd")
    assert "finite" in refusal(f"{JOB} --temporal-smoothness -1")
    Path("first.nrrd").rename("labels_000.nrrd")
    assert "overwrite an input" in refusal("track 0.nrrd 1.nrrd -o . --labels labels_000.nrrd")
