import cvxpy as cp
import numpy as np
import pytest

from convexmed import Cancelled, Image, InputError, denoise
from convexmed.solvers.denoising import minimise_variation
from Testing.solvers import reference


def ball(shape=(12, 40, 40)):
    """0.2 outside and 0.8 inside."""
    index = np.indices(shape) - np.reshape(shape, (3, 1, 1, 1)) / 2
    return 0.2 + 0.6 * (np.linalg.norm(index, axis=0) < 12)


def noisy(clean, sigma=0.08):
    return clean + np.random.default_rng(0).normal(0, sigma, clean.shape)


def error(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


@pytest.mark.parametrize(("norm", "weight"), [("l2", 0.15), ("l1", 0.6)])
@pytest.mark.parametrize("shape", [(4, 5, 19), (9, 8, 1), (1, 1, 30)])
def test_the_energy_and_its_bound_agree_with_cvxpy(norm, weight, shape):
    scan, spacing = np.random.default_rng(0).random(shape, np.float32) + 0.5, (3.0, 1.0, 0.7)
    u = cp.Variable(scan.size)
    misfit = cp.sum_squares(u - scan.ravel()) / 2 if norm == "l2" else cp.norm1(u - scan.ravel())
    energy = misfit + weight * cp.sum(reference.lengths(reference.differences(shape, spacing), u))
    optimum = reference.minimum(energy)
    for iterations in (3, 20, 5000):
        result = minimise_variation(
            scan, spacing, weight, norm=norm, tolerance=1e-4, max_iterations=iterations
        )
        u.value = result.u.ravel()
        assert result.energy == pytest.approx(energy.value, rel=1e-5)
        assert result.energy * (1 - result.gap) <= optimum * (1 + 1e-5)
    assert result.energy == pytest.approx(optimum, rel=1.1e-4)


@pytest.mark.parametrize("shape", [(12, 40, 40), (1, 60, 60)])
@pytest.mark.parametrize("sigma", [0.02, 0.15])
def test_the_default_removes_most_noise_at_any_level(shape, sigma):
    assert error(denoise(Image(noisy(ball(shape), sigma))).array, ball(shape)) < 0.45 * sigma


def test_l1_removes_specks_and_keeps_contrast():
    clean = ball()
    specked = np.where(np.random.default_rng(0).random(clean.shape) < 0.05, 1.0, clean)
    result = denoise(Image(specked), norm="l1").array
    assert error(result, clean) < 0.2 * error(specked, clean)
    assert np.median(result[clean > 0.5]) == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize("norm", ["l1", "l2"])
def test_strength_orders_the_smoothing(norm):
    scan = noisy(ball())
    changes = [error(denoise(Image(scan), norm=norm, strength=s).array, scan) for s in (0, 0.5, 1, 3)]
    assert 0 == changes[0] < changes[1] < changes[2] < changes[3]


@pytest.mark.parametrize("norm", ["l1", "l2"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (4000, -1000), (1, 1e7)])
def test_the_intensity_scale_does_not_matter(norm, scale, offset):
    scan = noisy(ball())
    moved = denoise(Image(scan * scale + offset), norm=norm).array
    assert error((moved - offset) / scale, denoise(Image(scan), norm=norm).array) < 1e-4


def test_thick_slices_hardly_mix():
    stripes = noisy(np.broadcast_to(0.1 * (np.arange(8) % 2)[:, None, None], (8, 30, 30)), 0.05)
    thin, thick = (denoise(Image(stripes, np.diag([1, 1, mm, 1])), strength=2).array for mm in (1, 20))
    assert np.ptp(thin.mean((1, 2))) < 0.06 < 0.08 < np.ptp(thick.mean((1, 2)))


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", ">u2", "u8", "f2", "f4", "f8"])
def test_the_type_and_the_grid_are_kept(dtype):
    array = (np.clip(noisy(ball()), 0, 1) * 127).astype(dtype)
    array.flags.writeable = False
    image = Image(array, np.diag([-0.5, 0.5, 0.6, 1]))
    result = denoise(image)
    assert result.array.dtype == array.dtype
    assert result.grid.matches(image.grid)
    assert error(result.array.astype(float) / 127, ball()) < 0.04


def test_stray_voxels_are_mended():
    scan = noisy(ball())
    spoiled = scan.copy()
    spoiled[6, 20, 20], spoiled[2, 3, 3], spoiled[8, 35, 4] = np.nan, np.inf, -1e30
    assert np.abs(denoise(Image(spoiled)).array - denoise(Image(scan)).array).max() < 0.1


def test_progress_rises_to_one_and_can_cancel():
    image, fractions = Image(noisy(ball())), []
    denoise(image, progress=lambda fraction, message: fractions.append(fraction))
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1

    def cancel(fraction, message):
        if fraction > 0.1:
            raise Cancelled

    with pytest.raises(Cancelled):
        denoise(image, progress=cancel)


@pytest.mark.parametrize(
    "options", [{"norm": "l3"}, {"strength": -1}, {"strength": np.nan}, {"strength": "1"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        denoise(Image(ball()), **options)
