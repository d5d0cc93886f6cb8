"""The type stubs, `itk_mld/__init__.pyi`.

A stub hides the source file beside it from a type checker. So there is only this one, in which
each filter is a subclass of the real one that spells out its keywords and accessors.
"""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Iterable, Sequence

import itk_mld
from itk_mld.adapters.itk.names import node_methods
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.parameters import COMMON, Kind, Parameter
from itk_mld.pipeline.signatures import TYPES, annotation
from wrapping import NOTICE

READ_BACK = {
    Kind.CHOICE: "str",
    Kind.FILE: "str",
    Kind.FLOATS: "tuple[float, ...]",
    Kind.PIXEL_TYPE: "np.dtype[Any]",
}
# The getters of these are written by hand, and never return None.
WRITTEN_GETTERS = {"number_of_threads": "int", "regularizer": "str"}

# itk has no types of its own, and a base class without types would admit any misspelt name.
PROCESS_OBJECT = """\
class _ProcessObject:
    def SetInput(self, *index_and_input: Any) -> None: ...
    def GetInput(self, index: int = ...) -> Any: ...
    def GetOutput(self, index: int = ...) -> Any: ...
    def Update(self) -> None: ...
    def UpdateLargestPossibleRegion(self) -> None: ...
    def UpdateOutputInformation(self) -> None: ...
    def ResetPipeline(self) -> None: ...
    def Modified(self) -> None: ...
    def GetMTime(self) -> int: ...
    def GetNameOfClass(self) -> str: ...
    def GetObjectName(self) -> str: ...
    def SetObjectName(self, name: str, /) -> None: ...
    def GetReferenceCount(self) -> int: ...
    def GetNumberOfIndexedInputs(self) -> int: ...
    def GetNumberOfIndexedOutputs(self) -> int: ...
    def AddObserver(self, event: Any, command: Any) -> int: ...
    def HasObserver(self, event: Any) -> bool: ...
    def RemoveObserver(self, tag: int) -> None: ...
    def RemoveAllObservers(self) -> None: ...
    def InvokeEvent(self, event: Any, /) -> None: ...
    def GetProgress(self) -> float: ...
    def Abort(self) -> None: ...
    def AbortGenerateDataOn(self) -> None: ...
    def AbortGenerateDataOff(self) -> None: ...
    def GetAbortGenerateData(self) -> bool: ...
    def SetAbortGenerateData(self, abort: bool, /) -> None: ...
    def ReleaseDataFlagOn(self) -> None: ...
    def ReleaseDataFlagOff(self) -> None: ...
    def GetReleaseDataFlag(self) -> bool: ...
    def SetReleaseDataFlag(self, flag: bool, /) -> None: ...
    def GetMultiThreader(self) -> Any: ...
    def GetNumberOfWorkUnits(self) -> int: ...
    def SetNumberOfWorkUnits(self, count: int, /) -> None: ...
"""


def stubs(classes: Sequence[type[DenoisingImageFilter]]) -> str:
    """The stub of the package, with these filters."""
    filters: list[type] = [DenoisingImageFilter, *classes]
    imports = {f"import {cls.__module__} as _{cls.__name__}_module" for cls in filters}
    for name in set(itk_mld.__all__) - {cls.__name__ for cls in filters}:
        imports.add(f"from itk_mld.{_home(name)} import {name} as {name}")
    for cls in classes:
        imports |= {
            f"from {kind.__module__} import {kind.__name__}"
            for each in cls.declarations().parameters.values()
            for kind in each.objects
            if kind.__name__ not in itk_mld.__all__
        }
    names = "".join(f'    "{name}",\n' for name in sorted(itk_mld.__all__))
    head = (
        f"# {NOTICE}\n\n"
        "import os\nfrom abc import ABCMeta\nfrom collections.abc import Iterable\n"
        "from typing import Any, Literal\n\n"
        "import numpy as np\n\nfrom itk_mld import evaluation as evaluation\n"
        + "".join(f"{line}\n" for line in sorted(imports))
        + f"\n__version__: str\n__all__ = [\n{names}]\n"
    )
    # The names of presets are each filter's own.
    common = [each for each in COMMON if each.name != "preset"]
    base = _class(
        "DenoisingImageFilter(\n"
        "    _Accessors, _DenoisingImageFilter_module.DenoisingImageFilter, metaclass=ABCMeta\n)",
        _docstring(inspect.getdoc(DenoisingImageFilter))
        + "# The real class admits any name, for the sake of the package's own code.\n"
        + "__getattr__: None  # type: ignore[assignment, misc]\n",
    )
    parts = [head, PROCESS_OBJECT, _class("_Accessors", _accessors(common)), base]
    for cls in classes:
        parts += _filter(
            cls, [each for each in cls.declarations().parameters.values() if each not in common]
        )
    return "\n".join(parts)


