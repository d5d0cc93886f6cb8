"""The default call, from image to image, against SimpleITK's curvature diffusion."""

from __future__ import annotations

import hashlib
import platform
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import SimpleITK as sitk
from timing import best_times, median_times

import itk_mld
from itk_mld.evaluation import simulate


def scan(shape: tuple[int, ...], seed: int = 0) -> Any:
    """B-mode as a scanner shows it: correlated speckle, a grey map, clipping."""
    return simulate("vessel", shape, dynamic_range=55, grey_map=1.4, seed=seed).image


def ours(pixels: Any, **parameters: Any) -> Callable[[], object]:
    image = sitk.GetImageFromArray(pixels)
    return lambda: itk_mld.denoise(image, **parameters)


def theirs(*arrays: Any) -> Callable[[], object]:
    images = [sitk.GetImageFromArray(array.astype(np.float32)) for array in arrays]
    return lambda: [sitk.CurvatureAnisotropicDiffusion(i, 0.0625, 3, 1, 10) for i in images]


def hashing(threads: int) -> Callable[[], object]:
    """Work that needs no sharing at all, to show whether the second core is really there."""
    data, pool = bytes(1 << 26), ThreadPoolExecutor(threads)
    return lambda: list(pool.map(hashlib.sha256, (data, data)))


def ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.1f} ms" if seconds < 0.1 else f"{1e3 * seconds:,.0f} ms"


def table(*rows: tuple[object, ...]) -> None:
    for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def versus(name: str, first: Any, second: Any, rounds: int, scale: float = 1) -> tuple[str, ...]:
    a, b = median_times(first, second, rounds=rounds)
    return name, ms(a), ms(b), f"{b / a / scale:.2f}" if b / a / scale < 3 else f"{b / a:.1f}"


def working_memory(pixels: Any, **parameters: Any) -> int:
    """The peak of what is allocated during a call, beyond the input and the output."""
    itk_mld.denoise(pixels, **parameters)
    tracemalloc.start()
    itk_mld.denoise(pixels, **parameters)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - pixels.nbytes


def kernel_row(name: str, pixels: Any, bandwidth: float, **model: Any) -> tuple[str, ...]:
    """One thread. The difference of two runs leaves out all but the iterations."""
    fixed = {"alpha": 0.02, "tolerance": 0, "number_of_threads": 1, **model}
    short, long = best_times(*(ours(pixels, number_of_iterations=n, **fixed) for n in (24, 152)))
    # A fused sweep reads g, u, bar, p and the links, and writes u, bar and p.
    traffic = 4 * (3 + pixels.ndim) + 2 + 4 * (2 + pixels.ndim)
    taken = (long - short) / 128 / pixels.size
    return name, f"{1e9 * taken:.2f}", str(traffic), f"{1e9 * traffic / bandwidth:.2f}"


def main() -> None:
    frame, large, volume = scan((512, 512)), scan((1024, 1024)), scan((128, 128, 128))
    cine = np.stack([scan((512, 512), seed) for seed in range(20)])
    threads = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    print(f"{platform.machine()}, {threads} threads, SimpleITK {sitk.__version__}\n")
    live, images = itk_mld.MLDImageFilter(live=True), [sitk.GetImageFromArray(f) for f in cine]
    table(
        ("Image", "itk_mld", "SimpleITK", "Times as fast"),
        versus("512² frame", ours(frame), theirs(frame), 15),
        versus("20 such frames", ours(cine, time_axis=2), theirs(*cine), 3),
        versus(
            "The same, one by one, `live`", lambda: [*map(live.Execute, images)], theirs(*cine), 3
        ),
        versus("128³ volume", ours(volume), theirs(volume), 3),
    )
    table(
        ("Image", "Two threads", "One thread", "Ratio"),
        *(
            versus(name, *(ours(pixels, number_of_threads=n) for n in (2, 1)), 31)
            for name, pixels in (("1024² frame", large), ("128³ volume", volume))
        ),
        versus("What the machine gives: two hashes", hashing(2), hashing(1), 15),
    )
    long, huge = np.tile(cine, (10, 1, 1)), scan((276, 276, 276))
    table(
        ("Growth", "Small", "Large", "Ratio of time per pixel"),
        versus("20 to 200 frames", ours(cine, time_axis=2), ours(long, time_axis=2), 3, 10),
        versus("128³ to 276³", ours(volume), ours(huge), 3, huge.size / volume.size),
    )
    table(
        ("Regulariser", "`tv`", "It", "Times as long"),
        *(
            versus(f"`{name}`, {size}", ours(pixels), ours(pixels, regularizer=name), 3)
            for name in ("tgv", "patch")
            for size, pixels in (("512²", frame), ("128³", volume))
        ),
    )
    cine_memory = working_memory(long, time_axis=0)
    table(
        ("Image", "Working memory"),
        (
            "200 frames of 512², uint8",
            f"{cine_memory / long.nbytes:.2f} of its size, {cine_memory / 1e6:.0f} MB",
        ),
        ("128³ volume", f"{working_memory(volume) / volume.size:.1f} bytes a voxel"),
    )
    source, target = np.ones((2, 1 << 26), np.float32)
    bandwidth = 2 * source.nbytes / best_times(lambda: np.copyto(target, source))[0]
    gaussian, speckle = {"noise_model": "gaussian", "sigma": 20}, {"gamma": 0.05, "nu": 1.5}
    table(
        (
            "Kernel",
            "ns per pixel per iteration",
            "Bytes moved",
            f"ns at {bandwidth / 1e9:.0f} GB/s",
        ),
        kernel_row("1024², Gaussian", large, bandwidth, **gaussian),
        kernel_row("1024², generalized gamma", large, bandwidth, **speckle),
        kernel_row("128³, Gaussian", volume, bandwidth, **gaussian),
        kernel_row("128³, generalized gamma", volume, bandwidth, **speckle),
    )


if __name__ == "__main__":
    main()
