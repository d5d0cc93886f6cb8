"""Runs the `itk-mld` command of another Python environment, through temporary files."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from MLDDenoiseLib import declarations
from MLDDenoiseLib.jobs import SUPPLIED, Job, Request, Result, fit_axes

ANSWER_SECONDS = 120
NO_WINDOW: int = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class CommandEngine:
    """Takes the path of an `itk-mld` command, or of a Python that has `itk_mld`.

    `environment` must be free of Slicer's own Python and library paths.
    """

    def __init__(self, command: str, environment: Mapping[str, str]) -> None:
        self._environment = {**environment, "PYTHONIOENCODING": "utf-8"}
        found = shutil.which(os.path.expanduser(command), path=environment.get("PATH"))
        if found is None:
            raise ValueError(f"{command} is not a program; give the path of an itk-mld command.")
        path = Path(found).absolute()
        is_python = path.name.lower().startswith("python")
        self._command = [str(path), "-m", "itk_mld"] if is_python else [str(path)]
        problem = "no Python was found beside it"
        for python in [path] if is_python else _interpreters(path.resolve()):
            try:
                self.methods: Mapping[str, declarations.Method] = self._ask(python)
                return
            except (OSError, ValueError, subprocess.SubprocessError) as error:
                problem = str(error)
        raise ValueError(
            f"{command} did not tell its methods ({problem}); give the path of the Python "
            "in which itk_mld is installed."
        )

    def _ask(self, python: Path) -> dict[str, declarations.Method]:
        answer = subprocess.run(
            [str(python), declarations.__file__],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=ANSWER_SECONDS,
            creationflags=NO_WINDOW,
        )
        if answer.returncode != 0:
            raise ValueError(_last_line(answer.stderr))
        return dict(json.loads(_last_line(answer.stdout)))

    def run(self, request: Request, job: Job) -> Result:
        """Denoise in another process, and wait for it on the calling thread."""
        per_axis = declarations.per_axis_names(self.methods, request.method)
        with tempfile.TemporaryDirectory(prefix="MLDDenoise-") as name:
            folder = Path(name)
            _write(folder / "in.nrrd", request.array, request.spacing)
            parameters = {**fit_axes(request.parameters, per_axis, 4), "time_axis": 3}
            if request.mask is not None:
                mask = np.broadcast_to(request.mask, request.array.shape[:4])
                _write(folder / "mask.nrrd", mask[..., None].astype(np.uint8), request.spacing)
                parameters["mask_image"] = "mask.nrrd"
            arguments = ["denoise", "in.nrrd", "out.nrrd", "--report", "report.json"]
            said = self._call([*arguments, *_flags(request.method, parameters)], folder, job)
            array = _read(folder / "out.nrrd").reshape(request.array.shape)
            report = json.loads((folder / "report.json").read_text(encoding="utf-8"))
        resolved = {k: v for k, v in report["parameters"].items() if k not in SUPPLIED}
        warnings = re.findall(r"itk-mld: warning: (.*\S)", said)
        return Result(array, fit_axes(resolved, per_axis, 3), warnings)

    def _call(self, arguments: list[str], folder: Path, job: Job) -> str:
        said = b""
        with subprocess.Popen(
            [*self._command, *arguments],
            cwd=folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            creationflags=NO_WINDOW,
        ) as process:
            assert process.stdout is not None
            job.on_cancel(process.kill)
            try:
                job.report(0.0)
                while more := os.read(process.stdout.fileno(), 1 << 16):
                    said += more
                    percentages = re.findall(rb"(\d+)%", said[-len(more) - 3 :])
                    job.report(min(int(percentages[-1]), 100) / 100 if percentages else 0.0)
            except BaseException:
                process.kill()
                raise
        if process.returncode != 0:
            _, found, reason = _last_line(said).partition("error: ")
            raise RuntimeError(
                reason
                if found
                else f"itk-mld ended with status {process.returncode}. {_last_line(said)}"
            )
        return said.decode(errors="replace")


def _interpreters(command: Path) -> Iterator[Path]:
    """The Pythons that may run an installed command: the one it names, then its neighbours."""
    with command.open("rb") as file:
        named = re.match(rb"#!(\S*python[^\s/]*)", file.readline(4096))
    folder = command.parent
    candidates = [Path(os.fsdecode(named[1]))] if named else []
    candidates += [folder / "python", folder / "python.exe", folder.parent / "python.exe"]
    return (path for path in dict.fromkeys(candidates) if path.is_file())


def _last_line(output: bytes) -> str:
    return (output.decode(errors="replace").strip().splitlines() or [""])[-1]


def _flags(method: str, parameters: Mapping[str, Any]) -> Iterator[str]:
    yield f"--method={method}"
    for name, value in parameters.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif isinstance(value, list):  # A negative number with an exponent would be a flag.
            yield from (
                f"--{flag}",
                *(np.format_float_positional(float(x), trim="0") for x in value),
            )
        elif value is not None:
            yield f"--{flag}={value}"


def _write(path: Path, array: NDArray[Any], spacing: tuple[float, ...]) -> None:
    import SimpleITK as sitk

    vector = array.shape[-1] > 1
    image = sitk.GetImageFromArray(array if vector else array[..., 0], isVector=vector)
    image.SetSpacing((*spacing, 1.0))
    sitk.WriteImage(image, str(path))


def _read(path: Path) -> NDArray[Any]:
    import SimpleITK as sitk

    return sitk.GetArrayFromImage(sitk.ReadImage(str(path)))
