"""The solver against scikit-image's, on one thread, each run to RMS 1e-3 of the minimiser."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from skimage import data, restoration
from timing import median_times, milliseconds, print_table, ratio

import itk_mld

WEIGHT, SIGMA, DISTANCE = 0.1, 0.1, 1e-3
EXACT_ITERATIONS, MOST_ITERATIONS = 2000, 640

Image = NDArray[np.floating]


def ours(image: Image, iterations: int) -> Image:
    return itk_mld.denoise(
        image,
        noise_model="gaussian",
        sigma=SIGMA,
        alpha=WEIGHT / SIGMA**2,
        number_of_iterations=iterations,
        tolerance=0,
        number_of_threads=1,
    )


def theirs(image: Image, iterations: int) -> Image:
    return restoration.denoise_tv_chambolle(image, WEIGHT, eps=0, max_num_iter=iterations)


def fewest_iterations(solve: Callable[[Image, int], Image], image: Image, exact: Image) -> int:
    low, high = 1, MOST_ITERATIONS
    while high - low > 1:
        middle = (low + high) // 2
        if np.sqrt(np.mean((solve(image, middle) - exact) ** 2)) <= DISTANCE:
            high = middle
        else:
            low = middle
    if high == MOST_ITERATIONS:
        raise SystemExit(f"{solve.__name__} did not come within {DISTANCE} of the minimiser")
    return high


def rows(side: int, rounds: int) -> Iterator[tuple[str, ...]]:
    noisy = data.camera() / 255 + np.random.default_rng(0).normal(0, SIGMA, (512, 512))
    noisy = noisy[:side, :side]
    single = noisy.astype(np.float32)
    exact = ours(noisy, EXACT_ITERATIONS)
    n, m = (fewest_iterations(solve, single, exact) for solve in (ours, theirs))
    for image in (single, noisy):
        fast, slow = median_times(
            lambda a=image: ours(a, n), lambda a=image: theirs(a, m), rounds=rounds
        )
        times = f"{milliseconds(fast)} ({n})", f"{milliseconds(slow)} ({m})"
        yield image.dtype.name, *times, ratio(slow / fast)


def main(side: int = 512, rounds: int = 7) -> None:
    header = (
        "Pixels",
        "itk_mld (iterations)",
        "scikit-image (iterations)",
        "Times as fast",
    )
    print_table(header, rows(side, rounds))


if __name__ == "__main__":
    main()
