"""Which of a method's parameters apply to the present choices, by their declared conditions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from MLDDenoiseLib.engine.declarations import Condition, Method

UNDECIDED = object()  # A value that only a run will find. Any condition on it may hold.


class Relevance(NamedTuple):
    """How the stored values of a method stand.

    Attributes:
        used: The stored values that a run gets. The others do not apply, and are only kept.
        shown: The parameters to offer.
        decided: The values that a preset or other parameters give to those that are unset.
        waiting: The automatic choices that have to be made before more is offered.
    """

    used: dict[str, Any]
    shown: set[str]
    decided: dict[str, Any]
    waiting: list[str]


def relevance(method: Method, stored: Mapping[str, Any], scene: Mapping[str, Any]) -> Relevance:
    """`scene` has what follows from the input and the main controls, by the library's names.

    It may also say what an automatic choice is expected to be, so that its rows are offered.
    """
    declared = {each["name"]: each for each in method["parameters"]}
    defaults = {name: each["default"] for name, each in declared.items()}
    used = dict(stored)
    for _ in range(len(stored) + 1):  # A value that is set aside no longer bears on the others.
        decided = _decided(method, used)
        values = {**defaults, **scene, **decided, **used}
        useless = {
            name
            for name, each in declared.items()
            if not all(_holds(condition, values) for condition in each["applies"])
        }
        before, used = used, {name: stored[name] for name in stored if name not in useless}
        if used == before:
            break
    # A row is not offered if filling it in would switch an automatic choice unasked.
    made = {**decided, **used}
    waiting = [name for name, each in declared.items() if each["implied"] and not made.get(name)]
    switching = {other for name in waiting for other in declared[name]["implied_by"]}
    return Relevance(used, declared.keys() - useless - switching, decided, waiting)


def _decided(method: Method, given: Mapping[str, Any]) -> dict[str, Any]:
    implied = {
        each["name"]: each["implied"]
        for each in method["parameters"]
        if any(given.get(name) is not None for name in each["implied_by"])
    }
    return {**implied, **method["presets"].get(str(given.get("preset")), {})}


def _holds(condition: Condition, values: Mapping[str, Any]) -> bool:
    value, other = values.get(condition["name"]), condition["otherwise"]
    if value is UNDECIDED:
        return True
    if condition["above"] is not None:
        holds = isinstance(value, int | float) and value > condition["above"]
    else:
        holds = value in condition["one_of"] if condition["one_of"] else value is not None
    return holds or (other is not None and _holds(other, values))
