"""Optimised Bayesian non-local means."""

from __future__ import annotations

import itertools
import math

import numpy as np

from itk_mld.images.layout import Layout
from itk_mld.noise.signal_noise import measure_signal_noise
from itk_mld.pipeline.automatic import OFFSET
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.blocks import BlockNeeds, usual_overlap
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.parameters import Group, Kind, Parameter
from itk_mld.pipeline.rescale import solve_rescaled
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.pipeline.strength import working_strength
from itk_mld.solvers.core.control import Control, Solution

# The defaults were tuned on the simulated scans of benchmarks/methods.py. Radii are in pixels for
# white noise, in 2D and in 3D, and grow with the square root of the speckle size.
PATCH_RADIUS, LARGEST_PATCH_RADIUS = (2.0, 0.9), 6
SEARCH_RADIUS, LARGEST_SEARCH_RADIUS = (4.5, 2.4), 24
MOST_STEPS = (7, 2)  # Along a radius. A longer search skips pixels.
NOISE_EXPONENT = 1.3  # Two blocks that differ by noise alone get the weight exp(-this).
FRAMES_SEARCHED = 2  # Each way, at a temporal weight of 1.
REFUSED = dict.fromkeys(("number_of_iterations", "tolerance"), "it takes a single pass")


class OBNLMImageFilter(DenoisingImageFilter):
    """Non-local means for speckle (OBNLM).

    Replace each block of pixels, a, by a mean of the blocks b near it, weighted by

        exp(-sum((a - b)^2 / b) / h^2).

    h is `smoothing` times `strength`. Radii are in pixels of the finest axis, and are
    shorter on coarser ones. The time goes with the number of blocks searched.

    From Coupe, Hellier, Kervrann and Barillot, "Nonlocal means-based speckle filtering for
    ultrasound images".

    Examples
    --------
    >>> clean = OBNLMImageFilter(patch_radius=2, search_radius=7).Execute(image)
    """

    _method = "obnlm"
    _parameters = (
        Parameter(
            "smoothing",
            Kind.FLOAT,
            "h, in the square root of the image's units. More is smoother.",
            above=0,
            label="Smoothing weight",
            group=Group.SMOOTHING,
        ),
        Parameter(
            "patch_radius",
            Kind.INTEGER,
            "The radius of a block.",
            at_least=0,
            at_most=16,
            label="Patch radius",
            unit="pixels",
            group=Group.FINE_TUNING,
        ),
        Parameter(
            "search_radius",
            Kind.INTEGER,
            "How far away similar blocks are sought.",
            at_least=1,
            at_most=64,
            label="Search distance",
            unit="pixels",
            group=Group.FINE_TUNING,
        ),
        Parameter(
            "search_step",
            Kind.INTEGER,
            "The distance between the blocks that are tried. Unset, it grows with the radius.",
            at_least=1,
            label="Search step",
            unit="pixels",
            group=Group.FINE_TUNING,
        ),
        OFFSET,
    )

    _refused = REFUSED

    def _block_needs(self, settings: Settings, layout: Layout) -> BlockNeeds:
        """The usual overlap, and more by as far as the radii that are given reach."""
        reach = 2 * (settings["patch_radius"] or 0) + (settings["search_radius"] or 0)
        return BlockNeeds(tuple(usual + reach for usual in usual_overlap(settings, layout)))

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        from itk_mld.solvers import obnlm

        measured, grid = NoiseMeasurement(frames), frames.grid
        offset = measured.offset(settings["offset"], power=2)
        if measured.noise.sd == 0 and settings["smoothing"] is None:
            return Plan({}, None)
        growth = math.sqrt(measured.mean_speckle_size * measured.spacing_ratio)
        in_3d = int(measured.is_volume)
        radius = settings["patch_radius"]
        if radius is None:
            radius = min(round(PATCH_RADIUS[in_3d] * growth), LARGEST_PATCH_RADIUS)
        search = settings["search_radius"]
        if search is None:
            search = min(round(SEARCH_RADIUS[in_3d] * growth), LARGEST_SEARCH_RADIUS)
        step = settings["search_step"] or math.ceil(search / MOST_STEPS[in_3d])
        if step > search:
            raise ValueError(f"search_step={step} finds no block; give at most {search}.")
        patch = [round(radius * weight) for weight in frames.spatial_grid.weights]
        smoothing = settings["smoothing"] or _choose_smoothing(measured, offset, patch)
        windows = [
            _window(search * weight, max(round(step * weight), 1), length)
            for weight, length in zip(frames.spatial_grid.weights, frames.layout.shape, strict=True)
        ]
        if grid.time_axis is not None:
            reach = FRAMES_SEARCHED * grid.weights[0]
            patch, windows = [0, *patch], [_window(reach, 1, frames.layout.frame_count), *windows]
        table = np.array(list(itertools.product(*windows)))
        model = obnlm.Model(
            (smoothing * working_strength(settings)) ** 2 / measured.unit,
            tuple(patch),
            table[..., 0].astype(np.int64),
            table[..., 1].prod(axis=1),
        )

        def solve(frame: Frame, control: Control) -> Solution:
            rest = frame.inside, grid, model, control
            return solve_rescaled(frame, -offset, measured.unit, lambda u: obnlm.solve(u, *rest))

        chosen = {"offset": offset, "smoothing": smoothing, "patch_radius": radius}
        return Plan(chosen | {"search_radius": search, "search_step": step}, solve)


def _choose_smoothing(measured: NoiseMeasurement, offset: float, patch: list[int]) -> float:
    """h, from the variance over the level: in typical tissue or, if more, in bright structures."""
    unit, signal = measured.unit, measure_signal_noise(measured.samples)
    typical = (measured.confidence * unit) ** 2 / max(measured.noise.level + offset, unit)
    bright = signal.sd**2 / max(signal.level + offset, signal.sd, unit)
    distance = 2 * math.prod(2 * radius + 1 for radius in patch) * max(typical, bright)
    return math.sqrt(distance / NOISE_EXPONENT)


def _window(reach: float, step: int, length: int) -> list[tuple[int, float]]:
    """The shifts along an axis, each with a share: less than 1 where `reach` ends inside it."""
    last = min(math.ceil(reach - 1e-6), length - 1) // step * step
    return [(k, min(reach + 1 - abs(k), 1.0)) for k in range(-last, last + 1, step)]
