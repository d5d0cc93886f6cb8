"""Gives a written file the time axis that the user named, or says that it cannot have it."""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from itk_mld.images.layout import NO_TIME_AXIS, TimeAxis
from itk_mld.images.metadata import describe
from itk_mld.io.catalogue.names import PICTURE_FOLDER, Output
from itk_mld.io.image_file import ImageFile

TIMESTAMP = re.compile(r"Seq_Frame\d+_Timestamp")
SEQUENCES = (".seq.nrrd", ".seq.nhdr", ".igs.nrrd", ".igs.nhdr", ".igs.mha", ".igs.mhd")


def as_written(
    image: ImageFile, output: Output, time_axis: TimeAxis
) -> tuple[ImageFile, Output, list[str]]:
    """The image and the output as `time_axis` makes them, and what is lost by that."""
    asked = None if time_axis == NO_TIME_AXIS else time_axis
    asked = None if asked is None else int(asked) % len(image.size)
    if time_axis is None or asked == image.time_axis or output.format == PICTURE_FOLDER:
        return image, output, []
    unsaid = ["that it has no time axis" if asked is None else f"that axis {asked} is time"]
    if len(image.size) != 3 or asked not in (None, 2):
        return image, output, unsaid
    source = image.source
    has_header = output.format == source.format and (
        source.format != "TIFF" or bool(source.special)
    )
    if has_header and not output.is_named(*SEQUENCES):
        if asked == 2 and output.format in ("NRRD", "MetaImage"):
            return image, dataclasses.replace(output, marks_time=True), []
        return image, output, unsaid  # A new header would change the size, or drop the tags.
    if asked is None:
        spacing = (*image.spacing, image._slice_distance())
        # Keys for frames make a cine of a NRRD or MetaImage file. Only bare times can go.
        keys = {k: v for k, v in image.metadata.items() if not TIMESTAMP.fullmatch(k)}
        stays_cine = describe(keys, image.size).time_axis is not None
        volume = dataclasses.replace(
            image,
            axes="Z" + image.axes[1:],
            spacing=spacing,
            frame_times=None,
            metadata=image.metadata if stays_cine else keys,
        )
        if stays_cine and output.format in ("NRRD", "MetaImage"):
            return volume, output, unsaid
        return volume, output, ["the frame times"] * (image.frame_times is not None)
    direction = image.direction
    if direction is not None:
        direction = np.column_stack([*direction.T[:2], np.cross(*direction.T[:2])])
    cine = dataclasses.replace(
        image, axes="T" + image.axes[1:], spacing=image.spacing[:2], direction=direction
    )
    has_step = image.calibrated and image.spacing[2] != 1
    return cine, output, [f"the spacing of {image.spacing[2]:g} along what is now time"] * has_step
