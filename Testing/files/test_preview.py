import io

import numpy as np
import PIL.Image
import pytest

from convexmed import Image, LabelMap, Segment
from convexmed.preview import checkerboard_png, contour_png

RED = (255, 0, 0)


def pixels(png):
    return np.asarray(PIL.Image.open(io.BytesIO(png)))


@pytest.fixture
def scene():
    """A cube of 60 mm on thick slices, with a ball of radius 12 mm toward right, anterior and superior."""
    matrix = np.diag([1.0, 1.0, 3.0, 1.0])
    ras = Image(np.zeros((20, 60, 60)), matrix).grid.to_ras(np.moveaxis(np.indices((20, 60, 60)), 0, -1))
    ball = np.linalg.norm(ras - (44, 44, 43), axis=-1) < 12
    labels = LabelMap(np.uint8(ball), matrix, (Segment(1, "ball", (1.0, 0.0, 0.0)),))
    return Image(ras.sum(axis=-1), matrix), labels


def test_a_ball_is_round_and_on_the_patients_sides_in_all_three_views(scene):
    picture = pixels(contour_png(*scene))
    outline = (picture == RED).all(axis=-1)
    for view in np.array_split(outline, 3, axis=1):
        rows, columns = np.nonzero(view)
        assert np.ptp(rows) == pytest.approx(np.ptp(columns), rel=0.1)
        assert rows.mean() < 0.45 * view.shape[0] and columns.mean() < 0.45 * view.shape[1]


def test_the_picture_does_not_depend_on_the_files_axes(scene):
    image, labels = scene
    flipped = image.crop((slice(None, None, -1), slice(None), slice(None, None, -1)))
    turned = Image(flipped.array.transpose(2, 1, 0), flipped.grid.affine)
    assert contour_png(turned, labels) == contour_png(image, labels)


def test_the_checkerboard_shows_each_scan_in_half_its_squares(scene):
    image, _ = scene
    other = Image(-image.array, image.ijk_to_ras)
    both, first, second = (
        pixels(checkerboard_png(*pair)) for pair in ((image, other), (image, image), (other, other))
    )
    differing = first != second
    assert ((both == first) | (both == second)).all()
    assert (both == first)[differing].mean() == pytest.approx(0.5, abs=0.02)


def test_scans_of_one_modality_share_a_window_despite_padding(scene):
    image, _ = scene
    padded = image.array.copy()
    padded[:2] = np.linspace(-3000, 0, 60)
    axial = np.s_[:, :400]
    same = pixels(checkerboard_png(image, image))[axial]
    np.testing.assert_array_equal(
        pixels(checkerboard_png(image, Image(padded, image.ijk_to_ras)))[axial], same
    )


def test_one_slice_with_blanks_and_no_labels_gives_one_view():
    array = np.arange(40 * 80, dtype=np.float32).reshape(40, 80)
    array[3, 4], array[5, 6] = np.nan, np.inf
    picture = pixels(contour_png(Image(array), LabelMap(np.zeros((40, 80), np.uint8))))
    assert 1.7 < picture.shape[1] / picture.shape[0] < 2
    assert len(np.unique(picture)) > 200
