"""Images from light and X-rays: fluorescence, radiographs, and pictures with or without noise."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from training.simulator import display, solids, subjects
from training.simulator.fields import CANVAS, Array, Pair, blur, chance, log_uniform
from training.simulator.pictures import picture
from training.simulator.solids import RADIUS, Slab
from training.simulator.tomographs import noise


def _cells(slab: Slab) -> Array:
    """The density of a dye: cell bodies, filaments and granules."""
    rng = slab.rng
    if chance(rng, 0.4):
        body = solids.leaves(slab)
        body = abs(body - np.median(body[:, ::4, ::4]) * chance(rng, 0.6))
    else:
        outline = slab.smooth(log_uniform(rng, 8, 45)) + rng.uniform(-1, 1.2)
        body = np.clip(outline * log_uniform(rng, 0.6, 12), 0, 1)
    grain = slab.fractal() if chance(rng, 0.6) else slab.smooth(rng.uniform(1.5, 7))
    density = body * np.exp(rng.uniform(0.1, 0.8) * grain) * log_uniform(rng, 0.1, 1)
    for detail in (solids.trabeculae, solids.vessels, solids.granules):
        if chance(rng, 0.27):
            density += body * detail(slab) * rng.uniform(0.3, 1.5)
    if chance(rng, 0.15):
        density += 3 * solids.granules(slab) ** 2
    return density + 1e-3


def _specimen(slab: Slab) -> Array:
    """Light from 0 to about 1, through a lens, with haze from other planes."""
    rng = slab.rng
    density = _cells(slab) if chance(rng, 0.8) else abs(subjects.subject(slab)) ** 2
    light = blur(subjects.resolved(density, slab, 0.7), log_uniform(rng, 0.5, 3))
    if chance(rng, 0.6):
        light += rng.uniform(0.2, 2) * blur(density, log_uniform(rng, 4, 20))
    light = np.maximum(light, 0)
    return light / np.quantile(light[:, ::3, ::3], 0.999) + log_uniform(rng, 0.003, 0.4)


def fluorescence(rng: Generator, count: int) -> Pair:
    """A specimen at any exposure."""
    return _recorded(_specimen(subjects.slab(rng, count)) * log_uniform(rng, 3, 3000), rng)


def dim(rng: Generator, count: int) -> Pair:
    """Wide, soft shapes in so little light that only many pixels together show them."""
    slab = subjects.slab(rng, count)
    shapes = abs(solids.organs(slab) if chance(rng, 0.5) else subjects.subject(slab))
    shapes = shapes * slab.region(rng.uniform(20, 60), -0.5, 1.5)
    light = blur(
        shapes * np.exp(0.5 * rng.random() * slab.smooth(rng.uniform(2, 8))), rng.uniform(1, 3)
    )
    light = np.maximum(light / (light.max() + 1e-6), 0) + log_uniform(rng, 0.01, 0.2)
    return _recorded(light * log_uniform(rng, 4, 100), rng)


def _recorded(photons: Array, rng: Generator) -> Pair:
    """Shot noise, a camera's excess and read noise, and its offset."""
    count = len(photons)
    counts: Array = rng.poisson(photons).astype(np.float32)
    if chance(rng, 0.2):  # Multiplication in the sensor.
        shape = rng.uniform(1, 4)
        counts = (rng.gamma(shape * counts) / shape).astype(np.float32)
    if chance(rng, 0.8):
        read = log_uniform(rng, 0.3, 8)
        counts += read * noise(rng, count, None)
        if chance(rng, 0.15):  # A pattern of lines.
            counts += 0.2 * read * rng.standard_normal((*counts.shape[:2], 1), np.float32)
    if chance(rng, 0.15):  # Interpolation and some sensors spread noise over the neighbours.
        counts = photons + blur(counts - photons, rng.uniform(0.3, 0.8))
    return subjects.finished(counts, photons, rng)


def radiograph(rng: Generator, count: int) -> Pair:
    """Structures that overlap in projection, under quantum noise that the detector spreads."""
    slab = subjects.slab(rng, count)
    path = blur(solids.organs(slab), rng.uniform(1, 8)) + rng.uniform(0, 0.4) * slab.smooth(30)
    path += log_uniform(rng, 0.01, 0.1) * slab.fractal(4)
    for detail in (solids.trabeculae, solids.vessels, solids.leaves):
        if chance(rng, 0.5):
            path += log_uniform(rng, 0.03, 0.3) * detail(slab) * slab.region(40)
    target = subjects.resolved(path, slab, 1.4)
    spread = log_uniform(rng, 0.004, 0.08) * np.exp(rng.uniform(0, 0.8) * (target - target.mean()))
    grain = noise(rng, count, (1 + (rng.uniform(0.1, 1) * RADIUS) ** 2) ** -1)
    sign = rng.choice([-1, 1]).item()
    return subjects.finished(sign * (target + spread * grain), sign * target, rng)


