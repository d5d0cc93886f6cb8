"""Diffusion with Charbonnier's conductance, held to the data by a multiplicative term."""

from __future__ import annotations

import math

from itk_mld.noise.signal_noise import measure_signal_noise
from itk_mld.pipeline.automatic import OFFSET, stable_time_step, stopping_rule
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.parameters import Group, Kind, Parameter, Preset
from itk_mld.pipeline.rescale import solve_rescaled
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.pipeline.strength import working_strength
from itk_mld.solvers.core.control import Control, Solution

# The defaults were tuned on the simulated scans of benchmarks/methods.py.
CONTRAST = 0.1  # In SDs of the noise. Less is closer to total variation, and slower.
DEFAULT_LIMIT, DEFAULT_TOLERANCE = 50_000, 0.02  # Steps, and SDs of the noise.
# The brightest tissue over typical tissue, offset included, is held to this. Smoothing goes with
# the square of that ratio, and would otherwise erase bright structures.
BRIGHTEST_RATIO = 1.5

PAPER = {
    "contrast": 0.09,
    "data_weight": 2.9,
    "time_step": 0.07,
    "offset": 0.0,
    "number_of_iterations": 5000,
    "tolerance": 0.0,
}
PRESETS = {"paper": Preset(PAPER, (0.0, 255.0))}


class CharbonnierDiffusionImageFilter(DenoisingImageFilter):
    """Charbonnier diffusion for multiplicative noise.

    Denoise the image f by descending, from u = f, the energy

        sum of  K^2 (sqrt(1 + d^2 / K^2) - 1)  +  lambda (log u + f / u),

    where d is each difference between neighbours, K is `contrast` and lambda is
    `data_weight`. `strength` multiplies K / lambda. The defaults run to the steady state,
    within `tolerance` times the noise's SD.

    From "Diffusion-steered denoising framework for suppressing multiplicative noise in
    ultrasonograms", doi:10.26437/ajar.03.02.2017.05, equations 1, 11 and 12.

    Examples
    --------
    >>> clean = CharbonnierDiffusionImageFilter(strength=1.5).Execute(image)
    """

    _method = "charbonnier"
    _parameters = (
        Parameter(
            "contrast",
            Kind.FLOAT,
            "K: the difference between neighbours, in the image's units, above which "
            "diffusion slows down. More is smoother.",
            above=0,
            label="Edge threshold",
            unit="grey levels",
            group=Group.SMOOTHING,
        ),
        Parameter(
            "data_weight",
            Kind.FLOAT,
            "The weight of the data term. Less is smoother.",
            above=0,
            label="Closeness to the input",
            group=Group.SMOOTHING,
        ),
        Parameter(
            "time_step",
            Kind.FLOAT,
            "The step. Unset, close to the stable limit.",
            above=0,
            label="Size of a step",
            group=Group.COMPUTATION,
        ),
        OFFSET,
    )

    _presets = PRESETS

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        from itk_mld.solvers import charbonnier

        measured = NoiseMeasurement(frames)
        chosen = stopping_rule(settings, DEFAULT_LIMIT, DEFAULT_TOLERANCE)
        time_step = chosen["time_step"] = stable_time_step(settings["time_step"], frames)
        offset = measured.offset(settings["offset"], power=0.5, ratio=BRIGHTEST_RATIO)
        chosen["offset"] = offset
        if measured.noise.sd == 0 and settings["data_weight"] is None:
            return Plan(chosen, None)
        signal = measure_signal_noise(measured.samples)
        level, unit = signal.or_typical(measured.noise.level, measured.unit)
        contrast = settings["contrast"] or CONTRAST * unit / measured.mean_speckle_size**0.5
        # Steep differences cost K |d|, and the data term has the curvature lambda / level^2.
        weight = contrast * (level + offset) ** 2 / (measured.tv_weight * unit)
        weight = settings["data_weight"] or weight
        chosen |= {"contrast": contrast, "data_weight": weight}
        root, zero = math.sqrt(working_strength(settings)), frames.value_range[0]
        model = charbonnier.Model(
            contrast * root / unit, weight / root / unit**2, time_step, (zero + offset) / unit
        )
        rest = frames.grid, model, chosen["number_of_iterations"], chosen["tolerance"]

        def solve(frame: Frame, control: Control) -> Solution:
            return solve_rescaled(
                frame, zero, unit, lambda f: charbonnier.solve(f, frame.inside, *rest, control)
            )

        return Plan(chosen, solve)
