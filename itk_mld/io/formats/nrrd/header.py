"""The syntax of a NRRD header."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from itk_mld.io.errors import problem
from itk_mld.io.pixels import raw

# For each numpy type, the name that is written and its synonyms.
TYPES = {
    "i1": ("int8", "signed char", "int8_t"),
    "u1": ("uint8", "uchar", "unsigned char", "uint8_t"),
    "i2": ("int16", "short", "short int", "signed short", "signed short int", "int16_t"),
    "u2": ("uint16", "ushort", "unsigned short", "unsigned short int", "uint16_t"),
    "i4": ("int32", "int", "signed int", "int32_t"),
    "u4": ("uint32", "uint", "unsigned int", "uint32_t"),
    "i8": (
        *("int64", "longlong", "long long", "long long int"),
        *("signed long long", "signed long long int", "int64_t"),
    ),
    "u8": ("uint64", "ulonglong", "unsigned long long", "unsigned long long int", "uint64_t"),
    "f4": ("float",),
    "f8": ("double",),
}
FIELDS = {
    *("dimension", "type", "blocksize", "encoding", "endian", "content", "min", "max", "oldmin"),
    *("oldmax", "datafile", "lineskip", "byteskip", "number", "sampleunits", "space"),
    *("spacedimension", "spaceunits", "spaceorigin", "spacedirections", "measurementframe"),
    *("sizes", "spacings", "thicknesses", "axismins", "axismaxs", "centers", "centerings"),
    *("labels", "units", "kinds"),
}


@dataclass
class Header:
    """A parsed header.

    Attributes:
        lines: All of it, without the names of a list of data files.
        fields: By name, in lower case and without spaces.
        keys: The free key-value pairs.
        data_files: Empty if the pixels follow the header.
        length: In bytes.
        letters: The meaning of each axis, slowest first.
    """

    lines: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)
    data_files: list[Path] = field(default_factory=list)
    length: int = 0
    letters: str = ""

    def words(self, name: str, count: int) -> list[str]:
        """The `count` entries of a field, each empty if it is absent."""
        found = re.findall(r'"((?:\\"|[^"])*)"|(\([^)]*\)|\S+)', self.fields.get(name, ""))
        return ([quoted or plain for quoted, plain in found] + [""] * count)[:count]


def field_name(line: str) -> str | None:
    """The name of the field that a line sets, if it does."""
    match = re.match(r"\s*([A-Za-z ]+?)\s*:(?!=)", line)
    name = match[1].lower().replace(" ", "") if match else None
    return name if name in FIELDS or ":=" not in line else None


def parse(path: Path) -> Header:
    """Read the header of a file."""
    header = Header()
    with path.open("rb") as stream:
        lines = raw.header_lines(path, stream)
        for line in lines:
            if not line.strip():
                break
            header.lines.append(line)
            if name := field_name(line):
                header.fields[name] = value = line.partition(":")[2].strip()
                if name == "datafile":
                    later = list(lines) if re.fullmatch(r"LIST( +\d+)?", value) else []
                    header.data_files = raw.data_files(path, value, later)
            elif ":=" in line and not line.startswith("#"):
                key, value = map(_unescape, line.split(":=", 1))
                header.keys[key] = value
        header.length = stream.tell()
    for name in ("type", "sizes", "encoding"):
        if name not in header.fields:
            cause = f"has no '{name}' in its header, and may be cut short"
            raise problem(path, cause, "if it was typed, add that line before the first empty one")
    return header


def vector(path: Path, text: str) -> list[float] | None:
    """The numbers of "(1,0,0)"; None for "none"."""
    try:
        return [float(word) for word in text.strip("()").split(",")] if "(" in text else None
    except ValueError:
        raise raw.bad_field(path, "a vector", text, "numbers such as (0.5,0,0)") from None


def key_line(key: str, value: str) -> str:
    """The line for a free key."""
    escaped = (re.sub(r"\r\n?|\n", r"\\n", text.replace("\\", "\\\\")) for text in (key, value))
    return ":=".join(escaped)


def _unescape(text: str) -> str:
    return re.sub(r"\\([\\n])", lambda match: "\n" if match[1] == "n" else "\\", text)
