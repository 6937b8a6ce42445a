"""Scans of one made-up anatomy, whose motion is known exactly because it is a formula."""

import numpy as np
from scipy.spatial.transform import Rotation

from convexmed import Grid, Image, LabelMap

RADII = np.array([15.0, 12.0, 10.0])
_WAVES = np.random.default_rng(0).normal(0, 0.3, (3, 24))
TARGETS = np.random.default_rng(1).uniform(-0.6, 0.6, (60, 3)) * RADII


def rigid(degrees=(0, 0, 0), shift=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    matrix[:3, 3] = shift
    return matrix


def through(matrix, points):
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def centred(shape=(32, 36, 40), spacing=(1.5, 1.4, 1.3), degrees=(0, 0, 0)):
    """A grid round the origin. `shape` and `spacing` are in array order."""
    matrix = np.diag([*spacing[::-1], 1.0])
    matrix[:3, 3] = -(np.multiply(np.subtract(shape, 1), spacing) / 2)[::-1]
    return Grid(shape, rigid(degrees) @ matrix)


GRID = centred()
SLICE = centred((1, 56, 60), (1.0, 1.0, 1.0))


def positions(grid):
    return grid.to_ras(np.moveaxis(np.indices(grid.shape), 0, -1))


def still(points):
    return points


def bent(points):
    """A shift and a bend of some millimetres, which leave the plane S = 0 in itself."""
    return points + np.array([2.0, -1.5, 0]) + 1.5 * np.sin(points[..., [1, 0, 2]] / 10)


def anatomy(points):
    """A bright organ, with texture in it and round it."""
    organ = np.tanh(10 * (1 - np.linalg.norm(points / RADII, axis=-1)))
    return 100 + 30 * organ + 5 * np.sin(points @ _WAVES + np.arange(24)).sum(axis=-1)


def scan(motion=still, grid=GRID, noise=2.0, seed=0):
    """At each point, the anatomy of `motion(point)`. So `motion` is the map from this scan to a still one."""
    values = anatomy(motion(positions(grid))) + np.random.default_rng(seed).normal(0, noise, grid.shape)
    return Image(values.astype(np.float32), grid.ijk_to_ras)


def organ(motion=still, grid=GRID, radii=RADII):
    inside = np.linalg.norm(motion(positions(grid)) / radii, axis=-1) < 1
    return LabelMap(inside.astype(np.uint8), grid.ijk_to_ras)


def distances(first, second):
    return np.linalg.norm(first - second, axis=-1)


def error(transform, motion=bent, targets=TARGETS):
    return float(distances(transform.map_points(targets), motion(targets)).mean())


def squeezed(k):
    """The map from frame k of a sequence to the first, in which the organ contracts and drifts steadily."""
    return lambda p: p * (1 + 0.02 * k * np.exp(-np.square(p / 25).sum(-1, keepdims=True))) + [0.3 * k, 0, 0]


def frames(count, grid=GRID, noise=2.0):
    return [scan(squeezed(k), grid, noise, seed=k) for k in range(count)]


def tracking_error(tracking, targets=TARGETS):
    """The mean over all later frames of how far from its anatomy a target ends."""
    later = list(enumerate(tracking.from_first))[1:]
    return float(np.mean([distances(squeezed(k)(t.map_points(targets)), targets) for k, t in later]))


def step_error(tracking, targets=TARGETS):
    """The same over the steps between neighbouring frames."""
    steps = enumerate(tracking.steps)
    return float(
        np.mean([distances(squeezed(k + 1)(t.map_points(targets)), squeezed(k)(targets)) for k, t in steps])
    )
