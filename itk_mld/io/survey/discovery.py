"""Cheap questions about what lies in a folder. They read headers only, and never raise."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from itk_mld.io.catalogue.foreign import identify
from itk_mld.io.catalogue.modules import module_of
from itk_mld.io.catalogue.names import content_format, has_no_extension, named_format


def is_image(path: Path) -> bool:
    """Whether `read_image` is meant for this file.

    A damaged file with an image's extension counts, so that it is reported and not passed
    over. DICOM without pixels, such as a DICOMDIR or a report, does not.
    """
    if path.name.startswith("._"):  # macOS's companions share the name.
        return False
    try:
        if not path.is_file():
            is_broken_link = path.is_symlink() and not path.exists()
            return is_broken_link and (named_format(path) is not None or has_no_extension(path))
        name = content_format(path)
        if name == "DICOM":
            from itk_mld.io.formats.dicom.series import read_header

            return read_header(path) is not None
    except (OSError, ValueError):
        return True
    return (name or named_format(path)) is not None


def why_no_image(path: Path) -> str:
    """In a few words, what a file is that `group_images` leaves out."""
    if path.name.startswith("."):
        return "hidden"
    with suppress(OSError, ValueError, AttributeError):
        if path.is_file() and content_format(path) == "DICOM":
            from itk_mld.io.formats.dicom.series import kind_of

            return kind_of(path)
        if path.is_file() and (kind := identify(path)):
            return f"{kind[0]}, which is not read here"
    return "no image"


def data_files(paths: Iterable[Path]) -> set[Path]:
    """The files that detached headers among `paths` keep their pixels in."""
    found: set[Path] = set()
    for path in paths:
        try:
            name = content_format(path) if path.is_file() else None  # A .mha may be detached too.
            if name == "NRRD" or path.suffix.lower() == ".nhdr":
                from itk_mld.io.formats.nrrd.header import parse

                found.update(parse(path).data_files)
            elif name == "MetaImage" or path.suffix.lower() == ".mhd":
                found.update(module_of("MetaImage").parse(path)[1])
            elif path.name.lower().endswith((".hdr", ".hdr.gz")):
                found.add(module_of("NIfTI").data_file(path))
        except (OSError, ValueError):
            continue
    return found


def group_images(files: Iterable[Path]) -> list[list[Path]]:
    """The images among the files of one folder: each a file, or the DICOM slices of a volume."""
    dicom, groups = [], []
    for path in files:
        name = None
        with suppress(OSError):
            name = content_format(path) if path.is_file() else None
        if (name or named_format(path)) == "DICOM" and os.path.isfile(path):
            dicom.append(path)
        elif is_image(path):
            groups.append([path])
    if dicom:
        from itk_mld.io.formats.dicom.series import group_slices

        groups += group_slices(dicom)
    return sorted(groups)
