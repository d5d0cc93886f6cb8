"""Completes MLD's energy: whatever the user left unset is taken from the image."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from itk_mld.filters.frames import Frame, Frames
from itk_mld.filters.mld_adaptation import (
    PLAIN_SCENE,
    Adaptation,
    Seen,
    adapt,
    automatic_weight,
    completed,
    given_adaptation,
    log_size,
    weight_features,
)
from itk_mld.filters.run import Settings
from itk_mld.noise import special
from itk_mld.noise.custom import typical_slope
from itk_mld.noise.estimation import NoiseStatistics, measure_noise
from itk_mld.noise.models import GaussianNoise, GeneralizedGammaNoise, NoiseModel, PoissonNoise
from itk_mld.noise.profiles import NoiseProfile

SPECKLE_CONSTANTS = {"gamma", "delta", "log_delta", "log_compressed"}
CONSTANTS = {
    "generalized-gamma": SPECKLE_CONSTANTS | {"nu"},
    "rayleigh": SPECKLE_CONSTANTS,
    "gamma": SPECKLE_CONSTANTS | {"looks"},
    "gaussian": {"sigma", "mean"},
    "poisson": {"count_gain"},
}
NEUTRAL = {"mean": 0.0, "log_compressed": True}
NOMINAL_GAMMA = {"rayleigh": 2.0, "gamma": 1.0}

LEAST_NU = 0.3  # Below this the skew hardly depends on nu.
IMPOSSIBLE_SKEW = -2.4  # No generalized gamma is below -2.
GAUSSIAN_NU = 1e6  # From here on the model is Gaussian to a thousandth of its spread.
LOG_DELTA_RANGE = (1e-9, 700.0)  # Outside it, exp() loses the value.
TGV_LENGTH, TGV_GROWTH = 1.4, 0.3  # For white noise, and the power of the speckle size.
TGV_GAIN = 1.25  # Slopes cost less than under TV, so the weight is higher.
COUNTS_RANGE = (1 / 16, 16)  # Of the typical count: where the weight follows the count.
ENVELOPE_FLOOR = 1e-7  # Of the largest value.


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
    tgv_length: float
    strength: float
    finds_brightness: bool


def take_logarithm(frame: Frame) -> Frame:
    """Turn an envelope into its logarithm, in place."""
    values = frame.values
    require_not_negative(
        frame, "log_compressed=False needs an envelope", "for RF, take the envelope first"
    )
    if values.min() == 0:  # Less than the least that the image can show, but not minus infinity.
        least = values.min(where=values > 0, initial=values.max() or 1)
        np.maximum(values, max(least / 2, values.max() * ENVELOPE_FLOOR), out=values)
    np.log(values, out=values)
    return frame


def require_not_negative(frame: Frame, need: str, remedy: str) -> None:
    """Refuse a frame with negative values."""
    if (least := frame.values.min()) < 0:
        raise ValueError(f"{need}, but the image has the value {least:g}; {remedy}.")


def _refuse_foreign_constants(settings: Settings) -> None:
    model = settings["noise_model"]
    own = CONSTANTS[model] if isinstance(model, str) else set()
    if isinstance(model, GeneralizedGammaNoise):
        own = {"log_compressed"}
    elif isinstance(model, PoissonNoise):
        own = CONSTANTS["poisson"]
    for name in sorted(set().union(*CONSTANTS.values()) - own):
        if settings[name] not in (None, NEUTRAL.get(name)):
            owner = next(key for key, names in CONSTANTS.items() if name in names)
            shown = model if isinstance(model, str) else type(model).__name__
            raise ValueError(
                f"{name}={settings[name]} is no constant of noise_model={shown!r}; "
                f"leave it out, or use noise_model={owner!r}."
            )


class Evidence:
    """What the image shows, measured once and only if it is needed."""

    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._frames, self._envelope = frames, not settings["log_compressed"]
        self.seen: list[Seen] = []
        model = settings["noise_model"]
        self.counts = model == "poisson" or type(model) is PoissonNoise

    @cached_property
    def samples(self) -> list[Frame]:
        """A few frames, as logarithms if they are envelopes."""
        samples = self._frames.sample()
        return [take_logarithm(frame) for frame in samples] if self._envelope else samples

    @cached_property
    def noise(self) -> NoiseStatistics:
        """The statistics of their noise."""
        return measure_noise(self.samples, self.counts, self._frames.control)


def choose_energy(settings: Settings, frames: Frames) -> tuple[Energy | None, dict[str, Any]]:
    """The energy, or None if there is no noise to remove; and the values that were chosen."""
    evidence, chosen = Evidence(settings, frames), dict[str, Any]()
    model = choose_model(settings, evidence, chosen)
    if settings["alpha"] is None:
        chosen["alpha"] = 0.0
        if model is not None:
            chosen |= _choose_alpha(settings, frames, model, evidence)
    regularizer = settings["regularizer"]
    if regularizer == "patch" and "speckle_size" not in chosen and not settings["speckle_size"]:
        chosen["speckle_size"] = frames.layout.to_image_order(evidence.noise.speckle_size, 1.0)
    known = completed(settings, chosen)
    adaptation = replace(given_adaptation(known, frames), seen=evidence.seen)
    length = settings["tgv_length"]
    if regularizer != "tgv" and length is not None:
        raise ValueError(f"tgv_length={length:g} needs regularizer='tgv'; leave it out.")
    if regularizer == "tgv" and length is None:
        size = math.exp(log_size(adaptation, frames.spatial_grid))
        length = chosen["tgv_length"] = TGV_LENGTH * size**TGV_GROWTH
    if model is None:
        return None, chosen
    finds = "gamma" in chosen and settings["delta"] is settings["log_delta"] is None
    finds |= evidence.counts and settings["alpha"] is settings["count_gain"] is None
    if known["alpha"] == 0:
        regularizer = "tv"
        if finds or (evidence.counts and adaptation.count_gain == 1):
            # Nothing is smoothed, and no shift is asked for.
            return None, {k: v for k, v in chosen.items() if k not in ("delta", "log_delta")}
    strength, envelope = known["strength"], not known["log_compressed"]
    how = regularizer, length or 0.0, strength, finds
    return Energy(model, known["alpha"] * strength, envelope, adaptation, *how), chosen


def choose_model(
    settings: Settings, evidence: Evidence, chosen: dict[str, Any]
) -> NoiseModel | None:
    """The noise model, or None if it shows no noise. Constants found go into `chosen`."""
    _refuse_foreign_constants(settings)
    name = settings["noise_model"]
    if isinstance(name, NoiseModel):
        return name
    if name == "poisson":
        return PoissonNoise()
    if name == "gaussian":
        sigma = settings["sigma"] or evidence.noise.sd
        if sigma == 0:
            return None
        chosen["sigma"] = sigma
        return GaussianNoise(sigma, settings["mean"])
    gamma = settings["gamma"]
    nu = 1.0 if name == "rayleigh" else settings["nu"] or settings["looks"]
    # A scanner multiplies the logarithm by a gain that no file states. So the nominal gamma
    # holds for an envelope, or where alpha pins the energy; otherwise the gain is measured.
    if gamma is None and (settings["alpha"] is not None or not settings["log_compressed"]):
        gamma = NOMINAL_GAMMA.get(name)
    if gamma is None or nu is None:
        found = evidence.noise
        if found.sd == 0:
            return None
        if nu is None and gamma is not None:
            nu = special.nu_from_variance((gamma * found.sd) ** 2)
        elif nu is None:
            nu = (
                max(special.nu_from_skewness(found.skew), LEAST_NU)
                if IMPOSSIBLE_SKEW < found.skew < 0
                else GAUSSIAN_NU
            )
        gamma = gamma or math.sqrt(special.trigamma(nu)) / found.sd
    chosen["gamma"] = gamma
    if name != "rayleigh":
        chosen["looks" if name == "gamma" else "nu"] = nu
    return GeneralizedGammaNoise(gamma, nu, _choose_log_delta(settings, gamma, nu, chosen))


def _choose_log_delta(settings: Settings, gamma: float, nu: float, chosen: dict[str, Any]) -> float:
    delta, log_delta = settings["delta"], settings["log_delta"]
    if delta is not None and log_delta is not None:
        raise ValueError(f"delta={delta:g} and log_delta={log_delta:g} are both set; give one.")
    if delta is not None:
        return math.log(delta)
    if log_delta is not None:
        return float(log_delta)
    if settings["log_compressed"]:
        log_delta = -special.digamma(nu) / gamma  # The noise has mean 0.
    else:
        log_delta = math.lgamma(nu) - math.lgamma(nu + 1 / gamma)  # The speckle has mean 1.
    return record_delta(log_delta, chosen)


def record_delta(log_delta: float, chosen: dict[str, Any]) -> float:
    """Enter delta in `chosen`, and return the logarithm that giving it back will lead to."""
    chosen.pop("delta", None)
    chosen.pop("log_delta", None)
    if LOG_DELTA_RANGE[0] < abs(log_delta) < LOG_DELTA_RANGE[1]:
        chosen["delta"] = math.exp(log_delta)
        return math.log(chosen["delta"])
    chosen["log_delta"] = log_delta
    return log_delta


def _choose_alpha(
    settings: Settings, frames: Frames, model: NoiseModel, evidence: Evidence
) -> dict[str, Any]:
    """Alpha, and the adaptation that goes with it."""
    found = _as_the_model_has_it(evidence.noise, model)
    if found.sd == 0:
        return {}
    if settings["solver"] == "fixed-point":
        chosen, scene = dict[str, Any](), PLAIN_SCENE
        adaptation = Adaptation(found.speckle_size)
    else:
        chosen, scene = adapt(
            settings, frames, evidence.samples, found, evidence.counts, evidence.seen
        )
        adaptation = given_adaptation(completed(settings, chosen), frames)
    asymmetry = 0.0
    if type(model) is GeneralizedGammaNoise:
        slope, asymmetry = model.gamma * math.sqrt(model.nu), model.nu**-0.5
    elif type(model) is GaussianNoise:
        slope = 1 / model.sigma
    elif type(model) is PoissonNoise:
        slope = found.sd / max(found.level, found.sd / 2)
    else:
        slope = typical_slope(model, found.level, found.sd)
    skew = found.skew if type(model) in (GeneralizedGammaNoise, GaussianNoise) else 0.0
    slope *= TGV_GAIN if settings["regularizer"] == "tgv" else 1.0
    features = weight_features(adaptation, scene, frames, asymmetry, found.detail)
    return chosen | {"alpha": slope * automatic_weight(features, frames.grid, skew)}


def _as_the_model_has_it(found: NoiseStatistics, model: NoiseModel) -> NoiseStatistics:
    """Where the model knows better than the measurement, take its word."""
    if type(model) is GeneralizedGammaNoise:
        return replace(found, sd=model.sd)
    if type(model) is GaussianNoise:
        return replace(found, sd=model.sigma)
    if type(model) is PoissonNoise and found.level > 0:
        ratios = np.geomspace(*COUNTS_RANGE, 11)
        profile = NoiseProfile(
            tuple((found.level * ratios).tolist()), tuple(np.sqrt(ratios).tolist())
        )
        return replace(found, profile=profile)
    return replace(found, profile=NoiseProfile())
