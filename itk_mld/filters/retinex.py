"""Despeckling and enhancement together, by a non-local Retinex model."""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np

from itk_mld.images.layout import Layout
from itk_mld.pipeline.automatic import OFFSET, stopping_rule
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.blocks import WHOLE_FRAMES, BlockNeeds
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.parameters import Group, Kind, Parameter, Preset, When
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.pipeline.strength import working_strength
from itk_mld.solvers.core.control import Control, Solution

Value = TypeVar("Value")

# The defaults were tuned on the simulated scans of benchmarks/methods.py.
DEFAULT_LIMIT, DEFAULT_TOLERANCE = 2000, 0.02  # Iterations, and SDs of the noise.
DATA_WEIGHT_2D, DATA_WEIGHT_3D = 6.5, 7.0  # For white noise, over the SD of the logarithm.
SHARES = {"grey_weight": 0.1, "brightening": 0.05, "coupling": 1.0}  # Of `data_weight`.
SEARCH_RADIUS, LARGEST_SEARCH_RADIUS = 2.5, 16  # Pixels. The first is for white noise.
SIMILARITY = 2.5  # In SDs of the logarithm.
# Illumination varies over this share of the image's longest side, and over at least 2 pixels.
ILLUMINATION_SCALE, SHORTEST_ILLUMINATION = 1 / 16, 2.0
BRIGHTEST_RATIO = 4.0  # The brightest tissue over typical tissue, offset included, is held to this.

# The reflectance is smoothed however hard the data term holds u. So below this strength, at which
# that smoothing is most of what is left, the result is faded into the input.
FADE_STRENGTH = 0.25

PAPER = {
    "illumination_smoothness": 0.1,
    "grey_weight": 8.0,
    "brightening": 0.2,
    "coupling": 800.0,
    "data_weight": 0.001,
    "offset": 0.0,
    "enhance": False,
    "number_of_iterations": 50,  # The paper gives none, and its constants have no useful limit.
    "tolerance": 0.0,
}
PRESETS = {"paper": Preset(PAPER, (0.0, 1.0))}


