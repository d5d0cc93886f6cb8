"""Which modalities have speckle, and the noise model that suits each."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

# Two names besides DICOM's codes say only whether there is speckle. A run reports one of them
# where the pixels decided, so that giving it back repeats the decision.
SPECKLED, SPECKLE_FREE = "speckled", "speckle-free"

WITH_SPECKLE = {
    SPECKLED: "Any image with speckle",
    "US": "Ultrasound",
    "IVUS": "Intravascular ultrasound",
    "BDUS": "Ultrasound bone densitometry",
    "OPT": "OCT of the eye",
    "IVOCT": "Intravascular OCT",
    "OCT": "Other OCT",
}
WITHOUT_SPECKLE = {
    SPECKLE_FREE: "Any image without speckle",
    "CT": "CT",
    "MR": "MR",
    "PT": "PET",
    "NM": "Nuclear medicine",
    "CR": "Computed radiography",
    "DX": "Digital radiography",
    "RG": "Film radiography",
    "MG": "Mammography",
    "IO": "Intra-oral radiography",
    "PX": "Panoramic X-ray",
    "XA": "X-ray angiography",
    "RF": "Fluoroscopy",
    "RTIMAGE": "Radiotherapy image",
    "BMD": "X-ray bone densitometry",
    "GM": "Microscopy",
    "SM": "Slide microscopy",
    "CFM": "Confocal microscopy",
    "ES": "Endoscopy",
    "OP": "Photograph of the eye",
    "XC": "Photograph",
}
# DICOM's "other" says nothing of speckle. Given, it sets aside a header that is wrong.
MODALITIES = WITH_SPECKLE | WITHOUT_SPECKLE | {"OT": "Other (judge by the pixels)"}

ULTRASOUND = {"US", "IVUS", "BDUS"}
# Reconstruction or a detector's processing has made the noise of these additive.
ADDITIVE = {"CT", "MR", "PT", "CR", "DX", "MG", "IO", "PX", "XA", "RF", "RG", "RTIMAGE", "BMD"}


def default_noise_model(modality: str | None, pixels: NDArray[Any]) -> str | None:
    """The model's name, or None where the filter's own default, for speckle, stands."""
    if modality == "NM":
        return "poisson" if pixels.dtype.kind in "ui" and pixels.min() >= 0 else "gaussian"
    return "gaussian" if modality in ADDITIVE else None
