"""`itk-mld demo`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.data import get_testdata_file

from itk_mld.cli.console import show
from itk_mld.cli.progress import show_progress
from itk_mld.filters.learned import LearnedImageFilter
from itk_mld.io.files import read_quietly
from itk_mld.io.output.staging import Staging
from itk_mld.preview.panels import Panel, Window, before_after, draw, middle, reserve, scan_plane
from itk_mld.solvers.core.arrays import Mask, bounding_box

USUAL_NAME = "itk-mld-demo.png"
IMAGES = {
    "Lymph node": "examples_jpeg2k.dcm",
    "Echo cine": "examples_ybr_color.dcm",
    "CT, which has no speckle": "CT_small.dcm",
}
SOFT_TISSUE = -160.0, 400.0  # The window for CT: its least value and its span, in HU.
MARGIN = 4  # Pixels around the scan area that are shown. The rest of the screen is cut off.
FRAME_HEIGHT = 2  # Pixels that each frame gets, in the picture of a line over time.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "output",
        nargs="?",
        type=Path,
        default=Path(USUAL_NAME),
        metavar="PNG",
        help=f"The picture to write; {USUAL_NAME} if not given.",
    )
    parser.add_argument("--overwrite", action="store_true", help="Replace an existing PNG.")


def run(options: argparse.Namespace) -> None:
    """Denoise each image with nothing tuned, and draw them."""
    output = options.output
    # The demo's own earlier picture is no loss.
    with Staging(options.overwrite or output.name == USUAL_NAME) as staging:
        stage = reserve(output, staging)
        rows = [row for title, name in IMAGES.items() for row in _rows(title, name)]
        draw(rows).save(stage, "PNG")
    show(f"Wrote {output}")


def _rows(title: str, name: str) -> list[list[Panel]]:
    """Before, after and what was removed, for one of pydicom's files. A cine gets a second row."""
    path = get_testdata_file(name, download=False)
    if path is None:
        raise ValueError(f"This pydicom does not ship {name}; install pydicom 3 or later.")
    source = read_quietly(Path(str(path)))
    is_cine, image = "T" in source.axes, source.pixels
    denoiser = LearnedImageFilter(time_axis=0 if is_cine else None, modality=source.modality)
    with show_progress(denoiser, title, quiet=False):
        clean = denoiser.Execute(image)
    scan = scan_plane(denoiser, image)
    if "C" not in source.axes:
        image, clean = image[..., None], clean[..., None]
    if scan is not None:
        view = [slice(max(s.start - MARGIN, 0), s.stop + MARGIN) for s in bounding_box(scan)]
        box: Any = ..., *view, slice(None)
        image, clean, scan = image[box], clean[box], scan[tuple(view)]
    window = Window(*SOFT_TISSUE, gain=2) if source.modality == "CT" else None
    rows = [before_after(title, middle(image), middle(clean), scan, window)]
    return [*rows, _over_time(image, clean, scan)] if is_cine else rows


def _over_time(image: NDArray[Any], clean: NDArray[Any], scan: Mask | None) -> list[Panel]:
    """The middle row of each frame, one below the other. Flicker and smear show there."""
    row = image.shape[1] // 2
    before, after = (np.repeat(each[:, row], FRAME_HEIGHT, axis=0) for each in (image, clean))
    inside = None if scan is None else np.broadcast_to(scan[row], before.shape[:2])
    return before_after(f"Its middle row in {len(image)} frames", before, after, inside)
