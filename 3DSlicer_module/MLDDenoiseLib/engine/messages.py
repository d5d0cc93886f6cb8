"""Messages between Slicer and the worker process: a line of JSON, then the bytes of any arrays.

The two may have different versions of Python and numpy, so nothing is pickled.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

MARK = b"MLDDenoise "  # Begins each message. Other lines, which Python may print, are skipped.


def send(stream: IO[bytes], kind: str, fields: Mapping[str, Any]) -> None:
    """Write a message whose fields are arrays, or what JSON holds."""
    arrays = {k: np.ascontiguousarray(v) for k, v in fields.items() if isinstance(v, np.ndarray)}
    header = [
        kind,
        {name: value for name, value in fields.items() if name not in arrays},
        {name: (array.shape, array.dtype.str) for name, array in arrays.items()},
    ]
    stream.write(MARK + json.dumps(header, default=_plain).encode() + b"\n")
    for array in arrays.values():
        stream.write(array.data.cast("B"))
    stream.flush()


def receive(stream: IO[bytes]) -> tuple[str, dict[str, Any]]:
    """The next message's kind and fields. Raises `EOFError` if the other side has ended."""
    while not (line := stream.readline()).startswith(MARK):
        if not line:
            raise EOFError
    kind, fields, arrays = json.loads(line.removeprefix(MARK))
    for name, (shape, dtype) in arrays.items():
        array = fields[name] = np.empty(shape, dtype)
        if stream.readinto(array.data.cast("B")) < array.nbytes:  # type: ignore[attr-defined]
            raise EOFError
    return kind, fields


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, np.dtype) or (isinstance(value, type) and issubclass(value, np.generic)):
        return np.dtype(value).name
    raise TypeError(f"{value!r} cannot be sent to another Python; give a number or a name.")
