"""The network on one frame, at any strength.

At strength 1 the result is the network's. Below 1 it is blended with the input. Above 1 it is
smoothed further by total variation, with a weight that grows from 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.noise.background import find_background
from itk_mld.pipeline.frames import Frame
from itk_mld.pipeline.rescale import solve_rescaled
from itk_mld.solvers.core.control import Control, Solution
from itk_mld.solvers.core.grid import Grid

# In SDs of the noise, for each unit of strength above 1. Not fitted: with it, strength 3 leaves
# outlines and removes most small detail on patients.
FURTHER_WEIGHT = 0.6
FURTHER_LIMIT, FURTHER_TOLERANCE = 10_000, 0.02  # Iterations, and SDs of the noise.
MOST_COMPARED = 1 << 17  # Pixels, for the RMS change. More would add no digit.

Denoise = Callable[[Frame, Control], NDArray[Any]]


@dataclass(frozen=True)
class Treatment:
    """What is done to each frame of a channel.

    Attributes:
        denoise: Gives the network's result.
        share: Of the network's change, that is made.
        further: Smooths the network's result, at a strength above 1.
        keep_background: Whether areas of exactly one value stay as they are.
    """

    denoise: Denoise
    grid: Grid
    share: float
    further: Callable[[Frame, Grid, Control], Solution] | None
    keep_background: bool


def solve_frame(treatment: Treatment, frame: Frame, control: Control) -> Solution:
    """The result for a frame, whose neighbours in time are `frame.earlier` and `frame.later`."""
    (values, inside), grid = frame, treatment.grid
    with control.stage(0.0, 0.6 if treatment.further else 0.95):
        result = treatment.denoise(frame, control)
    if treatment.share < 1:
        result = values + treatment.share * (result - values)
    if treatment.further:
        with control.stage(0.6, 0.95):
            solution = treatment.further(Frame(result, inside), grid, control)
    else:
        solution = Solution(result, iterations=1, rms_change=_rms_change(result, frame))
    if treatment.keep_background:
        solution.unchanged = find_background(values, range(grid.ndim))
    return solution


def _rms_change(result: NDArray[Any], frame: Frame) -> float:
    """Of a large frame, from some of its rows."""
    rows = slice(None, None, result.size // MOST_COMPARED + 1)
    change = result[rows] - frame.values[rows]
    if frame.inside is not None:
        change *= frame.inside[rows]
    count = change.size if frame.inside is None else np.count_nonzero(frame.inside[rows])
    return math.sqrt(np.einsum("i,i", change.ravel(), change.ravel()) / max(count, 1))


def smooth_by_noise(
    strength: float, noise_sd: float, frame: Frame, grid: Grid, control: Control
) -> Solution:
    """The smoothing that a strength above 1 adds."""
    weight = FURTHER_WEIGHT * (strength - 1)
    units = float(frame.values.mean()), noise_sd
    return smooth(frame, grid, units, weight, FURTHER_LIMIT, FURTHER_TOLERANCE, control)


def smooth(
    frame: Frame,
    grid: Grid,
    units: tuple[float, float],
    weight: float,
    limit: int,
    tolerance: float,
    control: Control,
) -> Solution:
    """Total variation. `weight` and `tolerance` are in `units`, which are a centre and a scale."""
    from itk_mld.solvers.core.terms import Quadratic  # These load numba.
    from itk_mld.solvers.tv import primal_dual

    ends = frame.values.min(), frame.values.max()

    def minimise(standard: NDArray[Any]) -> Solution:
        problem = primal_dual.Problem(standard, grid, Quadratic(), weight, inside=frame.inside)
        return primal_dual.solve(problem, limit, tolerance, control)

    solution = solve_rescaled(frame, *units, minimise)
    np.clip(solution.values, *ends, out=solution.values)
    return solution
