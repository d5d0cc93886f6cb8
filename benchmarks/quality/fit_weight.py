"""Fits `WEIGHT_RULE` on the tuning scenes, for the highest PSNR with no case far off its best.

Nothing in the fit depends on the rule in force, so it prints the shipped values until the
estimate or the solver changes. It takes about two minutes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from unittest import mock

import numpy as np
from cases import ellipsoids, psnr, tuning_case
from scipy import interpolate, optimize

import itk_mld
from itk_mld.filters.mld import energy
from itk_mld.noise.weight import WEIGHT_RULE, Features

STEP = 0.35  # Between the logarithms of the weights that are tried.
MARGIN, FARTHEST = 3, 10  # In steps: tried on each side of the best, and from a weight of 1.
SQUARE_PENALTY = 2.0  # Per dB: what a case far off its best costs on top.

Scan = tuple[np.ndarray, np.ndarray, tuple[int, ...]]


class Curve(NamedTuple):
    """The features of a scan, and its PSNR as a function of the logarithm of the weight."""

    features: Features
    score: interpolate.PchipInterpolator


def scans() -> Iterator[Scan]:
    """Image, truth and spacing. Some keep only every few lines or slices."""
    for seed in range(120):
        shape = (224, 224) if seed < 90 else (40, 56, 56)
        scan, step = tuning_case(seed, shape), (1, 1, 1, 1, 2, 4)[seed % 6]
        spacing = (step, 1, 1) if len(shape) == 3 else (1, step)
        some = tuple(slice(None, None, each) for each in spacing)
        yield scan.image[some], scan.truth[some], spacing
    for seed in range(40):  # Plain scenes under Gaussian noise, from faint to strong.
        rng = np.random.default_rng(seed)
        shape = (int(rng.integers(96, 300)),) * 2 if seed < 32 else (40, 48, 48)
        truth = 120 + 5 * ellipsoids(shape, int(rng.integers(2, 12)), rng)
        truth += rng.choice([0, 0, 30]) * np.linspace(-1, 1, shape[-1])
        yield truth + rng.normal(0, np.exp(rng.uniform(1.3, 3.7)), shape), truth, (1,) * len(shape)


def curve(image: np.ndarray, truth: np.ndarray, spacing: tuple[int, ...]) -> Curve:
    """Try weights until the best lies well inside them."""
    probe = itk_mld.MLDImageFilter(regularizer="tv", spacing=spacing, strength=0)
    with mock.patch.object(energy, "automatic_weight", wraps=energy.automatic_weight) as rule:
        probe.Execute(image)
    features = rule.call_args.args[0]
    given = probe.GetResolvedParameters() | {"output_pixel_type": np.float32, "tolerance": 0.04}
    given |= {"delta": None, "log_delta": None, "strength": 1}
    unit = given.pop("alpha") / math.exp(np.dot(features, WEIGHT_RULE))
    scores: dict[int, float] = {}
    best = round(features.size / STEP)
    while True:
        around = range(max(best - MARGIN, -FARTHEST), min(best + MARGIN, FARTHEST) + 1)
        untried = [step for step in around if step not in scores]
        if not untried:
            break
        step = min(untried, key=lambda step: abs(step - best))
        result = itk_mld.denoise(image, alpha=unit * math.exp(STEP * step), **given)
        scores[step] = psnr(result, truth)
        best = max(scores, key=scores.get)
    steps = sorted(scores)
    logs = STEP * np.array(steps)
    return Curve(features, interpolate.PchipInterpolator(logs, [scores[step] for step in steps]))


def regrets(curves: list[Curve], rule: Iterable[float]) -> np.ndarray:
    """How many dB each scan is below its best. Beyond the weights tried, it goes on falling."""
    lost = []
    for features, score in curves:
        log_weight = np.dot(features, rule)
        tried = min(max(log_weight, score.x[0]), score.x[-1])
        slope = abs(score(tried, 1))
        lost.append(score(score.x).max() - score(tried) + slope * abs(log_weight - tried))
    return np.array(lost)


def fit(curves: list[Curve]) -> Features:
    """The rule, to two decimals."""

    def loss(rule: np.ndarray) -> float:
        lost = regrets(curves, rule)
        return float(np.mean(lost + SQUARE_PENALTY * lost**2))

    best_logs = [score.x[score(score.x).argmax()] for _, score in curves]
    start = np.linalg.lstsq([features for features, _ in curves], best_logs, rcond=None)[0]
    return Features(*optimize.minimize(loss, start, tol=1e-4).x.round(2).tolist())


def main() -> None:
    curves = [curve(*scan) for scan in scans()]
    fitted = fit(curves)
    print(f"WEIGHT_RULE = Features{tuple(fitted)}")
    for name, rule in (("shipped", WEIGHT_RULE), ("fitted", fitted)):
        lost = regrets(curves, rule)
        print(f"{name}: {lost.mean():.2f} dB below the best strength, at worst {lost.max():.2f}")


if __name__ == "__main__":
    main()
