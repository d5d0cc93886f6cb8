"""CT, MR and PET: anatomy, and the noise that each reconstruction leaves on it."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import fft, special

from training.simulator import solids, subjects
from training.simulator.fields import (
    CANVAS,
    KX,
    KY,
    Array,
    Pair,
    X,
    Y,
    chance,
    correlated,
    fading,
    log_uniform,
    smooth_field,
    turned,
)
from training.simulator.solids import RADIUS, Slab, step

AIR = -1000.0  # Hounsfield units.
# The mean of a Rice variable of SD 1 in each part, less the root of its squared amplitude plus 1.
_AMPLITUDES = np.linspace(0, 12, 200)
_RICE = special.hyp1f1(-0.5, 1, -(_AMPLITUDES**2) / 2) * math.sqrt(math.pi / 2)
_RICE_EXCESS = _RICE - np.hypot(_AMPLITUDES, 1)


def noise(rng: Generator, count: int, spectrum: Array | None, likeness: float = 0) -> Array:
    """Noise with an SD of 1, this amplitude spectrum, and this correlation between slices."""
    values = correlated(rng, fading(count, likeness, 2), (CANVAS, CANVAS))
    if spectrum is not None:
        values = fft.irfft2(fft.rfft2(values) * spectrum)
    return values / values[:, ::3, ::3].std()


def _body(slab: Slab) -> Array:
    """Hounsfield units: faint soft tissue beside fat, bone, lung and air."""
    rng = slab.rng
    units = 35 + log_uniform(rng, 15, 330) * (subjects.subject(slab) - 0.5)
    if chance(rng, 0.4):
        fat = slab.region(log_uniform(rng, 5, 30), -1, 0.2)
        units += fat * (-100 + 80 * solids.trabeculae(slab) * rng.random() ** 2 - units)
    if chance(rng, 0.2):
        lung = slab.region(rng.uniform(25, 60))
        inner = -860 + 850 * solids.vessels(slab) + rng.uniform(5, 40) * slab.fractal()
        units += lung * (inner - units)
    if chance(rng, 0.8):
        width = log_uniform(rng, 8, 70)
        depth = (slab.smooth(width, 2) - rng.uniform(0.3, 1.5)) * width * 1.4
        if chance(rng, 0.4):
            depth += rng.uniform(1, 4) * slab.smooth(rng.uniform(2, 6))
        thickness, dense = log_uniform(rng, 2, 22), rng.uniform(500, 2200)
        marrow = rng.uniform(0, 0.4) + rng.uniform(0.1, 0.6) * solids.trabeculae(slab)
        spongy = step(np.minimum(depth, thickness - depth) / 2 - rng.uniform(0.7, 2))
        units += step(depth) * (dense * (1 - spongy * (1 - marrow)) - units)
        if chance(rng, 0.6):  # A skull: scalp, and then air.
            units += step(depth - thickness) * (rng.uniform(-80, 50) - units)
            units += step(depth - thickness - rng.uniform(0, 14)) * (AIR - units)
    if chance(rng, 0.25):  # Contrast medium and calcium.
        units += log_uniform(rng, 60, 900) * solids.vessels(slab) * slab.region(30)
    return units


def _back_projected(rng: Generator, count: int) -> Array:
    """Noise under a ramp filter and a kernel's window, in streaks where rays are starved."""
    cutoff = np.pi * log_uniform(rng, 0.3, 1.3)
    ramp = (RADIUS + 0.02) ** rng.uniform(0.15, 0.6)
    spectrum = ramp * np.exp(-np.minimum((RADIUS / cutoff) ** rng.uniform(2, 4) * 1.5, 30))
    likeness = rng.uniform(0, 0.8) * chance(rng, 0.6)
    values = noise(rng, count, spectrum, likeness)
    for _ in range(rng.integers(3)):
        _, along = turned(KY, KX, rng.uniform(0, np.pi))
        narrow = np.exp(-np.minimum((along / (RADIUS + 1e-3) / rng.uniform(0.1, 0.7)) ** 2, 30))
        strength = np.clip(smooth_field(rng, 45) + 0.3, 0, 2) * rng.uniform(0.2, 0.9)
        values += strength * noise(rng, count, spectrum * narrow, likeness)
    return values * np.exp(rng.uniform(0, 0.25) * smooth_field(rng, 60)) / values.std()


