"""Volume nodes to and from images."""

from __future__ import annotations

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from convexmed.errors import InputError
from convexmed.image import Image
from convexmed.limits import check_memory, check_voxels
from convexmed.scene.nodes import add_node, ijk_to_ras, require, set_parent
from convexmed.scene.spaces import Node, to_vtk_matrix
from convexmed.scene.voxels import block, fill, view_of

_CHANGE_COLOURS = "ConvexMed.VolumeChangeColours"
_FULL_COLOUR_PERCENT = 50.0
_LUMINANCE = np.array([0.299, 0.587, 0.114], np.float32)


def read_volume(volume: Node, role: str, *, copy: bool = True) -> Image:
    """A copy or a view of the voxels, in the node's own coordinates. `role` names the node in an error."""
    data = require(volume, "ScalarVolume", role).GetImageData()
    name = f'{role} "{volume.GetName()}"'
    if data is None or data.GetPointData().GetScalars() is None or data.GetNumberOfPoints() == 0:
        raise InputError(f"{name} has no voxels; select a loaded scan.")
    array = view_of(data)
    check_voxels(array.shape[:3], name)
    check_memory(array.nbytes, f"Copying {name[0].lower()}{name[1:]}")
    if array.ndim == 4:
        array = _grey(volume, array, name)
    extent = data.GetExtent()
    return Image(
        array.copy() if copy else array, block(ijk_to_ras(volume), extent[::2], extent[1::2]).ijk_to_ras
    )


def _grey(volume: Node, channels: np.ndarray, name: str) -> np.ndarray:
    """The one channel of grey stored as several, or the luminance of a colour picture."""
    first, count = channels[..., 0], channels.shape[3]
    if all(np.array_equal(first, channels[..., n], equal_nan=True) for n in range(1, min(count, 3))):
        return first
    if volume.GetVoxelVectorType() in (volume.VoxelVectorTypeColorRGB, volume.VoxelVectorTypeColorRGBA):
        luminance = channels[..., :3] @ _LUMINANCE
        return (luminance if first.dtype.kind == "f" else np.rint(luminance)).astype(first.dtype)
    raise InputError(
        f"{name} has {count} different channels; make one of them a scalar volume with the Vector to "
        "Scalar Volume module."
    )


def write_volume(volume: Node, image: Image, parent: Node) -> None:
    """Give the node the image, whose coordinates are those of the children of `parent`."""
    modifying = volume.StartModify()
    volume.SetIJKToRASMatrix(to_vtk_matrix(image.ijk_to_ras))
    volume.SetAndObserveImageData(fill(vtkImageData(), image.array))
    set_parent(volume, parent)
    volume.EndModify(modifying)


def show_like(volume: Node, model: Node) -> None:
    """Give a volume that has no display yet the window and colours of `model`."""
    if volume.GetDisplayNode() is not None:
        return
    volume.CreateDefaultDisplayNodes()
    display, wanted = volume.GetDisplayNode(), model.GetDisplayNode()
    if wanted is not None and wanted.GetClassName() == display.GetClassName():
        display.SetAutoWindowLevel(False)
        display.SetWindowLevel(wanted.GetWindow(), wanted.GetLevel())
        display.SetAndObserveColorNodeID(wanted.GetColorNodeID())


def percent_change(ratio: np.ndarray) -> np.ndarray:
    return (100 * (ratio - 1)).astype(np.float32)


def show_as_change(volume: Node) -> None:
    """Colour a map of percentages red where it grows, white at 0 and blue where it shrinks."""
    volume.CreateDefaultDisplayNodes()
    display = volume.GetDisplayNode()
    display.SetAndObserveColorNodeID(_change_colours(volume.GetScene()).GetID())
    display.SetAutoWindowLevel(False)
    display.SetWindowLevel(2 * _FULL_COLOUR_PERCENT, 0.0)


def _change_colours(scene: Node) -> Node:
    for n in range(scene.GetNumberOfNodesByClass("vtkMRMLColorTableNode")):
        table = scene.GetNthNodeByClass(n, "vtkMRMLColorTableNode")
        if table.GetAttribute(_CHANGE_COLOURS):
            return table
    table = add_node(scene, "ColorTable", "Volume change colours")
    table.SetAttribute(_CHANGE_COLOURS, "1")
    table.SetTypeToUser()
    table.SetNumberOfColors(256)
    table.GetLookupTable().SetTableRange(0, 255)
    for entry, change in enumerate(np.linspace(-1, 1, 256)):
        colour = min(1 + change, 1), 1 - abs(change), min(1 - change, 1)
        table.SetColor(entry, f"{change * _FULL_COLOUR_PERCENT:+.1f}", *colour, 1.0)
    return table
