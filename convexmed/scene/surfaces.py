"""Making a segmentation's surfaces as Slicer does by default, but on any thread."""

from __future__ import annotations

import numpy as np
import slicer
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkPolyData
from vtkmodules.vtkFiltersCore import vtkPolyDataNormals, vtkWindowedSincPolyDataFilter
from vtkmodules.vtkFiltersGeneral import vtkDiscreteFlyingEdges3D, vtkTransformPolyDataFilter

from convexmed.progress import Progress, ProgressCallback
from convexmed.scene.job import Job
from convexmed.scene.nodes import SURFACE, fingerprint
from convexmed.scene.rows import Rows
from convexmed.scene.segment_reading import layers_of, read_rows
from convexmed.scene.spaces import Chain, Node
from convexmed.scene.voxels import fill


def _setting(node: Node, name: str) -> float:
    rule = slicer.vtkBinaryLabelmapToClosedSurfaceConversionRule
    return float(node.GetSegmentation().GetConversionParameter(getattr(rule, f"Get{name}ParameterName")()))


def has_usual_surfaces(node: Node) -> bool:
    """Whether `SurfaceJob` gives what the node's own settings ask for."""
    unusual = "ConversionMethod", "DecimationFactor", "JointSmoothing", "SurfaceNetInternalSmoothing"
    return not any(_setting(node, name) for name in unusual) and _setting(node, "ComputeSurfaceNormals") > 0


class SurfaceJob(Job[dict[str, vtkPolyData]]):
    """For a segmentation that holds voxels."""

    def __init__(self, node: Node) -> None:
        self._node, self._seen, segmentation = node, fingerprint(node), node.GetSegmentation()
        self._smoothing, self._keys = _setting(node, "SmoothingFactor"), segmentation.GetSegmentIDs()
        self._layers = [
            (read_rows(layer), keys) for layer, keys in layers_of(segmentation, self._keys).items()
        ]

    def _compute(self, progress: ProgressCallback | None) -> dict[str, vtkPolyData]:
        surfaces, report = {key: vtkPolyData() for key in self._keys}, Progress(progress)
        for rows, values in self._layers:
            for key, value in values.items():
                report(0.0)
                if rows and (own := rows.renumbered({value: 1}, np.dtype(np.uint8))):
                    surfaces[key] = _surface(own, self._smoothing)
        return surfaces

    def write(self) -> bool:
        """Give the node its surfaces. Returns False, and leaves it alone, if it has changed meanwhile."""
        if (
            fingerprint(self._node) != self._seen
            or _setting(self._node, "SmoothingFactor") != self._smoothing
        ):
            return False
        segmentation, modifying = self._node.GetSegmentation(), self._node.StartModify()
        for key, surface in self.result.items():
            segmentation.GetSegment(key).AddRepresentation(SURFACE, surface)
        segmentation.InvokeEvent(slicer.vtkSegmentation.ContainedRepresentationNamesModified)
        self._node.EndModify(modifying)
        return True


def _surface(voxels: Rows, smoothing: float) -> vtkPolyData:
    padded = fill(vtkImageData(), np.pad(voxels.image().array, 1), copy=False)
    padded.SetOrigin(-1, -1, -1)
    outline = vtkDiscreteFlyingEdges3D()
    outline.SetInputData(padded)
    outline.ComputeGradientsOff()
    outline.ComputeNormalsOff()
    outline.ComputeScalarsOff()
    outline.SetValue(0, 1)
    port = outline.GetOutputPort()
    if smoothing > 0:
        smoother = vtkWindowedSincPolyDataFilter()
        smoother.SetInputConnection(port)
        smoother.SetNumberOfIterations(int(20 + 40 * smoothing))
        smoother.SetPassBand(10 ** (-4 * smoothing))
        smoother.BoundarySmoothingOff()
        smoother.FeatureEdgeSmoothingOff()
        smoother.NonManifoldSmoothingOn()
        smoother.NormalizeCoordinatesOn()
        port = smoother.GetOutputPort()
    placer, normals = vtkTransformPolyDataFilter(), vtkPolyDataNormals()
    placer.SetInputConnection(port)
    placer.SetTransform(Chain(voxels.grid.ijk_to_ras).to_vtk())
    normals.SetInputConnection(placer.GetOutputPort())
    normals.ConsistencyOn()
    normals.SplittingOff()
    normals.Update()
    surface = vtkPolyData()
    surface.ShallowCopy(normals.GetOutput())
    return surface
