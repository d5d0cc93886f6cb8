"""The default on real images without speckle, given as bare arrays.

    python benchmarks/anatomy.py FILE ... [--repeats FOLDER] [--head-ct FILE]

The peer is scikit-image's non-local means, with the noise from its `estimate_sigma`. A volume
counts twice: its middle as a volume, and its middle slice.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from scipy import ndimage
from skimage.restoration import denoise_nl_means, estimate_sigma
from timing import print_table

import itk_mld

LARGEST = {2: (512, 512), 3: (32, 128, 128)}  # The middle that is used, since the peer is slow.
ADDED = (0.0, 0.01, 0.04)  # SDs of the noise, as shares of the range.
BRAIN, BLOCK = (10, 55), 24  # Hounsfield units, and the side of a block in pixels.

Denoise = Callable[[Any], Any]


def non_local_means(image: Any) -> Any:
    sigma = float(np.nan_to_num(estimate_sigma(image)))
    patch, distance = (5, 6) if image.ndim == 2 else (3, 3)
    return denoise_nl_means(image, patch, distance, 0.8 * sigma + 1e-9, sigma=sigma)


def middle(image: Any) -> Any:
    starts = np.maximum(np.subtract(image.shape, LARGEST[image.ndim]) // 2, 0)
    return image[tuple(map(slice, starts, starts + LARGEST[image.ndim]))].astype(np.float32)


def grey_pixels(path: Path) -> Any:
    """Of colours the green, and of a series its first image."""
    if path.suffix == ".npy":
        return np.load(path)
    file = itk_mld.read_image(path)
    index = tuple({"T": 0, "C": 1}.get(axis, slice(None)) for axis in file.axes)
    return np.asarray(file.pixels)[index].squeeze()


def images(paths: list[Path]) -> Iterator[tuple[str, Any]]:
    for path in paths:
        pixels, name = grey_pixels(path), path.name.split(".")[0]
        if pixels.ndim == 3:
            yield f"{name}, volume", middle(pixels)
            pixels = pixels[len(pixels) // 2]
        yield name, middle(pixels)


def errors(image: Any, filters: list[Denoise]) -> list[list[float]]:
    """For each amount of noise, each filter's RMS error in per cent of the range."""
    span, noise = np.ptp(image), np.random.default_rng(0).standard_normal(image.shape, np.float32)
    results = ([f(image + share * span * noise) for f in filters] for share in ADDED)
    return [[100 * np.mean((r - image) ** 2) ** 0.5 / span for r in each] for each in results]


def report_added_noise(paths: list[Path], denoise: Denoise) -> None:
    filters = [denoise, non_local_means, partial(itk_mld.denoise, regularizer="tv")]
    found = {name: errors(image, filters) for name, image in images(paths)}
    print_table(
        ["Error, % of the range: default / peer / `tv`", *(f"{s:.0%} added" for s in ADDED)],
        ([n, *(" / ".join(f"{v:.2f}" for v in cell) for cell in row)] for n, row in found.items()),
    )
    table = np.array(list(found.values()))[:, 1:]
    ratios = {"the peer's": table[..., 0] / table[..., 1], "`tv`'s": table[..., 0] / table[..., 2]}
    print_table(
        ["The default's error over", *(f"{s:.0%} added: median, worst" for s in ADDED[1:])],
        (
            [name, *(f"{np.median(each):.2f}, {each.max():.2f}" for each in values.T)]
            for name, values in ratios.items()
        ),
    )


def report_repeats(folder: Path, denoise: Denoise) -> None:
    """The DICOM files hold repeats of one stack of slices."""
    places: dict[float, list[Any]] = {}
    for dataset in map(pydicom.dcmread, sorted(folder.iterdir())):
        places.setdefault(round(dataset.SliceLocation, 2), []).append(dataset.pixel_array)
    repeats = np.array([places[place] for place in sorted(places)], np.float32).swapaxes(0, 1)
    rows = []
    for name, part in (("Volume", ...), ("Middle slice", len(places) // 2)):
        ratios = []
        for index, image in enumerate(repeats[:, part]):
            others = np.delete(repeats, index, 0).mean(axis=0)[part]
            after, before = (np.mean((a - others) ** 2) ** 0.5 for a in (denoise(image), image))
            ratios.append(after / before)
        rows.append([name, f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"])
    print_table([f"{len(repeats)} repeats: error over the input's", "Median", "Worst"], rows)


def report_evenness(path: Path, denoise: Denoise) -> None:
    """The share of the fine texture that is left, in blocks of plain brain."""
    dataset = pydicom.dcmread(path)
    image = (dataset.pixel_array * dataset.RescaleSlope + dataset.RescaleIntercept).astype(float)
    smooth, result = ndimage.gaussian_filter(image, 2), denoise(image)
    plain = ndimage.minimum_filter((smooth > BRAIN[0]) & (smooth < BRAIN[1]), BLOCK + 8)
    after, before = (
        ndimage.uniform_filter((a - ndimage.gaussian_filter(a, 1)) ** 2, BLOCK)[plain]
        for a in (result, image)
    )
    shares = np.quantile(np.sqrt(after / before), (0.01, 0.5, 0.99))
    print_table(
        ["Head CT", "1st percentile", "Median", "99th percentile"],
        [["Share of the noise that is left", *(f"{share:.2f}" for share in shares)]],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--repeats", type=Path)
    parser.add_argument("--head-ct", type=Path)
    parser.add_argument("--weights")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    denoise = partial(itk_mld.denoise, weights=options.weights)
    if options.files:
        report_added_noise(options.files, denoise)
    if options.repeats:
        report_repeats(options.repeats, denoise)
    if options.head_ct:
        report_evenness(options.head_ct, denoise)


if __name__ == "__main__":
    main()
