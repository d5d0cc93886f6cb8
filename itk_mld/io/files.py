"""`read_image` and `write_image`."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from itk_mld.images.modalities import default_noise_model
from itk_mld.io.catalogue.modules import module_of
from itk_mld.io.catalogue.names import VIDEOS, Output, plan_output, source_format
from itk_mld.io.errors import FileError, brief, problem, tell
from itk_mld.io.headers.unmarked_cines import note_unmarked_cine
from itk_mld.io.image_file import PHASE, ImageFile
from itk_mld.io.output.staging import Staging

PathLike = str | os.PathLike[str]
PHASE_STAYS = (
    f"is {PHASE}, whose values wrap around and which smoothing makes wrong, so it stays as it is; "
    "give a mask image to overrule that"
)


def read_image(source: PathLike) -> ImageFile:
    """Read an image with its true spacing, axes and timing.

    Parameters
    ----------
    source : str or os.PathLike
        A DICOM, NIfTI, NRRD, MetaImage, PNG, JPEG, BMP, GIF, TIFF or video file, or a folder
        with one DICOM series or one run of numbered pictures. The content decides, not the name.

    Returns
    -------
    ImageFile
        The pixels, and what the header says about them.

    Raises
    ------
    ValueError
        It cannot be read. The message names the cause and the remedy.

    Warns
    -----
    UserWarning
        The header lacks something, or contradicts itself.

    Examples
    --------
    >>> cine = read_image("cine.dcm")
    >>> cine.size, cine.time_axis
    ((640, 480, 30), 2)
    """
    image = read_quietly(as_path(source, "source"))
    for note in image.source.notes.values():
        tell(image.source.path, note)
    return image


def write_image(
    image: ImageFile,
    target: PathLike,
    *,
    overwrite: bool = False,
    description: str = "",
    compress: bool = False,
) -> None:
    """Write an image, whole or not at all. In its source's format, it keeps its header.

    Parameters
    ----------
    image : ImageFile
        From `read_image`, perhaps through `with_pixels`.
    target : str or os.PathLike
        Its extension names the format. A DICOM series or numbered pictures go to a folder.
    overwrite : bool, default False
        Whether to replace an existing file. The image's own source never is.
    description : str, optional
        What was done to the pixels, for DICOM's DerivationDescription.
    compress : bool, default False
        Whether to compress DICOM, NRRD, MetaImage or TIFF, always without loss.

    Raises
    ------
    ValueError
        The target exists, or its format cannot hold the image.
    OSError
        The disk refuses.

    Warns
    -----
    UserWarning
        The format cannot keep something.

    Examples
    --------
    >>> write_image(read_image("cine.dcm"), "cine.seq.nrrd")
    """
    if not isinstance(image, ImageFile):
        raise TypeError(
            f"image is of type {type(image).__name__}; give an ImageFile, such as "
            "read_image(source).with_pixels(image)."
        )
    if image.pixels.dtype.kind not in "uif" or not image.pixels.size:
        raise TypeError(f"image has {image.pixels.size} {image.pixels.dtype} pixels; give numbers.")
    dtype = image.pixels.dtype
    dtype = np.dtype(np.float32) if dtype.str[1:] == "f2" else dtype.newbyteorder("=")
    image = dataclasses.replace(image, pixels=image.pixels.astype(dtype, copy=False))
    with Staging(overwrite) as staging:
        staging.protect(image.source.files)
        stage = staging.reserve(as_path(target, "target"), like=image.source.path)
        output = dataclasses.replace(
            planned_output(image, target), stage=stage, description=description, compress=compress
        )
        check_output(image, output)
        losses = module_of(output.format).write(image, output)
    tell_losses(output, losses)


def as_path(value: PathLike, name: str) -> Path:
    """The path that the user gave as the argument `name`."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} is of type {type(value).__name__}; give a path.")
    if not os.fspath(value):
        raise ValueError(f"{name} is empty; give a path.")
    return Path(value)


def read_quietly(path: Path, slices: Sequence[Path] = (), may_stream: bool = False) -> ImageFile:
    """`read_image`, with the notes left to the caller.

    `slices` chooses among a folder's files. With `may_stream`, a long video gives an excerpt.
    """
    name = "an image"
    try:
        name = source_format(path)
        read = module_of(name).read
        options: dict[str, object] = {"only": slices} if slices else {}
        options |= {"may_stream": True} if may_stream and name in ("DICOM", *VIDEOS) else {}
        image: ImageFile = read(path, **options)
    except FileError:
        raise
    except ImportError as error:
        raise problem(path, f"needs {error.name} to be read", "install it with pip") from None
    except MemoryError:
        raise problem(path, "does not fit in the free memory", "close other programs") from None
    except Exception as error:  # Decoders raise every kind on damaged bytes.
        if isinstance(error, OSError) and error.errno and error.filename:
            cause = f"cannot be opened ({error.strerror})"
            raise problem(Path(error.filename), cause, "check its name and permissions") from None
        cause = f"is cut short or damaged: it cannot be read as {name} ({brief(error)})"
        raise problem(path, cause) from error
    source = image.source
    if name in ("NIfTI", "MetaImage", "NRRD"):
        note_unmarked_cine(image, path)
    if source.content == PHASE:
        source.notes["tissue"] = PHASE_STAYS
        image = dataclasses.replace(image, tissue=np.zeros(image.size[::-1], bool))
    source.path, source.geometry = path, image._geometry()
    source.files = [file.absolute() for file in source.files]
    model = image.noise_model or default_noise_model(image.modality, image.pixels)
    return dataclasses.replace(image, noise_model=model)


def planned_output(image: ImageFile, target: PathLike) -> Output:
    """The output that `target` names. A slash at its end asks for a folder."""
    return plan_output(Path(target), os.fspath(target).endswith(("/", os.sep)), image)


def check_output(image: ImageFile, output: Output) -> None:
    """Refuse an output whose format cannot hold the image."""
    try:
        module_of(output.format).check(image, output)
    except ImportError as error:
        raise problem(output.path, f"needs {error.name}", "install it with pip") from None


def tell_losses(output: Output, losses: list[str]) -> None:
    """Say in one warning what a file could not keep."""
    if losses:
        tell(output.path, f"cannot keep {'; '.join(losses)}")
