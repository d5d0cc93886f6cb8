"""`estimate_noise`: what the filters find in an image, for people to read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itk_mld.noise.models import GaussianNoise, GeneralizedGammaNoise, NoiseModel, PoissonNoise
from itk_mld.pipeline.channels import open_frames
from itk_mld.pipeline.frames import Frames
from itk_mld.pipeline.measurement import NoiseMeasurement
from itk_mld.pipeline.noise_choice import choose_model, measurement_for
from itk_mld.pipeline.noise_parameters import COUNT_GAIN, NOISE_PARAMETERS
from itk_mld.pipeline.run import Settings
from itk_mld.pipeline.settings import Configurable
from itk_mld.pipeline.signatures import describe
from itk_mld.pipeline.speckle import decide_speckle

ACCEPTED = (
    "modality",
    "noise_model",
    "log_compressed",
    "gamma",
    "nu",
    "looks",
    "mask_image",
    "find_scan",
    "time_axis",
    "periodic_axis",
    "channel_axis",
    "spacing",
    "use_image_spacing",
)
SYMMETRIC = -0.1  # A skew above this is reported as Gaussian.
POISSON_MATCH = 1.2  # The variance of counts is their mean, within this factor.
WHITE = 1.3  # Pixels. Counts have no larger speckle size.


@dataclass(frozen=True)
class NoiseEstimate:
    """The noise of an image. For an envelope, values are those of its logarithm.

    Attributes
    ----------
    noise_model : str
        The name of the model that fits, as `MLDImageFilter` takes it.
    model : NoiseModel or None
        That model with its constants, or None if no noise was found.
    sd : float
        The standard deviation in typical tissue.
    skew : float
        The skewness: -1.14 for single-look speckle, 0 for Gaussian noise.
    speckle_size : tuple of float
        The summed autocorrelation in pixels, for each axis in the image's own order: 1 for
        white noise.
    noise_levels, noise_by_level : tuple of float
        The noise at some grey levels, relative to `sd`. Empty if it does not change with
        brightness.
    depth_axis : int or None
        The axis along which the noise changes, if there is one.
    noise_by_depth : tuple of float
        The noise in equal bands along that axis, relative to `sd`.
    looks_like_envelope : bool
        The image seems to be an uncompressed envelope, though `log_compressed` was on.
    has_speckle : bool
        Whether the filters take the image to have speckle. If not, all else here is of the
        fine noise alone.
    speckle_probability : float or None
        What the pixels say of that. None if the parameters or the metadata decided.
    """

    noise_model: str
    model: NoiseModel | None
    sd: float
    skew: float
    speckle_size: tuple[float, ...]
    noise_levels: tuple[float, ...] = ()
    noise_by_level: tuple[float, ...] = ()
    depth_axis: int | None = None
    noise_by_depth: tuple[float, ...] = ()
    looks_like_envelope: bool = False
    has_speckle: bool = True
    speckle_probability: float | None = None

    def __str__(self) -> str:
        if self.model is None:
            return "no noise found"
        name = self.noise_model
        if isinstance(self.model, GeneralizedGammaNoise):
            name += f" (gamma {self.model.gamma:.3g}, nu {self.model.nu:.3g})"
        size = " x ".join(f"{size:.1f}" for size in self.speckle_size)
        grain = "speckle" if self.has_speckle else "no speckle, grain"
        text = f"{name}, SD {self.sd:.3g}, skew {self.skew:.2f}, {grain} {size} pixels"
        curves = {"brightness": self.noise_by_level, f"axis {self.depth_axis}": self.noise_by_depth}
        for cause, curve in curves.items():
            if curve:
                text += f"; {min(curve):.2f} to {max(curve):.2f} times as strong with {cause}"
        if self.looks_like_envelope:
            text += "; looks like an envelope, which needs log_compressed=False"
        return text


class _NoiseSettings(Configurable):
    """Checks the keywords of `estimate_noise`, and supplies the defaults."""

    _parameters = (*NOISE_PARAMETERS, COUNT_GAIN)


def estimate_noise(image: object, **parameters: Any) -> NoiseEstimate:
    """Measure the noise of an image, away from its background, text and edges.

    The keywords are those of `MLDImageFilter`. Without `noise_model`, the best fit is named.

    Parameters
    ----------
    image : SimpleITK, itk, nibabel or TorchIO image, numpy.ndarray or torch.Tensor
        As for `denoise`. Of RGB, the tissue is measured; of another vector image, the first
        component.

    Returns
    -------
    NoiseEstimate
        The model that fits, with the level, skew and size of the noise.

    Examples
    --------
    >>> print(estimate_noise(image))
    generalized-gamma (gamma 0.0634, nu 1.02), SD 20.1, skew -1.13, speckle 4.2 x 2.1 pixels
    """
    for name in parameters.keys() - ACCEPTED:
        raise TypeError(f"estimate_noise has no parameter {name!r}; use {', '.join(ACCEPTED)}.")
    settings = _NoiseSettings(**parameters)._settings()
    channels = open_frames(image, settings)
    frames = channels[0]
    with frames.planning(frames.control):
        speckle = decide_speckle(channels, settings)
        frames.settle_speckle(speckle.present)
        return _estimate(frames, settings, parameters, speckle.probability)


def _estimate(
    frames: Frames, settings: Settings, parameters: Settings, probability: float | None
) -> NoiseEstimate:
    measured = measurement_for(settings, frames)
    model, found = choose_model(settings, measured, {}), measured.noise
    name = settings["noise_model"]
    constants = (parameters.get(key) for key in ("noise_model", "gamma", "nu"))
    if model is not None and settings["log_compressed"] and not any(constants):
        if _are_counts(measured):
            name, model = "poisson", PoissonNoise()
        elif found.skew > SYMMETRIC:
            name, model = "gaussian", GaussianNoise(found.sd)
    layout, profile = frames.layout, found.profile
    return NoiseEstimate(
        name if isinstance(name, str) else type(name).__name__,
        model if found.sd > 0 else None,
        found.sd,
        found.skew,
        layout.to_image_order(found.speckle_size, 1.0),
        profile.levels,
        profile.by_level,
        None if profile.depth_axis is None else layout.image_axis(profile.depth_axis),
        profile.by_depth,
        measured.missed_envelope,
        frames.has_speckle,
        probability,
    )


_keywords = {name: _NoiseSettings.declarations().parameters[name] for name in ACCEPTED}
_keywords["noise_model"] = replace(_keywords["noise_model"], default=None)
describe(estimate_noise, list(_keywords.values()), more=False)


def _are_counts(measured: NoiseMeasurement) -> bool:
    found, (values, inside) = measured.noise, measured.samples[0]
    values = values if inside is None else values[inside]
    if values.min() < 0 or (values != np.rint(values)).any() or max(found.speckle_size) > WHITE:
        return False
    levels = np.array(found.profile.levels or [found.level])
    variances = (found.sd * found.profile.at_level(levels)) ** 2
    mismatch = abs(np.median(np.log(variances / np.maximum(levels, 1e-9))))
    return bool(mismatch < np.log(POISSON_MATCH) and found.skew > SYMMETRIC)
