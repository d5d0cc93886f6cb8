"""Splits an image into the scalar channels that are solved apart, each with its scan area."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from itk_mld.images.colour import Tint, find_tint
from itk_mld.images.containers import NumpyContainer
from itk_mld.images.layout import Layout, open_image
from itk_mld.images.scan.area import HeaderRegion, find_area
from itk_mld.pipeline.frames import Frames, representative_times
from itk_mld.pipeline.speckle import decide_speckle
from itk_mld.solvers.core.arrays import Mask

Settings = Mapping[str, Any]


def searches_for_scan(settings: Settings) -> bool:
    """Whether the scan area is to come from the pixels: not if it is off, or the user's mask."""
    mask = settings["mask_image"]
    return settings["find_scan"] is not False and (mask is None or isinstance(mask, HeaderRegion))


def locate_scan(frames: Frames, search: bool, check: Callable[[], None] = lambda: None) -> None:
    """Give the frames their one scan area, if `search` is true."""
    if search:
        frames.scan_area = find_area(
            frames.pixels, frames.ever_unmasked(), check, frames.smooth_outline
        )


def open_frames(
    image: object, settings: Settings, locate: Callable[[Frames, bool], None] = locate_scan
) -> list[Frames]:
    """Split an image into its channels, as the parameters common to all filters say.

    `locate` is called for each channel in turn, as `locate_scan` would be.
    """
    time_axis, periodic_axis = settings["time_axis"], settings["periodic_axis"]
    spacing, temporal_weight = settings["spacing"], settings["temporal_weight"]
    container = open_image(image, settings["channel_axis"], spacing, (time_axis, periodic_axis))
    use_spacing, modality = settings["use_image_spacing"], settings["modality"]
    layout = Layout(container, time_axis, periodic_axis, spacing, use_spacing, modality)
    if temporal_weight > 0 and layout.time_axis is None:
        raise ValueError(
            f"temporal_weight={temporal_weight:g} needs a time axis; give time_axis too."
        )
    if settings["polar_centre"] is not None and not settings["polar"]:
        raise ValueError(f"polar_centre={settings['polar_centre']} needs polar=True; give both.")
    masks = []
    if settings["mask_image"] is not None:
        masks.append(layout.arrange_mask(settings["mask_image"]))
    if isinstance(container, NumpyContainer) and (hidden := container.masked()) is not None:
        masks.append(layout.arrange(~hidden)[..., 0])
    channels: list[int | Tint] = [0]
    if container.has_components:
        tint = settings["tint"] if "tint" in settings else _tint_of(layout)
        channels = list(range(container.array.shape[-1])) if tint is None else [tint]
    opened = [Frames(layout, channel, masks, temporal_weight) for channel in channels]
    for frames in opened:
        frames.smooth_outline = settings["scan_outline"] == "smooth"
        locate(frames, searches_for_scan(settings))
    if settings["polar"]:
        from itk_mld.pipeline.polar_frames import PolarFrames  # scipy.ndimage is slow to load.

        return [PolarFrames(frames, settings["polar_centre"]) for frames in opened]
    return opened


def _tint_of(layout: Layout) -> Tint | None:
    """From the representative frames, so that a cine that arrives in pieces gets the same."""
    if not layout.container.may_be_colour:
        return None
    array, times = layout.container.array, representative_times(layout.frame_count)
    if len(times) < layout.frame_count and array.shape[-1] in (3, 4):
        array = array[(slice(None),) * (layout.time_axis or 0) + (times,)]
    return find_tint(array)


def scan_area(image: object, settings: Settings) -> Mask | None:
    """The scan area that a run would find, or None if it would find none or not look.

    The array has the shape of the image's array without its components, and length 1 along
    time. A pixel is in it if it is scan in any component.
    """
    layout, area = _layout_and_area(image, settings)
    shape = [1 if axis == layout.time_axis else n for axis, n in enumerate(layout.container.shape)]
    return None if area is None else area.reshape(shape)


def treated_area(image: object, settings: Settings) -> Mask | None:
    """The scan area within `mask_image`, as (time, space...). None if that is all the image."""
    layout, area = _layout_and_area(image, settings)
    if settings["mask_image"] is not None:
        mask = layout.arrange_mask(settings["mask_image"])
        mask = (mask if mask.strides[0] else mask[:1]) != 0
        area = mask if area is None else mask & area
    if area is None or area.all():
        return None
    return np.broadcast_to(area, (layout.frame_count, *layout.shape))


def scan_mask(image: object, settings: Settings) -> Any:
    """The scan area as an image of the same kind and size, without components."""
    layout, area = _layout_and_area(image, settings)
    mask = np.ones(layout.container.shape, bool)
    if area is not None:
        layout.arrange(mask)[..., 0] = area
    return layout.container.as_mask(mask)


def _layout_and_area(image: object, settings: Settings) -> tuple[Layout, Mask | None]:
    channels = open_frames(image, {**settings, "polar": False, "polar_centre": None})
    if any(frames.scan_area is not None for frames in channels):
        present = decide_speckle(channels, settings).present
        for frames in channels:
            frames.settle_speckle(present)
    areas = [frames.scan_area for frames in channels if frames.scan_area is not None]
    is_all_scan = len(areas) < len(channels)
    return channels[0].layout, None if is_all_scan else np.asarray(np.any(areas, axis=0))
