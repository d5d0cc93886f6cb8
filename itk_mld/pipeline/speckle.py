"""The one decision, for all methods, whether an image has speckle.

Only an image that has it loses anything coarser than its pixel noise.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from itk_mld.images.modalities import SPECKLE_FREE, SPECKLED, WITH_SPECKLE, WITHOUT_SPECKLE
from itk_mld.noise.decision.classifier import MOST_FRAMES, speckle_log_odds
from itk_mld.pipeline.frames import Frames, representative_times

# Between these probabilities an image is spared, with a warning: lost anatomy is the worse error.
DOUBT, SURE = 0.25, 0.7
DOUBT_WARNING = (
    "It is not clear whether this image has speckle, so only its fine noise was removed; give "
    "modality='US' to remove speckle, or its true modality, such as 'CT', to confirm."
)
# A scan is grey or of one tint, but for its Doppler. Where a smaller share of an RGB picture is,
# the odds of speckle fall in proportion, to this power.
LEAST_TISSUE, COLOUR_POWER = 0.5, 8
# Whoever gives one of these values has speckle in mind.
IMPLY_SPECKLE = {"log_compressed": (False,), "noise_model": ("rayleigh", "gamma"), "polar": (True,)}


@dataclass(frozen=True)
class SpeckleDecision:
    """Whether there is speckle, and how that is known.

    Attributes
    ----------
    modality : str
        The value of that parameter which repeats the decision.
    source : str
        "parameters", "metadata" or "pixels".
    probability : float or None
        Of speckle, where the pixels decided and had a texture to judge.
    """

    modality: str
    source: str
    probability: float | None = None

    @property
    def present(self) -> bool:
        """Whether the image is treated as speckled."""
        return self.modality in WITH_SPECKLE

    @property
    def in_doubt(self) -> bool:
        """Whether the image was spared although it may well have speckle."""
        return not self.present and (self.probability or 0.0) > DOUBT

    def as_record(self) -> dict[str, Any]:
        """For reports."""
        return {"present": self.present, "source": self.source, "probability": self.probability}

    def __str__(self) -> str:
        answer = "yes" if self.present else "in doubt, so taken as no" if self.in_doubt else "no"
        if self.probability is not None:
            return f"{answer}  [the pixels: probability {self.probability:.2f}]"
        code = "" if self.modality in (SPECKLED, SPECKLE_FREE) else f": modality {self.modality}"
        return f"{answer}  [the {self.source}{code}]"


def decide_speckle(channels: Sequence[Frames], settings: Mapping[str, Any]) -> SpeckleDecision:
    """For all the channels of an image: by `modality`, the metadata, or else the pixels."""
    if (stated := stated_speckle(channels[0].layout.modality, settings)) is not None:
        return stated
    some = [channels[index] for index in representative_times(len(channels), MOST_FRAMES)]
    log_odds = speckle_log_odds([frame for each in some for frame in each.sample(shared=True)])
    if log_odds is not None and (tint := channels[0].tint) is not None:
        log_odds += COLOUR_POWER * math.log(min(max(tint.share / LEAST_TISSUE, 0.1), 1))
    return by_odds(log_odds)


def stated_speckle(modality: str | None, settings: Mapping[str, Any]) -> SpeckleDecision | None:
    """What the modality in force or the other parameters settle. None leaves it to the pixels."""
    if modality is not None and (modality in WITH_SPECKLE or modality in WITHOUT_SPECKLE):
        return SpeckleDecision(modality, "parameters" if settings["modality"] else "metadata")
    if any(settings.get(name) in values for name, values in IMPLY_SPECKLE.items()):
        return SpeckleDecision(SPECKLED, "parameters")
    return None


def by_odds(log_odds: float | None) -> SpeckleDecision:
    """The decision for what the classifier says."""
    if log_odds is None:
        return SpeckleDecision(SPECKLE_FREE, "pixels")
    probability = round(0.5 + 0.5 * math.tanh(log_odds / 2), 3)
    return SpeckleDecision(SPECKLED if probability > SURE else SPECKLE_FREE, "pixels", probability)
