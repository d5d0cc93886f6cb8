"""How far the size of an export, a shift or a crop decides the default's picture.

    python benchmarks/export_size.py FILE ...

The middle frame of each file is changed, denoised and changed back. The figure is the RMS
difference from the frame's own result, over the RMS that was removed from it, within the scan.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from timing import print_table

import itk_mld

Denoise = Callable[[Any], Any]


def enlarged(factor: int, how: Image.Resampling, denoise: Denoise, image: Any) -> Any:
    rows, columns = image.shape
    large = np.asarray(Image.fromarray(image).resize((factor * columns, factor * rows), how))
    return denoise(large).reshape(rows, factor, columns, factor).mean(axis=(1, 3))


def cropped(share: float, denoise: Denoise, image: Any) -> Any:
    """Without a share of each axis at its start, or else without a few pixels. NaN there."""
    rest = tuple(slice(max(round(share * length), 3), None) for length in image.shape)
    result = np.full(image.shape, np.nan)
    result[rest] = denoise(image[rest])
    return result


CHANGES = {
    "Twice the size, bicubic": partial(enlarged, 2, Image.Resampling.BICUBIC),
    "Three times, bilinear": partial(enlarged, 3, Image.Resampling.BILINEAR),
    "Three times, Lanczos": partial(enlarged, 3, Image.Resampling.LANCZOS),
    "Doubled pixels": partial(enlarged, 2, Image.Resampling.NEAREST),
    "Shifted by 3 pixels": partial(cropped, 0.0),
    "Cropped by a fifth": partial(cropped, 0.2),
}


def middle_frame(path: Path) -> Any:
    file = itk_mld.read_image(path)
    pixels = file.pixels
    for axis, name in reversed(list(enumerate(file.axes))):
        if name not in "YX":
            pixels = pixels.take(pixels.shape[axis] // 2, axis)
    return pixels


def differences(denoise: Denoise, image: Any) -> list[float]:
    """For each of `CHANGES`."""
    scan, own = itk_mld.find_scan(image, modality="US"), denoise(image).astype(float)
    removed = np.mean((image - own)[scan] ** 2)
    squares = ((change(denoise, image) - own)[scan] ** 2 for change in CHANGES.values())
    return [float(np.sqrt(np.nanmean(each) / removed)) for each in squares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="scans of 8 bits")
    parser.add_argument("--modality", help="Unset, the pixels decide whether there is speckle.")
    parser.add_argument("--each", action="store_true", help="Print each scan's figures too.")
    options = parser.parse_args()
    denoise = partial(itk_mld.denoise, modality=options.modality)
    table = np.array([differences(denoise, middle_frame(path)) for path in options.files])
    if options.each:
        rows = zip(options.files, table, strict=True)
        print_table(["Scan", *CHANGES], ([str(p), *(f"{x:.2f}" for x in row)] for p, row in rows))
    print_table(
        [f"{len(table)} scans", "Mean", "Worst"],
        (
            [name, f"{column.mean():.2f}", f"{column.max():.2f}"]
            for name, column in zip(CHANGES, table.T, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
