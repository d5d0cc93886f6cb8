"""Other filters, each tuned against the truth of the case in hand."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import SimpleITK as sitk
from cases import psnr
from skimage import restoration


def climb(score: Callable[..., float], start: tuple[int, ...]) -> float:
    """The top of a hill on an unbounded grid of whole numbers."""
    score, here = cache(score), start
    while True:
        around = [
            (*here[:axis], here[axis] + step, *here[axis + 1 :])
            for axis in range(len(here))
            for step in (-1, 1)
        ]
        best = max(around, key=lambda point: score(*point))
        if score(*best) < score(*here) + 0.002:
            return max(score(*here), score(*best))
        here = best


def tuned_peers(noisy: Any, truth: Any) -> dict[str, float]:
    """The best PSNR of each peer."""
    pixels = noisy.astype(np.float32)
    image, sd = sitk.GetImageFromArray(pixels), float(np.std(pixels - truth))

    def score(result: sitk.Image) -> float:
        return psnr(sitk.GetArrayViewFromImage(result), truth)

    def best_stop(advance: Callable[[sitk.Image, int], sitk.Image]) -> float:
        """Run a flow until it no longer gains."""
        state, best, done = image, 0.0, 0
        while done < 1000:
            count = max(3, done // 4)
            state, done = advance(state, count), done + count
            if score(state) < best + 0.005:
                break
            best = score(state)
        return max(best, score(state))

    def diffusion(method: Any) -> float:
        def with_conductance(i: int) -> float:
            return best_stop(lambda state, n: method(state, 0.125, 2 ** (i / 2), 1, n))

        return climb(with_conductance, (2,))

    def gaussian(i: int, j: int) -> float:
        return score(sitk.SmoothingRecursiveGaussian(image, [1.2**i, 1.2**j]))

    def median(i: int, j: int) -> float:
        return score(sitk.Median(image, [abs(i), abs(j)]))

    def total_variation(i: int) -> float:
        result = restoration.denoise_tv_chambolle(pixels, sd * 1.2**i, eps=1e-6, max_num_iter=600)
        return psnr(result, truth)

    def non_local(i: int, j: int, k: int) -> float:
        size, distance = 3 + 2 * abs(j), 3 + 3 * abs(k)
        return psnr(restoration.denoise_nl_means(pixels, size, distance, sd * 1.2**i), truth)

    return {
        "Gaussian": climb(gaussian, (6, 6)),
        "median": climb(median, (5, 5)),
        "curvature flow": best_stop(lambda state, n: sitk.CurvatureFlow(state, 0.2, n)),
        "gradient diffusion": diffusion(sitk.GradientAnisotropicDiffusion),
        "curvature diffusion": diffusion(sitk.CurvatureAnisotropicDiffusion),
        "skimage TV": climb(total_variation, (3,)),
        "skimage NLM": climb(non_local, (-1, 2, 1)),
    }
