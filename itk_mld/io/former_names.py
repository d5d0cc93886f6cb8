"""Keeps the module names of 0.1.0 and 0.2.0 importable. A pickled `ImageFile` holds some."""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGE = "itk_mld.io."
FORMATS = ("dicom", "metaimage", "nifti", "nrrd", "picture_folder", "pictures", "tiff", "video")
NOW_AT = {
    **{name: f"formats.{name}" for name in FORMATS},
    **{name: f"headers.{name}" for name in ("axes", "losses", "tracked")},
    **{name: f"job.{name}" for name in ("compiling", "streaming")},
    **{name: f"output.{name}" for name in ("staging", "time_axis")},
    **{name: f"pixels.{name}" for name in ("memory", "raw", "scaling", "ycbcr")},
    **{name: f"survey.{name}" for name in ("discovery", "label_maps", "rf")},
    "foreign": "catalogue.foreign",
    "format_modules": "catalogue.modules",
}


class FormerNames(MetaPathFinder, Loader):
    """Answers a former name with the module that has its code now, and never a second copy."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """The way to a moved module. Any other name is left to Python."""
        head, dot, rest = name.removeprefix(PACKAGE).partition(".")
        if not name.startswith(PACKAGE) or head not in NOW_AT:
            return None
        return ModuleSpec(name, self, loader_state=PACKAGE + NOW_AT[head] + dot + rest)

    def exec_module(self, module: ModuleType) -> None:
        """Put the moved module in the place of the empty one that Python has made."""
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def install() -> None:
    """Go before Python's own finder, which would load a moved folder's files a second time."""
    sys.meta_path.insert(0, FormerNames())
