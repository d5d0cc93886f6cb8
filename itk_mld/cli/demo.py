"""`itk-mld demo`."""

from __future__ import annotations

import argparse
from pathlib import Path

import pydicom
from pydicom.data import get_testdata_file

from itk_mld.cli.picture import before_after, draw
from itk_mld.cli.progress import show_progress
from itk_mld.evaluation import simulate
from itk_mld.filters.mld import MLDImageFilter

ECHO_CINE = "examples_ybr_color.dcm"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "output",
        nargs="?",
        type=Path,
        default=Path("itk-mld-demo.png"),
        metavar="PNG",
        help="The picture to write; itk-mld-demo.png if not given.",
    )
    parser.add_argument("--overwrite", action="store_true", help="Replace an existing PNG.")


def run(options: argparse.Namespace) -> None:
    """Denoise both images with no parameters, and draw them."""
    output = options.output
    if output.exists() and not options.overwrite and output.name != "itk-mld-demo.png":
        raise ValueError(f"{output} exists; give --overwrite to replace it.")
    path = get_testdata_file(ECHO_CINE, download=False)
    if path is None:
        raise ValueError(f"This pydicom does not ship {ECHO_CINE}; install pydicom 3 or later.")
    phantom = simulate("vessel", (480, 480)).image
    cine = pydicom.dcmread(str(path)).pixel_array
    rows = []
    for name, image, time_axis in (("IVUS phantom", phantom, None), ("Echo cine", cine, 0)):
        denoiser = MLDImageFilter(time_axis=time_axis)
        with show_progress(denoiser, name, quiet=False):
            clean = denoiser.Execute(image)
        shown = slice(None) if time_axis is None else len(image) // 2
        rows.append(before_after(name, image[shown], clean[shown]))
    draw(rows).save(output)
    print(f"Wrote {output}")
