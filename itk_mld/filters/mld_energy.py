"""Completes MLD's energy: whatever the user left unset is taken from the image."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from itk_mld.filters.frames import Frame, Frames
from itk_mld.filters.run import Settings
from itk_mld.noise import special
from itk_mld.noise.custom import typical_slope
from itk_mld.noise.estimation import NoiseStatistics, measure_noise
from itk_mld.noise.models import GaussianNoise, GeneralizedGammaNoise, NoiseModel, PoissonNoise

SPECKLE_CONSTANTS = {"gamma", "delta", "log_delta", "log_compressed"}
CONSTANTS = {
    "generalized-gamma": SPECKLE_CONSTANTS | {"nu"},
    "rayleigh": SPECKLE_CONSTANTS,
    "gamma": SPECKLE_CONSTANTS | {"looks"},
    "gaussian": {"sigma", "mean"},
    "poisson": set(),
}
NEUTRAL = {"mean": 0.0, "log_compressed": True}
NOMINAL_GAMMA = {"rayleigh": 2.0, "gamma": 1.0}

NU_RANGE = (0.3, 400.0)  # At 400 the model is Gaussian for every practical purpose.
LOG_DELTA_RANGE = (1e-9, 700.0)  # Outside it, exp() loses the value.
ENVELOPE_FLOOR = 1e-7  # Of the largest value. It stands in for 0 under the logarithm.


@dataclass(frozen=True)
class Energy:
    """MLD's energy with every constant known. `alpha` includes the strength."""

    model: NoiseModel
    alpha: float
    envelope: bool


def take_logarithm(frame: Frame) -> Frame:
    """Turn an envelope into its logarithm, in place."""
    values = frame.values
    require_not_negative(
        frame, "log_compressed=False needs an envelope", "for RF, take the envelope first"
    )
    floor = max(float(values.max()) * ENVELOPE_FLOOR, float(np.finfo(values.dtype).tiny))
    np.log(np.maximum(values, floor, out=values), out=values)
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
    for name in sorted(set().union(*CONSTANTS.values()) - own):
        if settings[name] not in (None, NEUTRAL.get(name)):
            owner = next(key for key, names in CONSTANTS.items() if name in names)
            shown = model if isinstance(model, str) else type(model).__name__
            raise ValueError(
                f"{name}={settings[name]} is no constant of noise_model={shown!r}; "
                f"leave it out, or use noise_model={owner!r}."
            )


def choose_energy(settings: Settings, frames: Frames) -> tuple[Energy | None, dict[str, Any]]:
    """The energy, or None if there is no noise to remove; and the values that were chosen."""
    _refuse_foreign_constants(settings)
    envelope = not settings["log_compressed"]

    @cache
    def statistics() -> NoiseStatistics:
        samples = frames.sample()
        return measure_noise([take_logarithm(f) for f in samples] if envelope else samples)

    chosen: dict[str, Any] = {}
    model = _choose_model(settings, statistics, chosen)
    alpha = settings["alpha"]
    if alpha is None:
        alpha = chosen["alpha"] = 0.0 if model is None else _choose_alpha(model, statistics())
    if model is None:
        return None, chosen
    return Energy(model, alpha * settings["strength"], envelope), chosen


def _choose_model(settings: Settings, statistics: Any, chosen: dict[str, Any]) -> NoiseModel | None:
    name = settings["noise_model"]
    if isinstance(name, NoiseModel):
        return name
    if name == "poisson":
        return PoissonNoise()
    if name == "gaussian":
        sigma = settings["sigma"] or statistics().sd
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
        found = statistics()
        if found.sd == 0:
            return None
        if nu is None and gamma is not None:
            nu = special.nu_from_variance((gamma * found.sd) ** 2)
        elif nu is None:
            nu = min(max(special.nu_from_skewness(found.skew), NU_RANGE[0]), NU_RANGE[1])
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
    if LOG_DELTA_RANGE[0] < abs(log_delta) < LOG_DELTA_RANGE[1]:
        chosen["delta"] = math.exp(log_delta)
        return math.log(chosen["delta"])
    chosen["log_delta"] = log_delta
    return log_delta


def _choose_alpha(model: NoiseModel, found: NoiseStatistics) -> float:
    if found.sd == 0:
        return 0.0
    ndim = len(found.speckle_size)
    weight = (1.2 if ndim == 2 else 0.6) * math.prod(found.speckle_size) ** (0.5 / ndim)
    if isinstance(model, GeneralizedGammaNoise):
        return float(weight * model.gamma * math.sqrt(model.nu))
    if isinstance(model, GaussianNoise):
        return float(weight / model.sigma)
    if isinstance(model, PoissonNoise):
        return float(weight * found.sd / max(found.level, found.sd))
    return float(weight * typical_slope(model, found.level, found.sd))
