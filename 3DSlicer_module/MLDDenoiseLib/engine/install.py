"""Installs the packages that the library needs, and replaces none that Slicer has.

They go into Slicer's Python if they fit beside what is there. Otherwise they go into a private
folder with their own numpy, which only a separate process loads. That is no virtual environment,
because Slicer's Python starts only through a launcher that sets its home and its paths.
"""

from __future__ import annotations

import importlib
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import zlib
from importlib import metadata
from pathlib import Path

import slicer
from slicer.i18n import tr as _

from MLDDenoiseLib.engine.find_library import release

# The oldest version of each, as in pyproject.toml. The library's file readers are not needed.
ADDED = {"numba": "0.60", "onnxruntime": "1.19"}
IN_SLICER = {"numpy": "1.26", "scipy": "1.13", "SimpleITK": "2.4"}
# These own the same folder as onnxruntime, and pip would overwrite their files without a word.
OTHER_BUILDS = {f"onnxruntime-{name}" for name in ("gpu", "directml", "openvino", "training")}
WHEELS_ONLY = ["--only-binary", ":all:"]
# pip refuses all constraints for one version that is not of this form (PEP 440).
VALID_VERSION = re.compile(r"\d+(\.\d+)*((a|b|rc)\d+)?(\.post\d+)?(\.dev\d+)?(\+[a-z0-9.]+)?")


def requirements(private: bool) -> list[str]:
    """What pip is asked for, in Slicer's Python or in the private folder."""
    floors = {**ADDED, **IN_SLICER} if private else ADDED
    return [f"{name}>={version}" for name, version in floors.items()]


def installed_versions() -> dict[str, str]:
    """Every package of Slicer's Python. Of two with one name, the one that is imported."""
    versions: dict[str, str] = {}
    for each in metadata.distributions():
        if name := each.name:
            versions.setdefault(re.sub(r"[-_.]+", "-", name).lower(), each.version)
    return versions


def missing_packages() -> list[str]:
    """What Slicer's Python lacks, or has in too old a version. Nothing is imported."""
    versions = installed_versions()
    return [name for name in ADDED if release(versions.get(name, "0")) < release(ADDED[name])]


def slicers_python() -> str:
    """The program that runs Slicer's Python alone, as `slicer.util.pip_install` finds it."""
    return shutil.which("PythonSlicer") or sys.executable


def private_folder() -> Path:
    """It exists only once it is complete. Another Python, or other requirements, get another."""
    asked = zlib.crc32(" ".join(requirements(private=True)).encode())
    name = f"{sys.implementation.cache_tag}-{platform.machine()}-{asked:08x}"
    return Path(slicer.app.slicerUserSettingsFilePath).parent / "MLDDenoise" / name


def install_packages() -> None:
    """Install wherever it is possible. Raises `RuntimeError` with the remedy if that fails."""
    try:
        # If nothing is missing, then what is there does not load.
        if private_folder().is_dir() or not (missing_packages() and _install_in_slicer()):
            _install_privately()
    except subprocess.CalledProcessError:
        raise RuntimeError(
            _(
                "The packages could not be installed; check the internet connection, and press "
                "Install again. The Python console has pip's reasons."
            )
        ) from None
    importlib.invalidate_caches()


def _install_in_slicer() -> bool:
    """Add the packages with all others held at their versions. False if that is impossible."""
    versions = installed_versions()
    if OTHER_BUILDS & versions.keys() and "onnxruntime" not in versions:
        return False
    pins = [
        f"{name}=={version}"
        for name, version in versions.items()
        if VALID_VERSION.fullmatch(version)
    ]
    with tempfile.TemporaryDirectory(prefix="MLDDenoise-") as folder:
        constraints = Path(folder, "constraints.txt")
        constraints.write_text("\n".join(pins), encoding="utf-8")
        arguments = [*WHEELS_ONLY, "--constraint", str(constraints), *requirements(private=False)]
        # pip_install would show a failure in a dialog, though the user has nothing to mend.
        trial = [slicers_python(), "-m", "pip", "install", "--dry-run", "--quiet", *arguments]
        try:
            process = slicer.util.launchConsoleProcess(trial, useStartupEnvironment=False)
            slicer.util.logProcessOutput(process)
            slicer.util.pip_install(arguments)
        except subprocess.CalledProcessError:
            return False
    return True


def _install_privately() -> None:
    target = private_folder()
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="unfinished-", dir=target.parent) as folder:
        packages = Path(folder, "packages")
        arguments = [*WHEELS_ONLY, "--no-warn-conflicts", "--target", str(packages)]
        slicer.util.pip_install([*arguments, *requirements(private=True)])
        if target.is_dir():  # It is damaged, or Install would not be offered.
            target.rename(Path(folder, "damaged"))
        packages.rename(target)
