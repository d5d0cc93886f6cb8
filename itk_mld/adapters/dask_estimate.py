"""One choice of parameters, and one scan area, for all the blocks of a large Dask array.

The estimate comes from the same frames as that of the whole array would. Without a time axis, or
where a frame is too large, it comes from 8 crops around the thirds of each axis, and does not
follow depth. In such a frame the search for the scan skips pixels, so the rim can be off by a few.
That search reads a cine once more, and so does a method with an offset, for the least value.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from itk_mld.images.colour import find_tint
from itk_mld.images.warning import warn
from itk_mld.noise.decision.classifier import cuts, planes_log_odds
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.frames import representative_times
from itk_mld.pipeline.speckle import DOUBT_WARNING, SpeckleDecision, by_odds, stated_speckle

Parameters = dict[str, Any]
Pixels = NDArray[Any]
FilterClass = type[DenoisingImageFilter]

SAMPLES = 8  # The crops that stand in for the whole.
CROP_PIXELS = 1 << 17
SEARCH_PIXELS = 1 << 24  # In a larger frame, the search for the scan skips pixels.


class Axes(NamedTuple):
    """What the axes of an array are. `space` leaves out those of length 1."""

    space: tuple[int, ...]
    time: int | None
    periodic: int | None
    channel: int | None


def estimate(
    image: da.Array,
    mask: da.Array | None,
    cls: FilterClass,
    given: Parameters,
    axes: Axes,
    most_pixels: int,
) -> tuple[Delayed, da.Array | None]:
    """All parameters, for the whole or for each component; and the mask, or else the scan area.

    They come from whole frames if a frame has at most `most_pixels`, and otherwise from crops.
    """
    settings = cls(**given)._run_settings()
    if mask is None and settings["find_scan"]:
        mask = _scan_area(image, cls, given, axes)
    arrays = [image] if mask is None else [image, mask]
    if axes.time is not None and most_pixels * image.shape[axes.time] >= image.size:
        frames = [_some_frames(array, axes.time, most_pixels) for array in arrays]
        found = dask.delayed(_resolve)(cls, given, axes.channel, *frames)
    else:
        crops = [[array[crop] for crop in _crops(image.shape, axes)] for array in arrays]
        known: Parameters | Delayed = given
        if len(axes.space) == 3 and stated_speckle(settings["modality"], settings) is None:
            known = dask.delayed(_with_modality)(given, _planes(image, mask, axes))
        found = dask.delayed(_resolve_crops)(cls, known, axes, *crops)
    declared = cls.declarations().parameters
    if any(name in declared and given.get(name) is None for name in ("offset", "intensity_range")):
        found = dask.delayed(_cover_range)(found, given, _extremes(image, mask, axes.channel))
    return found, mask


def drop_channels(mask: Pixels | None, channel: int | None) -> Pixels | None:
    """A mask that was broadcast to the shape of an image, as a filter takes it."""
    return mask if mask is None or channel is None else np.take(mask, 0, channel)


def _crops(shape: tuple[int, ...], axes: Axes) -> list[tuple[slice, ...]]:
    """Boxes around the thirds of each axis, from frames all through time."""
    cube = CROP_PIXELS ** (1 / len(axes.space))
    short = [shape[axis] for axis in axes.space if shape[axis] <= cube]
    side = (CROP_PIXELS / math.prod(short)) ** (1 / max(len(axes.space) - len(short), 1))
    corners = itertools.cycle(itertools.product((1, 2), repeat=len(axes.space)))
    length = 1 if axes.time is None else shape[axes.time]
    times = [(2 * index + 1) * length // (2 * SAMPLES) for index in range(SAMPLES)]
    crops = []
    for time, thirds in zip(times, corners, strict=False):
        index = [slice(None)] * len(shape)
        for axis, third in zip(axes.space, thirds, strict=True):
            length = min(round(max(side, cube)), shape[axis])
            start = (shape[axis] - length) * third // 3
            index[axis] = slice(start, start + length)
        if axes.time is not None:
            index[axes.time] = slice(time, time + 1)
        crops.append(tuple(index))
    return crops


def _planes(image: da.Array, mask: da.Array | None, axes: Axes) -> list[Delayed]:
    """The planes that show whether a volume has speckle, as crops cannot. Outside is NaN."""
    volume = image if mask is None else da.where(mask != 0, image, np.nan)
    middle = [slice(None) if axis in axes.space else n // 2 for axis, n in enumerate(image.shape)]
    volume = volume[tuple(middle)]
    planes = (volume[(slice(None),) * axis + (place,)] for axis, place in cuts(volume.shape))
    return [_SeparatePass(plane).delayed() for plane in planes]


def _with_modality(given: Parameters, planes: Sequence[Pixels]) -> Parameters:
    samples = []
    for plane in planes:
        if (inside := np.isfinite(plane)).any():
            samples.append((np.where(inside, plane, plane[inside].mean()).astype(float), inside))
    return _pin(given, by_odds(planes_log_odds(samples)))


def _pin(given: Parameters, speckle: SpeckleDecision) -> Parameters:
    if speckle.in_doubt:
        warn(DOUBT_WARNING)
    return given | {"modality": speckle.modality}


def _some_frames(array: da.Array, time: int, most_pixels: int) -> da.Array:
    """At least one frame, and more from all through time while they fit into `most_pixels`."""
    count = max(most_pixels * array.shape[time] // array.size, 1)
    times = representative_times(array.shape[time])
    return da.take(array, [times[each] for each in representative_times(len(times), count)], time)


def _with_extremes(array: da.Array, time: int) -> da.Array:
    """Some frames, between each pixel's least and greatest value. Those decide the scan area."""

    def extreme(pick: np.ufunc) -> da.Array:
        # Dask needs a signature, which `pick.reduce` lacks in older numpy.
        def reduce(block: Pixels, axis: tuple[int, ...], keepdims: bool) -> Pixels:
            return pick.reduce(block, axis, keepdims=keepdims)

        return da.reduction(array, reduce, reduce, time, keepdims=True, dtype=array.dtype)

    low, high = extreme(np.fmin), extreme(np.fmax)
    return da.concatenate([low, _some_frames(array, time, SEARCH_PIXELS), high], time)


