import numpy as np
import pytest
import SimpleITK as sitk
from scipy.ndimage import gaussian_filter

from convexmed import InputError, Transform, read_image, read_transform, write_transform
from Testing.files.samples import RAS, contents, cut, disk_full_after, noise, placed, saved

SHAPE = (10, 24, 30)


@pytest.fixture
def grid(tmp_path):
    return read_image(saved(placed(noise(SHAPE)), tmp_path / "fixed.nrrd")).grid


@pytest.fixture
def points(grid):
    return grid.to_ras(np.random.default_rng(0).uniform(1, np.array(SHAPE) - 2, (20, 3)))


def vectors():
    return 30 * gaussian_filter(np.random.default_rng(1).normal(size=(*SHAPE, 3)), (3, 3, 3, 0))


@pytest.fixture
def transform(grid):
    linear = np.eye(4)
    linear[:3] += np.random.default_rng(2).uniform(-0.1, 0.1, (3, 4)) * [1, 1, 1, 50]
    return Transform(linear, vectors(), grid)


def through_itk(transform, points):
    return np.array([transform.TransformPoint(point) for point in points * RAS]) * RAS


@pytest.mark.parametrize("name", ["t.h5", "é T.H5", "t.tfm", "t.nrrd", "t.nii.gz", "t.mha"])
def test_itk_and_we_read_back_the_same_map(tmp_path, transform, points, name):
    path = tmp_path / name
    write_transform(transform, path)
    expected = transform.map_points(points)
    np.testing.assert_allclose(read_transform(path).map_points(points), expected, atol=1e-3)
    path = str(path.rename(tmp_path / name.lower()))
    if path.endswith((".h5", ".tfm")):
        theirs = sitk.ReadTransform(path)
    else:
        theirs = sitk.DisplacementFieldTransform(sitk.ReadImage(path, sitk.sitkVectorFloat64))
    np.testing.assert_allclose(through_itk(theirs, points), expected, atol=1e-3)


@pytest.mark.parametrize("name", ["t.h5", "t.nrrd", "t.nii.gz"])
def test_slicer_reads_the_same_map_and_we_read_what_it_saves(tmp_path, transform, points, name):
    slicer = pytest.importorskip("slicer")
    write_transform(transform, tmp_path / name)
    scene = slicer.vtkMRMLScene()
    node, storage = (
        scene.AddNode(slicer.vtkMRMLTransformNode()),
        scene.AddNode(slicer.vtkMRMLTransformStorageNode()),
    )
    storage.SetFileName(str(tmp_path / name))
    assert storage.ReadData(node)
    theirs = [node.GetTransformFromParent().TransformPoint(point) for point in points]
    np.testing.assert_allclose(theirs, transform.map_points(points), atol=0.1)  # cubic against linear
    storage.SetFileName(str(tmp_path / f"saved-{name}"))
    assert storage.WriteData(node)
    again = read_transform(tmp_path / f"saved-{name}")
    np.testing.assert_allclose(again.map_points(points), transform.map_points(points), atol=1e-3)


def rigid():
    return sitk.Euler3DTransform((5, -8, 30), 0.1, -0.2, 0.3, (4, 5, -6))


def field():
    return sitk.DisplacementFieldTransform(placed(vectors()))


def spline():
    transform = sitk.BSplineTransformInitializer(placed(noise(SHAPE)), (1, 1, 1))
    transform.SetParameters(np.random.default_rng(3).normal(size=transform.GetNumberOfParameters()))
    return transform


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("rigid.tfm", [rigid]),
        ("rigid.mat", [rigid]),
        ("twice.txt", [rigid, rigid]),
        ("field.h5", [field]),
        ("spline.tfm", [rigid, spline]),
        ("field-last.h5", [spline, lambda: sitk.TranslationTransform(3, (0.2, 0.1, 0))]),
    ],
)
def test_other_programs_transforms_are_read(tmp_path, grid, points, name, parts):
    theirs = parts[0]() if len(parts) == 1 else sitk.CompositeTransform([part() for part in parts])
    sitk.WriteTransform(theirs, str(tmp_path / name))
    ours = read_transform(tmp_path / name, grid=grid)
    np.testing.assert_allclose(ours.map_points(points), through_itk(theirs, points), atol=0.02)


def test_a_2d_transform_acts_in_its_plane(tmp_path):
    sitk.WriteTransform(sitk.Euler2DTransform((0, 0), np.pi / 2, (1, 0)), str(tmp_path / "flat.tfm"))
    np.testing.assert_allclose(
        read_transform(tmp_path / "flat.tfm").map_points([2, 0, 7]), [-1, 2, 7], atol=1e-9
    )


@pytest.mark.parametrize("name", ["t.h5", "t.tfm", "t.nii.gz"])
def test_a_truncated_transform_is_refused_in_silence(tmp_path, transform, capfd, name):
    write_transform(transform, tmp_path / name)
    size = (tmp_path / name).stat().st_size
    for length in (size - 40, size // 2, 300, 120):
        cut(tmp_path / name, length)
        with pytest.raises(InputError, match="truncated"):
            read_transform(tmp_path / name)
    assert capfd.readouterr() == ("", "")


def test_what_is_no_transform_is_refused(tmp_path, grid):
    (tmp_path / "matrix.txt").write_text("1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n")
    (tmp_path / "inverse.tfm").write_text(
        "#Insight Transform File V1.0\nTransform: InverseBSplineTransform_double_3_3\n"
        "Parameters: 0\nFixedParameters: 0\n"
    )
    saved(sitk.JoinSeries([placed(noise())] * 3), tmp_path / "frames.nii")
    sitk.WriteTransform(spline(), str(tmp_path / "spline.tfm"))
    for name, message in {
        "matrix.txt": "not an ITK transform",
        "inverse.tfm": "cannot apply",
        "fixed.nrrd": "not an ITK displacement field",
        "frames.nii": "not an ITK displacement field",
        "spline.tfm": "give the fixed image's grid",
    }.items():
        with pytest.raises(InputError, match=message):
            read_transform(tmp_path / name)


@pytest.mark.parametrize("name", ["t.h5", "t.tfm", "t.nii.gz"])
def test_a_full_disk_leaves_the_old_transform(tmp_path, transform, name):
    write_transform(transform, tmp_path / name)
    before, size = contents(tmp_path), (tmp_path / name).stat().st_size
    for room in (100, size // 2, size - 2):
        with pytest.raises(InputError, match="be written"), disk_full_after(room):
            write_transform(transform, tmp_path / name)
        assert contents(tmp_path) == before
