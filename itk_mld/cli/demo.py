"""`itk-mld demo`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pydicom.data import get_testdata_file

from itk_mld.cli.console import show
from itk_mld.cli.progress import show_progress
from itk_mld.filters.mld import MLDImageFilter
from itk_mld.io.files import read_quietly
from itk_mld.io.output.staging import Staging
from itk_mld.preview.panels import Panel, before_after, draw, middle, reserve, scan_plane
from itk_mld.solvers.core.arrays import bounding_box

USUAL_NAME = "itk-mld-demo.png"
SCANS = {"Lymph node": "examples_jpeg2k.dcm", "Echo cine": "examples_ybr_color.dcm"}
MARGIN = 4  # Pixels around the scan area that are shown. The rest of the screen is cut off.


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
    """Denoise each scan with no parameters, and draw them."""
    output = options.output
    # The demo's own earlier picture is no loss.
    with Staging(options.overwrite or output.name == USUAL_NAME) as staging:
        stage = reserve(output, staging)
        draw([_panels(title, name) for title, name in SCANS.items()]).save(stage, "PNG")
    show(f"Wrote {output}")


def _panels(title: str, name: str) -> list[Panel]:
    """Before, after and what was removed, for the middle frame of one of pydicom's files."""
    path = get_testdata_file(name, download=False)
    if path is None:
        raise ValueError(f"This pydicom does not ship {name}; install pydicom 3 or later.")
    source = read_quietly(Path(str(path)))
    image = source.pixels
    denoiser = MLDImageFilter(time_axis=0 if "T" in source.axes else None)
    with show_progress(denoiser, title, quiet=False):
        clean = denoiser.Execute(image)
    before, after, scan = middle(image), middle(clean), scan_plane(denoiser, image)
    if scan is None:
        return before_after(title, before, after)
    view = tuple(
        slice(max(span.start - MARGIN, 0), span.stop + MARGIN) for span in bounding_box(scan)
    )
    return before_after(title, before[view], after[view], scan[view])
