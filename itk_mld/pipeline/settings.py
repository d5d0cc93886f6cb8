"""The part of a filter that holds its parameters and generates their accessors."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from itk_mld.pipeline.parameters import (
    COMMON,
    Declarations,
    Kind,
    Parameter,
    Preset,
    When,
    suggestion,
)
from itk_mld.pipeline.relevance import is_record


class Configurable:
    """Turns a subclass's declarations into keywords and `Set`, `Get`, `On`, `Off` methods.

    A subclass declares:
        _parameters: Its own. One with the name of a common parameter replaces that.
        _presets: The values of `preset`.
        _refused: Common parameters that cannot apply to it, each with the reason.
        _conditions: Conditions that it adds to parameters, each with their names.
        _read_later: Those that a run may leave to be estimated when one is read.
    """

    _parameters: ClassVar[tuple[Parameter, ...]] = ()
    _presets: ClassVar[Mapping[str, Preset]] = {}
    _refused: ClassVar[Mapping[str, str]] = {}
    _conditions: ClassVar[tuple[tuple[When, Collection[str]], ...]] = ()
    _read_later: ClassVar[Collection[str]] = ()
    _declared: ClassVar[dict[str, Parameter]] = {}

    def __init_subclass__(cls) -> None:
        declared = {parameter.name: parameter for parameter in (*COMMON, *cls._parameters)}
        declared["preset"] = dataclasses.replace(declared["preset"], choices=tuple(cls._presets))
        for condition, names in reversed(cls._conditions):
            for name in names:
                applies = (condition, *declared[name].applies)
                declared[name] = dataclasses.replace(declared[name], applies=applies)
        for implied in [each.implied for each in declared.values() if each.implied]:
            for name in implied.by:
                declared[name] = dataclasses.replace(declared[name], switches=True)
        cls._declared = declared
        for parameter in declared.values():
            for name, method in _accessors(parameter).items():
                # A method written by hand, here or in a base, wins.
                if not hasattr(cls, name) or hasattr(getattr(cls, name), "generated"):
                    method.__name__, method.__qualname__ = name, f"{cls.__name__}.{name}"
                    method.__doc__ = parameter.help
                    method.generated = True  # type: ignore[attr-defined]
                    setattr(cls, name, method)

    @classmethod
    def declarations(cls) -> Declarations:
        """This filter's parameters, those that it refuses, and its presets."""
        return Declarations(
            parameters=MappingProxyType(cls._declared),
            refused=MappingProxyType(cls._refused),
            presets=MappingProxyType(cls._presets),
        )

    def __init__(self, **parameters: Any) -> None:
        # Both are replaced and never edited, so a run can hold on to them without a lock.
        self._given: Mapping[str, Any] = {}
        self._chosen: Mapping[str, Any] = {}
        self._later: Callable[[], Mapping[str, Any]] = dict
        self._kept: Mapping[str, Any] = parameters.pop("_kept", {})  # See `_pinned`.
        self._version = object()
        for name, value in parameters.items():
            self._set(name, value)

    if TYPE_CHECKING:

        def __getattr__(self, accessor: str) -> Callable[..., Any]: ...

    def _set(self, name: str, value: Any) -> None:
        if name not in self._declared:
            remedy = suggestion(name, self._declared)
            raise TypeError(f"{self.GetName()} has no parameter {name!r}; {remedy}")
        parameter = self._declared[name]
        checked = parameter.check(value)
        if name in self._refused and not _same(checked, parameter.default):
            shown = "" if parameter.kind is Kind.IMAGE else f"={value!r}"
            raise ValueError(
                f"{name}{shown} does not apply to {self.GetName()}, because "
                f"{self._refused[name]}; leave it out."
            )
        before, was_given = self._settings()[name], name in self._given
        others = {key: kept for key, kept in self._given.items() if key != name}
        self._given = others if value is None else {**others, name: checked}
        switched = parameter.switches and was_given != (name in self._given)
        if switched or not _same(before, self._settings()[name]):
            self.Modified()

    def _get(self, name: str) -> Any:
        value = self._settings()[name]
        if name in self._given or value is not self._declared[name].default:
            return value
        if name in self._read_later and name not in self._chosen:
            return self._later().get(name, value)
        return self._chosen.get(name, value)

    def _pinned(self) -> dict[str, Any]:
        """For adapters: keywords that treat other pieces of an image as the last run's was.

        Nothing more is estimated for them. What was chosen and is no parameter, such as the
        tint of tissue, goes along as `_kept`.
        """
        own = {name: self._get(name) for name in self._chosen if name in self._declared}
        kept = {name: value for name, value in self._chosen.items() if name not in self._declared}
        return {**own, **self._given, "_kept": kept}

    def _settings(self) -> dict[str, Any]:
        """Every parameter: as given, else as the preset has it, else its default."""
        given = self._given
        settings = {name: parameter.default for name, parameter in self._declared.items()}
        if given.get("preset") is not None:
            settings.update(self._presets[given["preset"]].values)
        if is_record(given) and given["find_scan"] and "scan_outline" not in self._refused:
            settings["scan_outline"] = "0.2"  # Later records name theirs.
        return {**settings, **self._kept, **given}

    def GetName(self) -> str:
        """The name of the class."""
        return type(self).__name__

    def Modified(self) -> None:
        """Make the next `Update` run again, and a live filter estimate afresh."""
        self._version = object()

    def GetResolvedParameters(self) -> dict[str, Any]:
        """Every parameter that has a value, with those that the last run chose.

        `type(f)(**f.GetResolvedParameters())` repeats that run.
        """
        values = {name: self._get(name) for name in self._declared}
        return {name: value for name, value in values.items() if value is not None}

    def __str__(self) -> str:
        lines, settings = [f"itk_mld.{self.GetName()}"], self._settings()
        for name, parameter in self._declared.items():
            value = self._get(name)
            if parameter.kind is Kind.IMAGE and value is not None:
                value = type(value).__name__
            note = " (automatic)" if settings[name] is None and value is not None else ""
            lines.append(f"  {parameter.camel_name}: {'unset' if value is None else value}{note}")
        return "\n".join(lines)


def _same(first: Any, second: Any) -> bool:
    plain = (bool, int, float, str, tuple)
    if isinstance(first, plain) and isinstance(second, plain):
        return first == second
    return first is second


def _accessors(parameter: Parameter) -> dict[str, Callable[..., Any]]:
    name, camel = parameter.name, parameter.camel_name
    methods: dict[str, Callable[..., Any]] = {
        f"Set{camel}": lambda self, value: self._set(name, value),
        f"Get{camel}": lambda self: self._get(name),
    }
    if parameter.kind is Kind.BOOLEAN:
        methods[f"{camel}On"] = lambda self: self._set(name, True)
        methods[f"{camel}Off"] = lambda self: self._set(name, False)
    return methods
