"""The methods of the installed `itk_mld` and their parameters, as plain data.

The worker process sends the same as JSON, so this file imports nothing from Slicer.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, TypedDict, cast


class Condition(TypedDict):
    """The fields of an `itk_mld.pipeline.parameters.When`."""

    name: str
    one_of: list[Any]
    above: float | None
    otherwise: Condition | None


class Declared(TypedDict):
    """One `itk_mld.pipeline.parameters.Parameter`. `kind` is the name of its `Kind`."""

    name: str
    kind: str
    help: str
    allowed: str
    default: Any
    choices: dict[str, str]  # Each with its label.
    per_axis: bool
    label: str
    unit: str
    group: str
    applies: list[Condition]
    automatic: bool
    estimated_with: str | None
    implied: str | None
    implied_by: list[str]


class Method(TypedDict):
    """One method, without the parameters that it refuses."""

    summary: str
    parameters: list[Declared]
    presets: dict[str, dict[str, Any]]


def describe() -> dict[str, Method]:
    """Every method by name. Its parameters are in the order in which they are shown."""
    from itk_mld.filters import AUTO, METHODS, filter_class

    methods = {}
    for name in (AUTO, *METHODS):
        cls = filter_class(name)
        declarations = cls.declarations()
        parameters = [
            Declared(
                name=each.name,
                kind=each.kind.name,
                help=each.help,
                allowed=each.allowed,
                default=list(each.default) if isinstance(each.default, tuple) else each.default,
                choices={key: each.choice_labels.get(key, key) for key in each.choices},
                per_axis=each.kind.name == "FLOATS" and "each axis" in each.help,
                label=each.title,
                unit=each.unit,
                group=each.group.value,
                applies=[cast(Condition, asdict(condition)) for condition in each.applies],
                automatic=each.automatic,
                estimated_with=each.estimated_with,
                implied=each.implied.value if each.implied else None,
                implied_by=sorted(each.implied.by) if each.implied else [],
            )
            for each in declarations.offered
        ]
        presets = {key: dict(preset.values) for key, preset in declarations.presets.items()}
        methods[name] = Method(summary=_summary(cls), parameters=parameters, presets=presets)
    # Through JSON, so that it is the same in Slicer's Python as from the worker.
    return json.loads(json.dumps(methods))


def per_axis_names(methods: Mapping[str, Method], method: str) -> set[str]:
    """The parameters of a method that hold one value for each axis."""
    parameters = methods[method]["parameters"] if method in methods else []
    return {each["name"] for each in parameters if each["per_axis"]}


def _summary(cls: type) -> str:
    text = sys.modules[cls.__module__].__doc__ or cls.__name__
    return " ".join(text.split("\n\n")[0].split())
