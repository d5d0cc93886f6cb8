"""The learned regulariser on one frame, at any strength.

At strength 1 the result is the network's. Below 1 it is blended with the input. Above 1 it is
smoothed further by total variation, with a weight that grows from 0.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from itk_mld.filters.mld.energy import Energy
from itk_mld.noise.background import find_background
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import require_envelope, take_logarithm
from itk_mld.pipeline.rescale import solve_rescaled
from itk_mld.pipeline.run import Plan
from itk_mld.solvers.core.arrays import Floats
from itk_mld.solvers.core.control import Control, Solution
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.learned.solve import solve

# Of alpha, for each unit of strength above 1. The noise is gone by then, so a small part will do.
# Not fitted: with it, strength 3 leaves outlines and removes most small detail on patients.
FURTHER_WEIGHT = 0.3


def plan_for(energy: Energy, frames: Frames, chosen: dict[str, Any]) -> Plan:
    """The plan that runs the network on each frame."""
    if frames.grid.time_axis is not None:
        raise ValueError(
            f"temporal_weight={frames.grid.weights[0]:g} is beyond regularizer='learned', which "
            "takes one frame at a time; leave one of them out."
        )
    if energy.term.counts:
        chosen["count_gain"] = energy.adaptation.count_gain  # The network loses no counts.
    limits = chosen["number_of_iterations"], chosen["tolerance"]
    return Plan(chosen, partial(_solve_frame, energy, frames.grid, *limits))


def _solve_frame(
    energy: Energy, grid: Grid, limit: int, tolerance: float, frame: Frame, control: Control
) -> Solution:
    """`limit` and `tolerance` are for the total variation that a strength above 1 adds."""
    values, inside = frame
    if energy.envelope:
        require_envelope(frame)  # The network knows envelopes, and takes them as they are.
    with control.stage(0.0, 0.95 if energy.strength <= 1 else 0.6):
        solution = Solution(solve(values, inside, grid, control), iterations=1)
    if (share := min(energy.strength, 1) * energy.network_share) < 1:
        solution.values = values + share * (solution.values - values)
    if energy.strength > 1:
        with control.stage(0.6, 0.95):
            smooth = Frame(solution.values, inside)
            solution = _smooth_further(energy, grid, limit, tolerance, smooth, control)
    if energy.strength <= 1:
        solution.rms_change = _rms_change(solution.values, frame)
    if energy.adaptation.count_gain != 1:
        solution.values *= energy.adaptation.count_gain
    if energy.adaptation.keep_background:
        solution.unchanged = find_background(values, range(grid.ndim))
    return solution


def _rms_change(result: Floats, frame: Frame) -> float:
    change = result - frame.values
    if frame.inside is not None:
        change *= frame.inside
    count = change.size if frame.inside is None else np.count_nonzero(frame.inside)
    return math.sqrt(np.einsum("i,i", change.ravel(), change.ravel()) / count)


def _smooth_further(
    energy: Energy, grid: Grid, limit: int, tolerance: float, frame: Frame, control: Control
) -> Solution:
    from itk_mld.solvers.core.terms import Quadratic  # These load numba.
    from itk_mld.solvers.tv import primal_dual

    values, inside = take_logarithm(frame) if energy.envelope else frame
    units, ends = energy.term.units(values, energy.alpha), (values.min(), values.max())
    weight = FURTHER_WEIGHT * (1 - 1 / energy.strength) * energy.alpha * units.scale

    def smooth(standard: Floats) -> Solution:
        problem = primal_dual.Problem(standard, grid, Quadratic(), weight, inside=inside)
        return primal_dual.solve(problem, limit, tolerance * units.sd, control)

    solution = solve_rescaled(frame, units.centre, units.scale, smooth)
    np.clip(solution.values, *ends, out=solution.values)
    if energy.envelope:
        np.exp(solution.values, out=solution.values)
    return solution