def ct(rng: Generator, count: int) -> Pair:
    """A range of thousands of units beside a noise of a few, or a window of it."""
    slab = subjects.slab(rng, count)
    target = subjects.resolved(_body(slab), slab, 1.3)
    in_air = 1 - rng.uniform(0, 0.5) * np.clip(target / AIR, 0, 1)
    noisy = target + log_uniform(rng, 2, 50) * in_air * _back_projected(rng, count)
    if chance(rng, 0.2):
        noisy += log_uniform(rng, 5, 100) * noise(rng, count, None)
    noisy = np.rint(noisy)
    if chance(rng, 0.15):
        half = log_uniform(rng, 40, 400)
        noisy, target = (np.clip(each, 40 - half, 40 + half) for each in (noisy, target))
        return subjects.finished(noisy, target, rng, 0.7)
    if chance(rng, 0.5):
        noisy, target = np.maximum(noisy, -1024), np.maximum(target, -1024)
    if chance(rng, 0.2):  # Padding around the reconstructed circle.
        y, x = rng.normal(CANVAS / 2, 70, 2).tolist()
        outside, padding = np.hypot(Y - y, X - x) > 220, rng.choice([-1024, -2000, -3024]).item()
        noisy, target = (np.where(outside, padding, each) for each in (noisy, target))
    return subjects.finished(noisy, target, rng, 0)


def _grains(rng: Generator, count: int, draws: int) -> Array:
    """Draws of one grain. It has any size and direction, and changes from place to place."""
    cutoff, power = np.pi * log_uniform(rng, 0.2, 0.9), rng.uniform(1.5, 4)
    ramp, likeness = (
        (RADIUS + 0.03) ** rng.triangular(0, 0.5, 0.7),
        rng.uniform(0, 0.8) * chance(rng, 0.6),
    )
    shares = np.exp([rng.uniform(0.5, 2) * smooth_field(rng, 35) for _ in range(2)])
    grains = np.zeros((draws, count, CANVAS, CANVAS), np.float32)
    for share in shares / np.sqrt((shares**2).sum(0)):
        across, along = turned(KY, KX, rng.uniform(0, np.pi))
        frequency = np.hypot(across, log_uniform(rng, 1, 6) * along) / cutoff
        spectrum = ramp * np.exp(-np.minimum(1.5 * frequency**power, 30))
        grains += share * np.array([noise(rng, count, spectrum, likeness) for _ in grains])
    return grains * np.exp(rng.uniform(0.05, 0.35) * smooth_field(rng, 45))


def grainy(rng: Generator, count: int) -> Pair:
    """CT in which, at times, a grain that looks just like the noise belongs to the anatomy.

    So the network cannot go by the look of a grain, which it would do patch by patch. It has to
    compare the grain with the level that it is told, and to remove a share of it.
    """
    slab = subjects.slab(rng, count)
    target = subjects.resolved(_body(slab), slab, 1.6)
    spread = log_uniform(rng, 2, 30) * (1 - rng.uniform(0, 0.6) * np.clip(target / AIR, 0, 1))
    grain, *kept = _grains(rng, count, 1 + chance(rng, 0.3))
    for each in kept:
        target = target + log_uniform(rng, 1.2, 8) * spread * each
    grain += log_uniform(rng, 0.02, 0.4) * noise(rng, count, None)
    return subjects.finished(target + spread * grain, target, rng, 0)


def _magnitude(
    signal: Array, spread: Array | float, rng: Generator, window: Array | None, likeness: float
) -> Pair:
    """The magnitude under complex noise, and its mean."""
    real, imaginary = (spread * noise(rng, len(signal), window, likeness) for _ in range(2))
    excess = np.interp(abs(signal) / spread, _AMPLITUDES, _RICE_EXCESS).astype(np.float32)
    mean = np.sqrt(signal**2 + spread**2) + spread * excess
    return Pair(np.sqrt((signal + real) ** 2 + imaginary**2), mean)


