from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
import SimpleITK as sitk
import slicerio
from hypothesis import given
from hypothesis import strategies as st

from convexmed import InputError, LabelMap, Segment, read_labels, write_labels
from convexmed.files.names import plain
from Testing.files.samples import assert_same, noise, placed, saved

LAYERED = str(files("slicerio") / "data" / "SegmentationOverlapping.seg.nrrd")


def strokes(first=1, second=2, dtype=np.uint8):
    array = np.zeros((4, 6, 8), dtype)
    array[1, 1:3], array[2, 4, 2:6] = first, second
    return array


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32, np.float64])
def test_large_values_in_any_type_are_kept_as_integers(tmp_path, dtype):
    array = strokes(200, 1220, dtype)
    if array.dtype.kind == "f":
        array[0, 0, 0], array[1, 1, 0] = np.nan, 199.9999
    labels = read_labels(saved(placed(array), tmp_path / "seeds.nrrd"))
    assert labels.array.dtype.kind in "iu"
    assert_same(labels, placed(strokes(200, 1220, int)))


@pytest.mark.parametrize("on", [np.uint8(1), np.uint8(255), np.float64(1), np.float32(0.8)])
@pytest.mark.parametrize("join", [sitk.JoinSeries, sitk.Compose])
def test_one_channel_a_label(tmp_path, on, join):
    channels = [placed((strokes(1, 3) == value) * on) for value in (1, 2, 3)]
    assert_same(read_labels(saved(join(channels), tmp_path / "seeds.nii.gz")), placed(strokes(1, 3)))


def test_channels_with_values_of_their_own_keep_them(tmp_path):
    channels = [placed(strokes(200, 0, np.int16)), placed(strokes(0, 1220, np.int16))]
    labels = read_labels(saved(sitk.JoinSeries(channels), tmp_path / "seeds.nrrd"))
    assert_same(labels, placed(strokes(200, 1220, int)))


def test_a_sequence_of_scans_is_no_label_map(tmp_path):
    with pytest.raises(InputError, match="one channel for each label"):
        read_labels(saved(sitk.JoinSeries([placed(noise())] * 2), tmp_path / "cine.nrrd"))


@pytest.mark.parametrize("name", ["float64-label-channels", "one-channel-a-label-0-255"])
def test_channels_as_found_keep_the_small_labels_within_the_large(data, name):
    path = data / "as-found" / f"{name}.nii.gz"
    channels = sitk.GetArrayFromImage(sitk.ReadImage(str(path))) > 0
    labels = read_labels(path).array
    np.testing.assert_array_equal(labels > 0, channels.any(axis=0))
    smallest = 1 + np.argmin(channels[1:4].sum(axis=(1, 2, 3)))
    np.testing.assert_array_equal(labels == smallest + 1, channels[smallest])


def test_a_layered_file_from_slicer_agrees_with_slicerio():
    labels, theirs = read_labels(LAYERED), slicerio.read_segmentation(LAYERED)
    assert [segment.value for segment in labels.segments] == list(range(1, 9))
    masks = [s["labelValue"] == theirs["voxels"][s["layer"]].T for s in theirs["segments"]]
    for ours, segment, mask in zip(labels.segments, theirs["segments"], masks, strict=True):
        assert (ours.name, ours.id, list(ours.color)) == (segment["name"], segment["id"], segment["color"])
        assert "~".join(ours.terminology.split("~")[2:3]) == "^".join(segment["terminology"]["type"])
        smaller = sum(other for other in masks if other.sum() < mask.sum())
        np.testing.assert_array_equal(labels.array == ours.value, mask & (smaller == 0))
    np.testing.assert_allclose(labels.ijk_to_ras, np.diag([-1, -1, 1, 1]) @ theirs["ijkToLPS"])


def test_a_file_from_before_shared_layers_has_one_segment_in_each(tmp_path):
    image = sitk.Compose([placed(strokes(1, 0)), placed(strokes(0, 1))])
    for number, name in enumerate(["gland", "background"]):
        image.SetMetaData(f"Segment{number}_ID", name)
        image.SetMetaData(f"Segment{number}_Name", name)
    labels = read_labels(saved(image, tmp_path / "old.seg.nrrd"))
    assert [(s.value, s.name) for s in labels.segments] == [(1, "gland"), (2, "background")]
    assert_same(labels, placed(strokes()))


@pytest.mark.parametrize(("key", "value"), [("LabelValue", "many"), ("LabelValue", "-3"), ("Layer", "7")])
def test_nonsense_in_a_segments_fields_is_refused(tmp_path, key, value):
    image = placed(strokes())
    image.SetMetaData("Segment0_ID", "a")
    image.SetMetaData(f"Segment0_{key}", value)
    with pytest.raises(InputError, match="damaged"):
        read_labels(saved(image, tmp_path / "odd.seg.nrrd"))


@given(st.text(min_size=1, max_size=40) | st.sampled_from(["a\nsizes: 1 1 1", "a\\nb", "%s:=<b>|&", "é肝"]))
def test_any_name_stays_plain_text_in_the_header(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("names") / "out.seg.nrrd"
    write_labels(LabelMap(strokes(), segments=(Segment(2, name, terminology=name),)), path)
    labels = read_labels(path)
    assert labels.segment(2).name == plain(name)
    assert labels.segment(1).name == "Segment_1"
    np.testing.assert_array_equal(labels.array, strokes())


def test_slicer_opens_what_we_write(tmp_path):
    slicer = pytest.importorskip("slicer")
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    source = read_labels(LAYERED)
    lung = replace(source.segment(5), value=1220, name="poumon droit é")
    segments = (lung, replace(source.segment(1), value=200), Segment(7, "empty", (0.0, 0.5, 1.0)))
    matrix = read_labels(saved(placed(strokes()), tmp_path / "grid.nrrd")).ijk_to_ras
    labels = LabelMap(strokes(200, 1220, np.uint16), matrix, segments)
    write_labels(labels, tmp_path / "out.seg.nrrd")

    scene = slicer.vtkMRMLScene()
    node = scene.AddNode(slicer.vtkMRMLSegmentationNode())
    storage = scene.AddNode(slicer.vtkMRMLSegmentationStorageNode())
    storage.SetFileName(str(tmp_path / "out.seg.nrrd"))
    assert storage.ReadData(node)
    assert node.GetSegmentation().GetNumberOfSegments() == 3
    for number, ours in enumerate(segments):
        theirs = node.GetSegmentation().GetNthSegment(number)
        assert (theirs.GetName(), theirs.GetLabelValue()) == (ours.name, ours.value)
        assert theirs.GetColor() == pytest.approx(ours.color)
        assert theirs.GetTerminology() == (ours.terminology or slicer.vtkSegment().GetTerminology())
    voxels, to_world = theirs.GetRepresentation("Binary labelmap"), vtk.vtkMatrix4x4()
    voxels.GetImageToWorldMatrix(to_world)
    np.testing.assert_allclose(np.reshape(to_world.GetData(), (4, 4)), matrix, atol=1e-9)
    np.testing.assert_array_equal(vtk_to_numpy(voxels.GetPointData().GetScalars()), labels.array.ravel())
