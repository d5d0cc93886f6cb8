"""What a header decides for a filter where the user has not, and what it leaves in doubt."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from itk_mld.filters.mld.choice import gives_energy
from itk_mld.images.layout import NO_TIME_AXIS
from itk_mld.io.errors import problem
from itk_mld.io.image_file import PHASE, ImageFile
from itk_mld.io.survey.rf import RF_REFUSAL, is_rf
from itk_mld.pipeline.base import DenoisingImageFilter

# Whoever gives one of these has a model in mind, so the modality's does not apply.
IMPLY_A_MODEL = {"preset", "gamma", "nu", "delta", "log_delta", "looks", "log_compressed"}
# For each topic of a reader's notes, the parameters that settle it.
SETTLED_BY = {
    "spacing": {"spacing", "use_image_spacing"},
    "time": {"time_axis"},
    "tissue": {"mask_image"},
}


class HeaderPolicy:
    """Weighs headers against the parameters that a user has `given` to `denoiser`."""

    def __init__(
        self, method: str, denoiser: DenoisingImageFilter, given: Mapping[str, Any]
    ) -> None:
        self._method, self._denoiser, self._given = method, denoiser, given

    def settings(self, image: ImageFile) -> dict[str, Any]:
        """The parameters that the header decides."""
        given = self._given
        found = {k: v for k, v in image.parameters(self._method).items() if k not in given}
        says_otherwise = "modality" in given and given["modality"].upper() != image.modality
        if IMPLY_A_MODEL & given.keys() or says_otherwise or self._runs_the_network():
            found.pop("noise_model", None)
        if self._takes_no_mask():
            found.pop("mask_image", None)
        if "mask_image" in found and given.get("time_axis", -1) not in (-1, image.time_axis):
            # One frame's region serves the others only along the header's own time axis.
            found["mask_image"] = np.broadcast_to(found["mask_image"], image.size[::-1], subok=True)
        return found

    def notes(self, image: ImageFile) -> list[str]:
        """What the header lacks and the parameters do not settle, once `settings` are in force."""
        source, given = image.source, self._given.keys()
        notes = [
            note for topic, note in source.notes.items() if not SETTLED_BY.get(topic, set()) & given
        ]
        if image.tissue is not None and self._takes_no_mask():
            notes.append(f"has a tissue region, but {self._method} treats the whole image")
        has_gap = image.calibrated and source.slice_distance
        is_volume = self._denoiser.GetTimeAxis() == NO_TIME_AXIS and "T" in image.axes
        if is_volume and not has_gap and not SETTLED_BY["spacing"] & given:
            notes.append("states no slice distance, so it counts as one pixel; give spacing")
        stays = source.content == PHASE and "mask_image" not in given and not self._takes_no_mask()
        if source.content and not stays and self._denoiser.GetStrength() > 0:
            notes.append(f"is {source.content}, whose values smoothing makes wrong")
        return notes

    def refuse_rf(self, image: ImageFile) -> None:
        """Radio-frequency data pass only where the user has asked for Gaussian noise."""
        model = self._given.get("noise_model", "")
        takes_signed = not isinstance(model, str) or model.lower() == "gaussian"
        if self._denoiser.GetStrength() > 0 and not takes_signed and is_rf(image):
            raise problem(image.source.path or Path(), *RF_REFUSAL)

    def _runs_the_network(self) -> bool:
        """A header's noise model must not turn it off."""
        if "regularizer" not in self._denoiser.declarations().parameters:
            return False
        unset = "tv" if gives_energy(self._given) else "learned"
        return bool((self._given.get("regularizer") or unset) == "learned")

    def _takes_no_mask(self) -> bool:
        return "mask_image" in self._denoiser.declarations().refused
