"""Every method with no parameters, on simulated single-look B-mode of 512 by 512.

Gains are in PSNR over the input. Times are on one thread, as multiples of 10 iterations of
SimpleITK's curvature diffusion, and are those of the scene on which that multiple is largest.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from timing import best_times

import itk_mld
from itk_mld import evaluation
from itk_mld.filters import METHODS

SCENES = "vessel", "cysts", "layers", "struts", "texture"
RUNS = {name: {"method": name} for name in METHODS} | {
    "srad, dpad": {"method": "srad", "variant": "dpad"},
    "mld, tv": {"regularizer": "tv"},
    "mld, fixed-point": {"solver": "fixed-point"},
}


def display_measures(image: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """ENL and CNR in a band of levels at the scene's median and one below it; and GCF."""
    tissue, dark = (
        ndimage.binary_erosion(
            abs(scene - np.quantile(scene, q, method="lower")) < 1.5, iterations=3
        )
        for q in (0.5, 0.05)
    )
    looks, contrast = evaluation.enl(image, tissue), evaluation.cnr(image, dark, tissue)
    return np.array([looks, contrast, evaluation.gcf(image)])


def main() -> None:
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    gains: dict[str, list[float]] = {name: [] for name in RUNS}
    ratios, peers, retinex = [], [], []
    for scene in SCENES:
        scan = evaluation.simulate(scene, (512, 512), realisations=100)
        image = sitk.GetImageFromArray(scan.image.astype(np.float32))
        runs = {name: partial(itk_mld.denoise, scan.image, **each) for name, each in RUNS.items()}
        peer = partial(sitk.CurvatureAnisotropicDiffusion, image, numberOfIterations=10)
        peer_time, *times = best_times(peer, *runs.values(), rounds=2)
        ratios.append(np.array(times) / peer_time)
        peers.append(peer_time)
        for name, run in runs.items():
            after, before = (evaluation.psnr(a, scan.truth, (0, 255)) for a in (run(), scan.image))
            gains[name].append(after - before)
        pair = [display_measures(a, scan.echogenicity) for a in (runs["retinex"](), scan.image)]
        retinex.append(pair[0] / pair[1])
    print("| Gain, dB |", " | ".join(SCENES), "| Mean |\n" + "|---" * (len(SCENES) + 2) + "|")
    for name, row in gains.items():
        if name != "retinex":  # It changes brightness on purpose.
            print(f"| {name} |", " | ".join(f"{x:.1f}" for x in (*row, np.mean(row))), "|")
    print("\n| retinex over input |", " | ".join(SCENES), "|\n" + "|---" * (len(SCENES) + 1) + "|")
    for name, row in zip(("ENL", "CNR", "GCF"), np.transpose(retinex), strict=True):
        print(f"| {name} |", " | ".join(f"{x:.2f}" for x in row), "|")
    print("\n| Method | Time over SimpleITK's |\n|---|---|")
    for name, ratio in zip(RUNS, np.max(ratios, axis=0), strict=True):
        print(f"| {name} | {ratio:.2f} |")
    print(f"\nSimpleITK took {1000 * min(peers):.0f} ms.")


if __name__ == "__main__":
    main()
