"""One scan, stored in different ways, gives one result."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import convexmed
from convexmed.resampling import resample_nearest
from convexmed.solvers.threads import using_threads
from Testing.benchmarks.segmentation_cases import Case
from Testing.segmentation.phantoms import BACKGROUND, balls, distance, worst_dice

PHANTOM = balls((6, 11), (40, 190, 110), (22, 36, 38), (1.5, 1.0, 1.0), noise=25)
PRIORS = [convexmed.Order(1, 2), convexmed.Star("1,2"), convexmed.MinThickness(2)]


@cache
def expected():
    return PHANTOM.labels(priors=PRIORS)


def stored(image, order, flips):
    grid = convexmed.Grid.from_affine(np.take(image.array.shape, order), image.grid.affine[:, [*order, 3]])
    turned = convexmed.Image(image.array.transpose(order), grid.ijk_to_ras)
    return turned.crop(tuple(slice(None, None, -1 if flip else 1) for flip in flips))


storage = st.tuples(st.permutations(range(3)), st.tuples(*[st.booleans()] * 3))


@settings(max_examples=10)
@given(storage, storage)
def test_axis_order_and_flips_change_no_voxel(of_scan, of_seeds):
    scan, seeds = PHANTOM.placed(PHANTOM.scan), PHANTOM.placed(PHANTOM.seeds)
    result = convexmed.segment(
        stored(scan, *of_scan), stored(seeds, *of_seeds), background=BACKGROUND, priors=PRIORS
    )
    np.testing.assert_array_equal(resample_nearest(result.labels, scan.grid), expected())


@pytest.mark.parametrize("degrees", [(10, -20, 30), (170, 5, 100)])
def test_the_patient_may_lie_any_way(degrees):
    matrix = PHANTOM.placed(PHANTOM.scan).ijk_to_ras
    matrix[:3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() @ matrix[:3]
    matrix[:3, 3] = 900, -40, 7
    scan, seeds = (convexmed.Image(array, matrix) for array in (PHANTOM.scan, PHANTOM.seeds))
    labels = convexmed.segment(scan, seeds, background=BACKGROUND, priors=PRIORS).labels.array
    assert worst_dice(labels, expected()) > 0.96


@pytest.mark.parametrize("size", [0.004, 30])
def test_micro_ct_and_huge_voxels(size):
    scaled = replace(PHANTOM, spacing=np.multiply(PHANTOM.spacing, size))
    priors = [*PRIORS[:2], convexmed.MinThickness(2 * size)]
    assert worst_dice(scaled.labels(priors=priors), expected()) > 0.995


@pytest.mark.parametrize(
    ("scale", "offset", "kind"), [(1e-9, 0, "f4"), (1, 1e9, "f8"), (40, -9000, "i2"), (1e6, 2e9, "u4")]
)
def test_scale_offset_and_type(scale, offset, kind):
    scan = (PHANTOM.scan.astype(float) * scale + offset).astype(kind)
    assert worst_dice(replace(PHANTOM, scan=scan).labels(priors=PRIORS), expected()) > 0.995


def test_stray_voxels_even_under_a_stroke():
    scan = PHANTOM.scan.copy()
    scan.flat[np.random.default_rng(0).choice(scan.size, 30)] = np.tile([np.nan, -np.inf, 3e38], 10)
    scan[11, 18, 19] = np.nan
    assert worst_dice(replace(PHANTOM, scan=scan).labels(priors=PRIORS), expected()) > 0.98


@pytest.mark.parametrize("blank", [-3024, np.nan])
def test_padding_outside_a_scanners_circle(blank):
    outside = distance(PHANTOM.scan.shape, (0, 18, 19), (0, 1, 1)) > 18
    scan = np.where(outside, blank, PHANTOM.scan)
    assert worst_dice(replace(PHANTOM, scan=scan).labels(priors=PRIORS), expected()) > 0.98


def test_any_number_of_threads():
    for count in (1, 3):
        with using_threads(count):
            np.testing.assert_array_equal(PHANTOM.labels(priors=PRIORS), expected())


def padded(image, blank):
    matrix = image.ijk_to_ras @ np.array([[1, 0, 0, -13], [0, 1, 0, -13], [0, 0, 1, 0], [0, 0, 0, 1]])
    array = np.pad(image.array.astype(np.float32), [(0, 0), (13, 13), (13, 13)], constant_values=blank)
    return convexmed.Image(array, matrix)


def with_strays(image):
    array = image.array.astype(np.float32)
    array.flat[np.random.default_rng(0).choice(array.size, 30)] = np.tile([np.nan, np.inf, 1e7], 10)
    return convexmed.Image(array, image.ijk_to_ras)


@pytest.mark.parametrize(
    "name", ["sarcoma-pet-ct/STS_025", "prostate-trus/case066", "prostate-zones/case20", "heart-scar/P100"]
)
def test_real_scans_in_other_forms(data, name):
    case = Case(data / "segmentation" / name)
    image, plain = case.images[0], case.segment().labels.array
    rescaled = convexmed.Image(image.array * 0.037 - 55.5, image.ijk_to_ras)
    for other in (stored(image, (2, 0, 1), (1, 0, 1)), rescaled, with_strays(image), padded(image, -3024)):
        labels = convexmed.segment(other, case.seeds, background=case.background).labels
        assert worst_dice(resample_nearest(labels, image.grid), plain) >= 0.98
