"""Strokes, edits of one segment, rings, and digests."""

import numpy as np
import pytest
from scipy import ndimage

from convexmed.image import Image
from convexmed.resampling import bounding_box
from convexmed.scene import SegmentationJob, fingerprint
from convexmed.scene.digests import digest, same_digest
from convexmed.scene.drawing import Stroke
from convexmed.scene.editing import edit_segment, read_segment, store_segment
from convexmed.scene.enclosing import enclosing_segment
from convexmed.scene.mending import mend_segment
from convexmed.scene.painting import clear, paint
from convexmed.scene.rows import Rows
from convexmed.scene.spaces import Chain
from convexmed.scene.voxels import Placed
from Testing.scene.headless import add_points, add_segmentation, reloaded, voxels
from Testing.scene.phantoms import (
    IJK_TO_RAS,
    LEFT,
    RIGHT,
    SHAPE,
    add_case,
    add_chain,
    ball,
    moved,
    positions,
    rigid,
    shown,
    strokes,
    under,
)

TURNS = np.linspace(0, 2 * np.pi, 60)
CIRCLE = np.column_stack([np.cos(TURNS), np.sin(TURNS)])


def view(degrees, centre, mm_per_pixel):
    return rigid(degrees, centre) @ np.diag([mm_per_pixel, mm_per_pixel, 1, 1])


def on_scan(image):
    return Placed(image, Chain()).on(Image(np.zeros(SHAPE), IJK_TO_RAS).grid, nearest=True) > 0


def region(mask):
    return Placed(Image(mask.astype(np.uint8), IJK_TO_RAS), Chain())


@pytest.mark.parametrize("mm_per_pixel", [0.1, 2.0])
@pytest.mark.parametrize("parents", ["none", "linear", "grid"])
def test_a_click_marks_the_voxel_under_it(scene, parents, mm_per_pixel):
    volume = under(parent := add_chain(scene, parents), add_case(scene)[0])
    place = moved(positions()[9, 20, 30] + 0.3, parent, None)
    found = Stroke(np.zeros((1, 2)), view([30, 40, 0], place, mm_per_pixel)).voxels(volume)
    assert np.argwhere(on_scan(found)).tolist() == [[9, 20, 30]]


@pytest.mark.parametrize("mm_per_pixel", [0.1, 2.0])
def test_a_lasso_fills_one_slice_and_no_more_than_it_rings(scene, mm_per_pixel):
    lasso = Stroke(CIRCLE * 9 / mm_per_pixel, view([0, 0, 0], LEFT, mm_per_pixel), closed=True)
    found, plane = on_scan(lasso.voxels(add_case(scene)[0])), np.indices(SHAPE)[0] == 11
    assert (found >= ball(LEFT, 8.6) & plane).all() and (found <= ball(LEFT, 9.4) & plane).all()


def test_an_oblique_lasso_is_a_thin_sheet_without_holes(scene):
    to_world = view([35, 20, 0], LEFT, 0.3)
    found = on_scan(Stroke(CIRCLE * 30, to_world, closed=True).voxels(add_case(scene)[0]))
    height = (positions() - LEFT) @ to_world[:3, 2]
    assert abs(height[found]).max() < 1.1
    assert ndimage.label(ball(LEFT, 7) & ~found)[1] == 2


def test_a_brush_has_its_width_and_ends_at_the_scans_edge(scene):
    volume, to_world = add_case(scene)[0], view([0, 0, 0], LEFT, 0.25)
    found = on_scan(Stroke(np.array([[0.0, 0], [900, 0]]), to_world, radius=10).voxels(volume))
    assert found[11, 17:22, :31].all() and not found[:, :17].any() and not found[:, 22:].any()
    assert Stroke(np.array([[900.0, 0]]), to_world, radius=10).voxels(volume) is None


