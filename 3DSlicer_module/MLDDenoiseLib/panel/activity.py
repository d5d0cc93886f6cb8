"""All that goes on between clicks: runs, the preview, the live output and the comparison."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.jobs import Engine, Speckle, wait_for_threads
from MLDDenoiseLib.logic import STOP_SECONDS, Run
from MLDDenoiseLib.panel.applied_settings import in_force
from MLDDenoiseLib.panel.apply_queue import Runs
from MLDDenoiseLib.panel.comparison import Comparison
from MLDDenoiseLib.panel.live import Live
from MLDDenoiseLib.panel.preview import Preview
from MLDDenoiseLib.scene.output import result_of, standing_for
from MLDDenoiseLib.scene.settings import Settings
from MLDDenoiseLib.scene.settings_observer import SceneSettings
from MLDDenoiseLib.scene.slice_views import replace_in_views
from MLDDenoiseLib.scene.volumes import Node
from MLDDenoiseLib.scene.window_level import SharedLook

WAIT_SECONDS = 0.02  # For which each tick lends the interpreter to a job.
# Between ticks: while a job needs the interpreter, while a new frame is due, and at rest.
BUSY_MS, FLOWING_MS, IDLE_MS = 1, 5, 50


class Activity:
    """One timer drives everything, and runs until the last thread has ended.

    Attributes:
        engine: None until the library is found.
        status: The line for the user.
        found: The values in force in the last result for the input and the method.
        speckle: What was decided for that result.
        original: Whether the views show the input in place of the result.
        with_removed: Whether the comparison has its third view.
    """

    def __init__(self, scene: SceneSettings, changed: Callable[[], None]) -> None:
        self.engine: Engine | None = None
        self.runs: Runs | None = None
        self.preview: Preview | None = None
        self.live: Live | None = None
        self.comparison: Comparison | None = None
        self.status = ""
        self.found: Mapping[str, Any] = {}
        self.speckle: Speckle | None = None
        self.original = self.with_removed = False
        self._scene, self._changed = scene, changed
        self._looks = SharedLook()
        self._live_status = ""
        self.ticker = qt.QTimer()
        self.ticker.connect("timeout()", self.tick)

    # What the controls ask for

    def apply(self, queue: Sequence[Settings]) -> None:
        """Denoise these in turn."""
        engine = self.engine
        assert engine is not None
        self.set_live(False)
        if self.preview is not None:
            self.preview.follower.pause()
        queue = [in_force(settings, engine.methods, live=False) for settings in queue]
        self.runs = Runs(queue, lambda settings: Run(engine, settings), self._show_result)
        self._follow_runs(self.runs, 0.0)
        self._wake()

    def cancel(self, reason: str = "") -> None:
        """Stop Apply."""
        if self.runs is not None:
            self.runs.cancel(reason)

    def set_preview(self, on: bool) -> None:
        """Begin or end the preview."""
        if on and self.preview is None:
            self.set_live(False)
            self.show_original(False)
            self.preview, self._looks = Preview(), SharedLook()
        elif not on and self.preview is not None:
            self._share_looks()
            self.preview.close()
            self.preview, self.original = None, False
            self.status = self._live_status = ""
        self._wake()

    def set_live(self, on: bool) -> None:
        """Begin or stop following the input. The output keeps its last frame."""
        if on and self.live is None:
            self.set_preview(False)
            self.show_original(False)
            self.live = Live()
        elif not on and self.live is not None:
            self.live.follower.pause()
            self.live, self.status, self._live_status = None, "", ""
        self._wake()

    def set_comparison(self, on: bool, with_removed: bool = False) -> None:
        """Begin or end the side-by-side views."""
        if on and self.comparison is None:
            try:
                self.comparison = Comparison(self._on_screen())
            except ValueError as error:
                self.status = str(error)
            if self.preview is None:
                self._looks = SharedLook()
        elif not on and self.comparison is not None:
            self._share_looks()
            self.comparison.close()
            self.comparison = None
        self.with_removed = with_removed and self.comparison is not None
        self._wake()

    def show_original(self, on: bool) -> None:
        """Flip the views between the input and the result."""
        settings = self._scene.current
        if on != self.original and self.preview is None and (result := result_of(settings)):
            old, new = (result, settings.volume) if on else (settings.volume, result)
            replace_in_views([old], new)
        self.original = on

    def leave_views(self) -> None:
        """End all that shows temporary nodes."""
        self.set_comparison(False)
        self.set_preview(False)

    def close(self) -> None:
        """End everything."""
        self.leave_views()
        self.set_live(False)
        self.cancel()
        self.ticker.stop()
        wait_for_threads(STOP_SECONDS)

    # The timer

    def _wake(self) -> None:
        self.ticker.start(BUSY_MS)

    def tick(self) -> None:
        """Take one step of everything."""
        before = self._outward_state()
        following = self.preview or self.live
        if self.runs is not None:
            self._share_looks()
            self._follow_runs(self.runs, WAIT_SECONDS)
        elif not slicer.mrmlScene.IsBatchProcessing() and self.engine is not None:
            self._follow_input(self.engine)
        if not slicer.mrmlScene.IsBatchProcessing():
            self._compare()
        busy = self.runs is not None or (following is not None and following.follower.busy)
        if busy or not wait_for_threads(WAIT_SECONDS):
            self.ticker.interval = BUSY_MS
        elif following is not None and following.follower.flowing:
            self.ticker.interval = FLOWING_MS
        elif self.preview or self.live or self.comparison:
            self.ticker.interval = IDLE_MS
        else:
            self.ticker.stop()
        if self._outward_state() != before:
            self._changed()

    def _outward_state(self) -> object:
        progress = self.runs and round(100 * self.runs.progress)
        found = self.found, self.speckle
        return self.status, found, progress, self.preview, self.comparison, self.original

    def _follow_runs(self, runs: Runs, seconds: float) -> None:
        runs.poll(seconds)
        self.status = runs.status
        if runs.over:
            self.runs = None

    def _show_result(self, run: Run, output: Node) -> None:
        self.set_preview(False)
        if self._scene.current.volume is run.settings.volume:
            self._scene.change(output=output)
            self.found, self.speckle, self.original = run.resolved, run.speckle, False
        replace_in_views(standing_for(run.settings, output), output)

    def _follow_input(self, engine: Engine) -> None:
        settings = in_force(self._scene.current, engine.methods, self.live is not None)
        self._share_looks()
        if self.preview is not None and _dialog_is_open():
            self.preview.uncover()
            self.preview.follower.pause()
        elif self.preview is not None:
            self.preview.poll(engine, settings, self.original, WAIT_SECONDS)
            self._share_looks()
        elif self.live is not None:
            was_first = not self.live.changes
            output = self.live.poll(engine, settings, WAIT_SECONDS)
            if output is not None and (was_first or output is not settings.output):
                self._show_live(settings, output)
        if (following := self.preview or self.live) is not None:
            if following.status != self._live_status:  # Else a failed Apply's reason stays.
                self.status = self._live_status = following.status
            if following.follower.follows_settings:
                self.found, self.speckle = following.follower.resolved, following.follower.speckle

    def _show_live(self, settings: Settings, output: Node) -> None:
        if output is not settings.output:
            # The first frame of a stream may be blank, and no guide to the window.
            shown = settings.volume.GetDisplayNode()
            output.GetDisplayNode().SetAutoWindowLevel(shown is None or shown.GetAutoWindowLevel())
            self._scene.change(output=output)
        replace_in_views(standing_for(settings, output), output)

    def _compare(self) -> None:
        settings, following = self._scene.current, self.preview or self.live
        if self.comparison is None:
            return
        if self.comparison.abandoned or settings.volume is None:
            self.set_comparison(False)
        elif _dialog_is_open():
            self.comparison.uncover()
        else:
            result = result_of(settings) if self.preview is None else self.preview.node
            changes = following.changes if following is not None and following.changes else None
            self.comparison.poll(settings.volume, result, changes, self.with_removed)

    def _on_screen(self) -> list[Node]:
        """The input, and whatever stands for it in the views."""
        settings = self._scene.current
        volumes = (settings.volume, result_of(settings), self.preview and self.preview.node)
        return [volume for volume in volumes if volume is not None]

    def _share_looks(self) -> None:
        if self.preview is not None or self.comparison is not None:
            self._looks.poll(self._on_screen())

    def stop_for_closing_scene(self) -> None:
        """End everything that refers to the scene's nodes."""
        self.leave_views()
        self.set_live(False)
        self.cancel(_("Cancelled, because the scene was closed."))


def _dialog_is_open() -> bool:
    """It may be the Save dialog. The scene tells nobody that it is about to be saved."""
    return qt.QApplication.activeModalWidget() is not None
