"""Draws labelled panels into one picture."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from itk_mld.io.errors import problem
from itk_mld.io.output.staging import Staging
from itk_mld.pipeline.base import DenoisingImageFilter

PANEL_WIDTH, LABEL_HEIGHT = 480, 26  # Pixels.
# What was removed is amplified at least this much, and until its 99th percentile nearly reaches
# this share of the grey scale.
LEAST_GAIN, VISIBLE = 2.0, 0.25
SURROUND_COLOUR = (0.16, 0.27, 0.45)  # A dull blue, in RGB.
SURROUND_GHOST = 0.5  # How much of the input shows through it.

Panel = tuple[str, NDArray[Any]]


def reserve(path: Path, staging: Staging) -> Path:
    """Where to write a picture until it is whole."""
    if path.suffix.lower() != ".png":
        raise problem(path, "is to be a PNG picture", "end its name in .png")
    return staging.reserve_file(path)


def middle(array: NDArray[Any]) -> NDArray[Any]:
    """The middle plane of (..., rows, columns, components): RGB, or its first component."""
    while array.ndim > 3:
        array = array[len(array) // 2]
    return array[..., :3] if array.shape[-1] in (3, 4) else array[..., 0]


def aspect(spacing: Sequence[float]) -> float:
    """A pixel's height over its width, from a spacing in array order."""
    return spacing[-2] / spacing[-1]


def scaled(
    before: NDArray[Any], results: Sequence[NDArray[Any]]
) -> tuple[NDArray[Any], list[tuple[NDArray[Any], NDArray[Any]]], str]:
    """From 0 to 1: the input; each result with what it removed, around grey; a label for that."""
    finite = np.isfinite(before)
    low, high = np.quantile(before[finite], [0.001, 0.999]) if finite.any() else (0.0, 1.0)
    shown, *others = (
        (np.where(finite, each.astype(np.float64), low) - low) / (high - low or 1.0)
        for each in (before, *results)
    )
    # Noise that is faint beside the image's range, as in CT, is amplified until it shows.
    typical = float(np.median([np.quantile(abs(shown - other), 0.99) for other in others]))
    gain = max(LEAST_GAIN, 2 ** math.floor(math.log2(VISIBLE / typical)) if typical > 0 else 0)
    return shown, [(other, 0.5 + gain * (shown - other)) for other in others], f"removed, x{gain:g}"


def scan_plane(denoiser: DenoisingImageFilter, image: object) -> NDArray[np.bool_] | None:
    """Of the plane that `middle` takes, the part that a run treats as scan. None if all."""
    area = denoiser._treated_area(image)
    return None if area is None else middle(area[..., None])


def before_after(
    name: str, before: NDArray[Any], after: NDArray[Any], scan: NDArray[np.bool_] | None = None
) -> list[Panel]:
    """Three panels: the input, the result, and what was removed, with the surround in blue."""
    shown, [(result, removed)], label = scaled(before, [after])
    if scan is not None:
        surround = SURROUND_COLOUR + SURROUND_GHOST * np.atleast_3d(shown)[..., :3]
        removed = np.where(scan[..., None], np.atleast_3d(removed), surround)
        label += "; blue is outside the scan"
    return [(f"{name}: before", shown), ("after", result), (label, removed)]


def draw(rows: Sequence[Sequence[Panel]], aspect: float = 1.0) -> Image.Image:
    """Lay out grey or RGB panels from 0 to 1. `aspect` is a pixel's height over its width."""
    heights = [
        min(max(round(PANEL_WIDTH * aspect * panel.shape[0] / panel.shape[1]), 16), 3 * PANEL_WIDTH)
        for (_, panel), *_ in rows
    ]
    size = PANEL_WIDTH * max(map(len, rows)), sum(heights) + LABEL_HEIGHT * len(rows)
    sheet = Image.new("RGB", size, "white")
    pen, font, top = ImageDraw.Draw(sheet), ImageFont.load_default(16), 0
    for row, height in zip(rows, heights, strict=True):
        for column, (label, values) in enumerate(row):
            pixels = np.rint(255 * np.clip(np.nan_to_num(values), 0, 1)).astype(np.uint8)
            panel = Image.fromarray(pixels).resize((PANEL_WIDTH - 2, height))
            pen.text((column * PANEL_WIDTH + 4, top + 4), label, "black", font)
            sheet.paste(panel, (column * PANEL_WIDTH + 1, top + LABEL_HEIGHT))
        top += height + LABEL_HEIGHT
    return sheet
