"""What neighbouring frames add, against the weights of 0.2, which take each frame by itself.

    python benchmarks/cines.py CINE ... [--disk FILE] [--chambers CINE ...]

A cine is any file that the package reads, or a folder of numbered frames. For a truth with real
anatomy and real motion, each is blurred, taken as the echogenicity, and scanned again.
"""

from __future__ import annotations

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from scipy import ndimage, stats
from timing import print_table

import itk_mld
from itk_mld.evaluation import psnr

sys.path.append(str(Path(__file__).with_name("real")))
from references import DISK_APART, read, rotating_disk

FRAMES, SIDE = 20, 256  # Of the middle of each cine.
BLUR, PSF = 1.2, (0.8, 1.4)  # SDs in pixels: of the real cine, and of the new scanner.
RANGE, WHITE = 50.0, 6.0  # Decibels: from black to white in both, and of white over the brightest.
FRESH = 0.3  # The correlation of the intensities of neighbouring frames, as in real echo.
VENTRICLE = 0.38, 0.58  # Down and across an apical view of four chambers.

Denoise = Callable[..., Any]


def read_cine(path: Path) -> Any:
    if path.is_dir():
        order = sorted(path.iterdir(), key=lambda each: int(re.findall(r"\d+", each.stem)[-1]))
        return np.stack([read(each) for each in order])
    pixels = np.asarray(itk_mld.read_image(path).pixels)
    return pixels[..., 1] if pixels.ndim == 4 else pixels


