"""DICOM: one file with one or many frames, or a folder with one series."""

from __future__ import annotations

from itk_mld.io.dicom import capture, derived
from itk_mld.io.dicom.reading import read
from itk_mld.io.dicom.tags import lenient
from itk_mld.io.formats import Output
from itk_mld.io.image_file import ImageFile

__all__ = ["check", "read", "write"]


def check(image: ImageFile, output: Output) -> None:
    """Refuse what DICOM cannot hold."""
    (derived if image._header("DICOM") else capture).check(image, output)


def write(image: ImageFile, output: Output) -> list[str]:
    """Write new instances derived from the source's, or else a secondary capture."""
    if output.is_folder:
        output.stage.mkdir()
    with lenient():
        return (derived if image._header("DICOM") else capture).write(image, output)
