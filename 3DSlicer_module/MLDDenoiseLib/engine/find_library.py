"""Finds the `itk_mld` that came with the module. It is used in place, and never installed."""

from __future__ import annotations

import importlib.util
import re
import sys
from pathlib import Path

MODULE_FOLDER = Path(__file__).resolve().parents[2]


def bundled(name: str) -> Path:
    """A file or folder of the project: in the extension's package, or else in the checkout."""
    packaged = MODULE_FOLDER / "Resources" / "Library" / name
    return packaged if packaged.exists() else MODULE_FOLDER.parent / name


def release(version: str) -> tuple[int, ...]:
    """A version as numbers that can be compared."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


def version_at(init_file: Path) -> str:
    """The version that a package's `__init__.py` states, or "0". Nothing is imported."""
    text = init_file.read_text(encoding="utf-8") if init_file.is_file() else ""
    found = re.search(r'^__version__ = "(.+)"', text, re.MULTILINE)
    return found[1] if found else "0"


def bundled_version() -> str:
    """The oldest library that the module works with."""
    return version_at(bundled("itk_mld") / "__init__.py")


def load_library() -> None:
    """Make `import itk_mld` work. An installed one is used, unless it is older than ours.

    This is quick, and needs none of the packages that the module installs.
    """
    wanted = bundled_version()
    if loaded := sys.modules.get("itk_mld"):
        if release(loaded.__version__) < release(wanted):
            raise RuntimeError(
                f"itk_mld {loaded.__version__} is loaded, and MLD Denoise needs {wanted}; "
                "uninstall that package, and restart Slicer."
            )
        return
    spec = importlib.util.find_spec("itk_mld")
    if not (spec and spec.origin and release(version_at(Path(spec.origin))) >= release(wanted)):
        if wanted == "0":
            raise RuntimeError(
                f"There is no itk_mld beside {MODULE_FOLDER}; add the 3DSlicer_module folder of "
                "a whole checkout to the module paths."
            )
        spec = importlib.util.spec_from_file_location("itk_mld", bundled("itk_mld") / "__init__.py")
    assert spec is not None and spec.loader is not None
    module = sys.modules["itk_mld"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
