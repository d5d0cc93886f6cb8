"""Parameter declarations. Accessors, keywords, flags and the reference come from these."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from itk_mld.images.containers import container_class
from itk_mld.images.layout import NO_TIME_AXIS
from itk_mld.images.modalities import MODALITIES
from itk_mld.images.pixel_types import to_dtype


class Kind(Enum):
    """What a parameter holds."""

    FLOAT = "a number"
    INTEGER = "a whole number"
    BOOLEAN = "True or False"
    CHOICE = "a name"
    FLOATS = "a sequence of numbers"
    IMAGE = "an image"
    FILE = "the path of a file that exists"
    PIXEL_TYPE = "a real numpy or SimpleITK pixel type, such as float32"


class Group(Enum):
    """The heading under which a parameter is shown. They are shown in this order."""

    SMOOTHING = "Smoothing"
    NOISE = "Noise"
    FINE_TUNING = "Fine tuning"
    ENHANCEMENT = "Brightness and contrast"
    REGION = "Region"
    TIME = "Time"
    GEOMETRY = "Geometry"
    COMPUTATION = "Computation"


@dataclass(frozen=True)
class When:
    """A condition on the parameter `name`.

    Attributes
    ----------
    one_of : tuple
        It holds if the parameter has one of these values.
    above : float or None
        It holds if the parameter is above this. With neither, it holds if the parameter is set.
    otherwise : When or None
        It also holds if this does.
    words : str
        What to call `one_of`, where a list of them would be long.
    """

    name: str
    one_of: tuple[str | bool, ...] = ()
    above: float | None = None
    otherwise: When | None = None
    words: str = ""

    def holds(self, values: Mapping[str, Any]) -> bool:
        """Whether it does, for these values of the parameters."""
        value = values.get(self.name)
        if value is None or value == NO_TIME_AXIS:
            own = False
        elif self.above is not None:
            own = value > self.above
        else:
            own = not self.one_of or value in self.one_of
        return own or (self.otherwise is not None and self.otherwise.holds(values))

    def __str__(self) -> str:
        state = self.words or " or ".join(map(repr, self.one_of)) or "set"
        text = f"`{self.name}` is {state if self.above is None else f'above {self.above:g}'}"
        return text if self.otherwise is None else f"{text}, or {self.otherwise}"


@dataclass(frozen=True)
class Implied:
    """The value that an unset parameter takes once any parameter in `by` is given."""

    value: str
    by: frozenset[str]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a filter.

    Attributes
    ----------
    name : str
        The keyword, in snake case.
    kind : Kind
        What it holds.
    help : str
        A sentence or two for the reference, the command line and tool tips.
    default : object
        None means unset.
    at_least, above, at_most : float or None
        The range of a number, or of each in a sequence.
    choices : tuple of str
        The names that a `Kind.CHOICE` takes, or that a number or a file takes besides.
    objects : tuple of type
        Classes whose instances it takes besides.
    label : str
        Its name in a few plain words.
    unit : str
        What a size or a level is measured in.
    group : Group
        Where it is shown.
    choice_labels : mapping
        Each choice in plain words.
    applies : tuple of When
        It has a use only if all of these hold.
    automatic : bool
        Whether a value is chosen while it is unset. If not, there is none.
    estimated_with : str or None
        It is automatic only while this other parameter is unset too.
    implied : Implied or None
        How other parameters decide it while it is unset.
    switches : bool
        Whether giving it, even at its default, decides another parameter. This follows from
        that one's `implied`.
    """

    name: str
    kind: Kind
    help: str
    default: Any = None
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    objects: tuple[type, ...] = ()
    _: KW_ONLY
    label: str = ""
    unit: str = ""
    group: Group = Group.SMOOTHING
    choice_labels: Mapping[str, str] = field(default_factory=dict, compare=False)
    # A filter may add conditions to a shared parameter, which stays the same parameter.
    applies: tuple[When, ...] = field(default=(), compare=False)
    automatic: bool = True
    estimated_with: str | None = None
    implied: Implied | None = None
    switches: bool = field(default=False, compare=False)

    @property
    def shown_default(self) -> Any:
        """What a signature shows: a value that changes nothing if it is passed."""
        return None if self.switches else self.default

    @property
    def title(self) -> str:
        """The label, or else the name as words."""
        return self.label or self.name.replace("_", " ").capitalize()

    @property
    def unset(self) -> str:
        """What None means, in words."""
        if not self.automatic:
            return "none"
        other = self.estimated_with
        return "automatic" if other is None else f"automatic unless `{other}` is given"

    @property
    def camel_name(self) -> str:
        """The name as in `SetTimeAxis`."""
        return "".join(word.capitalize() for word in self.name.split("_"))

    @property
    def flag(self) -> str:
        """The name as in `--time-axis`."""
        return "--" + self.name.replace("_", "-")

    @property
    def allowed(self) -> str:
        """What may be given, in words."""
        if self.kind is Kind.CHOICE:
            names = [*map(repr, self.choices), *(f"a {cls.__name__}" for cls in self.objects)]
            return "one of " + ", ".join(names) if names else "None: this filter has none"
        bounds = {"at least": self.at_least, "above": self.above, "at most": self.at_most}
        limits = [f"{words} {bound:g}" for words, bound in bounds.items() if bound is not None]
        return ", ".join([self.kind.value, *limits, *(f"or {name!r}" for name in self.choices)])

    def check(self, value: Any) -> Any:
        """Return `value` in its plain form, or raise. None restores the default."""
        if value is None:
            return self.default
        if isinstance(value, self.objects):
            return value
        if self.kind is Kind.IMAGE:
            container_class(value, self.name)
            return value
        try:
            return self._convert(value)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            shown = " ".join(repr(value).split())[:80]
            raise kind(f"{self.name}={shown} is not valid; give {self.allowed}.") from None

    def _convert(self, value: Any) -> Any:
        if self.kind is Kind.PIXEL_TYPE:
            return to_dtype(value)
        if self.kind is Kind.BOOLEAN:
            if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
                raise TypeError
            return bool(value)
        if self.kind is Kind.FILE:
            if str(value) in self.choices:  # Also 0.2 for "0.2".
                return str(value)
            if not os.path.isfile(path := os.path.expanduser(os.fsdecode(value))):
                raise ValueError
            return os.path.abspath(path)
        for name in self.choices if isinstance(value, str) else ():
            if name.lower() == value.lower().replace("_", "-"):
                return name
        if self.kind is Kind.CHOICE:
            raise ValueError if isinstance(value, str) else TypeError
        if self.kind is Kind.FLOATS:
            if isinstance(value, str | bytes):
                raise TypeError
            return tuple(self._number(item) for item in value)
        number = self._number(value)
        if self.kind is Kind.FLOAT:
            return number
        if not number.is_integer():
            raise TypeError
        return int(number)

    def _number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError
        number = float(value)
        if (
            not math.isfinite(number)
            or (self.at_least is not None and number < self.at_least)
            or (self.above is not None and number <= self.above)
            or (self.at_most is not None and number > self.at_most)
        ):
            raise ValueError
        return number


