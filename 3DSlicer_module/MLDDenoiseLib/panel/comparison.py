"""Before, after and what was removed, in linked views of their own. The user's views stay as is."""

from __future__ import annotations

from collections.abc import Sequence
from xml.sax.saxutils import escape

import numpy as np
import slicer
from slicer.i18n import tr as _

from MLDDenoiseLib.panel.newest_frame import Change
from MLDDenoiseLib.scene.slice_views import COMPARISON_PREFIX, views_showing
from MLDDenoiseLib.scene.source import WHOLE
from MLDDenoiseLib.scene.volumes import (
    SCALAR,
    ImageData,
    Node,
    copy_place,
    first_index,
    has_voxels,
    hidden_volume,
    image_array,
    in_scene,
    make_image,
    remove_volume,
)

# Slicer has no register of these numbers. Its own layouts are below 100, its view groups near 0.
LAYOUTS = {2: 47620, 3: 47621}  # By the number of views.
VIEW_GROUP = 47620  # Only views of one group are linked.
NAMES = [COMPARISON_PREFIX + name for name in ("Before", "After", "Removed")]
COLOURS = ("#C8C8C8", "#8FD18F", "#E6C38A")
WINDOW_IN_RMS = 6.0  # What was removed is shown from -3 to 3 times its RMS, with 0 as mid-grey.


def add_layouts() -> Node:
    """Make our layouts known, and return the scene's layout node. None without a main window."""
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    labels = (_("Before"), _("After"), _("Removed"))
    items = [
        f'<item><view class="vtkMRMLSliceNode" singletontag="{name}">'
        '<property name="orientation" action="default">Axial</property>'
        f'<property name="viewlabel" action="default">{escape(label)}</property>'
        f'<property name="viewcolor" action="default">{colour}</property>'
        "</view></item>"
        for name, label, colour in zip(NAMES, labels, COLOURS, strict=True)
    ]
    for count, number in LAYOUTS.items():
        if layout is not None and not layout.IsLayoutDescription(number):
            row = "".join(items[:count])
            layout.AddLayoutDescription(number, f'<layout type="horizontal">{row}</layout>')
    return layout


