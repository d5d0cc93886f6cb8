"""How much the amount removed changes when a crop of a real scan is shifted or mirrored.

    python benchmarks/steadiness.py FILE ...

The change is the largest RMS amount removed over the smallest, less 1. A fixed Gaussian blur shows
how much of it comes from the rows and columns that enter and leave the crop.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from timing import print_table

import itk_mld

SIDE = 256
SHIFTS = ((0, 0), (0, 1), (2, 0), (3, 3), (1, 4), (4, 2), (5, 5))
SPAN = SIDE + 5
RANDOM_CROPS = 3  # Of each image.
LIMIT = 0.15
NOTHING = 1e-6  # Keeps a crop that comes back unchanged from dividing by 0.
FILTERS: dict[str, Callable[[Any], Any]] = {
    "Default": itk_mld.denoise,
    "Default, as ultrasound": partial(itk_mld.denoise, modality="US"),
    "`tv`, as ultrasound": partial(itk_mld.denoise, regularizer="tv", modality="US"),
    "Blur of 2 pixels": partial(ndimage.gaussian_filter, sigma=2),
}


def middle_frames(paths: list[Path]) -> Iterator[tuple[str, Any]]:
    """One grey frame of each image that is large enough."""
    for path in paths:
        file = itk_mld.read_image(path)
        pixels = file.pixels
        for axis, name in reversed(list(enumerate(file.axes))):
            if name not in "YX":
                pixels = pixels.take(pixels.shape[axis] // 2, axis)
        if min(pixels.shape) >= SPAN:
            yield f"{path.parent.name}/{path.name}", pixels


def change(denoise: Callable[[Any], Any], image: Any) -> float:
    crops = [image[y : y + SIDE, x : x + SIDE].astype(np.float32) for y, x in SHIFTS]
    crops += [crops[0][::-1], crops[0][:, ::-1]]
    removed = [np.sqrt(np.mean((denoise(crop) - crop) ** 2)) for crop in crops]
    return float((max(removed) + NOTHING) / (min(removed) + NOTHING) - 1)


def report(title: str, crops: dict[str, Any]) -> None:
    rows = []
    for label, denoise in FILTERS.items():
        changes = {name: change(denoise, crop) for name, crop in crops.items()}
        over = {name: value for name, value in changes.items() if value >= LIMIT}
        print(label, *(f"{name}: {value:.0%}" for name, value in over.items()), file=sys.stderr)
        median, high = np.quantile(list(changes.values()), [0.5, 0.95])
        rows.append([label, f"{median:.1%}", f"{high:.1%}", str(len(over))])
    print_table([f"{len(crops)} {title}", "Median", "95th percentile", f"Over {LIMIT:.0%}"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    warnings.simplefilter("ignore", UserWarning)
    rng, middles, others = np.random.default_rng(7), {}, {}
    for name, frame in middle_frames(parser.parse_args().files):
        room = np.subtract(frame.shape, SPAN)
        middles[name] = frame[room[0] // 2 :, room[1] // 2 :]
        for y, x in rng.integers(0, room + 1, (RANDOM_CROPS, 2)):
            others[f"{name}[{y}:, {x}:]"] = frame[y:, x:]
    report("crops from the middle", middles)
    report("crops at random", others)


if __name__ == "__main__":
    main()
