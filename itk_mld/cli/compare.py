"""`itk-mld compare FILE`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.cli.console import say, show
from itk_mld.cli.flags import add_some_flags, given_parameters
from itk_mld.cli.progress import show_progress
from itk_mld.filters import METHODS, filter_class
from itk_mld.images.scan.area import HeaderRegion
from itk_mld.io.files import as_path, read_quietly
from itk_mld.io.job import Job
from itk_mld.io.output.staging import Staging
from itk_mld.preview import panels

FLAGS = ("strength", "mask_image", "time_axis", "periodic_axis", "spacing", "number_of_threads")
SLAB = 9  # Slices of a volume that are denoised, around the one that is drawn.
COLUMNS = 4  # Panels side by side.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add(
        "input", metavar="FILE", help="The image or video, or a folder of DICOM slices or pictures."
    )
    add("output", nargs="?", type=Path, metavar="PNG", help="NAME-compare.png if not given.")
    add(
        "--methods",
        nargs="+",
        choices=list(METHODS),
        default=list(METHODS),
        metavar="NAME",
        help=f"Some of {', '.join(METHODS)}; all if not given.",
    )
    add("--overwrite", action="store_true", help="Replace an existing PNG.")
    add("--quiet", action="store_true", help="Show no progress.")
    add_some_flags(parser, FLAGS)


def _excerpt(job: Job) -> tuple[NDArray[Any], dict[str, Any]]:
    """The middle frame, or a slab of it, as an array with the keywords that describe it."""
    layout, mask = job.layout(), job.denoiser.GetMaskImage()
    part: tuple[Any, ...] = (layout.frame_count // 2,)
    if len(layout.shape) == 3 and layout.shape[0] > SLAB and layout.periodic_axis != 0:
        first = layout.shape[0] // 2 - SLAB // 2
        part += (slice(first, first + SLAB),)
    inside = None if mask is None else layout.arrange_mask(mask)[part]
    if inside is not None and isinstance(mask, HeaderRegion):  # The scan is looked for in it.
        inside = inside.view(HeaderRegion)
    return layout.arrange(job.image.pixels)[part], {
        "channel_axis": -1,
        "spacing": layout.spacing,
        "periodic_axis": layout.periodic_axis,
        "mask_image": inside,
        "strength": job.denoiser.GetStrength(),
        "number_of_threads": job.denoiser.GetNumberOfThreads(),
    }


def run(options: argparse.Namespace) -> None:
    """Denoise one frame by each method with its defaults, and draw them all."""
    path = as_path(options.input, "FILE")
    output = options.output or Path(f"{path.absolute().name.split('.')[0]}-compare.png")
    with Staging(options.overwrite) as staging:
        job = Job("mld", given_parameters(options))
        is_cine = job.denoiser.GetTimeAxis() is None and not options.parameter_mask_image
        job.load(read_quietly(path, may_stream=is_cine))  # One frame is drawn.
        staging.protect(job.inputs)
        stage = panels.reserve(output, staging)
        frame, keywords = _excerpt(job)
        results = {}
        for method in dict.fromkeys(options.methods):
            model = job.image.parameters(method).get("noise_model")
            own = {"noise_model": model} if model else {}
            if method == "mld":  # By itself it would repeat the network's picture.
                own["regularizer"] = "tv"
            try:
                denoiser = filter_class(method)(**keywords, **own)
                with show_progress(denoiser, method, options.quiet):
                    results[method] = panels.middle(denoiser.Execute(frame))
            except ValueError as error:
                say(f"warning: {method} is left out: {error}")
        if not results:
            raise ValueError(f"{path} suits none of these methods; see the reasons above.")
        before = panels.middle(frame)
        window = panels.Window.of(before, list(results.values()))
        columns = [(("input", window.shown(before)), ("", np.ones(before.shape)))] + [
            ((method, window.shown(result)), (window.label, window.removed(before, result)))
            for method, result in results.items()
        ]
        blocks = [columns[start : start + COLUMNS] for start in range(0, len(columns), COLUMNS)]
        rows = [row for block in blocks for row in zip(*block, strict=True)]
        panels.draw(rows, panels.aspect(keywords["spacing"])).save(stage, "PNG")
    job.tell()
    show(f"Wrote {output}")
