"""Hands a channel over to the network.

The energy then shapes nothing, and is completed only for whoever reads a value of it. The one
exception keeps the pictures of release 0.2.0: beside its weights, the energy says whether there
is noise at all, and how much a strength above 1 smooths.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from itk_mld.filters.learned.plan import by_orientation, choose_network, plan_network
from itk_mld.filters.learned.solve import Treatment, smooth, solve_frame
from itk_mld.filters.mld.adaptation import completed
from itk_mld.filters.mld.energy import Energy, choose_energy
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import require_envelope, take_logarithm
from itk_mld.pipeline.parameters import Group, Kind, Parameter
from itk_mld.pipeline.relevance import is_record
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.solvers.core.control import Control, Solution
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.learned.network import RELEASED

NETWORK_SHARE = Parameter(
    "network_share",
    Kind.FLOAT,
    "The share of the network's change that is made.",
    at_least=0,
    at_most=1,
    label="Share of the network",
    group=Group.FINE_TUNING,
)

FIRST_WEIGHTS = "0.2"
# Beside those weights, any of these has the energy take part.
ENERGY_TAKES_PART = frozenset(("alpha", "noise_model", "log_compressed", "count_gain"))
FURTHER_WEIGHT = 0.3  # Of alpha, for each unit of strength above 1.


def old_weights(given: Settings) -> str | None:
    """The weights that parameters of release 0.2.0 stand for. It had no name for them."""
    is_pinned = "alpha" in given or is_record(given)
    return FIRST_WEIGHTS if is_pinned and given.get("regularizer") == "learned" else None


def needs_energy(settings: Settings, given: Collection[str]) -> bool:
    """Whether the energy shapes the network's picture, as it did in release 0.2.0."""
    if (settings["weights"] or RELEASED[-1]) != FIRST_WEIGHTS or "noise_sd" in given:
        return False
    return settings["strength"] > 1 or not ENERGY_TAKES_PART.isdisjoint(given)


def hand_over(settings: Settings, frames: Frames, chosen: Settings, unset: Settings) -> Plan:
    """The network's own plan. `unset` has the defaults of the energy's parameters."""
    share = 1.0 if settings["network_share"] is None else settings["network_share"]
    plan = plan_network(settings, frames, share)
    # What is kept for later must not hold on to an image.
    settings, found = {**settings, "mask_image": None, "tgv_length": None}, plan.chosen
    found = {**found, "network_share": share}

    def complete_energy(sample: Frames) -> dict[str, Any]:
        known = completed(settings, found)
        try:
            return {**choose_energy(known, sample)[1], **chosen}
        except ValueError:  # Constants that do not fit together. The run has warned of them.
            return {**choose_energy({**known, **unset}, sample)[1], **chosen}

    own = {"regularizer": "learned", "keep_background": settings["keep_background"] is not False}
    if chosen["noise_model"] == "poisson" and settings["count_gain"] is None:
        own["count_gain"] = 1.0  # The network loses no counts.
    return replace(plan, chosen={**found, **own}, later=complete_energy)


def plan_with_energy(
    settings: Settings, energy: Energy | None, frames: Frames, chosen: dict[str, Any]
) -> Plan:
    """The plan of release 0.2.0."""
    network, own = choose_network(settings, frames.layout)
    chosen |= own
    if energy is None or settings["strength"] == 0:
        return Plan(chosen, None)
    if energy.term.counts:
        chosen["count_gain"] = energy.adaptation.count_gain  # The network loses no counts.
    further = partial(_smooth_further, energy, chosen["number_of_iterations"], chosen["tolerance"])
    treatment = Treatment(
        by_orientation(network, settings, frames),
        frames.grid,
        min(energy.strength, 1) * energy.network_share,
        further if energy.strength > 1 else None,
        energy.adaptation.keep_background,
    )
    return Plan(chosen, partial(_solve_frame, energy, treatment), weights=network.weights.label)


def _solve_frame(energy: Energy, treatment: Treatment, frame: Frame, control: Control) -> Solution:
    if energy.envelope:
        require_envelope(frame)  # The network knows envelopes, and takes them as they are.
    solution = solve_frame(treatment, frame, control)
    if energy.adaptation.count_gain != 1:
        solution.values *= energy.adaptation.count_gain
    return solution


def _smooth_further(
    energy: Energy, limit: int, tolerance: float, frame: Frame, grid: Grid, control: Control
) -> Solution:
    if energy.envelope:
        take_logarithm(frame)
    units = energy.term.units(frame.values, energy.alpha)
    weight = FURTHER_WEIGHT * (1 - 1 / energy.strength) * energy.alpha * units.scale
    standard = units.centre, units.scale
    solution = smooth(frame, grid, standard, weight, limit, tolerance * units.sd, control)
    if energy.envelope:
        np.exp(solution.values, out=solution.values)
    return solution
