"""Defaults that several methods share: the offset, the stopping rule and the time step."""

from __future__ import annotations

from typing import Any

from itk_mld.pipeline.frames import Frames
from itk_mld.pipeline.parameters import Group, Kind, Parameter
from itk_mld.pipeline.run import Settings

OFFSET = Parameter(
    "offset",
    Kind.FLOAT,
    "Added to the image while it is filtered. Unset, it is fitted so that the noise grows with "
    "brightness as the method assumes: small for an envelope, large for B-mode.",
    label="Grey level offset",
    unit="grey levels",
    group=Group.NOISE,
)


def stopping_rule(settings: Settings, limit: int, tolerance: float) -> dict[str, Any]:
    """`number_of_iterations` and `tolerance`, with these defaults."""
    return {
        "number_of_iterations": settings["number_of_iterations"] or limit,
        "tolerance": tolerance if settings["tolerance"] is None else settings["tolerance"],
    }


def stable_time_step(given: float | None, frames: Frames) -> float:
    """The step of an explicit diffusion: `given` if that is stable, or else a derived one."""
    bound = 2.0 / frames.grid.gradient_norm_squared
    if given is not None and given > bound:
        raise ValueError(
            f"time_step={given:g} would diverge on this grid; give at most {bound:.6g}, "
            "or leave it out."
        )
    return given or 0.9 * bound
