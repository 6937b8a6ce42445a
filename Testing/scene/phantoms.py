"""Small scans with known contents, parent transforms for them, and where Slicer then shows things."""

import numpy as np
import slicer
from scipy.spatial.transform import Rotation
from vtkmodules.vtkCommonTransforms import vtkGeneralTransform

from Testing.scene.headless import add_segmentation, add_volume, voxels, vtk_image, vtk_matrix

SHAPE = (24, 40, 44)
IJK_TO_RAS = np.array([[-1.0, 0, 0, 22], [0, -1.1, 0, 21], [0, 0, 1.6, -18], [0, 0, 0, 1]])
LEFT, RIGHT = np.array([-9.0, 0.1, -0.4]), np.array([10.0, 2.3, 1.2])


def positions(shape=SHAPE, ijk_to_ras=IJK_TO_RAS):
    ijk = np.moveaxis(np.indices(shape)[::-1], 0, -1)
    return ijk @ ijk_to_ras[:3, :3].T + ijk_to_ras[:3, 3]


def ball(centre, radius, where=None):
    return np.linalg.norm((positions() if where is None else where) - centre, axis=-1) <= radius


def two_balls(where=None):
    clean = 60 + 80 * ball(LEFT, 7, where) + 140 * ball(RIGHT, 6, where)
    return (clean + np.random.default_rng(0).normal(0, 4, clean.shape)).astype(np.uint8)


def strokes(where=None):
    shell = ball(0, 21, where) & ~ball(LEFT, 11, where) & ~ball(RIGHT, 10, where)
    return {"left": ball(LEFT, 3, where), "right": ball(RIGHT, 3, where), "background": shell}


def add_case(scene):
    return add_volume(scene, two_balls(), IJK_TO_RAS), add_segmentation(scene, strokes(), IJK_TO_RAS)


def rigid(degrees, shift):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    matrix[:3, 3] = shift
    return matrix


def add_linear(scene, matrix, parent=None):
    node = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(vtk_matrix(matrix))
    return under(parent, node)


def add_warp(scene, parent=None):
    """A smooth grid transform that moves points by a few millimetres."""
    where = positions((21, 21, 21), np.diag([10.0, 10, 10, 1])) - 100
    field = vtk_image(np.ascontiguousarray(2 * np.sin(where[..., [1, 2, 0]] / 15) + [3, -2, 1]))
    field.SetOrigin(-100, -100, -100)
    field.SetSpacing(10, 10, 10)
    warp = slicer.vtkOrientedGridTransform()
    warp.SetDisplacementGridData(field)
    warp.SetInterpolationModeToCubic()
    node = scene.AddNewNodeByClass("vtkMRMLGridTransformNode")
    node.SetAndObserveTransformFromParent(warp)
    return under(parent, node)


def add_chain(scene, kind):
    """The lowest node of a chain of the given kind."""
    if kind == "none":
        return None
    top = add_linear(scene, rigid([0, 0, 25], [6, -4, 3]))
    return add_linear(scene, rigid([15, -10, 0], [-2, 5, 1]), add_warp(scene, top) if kind == "grid" else top)


def under(parent, *nodes):
    for node in nodes:
        node.SetAndObserveTransformNodeID(parent and parent.GetID())
    return nodes[0]


def moved(points, source, target):
    """Points under the transform node `source`, in the coordinates under `target`. None is the world."""
    transform = vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(source, target, transform)
    return np.reshape(
        [transform.TransformDoublePoint(p) for p in np.reshape(points, (-1, 3))], np.shape(points)
    )


def segment_named(node, name):
    return node.GetSegmentation().GetSegment(node.GetSegmentation().GetSegmentIdBySegmentName(name))


def names(node):
    segmentation = node.GetSegmentation()
    return [segmentation.GetSegment(key).GetName() for key in segmentation.GetSegmentIDs()]


def shown(node, name, volume):
    """The voxels of `volume` that a segment covers in the views, by Slicer's own resampling."""
    own, grid, result = (slicer.vtkOrientedImageData() for _ in range(3))
    node.GetBinaryLabelmapRepresentation(node.GetSegmentation().GetSegmentIdBySegmentName(name), own)
    if own.IsEmpty() or not voxels(own).any():
        return np.zeros(voxels(volume).shape, bool)
    matrix, between = vtk_matrix(np.eye(4)), vtkGeneralTransform()
    volume.GetIJKToRASMatrix(matrix)
    grid.SetExtent(volume.GetImageData().GetExtent())
    grid.SetImageToWorldMatrix(matrix)
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
        node.GetParentTransformNode(), volume.GetParentTransformNode(), between
    )
    slicer.vtkOrientedImageDataResample.ResampleOrientedImageToReferenceOrientedImage(
        own, grid, result, False, False, between
    )
    return voxels(result) > 0


def texture(where):
    """An 8-bit scan with detail everywhere and a bright organ, 9 mm in radius, at the origin."""
    random = np.random.default_rng(1)
    waves = np.sin(where @ random.normal(0, 0.25, (3, 16)) + random.uniform(0, 6, 16)).sum(axis=-1)
    organ = 1 / (1 + np.exp(2 * np.minimum(np.linalg.norm(where, axis=-1) - 9, 20)))
    return np.clip(100 + 9 * waves + 70 * organ, 1, 255).astype(np.uint8)


def resampled_by_slicer(volume, reference):
    """The voxels of the Volumes module's resampling, which heeds the parent transforms of `volume` only."""
    node = slicer.vtkSlicerVolumesLogic.ResampleVolumeToReferenceVolume(volume, reference)
    return voxels(node).copy()
