"""Speckle-reducing anisotropic diffusion, with the detail-preserving variant."""

from __future__ import annotations

import math
from typing import Any

from itk_mld.images.layout import Layout
from itk_mld.pipeline.automatic import OFFSET, stable_time_step
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.blocks import WHOLE_FRAMES, BlockNeeds
from itk_mld.pipeline.frames import Frame, Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.parameters import Group, Kind, Parameter, Preset, When
from itk_mld.pipeline.rescale import solve_rescaled
from itk_mld.pipeline.run import Plan, Settings
from itk_mld.solvers.core.control import Control, Solution

REFUSED = {"tolerance": "it diffuses for a set time and has no steady state"}

# The defaults were tuned on the simulated scans of benchmarks/methods.py.
TIME_2D, TIME_3D = 2.0, 2.5  # The time of diffusion, over the squared weight of total variation.
BRIGHTEST_RATIO = 2.0  # The brightest tissue over typical tissue, offset included, is held to this.

TEXTBOOK = {
    "variant": "textbook",
    "threshold": 1.0,
    "offset": 0.0,
    "time_step": 0.5 / 4,  # The usual update has a step of 0.5, and divides it by 4.
    "number_of_iterations": 100,
}
PRESETS = {"textbook": Preset(TEXTBOOK, (0.0, 1.0))}


class SRADImageFilter(DenoisingImageFilter):
    """Speckle reducing anisotropic diffusion (SRAD), and its variant DPAD.

    Diffuse where the local coefficient of variation is that of speckle, and not where it
    is higher.

    There is no steady state: the image gets smoother with the time of diffusion, which is
    `number_of_iterations` times `time_step` times `strength`. `preset="textbook"` runs the
    scheme as it is usually written, with speckle measured in `speckle_region`.

    From Yu and Acton, "Speckle reducing anisotropic diffusion", and for DPAD Aja-Fernandez
    and Alberola-Lopez, "On the estimation of the coefficient of variation for anisotropic
    diffusion speckle filtering".

    Examples
    --------
    >>> clean = SRADImageFilter(variant="dpad").Execute(image)
    """

    _method = "srad"
    _parameters = (
        Parameter(
            "variant",
            Kind.CHOICE,
            "srad measures variation from the nearest neighbours, dpad in a window of 3 a side. "
            "textbook is srad with the usual one-sided conductances and regions of speckle.",
            default="srad",
            choices=("srad", "dpad", "textbook"),
            label="Variant",
            group=Group.SMOOTHING,
            choice_labels={
                "srad": "Nearest neighbours (SRAD)",
                "dpad": "Small window (DPAD)",
                "textbook": "As usually written (textbook)",
            },
        ),
        Parameter(
            "threshold",
            Kind.FLOAT,
            "The variation that still counts as speckle, over the image's median variation or, "
            "for the textbook variant, that of the regions. More is smoother, and keeps fewer "
            "edges.",
            default=2.4,
            above=0,
            label="Edge threshold",
            group=Group.SMOOTHING,
        ),
        Parameter(
            "speckle_region",
            Kind.FLOATS,
            "Textbook variant: a box of uniform speckle, as its first pixel's indices and then its "
            "sizes, in the image's own axis order. Unset, the median of small boxes all over.",
            at_least=0,
            label="Box of pure speckle",
            unit="pixels",
            group=Group.NOISE,
            applies=(When("variant", ("textbook",)), When("polar", (False,))),
        ),
        Parameter(
            "number_of_iterations",
            Kind.INTEGER,
            "The number of steps at strength 1. More is smoother.",
            at_least=1,
            label="Number of steps",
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

    _refused = REFUSED
    _presets = PRESETS

    def _block_needs(self, settings: Settings, layout: Layout) -> BlockNeeds:
        return WHOLE_FRAMES  # Each step measures the speckle all over the frame.

    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        from itk_mld.solvers import srad

        measured, count = NoiseMeasurement(frames), settings["number_of_iterations"]
        time_step = stable_time_step(settings["time_step"], frames)
        offset = measured.offset(settings["offset"], ratio=BRIGHTEST_RATIO)
        region = _speckle_region(settings, frames)
        chosen: dict[str, Any] = {"time_step": time_step, "offset": offset}
        if count is None:
            if measured.noise.sd == 0:
                return Plan(chosen, None)
            time = (TIME_3D if measured.is_volume else TIME_2D) * measured.tv_weight**2
            if settings["time_step"] is None:  # A quiet image needs less than one step.
                time_step = chosen["time_step"] = min(time_step, time)
            count = chosen["number_of_iterations"] = math.ceil(time / time_step)
        steps = max(math.ceil(count * settings["strength"]), 1)
        tau, unit = time_step * count * settings["strength"] / steps, measured.unit
        variant, zero = settings["variant"], frames.value_range[0]
        model = srad.Model(variant, settings["threshold"], tau, (zero + offset) / unit, region)

        def solve(frame: Frame, control: Control) -> Solution:
            rest = frame.inside, frames.grid, model, steps, control
            return solve_rescaled(frame, zero, unit, lambda u: srad.solve(u, *rest))

        return Plan(chosen, solve)


def _speckle_region(settings: Settings, frames: Frames) -> tuple[slice, ...] | None:
    """`speckle_region`, checked, as an index into what is solved at once."""
    box, layout = settings["speckle_region"], frames.layout
    if box is None:
        return None
    shown, half = f"speckle_region=({', '.join(f'{number:g}' for number in box)})", len(box) // 2
    if settings["variant"] != "textbook" or settings["polar"]:
        raise ValueError(
            f"{shown} needs variant='textbook' and no polar; set that, or leave it out."
        )
    counts = {layout.container.ndim, layout.container.ndim - (layout.time_axis is not None)}
    if len(box) % 2 or half not in counts or not all(number.is_integer() for number in box):
        raise ValueError(
            f"{shown} is not a box; give {min(counts)} indices and then {min(counts)} sizes, "
            "all whole numbers."
        )
    starts, sizes = (
        layout.to_frame_order("speckle_region", part)[: len(layout.axes)]
        for part in (box[:half], box[half:])
    )
    region = tuple(slice(int(a), int(a + n)) for a, n in zip(starts, sizes, strict=True))
    if math.prod(sizes) < 2 or any(s.stop > n for s, n in zip(region, layout.shape, strict=False)):
        raise ValueError(f"{shown} does not fit; give a box of 2 or more pixels inside the image.")
    return (slice(None),) * (frames.grid.time_axis is not None) + region
