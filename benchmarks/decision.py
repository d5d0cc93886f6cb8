"""How often the pixels decide wrongly whether there is speckle, each way.

python benchmarks/decision.py [FOLDER]

FOLDER holds real images as speckled/KIND/NAME.npy and speckle-free/KIND/NAME.npy, each a grey
plane or volume, so that no metadata helps. Without it, only simulated scans are judged.
"""

from __future__ import annotations

import argparse
import io
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from quality.cases import tuning_case
from scipy import ndimage
from timing import print_table

import itk_mld

Case = tuple[bool, str, str, str, Any]  # Has speckle; kind, name and variant; pixels.


def resized(plane: Any, zoom: float, method: Image.Resampling) -> Any:
    size = [round(zoom * length) for length in plane.shape[::-1]]
    return np.asarray(Image.fromarray(plane).resize(size, method))


def compressed(plane: Any, quality: int) -> Any:
    file = io.BytesIO()
    Image.fromarray(plane).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def exports(scan: Any) -> Iterator[tuple[str, Any]]:
    """A scan, and what may happen to it on its way to us."""
    yield "as stored", scan
    if scan.ndim > 2:
        return
    if scan.dtype != np.uint8:
        scan = np.rint(255 * (scan - scan.min()).astype(float) / np.ptp(scan)).astype(np.uint8)
    rows, columns = scan.shape
    yield "middle half", scan[rows // 4 : -rows // 4, columns // 4 : -columns // 4]
    yield "enlarged 2 times", resized(scan, 2, Image.Resampling.BILINEAR)
    yield "enlarged 3 times", resized(scan, 3, Image.Resampling.BICUBIC)
    yield "doubled pixels", resized(scan, 2, Image.Resampling.NEAREST)
    yield "halved", resized(scan, 0.5, Image.Resampling.BILINEAR)
    yield "JPEG at 60", compressed(scan, 60)
    yield "blurred by 1 pixel", ndimage.gaussian_filter(scan, 1)


def with_noise(image: Any) -> Iterator[tuple[str, Any]]:
    """An image and, of a volume, its middle slices; each with noise as a share of its range."""
    rng = np.random.default_rng(0)
    slices = [image.take(n // 2, axis) for axis, n in enumerate(image.shape) if image.ndim > 2]
    for each in (image, *(plane for plane in slices if min(plane.shape) >= 64)):
        yield "as stored", each
        each = each.astype(np.float32)
        for share in (0.01, 0.04):
            noise = share * np.ptp(each) * rng.standard_normal(each.shape, np.float32)
            yield f"{share:.0%} noise", each + noise


def real_cases(folder: Path) -> Iterator[Case]:
    for has_speckle, label in ((True, "speckled"), (False, "speckle-free")):
        for path in sorted(folder.glob(f"{label}/*/*.npy")):
            for variant, pixels in (exports if has_speckle else with_noise)(np.load(path)):
                yield has_speckle, path.parent.name, path.stem, variant, pixels


def simulated_cases() -> Iterator[Case]:
    """From `itk_mld.evaluation`, whose simulator the classifier was not fitted on."""
    for seed in range(60):
        shape = ((256, 256), (96, 96), (48, 48, 48))[seed % 3]
        variant = " x ".join(map(str, shape))
        yield True, "simulated", str(seed), variant, tuning_case(seed, shape).image


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--list", action="store_true", help="Name each case that is wrong.")
    options = parser.parse_args()
    counts: dict[tuple[bool, int, str], Any] = defaultdict(lambda: np.zeros(3, int))
    cases = real_cases(options.folder) if options.folder else simulated_cases()
    for has_speckle, kind, name, variant, pixels in cases:
        found = itk_mld.MLDImageFilter()._speckle_in(pixels)
        for key in enumerate(("all", kind, variant)):
            counts[(has_speckle, *key)] += 1, found.present != has_speckle, found.in_doubt
        if options.list and found.present != has_speckle:
            print(f"{kind}/{name}, {variant}: {found}")
    print_table(
        ["Has speckle", "Images", "Cases", "Wrong", "Warned of doubt"],
        (
            ["yes" if has_speckle else "no", label, *map(str, numbers)]
            for (has_speckle, _, label), numbers in sorted(counts.items())
        ),
    )


if __name__ == "__main__":
    main()
