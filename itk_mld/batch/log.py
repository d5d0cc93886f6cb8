"""The log of a batch: one line of JSON for each image, which is also what resuming relies on.

`input` of a volume of slices is its folder, or its first file if the folder has other images.
`parameters`, `ran` and `speckle` are null if nothing was denoised, and `seconds` if no worker
reported it. In `given`, a mask is a checksum of its pixels. A failed image lists any older output
that remains. Keys are added without a new `format_version`, so older lines lack some.
"""

from __future__ import annotations

import codecs
import json
import os
from pathlib import Path, PurePath
from typing import Any

from itk_mld.io.errors import problem

LOG_NAME = "itk-mld-batch.jsonl"
FORMAT, FORMAT_VERSION = "itk-mld-batch", 1
DONE, FAILED, SKIPPED, COPIED = "done", "failed", "skipped", "copied"
OPENING = json.dumps({"format": FORMAT})[:-1].encode()
NEEDED = {
    "input": str,
    "status": str,
    "itk_mld_version": str,
    "input_folder": str,
    "method": str,
    "given": dict,
    "input_files": dict,
    "output_files": dict,
}

Line = dict[str, Any]


class Log:
    """Lines are appended, so a later one for the same input wins, until `rewrite`.

    Attributes:
        path: The file.
        lines: The line for each input.
    """

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.path, self._scratch = folder / LOG_NAME, scratch
        self.lines: dict[str, Line] = {}
        data = self.path.read_bytes() if self.path.exists() else b""
        texts = data.removeprefix(codecs.BOM_UTF8).split(b"\n")
        for number, text in enumerate(texts, 1):
            text = text.strip(b" \t\r\0")  # A power cut can leave zeros.
            try:
                line = json.loads(text)
            except ValueError:
                is_torn = number == len(texts) and OPENING.startswith(text[: len(OPENING)])
                if is_torn or not text:
                    continue
                line = None
            self._check(line, number)
            self.lines[line["input"]] = line

    def _check(self, line: Any, number: int) -> None:
        is_ours = isinstance(line, dict) and line.get("format") == FORMAT
        if is_ours and line.get("format_version") != FORMAT_VERSION:
            cause = f"has format_version {line.get('format_version')!r}, and this release reads"
            raise problem(self.path, f"{cause} {FORMAT_VERSION}", "upgrade itk-mld")
        if not (is_ours and _is_whole(line)):
            cause = f"has something in line {number} that a batch did not write"
            raise problem(self.path, cause, "remove that line, or give another OUT_DIR")

    def add(self, line: Line) -> None:
        """Append a line, and wait until the disk has it."""
        line = {"format": FORMAT, "format_version": FORMAT_VERSION, **line}
        _write(self.path, "ab", [line])
        self.lines[line["input"]] = line

    def rewrite(self) -> None:
        """Leave one whole line for each input, in the order of the names."""
        new = self._scratch / LOG_NAME
        _write(new, "wb", [self.lines[name] for name in sorted(self.lines)])
        os.replace(new, self.path)


def is_copy(line: Line) -> bool:
    """Whether a line's outputs are copies of its inputs."""
    inputs, outputs = map(checksums, (line["input_files"], line["output_files"]))
    return line["status"] in (SKIPPED, COPIED) and inputs == outputs


def checksums(stamps: dict[str, Any]) -> dict[str, str]:
    """Of a line's inputs or outputs."""
    return {name: each["sha256"] for name, each in stamps.items()}


def _is_whole(line: Line) -> bool:
    if not all(isinstance(line.get(key), kind) for key, kind in NEEDED.items()):
        return False
    stamps = [*line["input_files"].values(), *line["output_files"].values()]
    # Outputs are deleted by these names, so none may lead out of the folder.
    paths = map(PurePath, line["output_files"])
    return not any(path.anchor or ".." in path.parts for path in paths) and all(
        isinstance(each, dict) and each.keys() >= {"size", "mtime_ns", "sha256"} for each in stamps
    )


def _write(path: Path, mode: str, lines: list[Line]) -> None:
    try:
        with path.open(mode) as stream:
            stream.writelines(json.dumps(line).encode() + b"\n" for line in lines)
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        cause = f"The log in {path.parent} cannot be written ({error.strerror})"
        raise OSError(f"{cause}; mend that, and repeat the command to resume.") from None
