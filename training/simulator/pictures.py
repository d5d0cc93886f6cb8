"""Pictures that no scanner made: outlines of organs, heaps of objects and test patterns."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from training.simulator import scenes
from training.simulator.fields import (
    CANVAS,
    Array,
    X,
    Y,
    blur,
    chance,
    fractal_field,
    log_uniform,
    smooth_field,
    turned,
    warped,
)


def _objects(rng: Generator) -> Array:
    """Shaded discs and bars of all sizes that hide each other, as things in a photograph do."""
    picture, shading = np.zeros_like(Y), rng.uniform(0, 0.3) * fractal_field(rng)
    smallest = log_uniform(rng, 1.5, 8)
    radii = np.minimum(smallest / np.sqrt(rng.random(int(log_uniform(rng, 10, 500)))), 90)
    for radius in sorted(radii.tolist(), reverse=True):
        y, x = rng.uniform(0, CANVAS, 2).tolist()
        box = tuple(slice(max(int(c - 2 * radius), 0), int(c + 2 * radius) + 2) for c in (y, x))
        u, v = turned(Y[box] - y, X[box] - x, rng.uniform(0, np.pi) * chance(rng, 0.7))
        u *= log_uniform(rng, 1, 5)
        inside = (np.hypot(u, v) if chance(rng, 0.6) else np.maximum(abs(u), abs(v))) < radius
        picture[box][inside] = (rng.normal() + rng.normal(0, 0.2) * v / radius)[inside]
    return 10 * (picture + shading)


def _pattern(rng: Generator) -> Array:
    """Waves, stripes or a chequerboard, at times bent, on a part of the canvas or on all of it."""
    y, x = warped(rng, rng.uniform(0, 0.4)) if chance(rng, 0.4) else (Y, X)
    u, v = turned(y, x, rng.uniform(0, np.pi) * chance(rng, 0.5))
    rate = 2 * np.pi / log_uniform(rng, 5, 70)
    first = np.sin(rate * u + rng.uniform(0, 7))
    second = np.sin(rate * log_uniform(rng, 0.5, 1.5) * v + rng.uniform(0, 7))
    waves = (first, first * second, first + second)[rng.integers(3)]
    if chance(rng, 0.3):
        waves = np.sign(waves)
    if chance(rng, 0.4):
        return rng.uniform(1, 8) * waves + scenes.anatomy(rng, 0).decibels
    return 10 * waves * (smooth_field(rng, 50) > rng.uniform(-3, 0))


def picture(rng: Generator) -> Array:
    """One of the three, sharp or through a lens, from 0 to 1."""
    kind = rng.random()
    if kind < 0.55:
        values = scenes.anatomy(rng, 0.45).decibels
    else:
        values = _objects(rng) if kind < 0.85 else _pattern(rng)
    if chance(rng, 0.5):
        values = blur(values, log_uniform(rng, 0.4, 2.5))
    return (values - values.min()) / np.maximum(np.ptp(values), 10)
