"""Denoising filters for ultrasound and other medical images.

The names in `__all__`, and those of `itk_mld.evaluation`, are the public interface. Each
is imported at its first use, so importing the package is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from itk_mld.api import denoise as denoise
    from itk_mld.filters.base import DenoisingImageFilter as DenoisingImageFilter
    from itk_mld.filters.charbonnier import (
        CharbonnierDiffusionImageFilter as CharbonnierDiffusionImageFilter,
    )
    from itk_mld.filters.estimate import NoiseEstimate as NoiseEstimate
    from itk_mld.filters.estimate import estimate_noise as estimate_noise
    from itk_mld.filters.mld import MLDImageFilter as MLDImageFilter
    from itk_mld.filters.obnlm import OBNLMImageFilter as OBNLMImageFilter
    from itk_mld.filters.polar import to_cartesian as to_cartesian
    from itk_mld.filters.polar import to_polar as to_polar
    from itk_mld.filters.retinex import NonLocalRetinexImageFilter as NonLocalRetinexImageFilter
    from itk_mld.filters.run import ConvergenceWarning as ConvergenceWarning
    from itk_mld.filters.srad import SRADImageFilter as SRADImageFilter
    from itk_mld.filters.sylvester import SylvesterMAPImageFilter as SylvesterMAPImageFilter
    from itk_mld.filters.tv_l1 import TVL1ImageFilter as TVL1ImageFilter
    from itk_mld.io import ImageFile as ImageFile
    from itk_mld.io import denoise_file as denoise_file
    from itk_mld.io import read_image as read_image
    from itk_mld.io import write_image as write_image
    from itk_mld.noise.models import GaussianNoise as GaussianNoise
    from itk_mld.noise.models import GeneralizedGammaNoise as GeneralizedGammaNoise
    from itk_mld.noise.models import NoiseModel as NoiseModel
    from itk_mld.noise.models import PoissonNoise as PoissonNoise

_HOMES = {
    "denoise": "api",
    "denoise_file": "io",
    "read_image": "io",
    "write_image": "io",
    "ImageFile": "io",
    "estimate_noise": "filters.estimate",
    "NoiseEstimate": "filters.estimate",
    "to_polar": "filters.polar",
    "to_cartesian": "filters.polar",
    "DenoisingImageFilter": "filters.base",
    "MLDImageFilter": "filters.mld",
    "TVL1ImageFilter": "filters.tv_l1",
    "CharbonnierDiffusionImageFilter": "filters.charbonnier",
    "SRADImageFilter": "filters.srad",
    "SylvesterMAPImageFilter": "filters.sylvester",
    "OBNLMImageFilter": "filters.obnlm",
    "NonLocalRetinexImageFilter": "filters.retinex",
    "ConvergenceWarning": "filters.run",
    "GaussianNoise": "noise.models",
    "GeneralizedGammaNoise": "noise.models",
    "NoiseModel": "noise.models",
    "PoissonNoise": "noise.models",
}

__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _load(name: str) -> Any:
    if name == "evaluation":
        return importlib.import_module(f"{__name__}.evaluation")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # A type checker would take any misspelt name for valid.
    __getattr__ = _load
