"""Surfaces that are made off the main thread, against Slicer's own."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy

from convexmed.scene.editing import store_segment
from convexmed.scene.nodes import SURFACE
from convexmed.scene.surfaces import SurfaceJob, has_usual_surfaces
from Testing.scene.headless import add_segmentation
from Testing.scene.phantoms import IJK_TO_RAS, LEFT, RIGHT, ball, rigid

MASKS = {"left": ball(LEFT, 7), "none": ball(0, -1), "at the edge": ball(RIGHT, 18) & ~ball(LEFT, 7)}


@pytest.mark.parametrize("smoothing", ["0", "0.5"])
def test_they_are_those_that_slicer_makes(scene, smoothing):
    lattice = rigid([20, 0, 10], (3, 4, 5)) @ IJK_TO_RAS @ np.diag([-1, 1, 1, 1])
    ours, slicers = nodes = [add_segmentation(scene, MASKS, lattice) for _ in range(2)]
    for node in nodes:
        node.GetSegmentation().CollapseBinaryLabelmaps(False)
        node.GetSegmentation().SetConversionParameter("Smoothing factor", smoothing)
    job = SurfaceJob(ours)
    job.compute()
    assert has_usual_surfaces(ours) and job.write() and slicers.CreateClosedSurfaceRepresentation()
    assert ours.GetClosedSurfaceInternalRepresentation("Segment_2").GetNumberOfPoints() == 0
    for key in ("Segment_1", "Segment_3"):
        a, b = (node.GetClosedSurfaceInternalRepresentation(key) for node in nodes)
        for part in (
            lambda mesh: mesh.GetPoints().GetData(),
            lambda mesh: mesh.GetPolys().GetConnectivityArray(),
            lambda mesh: mesh.GetPointData().GetNormals(),
        ):
            np.testing.assert_allclose(vtk_to_numpy(part(a)), vtk_to_numpy(part(b)), atol=5e-3)


def test_a_changed_node_gets_none_and_other_settings_are_noticed(scene):
    node = add_segmentation(scene, MASKS, IJK_TO_RAS)
    job = SurfaceJob(node)
    job.compute()
    store_segment(node, "Segment_1", None)
    assert not job.write() and not node.GetSegmentation().ContainsRepresentation(SURFACE)
    node.GetSegmentation().SetConversionParameter("Decimation factor", "0.5")
    assert not has_usual_surfaces(node)
