"""What is chosen, once for a channel, before the network runs."""

from __future__ import annotations

import math
from functools import cache, partial
from typing import Any

from itk_mld.filters.learned.solve import Denoise, Treatment, smooth_by_noise, solve_frame
from itk_mld.filters.learned.viewing import Measures, Viewing, measure
from itk_mld.images.layout import Layout
from itk_mld.images.warning import warn
from itk_mld.pipeline.blocks import WHOLE, WHOLE_FRAMES, BlockNeeds, usual_overlap
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.solvers.learned import runtime
from itk_mld.solvers.learned.level import is_windowed
from itk_mld.solvers.learned.network import GRID, RELEASED, Network, open_weights
from itk_mld.solvers.learned.orientations import solve_by_orientation
from itk_mld.solvers.learned.planes import REACH
from itk_mld.solvers.learned.solve import PLACES_OF_FRAMES, best_slice_axis


def plan_network(settings: Settings, frames: Frames, share: float = 1.0) -> Plan:
    """The plan that makes this `share` of the network's change to each frame."""
    network, chosen = choose_network(settings, frames.layout)
    strength, radius = settings["strength"], chosen["temporal_radius"]
    if share == 0 or strength == 0:
        return Plan(chosen, None, radius=radius)
    if network.weights.radius:
        denoise: Denoise = _choose_viewing(network, settings, frames, chosen)
    else:
        denoise = by_orientation(network, settings, frames)
    noise_sd = chosen.get("noise_sd", settings["noise_sd"])
    if noise_sd == 0 and not frames.has_speckle:
        return Plan(chosen, None, radius=radius)
    further = None
    if strength > 1:
        if noise_sd is None:
            noise_sd = chosen["noise_sd"] = float(NoiseMeasurement(frames).noise.sd)
        further = partial(smooth_by_noise, strength, noise_sd) if noise_sd else None
    keep_background = settings["keep_background"] is not False
    treatment = Treatment(denoise, frames.grid, min(strength, 1) * share, further, keep_background)
    return Plan(
        chosen, partial(solve_frame, treatment), radius=radius, weights=network.weights.label
    )


def _choose_viewing(
    network: Network, settings: Settings, frames: Frames, chosen: dict[str, Any]
) -> Viewing:
    """Adds what it finds to `chosen`."""
    layout, has_speckle = frames.layout, frames.has_speckle
    slice_axis = _choose_slice_axis(settings["slice_axis"], frames)
    if len(layout.shape) == 3:
        chosen["slice_axis"] = layout.image_axis(slice_axis)
    is_sequence = layout.frame_count > 1 or settings["live"]
    has_neighbours = is_sequence and chosen["temporal_radius"] > 0
    measures = None
    if has_speckle and settings["working_scale"]:
        measures = Measures(layout.to_frame_order("working_scale", settings["working_scale"]))
    elif not has_speckle and settings["noise_sd"] is not None:
        measures = Measures((1.0,) * len(layout.shape), settings["noise_sd"])
    elif has_neighbours or not is_sequence or settings["strength"] > 1:
        measures = measure(frames.sample(shared=True), has_speckle, slice_axis)
        if has_speckle:
            chosen["working_scale"] = layout.to_image_order(measures.factors, 1.0)
        else:
            chosen["noise_sd"] = measures.noise_level
            _warn_of_a_window(frames.sample(shared=True)[0], slice_axis, chosen["noise_sd"])
    return Viewing(network, has_speckle, measures, has_neighbours, slice_axis, layout.periodic_axis)


def _warn_of_a_window(frame: Frame, slice_axis: int, level: float) -> None:
    values, inside = frame
    if values.ndim == 3:
        middle = (slice(None),) * slice_axis + (values.shape[slice_axis] // 2,)
        values, inside = values[middle], None if inside is None else inside[middle]
    if level and is_windowed(values, inside, level):
        warn(
            "The image looks windowed, and its grain is too strong to be taken for noise, so it "
            "may be smoothed unevenly; denoise it before windowing, or give noise_sd."
        )


def _choose_slice_axis(given: int | None, frames: Frames) -> int:
    layout = frames.layout
    is_volume = len(layout.shape) == 3
    if given is None and not is_volume:
        return 0
    if given is None:
        return best_slice_axis(frames.sample(shared=True)[0].values, layout.spacing)
    if not is_volume or (axis := layout.frame_axis("slice_axis", given)) is None:
        raise ValueError(f"slice_axis={given} is not an axis of a volume; leave it out.")
    return axis


def by_orientation(network: Network, settings: Settings, frames: Frames) -> Denoise:
    """For weights that know only lone planes with speckle."""
    label = network.weights.label
    for name in ("working_scale", "slice_axis"):
        if settings[name] is not None:
            raise ValueError(f"{name} is beyond weights={label!r}; leave one of them out.")
    if not frames.has_speckle:
        warn(
            f"weights={label!r} take any fine texture for speckle, and this image seems to have "
            "none, so it may lose anatomy; leave weights out."
        )
    return lambda frame, control: solve_by_orientation(network, *frame, frames.grid, control)


def choose_network(settings: Settings, layout: Layout) -> tuple[Network, dict[str, Any]]:
    """The network on its device, and the values that were chosen for it."""
    name, radius = settings["weights"] or RELEASED[-1], temporal_radius(settings)
    runtime.require_device(settings["device"])
    _warn_once_of_a_lost_device()
    if len(layout.shape) == 3 and settings["temporal_radius"] is None:
        radius = min(radius, len(PLACES_OF_FRAMES))
    chosen = {"weights": name, "temporal_radius": radius}
    return Network(open_weights(name), settings["device"]), chosen


def temporal_radius(settings: Settings) -> int:
    """The most frames on each side that a frame is given."""
    name, given = settings["weights"] or RELEASED[-1], settings["temporal_radius"]
    most = open_weights(name).radius
    if given is not None and given > most:
        raise ValueError(
            f"temporal_radius={given} is beyond weights={name!r}; give at most {most}, or leave "
            "it out."
        )
    return most if given is None else int(given)


def block_needs(settings: Settings, layout: Layout) -> BlockNeeds:
    """How frames may be cut for the network. Those of a cine are compared whole."""
    if layout.time_axis is not None and math.prod(layout.shape) <= WHOLE:
        return WHOLE_FRAMES
    return BlockNeeds(tuple(max(each, REACH) for each in usual_overlap(settings, layout)), GRID)


@cache
def _warn_once_of_a_lost_device() -> None:
    if device := runtime.overwritten_device():
        warn(f"ONNX Runtime has lost device={device!r}, because {runtime.overwritten(device)}")
