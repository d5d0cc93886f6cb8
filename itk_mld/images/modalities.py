"""The noise model that suits each modality."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

ULTRASOUND = {"US", "IVUS", "BDUS"}
# Reconstruction or a detector's processing has made the noise of these additive.
ADDITIVE = {"CT", "MR", "PT", "CR", "DX", "MG", "IO", "PX", "XA", "RF", "RG", "RTIMAGE", "BMD"}
UNTRAINED = {*ADDITIVE, "NM"}  # The learned regulariser has never seen their like.


def default_noise_model(modality: str | None, pixels: NDArray[Any]) -> str | None:
    """The model's name, or None where the filter's own default, for speckle, stands."""
    if modality == "NM":
        return "poisson" if pixels.dtype.kind in "ui" and pixels.min() >= 0 else "gaussian"
    return "gaussian" if modality in ADDITIVE else None
