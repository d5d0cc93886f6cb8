"""PSNR on simulated volumes with speckle and no metadata.

    python benchmarks/volumes.py [VOLUME ...]

Each file, such as a brain MR, is a further scene: its middle is taken as the echogenicity.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from timing import print_table

import itk_mld
from itk_mld.evaluation import psnr, simulate

SHAPE = (64, 96, 96)
SCENES = ("vessel", "cysts", "layers", "struts", "texture")
SPECKLE = {"white": 0, "unrelated slices": (0, 1, 2), "correlated": (1.3, 0.8, 1.3)}
DECIBELS = (-25, 10)  # Of the darkest and the brightest tissue of a file.


def tissue(path: Path) -> Any:
    volume = sitk.GetArrayFromImage(sitk.ReadImage(path))
    starts = np.maximum(np.subtract(volume.shape, SHAPE) // 2, 0)
    part = volume[tuple(map(slice, starts, starts + SHAPE))]
    return np.interp(part, np.quantile(part, (0.005, 0.995)), DECIBELS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volumes", type=Path, nargs="*")
    parser.add_argument("--seed", type=int, default=7000)
    parser.add_argument("--weights")
    options = parser.parse_args()
    filters = {
        "`tv`": partial(itk_mld.denoise, regularizer="tv"),
        "0.2: three orientations": partial(itk_mld.denoise, weights="0.2"),
        "Default": partial(itk_mld.denoise, weights=options.weights),
    }
    groups = {"Phantoms": SCENES, "Real tissue": list(map(tissue, options.volumes))}
    rows = []
    for group, scenes in groups.items():
        for name, psf in SPECKLE.items() if scenes else ():
            scans = [
                simulate(s, SHAPE, psf=psf, realisations=60, seed=options.seed) for s in scenes
            ]
            means = [
                np.mean([psnr(each(s.image.astype(np.float32)), s.truth, (0, 255)) for s in scans])
                for each in filters.values()
            ]
            rows.append([f"{group}, {name}", *(f"{mean:.2f}" for mean in means)])
    print_table(["Scenes and speckle", *filters], rows)


if __name__ == "__main__":
    main()
