"""`itk-mld find-scan IN OUT`."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from itk_mld.cli.console import say
from itk_mld.cli.flags import add_some_flags, given_parameters
from itk_mld.cli.inspect import with_extremes
from itk_mld.images.containers import GridImage
from itk_mld.io.catalogue.names import named_format
from itk_mld.io.errors import problem
from itk_mld.io.files import as_path, read_quietly, write_image
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.job import Job
from itk_mld.pipeline.channels import scan_mask

# The formats that keep a mask exactly, and its value in each. A picture is for looking at.
INSIDE = {"NIfTI": 1, "NRRD": 1, "MetaImage": 1, "TIFF": 255, "PNG": 255, "BMP": 255}
ONE_FRAME = ("PNG", "BMP")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("input", metavar="IN", help="The image or video, or a folder of DICOM slices or pictures.")
    add("output", metavar="OUT", help="The mask: .png, .bmp, .tif, .nii.gz, .nrrd or .mha.")
    add("--overwrite", action="store_true", help="Replace an existing mask.")
    add_some_flags(parser, ("modality", "time_axis"))


def run(options: argparse.Namespace) -> None:
    """Write where `itk-mld denoise` would work. Of the header, only the geometry goes along."""
    source, target = as_path(options.input, "IN"), as_path(options.output, "OUT")
    if (kind := named_format(target)) not in INSIDE:
        remedy = "end its name in .png, .bmp, .tif, .nii.gz, .nrrd or .mha"
        raise problem(target, "is to be a mask", remedy)
    job = Job("learned", given_parameters(options) | {"strength": 0})  # So it takes RF too.
    job.load(read_quietly(source, may_stream=job.may_stream()))
    image, grid = job.image, replace(job.input, array=with_extremes(job.image))
    area, axes, times = _area(job, grid), image.axes.rstrip("C"), image.frame_times
    spacing = image.spacing
    is_cine = area.ndim == 3 and job.layout().time_axis == 0
    if grid.array is not image.pixels or (is_cine and kind in ONE_FRAME):
        area, axes, times, spacing = np.asarray(area.any(axis=0)), "YX", None, spacing[:2]
    mask = ImageFile(
        area * np.uint8(INSIDE[kind]),
        axes,
        spacing=spacing,
        calibrated=image.calibrated,
        origin=image.origin,
        direction=image.direction,
        frame_times=times,
        source=Source("", files=image.source.files),
    )
    write_image(mask, target, overwrite=options.overwrite, compress=True)
    if area.all():
        say(f"warning: {source} shows no surround, so all of it is in the mask.")


def _area(job: Job, grid: GridImage) -> NDArray[np.bool_]:
    """Within the header's tissue region."""
    area = scan_mask(grid, job.denoiser._run_settings()).array.view(bool)
    return area if job.image.tissue is None else area & job.image.tissue
