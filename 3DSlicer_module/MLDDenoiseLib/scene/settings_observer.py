"""The settings in the scene's parameter node, kept sound as nodes and scenes come and go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import qt
import slicer
import vtk
from slicer.i18n import tr as _
from slicer.util import VTKObservationMixin

from MLDDenoiseLib.scene.acquisition import remember_headers
from MLDDenoiseLib.scene.settings import Settings, read_settings, write_settings
from MLDDenoiseLib.scene.slice_views import default_input
from MLDDenoiseLib.scene.volumes import Node

BEFORE_SELECTORS = 100.0  # The priority of an observer. Slicer's node selectors have 10.


class SceneSettings(VTKObservationMixin):
    """Calls `changed` whenever the settings, or the nodes that they name, may have changed.

    Attributes:
        current: The defaults, while the parameter node cannot be understood.
        problem: Why it cannot, or "".
        picks_input: Whether an input is chosen when there is none.
    """

    def __init__(self, get_node: Callable[[], Node], changed: Callable[[], None]) -> None:
        VTKObservationMixin.__init__(self)
        self.current = self._kept = Settings()
        self.problem = ""
        self.picks_input = False
        self._get_node, self._changed = get_node, changed
        self._node: Node = None
        self._deferred = qt.QTimer()
        self._deferred.setSingleShot(True)
        self._deferred.connect("timeout()", self.adopt_scene)
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._on_start_close)
        self.addObserver(scene, scene.EndCloseEvent, self._on_end_close)
        self.addObserver(scene, scene.EndBatchProcessEvent, self._on_scene_changed)
        self.addObserver(scene, scene.NodeAddedEvent, self._on_scene_changed)
        self.addObserver(
            scene, scene.NodeAboutToBeRemovedEvent, self._on_removal, priority=BEFORE_SELECTORS
        )

    def close(self) -> None:
        """Stop watching."""
        self._deferred.stop()
        self.removeObservers()

    def write(self, settings: Settings) -> None:
        """Store these in the scene. `current` follows at once."""
        if not slicer.mrmlScene.IsBatchProcessing():
            write_settings(self._get_node(), settings)

    def change(self, **changes: Any) -> None:
        """Store some fields."""
        self.write(replace(self.current, **changes))

    def adopt_scene(self) -> None:
        """Read the scene's settings, and pick an input if they have none."""
        if slicer.mrmlScene.IsBatchProcessing():
            return
        remember_headers()
        self.read()
        lacks_input = self.picks_input and not self.problem and self.current.volume is None
        if lacks_input and (volume := default_input()) is not None:
            self.change(volume=volume, output=None)

    def read(self) -> None:
        """Take `current` from the parameter node."""
        node, before = self._get_node(), self.current
        if node is not self._node:
            self.removeObservers(self._on_node_modified)
            self.addObserver(node, vtk.vtkCommand.ModifiedEvent, self._on_node_modified)
            self._node = node
        try:
            self.current, self.problem = read_settings(node), ""
        except ValueError as error:
            self.current = Settings()
            self.problem = _("{problem} A change here replaces them.").format(problem=error)
        if (segmentation := self.current.segmentation) is not before.segmentation:
            self.removeObservers(self._on_segments_changed)
            events = slicer.vtkSegmentation
            for event in (events.SegmentAdded, events.SegmentRemoved, events.SegmentModified):
                if segmentation is not None:
                    self.addObserver(segmentation, event, self._on_segments_changed)
        self._changed()

    def _on_start_close(self, *_event: object) -> None:
        self._kept = self.current.without_nodes()

    def _on_end_close(self, *_event: object) -> None:
        write_settings(self._get_node(), self._kept)
        self.read()

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _on_removal(self, _scene: object, _event: object, node: Node) -> None:
        """Get in before a selector moves on to a neighbour, which Apply might overwrite."""
        if node is self.current.volume:
            self.write(self.current.for_input(None))
        elif node is self.current.output:
            self.change(output=None)
        elif node is self.current.segmentation:
            self.change(segmentation=None, segment_id="")

    def _on_scene_changed(self, *_event: object) -> None:
        self._deferred.start(0)

    def _on_segments_changed(self, *_event: object) -> None:
        self._deferred.start(0)

    def _on_node_modified(self, *_event: object) -> None:
        if not slicer.mrmlScene.IsBatchProcessing():
            self.read()
