"""Total variation with an absolute data term: the baseline of the MLD paper."""

from __future__ import annotations

import math

import numpy as np

from itk_mld.pipeline.automatic import stopping_rule
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.parameters import Group, Kind, Parameter, Preset
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.solvers.core.control import Control, Solution

DEFAULT_LIMIT, DEFAULT_TOLERANCE = 10_000, 0.005  # Iterations, and the RMS slope of the energy.
SPECKLE_FACTOR = 0.92  # On the weight of total variation. Tuned on simulated scans.
# An impulse stands out from all its neighbours by this many SDs, and this share of the range.
IMPULSE_SDS, IMPULSE_RANGE = 5.0, 0.02
# In pixels. It removes the clusters that chance forms among impulses, and spares larger things.
IMPULSE_ALPHA_2D, IMPULSE_ALPHA_3D = 0.75, 0.5

# The minimiser follows any change of units, so the grey scale is of no consequence.
PRESETS = {
    "table1-bias": Preset({"alpha": 0.8}, (0.0, 1.0)),
    "table1-dispersion": Preset({"alpha": 0.74}, (0.0, 1.0)),
    "table1-edges": Preset({"alpha": 0.58}, (0.0, 1.0)),
    "in-vivo": Preset({"alpha": 0.4}, (0.0, 1.0)),
}


class TVL1ImageFilter(DenoisingImageFilter):
    """Total variation with an absolute data term (TV-L1).

    Denoise by minimising, over the result J for the image I,

        sum over pixels of  |I - J| + alpha * |grad J|.

    It removes things by size and not by contrast: a disc goes if its radius is below
    2 `alpha` pixels. That suits outliers and impulse noise. The iteration stops when the
    RMS slope of the energy is below `tolerance`; that of the data term alone is 1.

    From Maso Talou and Blanco, "Noise-specific denoising method with applications to
    high-frequency ultrasonic images", equation 1.

    Examples
    --------
    >>> clean = TVL1ImageFilter(alpha=0.8).Execute(image)
    """

    _method = "tv-l1"
    _parameters = (
        Parameter(
            "alpha",
            Kind.FLOAT,
            "The weight of the regulariser, in pixels. More is smoother.",
            at_least=0,
            label="Smoothing weight",
            group=Group.SMOOTHING,
        ),
    )

    _presets = PRESETS

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        from itk_mld.solvers import tv_l1
        from itk_mld.solvers.tv import primal_dual
        from itk_mld.solvers.tv.absolute_term import Absolute

        measured, alpha = NoiseMeasurement(frames), settings["alpha"]
        chosen = stopping_rule(settings, DEFAULT_LIMIT, DEFAULT_TOLERANCE)
        low, high = frames.value_range
        least_impulse = max(IMPULSE_SDS * measured.noise.sd, IMPULSE_RANGE * (high - low))
        # The estimate of the noise is robust, so it overlooks impulses.
        impulse_rms = tv_l1.impulse_rms(measured.samples, least_impulse)
        if alpha is None:
            alpha = chosen["alpha"] = _choose_alpha(measured, impulse_rms)
        if alpha == 0:
            return Plan(chosen, None)
        weight, unit = alpha * settings["strength"], measured.unit

        def solve(frame: Frame, control: Control) -> Solution:
            level = float(frame.values.mean(dtype=np.float64))
            problem = primal_dual.Problem(
                frame.values, frames.grid, Absolute(), weight, level, unit, frame.inside
            )
            limits = chosen["number_of_iterations"], chosen["tolerance"]
            solution = tv_l1.solve(problem, least_impulse, *limits, control)
            solution.values = np.multiply(solution.values, unit, out=frame.values)
            solution.values += level
            return solution

        return Plan(chosen, solve)


def _choose_alpha(measured: NoiseMeasurement, impulse_rms: float) -> float:
    """The weights for speckle and for impulses, mixed by their shares of the variance."""
    if impulse_rms == measured.noise.sd == 0:
        return 0.0
    share = (impulse_rms / math.hypot(impulse_rms, measured.noise.sd)) ** 2
    for_impulses = IMPULSE_ALPHA_3D if measured.is_volume else IMPULSE_ALPHA_2D
    for_speckle = SPECKLE_FACTOR * measured.tv_weight
    return share * for_impulses * measured.spacing_ratio + (1 - share) * for_speckle
