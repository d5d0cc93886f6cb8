"""DICOM: one file with one or many frames, or a folder with one series."""

from __future__ import annotations

from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import brief, problem
from itk_mld.io.formats.dicom import capture, derived
from itk_mld.io.formats.dicom.reading import read
from itk_mld.io.formats.dicom.tags import lenient
from itk_mld.io.image_file import ImageFile

__all__ = ["check", "read", "write"]


def check(image: ImageFile, output: Output) -> None:
    """Refuse what DICOM cannot hold."""
    (derived if image._header("DICOM") else capture).check(image, output)


def write(image: ImageFile, output: Output) -> list[str]:
    """Write new instances derived from the source's, or else a secondary capture."""
    if output.is_folder:
        output.stage.mkdir()
    try:
        with lenient():
            return (derived if image._header("DICOM") else capture).write(image, output)
    except OSError as error:
        # pydicom raises a copy of the disk's error, with a traceback for its text.
        while isinstance(error.__cause__, OSError):
            error = error.__cause__
        if error.errno:
            raise error from None
        failure: Exception = error
    except MemoryError:
        raise
    except Exception as error:  # Attributes are parsed only now, and any may be damaged.
        failure = error
    reason = brief(ValueError(str(failure).partition("Traceback")[0]))
    cause = f"has a damaged attribute that cannot be written again ({reason})"
    raise problem(image.source.path or output.path, cause, "write .nrrd") from failure
