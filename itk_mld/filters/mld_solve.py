"""Minimises MLD's energy on one frame: into standard units, solve, and back."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from itk_mld.filters.frames import Frame
from itk_mld.filters.mld_energy import Energy, require_not_negative, take_logarithm
from itk_mld.noise.custom import compile_cost, likelihood_width
from itk_mld.noise.models import GaussianNoise, GeneralizedGammaNoise, PoissonNoise
from itk_mld.solvers import primal_dual, terms
from itk_mld.solvers.control import Control, Solution
from itk_mld.solvers.grid import Grid


class Units(NamedTuple):
    """The change of variables g = (I - centre) / scale, u = (J + shift - centre) / scale.

    `sd` is the standard deviation of the noise in those units.
    """

    term: Any
    scale: float
    centre: float = 0.0
    shift: float = 0.0
    sd: float = 1.0


def standard_units(energy: Energy, frame: Frame, grid: Grid) -> Units:
    """The data term in the form that the kernels take."""
    model: Any = energy.model
    level = float(frame.values.mean(dtype=np.float64))
    if type(model) is GaussianNoise:
        return Units(terms.Quadratic(), model.sigma, level, model.mean)
    if type(model) is GeneralizedGammaNoise:
        k = 1.0 / math.sqrt(model.nu)
        scale = k / model.gamma
        term = terms.exponential(k, 2 * energy.alpha * scale * sum(grid.weights))
        return Units(term, scale, level, model.mode, model.sd / scale)
    if type(model) is PoissonNoise:
        require_not_negative(frame, "noise_model='poisson' needs counts", "use 'gaussian'")
        scale = math.sqrt(level) or 1.0
        return Units(terms.Counts(scale), scale)
    extent = float(np.ptp(frame.values)) or abs(level) or 1.0
    scale = likelihood_width(model, level, extent)
    bounds = model.lower_bound / scale, model.upper_bound / scale
    low, high = (min(max(bound, -1e30), 1e30) for bound in bounds)
    return Units(terms.Custom(*compile_cost(model, level), scale, low, high), scale)


def solve_frame(
    energy: Energy, grid: Grid, limit: int, tolerance: float, frame: Frame, control: Control
) -> Solution:
    """The minimiser of `energy`, within `tolerance` times the SD of the noise."""
    if energy.envelope:
        take_logarithm(frame)
    units = standard_units(energy, frame, grid)
    weight = energy.alpha * units.scale
    problem = primal_dual.Problem(
        frame.values, grid, units.term, weight, units.centre, units.scale, frame.inside
    )
    solution = primal_dual.solve(problem, limit, tolerance * units.sd, control)
    values = np.multiply(solution.values, units.scale, out=frame.values)
    values += units.centre - units.shift
    solution.values = np.exp(values, out=values) if energy.envelope else values
    return solution
