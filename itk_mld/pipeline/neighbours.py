"""Gives each frame the raw frames before and after it."""

from __future__ import annotations

import threading
from collections.abc import Sequence

from itk_mld.pipeline.frames import Frame, Frames, Memo, Part


class Neighbours:
    """Reads each frame once, and holds it until the last frame that needs it has been read.

    Frames are asked for in about their order, so about `2 * radius` are held, and one more for
    each thread. They are shared, and therefore read-only.

    Parameters
    ----------
    frames : Frames
        The channel.
    times : range
        The frames that will be asked for, each once.
    radius : int
        The most neighbours on each side.
    history : sequence of Frame, optional
        For a live source, the frames that came before these, nearest first. With it, a frame
        gets no later ones.
    """

    def __init__(
        self,
        frames: Frames,
        times: range,
        radius: int,
        history: Sequence[Frame] | None = None,
    ) -> None:
        self._frames, self._radius, self._history = frames, radius, tuple(history or ())
        self._times = times
        self._ahead = radius if history is None else 0
        count = frames.layout.frame_count
        self._held: dict[int, Frame] = {}
        self._reading = [threading.Lock() for _ in range(count)]
        self._uses = [0] * count
        for time in times:
            for other in self._around(time):
                self._uses[other] += 1
        self.history = self._history  # For the next run of a live source.

    def _around(self, time: int) -> range:
        return range(max(time - self._radius, 0), min(time + self._ahead + 1, len(self._uses)))

    def read(self, time: Part) -> Frame:
        """A frame, with `earlier` and `later`."""
        assert isinstance(time, int), "coupled frames have no neighbours"
        around = self._around(time)
        raw, own = [self._take(other) for other in around], time - around.start
        frame = Frame(*raw[own])
        frame.memo = raw[own].memo
        frame.earlier = (*reversed(raw[:own]), *self._history)[: self._radius]
        frame.later = tuple(raw[own + 1 :])
        if not self._ahead and time == len(self._uses) - 1:
            self.history = (raw[own], *frame.earlier)[: self._radius]
        return frame

    def _take(self, time: int) -> Frame:
        with self._reading[time]:
            if time not in self._held:
                self._held[time] = frame = self._frames.read(time)
                frame.memo = Memo()
                if time in self._times:
                    self._frames.keep_for_writing(time)
                for array in frame:
                    if array is not None:
                        array.flags.writeable = False
            self._uses[time] -= 1
            return self._held[time] if self._uses[time] else self._held.pop(time)
