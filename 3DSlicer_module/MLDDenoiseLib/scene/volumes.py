"""Volume nodes as arrays, and back."""

from __future__ import annotations

from typing import Any

import slicer
import vtk
from numpy.typing import DTypeLike, NDArray
from vtk.util import numpy_support

# VTK's classes have no types for a checker, so these names only tell the reader.
Node = Any  # A vtkMRMLNode, or None where that is said.
ImageData = Any  # A vtkImageData.

SCALAR, VECTOR = "vtkMRMLScalarVolumeNode", "vtkMRMLVectorVolumeNode"
INPUT_CLASSES = (SCALAR, VECTOR, "vtkMRMLStreamingVolumeNode")

# These say where a node came from, which is not true of its denoised copy.
_OWN_ATTRIBUTES = ("DICOM.instanceUIDs", "Sequences.BaseName")


def output_class(volume: Node) -> str:
    """The class of node that holds a result for `volume`."""
    return VECTOR if volume.IsA(VECTOR) else SCALAR


def has_voxels(volume: Node) -> bool:
    """Whether there is anything to denoise."""
    image = volume.GetImageData()
    return bool(image and image.GetNumberOfPoints() and image.GetPointData().GetScalars())


def image_array(image: ImageData) -> NDArray[Any]:
    """A view of a `vtkImageData` as (K, J, I, components)."""
    flat = numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())
    return flat.reshape(*image.GetDimensions()[::-1], -1)


def first_index(image: ImageData) -> tuple[int, ...]:
    """The I, J and K of the first voxel."""
    return tuple(image.GetExtent()[::2])


def empty_image(shape: tuple[int, ...], dtype: DTypeLike, first: tuple[int, ...]) -> ImageData:
    """A `vtkImageData` with room for a (K, J, I, components) array."""
    image = vtk.vtkImageData()
    sizes = shape[2::-1]
    image.SetExtent([end for i, n in zip(first, sizes, strict=True) for end in (i, i + n - 1)])
    image.AllocateScalars(numpy_support.get_vtk_array_type(dtype), shape[-1])
    return image


def make_image(array: NDArray[Any], first: tuple[int, ...] = (0, 0, 0)) -> ImageData:
    """A `vtkImageData` with a copy of a (K, J, I, components) array."""
    image = empty_image(array.shape, array.dtype, first)
    image_array(image)[...] = array
    return image


def ijk_to_ras(volume: Node) -> NDArray[Any]:
    """The volume's own matrix, without its parent transform."""
    matrix = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def header_of(volume: Node) -> Node:
    """A node outside the scene with the geometry, units and attributes, and no voxels."""
    header = getattr(slicer, output_class(volume))()
    header.CopyContent(volume, False)
    header.SetAndObserveImageData(None)
    for name in _OWN_ATTRIBUTES:
        header.RemoveAttribute(name)
    return header


def copy_place(source: Node, target: Node) -> None:
    """Give `target` the matrix and the parent transform of `source`, if it has others."""
    if not (ijk_to_ras(source) == ijk_to_ras(target)).all():
        target.CopyOrientation(source)
    if source.GetTransformNodeID() != target.GetTransformNodeID():
        target.SetAndObserveTransformNodeID(source.GetTransformNodeID())


def hidden_volume(class_name: str, name: str) -> Node:
    """A new volume that is offered in no selector and never saved."""
    node = getattr(slicer, class_name)()
    node.SetName(name)
    node.HideFromEditorsOn()
    node.SaveWithSceneOff()
    slicer.mrmlScene.AddNode(node)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SaveWithSceneOff()
    return node


def remove_volume(node: Node) -> None:
    """Take a volume and its display node out of the scene, if they are in it."""
    if in_scene(node):
        for each in (node.GetDisplayNode(), node):
            if in_scene(each):
                slicer.mrmlScene.RemoveNode(each)


def browser_of(node: Node) -> Node:
    """The sequence browser in which `node` is a proxy, or None."""
    browsers = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    return next((each for each in browsers if each.IsProxyNodeID(node.GetID())), None)


def browser_with_frames(node: Node) -> Node:
    """As `browser_of`, but None for a live image of which nothing is recorded yet."""
    browser = browser_of(node)
    return browser if browser and browser.GetSequenceNode(node).GetNumberOfDataNodes() else None


def in_scene(node: Node) -> bool:
    """Whether `node` is still in the scene."""
    return node is not None and bool(slicer.mrmlScene.IsNodePresent(node))
