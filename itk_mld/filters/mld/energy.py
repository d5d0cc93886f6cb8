"""Completes MLD's energy: whatever the user left unset is taken from the image."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from itk_mld.filters.mld.adaptation import Adaptation, adapt, completed, given_adaptation
from itk_mld.images.warning import warn
from itk_mld.noise.data_terms import DataTerm
from itk_mld.noise.estimation import NoiseStatistics
from itk_mld.noise.models import NoiseModel, data_term
from itk_mld.noise.profiles import DEPTH_BANDS
from itk_mld.noise.scene import PLAIN_SCENE
from itk_mld.noise.weight import automatic_weight, log_size, weight_features
from itk_mld.pipeline.frames import Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.noise_choice import choose_model, measurement_for
from itk_mld.pipeline.run import Settings

# These were tuned for PSNR on simulated scans.
TGV_LENGTH, TGV_GROWTH = 1.7, 0.3  # Pixels for white noise, and the power of the speckle size.
TGV_GAIN = 1.2  # Slopes cost less than under TV, so the weight is higher.

ENVELOPE_WARNING = (
    "The image looks like an uncompressed envelope, but was taken for B-mode, which leaves speckle "
    "in its bright parts; if it is an envelope, give log_compressed=False."
)


@dataclass(frozen=True)
class Energy:
    """MLD's energy with every constant known. `alpha` includes the strength.

    `finds_brightness` says that delta, or the gain of counts, is a guess, to be replaced by
    the value that keeps the brightness of the frame that is solved.
    """

    model: NoiseModel
    alpha: float
    envelope: bool
    adaptation: Adaptation
    regularizer: str
    solver: str
    tgv_length: float
    network_share: float
    strength: float
    finds_brightness: bool

    @property
    def term(self) -> DataTerm:
        """The data term of the model."""
        return data_term(self.model)


def choose_energy(
    settings: Settings, frames: Frames, measured: NoiseMeasurement | None = None
) -> tuple[Energy | None, dict[str, Any]]:
    """The energy, or None if there is no noise to remove; and the values that were chosen.

    With a built-in noise model this needs numpy alone. A caller that wants the measurement
    too makes it with `measurement_for`, and passes it.
    """
    measured, chosen = measured or measurement_for(settings, frames), dict[str, Any]()
    model = choose_model(settings, measured, chosen)
    if settings["alpha"] is None:
        chosen["alpha"] = 0.0
        if model is not None:
            chosen |= _choose_alpha(settings, data_term(model), measured)
            # The network tells an envelope by itself.
            guessed = "gamma" in chosen and settings["gamma"] is None
            if guessed and settings["regularizer"] != "learned" and measured.missed_envelope:
                warn(ENVELOPE_WARNING)
    regularizer = settings["regularizer"]
    if regularizer == "patch" and "speckle_size" not in chosen and not settings["speckle_size"]:
        chosen["speckle_size"] = frames.layout.to_image_order(measured.noise.speckle_size, 1.0)
    known = completed(settings, chosen)
    adaptation = given_adaptation(known, frames)
    adaptation = replace(adaptation, profile=adaptation.profile.without_flat_curves())
    length = settings["tgv_length"]
    if regularizer != "tgv" and length is not None:
        raise ValueError(f"tgv_length={length:g} needs regularizer='tgv'; leave it out.")
    if regularizer == "tgv" and length is None:
        size = math.exp(log_size(adaptation.speckle_size, frames.spatial_grid))
        length = chosen["tgv_length"] = TGV_LENGTH * size**TGV_GROWTH
    if model is None:
        return None, chosen
    finds = "gamma" in chosen and settings["delta"] is settings["log_delta"] is None
    finds |= measured.counts and settings["alpha"] is settings["count_gain"] is None
    if known["alpha"] == 0:
        regularizer = "tv"
        if finds or (measured.counts and adaptation.count_gain == 1):
            # Nothing is smoothed, and no shift is asked for.
            return None, {k: v for k, v in chosen.items() if k not in ("delta", "log_delta")}
    energy = Energy(
        model,
        alpha=known["alpha"] * known["strength"],
        envelope=measured.envelope,
        adaptation=adaptation,
        regularizer=regularizer,
        solver=known["solver"],
        tgv_length=length or 0.0,
        network_share=1.0 if known["network_share"] is None else known["network_share"],
        strength=known["strength"],
        finds_brightness=finds,
    )
    return energy, chosen


def _choose_alpha(settings: Settings, term: DataTerm, measured: NoiseMeasurement) -> dict[str, Any]:
    """Alpha, and the adaptation that goes with it."""
    frames, found = measured.frames, term.revise(measured.noise)
    if found.sd == 0:
        return {}
    if settings["solver"] == "fixed-point":
        chosen, scene, sizes = dict[str, Any](), PLAIN_SCENE, found.speckle_size
    else:
        chosen, scene = adapt(settings, measured, found)
        sizes = given_adaptation(completed(settings, chosen), frames).speckle_size
        chosen |= _flat_curves(completed(settings, chosen), found, frames)
    if settings["regularizer"] == "learned":
        chosen["network_share"] = min(4 * found.presence, 1.0)  # It fades out on a blank image.
    size = log_size(sizes, frames.spatial_grid)
    features = weight_features(size, scene, frames.grid, found.detail)
    weight = automatic_weight(features, frames.grid, 0.0 if term.expects_skew else found.skew)
    weight *= TGV_GAIN if settings["regularizer"] == "tgv" else 1.0
    return chosen | {"alpha": term.typical_slope(found) * weight}


def _flat_curves(known: Settings, found: NoiseStatistics, frames: Frames) -> dict[str, Any]:
    """Factors of 1 where the noise does not change, so that every run has values to read back."""
    flat: dict[str, Any] = {}
    if known["noise_levels"] is known["noise_by_level"] is None:
        flat |= {"noise_levels": (found.level,), "noise_by_level": (1.0,)}
    if frames.layout.axes and known["depth_axis"] is known["noise_by_depth"] is None:
        flat |= {"depth_axis": frames.layout.image_axis(0), "noise_by_depth": (1.0,) * DEPTH_BANDS}
    return flat
