"""Draws labelled panels into one picture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

PANEL_WIDTH = 480
LABEL_HEIGHT = 26
REMOVED_GAIN = 2.0

Panel = tuple[str, NDArray[Any]]


def before_after(name: str, before: NDArray[Any], after: NDArray[Any]) -> list[Panel]:
    """Three panels from 0 to 1: the input, the result, and what was removed, around grey."""
    before, after = before.astype(np.float64), after.astype(np.float64)
    low, high = np.nanquantile(before, [0.001, 0.999])
    extent = high - low or 1.0
    return [
        (f"{name}: before", (before - low) / extent),
        ("after", (after - low) / extent),
        (f"removed, x{REMOVED_GAIN:g}", 0.5 + REMOVED_GAIN * (before - after) / extent),
    ]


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
