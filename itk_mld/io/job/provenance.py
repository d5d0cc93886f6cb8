"""What an output says of how its pixels were made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import itk_mld


def description(ran: Mapping[str, Any], is_screenshot: bool) -> str:
    """Of pixels that a filter has changed: what a report has under "ran", in one line."""
    done = "Only the screenshot was smoothed" if is_screenshot else "Denoised"
    weights = f", weights {ran['weights']}" if ran["weights"] else ""
    values = ", ".join(f"{name}={_short(value)}" for name, value in ran["parameters"].items())
    return f"{done} by itk-mld {itk_mld.__version__}, method {ran['method']}{weights}: {values}"


def _short(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_short, value))})"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def conversion() -> str:
    """Of pixels that no filter has changed."""
    return f"Converted by itk-mld {itk_mld.__version__}, with the pixels as they were"


def are_same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Compared frame by frame, so that a cine needs no third copy."""
    pairs = zip(first, second, strict=True) if first.ndim > 2 else [(first, second)]
    return all(np.array_equal(one, other, equal_nan=one.dtype.kind == "f") for one, other in pairs)
