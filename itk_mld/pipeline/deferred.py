"""Values that shaped no pixel, and are estimated only if somebody reads one."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from itk_mld.images.containers import Container
from itk_mld.pipeline.frames import KEPT_PIXELS, Frame, Frames, Part
from itk_mld.solvers.core.control import Control

Estimate = Callable[[Frames], Mapping[str, Any]]


class Deferred:
    """An estimate that waits, with its own copy of the few frames that it needs.

    So the image may change or be freed meanwhile. Frames too large to keep are measured at
    once, which costs little beside solving them.
    """

    def __init__(self, estimate: Estimate, frames: Frames) -> None:
        self._lock = threading.Lock()
        self._values: Mapping[str, Any] = {}
        self._waiting: tuple[Estimate, Frames] | None = None
        if 2 * math.prod(frames.layout.shape) > KEPT_PIXELS:
            self._values = estimate(frames)
        else:
            self._waiting = estimate, _Sample(frames)

    def values(self) -> Mapping[str, Any]:
        """The estimate. It is made at the first call."""
        with self._lock:
            if self._waiting is not None:
                estimate, sample = self._waiting
                self._values, self._waiting = estimate(sample), None
            return self._values


class _Sample(Frames):
    """The frames of `Frames.sample`, with nothing that refers to the image."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames.sample(shared=True)
        vars(self).update(vars(frames))
        self.layout = copy.copy(frames.layout)
        self.layout.container = _without_pixels(frames.layout.container)
        self.layout.frame_count = len(self._frames)
        self.control, self.memory = Control(), None
        self._masks, self._sample = [], None
        del self._source, self._last, self._separations  # Each holds pixels of the image.

    @property
    def pixels(self) -> Any:
        return np.stack([frame.values for frame in self._frames])

    def read(self, part: Part) -> Frame:
        assert isinstance(part, int), "a sample has single frames"
        return self._frames[part].copy()

    def sample(self, shared: bool = False) -> list[Frame]:
        return [frame if shared else frame.copy() for frame in self._frames]


def _without_pixels(container: Container) -> Container:
    """A container that still knows its shape and its axes."""
    hollow = copy.copy(container)
    for name, value in vars(container).items():
        if isinstance(value, np.ndarray):
            setattr(hollow, name, np.broadcast_to(np.zeros((), value.dtype), value.shape))
        elif isinstance(value, Container):
            setattr(hollow, name, _without_pixels(value))
        elif value is container.image:
            setattr(hollow, name, None)
    return hollow
