"""Controls for a method's parameters, generated from their declarations."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import qt
from slicer.i18n import tr as _

from MLDDenoiseLib.declared_words import translated
from MLDDenoiseLib.engine.declarations import Declared
from MLDDenoiseLib.engine.jobs import SUPPLIED
from MLDDenoiseLib.engine.parameter_conditions import Relevance
from MLDDenoiseLib.panel.controls import Widget

AXES = (0, 1, 2)
LABEL_WIDTH = 190  # Pixels, at which a label with a unit wraps, to leave the fields their room.
# "Treat as" gives the modality. It ends with its input, whereas a row would pass it to the next.
WITHOUT_ROW = SUPPLIED | {"modality"}
PIXEL_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")


def _as_text(value: Any, exact: bool = False) -> str:
    if isinstance(value, bool):
        return _("on") if value else _("off")
    if isinstance(value, list | tuple):
        return " ".join(_as_text(item, exact) for item in value)
    return f"{value:.4g}" if isinstance(value, float) and not exact else str(value)


def _worded(declared: Declared, value: Any) -> str:
    if isinstance(value, str) and value in declared["choices"]:
        return translated(declared["choices"][value])
    if declared["name"].endswith("_axis") and value in AXES:
        return (_("I, along a row"), _("J, down a column"), _("K, through the slices"))[value]
    if declared["per_axis"] and isinstance(value, list):
        return ", ".join(f"{axis} {each:.3g}" for axis, each in zip("IJK", value, strict=False))
    return _as_text(value)


def _unset_text(declared: Declared, found: Any, automatic: bool) -> str:
    """What a control says while the user leaves it alone."""
    default = declared["default"]
    if found is not None and found != default:
        return _("automatic: {value}").format(value=_worded(declared, found))
    if default is None:
        return _("automatic") if automatic else _("none")
    return _("default: {value}").format(value=_worded(declared, default))


class _Typed:
    """A number, one for each axis, or a file. An empty field is unset."""

    def __init__(self, declared: Declared, changed: Callable[[], None]) -> None:
        self.declared = declared
        self.widget = qt.QLineEdit()
        self.widget.connect("editingFinished()", changed)

    def get(self) -> Any:
        text, kind = self.widget.text.strip(), self.declared["kind"]
        try:
            if kind == "FILE":
                return text.strip('"') or None
            if kind == "FLOATS":
                return [float(word) for word in text.replace(",", " ").split()] or None
            return int(text) if kind == "INTEGER" else float(text)
        except ValueError:
            return text or None  # The library refuses it, and says what it takes.

    def set(self, value: Any) -> None:
        if value != self.get():
            self.widget.text = "" if value is None else _as_text(value, exact=True)

    def show_unset(self, text: str) -> None:
        self.widget.placeholderText = text


class _Listed:
    """One of a few values. The first item is unset."""

    def __init__(self, declared: Declared, values: Sequence[Any], changed: Callable[[], None]):
        self.declared = declared
        self._values = [None, *values]
        self.widget = qt.QComboBox()
        self.widget.minimumWidth = 120  # Or its longest item would set the width of the panel.
        self.widget.addItems(["", *(_worded(declared, value) for value in values)])
        self.widget.connect("currentIndexChanged(int)", changed)

    def get(self) -> Any:
        return self._values[self.widget.currentIndex]

    def set(self, value: Any) -> None:
        if value not in self._values:  # From another version of the library.
            self._values.append(value)
            self.widget.addItem(_as_text(value))
        self.widget.currentIndex = self._values.index(value)

    def show_unset(self, text: str) -> None:
        self.widget.setItemText(0, text)


def _control(declared: Declared, changed: Callable[[], None]) -> _Typed | _Listed:
    listed: dict[str, Sequence[Any]] = {
        "BOOLEAN": (True, False),
        "CHOICE": list(declared["choices"]),
        "PIXEL_TYPE": PIXEL_TYPES,
    }
    control: _Typed | _Listed
    name, tip = declared["name"], translated(declared["help"])
    if name.endswith("_axis"):
        control = _Listed(declared, AXES, changed)
    elif declared["kind"] in listed:
        control = _Listed(declared, listed[declared["kind"]], changed)
    else:
        control = _Typed(declared, changed)
        tip += " " + _("Give {allowed}.").format(allowed=declared["allowed"])
        if declared["per_axis"]:
            tip += " " + _("The order is I (along a row), J (down a column), K (the slices).")
    control.widget.toolTip = tip + " " + _("In Python: {name}.").format(name=name)
    return control


def _label(declared: Declared) -> str:
    label, unit = translated(declared["label"]), declared["unit"] and translated(declared["unit"])
    if declared["per_axis"] and unit:
        return _("{label} ({unit}; I, J, K):").format(label=label, unit=unit)
    return _("{label} ({unit}):").format(label=label, unit=unit) if unit else label + ":"


class ParameterForm:
    """A widget with a row for each parameter that the scene does not supply, under its group.

    A row that does not apply is hidden, and keeps its value.
    """

    def __init__(self, parameters: Sequence[Declared], changed: Callable[[], None]) -> None:
        self.widget = qt.QWidget()
        self.controls: dict[str, _Typed | _Listed] = {}
        self.headings: dict[str, Widget] = {}
        self._labels: dict[str, Widget] = {}
        self._shown: Mapping[str, Any] = {}
        self._decided: Mapping[str, Any] = {}
        self._settled: set[str] = set()
        grid = qt.QGridLayout(self.widget)  # A form layout leaves a gap for each hidden row.
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setColumnStretch(1, 1)
        rows = itertools.count()
        for declared in parameters:
            name, group = declared["name"], declared["group"]
            if name in WITHOUT_ROW or declared["kind"] == "IMAGE":
                continue
            if group not in self.headings:
                heading = self.headings[group] = qt.QLabel(translated(group))
                heading.styleSheet = "font-weight: bold; margin-top: 4px"
                grid.addWidget(heading, next(rows), 0, 1, 2)
            control = self.controls[name] = _control(declared, changed)
            label = self._labels[name] = qt.QLabel(_label(declared))
            if declared["unit"]:
                label.wordWrap, label.maximumWidth = True, LABEL_WIDTH
            label.toolTip, row = control.widget.toolTip, next(rows)
            grid.addWidget(label, row, 0)
            grid.addWidget(control.widget, row, 1)
        self.note = qt.QLabel()
        self.note.wordWrap = True
        grid.addWidget(self.note, next(rows), 0, 1, 2)
        self.show_found({})

    def values(self) -> dict[str, Any]:
        """What the user has set."""
        values = {name: control.get() for name, control in self.controls.items()}
        return {name: value for name, value in values.items() if value is not None}

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Show stored values. A field whose stored value is the same keeps what is being typed."""
        for name, control in self.controls.items():
            if values.get(name) != self._shown.get(name):
                control.set(values.get(name))
        self._shown = dict(values)

    def show_relevant(self, relevance: Relevance) -> None:
        """Hide the rows that do not apply, and name those of them that hold a value."""
        self._decided, self._settled = relevance.decided, {*relevance.decided, *relevance.used}
        groups, kept = set(), []
        for name, control in self.controls.items():
            control.widget.visible = self._labels[name].visible = name in relevance.shown
            if name in relevance.shown:
                groups.add(control.declared["group"])
            elif name in self._shown:
                kept.append(translated(control.declared["label"]))
        for group, heading in self.headings.items():
            heading.visible = group in groups
        lines = [
            _("For more settings, make a choice under {label}.").format(
                label=translated(self.controls[name].declared["label"])
            )
            for name in relevance.waiting
        ]
        if kept:
            text = _("Kept, but not used with these choices: {labels}.")
            lines.append(text.format(labels=", ".join(kept)))
        self.note.text, self.note.visible = "\n".join(lines), bool(lines)

    def show_found(self, resolved: Mapping[str, Any]) -> None:
        """Show what other settings, or else a run, chose for the parameters that are unset."""
        found = {**resolved, **self._decided}
        for name, control in self.controls.items():
            declared = control.declared
            automatic = declared["automatic"] and declared["estimated_with"] not in self._settled
            value = found.get(name) if control.get() is None else None
            control.show_unset(_unset_text(declared, value, automatic))
