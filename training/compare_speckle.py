"""Holds the simulator's speckle against that of real scans.

    python -m training.compare_speckle SCAN [SCAN ...]

Each image is measured in the same way, with no knowledge of its truth: a wide blur is subtracted,
and each statistic is a median over blocks of tissue. The table gives the range of the simulated
scanners, and each real scan's value with its percentile among them.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy import ndimage, stats

from training.simulator import speckle
from training.simulator.fields import Array

BLOCK = 32  # Pixels.
DARKEST = 12  # Grey levels. Darker blocks are background.
COLUMNS = (
    "Period in depth, px",
    "Period across, px",
    "Skew",
    "SD, grey levels",
    "Power of brightness in SD",
)


def _blocks(image: Array) -> Array:
    windows = np.lib.stride_tricks.sliding_window_view(image, (BLOCK, BLOCK))
    return windows[::BLOCK, ::BLOCK].reshape(-1, BLOCK, BLOCK)


def describe(image: Array) -> list[float] | None:
    """The values of `COLUMNS`, or None if there is too little tissue."""
    blocks, detail = _blocks(image), _blocks(image - ndimage.gaussian_filter(image, 5))
    tissue = (np.quantile(blocks, 0.1, axis=(1, 2)) > DARKEST) & (detail.std((1, 2)) > 0.5)
    if tissue.sum() < 8:
        return None
    level, detail = blocks[tissue].mean((1, 2)), detail[tissue]
    sd = detail.std((1, 2))
    # The period at the root mean square frequency of the spectrum.
    periods = [2 * np.pi * np.median(sd / np.diff(detail, axis=a).std((1, 2))) for a in (1, 2)]
    skew = np.median(stats.skew(detail, axis=(1, 2)))
    return [*periods, skew, np.median(sd), stats.siegelslopes(np.log(sd), np.log(level))[0]]


def read(path: Path) -> Array:
    """The first frame of a file, as grey."""
    image = sitk.ReadImage(path)
    pixels = sitk.GetArrayFromImage(image).astype(np.float32)
    if image.GetNumberOfComponentsPerPixel() > 1:
        pixels = pixels[..., :3].mean(-1)
    return pixels[0] if pixels.ndim > 2 else pixels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="+", type=Path)
    scans = parser.parse_args().scans
    drawn = (speckle.scanner(np.random.default_rng(seed), 1).noisy[0] for seed in range(150))
    simulated = np.array([values for values in map(describe, drawn) if values])
    low, high = np.quantile(simulated, [0.02, 0.98], axis=0)
    ranges = (f"{a:.2g} to {b:.2g}" for a, b in zip(low, high, strict=True))
    rows = [["Scan", *COLUMNS], ["---"] * 6, ["Simulated, 2% to 98%", *ranges]]
    for path in scans:
        if values := describe(read(path)):
            ranks = (simulated < values).mean(axis=0)
            cells = (f"{v:.2g} ({rank:.0%})" for v, rank in zip(values, ranks, strict=True))
            rows.append([f"{path.parent.name}/{path.name}", *cells])
    for row in rows:
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
