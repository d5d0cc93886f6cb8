"""Command-line flags, generated from the filters' parameter declarations."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from functools import partial
from itertools import groupby
from typing import Any

from itk_mld.filters import AUTO, METHODS, filter_class
from itk_mld.io.report import read_parameters
from itk_mld.pipeline.parameters import Kind, Parameter, in_order

_OPTIONS: dict[Kind, dict[str, Any]] = {
    Kind.FLOAT: {"type": float, "metavar": "X"},
    Kind.INTEGER: {"type": int, "metavar": "N"},
    Kind.BOOLEAN: {"action": argparse.BooleanOptionalAction},
    Kind.CHOICE: {"metavar": "NAME"},
    Kind.FLOATS: {"type": float, "nargs": "+", "metavar": "X"},
    Kind.IMAGE: {"metavar": "FILE"},
    Kind.FILE: {"metavar": "NAME"},
    Kind.PIXEL_TYPE: {"metavar": "TYPE"},
}
_PREFIX = "parameter_"
COMPRESS = "Compress DICOM, NRRD, MetaImage and TIFF outputs, without loss."
# The parameters that the short help shows, each with a hint to follow its label.
BASIC = {
    "strength": "1 if not given, and more is smoother",
    "modality": "US, OPT, CT, MR and so on, if the file does not say",
    "regularizer": "",
    "mask_image": "pixels where it is 0 stay as they are",
    "find_scan": "text around it stays as it is",
    "time_axis": "2 for a stack of frames, or none",
    "spacing": "along x, y and z",
}


class _HelpAll(argparse.Action):
    """Prints the help with every flag, and the full text of each."""

    def __init__(self, texts: dict[argparse.Action, str], **options: Any) -> None:
        super().__init__(nargs=0, default=argparse.SUPPRESS, **options)
        self._texts = texts

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        for action, text in self._texts.items():
            action.help = text
        parser.print_help()
        parser.exit()


def add_some_flags(parser: argparse.ArgumentParser, names: Collection[str]) -> None:
    """Add the flags of a few of MLD's parameters."""
    declared = filter_class("mld").declarations().parameters
    _add_groups(parser, {declared[name]: _help(declared[name]) for name in names}, names)


def add_filter_flags(parser: argparse.ArgumentParser) -> None:
    """Add `--method`, and a flag for each parameter of any method."""
    parser.add_argument(
        "--method",
        choices=[AUTO, *METHODS],
        metavar="NAME",
        help=f"One of {', '.join([AUTO, *METHODS])}; {AUTO} if not given.",
    )
    users: dict[str, dict[str, Parameter]] = {}
    for method in METHODS:
        for parameter in filter_class(method).declarations().offered:
            users.setdefault(parameter.name, {})[method] = parameter
    # A file declares its own components, so this one could only be refused.
    del users["channel_axis"]
    flags = {}
    for by_method in users.values():
        texts: dict[str, list[str]] = {}
        for method, parameter in by_method.items():
            texts.setdefault(_help(parameter), []).append(method)
        # One name may be whole numbers to one method and any number to another.
        widest = min(by_method.values(), key=lambda parameter: parameter.kind is Kind.INTEGER)
        flags[widest] = " ".join(
            text if len(methods) == len(METHODS) else f"[{', '.join(methods)}] {text}"
            for text, methods in texts.items()
        )
    _add_groups(parser, flags, BASIC)


def _add_groups(
    parser: argparse.ArgumentParser, flags: dict[Parameter, str], basic: Collection[str]
) -> None:
    """Add flags under their groups. `--help` labels the `basic` ones; `--help-all` explains all."""
    texts = {}
    for group, members in groupby(in_order(flags), key=lambda parameter: parameter.group):
        section = parser.add_argument_group(group.value)
        for parameter in members:
            options = _OPTIONS[parameter.kind]
            if parameter.kind is Kind.INTEGER and parameter.choices:
                options = options | {"type": partial(_number_or_name, parameter)}
            action = section.add_argument(
                parameter.flag,
                dest=_PREFIX + parameter.name,
                help=_brief(parameter) if parameter.name in basic else argparse.SUPPRESS,
                **options,
            )
            texts[action] = f"{parameter.title}. {flags[parameter]}".replace("%", "%%")
    parser.add_argument(
        "--help-all", action=_HelpAll, texts=texts, help="Show every flag, and explain each."
    )


def _brief(parameter: Parameter) -> str:
    hint = BASIC.get(parameter.name) or ", ".join(parameter.choices)
    return f"{parameter.title}: {hint}." if hint else f"{parameter.title}."


def _help(parameter: Parameter) -> str:
    if parameter.kind is Kind.CHOICE and parameter.choices:
        return f"{parameter.help} One of: {', '.join(parameter.choices)}."
    if parameter.kind is Kind.FILE:
        return f"{parameter.help} Names: {', '.join(parameter.choices)}."
    return parameter.help


def _number_or_name(parameter: Parameter, text: str) -> int | str:
    try:
        return text.lower() if text.lower() in parameter.choices else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not {parameter.allowed}") from None


def given_parameters(options: argparse.Namespace) -> dict[str, Any]:
    """The filter keywords that were given as flags. An image is still its path."""
    return {
        name.removeprefix(_PREFIX): value
        for name, value in vars(options).items()
        if name.startswith(_PREFIX) and value is not None
    }


def chosen_parameters(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The method and its keywords, from the flags and then from the `--parameters` file."""
    if not options.parameters:
        return options.method or AUTO, given_parameters(options)
    method, recorded = read_parameters(options.parameters, options.method)
    return method, recorded | given_parameters(options)
