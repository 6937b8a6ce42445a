"""A noisy oblique scan of a bright core (1) in a shell (2) on a dark background (3)."""

import numpy as np
import SimpleITK as sitk

from Testing.files.samples import RAS, placed

SHAPE = (22, 36, 38)
SPACING = (1.0, 1.0, 1.5)


def on_grid(array):
    return placed(array, SPACING)


def radius(shift=(0, 0, 0)):
    """Millimetres from the centre, which `shift` moves along i, j and k."""
    index = np.moveaxis(np.indices(SHAPE), 0, -1) - np.array(SHAPE) // 2
    return np.linalg.norm(index[..., ::-1] * SPACING - shift, axis=-1)


def truth(shift=(0, 0, 0)):
    return np.select([radius(shift) < 6, radius(shift) < 11], [1, 2]).astype(np.uint8)


def scan(shift=(0, 0, 0), noise=14, seed=0):
    values = np.array([40, 190, 110])[truth(shift)] + np.random.default_rng(seed).normal(0, noise, SHAPE)
    return on_grid(values.clip(0, 255).astype(np.uint8))


def seeds():
    marks = np.select([radius() < 2.5, abs(radius() - 8.5) < 0.6, abs(radius() - 15) < 0.6], [1, 2, 3])
    k, j, _ = np.indices(SHAPE)
    return on_grid(np.uint8(marks * ((k == SHAPE[0] // 2) | (j == SHAPE[1] // 2))))


def ras_text(i, j, k):
    return ",".join(f"{x:.3f}" for x in seeds().TransformIndexToPhysicalPoint((i, j, k)) * RAS)


def voxels(path):
    """A file's voxels on the phantom's grid, as SimpleITK places them."""
    image = sitk.ReadImage(str(path))
    return sitk.GetArrayFromImage(sitk.Resample(image, seeds(), sitk.Transform(), sitk.sitkNearestNeighbor))


def assert_on_grid(path, image):
    found = sitk.ReadImage(str(path))
    assert found.GetSize() == image.GetSize()
    for part in (sitk.Image.GetSpacing, sitk.Image.GetOrigin, sitk.Image.GetDirection):
        np.testing.assert_allclose(part(found), part(image), atol=1e-4)
