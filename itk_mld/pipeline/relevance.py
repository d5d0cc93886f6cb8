"""Which parameters played a part in a run, by the conditions that they declare."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from itk_mld.pipeline.parameters import COMMON, Kind, Parameter, When

Values = Mapping[str, Any]

_COMMON = {each.name: each for each in COMMON}
# Every record of a run has all of these, and nobody writes them all by hand.
ALWAYS_RECORDED = frozenset(("strength", "find_scan", "polar", "live", "use_image_spacing"))
# These change how a result is computed or read, and not the result.
SHAPE_NOTHING = frozenset(("number_of_threads", "device"))


def is_record(given: Collection[str]) -> bool:
    """Whether these are the resolved parameters of an earlier run, or those of a report."""
    return ALWAYS_RECORDED.issubset(given)


def ignored(declared: Mapping[str, Parameter], given: Values, values: Values) -> Iterator[str]:
    """A warning for each given parameter that had no use. `values` are all those of the run."""
    for name, value in given.items():
        parameter = declared[name]
        if value is False or (np.isscalar(value) and value == parameter.default):
            continue
        # The conditions that all filters share have messages of their own.
        shared = _COMMON[name].applies if name in _COMMON else ()
        failed = [each for each in _failed(parameter, values) if each not in shared]
        if failed:
            shown = f"={value!r}" if isinstance(value, int | float | str | tuple) else ""
            other, state = failed[0].name, values.get(failed[0].name)
            cause = f"without {other}" if state is None else f"with {other}={state!r}"
            yield f"{name}{shown} has no effect {cause}; leave it out."


def shaping(declared: Mapping[str, Parameter], values: Values) -> dict[str, Any]:
    """The values that shaped the picture, as JSON holds them. Images and files are left out.

    So are the parameters of every filter that stand at their default, except `strength`.
    """
    found = {}
    for name, parameter in declared.items():
        value = values.get(name)
        if value is None or name in SHAPE_NOTHING or parameter.kind in (Kind.IMAGE, Kind.FILE):
            continue
        is_idle = name in _COMMON and parameter.default is not None and value == parameter.default
        if name == "strength" or not (is_idle or _failed(parameter, values)):
            found[name] = _plain(value)
    return found


def _failed(parameter: Parameter, values: Values) -> list[When]:
    return [each for each in parameter.applies if not each.holds(values)]


def _plain(value: Any) -> Any:
    if isinstance(value, np.dtype):
        return value.name
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, int | float | str) else type(value).__name__
