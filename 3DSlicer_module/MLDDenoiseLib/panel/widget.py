"""Ties the panel's controls to the settings in the scene, and to the work that they start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from MLDDenoiseLib import words
from MLDDenoiseLib.engine import install
from MLDDenoiseLib.logic import COMMAND_KEY, MLDDenoiseLogic
from MLDDenoiseLib.panel.activity import Activity
from MLDDenoiseLib.panel.applied_settings import relevance_of
from MLDDenoiseLib.panel.controls import STRONGEST, Panel, Widget, set_items
from MLDDenoiseLib.panel.parameter_form import ParameterForm
from MLDDenoiseLib.resources import manual_window
from MLDDenoiseLib.scene.output import result_of
from MLDDenoiseLib.scene.segments import segment_names
from MLDDenoiseLib.scene.settings import KINDS, Settings
from MLDDenoiseLib.scene.settings_observer import SceneSettings
from MLDDenoiseLib.scene.source import Source
from MLDDenoiseLib.scene.volumes import SCALAR, browser_with_frames, output_class


def _choices(settings: Settings) -> object:
    """When this changes, the estimates of the last run no longer hold."""
    given = {name: isinstance(value, str) and value for name, value in settings.given.items()}
    return settings.volume, settings.method, settings.kind, given


class MLDDenoiseWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """The module's panel. Controls change `scene` and `activity`, and are drawn from those."""

    def __init__(self, parent: Widget = None) -> None:
        VTKObservationMixin.__init__(self)
        self.logic = MLDDenoiseLogic()
        self.manual: Widget = None
        self._drawn = Settings()
        self._drawn_source: Source | None = None
        self._form_key: object = None
        self._method_names: list[str] = []
        self._segment_ids: list[str] = []
        self._drawing = False
        ScriptedLoadableModuleWidget.__init__(self, parent)  # With no parent, it calls setup.

    def setup(self) -> None:
        """Build the panel."""
        ScriptedLoadableModuleWidget.setup(self)
        self.panel = panel = Panel(self.layout)
        self.form = ParameterForm([], self._on_parameters)
        panel.parameter_rows.insertWidget(0, self.form.widget)
        panel.command.text = self.logic.command()
        self.scene = SceneSettings(self.logic.getParameterNode, self._draw)
        self.activity = Activity(self.scene, self._draw_activity)
        for sender, signal, slot in (
            (panel.input, "currentNodeChanged(vtkMRMLNode*)", self._on_input),
            (panel.output, "currentNodeChanged(vtkMRMLNode*)", self._on_output),
            (panel.segmentation, "currentNodeChanged(vtkMRMLNode*)", self._on_segmentation),
            (panel.segment, "currentIndexChanged(int)", self._on_segment),
            (panel.kind, "currentIndexChanged(int)", self._on_kind),
            (panel.method, "currentIndexChanged(int)", self._on_method),
            (panel.strength, "valueChanged(double)", self._on_strength),
            (panel.whole_sequence, "toggled(bool)", self._on_whole_sequence),
            (panel.slices_as_time, "toggled(bool)", self._on_slices_as_time),
            (panel.reset, "clicked()", self._on_reset),
            (panel.preview, "toggled(bool)", self._on_preview),
            (panel.live, "toggled(bool)", self._on_live),
            (panel.original, "toggled(bool)", self._on_original),
            (panel.side_by_side, "toggled(bool)", self._on_side_by_side),
            (panel.removed, "toggled(bool)", self._on_removed),
            (panel.apply, "clicked()", self._on_apply),
            (panel.apply_several, "clicked()", self._on_apply_several),
            (panel.cancel, "clicked()", self._on_cancel),
            (panel.install, "clicked()", self._on_install),
            (panel.command, "editingFinished()", self._on_command),
            (panel.manual, "clicked()", self._on_manual),
        ):
            sender.connect(signal, slot)
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._on_start_close)
        self.addObserver(scene, scene.StartImportEvent, self._on_start_import)
        self.scene.read()

    def enter(self) -> None:
        """Slicer shows the module."""
        self.scene.picks_input = True
        self._connect()
        self.scene.adopt_scene()

    def exit(self) -> None:
        """Slicer shows another module. A run and Live go on; preview and comparison end."""
        self.scene.picks_input = False
        self.activity.leave_views()
        self._draw_activity()

    def cleanup(self) -> None:
        """Slicer unloads the module."""
        self.activity.close()
        self.scene.close()
        self.logic.close()
        self.removeObservers()
        if self.manual is not None:
            self.manual.close()

    def _on_start_close(self, *_event: object) -> None:
        self.activity.stop_for_closing_scene()
        self._draw_activity()

    def _on_start_import(self, *_event: object) -> None:
        self.activity.leave_views()
        self.activity.set_live(False)  # The new scene's output must not be overwritten.
        self._draw_activity()

    # Drawing

    def _draw(self) -> None:
        if self._drawing:
            return
        settings, before = self.scene.current, self._drawn
        if _choices(before) != _choices(settings):
            self.activity.found, self.activity.speckle = {}, None
        if before.volume is not settings.volume:
            self.activity.original = False
        self._drawn, self._drawing = settings, True
        try:
            self._draw_input(settings)
            self._draw_region(settings)
            self._draw_method(settings)
        finally:
            self._drawing = False
        self._draw_activity()

    def _source(self) -> Source | None:
        """The input as it would be denoised, whatever the parameters are; None without one."""
        try:
            return Source(replace(self.scene.current, parameters={}))
        except ValueError:
            return None

    def _draw_input(self, settings: Settings) -> None:
        panel = self.panel
        panel.input.setCurrentNode(settings.volume)
        self._drawn_source = self._source()
        titles = words.kind_titles(self._drawn_source)
        set_items(panel.kind, [titles[kind] for kind in KINDS], list(KINDS).index(settings.kind))
        panel.strength.maximum = max(STRONGEST, settings.strength)
        panel.strength.value = settings.strength

    def _draw_region(self, settings: Settings) -> None:
        panel, volume, source = self.panel, settings.volume, self._source()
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
        is_sequence = volume is not None and browser_with_frames(volume) is not None
        panel.whole_sequence.checked = settings.whole_sequence
        panel.whole_sequence.enabled = is_sequence
        as_time = settings.slices_as_time if source is None else source.slices_are_time
        panel.slices_as_time.checked = as_time
        in_force = {
            _("a segment"): settings.segmentation is not None,
            _("one frame"): is_sequence and not settings.whole_sequence,
            _("slices as time"): as_time,
        }
        remark = ", ".join(text for text, is_on in in_force.items() if is_on)
        panel.region.text = _("Output, region and time") + (f" ({remark})" if remark else "")

    def _draw_method(self, settings: Settings) -> None:
        panel, name, engine = self.panel, settings.method, self.activity.engine
        methods = {} if engine is None else engine.methods
        if self._form_key != (engine, name):
            self._form_key = (engine, name)
            self._method_names = names = list(dict.fromkeys([*methods, name]))
            titles = [words.describe_method(each, methods).title for each in names]
            set_items(panel.method, titles, names.index(name))
            panel.advice.text = words.describe_method(name, methods).advice
            declared = methods[name]["parameters"] if name in methods else []
            old, self.form = self.form, ParameterForm(declared, self._on_parameters)
            old.widget.hide()
            panel.parameter_rows.removeWidget(old.widget)
            old.widget.deleteLater()
            panel.parameter_rows.insertWidget(0, self.form.widget)
        self.form.set_values(settings.given)
        self.form.show_relevant(relevance_of(settings, methods, self.activity.live is not None))
        title = _("Parameters ({count} set)") if settings.given else _("Parameters")
        panel.parameters.text = title.format(count=len(settings.given))

    def _draw_activity(self) -> None:
        panel, activity, settings = self.panel, self.activity, self.scene.current
        idle, has_input = activity.runs is None, settings.volume is not None
        was_drawing, self._drawing = self._drawing, True
        try:
            for button, checked, enabled in (
                (panel.preview, activity.preview is not None, idle and has_input),
                (panel.live, activity.live is not None, idle and has_input),
                (panel.original, activity.original, bool(activity.preview or result_of(settings))),
                (panel.side_by_side, activity.comparison is not None, has_input),
                (panel.removed, activity.with_removed, has_input),
            ):
                button.checked, button.enabled = checked, enabled or (checked and idle)
            self.form.show_found(activity.found)
        finally:
            self._drawing = was_drawing
        for part in (panel.main, panel.region, panel.several, panel.parameters, panel.installation):
            part.enabled = idle
        panel.speckle.text = words.speckle_line(self._drawn_source, activity.speckle)
        panel.apply.enabled = idle and has_input
        panel.progress.visible = panel.cancel.visible = not idle
        panel.progress.value = 0 if activity.runs is None else int(100 * activity.runs.progress)
        panel.status.text = self.scene.problem or activity.status

    # Controls that change the settings

    def _change(self, **changes: Any) -> None:
        if not self._drawing:
            self.scene.change(**changes)

    def _on_input(self) -> None:
        volume = self.panel.input.currentNode()
        if not self._drawing and volume is not self.scene.current.volume:
            self.scene.write(self.scene.current.for_input(volume))

    def _on_output(self) -> None:
        self._change(output=self.panel.output.currentNode())

    def _on_segmentation(self) -> None:
        node = self.panel.segmentation.currentNode()
        if node is not self.scene.current.segmentation:
            self._change(segmentation=node, segment_id=next(iter(segment_names(node)), ""))

    def _on_segment(self) -> None:
        if not self._drawing:
            self._change(segment_id=self._segment_ids[self.panel.segment.currentIndex])

    def _on_kind(self) -> None:
        self._change(kind=list(KINDS)[self.panel.kind.currentIndex])

    def _on_method(self) -> None:
        self._change(method=self._method_names[self.panel.method.currentIndex])

    def _on_strength(self) -> None:
        self._change(strength=self.panel.strength.value)

    def _on_whole_sequence(self) -> None:
        self._change(whole_sequence=self.panel.whole_sequence.checked, output=None)

    def _on_slices_as_time(self) -> None:
        """Only a choice against the header is stored, so the next input's header counts again."""
        source, chosen = self._source(), self.panel.slices_as_time.checked
        stated = source is not None and source.stated.slices_are_time
        self._change(slices_as_time=chosen and not stated, slices_as_depth=stated and not chosen)

    def _on_parameters(self) -> None:
        """A stored parameter that has no control here is kept."""
        given = self.scene.current.given
        kept = {name: given[name] for name in given if name not in self.form.controls}
        self._set_given({**kept, **self.form.values()})

    def _on_reset(self) -> None:
        self._on_parameters()
        self._set_given({})

    def _set_given(self, given: Mapping[str, Any]) -> None:
        settings = self.scene.current
        if given != settings.given:
            self._change(parameters={**settings.parameters, settings.method: given})

    # Controls that start and stop work

    def _on_preview(self, on: bool) -> None:
        if not self._drawing:
            self.activity.set_preview(on and self._ready())
            self._draw_activity()

    def _on_live(self, on: bool) -> None:
        if not self._drawing:
            self.activity.set_live(on and self._ready())
            self._draw()  # Live has parameters of its own.

    def _on_original(self, on: bool) -> None:
        if not self._drawing:
            self.activity.show_original(on)

    def _on_side_by_side(self, on: bool) -> None:
        self._compare(on, with_removed=False)

    def _on_removed(self, on: bool) -> None:
        self._compare(True, with_removed=on)

    def _compare(self, on: bool, with_removed: bool) -> None:
        """With no result to compare, the preview makes one."""
        activity = self.activity
        if self._drawing:
            return
        if on and not (activity.live or activity.runs or result_of(self.scene.current)):
            on = self._ready()
            activity.set_preview(on)
        activity.set_comparison(on, with_removed)
        self._draw_activity()

    def _on_apply(self) -> None:
        if self._ready():
            self.activity.apply([self.scene.current])
            self._draw_activity()

    def _on_apply_several(self) -> None:
        if not (volumes := self.panel.volumes.checkedNodes()):
            self.activity.status = _("Tick the volumes to denoise.")
        elif self._ready():
            settings = self.scene.current
            self.activity.apply([replace(settings, volume=each, output=None) for each in volumes])
        self._draw_activity()

    def _on_cancel(self) -> None:
        self.activity.cancel()

    def _on_manual(self) -> None:
        if self.manual is not None:
            self.manual.close()
        self.manual = manual_window()
        self.manual.show()

    # The way to the library

    def _connect(self) -> bool:
        """Find the library, or say what is lacking."""
        panel, activity = self.panel, self.activity
        try:
            with slicer.util.WaitCursor():
                engine = self.logic.engine()
        except (RuntimeError, ValueError) as error:
            activity.set_preview(False)
            activity.set_live(False)
            activity.engine, activity.status = None, str(error)
            panel.installation.collapsed = False
        else:
            if activity.engine is None:
                activity.status = ""
            activity.engine = engine
        needed = activity.engine is None and not self.logic.command()
        panel.install.enabled = needed
        panel.install.text = _("Install") if activity.engine is None else _("Installed")
        self._draw()
        return activity.engine is not None

    def _on_install(self) -> None:
        question = _(
            "MLD Denoise needs the Python packages numba and onnxruntime. Download and install "
            "them now? Slicer's own packages stay as they are."
        )
        if not slicer.util.confirmOkCancelDisplay(question):
            return
        self.parent.enabled = False  # Slicer handles events while pip runs.
        self.activity.status = _("Installing. This can take a few minutes.")
        self._draw_activity()
        try:
            install.install_packages()
        except (RuntimeError, OSError) as error:
            self.activity.status = str(error)
            self._draw_activity()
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
        if self.activity.engine is None and not self._connect() and not self.logic.command():
            self._on_install()
        return self.activity.engine is not None
