"""What a filter remembers of a live source, and how it sees that the source has changed.

An estimate for each frame would flicker. So the estimate is kept while four numbers, taken from
a few thousand pixels, stay where they were. Each is followed by a running mean, and by the
running mean of its own wobble, so that a beating heart does not count as a change.

The scan area comes from up to 32 recent frames. It is sought in frames 1, 2, 4, 8, 16 and 32 after
a sudden change, and then in every 32nd.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.scan.area import Extremes, area_within
from itk_mld.pipeline.deferred import Deferred
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.speckle import SpeckleDecision

PROBE_PIXELS = 4096
PROBE_TILES = 6  # Along each of the last two axes, for the map of where the picture is flat.

# Changes are in natural logarithms of the noise, or scaled to match; see `_Look.changes_from`.
SUDDEN = 0.18  # From the running mean: the frame itself gets a new estimate.
GRADUAL = 0.08  # Of the running mean, beyond its wobble, since the last estimate.
WOBBLES = 3.0  # A sudden change must also exceed this many mean deviations,
SAMPLING_ERRORS = 2.5  # and this many times 1 / sqrt(pixels probed).
MEMORY = 8  # Frames, of the running means.
LEVEL_WEIGHT, OUTLINE_WEIGHT = 0.4, 2.5

SEARCH_PERIOD = 32  # Frames. The scan area is sought in frames 1, 2, 4, ... and then this often.


class _Look(NamedTuple):
    """A frame in a few numbers, from pixels that differ from their neighbours."""

    level: float
    spread: float
    roughness: float
    flat_shares: NDArray[np.float64]
    pixels: int

    def changes_from(self, first: _Look) -> NDArray[np.float64]:
        """In roughness, in level, and in how much of the picture has become flat or lit."""
        outline = self.flat_shares - first.flat_shares
        return np.array(
            [
                math.log(self.roughness / first.roughness),
                LEVEL_WEIGHT * (self.level - first.level) / first.spread,
                OUTLINE_WEIGHT * np.maximum(outline, 0).mean(),
                OUTLINE_WEIGHT * np.maximum(-outline, 0).mean(),
            ]
        )


class LiveChannel:
    """The memory of one channel.

    Attributes
    ----------
    chosen : mapping
        The estimate in force. Empty if the next frame is to be measured.
    method_memory : dict
        What the method left for its next run.
    deferred : Deferred or None
        The rest of the estimate in force.
    history : tuple of Frame
        The last raw frames, newest first, for a method that learns from them.
    """

    def __init__(self, kind: object) -> None:
        self.kind = kind
        self.chosen: Mapping[str, Any] = {}
        self.method_memory: dict[str, Any] = {}
        self.deferred: Deferred | None = None
        self.history: tuple[Frame, ...] = ()
        self._first: _Look | None = None
        self._mean, self._wobble, self._estimated_at = np.zeros((3, 4))
        self._area: NDArray[np.bool_] | None = None
        self._extremes: Extremes | None = None
        self._age = 0

    def forget_estimate(self) -> None:
        """Have the next frame measured."""
        self.chosen, self.method_memory = {}, {}

    def watch(self, frames: Frames) -> None:
        """Look at a new frame, and start afresh if the source has changed."""
        look = _look_at(frames)
        if look is None:  # A blank frame tells nothing.
            return
        if self._first is not None:
            changes = look.changes_from(self._first)
            deviation = abs(changes - self._mean)
            chance = SAMPLING_ERRORS / math.sqrt(min(look.pixels, self._first.pixels))
            limit = SUDDEN + np.maximum(WOBBLES * self._wobble, chance)
            self._wobble += (np.minimum(deviation, limit) - self._wobble) / MEMORY
            self._mean += (changes - self._mean) / MEMORY
            if not (deviation > limit).any():
                if (abs(self._mean - self._estimated_at) > GRADUAL + self._wobble).any():
                    self._estimated_at = self._mean.copy()
                    self.forget_estimate()
                return
        self._first, self._extremes, self._age = look, None, 0
        self._mean, self._estimated_at = np.zeros((2, 4))
        self.forget_estimate()

    def locate(self, frames: Frames) -> NDArray[np.bool_] | None:
        """The scan area, from the frames of the last second or so."""
        if self._first is None:
            return None
        pixels = frames.pixels
        if self._extremes is None:
            self._extremes = Extremes(np.array(pixels[0]), np.array(pixels[0]))
        for frame in pixels:
            self._extremes.include(frame)
        self._age += 1
        if self._age % SEARCH_PERIOD == 0 or SEARCH_PERIOD % self._age == 0:
            self._area = area_within(
                self._extremes, frames.ever_unmasked(), smooth=frames.smooth_outline
            )
        if self._age % SEARCH_PERIOD == 0:
            self._extremes = None
        return self._area


class LiveSource:
    """The memory of a live filter.

    Attributes
    ----------
    told : set of str
        The warnings given so far. Each is given once, not for each frame.
    """

    def __init__(self) -> None:
        self.told: set[str] = set()
        self._channels: dict[int, LiveChannel] = {}
        self._speckle: SpeckleDecision | None = None
        self._lock = threading.Lock()

    def speckle(self, decide: Callable[[], SpeckleDecision]) -> SpeckleDecision:
        """The decision in force. It is made again with each estimate, and while it is in doubt.

        A frame that is in doubt does not overturn a yes, so the picture does not flicker.
        """
        with self._lock:
            before, channels = self._speckle, self._channels.values()
            if before is not None and not before.in_doubt and all(c.chosen for c in channels):
                return before
            now = decide()
            if before is not None and before.present and now.in_doubt:
                return before
            if before is not None and before.present != now.present:
                for channel in channels:
                    channel.forget_estimate()
            self._speckle = now
            return now

    def watch(self, index: int, frames: Frames, search: bool) -> LiveChannel:
        """The memory of a channel, once it has seen these frames and, if asked, their area."""
        kind = frames.layout.shape, frames.pixels.dtype, frames.grid
        with self._lock:
            channel = self._channels.get(index)
            if channel is None or channel.kind != kind:
                channel = self._channels[index] = LiveChannel(kind)
            channel.watch(frames)
            if search:
                frames.scan_area = channel.locate(frames)
        return channel


def _look_at(frames: Frames) -> _Look | None:
    """None if the frame is blank."""
    frame = frames.pixels[0]
    if frame.shape[-1] == 1:  # A line of pixels.
        frame = np.broadcast_to(frame, (len(frame), 2))
    for step in (max(int((frame.size / PROBE_PIXELS) ** (1 / frame.ndim)), 1), 1):
        every = [slice(0, length - 1, step) for length in frame.shape]
        here = frame[tuple(every)].astype(np.float64)
        steps = np.zeros(here.shape)
        with np.errstate(invalid="ignore", over="ignore"):
            for axis in range(frame.ndim):
                beside = (*every[:axis], slice(1, None, step), *every[axis + 1 :])
                steps += abs(frame[beside] - here)
        rough = (steps > 0) & (steps < np.inf) & frames.unmasked(0, tuple(every))
        if (count := int(np.count_nonzero(rough))) > 0:
            values, roughness = here[rough], float(steps[rough].mean())
            spread = max(float(values.std()), roughness)
            return _Look(float(values.mean()), spread, roughness, 1 - _tile_means(rough), count)
    return None


def _tile_means(mask: NDArray[np.bool_]) -> NDArray[np.float64]:
    means = mask.reshape(-1, *mask.shape[-2:]).mean(axis=0)
    for axis in (0, 1):
        length = means.shape[axis]
        starts = np.arange(PROBE_TILES) * length // PROBE_TILES
        sizes = np.maximum(np.diff(starts, append=length), 1)
        means = np.add.reduceat(means, starts, axis) / np.expand_dims(sizes, 1 - axis)
    return means
