"""What each regulariser invents and what it hides, on simulated scans with a known truth.

python benchmarks/safety.py [--envelope FILE]
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage
from timing import print_table

import itk_mld
from itk_mld.evaluation import Simulation, simulate

SHAPE = (256, 256)
SPECKLE: dict[str, dict[str, Any]] = {
    "white": {"psf": 0},
    "fine": {"psf": (0.7, 1.3)},
    "medium": {"psf": (1.0, 2.0)},
    "coarse": {"psf": (1.3, 2.2), "psf_growth": 0.7, "dynamic_range": 50, "grey_map": 1.6},
}
REGULARIZERS = ("tv", "patch", "learned")
SEEDS, BLOB_SEEDS = 3, 12  # The largest blob varies much more from scan to scan.
SMALL_CYSTS = ((3, -20), (4, -12), (5, -9))  # Radius in pixels, and contrast in decibels.
SHOWN, PLAIN = 60, 4  # Decibels: from black to white, and the most that plain speckle departs.
Y, X = np.indices(SHAPE)


def discs(radius: float) -> Any:
    return np.hypot(Y % 64 - 31.3, X % 64 - 31.6) < radius


# Where each structure is, and its contrast in decibels.
STRUCTURES = {
    "Layers 3 pixels thick, +8 dB": ((Y + 6 * np.sin(X / 40) + 20) % 50 < 3, 8),
    "Cysts 12 pixels wide, -12 dB": (discs(6), -12),
    "Cysts 8 pixels wide, -20 dB": (discs(4), -20),
    "Wires 3 pixels wide, +20 dB": (discs(1.5), 20),
}


def scans(
    scene: Any, speckle: str, seed: int, mean_of: int = 30, count: int = SEEDS
) -> Iterator[Simulation]:
    for offset in range(count):
        yield simulate(scene, realisations=mean_of, seed=seed + offset, **SPECKLE[speckle])


def results(image: Any) -> list[Any]:
    return [itk_mld.denoise(image, regularizer=name).astype(float) for name in REGULARIZERS]


def contrast_kept(scan: Simulation, where: Any) -> list[float]:
    """The contrast of the result over that of the truth, in per cent."""
    around = ~ndimage.binary_dilation(where, iterations=8)
    truth, *kept = (a[where].mean() - a[around].mean() for a in (scan.truth, *results(scan.image)))
    return [100 * each / truth for each in kept]


def largest_blob(scan: Simulation) -> list[float]:
    """The largest departure from the mean, in grey levels, of any 5 x 5 pixels."""
    return [abs(ndimage.uniform_filter(a - a.mean(), 5)).max() for a in results(scan.image)]


def rows(seed: int) -> Iterator[tuple[str, list[Any]]]:
    """The name of each measure, and its values by kind of speckle, scan and regulariser."""
    plain = np.zeros(SHAPE)
    yield (
        "Largest blob in plain speckle, grey levels",
        [list(map(largest_blob, scans(plain, kind, seed, count=BLOB_SEEDS))) for kind in SPECKLE],
    )
    for name, (where, decibels) in STRUCTURES.items():
        kept = [
            [contrast_kept(s, where) for s in scans(decibels * where, k, seed)] for k in SPECKLE
        ]
        yield f"{name}: contrast kept, %", kept
    truths = ((s.truth for s in scans("vessel", kind, seed, 1000)) for kind in SPECKLE)
    clean = [[np.rint(truth).astype(np.uint8) for truth in each] for each in truths]
    yield (
        "Change of a mean of 1,000 scans, RMS grey levels",
        [[[np.std(a - image) for a in results(image)] for image in each] for each in clean],
    )


def small_cysts(envelope: Any, seed: int, count: int = 12) -> Iterator[list[str]]:
    """Discs are put into real speckle, one at a time, wherever it is plain."""
    decibels = 20 * np.log10(envelope / envelope.max() + 1e-9)
    level = ndimage.gaussian_filter(decibels, 4)
    even = ndimage.minimum_filter(abs(level - np.median(level)) < PLAIN, 25, mode="constant")
    places = np.random.default_rng(seed).choice(np.argwhere(even), count)
    y, x = np.indices(envelope.shape)

    def shown(values: Any) -> Any:
        return np.clip(255 * (1 + values / SHOWN), 0, 255).astype(np.float32)

    without = results(shown(decibels))
    for radius, contrast in SMALL_CYSTS:
        kept = []
        for row, column in places:
            disc = np.hypot(y - row, x - column) <= radius
            image = shown(decibels + contrast * disc)
            given = (image - shown(decibels))[disc].mean()
            pairs = zip(results(image), without, strict=True)
            kept.append([100 * (after - before)[disc].mean() / given for after, before in pairs])
        yield [f"Radius {radius}, {contrast} dB", *(f"{v:.0f}" for v in np.mean(kept, 0))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=8000)
    parser.add_argument("--envelope", help="a real phantom's envelope, as a .npy file")
    options = parser.parse_args()
    print("Each cell is", " / ".join(f"`{name}`" for name in REGULARIZERS), end=".\n\n")
    print_table(
        ["Speckle", *SPECKLE],
        (
            [name, *(" / ".join(f"{v:.3g}" for v in cell) for cell in np.mean(values, 1).round(1))]
            for name, values in rows(options.seed)
        ),
    )
    if options.envelope:
        header = ["Cysts in real speckle: contrast kept, %", *map("`{}`".format, REGULARIZERS)]
        print_table(header, small_cysts(np.load(options.envelope), options.seed))


if __name__ == "__main__":
    main()
