"""The slice views: which are visible, what they cut, and what they show."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import slicer
import vtk

from MLDDenoiseLib.scene.volumes import INPUT_CLASSES, Node, first_index, ijk_to_ras, in_scene

Bounds = tuple[tuple[int, int], ...]  # The start and the stop along K, J and I.
COMPARISON_PREFIX = "MLDDenoise"  # Of the layout names of the side-by-side views.


def visible_views() -> list[tuple[Node, Node]]:
    """The slice node and the composite node of each slice view in the layout."""
    layers = {
        n.GetLayoutName(): n for n in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    }
    return [
        (view, layers[view.GetLayoutName()])
        for view in slicer.util.getNodesByClass("vtkMRMLSliceNode")
        if view.IsViewVisibleInLayout() and view.GetLayoutName() in layers
    ]


def default_input() -> Node:
    """The volume that a slice view shows, else the scene's first; None if there is none."""
    shown = [layers.GetBackgroundVolumeID() for _, layers in visible_views()]
    volumes = [
        node
        for node in slicer.util.getNodesByClass("vtkMRMLVolumeNode")
        if node.GetClassName() in INPUT_CLASSES and not node.GetHideFromEditors()
    ]
    return min(volumes, key=lambda node: node.GetID() not in shown, default=None)


def cut_bounds(view: Node, volume: Node) -> Bounds | None:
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


def _slots(layers: Node) -> list[int]:
    """The layers of a composite node that can show a volume of intensities."""
    count = layers.Layer_Last + layers.GetNumberOfAdditionalLayers()
    return [slot for slot in range(count) if slot != layers.LayerLabel]


def _places(volumes: Sequence[Node]) -> Iterator[tuple[Node, int]]:
    """Each composite node and layer in which the user has put one of these volumes."""
    wanted = {volume.GetID() for volume in volumes if volume is not None}
    for layers in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode"):
        if not (layers.GetLayoutName() or "").startswith(COMPARISON_PREFIX):
            yield from ((layers, n) for n in _slots(layers) if _shown(layers, n) in wanted)


def _shown(layers: Node, slot: int) -> str | None:
    return layers.GetNthLayerVolumeID(slot)


def is_shown(volumes: Sequence[Node]) -> bool:
    """Whether any of the user's slice views, visible or not, shows one of these volumes."""
    return any(_places(volumes))


def views_showing(volumes: Sequence[Node]) -> list[Node]:
    """The slice nodes of the visible views that show one of these volumes in any layer."""
    wanted = {volume.GetID() for volume in volumes if volume is not None}
    return [
        view
        for view, layers in visible_views()
        if any(_shown(layers, slot) in wanted for slot in _slots(layers))
    ]


def replace_in_views(old: Sequence[Node], new: Node) -> None:
    """Show `new` wherever one of `old` is shown. If none is, only empty views take it."""
    for layers, slot in list(_places(old)):
        layers.SetNthLayerVolumeID(slot, new.GetID())
    if not is_shown([new]):
        for _, layers in visible_views():
            if not any(_shown(layers, slot) for slot in _slots(layers)):
                layers.SetBackgroundVolumeID(new.GetID())


class StandIn:
    """Puts one volume in the place of others in the slice views, and takes it out again."""

    def __init__(self) -> None:
        self._replaced: dict[tuple[Node, int], Node] = {}
        self._stand_in: str | None = None

    def show(self, replaced: Sequence[Node], stand_in: Node) -> None:
        """Layers that show anything else, and all opacities, stay as they are."""
        self._forget_changed()
        for layers, slot in _places(replaced):
            self._replaced.setdefault((layers, slot), layers.GetNthLayerVolume(slot))
        self._stand_in = stand_in.GetID()
        for layers, slot in self._replaced:
            if _shown(layers, slot) != self._stand_in:
                layers.SetNthLayerVolumeID(slot, self._stand_in)

    def restore(self) -> None:
        """Show what was shown before."""
        self._forget_changed()
        for (layers, slot), volume in self._replaced.items():
            layers.SetNthLayerVolumeID(slot, volume.GetID() if in_scene(volume) else None)
        self._replaced = {}

    def _forget_changed(self) -> None:
        """A layer to which the user has given another volume is theirs again."""
        self._replaced = {
            place: volume
            for place, volume in self._replaced.items()
            if _shown(*place) == self._stand_in
        }
