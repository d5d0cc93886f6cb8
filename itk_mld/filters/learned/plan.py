"""What is chosen, once for a channel, before the network runs."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

from itk_mld.filters.learned.solve import Treatment, smooth_by_noise, solve_frame
from itk_mld.images.layout import Layout
from itk_mld.images.warning import warn
from itk_mld.noise.estimation import measure_presence
from itk_mld.pipeline.blocks import BlockNeeds, usual_overlap
from itk_mld.pipeline.frames import Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.solvers.learned import runtime
from itk_mld.solvers.learned.network import GRID, RELEASED, Network, open_weights
from itk_mld.solvers.learned.planes import REACH

# The network ignores the noise's SD, so it would go from nothing to its full effect as soon as
# any noise is found. It fades in up to this `presence`. Real wires in water stay far below it.
FULL_PRESENCE = 0.25


def plan_network(settings: Settings, frames: Frames) -> Plan:
    """The plan that runs the network on each frame. Up to strength 1, no noise is measured."""
    network, chosen = choose_network(settings)
    strength, radius = settings["strength"], chosen["temporal_radius"]
    if (share := settings["network_share"]) is None:
        presence = measure_presence(frames.sample(shared=True), frames.control)
        share = chosen["network_share"] = min(presence / FULL_PRESENCE, 1.0)
    if share == 0 or strength == 0:
        return Plan(chosen, None, radius=radius)
    further = None
    if strength > 1:
        if (noise_sd := settings["noise_sd"]) is None:
            noise_sd = chosen["noise_sd"] = float(NoiseMeasurement(frames).noise.sd)
        further = partial(smooth_by_noise, strength, noise_sd) if noise_sd else None
    keep_background = settings["keep_background"] is not False
    treatment = Treatment(network, frames.grid, min(strength, 1) * share, further, keep_background)
    return Plan(
        chosen, partial(solve_frame, treatment), radius=radius, weights=network.weights.label
    )


def choose_network(settings: Settings) -> tuple[Network, dict[str, Any]]:
    """The network on its device, and the values that were chosen for it."""
    name = settings["weights"] or RELEASED[-1]
    runtime.require_device(settings["device"])
    _warn_once_of_a_lost_device()
    chosen = {"weights": name, "temporal_radius": temporal_radius(settings)}
    return Network(open_weights(name), settings["device"]), chosen


def temporal_radius(settings: Settings) -> int:
    """The frames on each side that a frame is given."""
    name, given = settings["weights"] or RELEASED[-1], settings["temporal_radius"]
    most = open_weights(name).radius
    if given is not None and given > most:
        raise ValueError(
            f"temporal_radius={given} is beyond weights={name!r}; give at most {most}, or leave "
            "it out."
        )
    return most if given is None else int(given)


def block_needs(settings: Settings, layout: Layout) -> BlockNeeds:
    """How frames may be cut for the network."""
    return BlockNeeds(tuple(max(each, REACH) for each in usual_overlap(settings, layout)), GRID)


@cache
def _warn_once_of_a_lost_device() -> None:
    if device := runtime.overwritten_device():
        warn(f"ONNX Runtime has lost device={device!r}, because {runtime.overwritten(device)}")