def _home(name: str) -> str:
    home: str = vars(itk_mld)["_HOMES"][name]
    return home


def _filter(cls: type[DenoisingImageFilter], own: Sequence[Parameter]) -> list[str]:
    name = cls.__name__
    real = f"_{name}_module.{name}"
    declarations = cls.declarations()
    taken = [
        each for each in declarations.parameters.values() if each.name not in declarations.refused
    ]
    keywords = "".join(f"    {each.name}: {annotation(each)} = ...,\n" for each in taken)
    itk_keywords = "".join(f"    {each.camel_name}: {annotation(each)} = ...,\n" for each in taken)
    declared = {
        f"{verb}{each.camel_name}" for each in declarations.parameters.values() for verb in _VERBS
    }
    written = [
        f"def {method}{_signature(getattr(cls, method))}:\n"
        + textwrap.indent(_docstring(inspect.getdoc(getattr(cls, method))), "    ")
        for method in node_methods(cls)
        if method not in declared and not hasattr(getattr(cls, method), "generated")
    ]
    body = (
        _docstring(inspect.getdoc(cls))
        + f"def __init__(\n    self,\n    *,\n{keywords}) -> None: ...\n"
        + "@classmethod\ndef New(  # type: ignore[override]\n"
        + "    cls,\n    input: Any = ...,\n    *,\n    Input: Any = ...,\n    ttype: Any = ...,\n"
        + f"    number_of_work_units: int = ...,\n{keywords}{itk_keywords}) -> _{name}Node:\n"
        + textwrap.indent(_docstring(inspect.getdoc(cls.New)), "    ")
    )
    return [
        _class(f"_{name}Accessors(_Accessors)", _accessors(own, "  # type: ignore[override]")),
        _class(f"_{name}Node(_{name}Accessors, _ProcessObject)", "".join(written)),
        _class(f"{name}(_{name}Accessors, DenoisingImageFilter, {real})", body),
    ]


_VERBS = ("Set", "Get")


def _signature(method: object) -> str:
    """A method's signature, with Any for the types that the stub does not import."""
    signature = inspect.signature(method)  # type: ignore[arg-type]
    arguments = [
        each.name
        if each.name == "self"
        else f"{each.name}: Any" + ("" if each.default is each.empty else " = ...")
        for each in signature.parameters.values()
    ]
    plain = ("None", "bool", "int", "float", "str", "dict[str, Any]")
    returned = signature.return_annotation
    return f"({', '.join(arguments)}) -> {returned if returned in plain else 'Any'}"


def _accessors(parameters: Iterable[Parameter], replacing: str = "") -> str:
    """`replacing` ends the line of an accessor that takes the place of a common one."""
    common = {each.name for each in COMMON} - {"preset"}
    text = ""
    for each in parameters:
        camel = each.camel_name
        lines = [f"Set{camel}(self, value: {annotation(each)}, /) -> None"]
        lines.append(f"Get{camel}(self) -> {_read_back(each)}")
        if each.kind is Kind.BOOLEAN:
            lines += [f"{camel}{switch}(self) -> None" for switch in ("On", "Off")]
        for line in lines:
            text += f"def {line}:{replacing if each.name in common else ''}\n"
            text += textwrap.indent(_docstring(textwrap.fill(each.help, 88)), "    ")
    return text


def _read_back(parameter: Parameter) -> str:
    if parameter.name in WRITTEN_GETTERS:
        return WRITTEN_GETTERS[parameter.name]
    types = [READ_BACK.get(parameter.kind) or TYPES[parameter.kind]]
    types += ["str"] * (parameter.kind not in (Kind.CHOICE, Kind.FILE) and bool(parameter.choices))
    types += [cls.__name__ for cls in parameter.objects]
    return " | ".join(types + ["None"] * (parameter.default is None))


def _docstring(text: str | None) -> str:
    text = (text or "").replace("\\", "\\\\").replace('"""', "'''").rstrip()
    return f'"""{text}\n"""\n' if "\n" in text or text.endswith('"') else f'"""{text}"""\n'


def _class(heading: str, body: str) -> str:
    return f"class {heading}:\n{textwrap.indent(body, '    ')}"
