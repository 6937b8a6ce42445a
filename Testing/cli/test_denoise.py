import numpy as np
import SimpleITK as sitk

from Testing.cli.phantom import assert_on_grid, scan, voxels


def test_noise_goes_and_grid_and_type_stay(convexmed):
    convexmed("denoise scan.nrrd -o out.nii.gz")
    assert_on_grid("out.nii.gz", scan())
    clean = sitk.GetArrayFromImage(scan(noise=0)).astype(float)
    assert voxels("out.nii.gz").dtype == np.uint8
    assert np.std(voxels("out.nii.gz") - clean) < 0.7 * np.std(voxels("scan.nrrd") - clean)


def test_each_option_changes_the_result(convexmed):
    results = set()
    for options in ("", "--norm l1", "--strength 3"):
        convexmed(f"denoise scan.nrrd -o out.nrrd {options}")
        results.add(voxels("out.nrrd").tobytes())
    assert len(results) == 3


def test_refusals(refusal):
    assert "overwrite an input" in refusal("denoise scan.nrrd -o scan.nrrd")
    assert "trength" in refusal("denoise scan.nrrd -o out.nrrd --strength -1e-3")
    assert "l1" in refusal("denoise scan.nrrd -o out.nrrd --norm l3")
