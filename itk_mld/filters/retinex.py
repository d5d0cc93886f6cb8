"""Despeckling and enhancement together, by a non-local Retinex model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from itk_mld.filters.automatic import OFFSET, Survey, stopping_rule
from itk_mld.filters.base import DenoisingImageFilter
from itk_mld.filters.frames import Frame, Frames
from itk_mld.filters.parameters import Kind, Parameter, Preset
from itk_mld.filters.run import Plan, Settings
from itk_mld.solvers.control import Control, Solution

DARKEST = 1e-3  # On the scale where white is 1. It stands in for 0 under the logarithm.
LARGEST_GAIN = 3.0
CLIPPED = 0.002  # The share of the tissue that the automatic window clips at each end.

# The other weights, in multiples of `data_weight`.
SHARES = {"grey_weight": 0.1, "brightening": 0.1, "coupling": 1.0}

PAPER = {
    "illumination_smoothness": 0.1,
    "grey_weight": 8.0,
    "brightening": 0.2,
    "coupling": 800.0,
    "data_weight": 0.001,
    "offset": 0.0,
    "window": (0.0, 1.0),
    "number_of_iterations": 200,
    "tolerance": 0.0,
}
PRESETS = {"paper": Preset(PAPER, (0.0, 1.0))}


class NonLocalRetinexImageFilter(DenoisingImageFilter):
    """Split the image into a smooth illumination and a reflectance, despeckle both, and
    return their product with shadows lifted and contrast stretched.

    It is for looking at: unlike the other filters, it changes brightness on purpose. With
    U0 the image on a scale where white is 1, it minimises over the logarithms u, l and r

        illumination_smoothness |grad l|^2 + TV(r) + grey_weight (exp(r) - 1/2)^2 + TV(u)
        + brightening u^2 + coupling (r - u + l)^2 + data_weight (u + U0 exp(-u)),

    where TV is a weighted non-local total variation. `strength` divides `data_weight`.

    From Febin and Jidesh, "Despeckling and enhancement of ultrasound images using non-local
    variational framework", equation 12.

    Example:
        >>> f = NonLocalRetinexImageFilter()
        >>> enhanced, illumination = f.Execute(image), f.GetIllumination()
    """

    _parameters = (
        Parameter(
            "data_weight", Kind.FLOAT, "The weight of the data term. Less is smoother.", above=0
        ),
        Parameter(
            "illumination_smoothness",
            Kind.FLOAT,
            "The weight of the illumination's gradient. More leaves more to the reflectance.",
            above=0,
        ),
        Parameter(
            "grey_weight", Kind.FLOAT, "How hard the reflectance is pulled to one half.", at_least=0
        ),
        Parameter("brightening", Kind.FLOAT, "How much shadows are lifted.", at_least=0),
        Parameter(
            "coupling",
            Kind.FLOAT,
            "How closely illumination times reflectance has to match the restored image.",
            above=0,
        ),
        Parameter(
            "search_radius",
            Kind.INTEGER,
            "How far away similar blocks are sought.",
            at_least=1,
            at_most=64,
        ),
        Parameter(
            "similarity",
            Kind.FLOAT,
            "The relative difference up to which blocks count as alike. Less keeps more edges.",
            above=0,
        ),
        Parameter(
            "intensity_range",
            Kind.FLOATS,
            "The values of black and white. Unset, the image's least and greatest.",
        ),
        Parameter(
            "window",
            Kind.FLOATS,
            "The part of the restored range, 0 to 1, that is stretched from black to white. "
            "0 and 1 leave it as it is.",
        ),
        OFFSET,
    )

    _presets = PRESETS

    def GetIllumination(self) -> Any:
        """The illumination of the last run, as a float image on the scale where white is 1."""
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

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        from itk_mld.solvers import retinex

        for name in ("intensity_range", "window"):
            if (pair := settings[name]) is not None and (len(pair) != 2 or pair[0] >= pair[1]):
                raise ValueError(f"{name}={pair} is not valid; give two numbers, the lower first.")
        survey, strength = Survey(frames), settings["strength"]
        chosen = stopping_rule(settings, 2000, 0.02)
        black, white = settings["intensity_range"] or frames.value_range
        if black == white or strength == 0 or not (survey.noise.sd or settings["data_weight"]):
            return Plan(chosen, None)

        def choose(name: str, automatic: Any) -> Any:
            chosen[name] = automatic if settings[name] is None else settings[name]
            return chosen[name]

        def to_scale(values: Any) -> Any:
            return np.clip((values + offset) / (white + offset), DARKEST, 1)

        def to_range(scaled: Any) -> Any:
            return (scaled * (white + offset) - offset - black) / (white - black)

        offset = chosen["offset"] = survey.offset(settings["offset"], ratio=4.0)
        choose("intensity_range", (black, white))
        sd = survey.unit / max(survey.noise.level + offset, survey.unit)
        size = survey.grain * survey.stretch
        radius = choose("search_radius", min(round(2.5 * math.sqrt(size)), 16))
        data = choose("data_weight", (3.0 if survey.is_volume else 4.0) / (sd * size**0.25))
        grey, brightening, coupling = (choose(name, data * k) for name, k in SHARES.items())
        length = max(np.divide(frames.layout.shape, frames.spatial_grid.weights)) / 16
        smoothness = choose("illumination_smoothness", coupling * float(max(length, 2.0)) ** 2)
        weights = retinex.Weights(smoothness, grey, brightening, coupling, data / strength)
        model = retinex.Model(weights, radius, choose("similarity", 1.3 * sd), sd)
        scaled = [Frame(to_scale(values), inside) for values, inside in survey.samples]
        low, high = choose(
            "window", _window(to_range(_foresee(scaled, radius, brightening / weights.data)))
        )
        # The stretch fades with the strength, so that the result tends to the input.
        low, high = (min(strength, 1.0) * (x - end) + end for x, end in ((low, 0), (high, 1)))
        limits = chosen["number_of_iterations"], chosen["tolerance"] * sd

        def solve(frame: Frame, control: Control) -> Solution:
            image, inside = to_scale(frame.values), frame.inside
            solution = retinex.solve(image, inside, frames.grid, model, *limits, control)
            shown = (to_range(solution.values) - low) / (high - low)
            solution.values = black + (white - black) * np.clip(shown, 0, 1)
            for extra in (solution.extras or {}).values():
                extra[False if inside is None else ~inside] = np.nan
            return solution

        return Plan(chosen, solve)


def _foresee(samples: list[Frame], radius: int, lift: float) -> Any:
    """The range that the restored tissue will have, foreseen from local means."""
    from scipy import ndimage

    means = []
    for values, inside in samples:
        smooth = ndimage.uniform_filter(values, 2 * radius + 1)
        means.append(smooth.ravel() if inside is None else smooth[inside])
    ends = np.quantile(np.concatenate(means), [CLIPPED, 1 - CLIPPED]).astype(np.float64)
    u = np.log(ends)
    for _ in range(20):  # Newton's method on the two terms that set a flat region's level.
        ratio = ends * np.exp(-u)
        u -= (1 - ratio + 2 * lift * u) / (ratio + 2 * lift)
    return np.exp(u)


def _window(ends: Any) -> tuple[float, float]:
    """A range, widened if stretching it would only show what is left of the noise."""
    low, high = ends
    margin = max(1 / LARGEST_GAIN - (high - low), 0) / 2
    return float(low - margin), float(high + margin)
