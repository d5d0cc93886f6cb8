"""Work on a background thread. Nothing in here, or called from here, touches MRML or Qt."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypedDict

from numpy.typing import NDArray

from MLDDenoiseLib.engine.declarations import Method

# The library's parameters that follow from the scene and the main controls.
SUPPLIED = frozenset({"strength", "mask_image", "time_axis", "channel_axis", "spacing", "live"})
THREAD_NAME = "MLDDenoise"

# The roles of a request.
IMAGE = "image"  # It stands by itself.
LIVE = "live"  # A frame of a live source. It shares the estimate of earlier ones, and sees them.
STILL = "still"  # It shares the estimate of earlier ones, and does not see them.
SURVEY, PIECE = "survey", "piece"  # Of a cine: see `cine`.
CHOICES = "choices"  # Nothing is denoised. The result says what would be chosen: see `slabs`.


class Speckle(TypedDict):
    """The library's decision whether an image has speckle.

    Attributes:
        probability: Of speckle, if the pixels were judged.
        in_doubt: Whether it was smoothed less for that, though it may well have speckle.
    """

    present: bool
    probability: float | None
    in_doubt: bool


@dataclass(frozen=True)
class Request:
    """One call of a filter.

    Attributes:
        array: A copy of the voxels, as (time, K, J, I, components).
        spacing: Along I, J and K.
        mask: As (time, K, J, I), with one frame or all; or None.
        parameters: The keywords that the user set, and no estimates: a value that is given
            turns the library's own choices off. Axes count as I, J, K, time.
        modality: The header's or the user's, or "" if it is not known.
        envelope: Whether the user said that the voxels are not log-compressed.
        role: One of the roles above.
        stream: Names the live source or the cine.
        own: The first frame of a piece and the one after its last. The others are neighbours.
        measure: Whether the result is to say what was found and removed.
    """

    array: NDArray[Any]
    spacing: Sequence[float]
    mask: NDArray[Any] | None
    method: str
    parameters: Mapping[str, Any]
    modality: str = ""
    envelope: bool = False
    role: str = IMAGE
    stream: str = ""
    own: Sequence[int] = ()
    measure: bool = False

    @property
    def size(self) -> int:
        """The number of values to denoise."""
        return self.array.size

    def giving(self, parameters: Mapping[str, Any]) -> Request:
        """With more keywords."""
        return replace(self, parameters={**self.parameters, **parameters})

    def run(self, engine: Engine, job: Monitor) -> Result:
        """As a `Task`."""
        return engine.run(self, job)


@dataclass(frozen=True)
class Result:
    """The voxels, and the values in force, both arranged as in the `Request`.

    Attributes:
        speckle: None for a piece of a cine.
        noise_model, noise_sd: What `estimate_noise` finds; "" and 0 unless measured and found.
        removed: The RMS change of the voxels that changed, if measured.
        reach: Of a survey: the neighbours that a piece needs on each side.
        can_be_cut: Of a survey: whether pieces give what the whole cine would.
    """

    array: NDArray[Any]
    resolved: Mapping[str, Any]
    warnings: list[str] = field(default_factory=list)
    speckle: Speckle | None = None
    noise_model: str = ""
    noise_sd: float = 0.0
    removed: float = 0.0
    reach: int = 0
    can_be_cut: bool = True


class Monitor(Protocol):
    """What an engine needs of the job for which it works."""

    def report(self, fraction: float) -> None:
        """Say how far this request has come. Raises once cancelled."""

    def on_cancel(self, interrupt: Callable[[], object]) -> None:
        """Name what stops the engine's work at once. The engine then calls `report`."""


class Engine(Protocol):
    """A way to reach the library."""

    methods: Mapping[str, Method]

    def run(self, request: Request, job: Monitor) -> Result:
        """Denoise, report to `job`, and raise if it is cancelled."""

    def close(self) -> None:
        """Let go of what is kept between requests."""


class Task(Protocol):
    """A request, or work that takes several."""

    @property
    def size(self) -> int:
        """The number of values to denoise."""

    def run(self, engine: Engine, job: Monitor) -> Result:
        """Do it on the calling thread."""


class CancelledError(RuntimeError):
    """The job was cancelled. The message is the reason, if one was given."""


class Job:
    """Runs tasks one after another. The main thread calls `wait`, `cancel` and `results`."""

    def __init__(self, engine: Engine, tasks: Sequence[Task]) -> None:
        self.progress = 0.0
        self.started = time.monotonic()
        self._results: list[Result] = []
        self._error: BaseException | None = None
        self._reason: str | None = None
        self._interrupt: Callable[[], object] = lambda: None
        self._span = (0.0, 1.0)
        self._thread = threading.Thread(
            target=self._work, args=(engine, list(tasks)), name=THREAD_NAME, daemon=True
        )
        self._thread.start()

    def _work(self, engine: Engine, tasks: list[Task]) -> None:
        total, done = sum(task.size for task in tasks), 0
        try:
            while tasks:
                size = tasks[0].size
                self._span = (done / total, size / total)
                self.report(0.0)
                self._results.append(tasks.pop(0).run(engine, self))
                done += size
        except BaseException as error:
            self._error = error
        finally:
            self._interrupt = lambda: None

    def report(self, fraction: float) -> None:
        """For the engine: say how far this request has come. Raises once cancelled."""
        start, length = self._span
        self.progress = max(self.progress, start + length * fraction)
        if self._reason is not None:
            raise CancelledError(self._reason)

    def on_cancel(self, interrupt: Callable[[], object]) -> None:
        """For the engine: name what stops its work at once. It then calls `report`."""
        self._interrupt = interrupt

    def cancel(self, reason: str = "") -> None:
        """End the job. It counts as over at once; `wait_for_threads` lets its thread end."""
        if self._reason is None:
            self._reason = reason
            self._interrupt()

    def wait(self, seconds: float) -> bool:
        """Whether the job is over, after waiting for that at most so long.

        Slicer's main thread holds the interpreter lock while it is idle, so the job's
        Python code runs only during such waits.
        """
        self._thread.join(seconds)
        return self._reason is not None or not self._thread.is_alive()

    def results(self) -> list[Result]:
        """One for each task of a job that is over; or what stopped it is raised."""
        if self._reason is not None:
            raise CancelledError(self._reason)
        if self._error is not None:
            raise self._error
        return self._results


def wait_for_threads(seconds: float) -> bool:
    """Lend the interpreter to the threads of cancelled jobs, and tell whether all have ended."""
    deadline = time.monotonic() + seconds
    threads = [thread for thread in threading.enumerate() if thread.name == THREAD_NAME]
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0.0))
    return not any(thread.is_alive() for thread in threads)