class _SeparatePass:
    """Computes a small result from a whole array inside one task, by a graph of its own.

    Dask holds a chunk until its last use. If a pass that all blocks wait for shared its chunks
    with them, the whole array would be in memory.
    """

    def __init__(self, result: da.Array) -> None:
        self._result = result

    def _compute(self) -> Pixels:
        return self._result.compute()

    def delayed(self) -> Delayed:
        return dask.delayed(self._compute, pure=False)()


def _scan_area(image: da.Array, cls: FilterClass, given: Parameters, axes: Axes) -> da.Array:
    """Where the scan is, in the shape of the image."""
    frame = math.prod(image.shape[axis] for axis in axes.space)
    step = math.ceil((frame / SEARCH_PIXELS) ** (1 / max(len(axes.space), 1)))
    every = tuple(slice(None, None, step if a in axes.space else 1) for a in range(image.ndim))
    sample = image[every]
    if axes.time is not None:
        sample = _with_extremes(sample, axes.time)
    area = dask.delayed(_search)(cls, given, axes, _SeparatePass(sample).delayed())
    meta = np.empty((0,) * image.ndim, bool)
    return da.map_blocks(_piece_of_area, area, step, chunks=image.chunks, dtype=bool, meta=meta)


def _search(cls: FilterClass, given: Parameters, axes: Axes, sample: Pixels) -> NDArray[np.bool_]:
    """The scan area of a sample, with length 1 along time and the channels."""
    shape = [n if axis in axes.space else 1 for axis, n in enumerate(sample.shape)]
    area = cls(**given)._scan_area(sample)
    return np.ones((1,) * sample.ndim, bool) if area is None else area.reshape(shape)