def test_editing_one_segment_leaves_those_of_its_layer_alone(scene):
    volume, seeds = add_case(scene)
    seeds.GetSegmentation().CollapseBinaryLabelmaps(False)
    seeds.CreateClosedSurfaceRepresentation()
    before, seen = read_segment(seeds, "Segment_1"), fingerprint(seeds)
    edit_segment(seeds, "Segment_1", add=region(ball(RIGHT, 5)), remove=region(ball(LEFT, 2)))
    assert fingerprint(seeds) != seen
    assert (shown(seeds, "left", volume) == ball(LEFT, 3) & ~ball(LEFT, 2) | ball(RIGHT, 5)).all()
    assert seeds.GetClosedSurfaceInternalRepresentation("Segment_1").GetBounds()[1] > RIGHT[0]
    store_segment(seeds, "Segment_1", None)
    assert read_segment(seeds, "Segment_1") is None
    store_segment(seeds, "Segment_1", before)
    for name, stroke in strokes().items():
        assert (shown(seeds, name, volume) == stroke).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_rows_give_back_the_labels_that_they_were_made_of(dtype):
    rng = np.random.default_rng(0)
    array = np.zeros(SHAPE, dtype)
    array[3:9, 5:20, 2:30] = rng.integers(1, 4, (6, 15, 28)) * (rng.random((6, 15, 28)) < 0.02)
    rows = Rows.of(array, IJK_TO_RAS)
    assert bounding_box(array) == ndimage.find_objects((array != 0).view(np.uint8))[0]
    assert (rows.image().array == array[bounding_box(array)]).all()
    assert (rows.indices() == np.argwhere(rows.image().array)).all()
    twos = rows.renumbered({2: 1}, np.dtype(np.uint8))
    assert (on_scan(twos.image()) == (array == 2)).all() and twos.same_as(Rows.of(array == 2, IJK_TO_RAS))
    assert rows.renumbered({9: 1}, np.dtype(np.uint8)) is None and Rows.of(0 * array, IJK_TO_RAS) is None


@pytest.mark.parametrize("start", ["empty", "shared", "separate", "finer"])
def test_random_strokes_change_the_named_segments_and_no_others(scene, start):
    rng, volume = np.random.default_rng(1), add_case(scene)[0]
    wanted = dict.fromkeys("abc", ball(0, -1))
    if start == "empty":
        node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
        for name in wanted:
            node.GetSegmentation().AddEmptySegment("", name)
    elif start == "finer":
        fine = IJK_TO_RAS @ np.array([[1, 0, 0, -1], [0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 3]]) / 3
        wanted["a"] = ball(LEFT, 4)
        tripled = {name: np.kron(mask, np.ones((3, 3, 3), bool)) for name, mask in wanted.items()}
        node = add_segmentation(scene, tripled, fine)
    else:
        wanted |= {"a": ball(LEFT, 4), "b": ball(RIGHT, 4)}
        node = add_segmentation(scene, wanted, IJK_TO_RAS)
    segmentation = node.GetSegmentation()
    if start == "shared":
        segmentation.CollapseBinaryLabelmaps(False)
    keys = {name: segmentation.GetSegmentIdBySegmentName(name) for name in wanted}
    for step in range(24):
        stroke, seen = ball(rng.uniform(LEFT - 4, RIGHT + 4), rng.uniform(2, 7)), fingerprint(node)
        into = rng.choice([*wanted, None])
        over = [name for name in wanted if name != into and (step < 12 or rng.random() < 0.5)]
        paint(node, keys.get(into), Rows.of(stroke, IJK_TO_RAS), Chain(), over=[keys[name] for name in over])
        for name, before in wanted.items():
            wanted[name] = before | stroke if name == into else before & ~(stroke & (name in over))
            assert (shown(node, name, volume) == wanted[name]).all(), (step, name)
            assert fingerprint(node) != seen or (wanted[name] == before).all()
        if step == 11 and start in ("empty", "shared"):
            assert segmentation.GetNumberOfLayers() == 1
    clear(node, [keys["a"]])
    assert read_segment(node, keys["a"]) is None and (shown(node, "b", volume) == wanted["b"]).all()