def _picture(rng: Generator, count: int) -> Array:
    slab = subjects.slab(rng, count)
    values = subjects.resolved(subjects.subject(slab), slab, 1.6)
    if chance(rng, 0.3):  # A body in front of nothing.
        values = abs(values) * slab.region(rng.uniform(15, 60), -0.5, 1)
    return values


def additive(rng: Generator, count: int) -> Pair:
    """White noise, from barely visible to heavy."""
    target = _picture(rng, count)
    noisy = target + log_uniform(rng, 0.004, 0.15) * noise(rng, count, None)
    pair = subjects.finished(noisy, target, rng)
    return display.label(pair, rng) if chance(rng, 0.1) else pair


def crisp(rng: Generator, count: int) -> Pair:
    """White noise on detail as fine as the pixels: reduced, sharpened, grained or cut out."""
    slab, spread = subjects.slab(rng, count), log_uniform(rng, 0.005, 0.08)
    target = subjects.subject(slab)
    if chance(rng, 0.3):
        target = target + rng.uniform(0.5, 2) * solids.trabeculae(slab) * slab.region(20, -1, 0.5)
    if chance(rng, 0.4):
        target = abs(target) * slab.region(rng.uniform(15, 60), -0.5, 1)
    if chance(rng, 0.55):
        half = blur(target, rng.uniform(0.3, 1.1))[:, ::2, ::2]
        target = np.pad(half, ((0, 0), (0, half.shape[1]), (0, half.shape[2])), "symmetric")
    if chance(rng, 0.35):
        target = target + rng.uniform(0.3, 1.5) * (target - blur(target, 0.8))
    if chance(rng, 0.45):
        grain = slab.smooth(rng.uniform(0.5, 1.2), rng.uniform(1, 3))
        target = target + spread * log_uniform(rng, 0.3, 1.5) * grain * abs(target)
    if chance(rng, 0.2):  # A threshold, or the mask of an organ.
        target = target * (blur(target, 1) > np.quantile(target, rng.uniform(0.1, 0.7)))
    if chance(rng, 0.1):
        times = rng.integers(2, 5)
        target = target.repeat(times, 1).repeat(times, 2)[:, :CANVAS, :CANVAS]
    return subjects.finished(target + spread * noise(rng, count, None), target, rng, 0.1)


def coarse(rng: Generator, count: int) -> Pair:
    """A small body on large voxels, as in fMRI. Its anatomy is as rough as shot noise would be."""
    slab, times = subjects.slab(rng, count), int(rng.choice([2, 3, 4]))
    body = np.clip(0.5 + (slab.smooth(rng.uniform(25, 55)) + rng.uniform(-0.4, 0.6)) * 6, 0, 1)
    tissue = 1 + rng.uniform(0.15, 0.9) * (solids.folds(slab) - 0.5)
    tissue += log_uniform(rng, 0.01, 0.1) * slab.smooth(times * rng.uniform(0.2, 0.6), 2.5)
    tissue += rng.normal(0, 0.4) * solids.vessels(slab) * slab.region(25)
    fine = body * tissue * np.exp(0.2 * slab.smooth(40))
    target = blur(fine, times * rng.uniform(0.1, 0.45))[:, ::times, ::times]
    margin = CANVAS - target.shape[1]
    target = np.pad(target, ((0, 0), (0, margin), (0, margin)), "symmetric")
    spread = log_uniform(rng, 0.006, 0.05)
    if chance(rng, 0.7):  # Ripples that look like the grain of CT, but lie under white noise.
        ripples = slab.waves(log_uniform(rng, 2.2, 5), 2) * np.exp(0.3 * slab.smooth(8))
        target = blur(target, rng.uniform(0, 0.9))
        target += spread * log_uniform(rng, 0.7, 4) * ripples * target
    noisy = target + spread * noise(rng, count, None)
    return subjects.finished(noisy, target, rng, 0.1)


def drawing(rng: Generator, count: int) -> Pair:
    """Outlines and patterns with no noise, as the graphics around a scan are."""
    image = np.repeat(picture(rng)[None], count, 0)
    pair = subjects.finished(image, image, rng, 0.5)
    return display.label(pair, rng) if chance(rng, 0.25) else pair


def clean(rng: Generator, count: int) -> Pair:
    """No noise but rounding."""
    image = _picture(rng, count) if chance(rng, 0.8) else _specimen(subjects.slab(rng, count))
    pair = subjects.finished(image, image, rng, 0.7)
    return display.label(pair, rng) if chance(rng, 0.3) else pair
