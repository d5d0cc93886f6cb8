"""An image as a method sees it: frames of floats, read and written one at a time."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from types import EllipsisType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.colour import Separation, Tint
from itk_mld.images.layout import Layout
from itk_mld.images.pixel_types import store, working_dtype
from itk_mld.images.scan.widening import widened
from itk_mld.solvers.core.arrays import Mask, bounding_box
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.core.lattice import aligned_empty

Part = int | slice  # One frame, or a run of frames.
Made = TypeVar("Made")

# The estimate is made from at most this many frames, and fewer if they exceed the pixels.
SAMPLE_FRAMES = 8
SAMPLE_PIXELS = 1 << 20
KEPT_PIXELS = 1 << 22  # Up to this size, RGB that was taken apart is kept until it is written.

# A long cine with coupled frames is solved in overlapping windows, to bound the memory.
WINDOW_PIXELS = 1 << 23
SHORTEST_WINDOW = 32  # Frames.
WINDOW_OVERLAP = 8  # Frames on each side, at a temporal weight of 1.


class Memo:
    """One thing that was made of a frame, for all the frames that have it as a neighbour."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: tuple[object, Any] | None = None

    def get(self, key: object, make: Callable[[], Made]) -> Made:
        """The thing for this key."""
        with self._lock:
            if self._kept is None or self._kept[0] != key:
                self._kept = key, make()
            return self._kept[1]


class _Pixels(NamedTuple):
    values: NDArray[Any]
    inside: Mask | None


class Frame(_Pixels):
    """A pair: a finite, contiguous float array that the receiver owns, and which pixels count.

    `inside` is None if all do. The others hold the mean of those inside, and whatever a
    solver returns for them is dropped.

    Attributes
    ----------
    earlier, later : sequence of Frame
        Under a plan with a `radius`, up to so many raw frames on each side, nearest first.
        They are fewer at the ends of a cine, and a live source has no later ones. Such a frame
        and its neighbours are shared, and read-only.
    """

    earlier: Sequence[Frame] = ()
    later: Sequence[Frame] = ()
    memo: Memo | None = None

    def derived(self, key: object, make: Callable[[], Made]) -> Made:
        """What `make` gives. A shared frame keeps it, until it is asked with another `key`."""
        return make() if self.memo is None else self.memo.get(key, make)

    def copy(self) -> Frame:
        """One that the receiver owns."""
        values = aligned_empty(self.values.shape, self.values.dtype)
        values[...] = self.values
        return Frame(values, None if self.inside is None else self.inside.copy())


