"""Takes MLD's result on one frame as the pilot of the patch regulariser."""

from __future__ import annotations

import math

import numpy as np

from itk_mld.filters.mld.energy import Energy
from itk_mld.pipeline.frames import Frame
from itk_mld.solvers.core.arrays import Floats
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.patches import patch

SYMMETRIC_NU = 1e4  # From here on the skew is below 0.01, and a plain mean will do.
FEWEST_COUNTS = 0.05  # Of the mean: the noise is taken to be no weaker than there.


def refine(
    energy: Energy, frame: Frame, pilot: Floats, sd: float, grid: Grid, control: Control
) -> None:
    """Improve `pilot` in place. `sd` is that of the noise."""
    model, (data, inside) = energy.model, frame
    low, high = (min(data.min(), pilot.min()), max(data.max(), pilot.max()))
    centre = float(data.mean())
    size = (1.0,) * (grid.time_axis is not None) + energy.adaptation.speckle_size
    term = energy.term
    if term.counts:
        local = np.sqrt(np.maximum(pilot / (centre or 1.0), FEWEST_COUNTS))
    else:
        local = np.broadcast_to(_profile(energy, pilot, grid), pilot.shape)
    lift, (gamma, nu) = term.bias, term.gamma_and_nu
    gamma, nu = (gamma * sd, nu) if nu < SYMMETRIC_NU else (0.0, math.inf)
    speckle = patch.Speckle(size, local.astype(np.float32), nu, gamma)
    data, start = ((a / sd).astype(np.float32) for a in (data - centre, pilot - (centre + lift)))
    pilot[...] = patch.refine(data, start, inside, speckle, grid, energy.strength, control)
    pilot *= sd
    pilot += centre + lift
    np.clip(pilot, max(low, model.lower_bound), min(high, model.upper_bound), out=pilot)


def _profile(energy: Energy, pilot: Floats, grid: Grid) -> Floats | float:
    profile = energy.adaptation.profile
    local = profile.at_level(pilot)
    if profile.depth_axis is not None:
        axis = profile.depth_axis + (grid.time_axis is not None)
        positions = (np.arange(pilot.shape[axis]) + 0.5) / pilot.shape[axis]
        local = local * np.reshape(
            profile.at_depth(positions), (-1,) + (1,) * (pilot.ndim - axis - 1)
        )
    return local
