"""Cheap questions about what lies in a folder. They read headers only, and never raise."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from itk_mld.io.formats import content_format, module_of, named_format


def is_image(path: Path) -> bool:
    """Whether `read_image` is meant for this file.

    A damaged file with an image's extension counts, so that it is reported and not passed
    over. DICOM without pixels, such as a DICOMDIR or a report, does not.
    """
    if not path.is_file() or path.name.startswith("._"):  # macOS's companions share the name.
        return False
    try:
        name = content_format(path)
        if name == "DICOM":
            from itk_mld.io.dicom.series import read_header

            return read_header(path) is not None
    except (OSError, ValueError):
        return True
    return (name or named_format(path)) is not None


def data_files(paths: Iterable[Path]) -> set[Path]:
    """The files that detached headers among `paths` keep their pixels in."""
    found: set[Path] = set()
    for path in paths:
        try:
            if path.suffix.lower() == ".nhdr":
                from itk_mld.io.nrrd.header import parse

                found.update(parse(path).data_files)
            elif path.suffix.lower() == ".mhd":
                found.update(module_of("MetaImage").parse(path)[1])
            elif path.suffix.lower() == ".hdr":
                found.add(module_of("NIfTI").data_file(path))
        except (OSError, ValueError):
            continue
    return found


def is_dicom_series(folder: Path) -> bool:
    """Whether the images directly in a folder are the DICOM slices of one volume.

    Stills and cines that merely share a series are separate images.
    """
    try:
        files = [path for path in sorted(folder.iterdir()) if path.is_file()]
        kinds = [content_format(path) for path in files if not path.name.startswith(".")]
        if kinds.count("DICOM") < 2 or set(kinds) - {"DICOM", None}:
            return False
        from itk_mld.io.dicom.series import is_one_volume

        return is_one_volume(folder)
    except (OSError, ValueError):
        return False
