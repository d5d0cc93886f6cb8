"""Maximum a posteriori denoising by Sylvester equations: three noises by three priors."""

from __future__ import annotations

import math

import numpy as np

from itk_mld.images.layout import Layout
from itk_mld.noise.signal_noise import measure_signal_noise
from itk_mld.pipeline.automatic import stopping_rule
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.blocks import WHOLE_FRAMES, BlockNeeds, usual_block_needs
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.noise_parameters import SIGMA
from itk_mld.pipeline.parameters import Group, Kind, Parameter, Preset, When
from itk_mld.pipeline.rescale import solve_rescaled
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.pipeline.strength import working_strength
from itk_mld.solvers.core.control import Control, Solution

NOISE_MODELS = ("gaussian", "poisson", "rayleigh")
PRIORS = ("l2", "tv", "benford")
RAYLEIGH_FLOOR = 1e-6  # Of a typical y^2 / 2. At 0 the likelihood has no minimum.
DEFAULT_LIMIT, DEFAULT_TOLERANCE = 2000, 0.02  # Iterations, and SDs of the noise.

# Factors on the automatic alpha of total variation, tuned on simulated scans.
L2_FACTOR = 0.7  # On its square.
BENFORD_FACTOR = 1.3
RAYLEIGH_FACTOR = 2.0  # Under a weaker prior, single dark pixels stay at their own value.

# The paper publishes no alpha. This is the model of its ultrasound experiments.
PRESETS = {"paper": Preset({"noise_model": "rayleigh", "prior": "tv"}, (0.0, 255.0))}