def test_mending_keeps_finer_voxels_and_leaves_no_slivers(scene):
    fine = IJK_TO_RAS @ np.diag([0.4, 0.4, 0.4, 1])
    where = positions((60, 100, 110), fine)
    node = add_segmentation(scene, {"organ": ball(LEFT, 7, where) | ball(RIGHT, 6, where)}, fine)
    wanted = Placed(read_segment(node, "Segment_1"), Chain()).on(region(ball(0, 1)).image.grid, nearest=True)
    mend_segment(
        node, "Segment_1", Image(wanted * ball(LEFT, 9), IJK_TO_RAS), 1, Chain(), bounding_box(wanted)
    )
    mended = Placed(read_segment(node, "Segment_1"), Chain()).on(Image(where[..., 0], fine).grid)
    assert (mended == ball(LEFT, 7, where)).all()


def test_a_ring_is_told_from_a_structure():
    k, j, _i = np.indices(SHAPE)
    shell, views = ball(LEFT, 11) & ~ball(LEFT, 9.5), (k == 11) | (j == 19)

    def found(**masks):
        return enclosing_segment({name: Rows.of(mask, IJK_TO_RAS) for name, mask in masks.items()})

    assert found(a=ball(LEFT, 3) & views, b=shell & views) == "b"
    assert found(a=ball(LEFT, 2) & views, b=(shell | ball(np.add(LEFT, (4, 0, 0)), 2)) & views) == "b"
    assert found(b=shell & (k == 11), a=ball(LEFT, 4) & views) == "b"
    assert found(a=ball(LEFT, 3), b=shell & views, c=ball(RIGHT, 3)) is None
    assert (
        found(organ=ball(0, 18) & (j % 6 == 1) & (k == 11), lesion=ball(np.add(LEFT, (0, 3, 0)), 1.5)) is None
    )
    assert found(a=ball(LEFT, 3), line=(k == 11) & (j == 5)) is None
    assert found(b=shell) is None


def test_digests_outlast_saving_and_notice_one_voxel(scene, tmp_path):
    volume, seeds = add_case(scene)
    parent = under(add_chain(scene, "linear"), volume, seeds).GetParentTransformNode()
    nodes = [volume, seeds, add_points(scene, [LEFT / 3, RIGHT]), parent]

    def digests(nodes):
        return [digest(node, lambda n: Chain.between(n.GetParentTransformNode(), None)) for node in nodes]

    before, later = digests(nodes), reloaded(scene, tmp_path / "scene.mrb")
    assert all(map(same_digest, before, digests([later.GetNodeByID(node.GetID()) for node in nodes])))
    voxels(volume)[3, 4, 5] += 1
    edit_segment(seeds, "Segment_1", remove=region(ball(LEFT, 0.5)))
    nodes[2].SetNthControlPointPosition(1, *RIGHT + 0.1)
    assert list(map(same_digest, before, digests(nodes))) == [False, False, False, True]


def test_a_mended_segment_is_written_back_where_its_node_is(scene):
    volume, leak = add_case(scene)[0], ball(np.add(LEFT, (0, 10, 0)), 4)
    node = add_segmentation(scene, {"right": ball(RIGHT, 6), "left": ball(LEFT, 7) | leak}, IJK_TO_RAS)
    seeds = add_segmentation(scene, {"background": ball(np.add(LEFT, (0, 11, 0)), 1.5)}, IJK_TO_RAS)
    under(parent := add_chain(scene, "grid"), volume, node, seeds)
    job = SegmentationJob(volume, seeds, initial=(node, "left"))
    result = job.compute()
    assert job.write_back() is node
    assert (shown(node, "left", volume) == (result.labels.array > 0)).all()
    assert shown(node, "left", volume)[leak & ~ball(LEFT, 7)].mean() < 0.25
    assert (shown(node, "right", volume) == ball(RIGHT, 6)).all()
    space = parent.GetParentTransformNode()
    np.testing.assert_allclose(job.places_to_check(), moved(result.places_to_check(), space, None), atol=1e-3)


def test_an_empty_background_needs_no_note(scene):
    seeds = add_segmentation(scene, {"left": ball(LEFT, 2), "Background": ball(0, -1)}, IJK_TO_RAS)
    assert SegmentationJob(add_case(scene)[0], seeds).compute().notes == ()
