"""Prints the speed and memory of itk_mld as Markdown.

    python benchmarks/speed.py [SECTION ...] [--samples FOLDER] [--quick]

Times are medians of runs that take turns. Only ratios within one run mean much.
"""

from __future__ import annotations

import argparse
import hashlib
import inspect
import itertools
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import tv_solver
from speed_inputs import Call, Inputs, Pixels, diffusion, enlarged, ours, size_of
from speed_process import STATUS, in_process
from timing import best_times, median_times, milliseconds, print_table, ratio, time_once

import itk_mld

Rows = Iterator[tuple[str, ...]]

CALLS: dict[str, dict[str, object]] = {"default": {}, "`tv`": {"regularizer": "tv"}}
TIME_AXIS = 2  # Of a cine in SimpleITK's order.
GROWTH = 10

# What numba is told to compile for. With no list of features, LLVM takes those of the processor.
PROCESSORS = {
    "This processor": {},
    "AVX2 alone": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""},
    "Generic x86-64": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


def start(inputs: Inputs) -> None:
    """Start-up

    `itk-mld denoise` on one PNG frame, over `python -c "import SimpleITK, numba"`. A first run
    begins with an empty numba cache.
    """
    with tempfile.TemporaryDirectory() as folder:
        sitk.WriteImage(sitk.GetImageFromArray(inputs.frames[0]), source := Path(folder, "in.png"))
        denoise = ["-m", "itk_mld", "denoise", str(source), str(Path(folder, "out.png"))]
        caches = (str(Path(folder, f"cache{number}")) for number in itertools.count())

        def python(*arguments: str, cache: str = "") -> Call:
            environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})

            def run() -> None:
                command = [sys.executable, *arguments]
                done = subprocess.run(command, env=environment, capture_output=True, text=True)
                if done.returncode:
                    raise SystemExit(done.stderr)

            return run

        imports = python("-c", "import SimpleITK, numba")
        runs = [
            python(*denoise, "--overwrite", "--quiet", *flags, cache=next(caches))
            for flags in ([], ["--regularizer", "tv"])
        ]
        imports()  # Brings the libraries into the disk cache, as installing them does.
        first = [time_once(run) for run in runs]
        base, *later = median_times(imports, *runs, rounds=inputs.rounds(5))
    rows = [("The imports", milliseconds(base), "1")]
    for when, times in (("First run", first), ("Later runs", later)):
        for call, taken in zip(CALLS, times, strict=True):
            rows.append((f"{when}, {call}", milliseconds(taken), ratio(taken / base)))
    print_table(("Run", "Time", "Over the imports"), rows)


def peers(inputs: Inputs) -> None:
    """Against SimpleITK

    The whole call, from image to image, against 10 iterations of `CurvatureAnisotropicDiffusion`.
    Both may use all cores. Times of single frames are the mean over three of them.
    """
    frames, cine, export = inputs.frames, inputs.cine, inputs.export
    live = itk_mld.MLDImageFilter(live=True)
    arriving = [sitk.GetImageFromArray(frame) for frame in cine]

    def both(*arrays: Pixels, **more: object) -> dict[str, Call]:
        return {name: ours(*arrays, **call, **more) for name, call in CALLS.items()}

    def compare(image: str, peer: Call, calls: dict[str, Call], count: int = 1) -> Rows:
        slow, *times = median_times(peer, *calls.values(), rounds=inputs.rounds(3 * count))
        yield image, "SimpleITK", milliseconds(slow / count), "1"
        for name, fast in zip(calls, times, strict=True):
            yield "", name, milliseconds(fast / count), ratio(slow / fast)

    in_time = both(cine, time_axis=TIME_AXIS)
    in_time["default, one by one, `live`"] = lambda: [*map(live.Execute, arriving)]
    rows = itertools.chain(
        compare(
            f"{inputs.kind} frame, {size_of(frames[0])}",
            diffusion(*frames),
            both(*frames),
            len(frames),
        ),
        compare(f"{inputs.kind} cine, {size_of(cine)}", diffusion(*cine), in_time),
        compare(
            f"That cine enlarged, {size_of(export)}",
            diffusion(*export),
            {"default": ours(export, time_axis=TIME_AXIS)},
        ),
        *(
            compare(f"Simulated volume, {size_of(volume)}", diffusion(volume), both(volume))
            for volume in map(inputs.volume, (100, 128))
        ),
    )
    print_table(("Image", "Call", "Time", "Times as fast"), rows)


def solver(inputs: Inputs) -> None:
    """Against scikit-image

    The Gaussian model against `denoise_tv_chambolle` on its `camera` with noise of SD 0.1, at
    weight 0.1, on one thread, each to an RMS of 0.001 from the minimiser.
    """
    tv_solver.main(len(inputs.frames[0]), inputs.rounds(5))


def size(inputs: Inputs) -> None:
    """Ten times the size

    The large image is the small one, mirrored. Working memory is the rise of a new process's peak
    resident memory, less the output, so it counts every library.
    """
    cases = [("Frame", call, inputs.frames[0], 2, {}) for call in CALLS]
    cases += [("Cine", call, inputs.cine[:10], 1, {"time_axis": TIME_AXIS}) for call in CALLS]
    cases += [("Volume", call, inputs.volume(100), 3, {}) for call in CALLS]

    def rows() -> Rows:
        for image, call, small, axes, more in cases:
            pair, parameters = (small, enlarged(small, GROWTH, axes)), CALLS[call] | more
            rounds = inputs.rounds(5 if image == "Frame" else 2)
            times = median_times(*(ours(each, **parameters) for each in pair), rounds=rounds)
            per_pixel = times[1] / pair[1].size / (times[0] / small.size)
            memory = ["not measured"] * 2
            if STATUS.exists():
                for index, each in enumerate(pair):
                    (used,) = in_process("working_memory", [each], {}, **parameters)
                    memory[index] = f"{used / 1e6:,.0f} MB ({used / each.size:.1f})"
            yield f"{image}, to {size_of(pair[1])}", call, ratio(per_pixel), *memory

    memory = "Memory, small (bytes a pixel)", "Memory, large"
    print_table(("Image", "Call", "Time per pixel, large over small", *memory), rows())


