"""What fits MLD to real speckle: how the weight varies over the image, and what follows.

The parameters here are estimated together with `alpha`. Where `alpha` is given they are off
unless they are given too, so that the result is the plain minimiser.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from itk_mld.noise.estimation import MOST_DETAIL, NoiseStatistics
from itk_mld.noise.profiles import NoiseProfile
from itk_mld.noise.scene import EDGE_PER_MEDIAN, Scene, describe_scene
from itk_mld.noise.weight import log_size
from itk_mld.pipeline.frames import Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.noise_parameters import COUNT_GAIN
from itk_mld.pipeline.parameters import Group, Kind, Parameter
from itk_mld.pipeline.run import Settings
from itk_mld.solvers.tv.guide_widths import guide_widths

PARAMETERS = (
    Parameter(
        "speckle_size",
        Kind.FLOATS,
        "The speckle's size in pixels along each axis; 1 is white noise.",
        at_least=1,
        at_most=1000,
        label="Speckle size",
        unit="pixels",
        group=Group.FINE_TUNING,
        estimated_with="alpha",
    ),
    Parameter(
        "edge_gradient",
        Kind.FLOAT,
        "Where the blurred image is steeper than this, per pixel, it is smoothed less. 0 is off.",
        at_least=0,
        label="Spare edges steeper than",
        unit="grey levels per pixel",
        group=Group.FINE_TUNING,
        estimated_with="alpha",
    ),
    Parameter(
        "staircase_height",
        Kind.FLOAT,
        "Steps in the result of about this height or less become ramps. 0 is off.",
        at_least=0,
        label="Soften steps lower than",
        unit="grey levels",
        group=Group.FINE_TUNING,
        estimated_with="alpha",
    ),
    Parameter(
        "noise_levels",
        Kind.FLOATS,
        "Rising grey levels, at which noise_by_level is given.",
        label="Grey levels",
        group=Group.FINE_TUNING,
        estimated_with="alpha",
    ),
    Parameter(
        "noise_by_level",
        Kind.FLOATS,
        "The relative strength of the noise at each of noise_levels.",
        above=0,
        label="Noise at those levels",
        group=Group.FINE_TUNING,
        estimated_with="alpha",
    ),
    Parameter(
        "depth_axis",
        Kind.INTEGER,
        "The axis along which noise_by_depth is given.",
        label="Depth axis",
        group=Group.FINE_TUNING,
        estimated_with="alpha",
    ),
    Parameter(
        "noise_by_depth",
        Kind.FLOATS,
        "The relative strength of the noise in equal bands along depth_axis.",
        above=0,
        label="Noise along the depth",
        group=Group.FINE_TUNING,
        estimated_with="alpha",
    ),
    Parameter(
        "keep_background",
        Kind.BOOLEAN,
        "Areas of exactly one value, such as the black around a sector, stay as they are.",
        label="Keep blank areas",
        group=Group.REGION,
    ),
    COUNT_GAIN,
)

# Bright tissue holds most of the detail. With `MOST_DETAIL`, the weight follows only the
# noise to the power 1 - BRIGHT_DAMPING there. Set by eye on scans of patients.
BRIGHT_DAMPING = 0.7
# The height of steps in SDs of the noise, by the scene's share of edges: without edges, every
# step is an artefact. Tuned for PSNR on simulated scans.
STAIRCASE_BY_EDGES = (0.115, 0.145), (0.42, 0.23)


@dataclass(frozen=True)
class Adaptation:
    """The parameters above, on the axes of one frame."""

    speckle_size: tuple[float, ...]
    edge_gradient: float = 0.0
    staircase_height: float = 0.0
    profile: NoiseProfile = field(default_factory=NoiseProfile)
    keep_background: bool = False
    count_gain: float = 1.0

    @property
    def varies_weight(self) -> bool:
        """Whether the regulariser's weight differs from pixel to pixel."""
        return bool(self.edge_gradient or self.profile)


def given_adaptation(settings: Settings, frames: Frames) -> Adaptation:
    """The adaptation as the settings have it. What is unset is off."""
    layout = frames.layout
    levels, by_level = settings["noise_levels"] or (), settings["noise_by_level"] or ()
    if len(levels) != len(by_level) or any(a >= b for a, b in pairwise(levels)):
        raise ValueError(
            f"noise_levels={levels} does not fit noise_by_level={by_level}; "
            "give rising levels, one for each strength."
        )
    depth_axis, by_depth = None, settings["noise_by_depth"] or ()
    if (settings["depth_axis"] is None) != (not by_depth):
        raise ValueError("depth_axis and noise_by_depth belong together; give both or neither.")
    if by_depth:
        depth_axis = layout.frame_axis("depth_axis", settings["depth_axis"])
    size = settings["speckle_size"]
    return Adaptation(
        layout.to_frame_order("speckle_size", size) if size else (1.0,) * len(layout.shape),
        settings["edge_gradient"] or 0.0,
        settings["staircase_height"] or 0.0,
        NoiseProfile(levels, by_level, depth_axis, by_depth if depth_axis is not None else ()),
        bool(settings["keep_background"]),
        settings["count_gain"] or 1.0,
    )


def adapt(
    settings: Settings, measured: NoiseMeasurement, found: NoiseStatistics
) -> tuple[dict[str, Any], Scene]:
    """Values for the unset parameters above, and the scene. `found` is the noise to go by."""
    frames, counts = measured.frames, measured.counts
    layout, grid, profile = frames.layout, frames.spatial_grid, found.profile
    chosen: dict[str, Any] = {
        "speckle_size": layout.to_image_order(found.speckle_size, 1.0),
        "keep_background": not counts,
    }
    if profile.by_level and settings["noise_by_level"] is None:
        power = 1.0 if counts else 1 - BRIGHT_DAMPING * min(found.detail / MOST_DETAIL, 1)
        tempered = tuple(min(factor, factor**power) for factor in profile.by_level)
        chosen |= {"noise_levels": profile.levels, "noise_by_level": tempered}
    if profile.depth_axis is not None and settings["noise_by_depth"] is None:
        axis = layout.image_axis(profile.depth_axis)
        chosen |= {"depth_axis": axis, "noise_by_depth": profile.by_depth}
    known = given_adaptation(completed(settings, chosen), frames)
    widths = guide_widths(known.speckle_size, grid)
    frames.control.check()
    scene = describe_scene(measured.samples, widths, grid.weights, known.profile)
    chosen["edge_gradient"] = EDGE_PER_MEDIAN * scene.gradient
    if settings["regularizer"] != "tgv":
        height = float(np.interp(scene.edges, *STAIRCASE_BY_EDGES)) * found.sd
        chosen["staircase_height"] = height * math.exp(log_size(known.speckle_size, grid) / 4)
    return chosen, scene


def completed(settings: Settings, chosen: Settings) -> dict[str, Any]:
    """The settings, with chosen values for those that are unset."""
    return {name: chosen.get(name) if value is None else value for name, value in settings.items()}
