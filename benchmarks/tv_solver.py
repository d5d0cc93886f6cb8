"""The solver against scikit-image's, on one thread, each run to RMS 1e-3 of the minimiser."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from skimage import data, restoration
from timing import median_times

import itk_mld

WEIGHT, SIGMA, TARGET = 0.1, 0.1, 1e-3


def ours(image: Any, iterations: int) -> Any:
    return itk_mld.denoise(
        image,
        noise_model="gaussian",
        sigma=SIGMA,
        alpha=WEIGHT / SIGMA**2,
        number_of_iterations=iterations,
        tolerance=0,
        number_of_threads=1,
    )


def theirs(image: Any, iterations: int) -> Any:
    return restoration.denoise_tv_chambolle(image, WEIGHT, eps=0, max_num_iter=iterations)


def fewest_iterations(solve: Callable[[Any, int], Any], image: Any, exact: Any) -> int:
    low, high = 1, 512
    while high - low > 1:
        middle = (low + high) // 2
        if np.sqrt(np.mean((solve(image, middle) - exact) ** 2)) <= TARGET:
            high = middle
        else:
            low = middle
    if high == 512:
        raise SystemExit(f"{solve.__name__} did not reach the target")
    return high


def main() -> None:
    noisy = data.camera() / 255 + np.random.default_rng(0).normal(0, SIGMA, (512, 512))
    exact = ours(noisy, 4000)
    for dtype in (np.float32, np.float64):
        image = noisy.astype(dtype)
        n, m = (fewest_iterations(solve, image, exact) for solve in (ours, theirs))
        fast, slow = median_times(
            lambda a=image, n=n: ours(a, n), lambda a=image, m=m: theirs(a, m), rounds=9
        )
        print(
            f"{dtype.__name__}: itk_mld {fast * 1e3:.1f} ms ({n} iterations), "
            f"scikit-image {slow * 1e3:.0f} ms ({m}), ratio {slow / fast:.0f}"
        )


if __name__ == "__main__":
    main()
