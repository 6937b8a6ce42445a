"""Sampling on rotated slices, against scipy and against a known function."""

import numpy as np
from scipy import ndimage

from convexmed.solvers.rotating import from_slices, to_slices


def test_slices_hold_the_costs_and_only_the_last_label_beyond_the_grid():
    random = np.random.default_rng(0)
    cost, edge = random.random((2, 3, 6, 7, 8), np.float32), random.random((2, 6, 7, 8), np.float32)
    cost[:, 0, 2:4, 2:5] = np.inf
    planes = random.normal(0, 0.3, (5, 3, 3))
    planes[:, 0] += 3
    new_cost, new_edge = to_slices(cost, edge, planes, (9, 11))
    index = np.einsum("nka,kji->anji", planes, np.array([np.ones((9, 11)), *np.indices((9, 11))]))

    def sampled(volume, order=1):
        return ndimage.map_coordinates(volume, index, order=order, mode="nearest")

    inside = ndimage.map_coordinates(np.ones((6, 7, 8)), index, order=0, mode="grid-constant") > 0
    forbidden = sampled(np.isinf(cost[1, 0]), 0)
    assert 0.2 < inside.mean() < 0.9 and (forbidden & inside).any()
    np.testing.assert_allclose(new_edge[1], sampled(edge[1]) * inside, atol=1e-5)
    np.testing.assert_allclose(new_cost[1, 1], np.where(inside, sampled(cost[1, 1]), np.inf), atol=1e-5)
    np.testing.assert_allclose(new_cost[1, 2], sampled(cost[1, 2]) * inside, atol=1e-5)
    assert (np.isinf(new_cost[1, 0]) == forbidden | ~inside).all()


def test_a_function_of_place_comes_back_from_the_slices_on_every_side_of_the_axis():
    def share(along, x, y):
        return 0.5 + 0.01 * along + 0.02 * x - 0.03 * y

    angle, along, across = np.meshgrid(np.arange(30) * np.pi / 30, range(6), range(-8, 9), indexing="ij")
    first = share(along, across * np.cos(angle), across * np.sin(angle))
    places = np.random.default_rng(0).uniform(-8, 8, (3, 4, 50, 20))
    u = from_slices(np.array([[first, 1 - first]], np.float32), *places)
    inside = (np.abs(places[0] - 2.5) <= 2.5) & (np.hypot(*places[1:]) <= 8)
    np.testing.assert_allclose(u[0, 0], share(*places) * inside, atol=1e-3)
    np.testing.assert_allclose(u.sum(axis=1), 1, atol=1e-5)
