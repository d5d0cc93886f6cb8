"""What is imaged without speckle, as slices of a volume or frames of a film, from about 0 to 1."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from training.simulator import solids
from training.simulator.fields import Array, Pair, blur, chance, log_uniform, trim
from training.simulator.pictures import picture
from training.simulator.solids import Slab


def slab(rng: Generator, count: int) -> Slab:
    """Cubic voxels, thick slices that have little in common, or a slow film."""
    pitches = rng.uniform(0.7, 1.3), log_uniform(rng, 2, 16), log_uniform(rng, 0.1, 2)
    return Slab(rng, count, pitches[rng.choice(3, p=(0.42, 0.36, 0.22))])


def subject(slab: Slab) -> Array:
    """Dense anatomy, or in a single plane at times a picture of objects or patterns."""
    if slab.count == 1 and chance(slab.rng, 0.25):
        return picture(slab.rng)[None] + log_uniform(slab.rng, 0.002, 0.05) * slab.fractal()
    return solids.solid(slab)


def resolved(values: Array, slab: Slab, widest: float) -> Array:
    """As an instrument resolves them: blurred in each slice, and at times between thin slices."""
    rng = slab.rng
    width = log_uniform(rng, 0.3, widest)
    values = blur(values, width)
    if slab.count > 1 and chance(rng, 0.7):
        apart = (np.arange(slab.count) - np.arange(slab.count)[:, None]) * slab.pitch
        weights = np.exp(-0.5 * (apart / (width * rng.uniform(1, 2))) ** 2).astype(np.float32)
        values = np.tensordot(weights / weights.sum(1, keepdims=True), values, 1)
    return values


def finished(noisy: Array, target: Array, rng: Generator, rounded: float = 0.3) -> Pair:
    """Trimmed and brought to the range from 0 to 255, and with the chance `rounded` to 8 bits."""
    noisy, target = trim(noisy), trim(target)
    low = float(min(noisy.min(), target.min()))
    gain = 255 / max(float(max(noisy.max(), target.max())) - low, 1e-6)
    noisy, target = (noisy - low) * gain, (target - low) * gain
    return Pair(np.rint(noisy) if chance(rng, rounded) else noisy, target)
