"""Finds the module of a format, and imports it at its first use.

A format's module has `read(path)`, which returns an `ImageFile`; `check(image, output)`,
which refuses what the format cannot hold; and `write(image, output)`, which returns what
was lost, in words.
"""

from __future__ import annotations

import importlib
from types import ModuleType

from itk_mld.io.catalogue.names import FORMATS, PICTURE_FOLDER


def module_of(name: str) -> ModuleType:
    """The module that reads and writes a format."""
    module = "picture_folder" if name == PICTURE_FOLDER else FORMATS[name][0]
    return importlib.import_module(f"itk_mld.io.formats.{module}")
