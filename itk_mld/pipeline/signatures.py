"""Signatures and numpydoc text for `help`, made from parameter declarations."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Sequence

from itk_mld.pipeline.parameters import Kind, Parameter

TYPES = {
    Kind.FLOAT: "float",
    Kind.INTEGER: "int",
    Kind.BOOLEAN: "bool",
    Kind.FLOATS: "Iterable[float]",
    Kind.IMAGE: "Any",
    Kind.FILE: "str | os.PathLike[str]",
    Kind.PIXEL_TYPE: "Any",
}
TYPES_IN_WORDS = TYPES | {
    Kind.FLOATS: "sequence of float",
    Kind.IMAGE: "image",
    Kind.FILE: "path",
    Kind.PIXEL_TYPE: "numpy or SimpleITK pixel type",
}
# As many words as fit in 76 columns. This runs at import, for which textwrap is too slow.
LINE = re.compile(r"\S.{0,75}(?= |$)")
# The first section that numpydoc wants after the parameters.
LATER_SECTION = re.compile(r"^(?:Attributes|Returns|Raises|Warns|Notes|Examples)\n-+$|\Z", re.M)


def annotation(parameter: Parameter) -> str:
    """The type of what may be given, as source text."""
    types = [] if parameter.kind is Kind.CHOICE else [TYPES[parameter.kind]]
    if parameter.choices:
        types.append(f"Literal[{_quoted(parameter.choices)}]")
    return " | ".join([*types, *(cls.__name__ for cls in parameter.objects), "None"])


def sign(function: Callable[..., object], parameters: Sequence[Parameter], more: bool) -> None:
    """Show these keywords for a function's `**parameters`, which stays if it takes `more`."""
    signature = inspect.signature(function)
    *written, rest = signature.parameters.values()
    keywords = [
        inspect.Parameter(
            each.name, rest.KEYWORD_ONLY, default=each.shown_default, annotation=annotation(each)
        )
        for each in parameters
    ]
    shown = signature.replace(parameters=[*written, *keywords, *[rest] * more])
    function.__signature__ = shown  # type: ignore[attr-defined]


def with_parameters(docstring: str | None, parameters: Sequence[Parameter]) -> str | None:
    """The docstring with an entry for each parameter, before its entry for `**parameters`."""
    if not docstring:  # Python was started with -OO, or a subclass has none.
        return docstring
    text, entries = inspect.cleandoc(docstring), "".join(map(_entry, parameters))
    if "\n**parameters\n" in text:
        return text.replace("\n**parameters\n", f"\n{entries}**parameters\n", 1)
    at = next(LATER_SECTION.finditer(text)).start()
    before = text[:at].rstrip()
    heading = "" if "\nParameters\n---" in before else "\nParameters\n----------\n"
    return f"{before}\n{heading}{entries}\n{text[at:]}".rstrip()


def describe(function: Callable[..., object], parameters: Sequence[Parameter], more: bool) -> None:
    """Put the parameters into both the signature and the docstring of a function."""
    sign(function, parameters, more)
    function.__doc__ = with_parameters(function.__doc__, parameters)


def listed(parameters: Sequence[Parameter]) -> str:
    """Their names, as indented lines of a docstring."""
    names = ", ".join(each.name for each in parameters)
    return "".join(f"    {line}\n" for line in LINE.findall(f"{names}."))


def conditions(parameter: Parameter) -> str:
    """When a parameter applies, as a sentence; "" if always."""
    clauses = "; and if ".join(map(str, parameter.applies))
    return clauses and f"Applies if {clauses}."


def _entry(parameter: Parameter) -> str:
    types = [] if parameter.kind is Kind.CHOICE else [TYPES_IN_WORDS[parameter.kind]]
    if parameter.choices:
        types.append(f"{{{_quoted(parameter.choices)}}}")
    types += [cls.__name__ for cls in parameter.objects]
    default = parameter.default
    shown = _quoted([default]) if isinstance(default, str) else default
    sentences = [f"{parameter.title}.", parameter.help]
    if (parameter.at_least, parameter.above, parameter.at_most) != (None, None, None):
        sentences.append(f"Give {parameter.allowed}.")
    if default is None:
        sentences.append(f"Default: {parameter.unset}.")
    elif parameter.switches:
        sentences.append(f"Unset, it is {shown}.")
    lines = LINE.findall(" ".join([*sentences, conditions(parameter)]).rstrip())
    ending = "optional" if parameter.shown_default is None else f"default {shown}"
    head = f"{parameter.name} : {' or '.join(types)}, {ending}\n"
    return head + "".join(f"    {line}\n" for line in lines)


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
