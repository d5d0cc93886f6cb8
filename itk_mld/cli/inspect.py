"""`itk-mld inspect FILE`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.cli.console import show
from itk_mld.cli.flags import add_some_flags, given_parameters
from itk_mld.images.modalities import default_noise_model
from itk_mld.io.files import as_path, read_quietly
from itk_mld.io.image_file import ImageFile, are_uneven
from itk_mld.io.job import Job
from itk_mld.io.pixels.scaling import finite_range
from itk_mld.io.survey.rf import RF_REFUSAL, is_rf
from itk_mld.pipeline.channels import searches_for_scan
from itk_mld.pipeline.estimate import estimate_noise
from itk_mld.solvers.core.arrays import bounding_box

FLAGS = ("modality", "mask_image", "time_axis", "spacing", "noise_model", "log_compressed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "input", metavar="FILE", help="The image, or a folder with one DICOM series."
    )
    add_some_flags(parser, FLAGS)


def with_extremes(image: ImageFile) -> NDArray[Any]:
    """The pixels. An excerpt comes between two frames with the extremes of the whole video."""
    video = image.source.video
    if video is None or not video.streams:
        return image.pixels
    return np.stack([video.extremes[0], *image.pixels, video.extremes[1]])


def _header(image: ImageFile) -> dict[str, str]:
    """What was read, by topic."""
    source, size, times = image.source, image.size, image.frame_times
    low, high = finite_range(extremes := with_extremes(image))
    if extremes is not image.pixels:
        size, times = (*size[:-1], len(source.video.times)), source.video.times
    names = ["x", "y", *(["z"] * ("Z" in image.axes)), *(["time"] * ("T" in image.axes))]
    components = f"{image._length('C')} x " * ("C" in image.axes)
    unit = "mm" if image.calibrated else "(ratio only)"
    found = {
        "format": source.format + f", {len(source.files)} files" * (len(source.files) > 1),
        "modality": image.modality or "not stated",
        "size": " x ".join(map(str, size)),
        "axes": ", ".join(names),
        "spacing": f"{' x '.join(f'{step:.6g}' for step in image.spacing)} {unit}",
        "values": f"{components}{image.pixels.dtype}, {low:.6g} to {high:.6g}",
    }
    if image.origin is not None and image.direction is not None and image._is_placed():
        cosine = abs(image.direction.T @ image.direction - np.eye(3)).max()
        tilt = f", sheared by {np.degrees(np.arcsin(cosine)):.3g} degrees" * bool(cosine > 1e-4)
        found["position"] = f"({', '.join(f'{x:.6g}' for x in image.origin)}) mm LPS{tilt}"
    if "T" in image.axes:
        found["frame times"] = "not stated"
    if times is not None and len(times) > 1:
        steps = 1000 * np.diff(times)
        ends = (steps.min(), steps.max()) if are_uneven(times) else (steps.mean(),)
        found["frame times"] = f"{' to '.join(f'{end:.6g}' for end in ends)} ms apart"
    share = 1.0 if image.tissue is None else image.tissue.mean()
    found["tissue"] = f"{share:.0%} of the pixels"
    for topic, origin in source.facts.items():
        found[topic] = f"{found[topic]}  [{origin}]" if topic in found else origin
    return found


def _scan(job: Job) -> str:
    """Where the scan is, in the frame that a preview would show."""
    area = job.denoiser._treated_area(replace(job.input, array=with_extremes(job.image)))
    if area is None:
        return "all of the picture"
    area = area[len(area) // 2]
    if not area.any():
        return "none of the picture"
    layout = job.layout()
    names = ["xyzt"[layout.image_axis(axis)] for axis in range(len(layout.axes))]
    spans = [
        f"{name} {span.start} to {span.stop - 1}"
        for name, span in zip(names, bounding_box(area), strict=False)
    ]
    mask = job.denoiser.GetMaskImage()
    origin = "mask_image"
    if searches_for_scan(job.denoiser._run_settings()):
        origin = "the pixels" if mask is None else "the pixels, inside the tissue region"
    return f"{area.mean():.0%} of the picture, {', '.join(reversed(spans))}  [{origin}]"


def _noise(job: Job, given: dict[str, Any], modality: str) -> str:
    """The noise, under the model that a run would report."""
    known = job.image.parameters() | given | {"modality": modality}
    by_modality = default_noise_model(modality, job.image.pixels)
    model = job.denoiser._run_settings()["noise_model"] or by_modality
    known["noise_model"] = model or job.denoiser.GetNoiseModel()
    if job.denoiser.GetMaskImage() is not None:
        known["mask_image"] = job.denoiser.GetMaskImage()
    return str(estimate_noise(job.input, **known))


def run(options: argparse.Namespace) -> None:
    """Print one line for each topic."""
    path = as_path(options.input, "FILE")
    # At strength 0, a job takes RF too.
    job = Job("mld", given_parameters(options) | {"strength": 0})
    job.load(read_quietly(path, may_stream=job.may_stream()))
    job.layout()  # Refuses flags that do not fit, before anything is printed.
    lines = [("file", str(path)), *_header(job.image).items()]
    lines.append(("scan", _scan(job)))
    if job.denoiser.GetNoiseModel() != "gaussian" and is_rf(job.image):
        job.notes.append("; ".join(RF_REFUSAL))
    else:
        speckle = job.denoiser._speckle_in(job.input)
        lines.append(("speckle", str(speckle)))
        lines.append(("noise", _noise(job, given_parameters(options), speckle.modality)))
    lines += [("note", f"It {note}.") for note in job.notes]
    width = max(len(topic) for topic, _ in lines) + 2
    for topic, text in lines:
        show(topic.ljust(width) + text.replace("\n", "\n" + " " * width))