def _piece_of_area(
    area: NDArray[np.bool_], step: int, block_info: dict[int | None, Any]
) -> NDArray[np.bool_]:
    """One chunk of an area that was found on every `step`th pixel."""
    bounds = block_info[None]["array-location"]
    nearest = [
        np.minimum((np.arange(start, stop) + step // 2) // step, length - 1)
        for (start, stop), length in zip(bounds, area.shape, strict=True)
    ]
    return area[np.ix_(*nearest)]


def _resolve(
    cls: FilterClass,
    given: Parameters,
    channel: int | None,
    image: Pixels,
    mask: Pixels | None = None,
) -> list[Parameters]:
    """Run the filter on a sample of the array, and read back what it chose."""
    parts = [image]
    if channel is not None and find_tint(np.moveaxis(image, channel, -1)) is None:
        parts = np.split(image, image.shape[channel], channel)
        speckle = cls(**given, mask_image=drop_channels(mask, channel))._speckle_in(image)
        given = _pin(given, speckle)
    found = []
    for part in parts:
        denoiser = cls(**given, mask_image=drop_channels(mask, channel))
        denoiser.Execute(part)
        resolved = {"number_of_threads": 1, **denoiser._pinned()}
        resolved.pop("mask_image", None)
        if not denoiser._had_plan:
            resolved["strength"] = 0  # No noise was found, and no block may decide otherwise.
        found.append(resolved)
    return found


def _resolve_crops(
    cls: FilterClass, given: Parameters, axes: Axes, *crops: Sequence[Pixels]
) -> list[Parameters]:
    """Crops of the image, and of the mask if there is one, stand in as the frames of a cine."""
    ndim = crops[0][0].ndim
    changes: Parameters = {"find_scan": False}
    if "speckle_region" in given:
        changes |= {"speckle_region": None}
    if axes.time is not None:
        stacks = [np.concatenate(each, axis=axes.time) for each in crops]
    else:
        stacks = [np.stack(each, axis=-1) for each in crops]
        changes |= {"time_axis": ndim, "spacing": (*given["spacing"], 1.0)}
        changes |= {"channel_axis": axes.channel, "periodic_axis": axes.periodic}
    found = _resolve(cls, given | changes, axes.channel, *stacks)
    for each in found:
        # Where a crop lay is lost, so a change with depth cannot be followed.
        lost = each.keys() & {"noise_by_depth", "depth_axis"}
        each.update({name: given.get(name) for name in (*changes, *lost)})
        for name in each.keys() & {"speckle_size", "working_scale"}:
            if axes.time is None and given.get(name) is None:
                each[name] = each[name][:-1]
    return found


def _extremes(image: da.Array, mask: da.Array | None, channel: int | None) -> Delayed:
    """The least and the greatest value that counts, for each component."""
    counts = da.isfinite(image) if mask is None else da.isfinite(image) & (mask != 0)
    others = tuple(axis for axis in range(image.ndim) if axis != channel)
    least = da.where(counts, image, np.inf).min(others)
    greatest = da.where(counts, image, -np.inf).max(others)
    return _SeparatePass(da.stack([least, greatest])).delayed()


def _cover_range(found: list[Parameters], given: Parameters, extremes: Pixels) -> list[Parameters]:
    """Widen what was chosen for the values of the sample, so that it holds those of the whole."""
    lows, highs = extremes.reshape(2, len(found), -1)
    found = [dict(each) for each in found]
    for each, low, high in zip(found, lows.min(1).tolist(), highs.max(1).tolist(), strict=True):
        if "offset" in each and given.get("offset") is None:
            each["offset"] = max(each["offset"], -low)
        if "intensity_range" in each and given.get("intensity_range") is None:
            black, white = each["intensity_range"]
            each["intensity_range"] = min(black, low), max(white, high)
    return found
