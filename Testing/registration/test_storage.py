"""One anatomy gives one result, however its scans were sampled, stored or padded."""

import numpy as np
import pytest

from convexmed import Grid, Image, read_image, register
from convexmed.registration.padding import find_padding
from Testing.registration.phantoms import (
    GRID,
    TARGETS,
    bent,
    centred,
    distances,
    error,
    organ,
    positions,
    rigid,
    scan,
    through,
)

SAME = 0.2  # millimetres


def turned(image):
    order = [2, 0, 1]
    array = image.array.transpose(order)
    grid = Grid.from_affine(array.shape, image.grid.affine[:, [*order, 3]])
    return Image(array, grid.ijk_to_ras).crop(np.s_[::-1, :, ::-1])


def padded(image, width, value=-3024):
    shifted = image.ijk_to_ras @ rigid(shift=[-width] * 3)
    return Image(np.pad(image.array, width, constant_values=value), shifted)


def with_values(change):
    return lambda image: Image(change(image.array), image.ijk_to_ras)


def spoiled(array):
    array = array.copy()
    array.flat[np.random.default_rng(0).choice(array.size, 12)] = [np.nan, np.inf, -np.inf, 1e9] * 3
    return array


def apart(first, second, points=TARGETS):
    return distances(first.transform.map_points(points), second.transform.map_points(points))


VARIANTS = {
    "axis order and flips": turned,
    "8 bits": with_values(lambda a: a.round().clip(0, 255).astype(np.uint8)),
    "big-endian 16 bits": with_values(lambda a: (20 * a - 1000).astype(">i2")),
    "tiny values on a large offset": with_values(lambda a: a.astype(float) * 1e-4 + 1e6),
    "NaN, infinite and hot voxels": with_values(spoiled),
    "CT padding": lambda image: padded(image, 7),
    "padding one voxel wide": lambda image: padded(image, 1),
    "two kinds of padding": lambda image: padded(padded(image, 3, 0), 4),
    "NaN padding": lambda image: padded(image, 4, np.nan),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_either_image_stored_otherwise(fixed, moving, plain, variant):
    change = VARIANTS[variant]
    for images in ((change(fixed), moving), (fixed, change(moving))):
        assert apart(register(*images), plain).max() < SAME


def test_a_scan_circle(fixed, moving, plain):
    circle = with_values(lambda a: np.where(np.hypot(*positions(GRID).T[:2]).T < 24, a, -3024))
    assert apart(register(circle(fixed), circle(moving)), plain).max() < SAME


@pytest.mark.parametrize(
    "grid",
    [
        centred((44, 48, 52), (1.1, 1.1, 1.0)),
        centred(degrees=[20, -15, 30]),
        centred((16, 44, 44), (3, 1.2, 1.2)),
    ],
    ids=["finer", "oblique", "thick slices"],
)
def test_either_image_on_another_grid(fixed, moving, plain, grid):
    for images in ((scan(bent, grid), moving), (fixed, scan(grid=grid, seed=1))):
        assert apart(register(*images), plain).mean() < SAME


@pytest.mark.parametrize(
    "world",
    [np.diag([0.004] * 3 + [1]), np.diag([30.0] * 3 + [1]), rigid([40, -50, 60], [900, -700, 1500])],
    ids=["micro-CT", "huge", "turned and far from the origin"],
)
def test_the_whole_scene_scaled_or_moved(fixed, moving, plain, world):
    result = register(*(Image(image.array, world @ image.ijk_to_ras) for image in (fixed, moving)))
    found = through(np.linalg.inv(world), result.transform.map_points(through(world, TARGETS)))
    assert distances(found, plain.transform.map_points(TARGETS)).max() < SAME


def test_organs_stored_otherwise(fixed, moving):
    here, there = organ(bent), organ()
    expected = register(fixed, moving, fixed_organ=here, moving_organ=there)
    assert error(expected.transform) < 0.3
    for change in (
        turned,
        lambda image: image.crop(np.s_[4:-4, 4:-4, 4:-4]),
        with_values(lambda a: 255 * a),
        with_values(lambda a: 0.1 + 0.8 * a),
        with_values(lambda a: a * np.where(np.arange(40) < 20, 200.0, 1220.0)),
    ):
        result = register(fixed, moving, fixed_organ=change(here), moving_organ=change(there))
        assert apart(result, expected).max() < 0.01
    fine = centred((60, 60, 60), (0.7, 0.7, 0.7), [10, 20, 0])
    result = register(fixed, moving, fixed_organ=organ(bent, fine), moving_organ=organ(grid=fine))
    assert apart(result, expected).mean() < SAME


def test_a_fan_is_padding_and_a_drawing_has_none(fixed):
    x, y, _ = np.moveaxis(positions(GRID), -1, 0)
    outside = np.abs(x) > 0.5 * (y + 30)
    assert np.mean(find_padding(np.where(outside, 0, fixed.array)) != outside) < 0.01
    assert find_padding(fixed.array) is None
    assert find_padding(organ().array) is None


def test_real_ultrasound_with_a_padded_rim(data):
    case = data / "registration" / "brain-mr-us" / "flair-0"
    images = [read_image(case / f"{side}.nrrd") for side in ("fixed", "moving")]
    here, there = (
        np.loadtxt(case / f"{side}_points.csv", delimiter=",", skiprows=1) * [-1, -1, 1]
        for side in ("fixed", "moving")
    )
    clean, rimmed = register(*images), register(*(turned(padded(image, 6)) for image in images))
    assert distances(clean.transform.map_points(here), there).mean() < 1.4
    assert apart(clean, rimmed, here).max() < SAME
