"""Work on a background thread. Nothing in here, or called from here, touches MRML or Qt."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from MLDDenoiseLib.declarations import Method

# The library's parameters that follow from the scene and the main controls.
SUPPLIED = frozenset({"strength", "mask_image", "time_axis", "channel_axis", "spacing", "live"})


@dataclass(frozen=True)
class Request:
    """One call of a filter.

    Attributes:
        array: A copy of the voxels, as (time, K, J, I, components).
        spacing: Along I, J and K.
        mask: As (time, K, J, I), with one frame or all; or None.
        parameters: The filter's keywords, with axes counted as I, J, K, time.
    """

    array: NDArray[Any]
    spacing: tuple[float, ...]
    mask: NDArray[Any] | None
    method: str
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class Result:
    """The voxels, and the values in force, both arranged as in the `Request`."""

    array: NDArray[Any]
    resolved: Mapping[str, Any]
    warnings: list[str] = field(default_factory=list)


class Engine(Protocol):
    """A way to reach the library."""

    methods: Mapping[str, Method]

    def run(self, request: Request, job: Job) -> Result:
        """Denoise, report to `job`, and raise if it is cancelled."""


class CancelledError(RuntimeError):
    """The job was cancelled."""


class Job:
    """Runs requests one after another. The main thread calls `wait`, `cancel` and `results`."""

    def __init__(self, engine: Engine, requests: Sequence[Request]) -> None:
        self.progress = 0.0
        self.started = time.monotonic()
        self._results: list[Result] = []
        self._error: BaseException | None = None
        self._reason: str | None = None
        self._interrupt: Callable[[], object] = lambda: None
        self._span = (0.0, 1.0)
        self._thread = threading.Thread(
            target=self._work, args=(engine, list(requests)), name="MLDDenoise", daemon=True
        )
        self._thread.start()

    def _work(self, engine: Engine, requests: list[Request]) -> None:
        total, done = sum(request.array.size for request in requests), 0
        try:
            while requests:
                size = requests[0].array.size
                self._span = (done / total, size / total)
                self.report(0.0)
                self._results.append(engine.run(requests.pop(0), self))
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

    def cancel(self, reason: str = "Cancelled.") -> None:
        """End the job. It counts as over at once, though its thread may take a moment."""
        self._reason = self._reason or reason
        self._interrupt()

    def wait(self, seconds: float) -> bool:
        """Whether the job is over, after waiting for that at most so long.

        Slicer's main thread holds the interpreter lock while it is idle, so the job's
        Python code runs only during such waits.
        """
        self._thread.join(seconds)
        return self._reason is not None or not self._thread.is_alive()

    def results(self) -> list[Result]:
        """One for each request of a job that is over; or what stopped it is raised."""
        if self._reason is not None:
            raise CancelledError(self._reason)
        if self._error is not None:
            raise self._error
        return self._results


def fit_axes(parameters: Mapping[str, Any], per_axis: set[str], count: int) -> dict[str, Any]:
    """Cut the values of the parameters in `per_axis` to `count`, or fill them up with 1."""
    fitted = {k: list(v) if isinstance(v, tuple) else v for k, v in parameters.items()}
    for name in per_axis:
        if isinstance(values := fitted.get(name), list):
            fitted[name] = [*values, *[1.0] * count][:count]
    return fitted


def explain(error: BaseException) -> str:
    """An error as a sentence for the user."""
    if isinstance(error, MemoryError):
        return "There is not enough memory; crop the volume, or close other data."
    if isinstance(error, ValueError | TypeError | RuntimeError | OSError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}"
