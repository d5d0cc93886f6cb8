"""What the axes of an array or a tensor are, where the user has not said.

Only a short axis can hold channels. It does so in silence if the tensor's convention or the colours
clearly say so. Wherever else a shape has two likely readings, a warning names the axis to give.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from itk_mld.images.colour import find_tint
from itk_mld.images.containers import ArrayContainer, TensorContainer
from itk_mld.images.metadata import MOST_COMPONENTS
from itk_mld.images.warning import warn

CLEARLY_RGB = 0.4  # The share of tissue from which an axis is taken for colour.
FOR_A_BATCH = "give channel_axis=0 for a batch of images, or time_axis=0 for a cine"


@dataclass(frozen=True)
class GivenAxes:
    """What the user's parameters say of the axes, which count from 0.

    Attributes:
        time: The time axis, if it was given as a number.
        time_is_given: As a number or as "none".
        named: The axes that a parameter names, and that therefore hold no channels.
        steps: How many values `spacing` has.
    """

    time: int | None
    time_is_given: bool
    named: frozenset[int]
    steps: int

    @classmethod
    def of(
        cls,
        container: ArrayContainer,
        spacing: Sequence[float] | None,
        time_axis: int | str | None,
        periodic_axis: int | str | None,
    ) -> GivenAxes:
        """From the parameters of these names."""
        time, periodic = (
            axis % container.pixels.ndim if isinstance(axis, int) else None
            for axis in (time_axis, periodic_axis)
        )
        named = frozenset(axis for axis in (time, periodic) if axis is not None)
        return cls(time, time_axis is not None, named, len(spacing or ()))


def guess_axes(
    container: ArrayContainer, channel_axis: int | None, given: GivenAxes
) -> ArrayContainer:
    """The container with its channel axis settled, and perhaps a presumed time axis."""
    is_tensor, shape = isinstance(container, TensorContainer), container.pixels.shape
    if channel_axis is not None:
        container = container.with_channel_axis(channel_axis)
        is_stack = container.channel_axis == 1 and len(shape) > 3 and shape[0] > 1
        if is_tensor and is_stack and not given.time_is_given:
            warn(
                f"Axis 0 of the tensor of shape {shape} was taken for space; denoise the images "
                'of a batch one by one, or give time_axis=0 for a cine, or time_axis="none".'
            )
        return container
    if isinstance(container, TensorContainer):
        return _tensor_axes(container, given)
    if len(shape) < 3 or given.steps == len(shape):
        return container
    return _colour_along(container, -1, given) or _array_axes(container, given)


def _array_axes(container: ArrayContainer, given: GivenAxes) -> ArrayContainer:
    shape = container.pixels.shape
    if given.time_is_given and (given.time is None or given.steps == len(shape) - 1):
        return container  # The user has accounted for every axis.
    start = f"The array of shape {shape} was taken for"
    if len(shape) == 4 and shape[0] > 1 and not given.time_is_given:
        if _second_axis_is_channels(shape):
            return _batch_array(container, given, start)
        if shape[3] == 1 and min(shape[:3]) > 1:
            warn(f'{start} one volume; {FOR_A_BATCH}, or time_axis="none" if it is a volume.')
            return container
    axes = [axis for axis, length in enumerate(shape) if length > 1 and axis != given.time]
    short = [axis for axis in axes if shape[axis] <= MOST_COMPONENTS]
    if len(axes) < 3 or len(short) != 1 or short[0] in given.named:
        return container
    axis, last_is_time = short[0], len(shape) == 4 and shape[0] > 1 and not given.time_is_given
    if axis == axes[0] or (axis == axes[-1] and not last_is_time):
        if colour := _colour_along(container, axis, given):
            return colour
        warn(
            f"{start} {shape[axis]} slices along axis {axis}"
            f"{', with time last' * last_is_time}; give channel_axis={axis} if they are channels, "
            f"time_axis={axis} if they are frames, or spacing if they are slices."
        )
    return container


def _batch_array(container: ArrayContainer, given: GivenAxes, start: str) -> ArrayContainer:
    """(images, channels, rows, columns), whose last axis is hardly time."""
    if container.pixels.shape[1] == 1:
        warn(f"{start} separate images along axis 0; {FOR_A_BATCH}.")
        return _separate_images(container)
    colour = _colour_along(container, 1, given)
    warn(
        f"{start} frames along axis 0, with {'colours' if colour else 'slices'} along axis 1; give "
        "time_axis=0 and channel_axis=1 for a cine with channels, and unrelated images one by one."
    )
    container = colour or container
    container.presumed_time_axis = 0
    return container


def _tensor_axes(container: TensorContainer, given: GivenAxes) -> ArrayContainer:
    """Channels come first, or second after time or a batch."""
    shape = container.pixels.shape
    start = f"The tensor of shape {shape}"
    if container.knows_channels and container.channel_axis not in given.named:
        return container
    if len(shape) < 3 or given.steps == len(shape):
        return container.with_channel_axis(None)
    second_is_channels = _second_axis_is_channels(shape) and 1 not in given.named
    if 0 in given.named:
        return container.with_channel_axis(1 if second_is_channels else None)
    if container.is_batch or (second_is_channels and not container.x_first):
        if shape[1] == 1:
            return _separate_images(container)
        if shape[0] == 1 and (container.is_batch or len(shape) > 4):
            return container.with_channel_axis(1)
    if container.is_batch or (second_is_channels and shape[1] > 1):
        if shape[0] > 1:
            raise ValueError(
                f"{start} seems to be a batch with channels; denoise its images one by one, or "
                "give time_axis=0 for a cine, or channel_axis=0 if the channels come first."
            )
        if colour := _colour_along(container, 1, given):
            return colour
        warn(
            f"{start} was taken for {shape[1]} slices along axis 1; give channel_axis=1 if they "
            "are channels, or channel_axis=0 if they are slices."
        )
    elif shape[0] > MOST_COMPONENTS and not (container.x_first and len(shape) > 3):
        if shape[-1] <= MOST_COMPONENTS:
            raise ValueError(
                f"{start} seems to have its channels last; give channel_axis=-1, "
                "or channel_axis=0 if they come first."
            )
        warn(
            f"{start} was taken for {shape[0]} channels, each denoised by itself; give "
            "channel_axis=0 if so, time_axis=0 for a cine, or image[None] for a volume."
        )
    return container.with_channel_axis(0)


def _second_axis_is_channels(shape: tuple[int, ...]) -> bool:
    return len(shape) > 3 and shape[1] <= MOST_COMPONENTS < min(shape[2:4])


def _separate_images(container: ArrayContainer) -> ArrayContainer:
    """Components share nothing, where frames share an estimate and learn from each other."""
    container = container.with_channel_axis(0)
    container.may_be_colour = False
    return container


def _colour_along(container: ArrayContainer, axis: int, given: GivenAxes) -> ArrayContainer | None:
    """The container with that channel axis, if it clearly holds RGB."""
    if axis % container.pixels.ndim in given.named:
        return None
    tint = find_tint(np.moveaxis(container.pixels, axis, -1))
    is_clear = tint is not None and tint.share >= CLEARLY_RGB
    return container.with_channel_axis(axis) if is_clear else None
