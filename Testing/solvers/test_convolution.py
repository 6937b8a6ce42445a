"""The network's kernels against SciPy."""

import numpy as np
import pytest
from scipy import ndimage, signal

from convexmed.solvers.convolution import Convolution, Product
from convexmed.solvers.rescaling import rescaled


def correlated(values, matrix, bias):
    outputs = [signal.correlate(values, each, "valid", "fft") for each in np.moveaxis(matrix, -1, 0)]
    return np.concatenate(outputs, axis=-1) + bias


@pytest.mark.parametrize("side", [1, 2])
def test_a_product_of_blocks_is_a_sum_of_correlations(side):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(5, 7, 8, 3)).astype(np.float32)
    matrix, bias = rng.normal(size=(side, side, side, 3, 32)), rng.normal(size=32)
    product, sums = Product(matrix.reshape(1, -1, 32), bias), correlated(values, matrix, bias)
    sums = sums[::side, ::side, ::side]
    np.testing.assert_allclose(product(values, side), sums, atol=1e-4)
    found = product(values, side, onto=np.ones(sums.shape, np.float32), floor=0.0)
    np.testing.assert_allclose(found, np.maximum(sums + 1, 0), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 1), (3, 2, 5), (4, 5, 5), (5, 7, 8), (10, 3, 3)])
def test_a_convolution_is_a_sum_of_correlations(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(*shape, 16)).astype(np.float32)
    matrix, bias = rng.normal(size=(3, 3, 3, 16, 32)), rng.normal(size=32)
    padded = np.pad(np.maximum(values, 0), [(1, 1)] * 3 + [(0, 0)])
    found = Convolution(matrix, bias)(values, 0.0)
    np.testing.assert_allclose(found, correlated(padded, matrix, bias), atol=1e-3)


@pytest.mark.parametrize("seed", range(25))
def test_rescaling_interpolates_at_any_size_and_place(seed):
    rng = np.random.default_rng(seed)
    array, shape = rng.normal(size=rng.choice([1, 2, 7, 19, 40], 3)), tuple(rng.choice([1, 5, 16, 35], 3))
    first, step = rng.uniform(-6, 12, 3), np.exp(rng.uniform(-2, 1.5, 3))
    expected = ndimage.affine_transform(array, step, first, shape, order=1, mode="nearest")
    np.testing.assert_allclose(rescaled(array, first, step, shape, average=False), expected, atol=1e-5)


def test_rescaling_interpolates_between_voxels_and_averages_over_larger_steps():
    array = np.random.default_rng(0).normal(size=(6, 8, 12)).astype(np.float32)
    first, step = np.array([-1.2, 0.3, 2.0]), np.array([0.7, 1.0, 0.4])
    expected = ndimage.affine_transform(array, step, first, (12, 9, 10), order=1, mode="nearest")
    np.testing.assert_allclose(rescaled(array, first, step, (12, 9, 10)), expected, atol=1e-5)
    blocks = np.array([2, 4, 3])
    means = array.reshape(3, 2, 2, 4, 4, 3).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(rescaled(array, (blocks - 1) / 2, blocks, means.shape), means, atol=1e-5)