class NonLocalRetinexImageFilter(DenoisingImageFilter):
    """Despeckling with enhancement, by a non-local Retinex model.

    Split the image into a smooth illumination and a reflectance, despeckle both, and
    return their product with shadows lifted and contrast stretched.

    It is for looking at: unlike the other filters, it changes brightness on purpose. With
    U0 the image on a scale where white is 1, it minimises over the logarithms u, l and r

        illumination_smoothness |grad l|^2 + TV(r) + grey_weight (exp(r) - 1/2)^2 + TV(u)
        + brightening u^2 + coupling (r - u + l)^2 + data_weight (u + U0 exp(-u)),

    where TV is a weighted non-local total variation. `strength` divides `data_weight`;
    below 0.25, it also fades the result into the input.

    From Febin and Jidesh, "Despeckling and enhancement of ultrasound images using non-local
    variational framework", equation 12.

    Examples
    --------
    >>> f = NonLocalRetinexImageFilter()
    >>> enhanced, illumination = f.Execute(image), f.GetIllumination()
    """

    _method = "retinex"
    _parameters = (
        Parameter(
            "data_weight",
            Kind.FLOAT,
            "The weight of the data term. Less is smoother.",
            above=0,
            label="Closeness to the input",
            group=Group.SMOOTHING,
        ),
        Parameter(
            "illumination_smoothness",
            Kind.FLOAT,
            "The weight of the illumination's gradient. More leaves more to the reflectance.",
            above=0,
            label="Smoothness of the lighting",
            group=Group.ENHANCEMENT,
        ),
        Parameter(
            "grey_weight",
            Kind.FLOAT,
            "How hard the reflectance is pulled to one half.",
            at_least=0,
            label="Pull towards mid-grey",
            group=Group.ENHANCEMENT,
        ),
        Parameter(
            "brightening",
            Kind.FLOAT,
            "How much shadows are lifted.",
            at_least=0,
            label="Lift shadows",
            group=Group.ENHANCEMENT,
        ),
        Parameter(
            "coupling",
            Kind.FLOAT,
            "How closely illumination times reflectance has to match the restored image.",
            above=0,
            label="Tie lighting to the image",
            group=Group.FINE_TUNING,
        ),
        Parameter(
            "search_radius",
            Kind.INTEGER,
            "How far away similar blocks are sought.",
            at_least=1,
            at_most=64,
            label="Search distance",
            unit="pixels",
            group=Group.FINE_TUNING,
        ),
        Parameter(
            "similarity",
            Kind.FLOAT,
            "The relative difference up to which blocks count as alike. Less keeps more edges.",
            above=0,
            label="Patches are alike within",
            group=Group.FINE_TUNING,
        ),
        Parameter(
            "intensity_range",
            Kind.FLOATS,
            "The values of black and white. Unset, the image's least and greatest.",
            label="Black and white",
            unit="grey levels",
            group=Group.ENHANCEMENT,
        ),
        Parameter(
            "enhance",
            Kind.BOOLEAN,
            "Raises detail and contrast. Off, the result is illumination times reflectance.",
            default=True,
            label="Raise contrast",
            group=Group.ENHANCEMENT,
        ),
        Parameter(
            "pivot",
            Kind.FLOAT,
            "The grey level that gains most contrast. Unset, typical tissue's.",
            label="Grey level of most contrast",
            group=Group.ENHANCEMENT,
            applies=(When("enhance", (True,)),),
        ),
        Parameter(
            "contrast_gain",
            Kind.FLOAT,
            "What contrast is multiplied by there.",
            at_least=1,
            at_most=10,
            label="Contrast gain",
            group=Group.ENHANCEMENT,
            applies=(When("enhance", (True,)),),
        ),
        OFFSET,
    )

    _presets = PRESETS

    def GetIllumination(self) -> Any:
        """The illumination of the last run, as a float image on the scale where white is 1.

        Times the reflectance, it gives the restored image plus `offset`. Both are NaN outside the
        mask, and neither is faded at a low strength.
        """
        return self._further_output("illumination")

    def GetReflectance(self) -> Any:
        """The reflectance of the last run, as a float image from 0 to 1."""
        return self._further_output("reflectance")

    def _further_output(self, name: str) -> Any:
        if name not in self._extras:
            raise ValueError(
                f"{self.GetName()} has no {name}; call Execute or Update first, on an image "
                "with noise and with a strength above 0."
            )
        return self._extras[name]

    def _block_needs(self, settings: Settings, layout: Layout) -> BlockNeeds:
        return WHOLE_FRAMES  # The illumination is smoothed over a share of the frame.

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        from itk_mld.solvers import retinex
        from itk_mld.solvers.retinex_display import Display

        _check_combination(settings)
        measured, strength = NoiseMeasurement(frames), working_strength(settings)
        chosen = stopping_rule(settings, DEFAULT_LIMIT, DEFAULT_TOLERANCE)
        black, white = settings["intensity_range"] or frames.value_range
        if (
            black == white
            or not (measured.noise.sd or settings["data_weight"])
            or not settings["strength"]
        ):
            return Plan(chosen, None)

        def choose(name: str, automatic: Value) -> Value:
            chosen[name] = automatic if settings[name] is None else settings[name]
            return chosen[name]

        choose("intensity_range", (black, white))
        offset = measured.offset(settings["offset"], ratio=BRIGHTEST_RATIO)
        if settings["offset"] is None and not frames.has_speckle:
            # A reflectance is at most twice the usual. All that is brighter would be cut off.
            offset = max(offset, white - 2 * max(measured.noise.level, black))
        chosen["offset"] = offset
        if white + offset <= 0:
            raise ValueError(f"intensity_range={black, white} is below the image; leave it out.")
        # The SD of the logarithm, and the size of a speckle in the grid's lengths.
        sd = measured.unit / max(measured.noise.level + offset, measured.unit)
        size = measured.mean_speckle_size * measured.spacing_ratio
        radius = min(round(SEARCH_RADIUS * math.sqrt(size)), LARGEST_SEARCH_RADIUS)
        radius = choose("search_radius", radius)
        for_white_noise = DATA_WEIGHT_3D if measured.is_volume else DATA_WEIGHT_2D
        data = choose("data_weight", for_white_noise / (sd * size**0.25 * measured.confidence))
        grey, brightening, coupling = (choose(name, data * k) for name, k in SHARES.items())
        side = float(max(np.divide(frames.layout.shape, frames.spatial_grid.weights)))
        length = max(ILLUMINATION_SCALE * side, SHORTEST_ILLUMINATION)
        smoothness = choose("illumination_smoothness", coupling * length**2)
        weights = retinex.Weights(smoothness, grey, brightening, coupling, data / strength)
        model = retinex.Model(weights, radius, choose("similarity", SIMILARITY * sd), sd)
        display, curve = Display(black, white, offset, min(brightening / weights.data, 1.0)), None
        if settings["enhance"]:
            pivot, gain = display.choose_curve(measured.samples, radius)
            curve = choose("pivot", pivot), choose("contrast_gain", gain)
        limits = chosen["number_of_iterations"], chosen["tolerance"] * sd

        def solve(frame: Frame, control: Control) -> Solution:
            image, inside = display.to_model(frame.values), frame.inside
            solution = retinex.solve(image, inside, frames.grid, model, *limits, control)
            parts, plain = solution.extras or {}, display.from_model(solution.values)
            if curve is not None:
                shown = display.enhance(parts["illumination"], parts["reflectance"], *curve)
                plain += min(strength, 1.0) * (shown - plain)
            if strength < FADE_STRENGTH:
                plain += (1 - strength / FADE_STRENGTH) * (frame.values - plain)
            solution.values = plain
            for part in parts.values():
                part[False if inside is None else ~inside] = np.nan
            return solution

        return Plan(chosen, solve)


def _check_combination(settings: Settings) -> None:
    pair = settings["intensity_range"]
    if pair is not None and (len(pair) != 2 or pair[0] >= pair[1]):
        raise ValueError(f"intensity_range={pair} is not valid; give two numbers, the lower first.")
    for name in ("pivot", "contrast_gain"):
        if settings[name] is not None and not settings["enhance"]:
            raise ValueError(
                f"{name}={settings[name]:g} needs enhance=True; set that, or leave it out."
            )
