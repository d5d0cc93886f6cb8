"""Does denoising help a segmentation, and a registration? Prints docs/downstream.md's tables.

Three arms feed the same downstream method: the raw image, the SimpleITK denoiser that serves
the task best, and `itk_mld.denoise` with no parameters. Each arm picks its downstream settings
from the same grid on the tuning cases, and is then scored on other cases.
"""

import argparse
import itertools
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import SimpleITK as sitk
from downstream_tasks import Registration, Segmentation

import itk_mld

RAW, OURS = "Raw", "`itk_mld.denoise`"
REPORTED_SEEDS_FROM = 1000


def peer(name, **settings):
    """A SimpleITK denoiser, under the call that makes it."""
    shown = ", ".join(f"{key}={value}" for key, value in settings.items() if key != "timeStep")
    return f"`{name}({shown})`", partial(getattr(sitk, name), **settings)


PEERS = dict(
    [peer("SmoothingRecursiveGaussian", sigma=sigma) for sigma in (1, 2, 3, 5)]
    + [peer("Median", radius=[radius] * 2) for radius in (2, 4, 6)]
    + [peer("Bilateral", domainSigma=3, rangeSigma=sigma) for sigma in (30, 80)]
    + [peer("CurvatureFlow", timeStep=0.2, numberOfIterations=n) for n in (10, 30, 90)]
    + [
        peer(
            f"{kind}AnisotropicDiffusion",
            timeStep=0.125,
            conductanceParameter=c,
            numberOfIterations=n,
        )
        for kind in ("Gradient", "Curvature")
        for c, n in ((1, 60), (3, 20), (3, 60))
    ]
)
DENOISERS = {RAW: lambda image: image, **PEERS, OURS: itk_mld.denoise}


def score_case(task, choices, seed):
    """The scores of one case, by denoiser and downstream settings."""
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    images, truth = task.case(seed)
    scores = {}
    for denoiser, grid in choices.items():
        clean = [DENOISERS[denoiser](image) for image in images]
        for settings in grid:
            scores[denoiser, settings] = task.score(clean, truth, *settings)
    return scores


def score_cases(pool, task, choices, seeds):
    """For each choice, an array of cases by measures."""
    cases = list(pool.map(partial(score_case, task, choices), seeds))
    return {choice: np.array([case[choice] for case in cases]) for choice in cases[0]}


def interval(differences):
    """The mean of paired differences, and its 95 % bootstrap interval."""
    draws = np.random.default_rng(0).choice(differences, (10_000, len(differences)))
    return differences.mean(), *np.quantile(draws.mean(axis=1), [0.025, 0.975])


def study(pool, task, tuning_cases, cases):
    """Tune each arm in each variant of the task, score it on other cases, and print tables."""
    grid = list(itertools.product(*task.grid.values()))
    tuning = score_cases(pool, task, dict.fromkeys(DENOISERS, grid), range(tuning_cases))
    ranked = sorted(tuning, key=lambda choice: task.loss(tuning[choice]))
    variants, choices = {}, {}
    for title, admits in task.variants.items():
        variants[title] = [
            next((name, settings) for name, settings in ranked if name in arm and admits(*settings))
            for arm in ([RAW], PEERS, [OURS])
        ]
        for name, settings in variants[title]:
            choices.setdefault(name, set()).add(settings)
    seeds = range(REPORTED_SEEDS_FROM, REPORTED_SEEDS_FROM + cases)
    scores = score_cases(pool, task, choices, seeds)
    for title, arms in variants.items():
        print(f"### {title}\n\n{cases} cases, after tuning on {tuning_cases} others.\n")
        print_tables(task, arms, scores)


def print_tables(task, arms, scores):
    """Each arm's scores, then ours, which is last, against the others."""

    def row(*cells):
        print("| " + " | ".join(cells) + " |")

    row(
        "Input",
        ", ".join(task.grid).capitalize(),
        *(f"{m}: mean, median, worst" for m in task.measures),
    )
    print("|---" * (2 + len(task.measures)) + "|")
    for arm in arms:
        cells = [
            ", ".join(f"{x:.{digits}f}" for x in (v.mean(), np.median(v), sign * min(sign * v)))
            for v, (sign, digits) in zip(scores[arm].T, task.measures.values(), strict=True)
        ]
        row(arm[0], ", ".join(map(str, arm[1])), *cells)
    print()
    row("Ours minus", "Measure", "Mean difference (95 % interval)", "Cases won, lost", "Ours is")
    print("|---" * 5 + "|")
    for name, arm in zip(("raw", "SimpleITK"), arms, strict=False):
        differences = (scores[arms[-1]] - scores[arm]).T
        for each, (measure, (sign, digits)) in zip(differences, task.measures.items(), strict=True):
            mean, low, high = interval(each)
            verdict = (
                "not clearly different"
                if low <= 0 <= high
                else "better"
                if sign * mean > 0
                else "worse"
            )
            shown = f"{mean:+.{digits}f} ({low:+.{digits}f} to {high:+.{digits}f})"
            row(
                name,
                measure,
                shown,
                f"{(sign * each > 0).sum()}, {(sign * each < 0).sum()}",
                verdict,
            )
    print(flush=True)


def main():
    tasks = {task.__name__.lower(): task for task in (Segmentation, Registration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", choices=tasks, help="Only this one.")
    parser.add_argument("--cases", type=int, default=60, help="The number that are reported.")
    parser.add_argument("--tuning-cases", type=int, help="Unset, each task's own number.")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if options.cases < 2 or not 0 <= (options.tuning_cases or 0) <= REPORTED_SEEDS_FROM:
        parser.error(f"give at least 2 cases, and 1 to {REPORTED_SEEDS_FROM} tuning cases")
    with ProcessPoolExecutor(options.processes) as pool:
        for task in [tasks[options.task]] if options.task else tasks.values():
            study(pool, task, options.tuning_cases or task.TUNING_CASES, options.cases)


if __name__ == "__main__":
    main()
