"""The JSON record of a run, and parameter files, which may be such a record or hand-written."""

from __future__ import annotations

import codecs
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import itk_mld
from itk_mld.filters import AUTO, filter_class
from itk_mld.io.errors import MissingFileError, problem
from itk_mld.io.job import Job
from itk_mld.pipeline.parameters import Kind, suggestion

FORMAT, FORMAT_VERSION = "itk-mld-report", 1
ENVELOPE = ("format", "format_version", "method", "parameters")
RECORD = ("itk_mld_version", "input", "output", "image", "ran", "warnings")  # No run needs these.
LARGEST = 1 << 22  # Bytes that are read. A report has a few thousand.
SLASHES = "write / or \\\\ in paths, for each backslash"
EXAMPLE = 'write it like {"method": "auto", "parameters": {"strength": 1.5}}'


def plain(method: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters as JSON holds them. A mask is its absolute path."""
    declared, values = filter_class(method).declarations().parameters, dict(parameters)
    for name, value in values.items():
        if isinstance(value, np.dtype):
            values[name] = value.name
        elif declared[name].kind is Kind.IMAGE:
            values[name] = os.path.abspath(value)
    return json.loads(json.dumps(values, default=lambda value: value.tolist()))


def remarks(job: Job) -> list[str]:
    """What a job's input lacked and its output lost, as sentences."""
    notes = [f"The input {note}." for note in job.notes]
    notes += job.denoiser._warnings
    return notes + [f"The output cannot keep {loss}." for loss in job.losses]


def report_text(job: Job, target: Path) -> str:
    """The report of a job that has written `target`."""
    image, speckle = job.image, job.denoiser._speckle
    report = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "itk_mld_version": itk_mld.__version__,
        "input": os.path.abspath(image.source.path or ""),
        "output": os.path.abspath(target),
        "image": {
            "size": image.size,
            "spacing": image.spacing,
            "calibrated": image.calibrated,
            "time_axis": image.time_axis,
            "modality": image.modality,
            "speckle": speckle and speckle.as_record(),
        },
        "ran": job.denoiser._ran(),
        "method": job.method,
        "parameters": plain(job.method, job.resolved()),
        "warnings": remarks(job),
    }
    return json.dumps(report, indent=2, default=lambda value: value.tolist()) + "\n"


def read_parameters(path: Path, method: str | None) -> tuple[str, dict[str, Any]]:
    """The method and the checked parameters of a file. `method` wins over the file's."""
    content = _parse(path)
    if content.get("format", FORMAT) != FORMAT:
        raise problem(path, f"has the format {content['format']!r}", f"give an {FORMAT}")
    if content.get("format_version", FORMAT_VERSION) not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise problem(
            path,
            f"has format_version {content['format_version']!r}, and this release reads "
            f"{FORMAT_VERSION}",
            "upgrade itk-mld",
        )
    nested = content.get("parameters", {})
    if not isinstance(nested, dict):
        raise problem(path, 'has "parameters" that are not in braces', EXAMPLE)
    loose = {key: value for key, value in content.items() if key not in ENVELOPE + RECORD}
    parameters = _unique(path, [*nested.items(), *loose.items()])
    try:
        method = method or str(content.get("method") or AUTO).strip()
        declared = filter_class(method).declarations().parameters
        for name, value in parameters.items():
            if name not in declared:
                known = [*declared, *(ENVELOPE if name in loose else ())]
                raise ValueError(f"{name!r} is no parameter of {method}; {suggestion(name, known)}")
            if declared[name].kind is Kind.FILE and value not in (None, *declared[name].choices):
                value = _named_file(path, name, value) if isinstance(value, str) else value
            if declared[name].kind is not Kind.IMAGE:
                parameters[name] = None if value is None else declared[name].check(value)
            elif isinstance(value, str):
                parameters[name] = _named_file(path, name, value)
            elif value is not None:
                raise ValueError(f"{name}={value!r} is not valid; give a file's name.")
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None
    return method, parameters


def _named_file(path: Path, name: str, value: str) -> Path:
    """The file that a parameter names, with Windows's separators too."""
    if os.path.exists(named := path.parent / value):
        return named
    if not set(value).isdisjoint("\b\f\n\r\t"):
        raise ValueError(
            f"{name}={value!r} has a backslash that JSON reads as a control character; {SLASHES}."
        )
    with_slashes = path.parent / value.replace("\\", "/")
    return with_slashes if os.path.exists(with_slashes) else named


def _unique(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Keys may be spelt as flags are, but each stands once."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lstrip("-").replace("-", "_").lower()
        if name in found:
            raise problem(path, f"sets {name!r} twice", "keep one")
        found[name] = value
    return found


def _parse(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise MissingFileError(f"{path} does not exist; check the name.")
    try:
        with path.open("rb") as stream:
            data = stream.read(LARGEST)
    except OSError as error:
        raise problem(path, f"cannot be opened ({error.strerror})", "give a JSON file") from None
    encoding = json.detect_encoding(data)
    try:
        # Editors and shells leave marks at the start, and old ones a Ctrl-Z at the end.
        text = codecs.decode(data, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        cause = f"is not {encoding.upper()} text in line {line}"
        raise problem(path, cause, "save it as UTF-8") from None
    if not text.strip():
        raise problem(path, "is empty", EXAMPLE)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        content = json.loads(text, object_pairs_hook=lambda pairs: _unique(path, pairs))
    except json.JSONDecodeError as error:
        cause = f"is not JSON at line {error.lineno}, column {error.colno} ({error.msg})"
        raise problem(path, cause, _remedy(text, error)) from None
    except RecursionError:
        content = None
    if not isinstance(content, dict):
        raise problem(path, "is not one JSON object", EXAMPLE)
    return content


def _remedy(text: str, error: json.JSONDecodeError) -> str:
    before, after = text[: error.pos].rstrip(), text[error.pos :]
    if (before.endswith(",") and after[:1] in ("}", "]")) or "trailing comma" in error.msg:
        return "remove the comma before the closing bracket"
    if after.startswith(("//", "/*", "#")):
        return "remove the comment"
    if after[:1] in ("'", "\u201c", "\u201d", "\u2018", "\u201e"):
        return 'use straight double quotes, "'
    if after.startswith(("True", "False", "None")):
        return "write true, false or null, in lower case"
    if "escape" in error.msg or re.search(r'(?<!\\)\\"\s*[,}\n]', text):  # Also "folder\".
        return SLASHES
    if before.endswith(",") and after[:1].isdigit():
        return "write numbers with a decimal point"
    if after[:1].isspace():
        return "replace the special space there by an ordinary one"
    return EXAMPLE