def ringing(rng: Generator, count: int) -> Pair:
    """Quiet MR on a coarse matrix. Its ringing and ghosts repeat in every scan, so are no noise."""
    slab = Slab(rng, count, log_uniform(rng, 0.3, 6))
    signal = slab.region(rng.uniform(15, 50), -0.7, 0.7) * np.exp(0.15 * slab.smooth(40))
    if chance(rng, 0.6):
        signal *= 0.3 + abs(solids.organs(slab) if chance(rng, 0.6) else solids.solid(slab))
    half = CANVAS // 4  # The spectrum is cut at the sampling rate of pixels twice as large.
    spectrum = fft.rfft2(signal)[:, np.r_[:half, -half:0], : half + 1]
    signal = np.tile(fft.irfft2(spectrum) / 4, (1, 2, 2))
    signal += rng.uniform(0, 0.03) * chance(rng, 0.5) * np.roll(signal, half, 1)
    return subjects.finished(
        *_magnitude(signal, log_uniform(rng, 0.001, 0.015), rng, None, 0), rng, 0
    )


def mr(rng: Generator, count: int) -> Pair:
    """Magnitude MR: a cut spectrum that rings, uneven coils, and Rice's noise."""
    slab = subjects.slab(rng, count)
    signal = np.maximum(subjects.resolved(subjects.subject(slab), slab, 0.9), 0)
    signal = signal ** rng.uniform(1, 2) * np.exp(rng.uniform(0, 0.3) * smooth_field(rng, 55))
    body = slab.region(rng.uniform(30, 70), 0, 1.3) if chance(rng, 0.6) else np.ones_like(signal)
    signal, window = signal * body, None
    if chance(rng, 0.5):  # Filled with zeros, filtered or resampled.
        down, across = np.pi * np.minimum(rng.uniform(0.45, 1.2) * rng.uniform(0.8, 1.2, 2), 1.01)
        window = (
            (abs(KY) < down) * (abs(KX) < across) * np.exp(-0.4 * rng.random() ** 2 * RADIUS**2)
        )
        signal = fft.irfft2(fft.rfft2(signal) * window)
    spread = log_uniform(rng, 0.004, 0.1) * np.exp(rng.uniform(0, 0.35) * smooth_field(rng, 45))
    noisy, target = _magnitude(signal, spread, rng, window, rng.uniform(0, 0.7) * chance(rng, 0.3))
    if chance(rng, 0.25):  # The background is masked.
        noisy, target = noisy * (body > 0.3), target * (body > 0.3)
    if chance(rng, 0.15):
        noisy += log_uniform(rng, 0.005, 0.06) * noise(rng, count, None)
    return subjects.finished(noisy, target, rng)


def pet(rng: Generator, count: int) -> Pair:
    """Hot spots over faint uptake, in smooth noise that grows with the activity."""
    slab = Slab(rng, count, rng.uniform(0.7, 1.6))
    activity = np.maximum(solids.organs(slab), 0.05) ** 2 * slab.region(60, 0.3, 1.5)
    activity += log_uniform(rng, 0.5, 8) * solids.granules(slab) * slab.region(20, -1.5, 0)
    width = rng.uniform(0.5, 1.3)
    target = np.maximum(subjects.resolved(activity, slab, 0.6), 0)
    spectrum = np.exp(-0.5 * (width * RADIUS) ** 2)
    target = np.maximum(fft.irfft2(fft.rfft2(target) * spectrum), 0)
    relative = log_uniform(rng, 0.03, 0.2) * (target + 0.02) ** -rng.uniform(0.2, 0.45)
    grain = noise(rng, count, spectrum, math.exp(-0.25 * (slab.pitch / width) ** 2))
    return subjects.finished(target * np.exp(relative * grain - relative**2 / 2), target, rng, 0.1)
