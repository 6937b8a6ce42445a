"""Grids and resampling, against SimpleITK."""

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from convexmed import Image, InputError
from convexmed.resampling import bounding_box, resample_linear, resample_nearest

LPS = np.diag([-1.0, -1.0, 1.0])


@st.composite
def images(draw):
    """Random voxels on a turned, flipped and stretched grid whose middle is near the origin."""
    shape = draw(st.tuples(*[st.integers(2, 9)] * 3))
    random = np.random.default_rng([*shape, draw(st.integers(0, 10**6))])
    matrix = np.eye(4)
    steps = random.uniform(0.5, 3, 3) * random.choice([-1, 1], 3)
    matrix[:3, :3] = Rotation.from_rotvec(random.normal(0, 2, 3)).as_matrix() * steps
    matrix[:3, 3] = random.normal(0, 1, 3) - matrix[:3, :3] @ shape[::-1] / 2
    return Image(random.uniform(1, 2, shape).astype(np.float32), matrix)


def in_itk(image):
    axes = LPS @ image.ijk_to_ras[:3]
    spacing = np.linalg.norm(axes[:, :3], axis=0)
    out = sitk.GetImageFromArray(image.array)
    out.SetSpacing(spacing)
    out.SetDirection((axes[:, :3] / spacing).ravel())
    out.SetOrigin(axes[:, 3])
    return out


@given(images(), st.tuples(*[st.floats(-5, 12)] * 3))
def test_indices_lie_where_itk_puts_them(image, index):
    ras = LPS @ in_itk(image).TransformContinuousIndexToPhysicalPoint(index[::-1])
    np.testing.assert_allclose(image.grid.to_ras(index), ras, atol=1e-9)
    np.testing.assert_allclose(image.grid.to_index(ras), index, atol=1e-9)
    assert image.grid.voxel_ml == pytest.approx(np.prod(in_itk(image).GetSpacing()) / 1000)


@given(images(), images())
def test_resampling_agrees_with_itk(image, target):
    nearest, linear = (
        sitk.GetArrayFromImage(sitk.Resample(in_itk(image), in_itk(target), sitk.Transform(), kind))
        for kind in (sitk.sitkNearestNeighbor, sitk.sitkLinear)
    )
    np.testing.assert_array_equal(resample_nearest(image, target.grid), nearest)
    np.testing.assert_allclose(resample_linear(image, target.grid)[linear > 0], linear[linear > 0], atol=1e-4)


@given(images())
def test_the_canonical_view_holds_the_same_voxels_in_the_same_places(image):
    view = image.canonical()
    assert np.shares_memory(view.array, image.array) and (view.ijk_to_ras.diagonal() > 0).all()
    np.testing.assert_array_equal(resample_nearest(view, image.grid), image.array)
    part = view.crop(np.s_[1:, ::-1, :-1])
    np.testing.assert_array_equal(resample_linear(image, part.grid), part.array)


def test_the_bounding_box():
    mask = np.zeros((5, 6, 7), bool)
    assert bounding_box(mask) is None
    mask[1, 5, 2] = mask[3, 2, 2] = True
    assert bounding_box(mask) == np.s_[1:4, 2:6, 2:3]


@pytest.mark.parametrize(
    ("array", "matrix", "cause"),
    [
        (np.zeros((2, 2, 2, 2)), np.eye(4), "2D or 3D"),
        (np.zeros((2, 2), complex), np.eye(4), "real numbers"),
        (np.zeros((2, 2)), np.diag([1, 0, 1, 1]), "invertible"),
        (np.zeros((2, 2)), np.eye(3), "4×4"),
    ],
)
def test_what_is_no_image_is_refused(array, matrix, cause):
    with pytest.raises(InputError, match=cause):
        Image(array, matrix)