@dataclass(frozen=True)
class Preset:
    """A paper's constants, and the range of grey values that they belong to."""

    values: Mapping[str, Any]
    grey_range: tuple[float, float]


@dataclass(frozen=True)
class Declarations:
    """All that a filter declares. Each mapping is by name, and read-only.

    Attributes
    ----------
    parameters : mapping
        The common parameters, then the filter's own. Refused ones are included.
    refused : mapping
        The common parameters that cannot apply to it, each with the reason.
    presets : mapping
        The values of `preset`.
    """

    parameters: Mapping[str, Parameter]
    refused: Mapping[str, str]
    presets: Mapping[str, Preset]

    @property
    def offered(self) -> list[Parameter]:
        """The parameters that can be given, in the order in which they are shown."""
        useless = {*self.refused, *(() if self.presets else ("preset",))}
        return in_order(each for each in self.parameters.values() if each.name not in useless)


def in_order(parameters: Iterable[Parameter]) -> list[Parameter]:
    """By group. Within one, `strength` and the choices lead, since the rest depends on them."""
    groups = list(Group)

    def place(each: Parameter) -> tuple[int, bool, bool, bool]:
        is_choice = each.kind is Kind.CHOICE
        return (
            groups.index(each.group),
            each.name != "strength",
            not is_choice,
            each.name == "preset",
        )

    return sorted(parameters, key=place)


