"""Denoises a Dask array lazily: a small one at once, a large one in overlapping blocks.

A filter states the overlap that it needs, and smaller chunks are merged. A periodic axis and the
channel axis are not split. Each block gets one thread, unless `number_of_threads` is given.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap, trim_internal

from itk_mld.adapters import dask_estimate
from itk_mld.adapters.dask_estimate import Axes, FilterClass, Parameters, Pixels, drop_channels
from itk_mld.images.containers import NumpyContainer
from itk_mld.images.layout import NO_TIME_AXIS, Layout
from itk_mld.noise.profiles import NoiseProfile
from itk_mld.pipeline.blocks import WHOLE, BlockNeeds, usual_block_needs
from itk_mld.pipeline.run import Settings

Chunks = tuple[tuple[int, ...], ...]


def denoise_blocks(image: da.Array, cls: FilterClass, parameters: Parameters) -> da.Array:
    """The graph of the result. Nothing is read until it is computed."""
    mask = parameters.pop("mask_image", None)
    denoiser = cls(**parameters)
    settings = denoiser._settings()
    layout, axes = _open(image, settings)
    # A block's shape must not change what its axes are taken for.
    given = parameters | {
        "time_axis": NO_TIME_AXIS if axes.time is None else axes.time,
        "spacing": layout.to_image_order(layout.spacing, 1.0),
        "use_image_spacing": True,
    }
    mask = None if mask is None else _full_mask(mask, image, axes)
    dtype = image.dtype if settings["output_pixel_type"] is None else settings["output_pixel_type"]
    meta = np.empty((0,) * image.ndim, dtype)
    if image.size <= WHOLE:
        result = dask.delayed(_solve_whole)(cls, given, axes.channel, image, mask)
        return da.from_delayed(result, image.shape, meta=meta).rechunk(image.chunks)

    needs = getattr(denoiser, "_block_needs", usual_block_needs)(settings, layout)
    if needs.overlap is None:
        _require_whole_frames(image, axes, denoiser.GetName())
    chunks, depth = _cut(image, axes, needs, 0 if axes.time is None else denoiser._time_reach())
    estimate, mask = dask_estimate.estimate(image, mask, cls, given, axes, WHOLE)
    arrays = [image] if mask is None else [image, mask]
    padded = [overlap(array.rechunk(chunks), depth, "none") for array in arrays]
    starts = [np.maximum(np.cumsum((0, *c[:-1])) - depth[a], 0) for a, c in enumerate(chunks)]
    place = {"cls": cls, "axes": axes, "starts": starts, "sizes": chunks, "shape": image.shape}
    blocks = da.map_blocks(_solve_block, estimate, *padded, meta=meta, dtype=dtype, **place)
    return trim_internal(blocks, depth, "none")


def _open(image: da.Array, settings: Settings) -> tuple[Layout, Axes]:
    """Check the array and the parameters, and find what each axis is."""
    for name in ("preset", "polar", "live"):
        if settings[name]:
            raise ValueError(
                f"{name}={settings[name]!r} needs whole images; leave it out for Dask."
            )
    if image.dtype.kind not in "uif":
        raise TypeError(f"image has pixel type {image.dtype}; give real numbers.")
    if not image.size > 0:
        raise ValueError(f"image has shape {image.shape}; give known sizes above 0.")
    stand_in, channel = np.broadcast_to(np.uint8(0), image.shape), settings["channel_axis"]
    if channel is not None:
        channel = NumpyContainer(stand_in).array_axis("channel_axis", channel)
    names = "time_axis", "periodic_axis", "spacing", "use_image_spacing", "modality"
    layout = Layout(NumpyContainer(stand_in, channel), *(settings[name] for name in names))
    others = [axis for axis in range(image.ndim) if axis != channel]
    space = tuple(others[axis] for axis in layout.axes)
    time = None if layout.time_axis is None else others[layout.time_axis]
    periodic = None if layout.periodic_axis is None else space[layout.periodic_axis]
    return layout, Axes(space, time, periodic, channel)


def _full_mask(mask: Pixels | da.Array, image: da.Array, axes: Axes) -> da.Array:
    """The mask in the shape of the image, channels included."""
    for left_out in ({axes.channel}, {axes.channel, axes.time}):
        own = [axis for axis in range(image.ndim) if axis not in left_out]
        if getattr(mask, "shape", None) == tuple(image.shape[axis] for axis in own):
            index = tuple(slice(None) if axis in own else None for axis in range(image.ndim))
            return da.broadcast_to(da.asarray(mask)[index], image.shape)
    raise ValueError("mask_image does not fit; give an array of the image's or one frame's shape.")


def _require_whole_frames(image: da.Array, axes: Axes, name: str) -> None:
    """Chunks are merged into whole frames, unless those would be too large."""
    pixels = math.prod(image.shape[axis] for axis in axes.space)
    if pixels > WHOLE and any(image.numblocks[axis] > 1 for axis in axes.space):
        raise ValueError(
            f"{name} needs whole frames with these parameters, and {pixels:,} pixels are too many "
            "to merge from chunks; rechunk the array into whole frames, or use method='mld'."
        )


def _cut(
    image: da.Array, axes: Axes, needs: BlockNeeds, time_reach: int
) -> tuple[Chunks, dict[int, int]]:
    """The chunks to work in, and the overlap along each axis."""
    depth = dict.fromkeys(range(image.ndim), 0)
    chunks: list[tuple[int, ...]] = [(length,) for length in image.shape]
    for axis, reach in zip(axes.space, needs.overlap or (), strict=False):
        reach += -reach % needs.multiple
        if axis != axes.periodic and image.shape[axis] > 2 * reach:
            # Merging moves borders, so it comes first. No chunk then falls below `reach`.
            merged = ensure_minimum_chunksize(reach, image.chunks[axis])
            depth[axis], chunks[axis] = reach, _start_at_multiples(merged, needs.multiple)
    if (time := axes.time) is not None:
        sizes = image.chunks[time]
        if needs.overlap is None and any(image.numblocks[axis] > 1 for axis in axes.space):
            frame = image.size // image.shape[time]  # Merged chunks must not grow without bound.
            sizes = image.rechunk({time: min(max(sizes), max(WHOLE // frame, 1))}).chunks[time]
        if image.shape[time] > 2 * time_reach:
            depth[time] = time_reach
            chunks[time] = ensure_minimum_chunksize(max(time_reach, 1), sizes)
    return tuple(chunks), {axis: depth[axis] * (len(c) > 1) for axis, c in enumerate(chunks)}


def _start_at_multiples(sizes: Sequence[int], multiple: int) -> tuple[int, ...]:
    """Move each border between chunks back to a multiple."""
    starts = np.unique(np.cumsum((0, *sizes[:-1])) // multiple * multiple)
    return tuple(np.diff(starts, append=sum(sizes)).tolist())


def _solve_whole(
    cls: FilterClass, given: Parameters, channel: int | None, image: Pixels, mask: Pixels | None
) -> Pixels:
    return cls(**given, mask_image=drop_channels(mask, channel)).Execute(image)


def _solve_block(
    estimate: list[Parameters],
    block: Pixels,
    mask: Pixels | None = None,
    *,
    cls: FilterClass,
    axes: Axes,
    starts: list[Pixels],
    sizes: Chunks,
    shape: tuple[int, ...],
    block_id: tuple[int, ...] = (),
) -> Pixels:
    channel, own = axes.channel, slice(None)
    if (time := axes.time) is not None:  # The overlap in time is read, and not solved.
        first = sum(sizes[time][: block_id[time]]) - int(starts[time][block_id[time]])
        own = slice(first, first + sizes[time][block_id[time]])
    parts = [block] if channel is None else np.split(block, len(estimate), channel)
    results = []
    for part, parameters in zip(parts, estimate, strict=True):
        parameters = parameters | {"mask_image": drop_channels(mask, channel)}
        if parameters.get("noise_by_depth"):
            axis = parameters["depth_axis"]
            centres = starts[axis][block_id[axis]] + np.arange(block.shape[axis]) + 0.5
            profile = NoiseProfile(by_depth=parameters["noise_by_depth"])
            parameters["noise_by_depth"] = profile.at_depth(centres / shape[axis])
        results.append(cls(**parameters)._execute_block(part, own))
    return results[0] if channel is None else np.concatenate(results, channel)
