import shutil

import numpy as np
import pytest
import SimpleITK as sitk

from convexmed import InputError, read_frames, read_image
from Testing.files.samples import PATIENT, RAS, assert_same, cut, noise, placed, save_dicom


@pytest.fixture
def scan():
    return placed(noise() - 60)


def test_a_series_is_read_from_its_folder_a_folder_above_or_one_file(tmp_path, scan):
    slices = save_dicom(scan, tmp_path / "études" / "CT 1")
    (slices[0].parent / "notes.txt").write_text("not a slice")
    shutil.copy(slices[2], slices[2].with_name("a second copy"))
    for source in (slices[0].parent, tmp_path, slices[3]):
        assert_same(read_image(source), scan)


def test_each_slice_has_its_own_rescaling(tmp_path):
    values = noise(dtype=np.float64) * (1 + 0.25 * np.arange(5))[:, None, None]
    storage = {"0028|0100": "16", "0028|0101": "16", "0028|0102": "15", "0028|0103": "1", "0028|1052": "0"}
    save_dicom(placed(values), tmp_path, tags=lambda k: storage | {"0028|1053": str(1 + 0.25 * k)})
    assert_same(read_image(tmp_path), placed(values))


def test_a_tilted_gantry_keeps_each_slice_in_its_place(tmp_path, scan):
    save_dicom(scan, tmp_path, tilt=(0, 0.4, 0))
    expected = (scan.TransformIndexToPhysicalPoint((2, 3, 4)) + np.array([0, 1.6, 0])) * RAS
    np.testing.assert_allclose(read_image(tmp_path).grid.to_ras((4, 3, 2)), expected, atol=1e-3)


def test_several_series_are_listed_without_the_patient(tmp_path, scan):
    first, second = save_dicom(scan, tmp_path, 3), save_dicom(scan[:, :, :2], tmp_path, 8)
    with pytest.raises(InputError, match="2 DICOM series") as refusal:
        read_image(tmp_path)
    message = str(refusal.value)
    assert "series 3 (CT, 5 images of 7x9" in message and "series 8 (CT, 2 images" in message
    assert min(second).name in message and PATIENT not in message and "1.2.826" not in message
    assert_same(read_image(first[1]), scan)


def test_a_missing_slice_is_refused(tmp_path, scan):
    save_dicom(scan, tmp_path)[2].unlink()
    with pytest.raises(InputError, match="from 2 to 4 mm apart"):
        read_image(tmp_path)


@pytest.mark.parametrize("length", [-10, 400, 140])
def test_a_truncated_slice_at_the_end_is_not_passed_over(tmp_path, scan, capfd, length):
    last = save_dicom(scan, tmp_path)[-1]
    cut(last, length)
    with pytest.raises(InputError, match=f"{last.name}' is truncated"):
        read_image(tmp_path)
    assert capfd.readouterr() == ("", "")


def test_a_cine_series_gives_frames_in_order_of_time(tmp_path, scan):
    for prefix, time in (("a", 80), ("b", 0), ("c", 40)):
        save_dicom(scan + time, tmp_path, tags=lambda _, time=time: {"0018|1060": str(time)}, prefix=prefix)
    for frame, time in zip(read_frames(tmp_path), (0, 40, 80), strict=True):
        assert_same(frame, scan + time)


def test_an_ultrasound_loop_gives_frames_of_one_slice(tmp_path):
    loop = sitk.GetImageFromArray(noise(dtype=np.uint8))
    loop.SetMetaData("0018|1063", "33.3")
    sitk.WriteImage(loop, str(tmp_path / "loop.dcm"))
    frames = read_frames(tmp_path / "loop.dcm")
    np.testing.assert_array_equal([frame.array for frame in frames], noise()[:, None])


def test_a_folder_without_dicom_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("nothing here")
    with pytest.raises(InputError, match="no readable DICOM image"):
        read_image(tmp_path)
