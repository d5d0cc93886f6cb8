"""Minimises MLD's energy on one frame: into standard units, solve, and back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from itk_mld.filters.mld.energy import Energy
from itk_mld.noise.background import find_background
from itk_mld.noise.brightness import BrightnessProbe
from itk_mld.noise.data_terms import Units
from itk_mld.noise.models import GeneralizedGammaNoise
from itk_mld.noise.profiles import NoiseProfile
from itk_mld.pipeline.frames import Frame, Frames, varies
from itk_mld.pipeline.measurement import take_logarithm
from itk_mld.pipeline.noise_choice import record_delta
from itk_mld.pipeline.run import Plan
from itk_mld.solvers.core.arrays import Floats, Mask, bounding_box
from itk_mld.solvers.core.blur import blur
from itk_mld.solvers.core.control import Control, Solution
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.core.lattice import LARGEST_WEIGHT, aligned_empty
from itk_mld.solvers.tv import guide, primal_dual, ramps
from itk_mld.solvers.tv.guide_widths import guide_widths
from itk_mld.solvers.tv.primal_dual import Problem

GRAPHICS = 6.0  # Standard deviations above its surroundings: no speckle is that bright.
ROUGH_SOLVE = 200, 0.05  # The iteration limit and tolerance that will do for the brightness.
# The share of the noise's variance that a weight w removes is about tanh(REMOVAL_RATE * w), for
# w in standard units. Measured on flat speckle.
REMOVAL_RATE = 1.5
BOX_STEP = 16  # Pixels. A box that starts at a multiple has the coarse grids of the whole frame.
LARGEST_BOX = 0.9  # Of the frame. Copying a larger one out costs as much as it saves.


def plan_for(energy: Energy, frames: Frames, chosen: dict[str, Any]) -> Plan:
    """The plan that minimises `energy` on each frame, by the stopping rule in `chosen`."""
    limits = chosen["number_of_iterations"], chosen["tolerance"]
    if energy.finds_brightness and len(frames.parts) > 1:
        energy = _settle_brightness(energy, frames, chosen)
    memory = frames.memory if len(frames.parts) == 1 else None
    return Plan(chosen, partial(solve_frame, energy, frames.grid, *limits, chosen, memory), True)


def solve_frame(
    energy: Energy,
    grid: Grid,
    limit: int,
    tolerance: float,
    chosen: dict[str, Any],
    memory: dict[str, Any] | None,
    frame: Frame,
    control: Control,
) -> Solution:
    """The result for `energy`, within `tolerance` times the SD of the noise.

    If the energy finds its brightness here, the value is entered in `chosen`.
    `memory` holds the last frame of a live source.
    """
    box = _working_box(energy, grid, frame.inside)
    if box is None or frame.inside is None:
        return _solve_whole(energy, grid, limit, tolerance, chosen, memory, frame, control)
    part = Frame(
        aligned_empty(frame.values[box].shape, frame.values.dtype), frame.inside[box].copy()
    )
    part.values[...] = frame.values[box]
    space = slice(grid.time_axis is not None, None)
    profile = energy.adaptation.profile.within(box[space], frame.values.shape[space])
    energy = replace(energy, adaptation=replace(energy.adaptation, profile=profile))
    solution = _solve_whole(energy, grid, limit, tolerance, chosen, memory, part, control)
    frame.values[box] = solution.values
    solution.values = frame.values
    return solution


def _working_box(energy: Energy, grid: Grid, inside: Mask | None) -> tuple[slice, ...] | None:
    """A part of the frame that gives the same result in less time, or None.

    Its margin is so wide that no blur, reflected at its border, comes back to the mask.
    """
    adaptation = energy.adaptation
    if inside is None or adaptation.keep_background or energy.regularizer == "patch":
        return None  # These two read pixels outside the mask.
    if not inside.any():
        return None
    _, plane = next(_each_frame(Frame(inside, None), grid))
    margin = ramps.reach(guide_widths(adaptation.speckle_size, plane)) // 2 + 1
    box = tuple(
        slice(None)
        if axis in (grid.time_axis, grid.periodic_axis)
        else slice(max(span.start - margin, 0) // BOX_STEP * BOX_STEP, span.stop + margin)
        for axis, span in enumerate(bounding_box(inside))
    )
    return box if inside[box].size < LARGEST_BOX * inside.size else None


def _solve_whole(
    energy: Energy,
    grid: Grid,
    limit: int,
    tolerance: float,
    chosen: dict[str, Any],
    memory: dict[str, Any] | None,
    frame: Frame,
    control: Control,
) -> Solution:
    values, inside = take_logarithm(frame) if energy.envelope else frame
    adaptation = energy.adaptation
    largest = energy.alpha * (LARGEST_WEIGHT if adaptation.varies_weight else 1)
    units = energy.term.units(values, 2 * largest * sum(grid.weights))
    background = None
    if adaptation.keep_background:
        background = find_background(values, range(grid.time_axis is not None, grid.ndim))
    probe = BrightnessProbe(values, inside, background) if energy.finds_brightness else None
    weight = energy.alpha * units.scale
    problem = Problem(values, grid, units.term, weight, units.centre, units.scale, inside)
    problem.overwrite = memory is None
    problem.local_weight = _local_weight(energy, units, frame, grid, control)
    data = values.copy() if energy.regularizer == "patch" else None
    with control.stage(0.0, 0.95 if data is None else 0.1):
        solution = _minimise(energy, problem, limit, tolerance * units.sd, memory, control)

    def to_image_units(standard: Floats, target: Floats) -> None:
        np.multiply(standard, units.scale, out=target)
        target += units.centre

    if np.may_share_memory(solution.values, values) and solution.values.strides != values.strides:
        solution.values = solution.values.copy()
    control.split(to_image_units, solution.values, values)
    solution.values = values
    for part, plane in _each_frame(Frame(values, inside), grid):
        _finish(energy, weight, part, plane, control)
    if data is not None:
        from itk_mld.filters.mld.patch import refine

        with control.stage(0.1, 0.95):
            refine(energy, Frame(data, inside), values, units.sd * units.scale, grid, control)
    shift, gain = units.shift, adaptation.count_gain
    if probe is not None and energy.term.counts:
        gain = chosen["count_gain"] = probe.gain(values)
    elif probe is not None:
        model = cast(GeneralizedGammaNoise, energy.model)  # Only it has a delta to find.
        log_delta = model.log_delta + probe.excess(values, energy.envelope) - model.mode
        shift = replace(model, log_delta=record_delta(log_delta, chosen)).mode
    if shift:
        values -= shift
    if gain != 1:
        values *= gain
    if energy.envelope:
        np.exp(values, out=values)
    solution.unchanged = background
    return solution


def _settle_brightness(energy: Energy, frames: Frames, chosen: dict[str, Any]) -> Energy:
    """Find delta or the gain on one frame of a cine, and fix it for all."""
    parts = frames.parts
    candidates = map(frames.read, [parts[len(parts) // 2], *parts[:: max(len(parts) // 8, 1)]])
    frame = next(filter(varies, candidates), None)
    if frame is not None:
        quick = replace(energy, solver="primal-dual")
        solve_frame(quick, frames.grid, *ROUGH_SOLVE, chosen, None, frame, frames.control)
    if energy.term.counts:
        adaptation = replace(energy.adaptation, count_gain=chosen.setdefault("count_gain", 1.0))
        return replace(energy, adaptation=adaptation, finds_brightness=False)
    log_delta = chosen["log_delta"] if "log_delta" in chosen else math.log(chosen["delta"])
    model = cast(GeneralizedGammaNoise, energy.model)  # Only it has a delta to find.
    return replace(energy, model=replace(model, log_delta=log_delta), finds_brightness=False)


def _minimise(
    energy: Energy,
    problem: Problem,
    limit: int,
    tolerance: float,
    memory: dict[str, Any] | None,
    control: Control,
) -> Solution:
    if energy.solver == "fixed-point":
        from itk_mld.solvers.tv import fixed_point

        return fixed_point.solve(problem, limit, tolerance, control)
    if energy.regularizer == "tgv":
        from itk_mld.solvers.tv import tgv

        return tgv.solve(problem, energy.tgv_length, limit, tolerance, control)
    if memory is None:
        return primal_dual.solve(problem, limit, tolerance, control)
    state = primal_dual.State(problem, control)
    solution = primal_dual.iterate(state, limit, tolerance, control, previous=memory.get("state"))
    memory["state"] = state
    return solution


def _each_frame(frame: Frame, grid: Grid) -> Iterator[tuple[Frame, Grid]]:
    """The single frames of what may be a stack of coupled ones."""
    if grid.time_axis is None:
        yield frame, grid
        return
    periodic = None if grid.periodic_axis is None else grid.periodic_axis - 1
    for index, values in enumerate(frame.values):
        inside = None if frame.inside is None else frame.inside[index]
        yield Frame(values, inside), Grid(grid.weights[1:], periodic)


def _noise_map(profile: NoiseProfile, shape: tuple[int, ...]) -> guide.NoiseMap:
    along = [np.ones(length, np.float32) for length in shape]
    if profile.depth_axis is not None:
        length = shape[profile.depth_axis]
        along[profile.depth_axis][:] = profile.at_depth((np.arange(length) + 0.5) / length)
    return guide.NoiseMap(guide.LevelTable.sample(profile.levels, profile.by_level), along)


def _local_weight(
    energy: Energy, units: Units, frame: Frame, grid: Grid, control: Control
) -> NDArray[np.float32] | None:
    adaptation, counts = energy.adaptation, energy.term.counts
    if not adaptation.varies_weight:
        return None
    graphics = GRAPHICS * units.sd * units.scale if adaptation.edge_gradient and not counts else 0
    rules = adaptation.edge_gradient, graphics, counts
    weights = []
    for (values, inside), plane in _each_frame(frame, grid):
        widths = guide_widths(adaptation.speckle_size, plane)
        smooth = blur(values, widths, plane.periodic_axis, inside, control)
        noise = _noise_map(adaptation.profile, values.shape)
        weights.append(guide.local_weight(values, smooth, inside, plane, noise, *rules, control))
    return weights[0] if grid.time_axis is None else np.stack(weights)


def _finish(energy: Energy, weight: float, frame: Frame, grid: Grid, control: Control) -> None:
    """In place, even out the bias of a minimiser for `weight`, and turn its steps into ramps."""
    adaptation, (values, inside) = energy.adaptation, frame
    if adaptation.profile and (bias := energy.term.bias):
        # The bias goes with the variance that was removed, so it is larger where the noise is.
        bias *= math.tanh(REMOVAL_RATE * weight)
        guide.subtract_by_level(values, _noise_map(adaptation.profile, values.shape), bias, control)
    if adaptation.staircase_height:
        widths = guide_widths(adaptation.speckle_size, grid)
        height = adaptation.staircase_height
        ramps.restore_ramps(values, widths, height, grid.periodic_axis, inside, control)
