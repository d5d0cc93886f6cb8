"""PSNR with no parameters, against peers that are each tuned on the truth of each case.

Run as `python benchmarks/quality`. Tuning the peers takes about a quarter of an hour of CPU;
`--peers FILE` keeps their scores there for the next run.
"""

from __future__ import annotations

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from cases import psnr, reported_cases, widefield
from peers import climb, tuned_peers
from scipy import ndimage

import itk_mld
from itk_mld.evaluation import phantom, simulate


def row(*cells: object) -> None:
    print("|", " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells), "|")


def fluorescence(seed: int) -> None:
    """Six specimens at each exposure. The blur is the best for each image."""
    row("Photons in the brightest pixel", "Best blur", "`tv`", "`patch`", "Default")
    row(*["---"] * 5)
    for photons in (10, 40, 160, 640):
        scores = []
        for image, truth in (widefield(photons, seed + index) for index in range(6)):
            ours = [itk_mld.denoise(image, regularizer=r) for r in ("tv", "patch", None)]
            scores.append([best_blur(image, truth), *(psnr(each, truth) for each in ours)])
        row(photons, *np.mean(scores, axis=0).tolist())


def best_blur(image: np.ndarray, truth: np.ndarray) -> float:
    return climb(lambda i: psnr(ndimage.gaussian_filter(image, 1.1**i), truth), (6,))


def cine(seed: int) -> None:
    """Cysts that drift by half a pixel a frame, under fresh speckle in every frame."""
    field = phantom("cysts", seed=seed)
    scans = [
        simulate(ndimage.shift(field, (0, t / 2), order=0, mode="nearest"), seed=seed + t)
        for t in range(16)
    ]
    frames, truth = np.stack([s.image for s in scans]), np.stack([s.truth for s in scans])
    moving = abs(np.gradient(truth, axis=0)) > 5
    row("`temporal_weight`", "PSNR", "PSNR where edges move")
    row(*["---"] * 3)
    for weight in (None, 0, 0.5, 1, 2):
        result = itk_mld.denoise(frames, time_axis=0, temporal_weight=weight)
        row(
            "Not given: the default" if weight is None else f"{weight:g}",
            psnr(result, truth),
            psnr(result[moving], truth[moving]),
        )


def plot(names: list[str], table: np.ndarray, path: Path) -> None:
    """Each case's PSNR over that of its best peer. The first three columns are the peers."""
    from matplotlib.figure import Figure

    figure, leads = Figure((6, 5), layout="constrained"), table.T[3:] - table.T[:3].max(axis=0)
    axes = figure.subplots()
    axes.axvline(0, color="grey")
    for lead, label, marker in zip(leads, ("tv", "tgv", "patch", "default"), "x+.D", strict=True):
        axes.plot(lead, names, marker, label=label)
    axes.set(xlabel="PSNR over the best tuned peer, in dB", ylim=(len(names), -1))
    axes.grid(axis="y", color="0.9")
    figure.legend(loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=6000)
    parser.add_argument("--peers", type=Path)
    parser.add_argument("--plot", type=Path, help="a picture of the cases")
    options = parser.parse_args()
    cases = {name: (scan.image, scan.truth) for name, scan in reported_cases(options.seed)}
    kept = json.loads(options.peers.read_text()) if options.peers and options.peers.exists() else {}
    if kept.get("seed") != options.seed:
        one_thread = sitk.ProcessObject.SetGlobalDefaultNumberOfThreads
        with ProcessPoolExecutor(initializer=one_thread, initargs=(1,)) as pool:
            scores = list(pool.map(tuned_peers, *zip(*cases.values(), strict=True)))
        kept = {"seed": options.seed, "scores": scores}
        if options.peers:
            options.peers.write_text(json.dumps(kept))

    table = []
    named = ("tv", "tgv", "patch")
    row(
        "Case",
        "SimpleITK's best",
        "skimage TV",
        "skimage NLM",
        *map("`{}`".format, named),
        "Default",
    )
    row(*["---"] * 8)
    for (name, (image, truth)), peers in zip(cases.items(), kept["scores"], strict=True):
        ours = [psnr(itk_mld.denoise(image, regularizer=r), truth) for r in (*named, None)]
        simple = max((key for key in peers if not key.startswith("skimage")), key=peers.get)
        table.append([peers[simple], peers["skimage TV"], peers["skimage NLM"], *ours])
        row(name, f"{peers[simple]:.2f} {simple}", *table[-1][1:])
    row("Mean", *np.mean(table, axis=0).tolist())
    if options.plot:
        plot(list(cases), np.array(table), options.plot)
    *tuned, tv, _, patch, default = np.transpose(table)
    print()
    row("The default's lead in dB over", "Mean", "Worst case")
    row(*["---"] * 3)
    for name, other in (("The best peer", np.max(tuned, axis=0)), ("`tv`", tv), ("`patch`", patch)):
        row(name, f"{np.mean(default - other):+.2f}", f"{np.min(default - other):+.2f}")
    print()
    fluorescence(options.seed)
    print()
    cine(options.seed)


if __name__ == "__main__":
    main()
