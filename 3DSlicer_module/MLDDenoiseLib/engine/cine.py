"""Denoises a cine a few frames at a time, so that each comes out as it would from the whole.

The engine first gets a survey, from which it takes the estimate and the scan area. Then it gets
the frames in pieces, each with the neighbours that bear on it.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from MLDDenoiseLib.engine.jobs import PIECE, SURVEY, Engine, Monitor, Request, Result

PIECE_VALUES = 1 << 23  # Of the frames that are copied at once, without their neighbours.


class Cine:
    """Frames on one grid, each as (K, J, I, components). They are the scene's own, not copies.

    Attributes:
        times: The frames from which the library would estimate.
        piece: The number of frames that are denoised at once.
    """

    def __init__(self, frames: Sequence[NDArray[Any]]) -> None:
        from itk_mld.pipeline.frames import representative_times

        self.frames, self.name = frames, uuid.uuid4().hex
        self.times = representative_times(len(frames))
        self.piece = max(PIECE_VALUES // frames[0].size, len(self.times))

    @cached_property
    def survey(self) -> NDArray[Any]:
        """The frames at `times`, between each pixel's least and greatest value over all frames."""
        survey = np.stack([self.frames[time] for time in (0, *self.times, 0)])
        for frame in self.frames:
            np.fmin(survey[0], frame, out=survey[0])
            np.fmax(survey[-1], frame, out=survey[-1])
        return survey


@dataclass(frozen=True)
class CineTask:
    """Denoises some frames of a cine.

    Attributes:
        request: How. Its array and its mask are not used.
        masks: By time, or None. The neighbours end at a frame that has none.
        wanted: The times to denoise. The result's array holds them, unless there are `targets`.
        targets: An array for each wanted frame, to write it into.
    """

    cine: Cine
    request: Request
    masks: Mapping[int, NDArray[Any]] | None
    wanted: range
    targets: Sequence[NDArray[Any]] | None = None

    @property
    def size(self) -> int:
        """The number of values to denoise."""
        return len(self.wanted) * self.cine.frames[0].size

    def giving(self, parameters: Mapping[str, Any]) -> CineTask:
        """With more keywords."""
        return replace(self, request=self.request.giving(parameters))

    def run(self, engine: Engine, job: Monitor) -> Result:
        """Work through the pieces. The result says what the survey found."""
        cine, wanted = self.cine, self.wanted
        how = replace(self.request, stream=cine.name)
        survey = replace(how, array=cine.survey, mask=self._mask(cine.times), role=SURVEY)
        found = engine.run(survey, _Share(job, 0.0, 0.0))
        if not found.can_be_cut and len(wanted) == len(cine.frames):
            whole = replace(self.request, array=self._copy(wanted), mask=self._mask(wanted))
            found = engine.run(whole, job)
            return replace(found, array=self._store(found.array, 0))
        known = range(len(cine.frames)) if self.masks is None else self.masks
        parts, warnings = [], list(found.warnings)
        length = max(cine.piece, 2 * found.reach)
        for done in range(0, len(wanted), length):
            own = wanted[done : done + length]
            before = takewhile(known.__contains__, range(own[0] - 1, own[0] - 1 - found.reach, -1))
            after = takewhile(known.__contains__, range(own.stop, own.stop + found.reach))
            times = sorted([*before, *own, *after])
            first = times.index(own[0])
            piece = replace(how, array=self._copy(times), mask=self._mask(times), role=PIECE)
            share = _Share(job, done / len(wanted), len(own) / len(wanted))
            result = engine.run(replace(piece, own=(first, first + len(own))), share)
            parts.append(self._store(result.array, done))
            warnings += result.warnings
        return replace(found, array=np.concatenate(parts), warnings=list(dict.fromkeys(warnings)))

    def _copy(self, times: Sequence[int]) -> NDArray[Any]:
        return np.stack([self.cine.frames[time] for time in times])

    def _mask(self, times: Sequence[int]) -> NDArray[Any] | None:
        return None if self.masks is None else np.stack([self.masks[time] for time in times])

    def _store(self, frames: NDArray[Any], first: int) -> NDArray[Any]:
        """Write frames into their targets, and return those that have none."""
        if self.targets is None:
            return frames
        for number, frame in enumerate(frames, first):
            self.targets[number][...] = frame
        return frames[:0].copy()


@dataclass(frozen=True)
class _Share:
    """The monitor of a step that makes up a part of a job's progress."""

    job: Monitor
    start: float
    length: float

    def report(self, fraction: float) -> None:
        self.job.report(self.start + self.length * fraction)

    def on_cancel(self, interrupt: Callable[[], object]) -> None:
        self.job.on_cancel(interrupt)
