"""A real MRML scene without the desktop, and ways to fill and read it that owe nothing to convexmed.scene."""

import numpy as np
import slicer
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkCommonMath import vtkMatrix4x4


def new_scene():
    """A scene with the logics that the desktop would give it. They live as long as it does."""
    scene = slicer.vtkMRMLScene()
    application = slicer.vtkMRMLApplicationLogic()
    scene.logics = [
        application,
        slicer.vtkMRMLColorLogic(),
        slicer.vtkSlicerSegmentationsModuleLogic(),
        slicer.vtkSlicerSequencesLogic(),
        slicer.vtkSlicerMarkupsLogic(),
    ]
    for logic in scene.logics:
        logic.SetMRMLApplicationLogic(application)
        logic.SetMRMLScene(scene)
    return scene


def reloaded(scene, path):
    """A new scene read from the bundle that `scene` is saved to."""
    if not scene.WriteToMRB(str(path)):
        raise OSError(f"Slicer could not write {path}")
    return loaded(path)


def loaded(path):
    scene, cache, files = new_scene(), slicer.vtkCacheManager(), slicer.vtkDataIOManager()
    cache.SetRemoteCacheDirectory(f"{path}.unpacked")
    files.SetCacheManager(cache)
    scene.SetDataIOManager(files)
    if not scene.ReadFromMRB(str(path)):
        raise OSError(f"Slicer could not read {path}")
    return scene


def vtk_matrix(matrix):
    result = vtkMatrix4x4()
    result.DeepCopy(np.ravel(matrix).tolist())
    return result


def vtk_image(array, kind=vtkImageData):
    data = kind()
    data.SetDimensions(*array.shape[2::-1])
    data.GetPointData().SetScalars(numpy_to_vtk(array.reshape(-1, *array.shape[3:]), deep=True))
    return data


def voxels(data):
    data = data.GetImageData() if hasattr(data, "GetImageData") else data
    return vtk_to_numpy(data.GetPointData().GetScalars()).reshape(data.GetDimensions()[::-1])


def add_volume(scene, array, ijk_to_ras, name="Scan", kind="ScalarVolume"):
    node = scene.AddNewNodeByClass(f"vtkMRML{kind}Node", name)
    node.SetIJKToRASMatrix(vtk_matrix(ijk_to_ras))
    node.SetAndObserveImageData(vtk_image(array))
    node.CreateDefaultDisplayNodes()
    return node


def add_segmentation(scene, masks, ijk_to_ras, name="Seeds"):
    """One layer for each of `masks`, whose keys are the segments' names. IDs run Segment_1, Segment_2, ..."""
    node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    for number, (title, mask) in enumerate(masks.items(), start=1):
        key = node.GetSegmentation().AddEmptySegment(f"Segment_{number}", title, (0.9, number / 25, 0.2))
        paint(node, key, mask, ijk_to_ras)
    return node


def paint(node, key, mask, ijk_to_ras):
    """Replace a segment's voxels as the Segment Editor does."""
    data = vtk_image(mask.astype(np.uint8), slicer.vtkOrientedImageData)
    data.SetImageToWorldMatrix(vtk_matrix(ijk_to_ras))
    segmentation = node.GetSegmentation()
    if not segmentation.GetConversionParameter("Reference image geometry"):
        geometry = slicer.vtkSegmentationConverter.SerializeImageGeometry(data)
        segmentation.SetConversionParameter("Reference image geometry", geometry)
    slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(data, node, key)


def add_points(scene, points, name="Points", kind="MarkupsFiducial"):
    node = scene.AddNewNodeByClass(f"vtkMRML{kind}Node", name)
    for point in points:
        node.AddControlPoint(*map(float, point))
    return node
