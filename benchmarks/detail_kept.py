"""What each method, at its automatic settings, leaves of anatomy that is not speckle.

python benchmarks/detail_kept.py FILE ...

Each file is a quiet image, or a .npy array, and is given without its metadata. Detail is the
difference of two Gaussian blurs, of 1 and 3 pixels, which holds the cortex and wires but little
noise. What is kept of it is the slope of the result's detail over the input's.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from timing import print_table

import itk_mld

RUNS: dict[str, dict[str, Any]] = {name: {"regularizer": name} for name in ("tv", "tgv", "patch")}
RUNS |= {name: {"method": name} for name in ("tv-l1", "charbonnier", "sylvester", "srad", "obnlm")}
RUNS["retinex"] = {"method": "retinex", "enhance": False}  # Else it changes contrast on purpose.
SIDE = {2: 512, 3: 80}  # Of the middle, which is all that is taken.


def middle(path: Path) -> Any:
    pixels = (np.load(path) if path.suffix == ".npy" else itk_mld.read_image(path).pixels).squeeze()
    side = SIDE[pixels.ndim]
    starts = [max(length - side, 0) // 2 for length in pixels.shape]
    return pixels[tuple(slice(start, start + side) for start in starts)].astype(np.float32)


def detail(image: Any) -> Any:
    return ndimage.gaussian_filter(image, 1) - ndimage.gaussian_filter(image, 3)


def cell(image: Any, parameters: dict[str, Any]) -> str:
    result = itk_mld.denoise(image, **parameters)
    before, after = detail(image), detail(result)
    removed = np.sqrt(np.mean((result - image) ** 2)) / np.ptp(image)
    return f"{np.sum(before * after) / np.sum(before**2):.0%} / {removed:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--modality", help="Sets the decision aside.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    images = {path.name.split(".")[0]: middle(path) for path in options.files}
    print("Each cell is the detail that is kept / the RMS that is removed, over the range.\n")
    print_table(
        ["Method", *images],
        (
            [
                name,
                *(cell(image, run | {"modality": options.modality}) for image in images.values()),
            ]
            for name, run in RUNS.items()
        ),
    )


if __name__ == "__main__":
    main()