def threads(inputs: Inputs) -> None:
    """Threads

    The control computes two checksums, which share nothing. It shows how much of a second core
    the machine gives.
    """
    frame, data = enlarged(inputs.frames[0], 4, 2), bytes(1 << 25)
    cases = [("Frame", frame, call) for call in CALLS]
    cases += [("Volume", inputs.volume(128), call) for call in CALLS]

    def hashing(count: int) -> Call:
        pool = ThreadPoolExecutor(count)
        return lambda: list(pool.map(hashlib.sha256, (data, data)))

    pairs = {
        f"{image}, {size_of(pixels)}, {call}": [
            ours(pixels, number_of_threads=count, **CALLS[call]) for count in (1, 2)
        ]
        for image, pixels, call in cases
    } | {"Control": [hashing(1), hashing(2)]}
    # All take turns, so that the control sees the machine as the others do.
    times = median_times(*itertools.chain(*pairs.values()), rounds=inputs.rounds(11))
    speedups = [ratio(one / two) for one, two in zip(times[::2], times[1::2], strict=True)]
    print_table(("Work", "Times as fast on two threads"), zip(pairs, speedups, strict=True))


def processors(inputs: Inputs) -> None:
    """Other processors

    `tv` on the single frames, with the kernels compiled for fewer instructions. numpy and
    SimpleITK still use all of this processor's.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        print("These are measured only on x86-64.\n")
        return
    shares = {}
    for name, environment in PROCESSORS.items():
        tv, peer = in_process(
            "tv_and_diffusion", inputs.frames, environment, rounds=inputs.rounds(5)
        )
        shares[name] = tv / peer  # The peer takes out any drift of the machine between processes.
    own = shares.pop("This processor")
    rows = [(name, ratio(share / own)) for name, share in shares.items()]
    print_table(("Compiled for", "Time over that for this processor"), rows)


def regularizers(inputs: Inputs) -> None:
    """Regularisers

    How many times as long as `tv` the whole call takes.
    """

    def rows() -> Rows:
        for name, arrays in (("Single frames", inputs.frames), ("Volume", [inputs.volume(128)])):
            calls = [ours(*arrays, regularizer=each) for each in ("tv", "tgv", "patch")]
            tv, *others = median_times(*calls, rounds=inputs.rounds(2))
            yield name, *(ratio(other / tv) for other in others)

    print_table(("Image", "`tgv`", "`patch`"), rows())


def kernel(inputs: Inputs) -> None:
    """The kernel

    One iteration of `tv` on one thread, in float32. The last column is the time that a plain sweep
    would need to move its bytes, at the rate of a large `numpy.copyto`.
    """
    source, target = np.ones((2, 1 << 25), np.float32)
    bandwidth = 2 * source.nbytes / best_times(lambda: np.copyto(target, source))[0]
    models = {
        "Gaussian": {"noise_model": "gaussian", "sigma": 20},
        "generalized gamma": {"gamma": 0.05, "nu": 1.5},
    }
    few, many = 16, 80  # Iterations. The difference of two runs leaves out all else.

    def rows() -> Rows:
        for pixels in (enlarged(inputs.frames[0], 4, 2), inputs.volume(128)):
            # A sweep reads g, u, p and the links, and writes u and p.
            traffic = 4 * (2 + pixels.ndim) + 2 + 4 * (1 + pixels.ndim)
            for name, model in models.items():
                # The weight is too low for a coarse start, whose work depends on the limit.
                fixed = {"alpha": 0.005, "tolerance": 0, "number_of_threads": 1, **model}
                calls = (ours(pixels, number_of_iterations=n, **fixed) for n in (few, many))
                short, long = best_times(*calls, rounds=inputs.rounds(3))
                taken = (long - short) / (many - few) / pixels.size
                nanoseconds = (f"{1e9 * each:.2f}" for each in (taken, traffic / bandwidth))
                yield f"{size_of(pixels)}, {name}", *nanoseconds

    print_table(("Image", "ns a pixel", f"ns at {bandwidth / 1e9:.0f} GB/s"), rows())


SECTIONS = {
    section.__name__: section
    for section in (start, peers, solver, size, threads, processors, regularizers, kernel)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"Any of: {', '.join(SECTIONS)}.")
    add(
        "--samples",
        type=Path,
        default=os.environ.get("ITK_MLD_SAMPLES") or None,
        help="The folder of real scans; else ITK_MLD_SAMPLES. Without one, they are simulated.",
    )
    add("--quick", action="store_true", help="Only try the script, once and on small images.")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"{unknown[0]} is no section; choose from {', '.join(SECTIONS)}.")
    inputs = Inputs(options.samples, options.quick)
    cores = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    print(f"{platform.machine()}, {cores} threads, SimpleITK {sitk.__version__}.\n")
    if options.quick:
        print("This is a trial on small images, so its figures mean nothing.\n")
    for name in options.sections or SECTIONS:
        print(f"## {inspect.getdoc(SECTIONS[name])}\n", flush=True)
        SECTIONS[name](inputs)


if __name__ == "__main__":
    main()
