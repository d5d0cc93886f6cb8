"""Denoises a long video a few frames at a time, with one estimate and one scan area for all."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.colour import find_tint
from itk_mld.images.containers import Container, GridImage, wrap
from itk_mld.io.formats.video.reading import EXCERPT_FRAMES, HELD_PIXELS
from itk_mld.io.image_file import ImageFile
from itk_mld.pipeline.base import DenoisingImageFilter

Watch = Callable[[DenoisingImageFilter, float, float], None]


class Stream:
    """The video that `excerpt` stands for, on its way through `denoiser`.

    Attributes:
        sample: What `denoiser` must run on first, to make its estimates.
    """

    def __init__(self, excerpt: ImageFile, denoiser: DenoisingImageFilter) -> None:
        self._video, self._grid, self._denoiser = excerpt.source.video, excerpt._grid(), denoiser
        low, high = self._video.extremes
        # The scan area depends only on the extremes of each pixel, and these are the whole video's.
        area = denoiser._scan_area(self._holding(np.stack([low, *excerpt.pixels, high])))
        self._mask = denoiser.GetMaskImage()
        inside = np.ones(low.shape[:2], bool) if area is None else area[0]
        if self._mask is not None:
            inside = inside & _one_frame(wrap(self._mask), inside.shape)
        if area is not None:
            self._mask = inside
        pixels = excerpt.pixels.copy()
        # Some methods choose by the least value, so one pixel stands for it.
        if inside.any() and {"offset", "intensity_range"} & {*denoiser.declarations().parameters}:
            row, column = np.argwhere(inside)[np.count_nonzero(inside) // 2]
            pixels[0, row, column] = low[inside].min()
        self.sample = self._holding(pixels)

    def _holding(self, frames: NDArray[Any]) -> GridImage:
        return dataclasses.replace(self._grid, array=frames, has_components=frames.ndim == 4)

    def _pinned(self) -> list[tuple[Any, DenoisingImageFilter]]:
        """Filters with nothing left to estimate, each with the index of its components."""
        kind, pixels = type(self._denoiser), self.sample.array
        estimated: list[tuple[Any, DenoisingImageFilter]] = [(..., self._denoiser)]
        if pixels.ndim == 4 and find_tint(pixels) is None:  # Each colour has its own estimate.
            given = {**self._denoiser._given, "modality": self._denoiser.GetModality()}
            estimated = [((..., index), kind(**given)) for index in range(3)]
            for part, each in estimated:
                each._execute_block(self._holding(pixels[part]))
        mask = {"mask_image": self._mask}
        return [(part, kind(**each._pinned() | mask)) for part, each in estimated]

    def frames(self, watch: Watch) -> Iterator[NDArray[Any]]:
        """Each denoised frame.

        `watch` is told of each filter before it runs, with the shares of the video that are
        done before and after it.
        """
        pinned, total = self._pinned(), len(self._video.times)
        reach, done = max(each._time_reach() for _, each in pinned), 0
        length = max(
            HELD_PIXELS // math.prod(self._grid.array.shape[1:3]), EXCERPT_FRAMES, 2 * reach
        )
        for frames, own in _windows(self._video.frames(), length, reach):
            results, count = [], own.stop - own.start
            for index, (part, each) in enumerate(pinned):
                start, end = (done + count * (index + i) / len(pinned) for i in (0, 1))
                watch(each, start / total, end / total)
                results.append(each._execute_block(self._holding(frames[part]), own).array[own])
            yield from results[0] if len(results) == 1 else np.stack(results, axis=-1)
            done += count


def _one_frame(mask: Container, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    values = mask.array.any(axis=-1) if mask.has_components else mask.array != 0
    return np.reshape(values, shape)


def _windows(
    frames: Iterable[NDArray[Any]], length: int, reach: int
) -> Iterator[tuple[NDArray[Any], slice]]:
    """Runs of `length` frames with `reach` neighbours on each side, and their place among those."""
    source, start = iter(frames), 0
    held = list(islice(source, length + reach))
    while len(held) > start:
        stop = min(start + length, len(held))
        yield np.stack(held), slice(start, stop)
        held, start = held[max(stop - reach, 0) :], min(reach, stop)
        held += islice(source, start + length + reach - len(held))
