"""The slice views: which are visible, what they cut, and what they show."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import slicer
import vtk

from MLDDenoiseLib.volumes import INPUT_CLASSES, first_index, ijk_to_ras

Bounds = tuple[tuple[int, int], ...]  # The start and the stop along K, J and I.


def visible_views() -> list[tuple[Any, Any]]:
    """The slice node and the composite node of each slice view in the layout."""
    layers = {
        n.GetLayoutName(): n for n in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    }
    return [
        (view, layers[view.GetLayoutName()])
        for view in slicer.util.getNodesByClass("vtkMRMLSliceNode")
        if view.IsViewVisibleInLayout() and view.GetLayoutName() in layers
    ]


def default_input() -> Any:
    """The volume that a slice view shows, else the scene's first; None if there is none."""
    shown = [layers.GetBackgroundVolumeID() for _, layers in visible_views()]
    volumes = [
        node
        for node in slicer.util.getNodesByClass("vtkMRMLVolumeNode")
        if node.GetClassName() in INPUT_CLASSES and not node.GetHideFromEditors()
    ]
    return min(volumes, key=lambda node: node.GetID() not in shown, default=None)


def cut_bounds(view: Any, volume: Any) -> Bounds | None:
    """The smallest box of voxels from which the view draws, or None if it misses the volume."""
    image, to_world = volume.GetImageData(), vtk.vtkMatrix4x4()
    sizes, parent = np.array(image.GetDimensions()), volume.GetParentTransformNode()
    if parent is not None:
        if not parent.IsTransformToWorldLinear():
            return tuple((0, int(size)) for size in sizes[::-1])
        parent.GetMatrixTransformToWorld(to_world)
    matrix = slicer.util.arrayFromVTKMatrix(to_world) @ ijk_to_ras(volume)
    plane = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())
    # The plane is where normal . index = offset.
    normal = plane[:3, 2] @ matrix[:3, :3]
    offset = plane[:3, 2] @ (plane[:3, 3] - matrix[:3, 3]) - normal @ first_index(image)
    ends = np.sort([-0.5 * normal, (sizes - 0.5) * normal], axis=0)
    if not ends[0].sum() <= offset <= ends[1].sum():
        return None
    bounds = []
    for axis, size in enumerate(sizes.tolist()):
        low, high = 0.0, size - 1.0
        if abs(normal[axis]) > 1e-9 * abs(normal).max():
            others = ends.sum(axis=1) - ends[:, axis]
            low, high = np.clip(np.sort((offset - others) / normal[axis]), low, high)
        bounds.append((math.floor(low + 1e-6), math.ceil(high - 1e-6) + 1))
    return tuple(bounds[::-1])


class Layers:
    """Borrows the background and foreground of slice views, and gives them back."""

    def __init__(self) -> None:
        self._before: dict[Any, tuple[str | None, str | None, float]] = {}

    def show(self, layers: Any, background: Any, foreground: Any) -> None:
        """In the composite node `layers`, cover one volume with another, or with none."""
        if layers not in self._before:
            self._before[layers] = (
                layers.GetBackgroundVolumeID(),
                layers.GetForegroundVolumeID(),
                layers.GetForegroundOpacity(),
            )
        _set(layers, background.GetID(), foreground and foreground.GetID(), 1.0)

    def restore(self) -> None:
        """Show what was shown before."""
        for layers, (*volumes, opacity) in self._before.items():
            back, front = (v if v and slicer.mrmlScene.GetNodeByID(v) else None for v in volumes)
            _set(layers, back, front, opacity)
        self._before.clear()


def _set(layers: Any, background: str | None, foreground: str | None, opacity: float) -> None:
    if layers.GetBackgroundVolumeID() != background:
        layers.SetBackgroundVolumeID(background)
    if layers.GetForegroundVolumeID() != foreground:
        layers.SetForegroundVolumeID(foreground)
    if layers.GetForegroundOpacity() != opacity:
        layers.SetForegroundOpacity(opacity)
