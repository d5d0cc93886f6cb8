"""Apply, for one volume or for several in turn."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence

import slicer
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.jobs import CancelledError
from MLDDenoiseLib.logic import Run
from MLDDenoiseLib.scene.settings import Settings
from MLDDenoiseLib.scene.volumes import Node, in_scene
from MLDDenoiseLib.words import explain, with_warnings


class Runs:
    """Advances for as long as `poll` is called. A volume that fails does not stop the others.

    Args:
        start: Begins a run. Only the volume in hand is copied.
        finished: Gets each run that succeeded, and its output.
    """

    def __init__(
        self,
        queue: Sequence[Settings],
        start: Callable[[Settings], Run],
        finished: Callable[[Run, Node], None],
    ) -> None:
        self._waiting, self._count = list(queue), len(queue)
        self._start, self._finished = start, finished
        self._run: Run | None = None
        self._lines: list[str] = []
        self._succeeded = 0
        self._start_next()

    @property
    def over(self) -> bool:
        """Whether nothing is left to do."""
        return self._run is None

    @property
    def progress(self) -> float:
        """From 0 to 1, over all volumes."""
        return (len(self._lines) + (self._run.job.progress if self._run else 0.0)) / self._count

    @property
    def status(self) -> str:
        """How things stand, or how they ended, for the user."""
        if self._run is None:
            total = _("Denoised {done} of {count} volumes.")
            heading = [total.format(done=self._succeeded, count=self._count)] * (self._count > 1)
            return "\n".join([*heading, *self._lines])
        if self.progress == 0:
            return _("Starting. A method's first run can take a minute.")
        return _("Denoising {name}.").format(name=self._run.settings.volume.GetName())

    def cancel(self, reason: str = "") -> None:
        """Stop. Volumes that are finished stay."""
        self._waiting.clear()
        if self._run is not None:
            self._run.job.cancel(reason)

    def poll(self, seconds: float) -> None:
        """Wait at most `seconds` for the run, store its result, and start the next."""
        if (run := self._run) is None:
            return
        if not in_scene(run.settings.volume):
            run.job.cancel(_("Cancelled, because the input was removed."))
        if not run.job.wait(seconds) or slicer.mrmlScene.IsBatchProcessing():
            return
        self._run = None
        try:
            output = run.finish()
        except Exception as error:
            self._fail(run.settings, error)
        else:
            self._succeeded += 1
            self._lines.append(with_warnings(run.summary, run.warnings))
            self._finished(run, output)
        self._start_next()

    def _start_next(self) -> None:
        while self._waiting and self._run is None:
            settings = self._waiting.pop(0)
            try:
                self._run = self._start(settings)
            except Exception as error:
                self._fail(settings, error)

    def _fail(self, settings: Settings, error: Exception) -> None:
        if not isinstance(error, CancelledError | ValueError | TypeError):
            logging.error("MLD Denoise failed", exc_info=error)
        line = _("{problem} Nothing was changed.") if self._count == 1 else "{name}: {problem}"
        name = settings.volume.GetName() if settings.volume is not None else ""
        self._lines.append(line.format(name=name, problem=explain(error)))
