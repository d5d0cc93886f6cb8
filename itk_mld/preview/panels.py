"""Draws labelled panels into one picture."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Window:
    """Maps `low` to 0 and `low + span` to 1, and amplifies what was removed by `gain`."""

    low: float
    span: float
    gain: float = 1.0

    @classmethod
    def of(cls, before: NDArray[Any], results: Sequence[NDArray[Any]]) -> Window:
        """The window for an input and its results."""
        finite = before[np.isfinite(before)].astype(np.float64)
        low, high = np.quantile(finite, [0.001, 0.999]) if finite.size else (0.0, 1.0)
        plain = cls(float(low), float(high - low or np.ptp(finite) or 1.0))
        shown = plain.shown(before)
        # Noise that is faint beside the image's range, as in CT, is amplified until it shows.
        typical = np.median([np.quantile(abs(shown - plain.shown(each)), 0.99) for each in results])
        gain = max(LEAST_GAIN, 2 ** math.floor(math.log2(VISIBLE / typical)) if typical > 0 else 0)
        return cls(plain.low, plain.span, gain)

    @property
    def label(self) -> str:
        """For the panel of what was removed."""
        return f"removed, x{self.gain:g}"

    def shown(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """From 0 to 1. What is not finite is black."""
        values = values.astype(np.float64)
        return (np.where(np.isfinite(values), values, self.low) - self.low) / self.span

    def removed(self, before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.float64]:
        """The difference, around grey."""
        return 0.5 + self.gain * (self.shown(before) - self.shown(after))


def scan_plane(denoiser: DenoisingImageFilter, image: object) -> NDArray[np.bool_] | None:
    """Of the plane that `middle` takes, the part that a run treats as scan. None if all."""
    area = denoiser._treated_area(image)
    return None if area is None else middle(area[..., None])


def before_after(
    name: str,
    before: NDArray[Any],
    after: NDArray[Any],
    scan: NDArray[np.bool_] | None = None,
    window: Window | None = None,
) -> list[Panel]:
    """Three panels: the input, the result, and what was removed, with the surround in blue."""
    window = window or Window.of(before, [after])
    shown, removed, label = window.shown(before), window.removed(before, after), window.label
    if scan is not None:
        surround = SURROUND_COLOUR + SURROUND_GHOST * np.atleast_3d(shown)[..., :3]
        removed = np.where(scan[..., None], np.atleast_3d(removed), surround)
        label += "; blue is outside the scan"
    return [(f"{name}: before", shown), ("after", window.shown(after)), (label, removed)]


def as_picture(values: NDArray[Any]) -> Image.Image:
    """Grey or RGB values from 0 to 1."""
    return Image.fromarray(np.rint(255 * np.clip(values, 0, 1)).astype(np.uint8))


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
            panel = as_picture(values).resize((PANEL_WIDTH - 2, height))
            # A long label would run into the next.
            pen.rectangle((column * PANEL_WIDTH, top, size[0], top + LABEL_HEIGHT - 1), "white")
            pen.text((column * PANEL_WIDTH + 4, top + 4), label, "black", font)
            sheet.paste(panel, (column * PANEL_WIDTH + 1, top + LABEL_HEIGHT))
        top += height + LABEL_HEIGHT
    return sheet
