"""Volume nodes as arrays, and back."""

from __future__ import annotations

from typing import Any

import slicer
import vtk
from numpy.typing import NDArray
from vtk.util import numpy_support

SCALAR, VECTOR = "vtkMRMLScalarVolumeNode", "vtkMRMLVectorVolumeNode"
INPUT_CLASSES = (SCALAR, VECTOR, "vtkMRMLStreamingVolumeNode")

# These say where a node came from, which is not true of its denoised copy.
_OWN_ATTRIBUTES = ("DICOM.instanceUIDs", "Sequences.BaseName")


def output_class(volume: Any) -> str:
    """The class of node that holds a result for `volume`."""
    return VECTOR if volume.IsA(VECTOR) else SCALAR


def has_voxels(volume: Any) -> bool:
    """Whether there is anything to denoise."""
    image = volume.GetImageData()
    return bool(image and image.GetNumberOfPoints() and image.GetPointData().GetScalars())


def image_array(image: Any) -> NDArray[Any]:
    """A view of a `vtkImageData` as (K, J, I, components)."""
    flat = numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())
    return flat.reshape(*image.GetDimensions()[::-1], -1)


def first_index(image: Any) -> tuple[int, ...]:
    """The I, J and K of the first voxel."""
    return tuple(image.GetExtent()[::2])


def make_image(array: NDArray[Any], first: tuple[int, ...] = (0, 0, 0)) -> Any:
    """A `vtkImageData` with a copy of a (K, J, I, components) array."""
    image = vtk.vtkImageData()
    sizes = array.shape[2::-1]
    image.SetExtent([end for i, n in zip(first, sizes, strict=True) for end in (i, i + n - 1)])
    image.AllocateScalars(numpy_support.get_vtk_array_type(array.dtype), array.shape[-1])
    image_array(image)[...] = array
    return image


def ijk_to_ras(volume: Any) -> NDArray[Any]:
    """The volume's own matrix, without its parent transform."""
    matrix = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def header_of(volume: Any) -> Any:
    """A node outside the scene with the geometry, units and attributes, and no voxels."""
    header = getattr(slicer, output_class(volume))()
    header.CopyContent(volume, False)
    header.SetAndObserveImageData(None)
    for name in _OWN_ATTRIBUTES:
        header.RemoveAttribute(name)
    return header


def copy_appearance(source: Any, target: Any) -> None:
    """Give `target` the parent transform, colours and window/level of `source`."""
    target.SetAndObserveTransformNodeID(source.GetTransformNodeID())
    target.CreateDefaultDisplayNodes()
    shown, display = source.GetDisplayNode(), target.GetDisplayNode()
    if shown is None:
        return
    modifying = display.StartModify()
    display.CopyContent(shown)
    display.AutoWindowLevelOff()
    display.SetWindowLevel(shown.GetWindow(), shown.GetLevel())
    if shown.GetColorNodeID():
        display.SetAndObserveColorNodeID(shown.GetColorNodeID())
    display.EndModify(modifying)


def browser_of(node: Any) -> Any:
    """The sequence browser in which `node` is a proxy, or None."""
    browsers = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    return next((each for each in browsers if each.IsProxyNodeID(node.GetID())), None)


def in_scene(node: Any) -> bool:
    """Whether `node` is still in the scene."""
    return node is not None and bool(slicer.mrmlScene.IsNodePresent(node))
