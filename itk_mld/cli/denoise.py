"""`itk-mld denoise IN OUT`."""

from __future__ import annotations

import argparse
from pathlib import Path

import SimpleITK as sitk

from itk_mld.cli.flags import add_filter_flags, given_parameters
from itk_mld.cli.progress import show_progress
from itk_mld.filters import filter_class


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument("input", type=Path, metavar="IN", help="The image to read.")
    parser.add_argument("output", type=Path, metavar="OUT", help="The file to write.")
    parser.add_argument("--overwrite", action="store_true", help="Replace an existing OUT.")
    parser.add_argument("--quiet", action="store_true", help="Show no progress.")
    add_filter_flags(parser)


def _read(path: Path | str) -> sitk.Image:
    try:
        return sitk.ReadImage(str(path))
    except RuntimeError:
        raise ValueError(f"{path} cannot be read; give an existing image file.") from None


def run(options: argparse.Namespace) -> None:
    """Read, denoise, write."""
    parameters = given_parameters(options)
    if "mask_image" in parameters:
        parameters["mask_image"] = _read(parameters["mask_image"])
    denoiser = filter_class(options.method or "mld")(**parameters)
    image = _read(options.input)
    if options.output.exists():
        if options.output.samefile(options.input):
            raise ValueError(f"{options.output} is the input; give another name.")
        if not options.overwrite:
            raise ValueError(f"{options.output} exists; give --overwrite to replace it.")
    with show_progress(denoiser, options.input.name, options.quiet):
        result = denoiser.Execute(image)
    try:
        sitk.WriteImage(result, str(options.output))
    except RuntimeError:
        raise ValueError(
            f"{options.output} cannot be written; check the folder, or use .nrrd."
        ) from None