class SylvesterMAPImageFilter(DenoisingImageFilter):
    """The maximum a posteriori estimate, for three kinds of noise and three priors.

    Denoise the image y by minimising, over x,

        sum over pixels of  d(x, y) + alpha * rho(|grad x|).

    d is (x - y)^2 / (2 sigma^2), x - y log x, or y^2 / (2 x) + log x, by `noise_model`.
    rho(g) is g^2, g, or log(g + epsilon), by `prior`. For Rayleigh noise the result is
    sqrt(2 x), an amplitude like the input. Rayleigh and Benford are not convex, and give a
    local minimum. The iteration stops when the estimated RMS distance to it is below
    `tolerance` times the noise's SD.

    From Sanches, Nascimento and Marques, "Medical image noise reduction using the
    Sylvester-Lyapunov equation", equation 8.

    Examples
    --------
    >>> clean = SylvesterMAPImageFilter(noise_model="poisson", prior="tv").Execute(counts)
    """

    _method = "sylvester"
    _parameters = (
        Parameter(
            "alpha",
            Kind.FLOAT,
            "The weight of the regulariser, in the image's own units. More is smoother.",
            at_least=0,
            label="Smoothing weight",
            group=Group.SMOOTHING,
        ),
        Parameter(
            "noise_model",
            Kind.CHOICE,
            "gaussian suits B-mode, CT and MR; poisson, counts; rayleigh, an envelope.",
            default="gaussian",
            choices=NOISE_MODELS,
            label="Kind of noise",
            group=Group.NOISE,
            choice_labels={
                "gaussian": "Even noise, as in B-mode, CT or MR (Gaussian)",
                "poisson": "Photon counts (Poisson)",
                "rayleigh": "Speckle of an envelope (Rayleigh)",
            },
        ),
        Parameter(
            "prior",
            Kind.CHOICE,
            "l2 blurs edges, tv keeps them, and benford keeps their contrast too.",
            default="tv",
            choices=PRIORS,
            label="Edges",
            group=Group.SMOOTHING,
            choice_labels={
                "l2": "Soft (L2)",
                "tv": "Sharp (TV)",
                "benford": "Sharp, with full contrast (Benford)",
            },
        ),
        SIGMA,
        Parameter(
            "epsilon",
            Kind.FLOAT,
            "Benford: added to the gradient under the logarithm. Less gives harder edges.",
            above=0,
            label="Softness of edges",
            group=Group.SMOOTHING,
            applies=(When("prior", ("benford",)),),
        ),
        Parameter(
            "initial_alpha",
            Kind.FLOAT,
            "Continuation: the first iteration's alpha. Each later one halves the way to alpha.",
            at_least=0,
            label="Weight at the first step",
            group=Group.COMPUTATION,
            automatic=False,
        ),
    )

    _presets = PRESETS

    def _block_needs(self, settings: Settings, layout: Layout) -> BlockNeeds:
        """Under Benford's prior, blocks would settle in other local minima than the whole."""
        return (
            WHOLE_FRAMES if settings["prior"] == "benford" else usual_block_needs(settings, layout)
        )

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        from itk_mld.solvers import sylvester

        noise, prior = settings["noise_model"], settings["prior"]
        measured = NoiseMeasurement(frames)
        _check_combination(settings, frames)
        chosen = stopping_rule(settings, DEFAULT_LIMIT, DEFAULT_TOLERANCE)
        if measured.noise.sd == 0 and settings["alpha"] is None and settings["sigma"] is None:
            return Plan(chosen, None)
        # In multiples of `unit` the data term has a curvature of 1; `sd` is the noise of x.
        level = measured.noise.level or float(measured.samples[0].values.mean())
        level, spread = measure_signal_noise(measured.samples).or_typical(level, measured.unit)
        if noise == "gaussian":
            sd = unit = chosen["sigma"] = settings["sigma"] or spread
        elif noise == "poisson":
            sd, unit = spread, math.sqrt(level) or 1.0
        else:  # Smoothing goes with x. Set for dark tissue, it would erase the bright.
            unit = _mean_half_square(measured.samples)
            sd = unit * 2 * level * spread / (level**2 + spread**2) or unit
        epsilon = 1.0
        if prior == "benford":
            epsilon = chosen["epsilon"] = settings["epsilon"] or sd
        alpha = settings["alpha"]
        if alpha is None:
            factor = RAYLEIGH_FACTOR if noise == "rayleigh" else 1.0
            alpha = chosen["alpha"] = factor * _choose_alpha(prior, measured, sd, epsilon) / unit**2
        if alpha * settings["strength"] == 0:
            return Plan(chosen, None)
        gain = working_strength(settings) * {"l2": unit**2, "tv": unit, "benford": 1.0}[prior]
        initial = alpha if settings["initial_alpha"] is None else settings["initial_alpha"]
        indices = NOISE_MODELS.index(noise), PRIORS.index(prior)
        model = sylvester.Model(*indices, alpha * gain, initial * gain, epsilon / unit, unit)
        limits = chosen["number_of_iterations"], chosen["tolerance"] * sd / unit

        def solve(frame: Frame, control: Control) -> Solution:
            values = frame.values
            if noise == "rayleigh":
                values /= math.sqrt(2 * unit)
                np.maximum(np.square(values, out=values), RAYLEIGH_FLOOR, out=values)
            zero = level if noise == "gaussian" else 0.0
            rest = frame.inside, frames.grid, model, *limits, control
            scale = 1.0 if noise == "rayleigh" else unit
            solution = solve_rescaled(frame, zero, scale, lambda y: sylvester.solve(y, *rest))
            if noise == "rayleigh":
                solution.values = np.sqrt(solution.values) * math.sqrt(2 * unit)
                solution.rms_change *= math.sqrt(unit / 2)
            return solution

        return Plan(chosen, solve)


def _mean_half_square(samples: list[Frame]) -> float:
    """Of the pixels that are inside and not black."""
    lit = [
        values[(values > 0) & (True if inside is None else inside)] for values, inside in samples
    ]
    total = sum(np.sum(np.square(values, dtype=np.float64)) for values in lit)
    return float(total / 2 / max(sum(map(len, lit)), 1)) or 1.0


def _choose_alpha(prior: str, measured: NoiseMeasurement, sd: float, epsilon: float) -> float:
    """Against the data term (x - y)^2 / 2, for noise of this SD."""
    if prior == "l2":
        return L2_FACTOR * measured.tv_weight**2
    return measured.tv_weight * sd * (BENFORD_FACTOR * epsilon if prior == "benford" else 1.0)


def _check_combination(settings: Settings, frames: Frames) -> None:
    for name, key, owner in (("sigma", "noise_model", "gaussian"), ("epsilon", "prior", "benford")):
        if settings[name] is not None and settings[key] != owner:
            raise ValueError(
                f"{name}={settings[name]:g} is no constant of {key}={settings[key]!r}; "
                f"leave it out, or use {key}={owner!r}."
            )
    if settings["noise_model"] != "gaussian" and (least := frames.value_range[0]) < 0:
        raise ValueError(
            f"noise_model={settings['noise_model']!r} needs values of at least 0, but the image "
            f"has the value {least:g}; use 'gaussian'."
        )
