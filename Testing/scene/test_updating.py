"""What a live preview relies on."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from convexmed import (
    Cancelled,
    ConvexMedError,
    InputError,
    Volume,
)
from convexmed.scene import SegmentationJob, fingerprint, segment
from Testing.overlap import dice
from Testing.scene.headless import add_points, add_segmentation, paint, reloaded, voxels
from Testing.scene.phantoms import (
    IJK_TO_RAS,
    LEFT,
    add_case,
    add_chain,
    ball,
    names,
    positions,
    segment_named,
    shown,
    under,
)


def test_a_preview_follows_strokes_in_place_and_adds_no_nodes(scene):
    volume, seeds = add_case(scene)
    job = SegmentationJob(volume, seeds)
    first = job.compute().labels.array
    preview = job.write()
    preview.CreateClosedSurfaceRepresentation()
    left, count = segment_named(preview, "left"), scene.GetNumberOfNodes()
    extra = ball(LEFT + np.array([0, 9, 0]), 1.5)
    for stroke in (ball(LEFT, 3) | extra, ball(LEFT, 3)):
        paint(seeds, "Segment_1", stroke, IJK_TO_RAS)
        job = SegmentationJob(volume, seeds, previous=job)
        job.compute()
        job.write(preview, exclusive=True)
        assert shown(preview, "left", volume)[stroke].all()
        assert (left.GetRepresentation("Closed surface").GetBounds()[3] > 9) == stroke[extra].all()
    assert np.array_equal(shown(preview, "left", volume), first == 1)
    assert segment_named(preview, "left") is left
    assert scene.GetNumberOfNodes() == count
    assert left.GetRepresentation("Binary labelmap").GetNumberOfPoints() < first.size / 4

    seeds.RemoveSegment("Segment_2")
    voxels(volume)[ball(LEFT, 7) & ~ball(LEFT, 5)] = 60
    volume.GetImageData().Modified()
    job = SegmentationJob(volume, seeds, previous=job)
    job.compute()
    assert names(job.write(preview, exclusive=True)) == ["left"]
    assert dice(shown(preview, "left", volume), ball(LEFT, 5)) > 0.9


def test_the_users_segments_in_the_output_are_kept(scene, tmp_path):
    volume, seeds = add_case(scene)
    matrix = IJK_TO_RAS @ np.diag([0.5, 0.5, 0.5, 1])
    output = add_segmentation(
        scene, {"mine": ball([0, 14, 0], 4, positions((48, 80, 88), matrix))}, matrix, "Out"
    )
    mine = shown(output, "mine", volume)
    segment(volume, seeds, output=output)
    output.GetSegmentation().CollapseBinaryLabelmaps()
    segment(volume, seeds, output=output, priors=[Volume("left", 0.7)])
    assert shown(output, "left", volume).sum() * 1.76e-3 == pytest.approx(0.7, rel=0.05)
    output = reloaded(scene, tmp_path / "scene.mrb").GetFirstNodeByName("Out")
    assert names(output) == ["mine", "left", "right"]
    assert np.array_equal(shown(output, "mine", volume), mine)


def test_the_fingerprint_follows_what_is_read_and_nothing_else(scene):
    volume, seeds = add_case(scene)
    point, parent = add_points(scene, [LEFT]), add_chain(scene, "grid")
    warp = parent.GetParentTransformNode().GetTransformFromParent()
    changes = [
        (True, lambda: paint(seeds, "Segment_1", ball(LEFT, 2), IJK_TO_RAS)),
        (True, lambda: seeds.GetDisplayNode().SetSegmentVisibility("Segment_2", False)),
        (True, lambda: segment_named(seeds, "left").SetName("other")),
        (True, lambda: point.SetNthControlPointPosition(0, 1, 2, 3)),
        (True, lambda: volume.SetOrigin(1, 2, 3)),
        (True, lambda: under(parent, volume)),
        (True, lambda: warp.SetDisplacementScale(0.5)),
        (False, lambda: SegmentationJob(volume, seeds)),
        (False, lambda: volume.GetDisplayNode().SetWindowLevel(10, 20)),
        (False, lambda: seeds.GetDisplayNode().SetVisibility(False)),
        (False, lambda: point.SetNthControlPointSelected(0, False)),
        (False, seeds.CreateClosedSurfaceRepresentation),
    ]
    for step, (matters, change) in enumerate(changes):
        before = fingerprint(volume, seeds, point, None)
        change()
        assert (fingerprint(volume, seeds, point, None) != before) == matters, step


def test_computing_needs_no_scene_and_can_be_cancelled(scene):
    volume, seeds = add_case(scene)
    job = SegmentationJob(volume, seeds)

    def cancel(fraction, message):
        raise Cancelled

    with pytest.raises(Cancelled):
        job.compute(cancel)
    with pytest.raises(ConvexMedError, match="no result"):
        job.write()
    voxels(volume)[:] = 0
    scene.Clear(False)
    with ThreadPoolExecutor(1) as worker:
        assert dice(worker.submit(job.compute).result().labels.array == 1, ball(LEFT, 7)) > 0.95
    with pytest.raises(InputError, match="not in the scene"):
        job.write()


def test_importing_and_reading_need_no_numba(pytestconfig):
    script = (
        "import sys; sys.modules['numba'] = None\n"
        "from convexmed.scene import *\n"
        "from Testing.scene import headless, phantoms\n"
        "scene = headless.new_scene()\n"
        "volume, seeds = phantoms.add_case(scene)\n"
        "SegmentationJob(volume, seeds)\n"
        "RegistrationJob(volume, phantoms.add_case(scene)[0], moving_organ=seeds)\n"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=pytestconfig.rootpath, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