class Frames:
    """The frames of one scalar channel: a grey image, a component, or the tissue of RGB.

    Attributes
    ----------
    layout : Layout
        How the image's axes became a frame's.
    dtype : numpy.dtype
        float32 or float64.
    spatial_grid : Grid
        The grid of one frame, which has 2 or 3 axes.
    grid : Grid
        The grid of what is solved at once: `spatial_grid`, with a time axis in front when
        frames are coupled.
    parts : list
        The time indices of each thing that is solved at once.
    scan_area : numpy.ndarray of bool or None
        Where the scan was found, for every frame. It acts as one more mask.
    smooth_outline : bool
        False if the area is to be the one that release 0.2.0 found.
    has_speckle : bool
        The decision for the whole image. It is set before a plan is made.
    control : Control
        For long work while a plan is made.
    memory : dict or None
        Where a method may leave things for its next run, if the source is live.
    """

    def __init__(
        self,
        layout: Layout,
        channel: int | Tint,
        masks: list[NDArray[Any]],
        temporal_weight: float,
    ) -> None:
        self.layout = layout
        self.has_speckle = self.smooth_outline = True
        self.control = Control()
        self.memory: dict[str, Any] | None = None
        self.scan_area: Mask | None = None
        self._channel = channel
        self._masks = masks
        self._source = layout.arrange(layout.container.array)
        self._gain, self._offset = 1.0, 0.0
        self._last = threading.local()
        self._separations: dict[int, Separation] = {}
        self._sample: list[Frame] | None = None  # A list while a plan is made.
        self._boxed: tuple[Mask | None, tuple[slice | EllipsisType, ...]] = None, (...,)
        self.dtype = working_dtype(self._source)
        self.grid = self.spatial_grid = Grid.from_spacing(layout.spacing, layout.periodic_axis)
        self.parts: list[Part] = list(range(layout.frame_count))
        if temporal_weight > 0 and layout.frame_count > 1:
            self.grid = self.spatial_grid.with_time(temporal_weight)
            window = max(WINDOW_PIXELS // math.prod(layout.shape), SHORTEST_WINDOW)
            self.parts = [slice(t, t + window) for t in range(0, layout.frame_count, window)]

    def with_neighbours(self, part: Part) -> tuple[Part, slice | EllipsisType]:
        """The frames that bear on a part, and the index of the part among them."""
        if isinstance(part, int):
            return part, ...
        reach = math.ceil(WINDOW_OVERLAP * max(self.grid.weights[0], 1.0))
        start = max(part.start - reach, 0)
        return slice(start, part.stop + reach), slice(part.start - start, part.stop - start)

    @property
    def tint(self) -> Tint | None:
        """The colours of tissue, if the channel is that of an RGB image."""
        return self._channel if isinstance(self._channel, Tint) else None

    @property
    def pixels(self) -> NDArray[Any]:
        """The channel as it is stored, with time in front. Green stands for RGB."""
        return self._source[..., 1 if isinstance(self._channel, Tint) else self._channel]

    def unmasked(self, time: int, where: tuple[slice, ...]) -> Mask | bool:
        """Which of some pixels of a frame the given masks leave in."""
        inside: Mask | bool = True
        for mask in self._masks:
            inside = inside & (mask[time][where] != 0)
        return inside

    def ever_unmasked(self) -> Mask | None:
        """The pixels that each given mask leaves in at some time. None without masks."""
        # A mask for all frames is one frame, repeated by a stride of 0.
        each = [(mask if mask.strides[0] else mask[:1]).any(axis=0) for mask in self._masks]
        return np.logical_and.reduce(each) if each else None

    def settle_speckle(self, present: bool) -> None:
        """Take the decision. Without speckle, the scan area widens to all that is not blank."""
        self.has_speckle = present
        if present or self.scan_area is None or not self.smooth_outline:
            return
        area = widened(self.scan_area, self.pixels, self.ever_unmasked())
        if area is not self.scan_area:
            self.scan_area, self._last = area, threading.local()
            self._sample = None if self._sample is None else []

    def read(self, part: Part) -> Frame:
        """One frame, or a run of frames with time in front."""
        source = self._source[part]
        values = aligned_empty(source.shape[:-1], self.dtype)
        # Only the box around the scan is converted. All beyond it is outside.
        box = self._box()
        own, tests = values[box], [mask[part][box] != 0 for mask in self._masks]
        if isinstance(self._channel, Tint):
            own[...], tissue, _ = self._separate(self._channel, part)
            tests += [] if tissue is None else [tissue]
        else:
            own[...] = source[..., self._channel][box]
        if self.scan_area is not None:
            tests.append(self.scan_area[box])
        if source.dtype.kind == "f":
            tests.append(np.isfinite(own))
        inside = None
        if own.size < values.size or not all(test.all() for test in tests):
            inside = np.zeros(values.shape, bool)
            inside[box] = tests[0]
            for test in tests[1:]:
                inside[box] &= test
            outside = ~inside
            np.copyto(own, 0, where=outside[box])  # A sum under a mask is five times as slow.
            total = own.sum(axis=-1).sum(dtype=np.float64)
            np.copyto(values, float(total / max(np.count_nonzero(inside), 1)), where=outside)
        if (self._gain, self._offset) != (1.0, 0.0):
            values *= self._gain
            values += self._offset
        return Frame(values, inside)

    def _box(self) -> tuple[slice | EllipsisType, ...]:
        """The box around the scan area. Pixels are read and written only there."""
        if self._boxed[0] is not self.scan_area:
            area = self.scan_area
            self._boxed = (
                area,
                (...,) if area is None or not area.any() else (..., *bounding_box(area)),
            )
        return self._boxed[1]

    def _separate(self, tint: Tint, part: Part) -> Separation:
        """A frame is read to estimate, read to solve, and written, all on one thread."""
        if isinstance(part, int) and part in self._separations:
            return self._separations[part]
        if getattr(self._last, "part", None) == part:
            return self._last.separation
        box = self._box()
        masks = [mask[part][box] for mask in self._masks]
        masks += [] if self.scan_area is None else [self.scan_area[box]]
        separation = tint.separate(self._source[part][(*box, slice(None))], self.dtype, masks)
        if separation.luma.size <= KEPT_PIXELS:
            self._last.part, self._last.separation = part, separation
        return separation

    def keep_for_writing(self, time: int) -> None:
        """Hold what `write` needs of the frame just read, for any thread, until `release`."""
        if getattr(self._last, "part", None) == time:
            self._separations[time] = self._last.separation

    def release(self, part: Part) -> None:
        """Forget what was held for a part."""
        if isinstance(part, int):
            self._separations.pop(part, None)

    def write(
        self,
        target: NDArray[Any],
        part: Part,
        values: NDArray[Any],
        inside: Mask | None,
        control: Control,
    ) -> None:
        """Put a result into an arranged output. Pixels not inside keep the input's value."""
        if (self._gain, self._offset) != (1.0, 0.0):
            values = (values - self._offset) / self._gain
        source, target = self._source[part], target[part]
        box = self._box()
        values, inside = values[box], None if inside is None else inside[box]
        if not isinstance(self._channel, Tint):
            source, target = source[..., self._channel], target[..., self._channel]
            if inside is not None:
                store(target, source)
            control.split(store, target[box], values, *([] if inside is None else [inside]))
            return
        store(target, source)
        target, residual = target[(*box, slice(None))], self._separate(self._channel, part).residual
        if residual is None:
            grey = np.ascontiguousarray(target[..., 0])
            store(grey, values, True if inside is None else inside)
            target[..., 0] = target[..., 1] = target[..., 2] = grey
        else:
            self._channel.repaint(target, values, residual, inside)

    def differs(self, target: NDArray[Any], part: Part) -> bool:
        """Whether an arranged output has any pixel that is not the input's."""
        channel = slice(None) if isinstance(self._channel, Tint) else self._channel
        before, after = self._source[part][..., channel], target[part][..., channel]
        middle = len(before) // 2  # Nearly always, one row settles it.
        return any(
            bool(((before[rows] != after[rows]) & (before[rows] == before[rows])).any())
            for rows in (slice(middle, middle + 1), slice(None))
        )

    def copy(self, target: NDArray[Any], part: Part) -> None:
        """Put the input into an arranged output, unchanged."""
        channel = slice(None) if isinstance(self._channel, Tint) else self._channel
        store(target[part][..., channel], self._source[part][..., channel])

    def write_extra(self, target: NDArray[Any], part: Part, values: NDArray[Any]) -> None:
        """Put a further output into an arranged array, as it is. RGB gets it as grey."""
        if isinstance(self._channel, Tint):
            target[part] = values[..., None]
        else:
            target[part][..., self._channel] = values

    @contextmanager
    def planning(self, control: Control) -> Iterator[None]:
        """While a plan is made, long work runs under `control`, and the sample is read once."""
        self._sample = []
        try:
            with control as self.control:
                yield
        finally:
            self._sample = None

    def sample(self, shared: bool = False) -> list[Frame]:
        """A few single frames from the whole run of time, to estimate from. Not empty.

        A caller that changes nothing in them may take them `shared`, which spares a copy.
        """
        if self._sample is None or math.prod(self.layout.shape) > KEPT_PIXELS:
            return self._read_sample()
        self._sample = self._sample or self._read_sample()
        return [frame if shared else frame.copy() for frame in self._sample]

    def _read_sample(self) -> list[Frame]:
        total = self.layout.frame_count
        count = max(SAMPLE_PIXELS // math.prod(self.layout.shape), 2)
        # Among the representative frames, so that those alone give the same estimate as all.
        times = representative_times(total)
        frames = [self.read(times[index]) for index in representative_times(len(times), count)]
        useful = [frame for frame in frames if varies(frame)]
        if not useful and len(frames) < total:
            useful = [next(filter(varies, map(self.read, range(total))), frames[0])]
        return useful or frames[:1]

    @cached_property
    def value_range(self) -> tuple[float, float]:
        """The least and the greatest value inside, over all frames."""
        low, high = math.inf, -math.inf
        for values, inside in map(self.read, range(self.layout.frame_count)):
            if inside is None or inside.any():
                low, high = min(low, float(values.min())), max(high, float(values.max()))
        return (low, high) if low <= high else (0.0, 0.0)

    def map_to(self, grey_range: tuple[float, float]) -> None:
        """From now on, read the image stretched over `grey_range`, and undo that to write."""
        low, high = self.value_range
        self._gain = (grey_range[1] - grey_range[0]) / (high - low) if high > low else 1.0
        self._offset = grey_range[0] - low * self._gain
        del self.value_range


def representative_times(total: int, most: int = SAMPLE_FRAMES) -> list[int]:
    """The frames that stand for a cine: the middles of up to `most` equal parts of it."""
    count = min(total, most)
    return [(2 * index + 1) * total // (2 * count) for index in range(count)]


def varies(frame: Frame) -> bool:
    """Whether there are two different values inside."""
    middle = frame.values[len(frame.values) // 2]  # Nearly always, one row settles it.
    return bool(middle.min() < middle.max() or frame.values.min() < frame.values.max())
