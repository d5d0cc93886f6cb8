"""The methods: a folder each for the network and MLD, and a file for each other."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from itk_mld.pipeline.parameters import suggestion

if TYPE_CHECKING:
    from itk_mld.pipeline.base import DenoisingImageFilter

# The name of each method, its module in this package, and its class.
METHODS = {
    "learned": ("learned", "LearnedImageFilter"),
    "mld": ("mld", "MLDImageFilter"),
    "tv-l1": ("tv_l1", "TVL1ImageFilter"),
    "charbonnier": ("charbonnier", "CharbonnierDiffusionImageFilter"),
    "srad": ("srad", "SRADImageFilter"),
    "sylvester": ("sylvester", "SylvesterMAPImageFilter"),
    "obnlm": ("obnlm", "OBNLMImageFilter"),
    "retinex": ("retinex", "NonLocalRetinexImageFilter"),
}
# The default. MLD's filter decides it: that takes the parameters of both, and hands over to the
# network unless one of its own is given, or the image suits it better.
AUTO = "auto"


def method_name(method: str) -> str:
    """The key in `METHODS` of the filter that takes a call."""
    name = str(method).lower().replace("_", "-")
    if name != AUTO and name not in METHODS:
        raise ValueError(f"method={method!r} is not a method; {suggestion(name, [AUTO, *METHODS])}")
    return "mld" if name == AUTO else name


def filter_class(method: str) -> type[DenoisingImageFilter]:
    """The class of a method. Only its own module is imported."""
    module, class_name = METHODS[method_name(method)]
    found: type[DenoisingImageFilter] = getattr(
        importlib.import_module(f"{__name__}.{module}"), class_name
    )
    return found


def without_blanks(method: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, less the defaults that `denoise` shows for parameters that a method lacks."""
    own, shown = (filter_class(each).declarations().parameters for each in (method, AUTO))
    return {
        name: value
        for name, value in parameters.items()
        if name in own or name not in shown or not _is(value, shown[name].shown_default)
    }


def _is(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default
