"""Small scans written by SimpleITK alone, as another program would hand them to us."""

import contextlib

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

PATIENT = "Quillfeather^Odalys"
RAS = np.array([-1.0, -1.0, 1.0])


def noise(shape=(5, 9, 7), dtype=np.int16):
    return np.random.default_rng(0).integers(0, 120, shape).astype(dtype)


def placed(array, spacing=(0.5, 0.75, 2.0), origin=(10.0, -20.0, 30.0), angles=(20, -10, 35)):
    """An oblique ITK image. A fourth array axis becomes its components."""
    image = sitk.GetImageFromArray(array, isVector=array.ndim == 4)
    image.SetSpacing(spacing)
    image.SetOrigin(origin)
    image.SetDirection(Rotation.from_euler("xyz", angles, degrees=True).as_matrix().ravel())
    return image


def saved(image, path, compress=False):
    sitk.WriteImage(image, str(path), compress)
    return path


def assert_same(ours, theirs, tolerance=1e-3):
    """Our image has the ITK image's voxels, and ITK puts its corners in the same places."""
    np.testing.assert_array_equal(ours.array, sitk.GetArrayFromImage(theirs))
    for corner in np.ndindex(2, 2, 2):
        index = np.array(corner) * (np.array(theirs.GetSize()) - 1)
        lps = theirs.TransformIndexToPhysicalPoint(index.tolist())
        np.testing.assert_allclose(ours.grid.to_ras(index[::-1]), lps * RAS, atol=tolerance)


def save_dicom(image, folder, number=1, tilt=(0, 0, 0), tags=None, prefix=""):
    """One file a slice, whose names are in no useful order. Returns them in the order of the slices."""
    folder.mkdir(parents=True, exist_ok=True)
    writer = sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    writer.SetImageIO("GDCMImageIO")
    axes = np.reshape(image.GetDirection(), (3, 3)).T[:2].ravel()
    paths = []
    for k, name in enumerate(np.random.default_rng(1).permutation(image.GetDepth())):
        position = image.TransformIndexToPhysicalPoint((0, 0, k)) + k * np.array(tilt)
        plane = image[:, :, k]
        fields = {
            "0008|0060": "CT",
            "0008|103e": f"scan of {PATIENT}",
            "0010|0010": PATIENT,
            "0020|000d": "1.2.826.0.1.3680043.2.1125.1",
            "0020|000e": f"1.2.826.0.1.3680043.2.1125.1.{number}",
            "0020|0011": str(number),
            "0020|0032": "\\".join(f"{x:.6f}" for x in position),
            "0020|0037": "\\".join(f"{x:.9f}" for x in axes),
        }
        for key, value in (fields | (tags(k) if tags else {})).items():
            plane.SetMetaData(key, value)
        paths.append(folder / f"{prefix}S{number}I{name}")
        writer.SetFileName(str(paths[-1]))
        writer.Execute(plane)
    return paths


def cut(path, length):
    path.write_bytes(path.read_bytes()[:length])


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@contextlib.contextmanager
def disk_full_after(count):
    resource = pytest.importorskip("resource")
    former = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (count, former[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, former)
