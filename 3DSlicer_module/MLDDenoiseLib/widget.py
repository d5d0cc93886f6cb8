"""Ties the panel to the parameter node, the logic and the preview."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import qt
import slicer
import vtk
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from MLDDenoiseLib.install import install_packages, missing_packages
from MLDDenoiseLib.jobs import CancelledError, Engine, explain
from MLDDenoiseLib.logic import COMMAND_KEY, MLDDenoiseLogic, Run
from MLDDenoiseLib.panel import STRONGEST, Panel, set_items
from MLDDenoiseLib.parameter_form import ParameterForm
from MLDDenoiseLib.preview import Preview
from MLDDenoiseLib.segments import segment_names
from MLDDenoiseLib.settings import Settings, read_settings, write_settings
from MLDDenoiseLib.views import default_input
from MLDDenoiseLib.volumes import SCALAR, browser_of, in_scene, output_class

WAIT_SECONDS = 0.02  # For which each tick lends the interpreter to a job.
BUSY_MS, IDLE_MS = 1, 50
STARTING = "Starting. A method's first run compiles it, which can take a minute."


class MLDDenoiseWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """The module's panel. Controls write to the parameter node, and are drawn from it."""

    def __init__(self, parent: Any = None) -> None:
        VTKObservationMixin.__init__(self)
        self.logic = MLDDenoiseLogic()
        self._settings = Settings()
        self._engine: Engine | None = None
        self._run: Run | None = None
        self._preview: Preview | None = None
        self._found: Mapping[str, Any] = {}
        self._form_key: object = None
        self._node: Any = None
        self._drawing = self._entered = False
        ScriptedLoadableModuleWidget.__init__(self, parent)  # With no parent, it calls setup.

    def setup(self) -> None:
        """Build the panel."""
        ScriptedLoadableModuleWidget.setup(self)
        self.panel = panel = Panel(self.layout)
        self.form = ParameterForm([], self._on_parameters)
        panel.parameter_rows.insertWidget(0, self.form.widget)
        panel.command.text = self.logic.command()
        self._ticker, self._deferred = qt.QTimer(), qt.QTimer()
        self._deferred.setSingleShot(True)
        for sender, signal, slot in (
            (panel.input, "currentNodeChanged(vtkMRMLNode*)", self._on_input),
            (panel.output, "currentNodeChanged(vtkMRMLNode*)", self._on_output),
            (panel.segmentation, "currentNodeChanged(vtkMRMLNode*)", self._on_segmentation),
            (panel.segment, "currentIndexChanged(int)", self._on_segment),
            (panel.method, "currentIndexChanged(int)", self._on_method),
            (panel.strength, "valueChanged(double)", self._on_strength),
            (panel.whole_sequence, "toggled(bool)", self._on_whole_sequence),
            (panel.slices_as_time, "toggled(bool)", self._on_slices_as_time),
            (panel.reset, "clicked()", self._on_reset),
            (panel.preview, "toggled(bool)", self._on_preview),
            (panel.original, "toggled(bool)", self._on_original),
            (panel.apply, "clicked()", self._on_apply),
            (panel.cancel, "clicked()", self._on_cancel),
            (panel.install, "clicked()", self._on_install),
            (panel.command, "editingFinished()", self._on_command),
            (self._ticker, "timeout()", self._tick),
            (self._deferred, "timeout()", self._adopt_scene),
        ):
            sender.connect(signal, slot)
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._on_start_close)
        self.addObserver(scene, scene.EndCloseEvent, self._on_end_close)
        self.addObserver(scene, scene.StartImportEvent, self._on_start_import)
        self.addObserver(scene, scene.EndBatchProcessEvent, self._on_scene_changed)
        self.addObserver(scene, scene.NodeAddedEvent, self._on_scene_changed)
        self.addObserver(scene, scene.NodeAboutToBeRemovedEvent, self._on_removal, priority=100.0)
        self._read()

    def enter(self) -> None:
        """Slicer shows the module."""
        self._entered = True
        self._connect()
        self._adopt_scene()

    def exit(self) -> None:
        """Slicer shows another module. A run goes on; the preview ends."""
        self._entered = False
        self.panel.preview.checked = False

    def cleanup(self) -> None:
        """Slicer unloads the module."""
        self.exit()
        self._on_cancel()
        self._ticker.stop()
        self._deferred.stop()
        self.removeObservers()

    # The scene and the parameter node

    def _on_start_close(self, *_: object) -> None:
        self._kept = self._settings.without_nodes()
        self.panel.preview.checked = False
        if self._run is not None:
            self._run.job.cancel("Cancelled, because the scene was closed.")

    def _on_end_close(self, *_: object) -> None:
        write_settings(self.logic.getParameterNode(), self._kept)
        self._read()

    def _on_start_import(self, *_: object) -> None:
        self.panel.preview.checked = False

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _on_removal(self, _scene: object, _event: object, node: Any) -> None:
        """Get in before a selector moves on to a neighbour, which Apply might overwrite."""
        if node is self._settings.volume:
            self._change(volume=None, output=None)
        elif node is self._settings.output:
            self._change(output=None)
        elif node is self._settings.segmentation:
            self._change(segmentation=None, segment_id="")

    def _on_scene_changed(self, *_: object) -> None:
        self._deferred.start(0)

    def _on_segments_changed(self, *_: object) -> None:
        self._deferred.start(0)

    def _adopt_scene(self) -> None:
        if slicer.mrmlScene.IsBatchProcessing():
            return
        understood = self._read()
        if understood and self._entered and self._settings.volume is None:
            volume = default_input()
            if volume is not None:
                self._change(volume=volume, output=None)

    def _on_node_modified(self, *_: object) -> None:
        if not slicer.mrmlScene.IsBatchProcessing():
            self._read()

    def _read(self) -> bool:
        """Draw the panel from the parameter node, and tell whether that could be read."""
        node, before, understood = self.logic.getParameterNode(), self._settings, True
        if node is not self._node:
            self.removeObservers(self._on_node_modified)
            self.addObserver(node, vtk.vtkCommand.ModifiedEvent, self._on_node_modified)
            self._node = node
        try:
            self._settings = read_settings(node)
        except ValueError as error:
            self._settings, understood = Settings(), False
            self.panel.status.text = f"{error} A change here replaces them."
        if (segmentation := self._settings.segmentation) is not before.segmentation:
            self.removeObservers(self._on_segments_changed)
            events = slicer.vtkSegmentation
            for event in (events.SegmentAdded, events.SegmentRemoved, events.SegmentModified):
                if segmentation is not None:
                    self.addObserver(segmentation, event, self._on_segments_changed)
        if (before.volume, before.method) != (self._settings.volume, self._settings.method):
            self._found = {}
        self._draw()
        return understood

    def _change(self, **changes: Any) -> None:
        if not self._drawing and not slicer.mrmlScene.IsBatchProcessing():
            write_settings(self.logic.getParameterNode(), replace(self._settings, **changes))

    def _draw(self) -> None:
        if self._drawing:
            return
        self._drawing = True
        try:
            self._draw_settings()
            self._draw_method()
        finally:
            self._drawing = False
        panel, settings, idle = self.panel, self._settings, self._run is None
        for widget in (panel.main, panel.region, panel.parameters, panel.installation):
            widget.enabled = idle
        panel.apply.enabled = idle and settings.volume is not None
        panel.preview.enabled = idle and (settings.volume is not None or panel.preview.checked)
        panel.original.enabled = self._preview is not None or settings.output is not None
        panel.progress.visible = panel.cancel.visible = not idle

    def _draw_settings(self) -> None:
        panel, settings = self.panel, self._settings
        volume = settings.volume
        panel.input.setCurrentNode(volume)
        classes = [SCALAR if volume is None else output_class(volume)]
        if list(panel.output.nodeTypes) != classes:
            panel.output.nodeTypes = classes
        panel.output.setCurrentNode(settings.output)
        panel.segmentation.setCurrentNode(settings.segmentation)
        segments = segment_names(settings.segmentation)
        self._segment_ids = ids = list(segments)
        current = ids.index(settings.segment_id) if settings.segment_id in ids else -1
        set_items(panel.segment, list(segments.values()), current)
        panel.segment.enabled = bool(ids)
        panel.strength.maximum = max(STRONGEST, settings.strength)
        panel.strength.value = settings.strength
        panel.whole_sequence.checked = settings.whole_sequence
        panel.whole_sequence.enabled = volume is not None and browser_of(volume) is not None
        panel.slices_as_time.checked = settings.slices_as_time
        in_force = [
            text
            for text, is_on in (
                ("a segment", settings.segmentation is not None),
                ("one frame", panel.whole_sequence.enabled and not settings.whole_sequence),
                ("slices as time", settings.slices_as_time),
            )
            if is_on
        ]
        panel.region.text = "Region and time" + (f" ({', '.join(in_force)})" if in_force else "")

    def _draw_method(self) -> None:
        panel, name, given = self.panel, self._settings.method, self._settings.given
        methods = {} if self._engine is None else self._engine.methods
        if self._form_key != (self._engine, name):
            self._form_key = (self._engine, name)
            names = list(dict.fromkeys([*methods, name]))
            set_items(panel.method, names, names.index(name))
            panel.summary.text = methods[name]["summary"] if name in methods else ""
            declared = methods[name]["parameters"] if name in methods else []
            old, self.form = self.form, ParameterForm(declared, self._on_parameters)
            old.widget.hide()
            panel.parameter_rows.removeWidget(old.widget)
            old.widget.deleteLater()
            panel.parameter_rows.insertWidget(0, self.form.widget)
        self.form.set_values(given)
        self.form.show_found(self._found)
        panel.parameters.text = "Parameters" + (f" ({len(given)} set)" if given else "")

    # The controls

    def _on_input(self) -> None:
        volume = self.panel.input.currentNode()
        if volume is not self._settings.volume:  # The last input's result is not overwritten.
            self._change(volume=volume, output=None)

    def _on_output(self) -> None:
        self._change(output=self.panel.output.currentNode())

    def _on_segmentation(self) -> None:
        node = self.panel.segmentation.currentNode()
        if node is not self._settings.segmentation:
            self._change(segmentation=node, segment_id=next(iter(segment_names(node)), ""))

    def _on_segment(self) -> None:
        if not self._drawing:
            self._change(segment_id=self._segment_ids[self.panel.segment.currentIndex])

    def _on_method(self) -> None:
        self._change(method=self.panel.method.currentText)

    def _on_strength(self) -> None:
        self._change(strength=self.panel.strength.value)

    def _on_whole_sequence(self) -> None:
        self._change(whole_sequence=self.panel.whole_sequence.checked, output=None)

    def _on_slices_as_time(self) -> None:
        self._change(slices_as_time=self.panel.slices_as_time.checked)

    def _on_parameters(self) -> None:
        if self.form.controls:
            self._set_given(self.form.values())

    def _on_reset(self) -> None:
        self._on_parameters()
        self._set_given({})

    def _set_given(self, given: Mapping[str, Any]) -> None:
        if given != self._settings.given:
            self._change(parameters={**self._settings.parameters, self._settings.method: given})

    def _on_original(self) -> None:
        settings = self._settings
        if self._preview is None and settings.volume is not None and settings.output is not None:
            shown = settings.volume if self.panel.original.checked else settings.output
            slicer.util.setSliceViewerLayers(background=shown)

    # The way to the library

    def _connect(self) -> bool:
        """Find the library, or say what is lacking."""
        panel, had_none = self.panel, self._engine is None
        try:
            with slicer.util.WaitCursor():
                self._engine = self.logic.engine()
        except (RuntimeError, ValueError) as error:
            self._engine = None
            panel.status.text = str(error)
            panel.installation.collapsed = False
            panel.preview.checked = False
        else:
            if had_none:
                panel.status.text = ""
        missing = missing_packages()
        panel.install.enabled = bool(missing)
        panel.install.text = "Install" if missing else "Installed"
        self._draw()
        return self._engine is not None

    def _on_install(self) -> None:
        question = (
            f"MLD Denoise needs {' and '.join(missing_packages())} in Slicer's Python. "
            "Install now? This needs the internet. Slicer's own packages stay as they are."
        )
        if not slicer.util.confirmOkCancelDisplay(question):
            return
        self.parent.enabled = False  # Slicer handles events while pip runs.
        try:
            install_packages()
        except (RuntimeError, OSError) as error:
            self.panel.status.text = str(error)
        else:
            self._connect()
        finally:
            self.parent.enabled = True

    def _on_command(self) -> None:
        command = self.panel.command.text.strip().strip('"')
        if command != self.logic.command():
            qt.QSettings().setValue(COMMAND_KEY, command)
            self._connect()

    def _ready(self) -> bool:
        """Take in what is still being typed, and on first use offer to install."""
        self._on_command()
        self._on_parameters()
        found = self._engine is not None or self._connect()
        if not found and not self.logic.command() and missing_packages():
            self._on_install()
        return self._engine is not None

    # Runs and the preview

    def _on_preview(self) -> None:
        if self._preview is not None:
            self._preview.close()
            self._preview = None
            self.panel.status.text = ""
            self._on_original()
        if self.panel.preview.checked:
            if self._ready():
                self._preview = Preview()
                self.panel.original.checked = False
                self._ticker.start(BUSY_MS)
            else:
                self.panel.preview.checked = False
        self._draw()

    def _on_apply(self) -> None:
        if not self._ready():
            return
        if self._preview is not None:
            self._preview.pause()
        try:
            self._run = self.logic.start(self._settings)
        except Exception as error:
            self._fail(error)
            return
        self.panel.progress.value = 0
        self.panel.status.text = STARTING
        self._ticker.start(BUSY_MS)
        self._draw()

    def _on_cancel(self) -> None:
        if self._run is not None:
            self._run.job.cancel()

    def _tick(self) -> None:
        if self._run is not None:
            self._follow(self._run)
        elif self._preview is None or self._engine is None:
            self._ticker.stop()
        elif qt.QApplication.activeModalWidget() is not None:
            # It may be the Save dialog. The scene tells nobody that it is about to be saved.
            self._preview.uncover()
        elif not slicer.mrmlScene.IsBatchProcessing():
            self._follow_preview(self._preview, self._engine)

    def _follow_preview(self, preview: Preview, engine: Engine) -> None:
        said, found = preview.status, preview.resolved
        preview.poll(engine, self._settings, self.panel.original.checked, WAIT_SECONDS)
        self._ticker.interval = BUSY_MS if preview.busy else IDLE_MS
        if preview.status != said:
            self.panel.status.text = preview.status
        if preview.resolved is not found:
            self._found = preview.resolved
            self.form.show_found(self._found)

    def _follow(self, run: Run) -> None:
        panel = self.panel
        if not in_scene(run.settings.volume):
            run.job.cancel("Cancelled, because the input was removed.")
        if not run.job.wait(WAIT_SECONDS) or slicer.mrmlScene.IsBatchProcessing():
            if run.job.progress > 0:
                panel.progress.value = int(100 * run.job.progress)
                panel.status.text = f"Denoising {run.settings.volume.GetName()}."
            return
        self._run = None
        try:
            output = run.finish()
        except Exception as error:
            self._fail(error)
        else:
            panel.preview.checked = panel.original.checked = False
            if self._settings.volume is run.settings.volume:
                self._change(output=output)
                self._found = run.resolved
            slicer.util.setSliceViewerLayers(background=output)
            panel.status.text = " ".join(["Done.", *run.warnings])
        self._draw()

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, CancelledError | ValueError | TypeError):
            logging.error("MLD Denoise failed", exc_info=error)
        self.panel.status.text = f"{explain(error)} Nothing was changed."
