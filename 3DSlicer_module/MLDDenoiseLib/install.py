"""Installs what the module needs into Slicer's Python, and changes nothing that is there."""

from __future__ import annotations

import importlib
import re
import shutil
import subprocess
import tempfile
from importlib import metadata
from pathlib import Path

import slicer

NUMBA = "numba>=0.60"
MODULE_FOLDER = Path(__file__).resolve().parent.parent

# The project's own wheel would add a folder named `itk` to Slicer's packages, and ask for
# file readers that the module has no use for. This one holds the package alone.
_PROJECT = """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "itk-mld"
version = "{version}"
"""


def library_source() -> Path | None:
    """The `itk_mld` folder that came with the module: in its bundle, or in its checkout."""
    folders = [
        MODULE_FOLDER / "Resources" / "Library" / "itk_mld",
        MODULE_FOLDER.parent / "itk_mld",
    ]
    return next((each for each in folders if (each / "__init__.py").is_file()), None)


def _source_version(source: Path) -> str:
    text = (source / "__init__.py").read_text(encoding="utf-8")
    return str(re.findall(r'^__version__ = "(.+)"', text, re.MULTILINE)[0])


def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _older(version: str | None, wanted: str) -> bool:
    def numbers(text: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", text)[:3]]

    return version is None or numbers(version) < numbers(wanted)


def missing_packages() -> list[str]:
    """What is absent or too old. Nothing is imported, so an update needs no restart."""
    source = library_source()
    wanted = {"numba": NUMBA, "itk_mld": _source_version(source) if source else "0"}
    return [name for name, version in wanted.items() if _older(_installed(name), version)]


def install_packages() -> None:
    """Install `missing_packages()`. Raises `RuntimeError` with the remedy if that fails."""
    missing, source = missing_packages(), library_source()
    if "itk_mld" in missing and source is None:
        raise RuntimeError(
            f"There is no itk_mld beside {MODULE_FOLDER}; add the 3DSlicer_module folder of a "
            "whole checkout to the module paths."
        )
    if "numba" in missing:
        # numba needs only llvmlite and numpy. With numpy pinned, pip finds a numba that
        # accepts it, or gives up.
        _pip("numba", ["--only-binary", ":all:", NUMBA, f"numpy=={metadata.version('numpy')}"])
    if "itk_mld" in missing and source is not None:
        with tempfile.TemporaryDirectory(prefix="MLDDenoise-") as name:
            folder = Path(name)
            shutil.copytree(
                source, folder / "itk_mld", ignore=shutil.ignore_patterns("__pycache__")
            )
            shutil.copy(source.parent / "LICENSE", folder)
            project = _PROJECT.format(version=_source_version(source))
            (folder / "pyproject.toml").write_text(project, encoding="utf-8")
            _pip("itk_mld", ["--no-deps", name])
    importlib.invalidate_caches()


def _pip(name: str, arguments: list[str]) -> None:
    try:
        slicer.util.pip_install(arguments)
    except subprocess.CalledProcessError:
        raise RuntimeError(
            f"{name} could not be installed into this Slicer; the Python console has pip's "
            "reasons. Install itk_mld in another Python environment, and give the path of its "
            "itk-mld command under Installation."
        ) from None
