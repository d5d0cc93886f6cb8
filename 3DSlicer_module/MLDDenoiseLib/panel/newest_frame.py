"""Keeps up with settings and voxels that change: one job at a time, always for the newest."""

from __future__ import annotations

import time
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import NDArray
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.jobs import Engine, Job, Request, Result, Speckle, Task
from MLDDenoiseLib.scene.source import Box
from MLDDenoiseLib.words import explain, warnings_of, with_warnings

PATIENCE = 0.5  # Seconds for which an outdated job may go on, so that a drag shows steps.
RATE_SECONDS = 2.0  # The frame rate that is shown is the mean over this time.
SPACING_DIGITS = 3  # A tracked probe's spacing trembles, and each change means a new estimate.

Accept = Callable[[list[Result]], None]
Prepare = Callable[[], tuple[list[Task], Accept]]


class Change(NamedTuple):
    """A box of a frame, with its voxels before and after, as (K, J, I, components)."""

    box: Box
    before: NDArray[Any]
    after: NDArray[Any]


class State(NamedTuple):
    """What a result is for. Each field only has to differ when its subject does.

    Attributes:
        setup: The settings. A result for others is wrong.
        content: The voxels. A result for earlier ones is only late.
        part: Which of the voxels.
    """

    setup: object = None
    content: object = None
    part: object = None


class Follower:
    """Frames that arrive during a job are skipped, so the delay never grows.

    Attributes:
        resolved, speckle, warnings: Of the last result.
        problem: Why the last job failed, or "".
    """

    def __init__(self) -> None:
        self.resolved: Mapping[str, Any] = {}
        self.speckle: Speckle | None = None
        self.warnings: list[str] = []
        self.problem = ""
        self._name = uuid.uuid4().hex
        self._job: Job | None = None
        self._accept: Accept = lambda results: None
        self._wanted = self._started = self._done = State()
        self._new_frames: deque[float] = deque()  # When each recent one was finished.

    @property
    def busy(self) -> bool:
        """Whether a job is under way."""
        return self._job is not None

    @property
    def flowing(self) -> bool:
        """Whether frames keep arriving."""
        while self._new_frames and self._new_frames[0] < time.monotonic() - RATE_SECONDS:
            self._new_frames.popleft()
        return len(self._new_frames) > 1

    @property
    def follows_settings(self) -> bool:
        """Whether the last result is for the present input and settings."""
        return bool(self.resolved) and not self.problem and self._done.setup == self._wanted.setup

    def status(self, at_rest: str) -> str:
        """How things stand, for the user. `at_rest` is said when the result is up to date."""
        if self.problem:
            return self.problem
        if self.flowing:
            rate = (len(self._new_frames) - 1) / (time.monotonic() - self._new_frames[0] + 1e-3)
            at_rest = _(
                "The input keeps changing. The newest frame is denoised, {rate} times a second."
            ).format(rate=max(round(rate), 1))
        elif self.busy and self._done.content is None:
            return _("Preparing. A method's first run can take a minute.")
        elif self.busy and self._done.content != self._wanted.content:
            return _("Denoising the new frame. The views still show the last one.")
        return with_warnings(at_rest, self.warnings)

    def stream(self, request: Request, role: str, part: object = None) -> Request:
        """Mark a request as a frame of a live source. `part` tells this follower's apart."""
        spacing = [float(f"{step:.{SPACING_DIGITS}g}") for step in request.spacing]
        return replace(request, spacing=spacing, role=role, stream=f"{self._name} {part}")

    def poll(self, engine: Engine, wanted: State, prepare: Prepare, seconds: float) -> None:
        """Wait at most `seconds` for the job, hand its results over, and start the next.

        `prepare` gives the tasks for the state `wanted`, and what takes their results.
        """
        self._wanted = wanted
        try:
            if self._job is not None and self._job.wait(seconds):
                self._finish(self._job)
            elif self._job is not None and self._is_outdated(self._job):
                self.pause()
            if self._job is None and self._done != self._wanted:
                self._started = self._wanted
                tasks, self._accept = prepare()
                self._job = Job(engine, tasks)
        except Exception as error:
            if self._started.setup == wanted.setup:  # Else the settings have moved on.
                self.problem, self._done = explain(error), self._started

    def _finish(self, job: Job) -> None:
        self._job = None
        results = job.results()
        self._accept(results)
        if self._done.content not in (None, self._started.content):
            self._new_frames.append(time.monotonic())
        self._done, self.resolved, self.problem = self._started, results[0].resolved, ""
        self.speckle, self.warnings = results[0].speckle, warnings_of(results)

    def _is_outdated(self, job: Job) -> bool:
        """A late frame is always finished: the next one might be late too."""
        started, wanted = self._started, self._wanted
        scrolled = started.part != wanted.part and started.content == wanted.content
        is_wrong = started.setup != wanted.setup or scrolled
        return is_wrong and time.monotonic() - job.started > PATIENCE

    def pause(self) -> None:
        """Cancel the job under way. The next `poll` starts it again."""
        if self._job is not None:
            self._job.cancel()
            self._job = None
