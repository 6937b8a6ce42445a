import numpy as np
import pytest

from convexmed.intensity import ct_padding, foreground, standardised, usual_range

NOISE = np.random.default_rng(0).normal(0, 20, (30, 30, 30))


def test_strays_are_mended_and_a_small_bright_lesion_is_kept():
    scan = NOISE.copy()
    scan[10:14, 10:14, 10:14] = 5000
    scan[20, 20, 20:26:2] = np.nan, -np.inf, 1e30
    low, high = usual = usual_range(scan)
    assert -60 < low < -45 and 45 < high < 65
    values = standardised(scan, usual) * (high - low) + low
    np.testing.assert_allclose(values[11:13, 11:13, 11:13], 5000, rtol=1e-5)
    assert np.abs(values[20, 20, 20:26:2]).max() < 20
    np.testing.assert_allclose(values[:9], scan[:9], atol=1e-3)


def test_a_scan_that_is_nearly_all_one_value_still_has_a_range():
    scan = np.zeros((30, 30, 30), np.uint8)
    scan[3, 3, 3:5] = 7
    assert usual_range(scan) == (0, 7)


@pytest.mark.parametrize("blank", [-2000, -3024, -32768])
def test_ct_padding_is_told_from_air(blank):
    scan = np.int16(NOISE - 1000)
    scan[8:22, 8:22, 8:22] += 1100
    assert ct_padding(scan) is None
    scan[:, :4] = blank
    level, air = ct_padding(scan)
    np.testing.assert_array_equal(scan < level, scan == blank)
    assert air == pytest.approx(-1040, abs=10)


def test_a_masked_scan_and_a_drawing_have_no_ct_padding():
    inside = np.indices(NOISE.shape)[0] > 10
    assert ct_padding(inside * (NOISE + 500)) is None
    assert ct_padding(np.where(inside, 10.0 * (NOISE > 0), -1000)) is None


def test_masks_of_labels_and_of_fractions():
    assert foreground(np.array([0, 1, 200, np.nan])).tolist() == [False, True, True, False]
    assert foreground(np.array([0, 0.2, 0.7, 1])).tolist() == [False, False, True, True]
