"""`itk-mld denoise IN OUT`."""

from __future__ import annotations

import argparse
from pathlib import Path

from itk_mld.cli.flags import COMPRESS, add_filter_flags, chosen_parameters
from itk_mld.cli.progress import show_progress
from itk_mld.io.job import Job
from itk_mld.io.output.staging import Staging
from itk_mld.io.report import report_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("input", metavar="IN", help="The image or video, or a folder of DICOM slices or pictures.")
    add("output", metavar="OUT", help="The file to write, or a folder if IN is one.")
    add("--overwrite", action="store_true", help="Replace outputs that exist.")
    add("--compress", action="store_true", help=COMPRESS)
    add("--quiet", action="store_true", help="Show no progress.")
    add(
        "--preview",
        type=Path,
        metavar="FILE",
        help="Draw before, after and what was removed: as .png, or in motion as .gif or .mp4.",
    )
    add("--report", type=Path, metavar="JSON", help="Record the version and every parameter.")
    add("--parameters", type=Path, metavar="JSON", help="Repeat a report's run. Flags win.")
    add_filter_flags(parser)


def run(options: argparse.Namespace) -> None:
    """Read, denoise, write. All outputs appear together."""
    with Staging(options.overwrite) as staging:
        if options.parameters:
            staging.protect([options.parameters])
        job = Job(*chosen_parameters(options))
        job.open(options.input, options.output, staging, options.compress)
        report = options.report and staging.reserve_file(options.report)
        if options.preview:
            from itk_mld.preview import file as preview

            stage = preview.reserve(options.preview, job, staging)
        name = Path(options.input).absolute().name
        with show_progress(job, name, options.quiet):
            result = job.run()
            job.write(result)
        if report:
            report.write_text(report_text(job, Path(options.output)), "utf-8")
        if options.preview:
            preview.write(stage, name, job, result.pixels)
    job.tell()