def middle(cine: Any) -> Any:
    """Around the centre of what moves."""
    cine = cine[:FRAMES]
    centre = ndimage.center_of_mass(cine.std(axis=0))
    pairs = zip(centre, cine.shape[1:], strict=True)
    y, x = (max(min(int(at) - SIDE // 2, length - SIDE), 0) for at, length in pairs)
    return cine[:, y : y + SIDE, x : x + SIDE]


def scan(decibels: Any, likeness: float, seed: int) -> tuple[Any, Any]:
    """A cine of these echogenicities, and its mean over all speckle."""
    rng, widths = np.random.default_rng(seed), (0, *PSF)
    fields = rng.standard_normal((len(decibels), 2, *decibels.shape[1:]), np.float32)
    for time in range(1, len(fields)):
        fields[time] = likeness**0.5 * fields[time - 1] + (1 - likeness) ** 0.5 * fields[time]
    power, blur = 10 ** (decibels / 10), partial(ndimage.gaussian_filter, mode="wrap")
    echoes = sum(blur(fields[:, part] * power**0.5, widths) ** 2 for part in (0, 1))
    mean = blur(power, np.divide(widths, 2**0.5))
    echoes *= 2 * np.pi * np.prod(PSF)  # The sum of the squares of the kernel is 1 / (4 pi a b).

    def grey(intensity: Any) -> Any:
        return 255 * np.clip(1 + (10 * np.log10(intensity + 1e-30) - WHITE) / (RANGE + 20), 0, 1)

    levels = np.geomspace(mean.min(), mean.max(), 200)
    expected = grey(levels[:, None] * stats.expon.ppf((np.arange(999) + 0.5) / 999)).mean(1)
    return np.rint(grey(echoes)).astype(np.uint8), np.interp(np.log(mean), np.log(levels), expected)


def rescanned(cine: Any, likeness: float, seed: int = 0) -> tuple[Any, Any]:
    smooth = ndimage.gaussian_filter(cine.astype(np.float32), (0, BLUR, BLUR))
    return scan(RANGE * (smooth / 255 - 1), likeness, seed)


def live(denoise: Denoise, cine: Any) -> Any:
    return denoise(cine, live=True)


def gains(cines: dict[str, Any], old: Denoise, new: Denoise) -> Iterator[list[float]]:
    """Decibels over `old`: as it is, live, frame by frame, in frozen speckle, and beside a cut."""
    scans = [rescanned(cine, FRESH) for cine in cines.values()]
    for cine, (image, truth) in zip(cines.values(), scans, strict=True):
        frozen, frozen_truth = rescanned(cine, 1.0)
        half = len(image) // 2
        cut, cut_truth = (np.concatenate([a[:half], a[half:, ::-1, ::-1]]) for a in (image, truth))
        beside = slice(half - 2, half + 2)
        base = psnr(old(image), truth, (0, 255))
        results = new(image), live(new, image), new(image, temporal_radius=0)
        yield [
            base,
            *(psnr(each, truth, (0, 255)) - base for each in results),
            np.subtract(*(psnr(f(frozen), frozen_truth, (0, 255)) for f in (new, old))),
            np.subtract(*(psnr(f(cut)[beside], cut_truth[beside], (0, 255)) for f in (new, old))),
        ]


def disk_scores(path: Path, denoise: Denoise) -> float:
    """Each frame is given only those neighbours that are not in its reference."""
    frames, scores = read(path), []
    for case in rotating_disk(path):
        index = int(case.name.split()[1])
        first = max(index - DISK_APART // 2, 0)
        scores.append(case.psnr(denoise(frames[first : index + DISK_APART // 2])[index - first]))
    return float(np.mean(scores))


def chamber_seeds(cine: Any) -> Any:
    """Inside, what stays darkest where the left ventricle lies; outside, an ellipse around it."""
    y, x = np.meshgrid(*(np.arange(n) / n for n in cine.shape[1:]), indexing="ij")
    near = np.hypot(y - VENTRICLE[0], x - VENTRICLE[1]) < 0.06
    brightest = ndimage.gaussian_filter(cine.astype(float), (0, 6, 6)).max(axis=0)
    place = np.where(near, brightest, np.inf).argmin()
    distance = np.hypot((y - y.flat[place]) / 1.8, x - x.flat[place])
    return np.select([distance < 0.025, distance > 0.17], [1, 2]).astype(np.uint8)


def outlines(cine: Any, seeds: Any) -> Any:
    markers, found = sitk.GetImageFromArray(seeds), []
    for frame in cine:
        gradient = sitk.GradientMagnitude(sitk.GetImageFromArray(frame.astype(np.float32)))
        basins = sitk.MorphologicalWatershedFromMarkers(gradient, markers, markWatershedLine=False)
        found.append(sitk.GetArrayFromImage(basins) == 1)
    return np.array(found)


def outline_scores(cine: Any, denoise: Denoise) -> tuple[float, float]:
    """The share of the area that changes from frame to frame; and Dice once scanned again."""
    seeds, (image, truth) = chamber_seeds(cine), rescanned(cine, FRESH)
    real, found, wanted = (outlines(a, seeds) for a in (denoise(cine), denoise(image), truth))
    jitter = (real[1:] ^ real[:-1]).mean() / real.mean()
    return 100 * jitter, 2 * (found & wanted).sum() / (found.sum() + wanted.sum())


def contrasts_kept(denoise: Denoise, seeds: int = 3) -> list[float]:
    """Of a leaflet whose tip crosses up to 14 pixels a frame, and of points in one frame each."""
    time, y, x = np.ogrid[:FRAMES, :160, :160]
    angle = 0.7 * np.sin(0.4 * time)
    along = (y - 40) * np.cos(angle) + (x - 80) * np.sin(angle)
    across = (x - 80) * np.cos(angle) - (y - 40) * np.sin(angle)
    chamber = np.broadcast_to(np.hypot(y - 70, x - 80) < 55, along.shape)
    leaflet = (abs(across) < 1.5) & (abs(along - 25) < 25)
    points = np.hypot(y - 143, x - 15 - 47 * time % 130) < 2
    decibels = np.select([leaflet, points, chamber], [-20.0, -2.0, -36.0], -20.0)
    kept = []
    for image, truth in (scan(decibels, FRESH, seed) for seed in range(seeds)):
        result = denoise(image)
        for where in (leaflet, points):
            near = [ndimage.binary_dilation(where, np.ones((1, n, n))) for n in (9, 15)]
            around = near[1] & ~near[0]
            ours, true = (a[where].mean() - a[around].mean() for a in (result, truth))
            kept.append(100 * ours / true)
    return np.reshape(kept, (-1, 2)).mean(axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cines", type=Path, nargs="*")
    parser.add_argument("--disk", type=Path, help="the envelope of a rotating disk, as frames")
    parser.add_argument("--chambers", type=Path, nargs="*", default=[], help="apical views")
    parser.add_argument("--weights")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    old, new = (
        partial(itk_mld.denoise, time_axis=0, weights=weights, output_pixel_type="float32")
        for weights in ("0.2", options.weights)
    )
    if cines := {path.stem: middle(read_cine(path)) for path in options.cines}:
        table = list(gains(cines, old, new))
        rows = zip([*cines, "Mean"], [*table, np.mean(table, 0)], strict=True)
        print_table(
            ["PSNR in dB", "0.2", "Default", "Live", "Radius 0", "Frozen speckle", "Beside a cut"],
            ([name, f"{row[0]:.2f}", *(f"{v:+.2f}" for v in row[1:])] for name, row in rows),
        )
    scores: dict[str, list[float]] = {}
    chambers = [middle(read_cine(path)) for path in options.chambers]
    for denoise in (old, partial(new, temporal_radius=0), new):
        found = dict(zip(("Leaflet, %", "Points, %"), contrasts_kept(denoise), strict=True))
        if options.disk:
            found["Rotating disk, dB"] = disk_scores(options.disk, denoise)
        if chambers:
            jitter, dice = np.mean([outline_scores(each, denoise) for each in chambers], axis=0)
            found |= {"Jitter of an outline, %": jitter, "Its Dice, %": 100 * dice}
        for name, value in found.items():
            scores.setdefault(name, []).append(value)
    print_table(
        ["", "0.2", "Radius 0", "Default"],
        ([name, *(f"{value:.2f}" for value in row)] for name, row in scores.items()),
    )


if __name__ == "__main__":
    main()
