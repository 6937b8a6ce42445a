import numpy as np
import pytest
import slicer

from convexmed import InputError
from convexmed.scene import TrackingJob, place_under, track, world_points
from Testing.overlap import dice
from Testing.scene.headless import add_points, add_segmentation, add_volume, reloaded, voxels
from Testing.scene.phantoms import (
    IJK_TO_RAS,
    add_chain,
    ball,
    moved,
    positions,
    segment_named,
    shown,
    texture,
    under,
)

SCALES = [1.0, 1.05, 1.1, 1.15]
RIM = np.array([[9.0, 0, 0], [0, -9, 0]])


def add_sequence(scene, where, matrix=IJK_TO_RAS, times=("0", "40", "80", "120")):
    """An organ that swells by SCALES."""
    sequence = scene.AddNewNodeByClass("vtkMRMLSequenceNode", "Cine")
    sequence.SetIndexUnit("ms")
    sequence.SetIndexType(sequence.NumericIndex if times[0].isdigit() else sequence.TextIndex)
    for scale, time in zip(SCALES, times, strict=False):
        frame = add_volume(scene, texture(where / scale), matrix)
        sequence.SetDataNodeAtValue(frame, time)
        scene.RemoveNode(frame)
    return sequence


def column(table, title):
    values = table.GetTable().GetColumnByName(title)
    return [values.GetValue(n) for n in range(values.GetNumberOfValues())]


@pytest.mark.parametrize("kind", ["none", "linear", "grid"])
def test_results_play_in_the_browser_and_survive_saving(scene, tmp_path, kind):
    sequence, parent = add_sequence(scene, positions()), add_chain(scene, kind)
    browser = scene.AddNode(slicer.vtkMRMLSequenceBrowserNode())
    browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
    organ, rim = add_segmentation(scene, {"organ": ball(0, 9)}, IJK_TO_RAS), add_points(scene, RIM)
    under(parent, browser.GetProxyNode(sequence), organ, rim)
    nodes, _ = track(sequence, labels=organ, volume_change=True)
    assert nodes.browser is browser
    place_under(browser.GetProxyNode(nodes.transforms), [rim])

    for each in (reloaded(scene, tmp_path / "scene.mrb"), scene):
        browser = each.GetNodeByID(nodes.browser.GetID())
        volume, carried, change = (
            browser.GetProxyNode(each.GetNodeByID(node.GetID()))
            for node in (sequence, nodes.segmentations, nodes.volume_changes)
        )
        table = each.GetNodeByID(nodes.table.GetID())
        assert column(table, "time (ms)") == [0, 40, 80, 120]
        assert column(table, "organ (mL)") == pytest.approx(3.054 * np.power(SCALES, 3), rel=0.08)
        assert each.GetNodeByID(nodes.chart.GetID()).GetNthPlotSeriesNode(0).GetYColumnName() == "organ (mL)"
        for frame in (3, 0, 2):
            browser.SetSelectedItemNumber(frame)
            scale = SCALES[frame]
            assert dice(shown(carried, "organ", volume), ball(0, 9 * scale)) > 0.92
            assert world_points(each.GetNodeByID(rim.GetID())) == pytest.approx(
                moved(scale * RIM, parent, None), abs=0.5
            )
            assert voxels(change)[ball(0, 9)].mean() == pytest.approx(100 * (scale**3 - 1), abs=10)
        assert segment_named(carried, "organ").GetColor() == pytest.approx(
            segment_named(organ, "organ").GetColor()
        )


def test_writing_again_reuses_the_nodes_and_can_stabilise(scene):
    sequence = add_sequence(scene, positions())
    organ = add_segmentation(scene, {"organ": ball(0, 9), "core": ball(0, 4)}, IJK_TO_RAS)
    segment_named(organ, "core").SetName("organ")
    job = TrackingJob(sequence, labels=organ, volume_change=True)
    job.compute()
    first = job.write()
    count = scene.GetNumberOfNodes()
    assert job.write(first.transforms, stabilise=True) == first
    assert scene.GetNumberOfNodes() == count
    assert first.table.GetNumberOfColumns() == 3
    assert first.chart.GetNumberOfPlotSeriesNodes() == 2
    first.browser.SetSelectedItemNumber(3)
    assert moved(SCALES[3] * RIM, first.browser.GetProxyNode(first.transforms), None) == pytest.approx(
        RIM, abs=0.5
    )


def test_a_single_slice_sequence_with_a_text_index(scene):
    matrix = IJK_TO_RAS.copy()
    matrix[2, 3] = 0
    where = positions((1, 40, 44), matrix)
    sequence = add_sequence(scene, where, matrix, times=("rest", "early", "late"))
    nodes, _ = track(sequence, labels=add_segmentation(scene, {"organ": ball(0, 9, where)}, matrix))
    nodes.browser.SetSelectedItemNumber(2)
    volume, carried = map(nodes.browser.GetProxyNode, (sequence, nodes.segmentations))
    assert dice(shown(carried, "organ", volume), ball(0, 9.9, where)) > 0.92
    assert column(nodes.table, "frame") == [0, 1, 2]
    assert nodes.volume_changes is None


def test_a_mask_changes_the_motion(scene):
    sequence = add_sequence(scene, positions(), times=("0", "1"))
    mask = add_segmentation(scene, {"near": ball(0, 12)}, IJK_TO_RAS)
    plain, masked = (track(sequence, mask=each)[1].from_first[1].map_points(RIM) for each in (None, mask))
    assert np.abs(plain - masked).max() > 1e-3
    assert masked == pytest.approx(SCALES[1] * RIM, abs=0.3)


def test_refusals(scene):
    with pytest.raises(InputError, match="fewer than two frames"):
        TrackingJob(add_sequence(scene, positions(), times=("0",)))
    with pytest.raises(InputError, match="The sequence must be"):
        TrackingJob(add_points(scene, RIM))
    sequence, other = (add_sequence(scene, positions(), times=("0", "1")) for _ in range(2))
    with pytest.raises(InputError, match="other data"):
        track(sequence, output=other)
    assert other.GetNthDataNode(1).IsA("vtkMRMLScalarVolumeNode")