class Comparison:
    """Takes over the layout for as long as `poll` is called. Raises `ValueError` if it cannot.

    It begins at the slice of a view that shows one of the volumes `on_screen`.
    """

    def __init__(self, on_screen: Sequence[Node]) -> None:
        self._layout = add_layouts()
        if self._layout is None:
            raise ValueError(_("There are no views to compare in."))
        self._users_layout = self._layout.GetViewArrangement()
        self._users_view = next(iter(views_showing(on_screen)), None)
        self._showing: int | None = None
        self._fitted: object = None
        self._removed: Node = None
        self._removed_from: object = None
        self._windowed_for: Node = None

    @property
    def abandoned(self) -> bool:
        """Whether the user has chosen another layout."""
        return self._showing not in (None, self._layout.GetViewArrangement())

    def poll(
        self, volume: Node, result: Node, changes: Sequence[Change] | None, with_removed: bool
    ) -> None:
        """Show the input and a result, which may be None.

        `changes` tell what was removed where the result lags behind the input. With None, it
        is the difference of the two volumes.
        """
        count = 3 if with_removed else 2
        was_laid_out = self._showing == LAYOUTS[count]
        if not was_laid_out:
            self._showing = LAYOUTS[count]
            self._layout.SetViewArrangement(self._showing)
        removed = self._update_removed(volume, result, changes) if with_removed else None
        logics = [_view_logic(name) for name in NAMES[:count]]
        if None in logics:
            return
        for logic, shown in zip(logics, (volume, result, removed), strict=False):
            _show_alone(logic, shown)
        # The views get their sizes only once Qt has laid them out.
        if was_laid_out and has_voxels(volume) and self._fitted != (volume, count):
            self._fit(logics, volume)
            self._fitted = (volume, count)

    def _fit(self, logics: list[Node], volume: Node) -> None:
        """Keep the slice that the user looked at, unless the volume has only one."""
        first, model = logics[0].GetSliceNode(), self._users_view
        if model is not None:
            first.GetSliceToRAS().DeepCopy(model.GetSliceToRAS())
            first.UpdateMatrices()
        is_flat = min(volume.GetImageData().GetDimensions()) == 1
        if is_flat:
            first.RotateToVolumePlane(volume)
        offset = first.GetSliceOffset()
        logics[0].FitSliceToAll()
        if model is not None and not is_flat:
            first.SetSliceOffset(offset)
        width = first.GetFieldOfView()[0]
        for view in (logic.GetSliceNode() for logic in logics[1:]):
            columns, rows = view.GetDimensions()[:2]
            view.GetSliceToRAS().DeepCopy(first.GetSliceToRAS())
            view.SetXYZOrigin(*first.GetXYZOrigin())
            view.SetFieldOfView(width, width * rows / columns, first.GetFieldOfView()[2])
            view.UpdateMatrices()
        self._users_view = first

    def _update_removed(self, volume: Node, result: Node, changes: Sequence[Change] | None) -> Node:
        if result is None or not (has_voxels(volume) and has_voxels(result)):
            return None
        image = result.GetImageData()
        stamp = (image.GetMTime(), changes is None and volume.GetImageData().GetMTime())
        if not in_scene(self._removed):
            self._removed, self._removed_from = hidden_volume(SCALAR, _("What was removed")), None
        if stamp != self._removed_from:
            if changes is None:
                before, after = image_array(volume.GetImageData()), image_array(image)
                if before.shape != after.shape:
                    return None
                changes = [Change(WHOLE, before, after)]
            self._fill(volume, image, changes)
            self._removed_from = stamp
        copy_place(result, self._removed)
        return self._removed

    def _fill(self, volume: Node, image: ImageData, changes: Sequence[Change]) -> None:
        removed = np.zeros((*image.GetDimensions()[::-1], 1), np.float32)
        for box, before, after in changes:
            with np.errstate(invalid="ignore"):
                difference = np.subtract(before[..., :3], after[..., :3], dtype=np.float32)
            removed[box] = np.nan_to_num(difference.mean(axis=-1, keepdims=True), False, 0, 0, 0)
        self._removed.SetAndObserveImageData(make_image(removed, first_index(image)))
        display, count = self._removed.GetDisplayNode(), np.count_nonzero(removed)
        # Set once for an input, so that more strength looks like more.
        if count and (volume is not self._windowed_for or display.GetAutoWindowLevel()):
            self._windowed_for = volume
            rms = float(np.linalg.norm(removed.ravel())) / count**0.5
            display.AutoWindowLevelOff()
            display.SetWindowLevel(WINDOW_IN_RMS * rms, 0.0)

    def uncover(self) -> None:
        """Give the layout back until the next `poll`."""
        if self._showing is not None and not self.abandoned:
            self._layout.SetViewArrangement(self._users_layout)
        self._showing = None

    def close(self) -> None:
        """Leave the scene as it was, but for our empty views."""
        self.uncover()
        for logic in filter(None, map(_view_logic, NAMES)):
            _show_alone(logic, None)
        remove_volume(self._removed)


def _view_logic(name: str) -> Node:
    return slicer.app.applicationLogic().GetSliceLogicByLayoutName(name)


def _show_alone(logic: Node, volume: Node) -> None:
    """Each call sets everything: a linked view passes a volume chosen in it on to the others."""
    view, layers = logic.GetSliceNode(), logic.GetSliceCompositeNode()
    for node in (view, layers):
        node.SaveWithSceneOff()
    view.SetViewGroup(VIEW_GROUP)
    layers.SetLinkedControl(True)
    layers.SetHotLinkedControl(True)
    layers.SetDoPropagateVolumeSelection(False)
    wanted = None if volume is None else volume.GetID()
    if layers.GetBackgroundVolumeID() != wanted:
        layers.SetBackgroundVolumeID(wanted)
