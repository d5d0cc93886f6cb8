"""Denoising filters for ultrasound and other medical images.

The names in `__all__`, and those of `itk_mld.evaluation`, are the public interface. Each
is imported at its first use, so importing the package is quick.
"""

from __future__ import annotations

import contextlib
import importlib
from typing import TYPE_CHECKING, Any

from itk_mld.pipeline import nodes as _nodes

__version__ = "0.3.0"

# `python -m wrapping` makes the type stub of this file from this table.
_HOMES = {
    "denoise": "api",
    "denoise_file": "io",
    "find_scan": "api",
    "read_image": "io",
    "write_image": "io",
    "ImageFile": "io",
    "estimate_noise": "pipeline.estimate",
    "NoiseEstimate": "pipeline.estimate",
    "to_polar": "images.polar",
    "to_cartesian": "images.polar",
    "DenoisingImageFilter": "pipeline.base",
    "LearnedImageFilter": "filters.learned",
    "MLDImageFilter": "filters.mld",
    "TVL1ImageFilter": "filters.tv_l1",
    "CharbonnierDiffusionImageFilter": "filters.charbonnier",
    "SRADImageFilter": "filters.srad",
    "SylvesterMAPImageFilter": "filters.sylvester",
    "OBNLMImageFilter": "filters.obnlm",
    "NonLocalRetinexImageFilter": "filters.retinex",
    "ConvergenceWarning": "pipeline.run",
    "GaussianNoise": "noise.models",
    "GeneralizedGammaNoise": "noise.models",
    "NoiseModel": "noise.models",
    "PoissonNoise": "noise.models",
}

__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _load(name: str) -> Any:
    if name in ("evaluation", "monai"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name == "denoise_file":  # Here, so that reading a file does not load a method.
        importlib.import_module(f"{__name__}.api").describe_methods(found)
    return found


def _new_node(filter_class: Any, source: Any, keywords: Any) -> Any:
    from itk_mld.adapters.itk.node import new_node  # This loads itk.

    return new_node(filter_class, source, keywords)


_nodes.set_node_factory(_new_node)

if not TYPE_CHECKING:  # A type checker would take any misspelt name for valid.
    __getattr__ = _load

# This puts the filters into `itk`. Python has done it at start-up, unless the package lies
# outside a site folder, as after `pip install --target`. A checkout has no such module.
with contextlib.suppress(ModuleNotFoundError):
    importlib.import_module("_itk_mld_hook")
