"""Draws and measures one image of a batch, from its input and from the output as it was written."""

from __future__ import annotations

import base64
import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from itk_mld.batch.review.card import Look
from itk_mld.io.image_file import ImageFile
from itk_mld.io.job import Job
from itk_mld.preview.pair import Pair
from itk_mld.preview.panels import Window, as_picture

QUALITY = 70  # Of JPEG. Much less would smooth the noise away.
SHORTEST_SIDE = 16  # Pixels, of the picture of a thin strip.
SKETCH_CELLS = 6  # Along each side.
BLOCKS, SMALLEST_BLOCK = 48, 4  # Along the longer side, and in pixels: coarser than most noise.


def look_at(job: Job, output: ImageFile | None, side: int) -> Look:
    """The look of a job that has loaded its input. `output` is None if that was left alone."""
    pair = Pair(job, (output or job.image).pixels)
    window, index = pair.window(), len(pair) // 2
    panels = [values for _, values in pair.panels("", index, window)]
    rows, columns = panels[0].shape[:2]
    scale = side / max(columns, rows * pair.aspect)
    size = [max(round(scale * each), SHORTEST_SIDE) for each in (columns, rows * pair.aspect)]
    look = Look(side=side, size=size)
    look["pictures"] = [_jpeg(each, size) for each in panels[: 3 if output else 1]]
    _describe(look, job, pair, index)
    if output:
        look["gain"], look["measures"] = window.gain, measure(pair, window)
        cells = as_picture(_grey(panels[0])).resize((SKETCH_CELLS,) * 2, Image.Resampling.BOX)
        look["sketch"] = np.round(np.asarray(cells).ravel() / 255, 2).tolist()
    return look


def _jpeg(values: NDArray[Any], size: list[int]) -> str:
    picture, data = as_picture(values), io.BytesIO()
    if picture.width > size[0] or picture.height > size[1]:  # A browser enlarges at no cost.
        fitted = min(picture.width, size[0]), min(picture.height, size[1])
        picture = picture.resize(fitted, Image.Resampling.LANCZOS)
    picture.save(data, "JPEG", quality=QUALITY, optimize=True)
    return base64.b64encode(data.getvalue()).decode()


def _describe(look: Look, job: Job, pair: Pair, index: int) -> None:
    image, layout, size = job.image, job.layout(), job.image.size
    total, video = len(pair), image.source.video
    if video is not None and video.streams:
        total, index = len(video.times), video.indices[index]
        size = (*size[:-1], total)
    shapes = ("picture", "volume") if layout.frame_count == 1 else ("cine", "cine of volumes")
    channels = f"{image.pixels.shape[-1]}-channel" * ("C" in image.axes)
    words = [image.modality, channels, shapes[len(layout.shape) == 3]]
    look["kind"] = f"{' '.join(filter(None, words))}, {image.pixels.dtype.name}"
    look["extent"] = " x ".join(map(str, size))
    look["plane"] = f"{pair.unit} {index + 1} of {total}" * (total > 1)


def measure(pair: Pair, window: Window) -> dict[str, float]:
    """Numbers from the scan area of a few planes. Most are shares of the window.

    Returns:
        removed: The root mean square of the input less the output.
        coarse: The share of that which is left in means over blocks, where noise cancels.
        shift: The mean of the output less the input.
        level: The mean of the input.
        area: The scan's share of the picture.
        span: The window's width, in the image's units.
        pixels: Of one plane.
    """
    inputs, differences, blocks = [], [], []
    for before, after, scan in map(pair.plane, pair.sampled()):
        shown = _grey(window.shown(before))
        inside = np.ones(shown.shape, bool) if scan is None else scan
        difference = np.where(inside, shown - _grey(window.shown(after)), 0)
        inputs.append(shown[inside])
        differences.append(difference[inside])
        blocks.append(_block_means(difference))
    values, removed = np.concatenate(inputs), np.concatenate(differences)
    count, energy = max(removed.size, 1), float(np.square(removed).sum())
    coarse = sum(float(np.square(each).mean()) for each in blocks) * shown.size
    found = {
        "removed": math.sqrt(energy / count),
        "coarse": math.sqrt(coarse / energy) if energy else 0.0,
        "shift": -removed.sum() / count,
        "level": values.sum() / count,
        "area": removed.size / (len(blocks) * shown.size),
        "span": window.span,
        "pixels": shown.size,
    }
    return {name: float(f"{value:.4g}") for name, value in found.items()}


def _grey(values: NDArray[Any]) -> NDArray[Any]:
    return values if values.ndim == 2 else values.mean(axis=-1)


def _block_means(values: NDArray[Any]) -> NDArray[Any]:
    step = max(max(values.shape) // BLOCKS, SMALLEST_BLOCK)
    return np.asarray(Image.fromarray(values.astype(np.float32)).reduce(step), np.float64)
