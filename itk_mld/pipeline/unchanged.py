"""Says why an image came back unchanged, and what to do about it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from enum import IntEnum
from typing import Any

import numpy as np


class Outcome(IntEnum):
    """How far a frame got. Of several, the greatest speaks for the image."""

    NOTHING_INSIDE = 0
    FLAT = 1
    NOT_SOLVED = 2
    SOLVED = 3
    CHANGED = 4


def explain(
    outcome: Outcome, settings: Mapping[str, Any], weights: Collection[str], dtype: np.dtype[Any]
) -> str:
    """The warning for an outcome short of `CHANGED`.

    `weights` names the parameters that set the amount of smoothing. `dtype` is the output's.
    """
    return "The image came back unchanged, because " + _cause(outcome, settings, weights, dtype)


def _cause(
    outcome: Outcome, settings: Mapping[str, Any], weights: Collection[str], dtype: np.dtype[Any]
) -> str:
    masked = settings["mask_image"] is not None
    if outcome is Outcome.NOTHING_INSIDE:
        if masked:
            return "mask_image holds no pixel of tissue; give a mask that is not 0 in the scan."
        return (
            "all its pixels are NaN, masked or coloured; give finite grey values, or each "
            "component by itself."
        )
    if outcome is Outcome.FLAT:
        if masked:
            return "it has only one value inside mask_image; give a mask that covers the scan."
        return "it has only one value; check that this is the image that you meant to give."
    if outcome is Outcome.NOT_SOLVED:
        if zero := [name for name in (*weights, "network_share") if settings.get(name) == 0]:
            return f"{zero[0]}=0 asks for no smoothing; give more, or leave it out."
        constants = "sigma" if settings.get("noise_model") == "gaussian" else "gamma and nu"
        by_hand = " or ".join(weights) or "the method's weight"
        if "gamma" in settings:
            by_hand += f" with {constants}"
        return f"no noise was found in it; give a mask_image around the noisy part, or {by_hand}."
    if dtype.kind in "ui":
        return (
            f"all that was removed is lost in rounding to {dtype.name}; raise strength, or give "
            "output_pixel_type='float32'."
        )
    return "the smoothing is too weak to move any pixel; raise strength."