def suggestion(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    known = list(known)
    close = difflib.get_close_matches(name.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}."


COMMON = (
    Parameter(
        "strength",
        Kind.FLOAT,
        "Multiplies the smoothing in force. More is smoother; 0 returns the input.",
        default=1.0,
        at_least=0,
        label="Strength",
        group=Group.SMOOTHING,
    ),
    Parameter(
        "modality",
        Kind.CHOICE,
        "DICOM's code, which decides whether there is speckle. Without speckle, only the fine "
        "noise is removed. Unset, it is what the metadata says, or else the pixels decide.",
        choices=tuple(MODALITIES),
        label="Modality",
        group=Group.NOISE,
        choice_labels=MODALITIES,
    ),
    Parameter(
        "mask_image",
        Kind.IMAGE,
        "Pixels where it is 0 are returned unchanged and influence nothing. "
        "It has the size of the image, or of one frame.",
        label="Mask",
        group=Group.REGION,
        automatic=False,
    ),
    Parameter(
        "find_scan",
        Kind.BOOLEAN,
        "Find the scan in the picture, and leave the black and the text around it as they are. "
        "Unset, it is on unless a preset or the method's weight is given. mask_image overrules it.",
        label="Keep to the scan area",
        group=Group.REGION,
    ),
    Parameter(
        "scan_outline",
        Kind.CHOICE,
        "How the scan's outline is drawn. A report of release 0.2.0 keeps that release's.",
        default="smooth",
        choices=("smooth", "0.2"),
        choice_labels={"smooth": "Smooth", "0.2": "As in release 0.2.0"},
        label="Outline of the scan",
        group=Group.REGION,
        applies=(When("find_scan", (True,)),),
    ),
    Parameter(
        "time_axis",
        Kind.INTEGER,
        "Frames along it are never smoothed as depth, and share one scan area and one estimate. "
        "Unset, it is what the image's metadata says, or else the last axis of a 4D image. "
        "'none' says that all axes are space.",
        choices=(NO_TIME_AXIS,),
        label="Time axis",
        group=Group.TIME,
    ),
    Parameter(
        "temporal_weight",
        Kind.FLOAT,
        "Above 0, couples neighbouring frames. At 1, the next frame counts as much as "
        "the nearest pixel.",
        default=0.0,
        at_least=0,
        label="Smoothing between frames",
        group=Group.TIME,
        applies=(When("time_axis"),),
    ),
    Parameter(
        "periodic_axis",
        Kind.INTEGER,
        "An axis that wraps around, such as an angle.",
        label="Axis that wraps around",
        group=Group.GEOMETRY,
        automatic=False,
    ),
    Parameter(
        "polar",
        Kind.BOOLEAN,
        "Denoise Cartesian frames along rays from a centre, as an IVUS catheter scans them.",
        default=False,
        label="Smooth along rays (IVUS)",
        group=Group.GEOMETRY,
    ),
    Parameter(
        "polar_centre",
        Kind.FLOATS,
        "That centre, as two pixel indices in the image's own order. Unset, the middle.",
        at_least=0,
        label="Centre of the rays",
        unit="pixels",
        group=Group.GEOMETRY,
        applies=(When("polar", (True,)),),
    ),
    Parameter(
        "live",
        Kind.BOOLEAN,
        "For frames that arrive one by one: keep the estimate until the gain, the probe or the "
        "scan area changes. MLD also starts from the last result where that is close.",
        default=False,
        label="Frames arrive one by one",
        group=Group.TIME,
    ),
    Parameter(
        "channel_axis",
        Kind.INTEGER,
        "The axis of an array or a tensor that holds colours or components. Unset, a tensor has "
        "them first, and an array has them where it clearly holds RGB.",
        label="Colour axis",
        group=Group.GEOMETRY,
    ),
    Parameter(
        "spacing",
        Kind.FLOATS,
        "Overrides the image's spacing, in its own axis order. Only the ratios matter.",
        above=0,
        label="Pixel size",
        group=Group.GEOMETRY,
        applies=(When("use_image_spacing", (True,)),),
    ),
    Parameter(
        "use_image_spacing",
        Kind.BOOLEAN,
        "Off, pixels count as square.",
        default=True,
        label="Use the pixel size",
        group=Group.GEOMETRY,
    ),
    Parameter(
        "output_pixel_type",
        Kind.PIXEL_TYPE,
        "Unset, the input's. Integer results are rounded and clipped.",
        label="Pixel type of the result",
        group=Group.COMPUTATION,
    ),
    Parameter(
        "number_of_iterations",
        Kind.INTEGER,
        "An upper limit on the iterations.",
        at_least=1,
        label="Most steps",
        group=Group.COMPUTATION,
    ),
    Parameter(
        "tolerance",
        Kind.FLOAT,
        "The stopping rule; 0 runs to the iteration limit.",
        at_least=0,
        label="Stopping tolerance",
        group=Group.COMPUTATION,
    ),
    Parameter(
        "number_of_threads",
        Kind.INTEGER,
        "Unset or 0, the cores that the process may use, up to ITK's global default and "
        "OMP_NUM_THREADS. The result does not depend on it beyond rounding.",
        at_least=0,
        label="Processor threads",
        group=Group.COMPUTATION,
    ),
    Parameter(
        "preset",
        Kind.CHOICE,
        "A paper's constants. The image is mapped to that paper's grey scale and back.",
        label="Settings from a paper",
        group=Group.SMOOTHING,
        automatic=False,
    ),
)
