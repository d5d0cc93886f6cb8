"""Dense, fine anatomy in three dimensions, cut into slices: folds, vessels, trabeculae and cells.

All values lie roughly between 0 and 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft

from training.simulator.fields import (
    CANVAS,
    KX,
    KY,
    Array,
    X,
    Y,
    chance,
    log_uniform,
    turned,
)

RADIUS = np.hypot(KY, KX)  # Of each frequency.


@dataclass(frozen=True)
class Slab:
    """`count` slices that lie `pitch` pixels apart, and random fields that run through them."""

    rng: Generator
    count: int
    pitch: float

    def field(self, amplitude: Array) -> Array:
        """Slices of a Gaussian field with an SD of 1, and this amplitude spectrum in each.

        Each wave gets a frequency in depth that is about as high as those across.
        """
        noise = self.rng.standard_normal((*amplitude.shape, 2), np.float32).view(np.complex64)
        waves = [noise[..., 0] * amplitude]
        waves[0][0, 0] = 0
        if self.count > 1:
            turn = 0.7 * self.pitch * RADIUS * self.rng.standard_normal(RADIUS.shape, np.float32)
            step = np.cos(turn) + 1j * np.sin(turn)
            for _ in range(1, self.count):
                waves.append(waves[-1] * step)
        field = fft.irfft2(np.array(waves))
        return field / field[:, ::3, ::3].std()

    def _squared_frequency(self, stretch: float) -> Array:
        across, along = turned(KY, KX, self.rng.uniform(0, np.pi))
        return across**2 + (log_uniform(self.rng, 1, stretch) * along) ** 2

    def smooth(self, width: float, stretch: float = 1.5) -> Array:
        """Blobs whose SD is `width` pixels, drawn out by up to `stretch`."""
        return self.field(
            np.exp(-np.minimum(0.5 * width**2 * self._squared_frequency(stretch), 30))
        )

    def waves(self, period: float, stretch: float = 1.5) -> Array:
        """A labyrinth of ridges that are about `period` pixels apart."""
        frequency = np.sqrt(self._squared_frequency(stretch)) * (period / (2 * np.pi))
        width = self.rng.uniform(0.3, 0.6)
        return self.field(np.exp(-np.minimum(((frequency - 0.9) / width) ** 2, 30)))

    def fractal(self, stretch: float = 2.5) -> Array:
        """Detail at every scale."""
        squared = self._squared_frequency(stretch) + log_uniform(self.rng, 0.03, 0.5) ** 2
        return self.field(squared ** -self.rng.uniform(0.55, 1.1))

    def region(self, width: float, low: float = -0.8, high: float = 0.8) -> Array:
        """1 inside some blobs, and 0 outside. The offset is from `low` to `high` SDs."""
        return step((self.smooth(width) + self.rng.uniform(low, high)) * width)


def step(depth: Array) -> Array:
    """The share of each pixel that is inside an outline, from its depth inside in pixels."""
    return np.clip(0.5 + depth, 0, 1)


def folds(slab: Slab) -> Array:
    """Layers that follow a folded surface, as cortex and bowel do."""
    rng, period = slab.rng, log_uniform(slab.rng, 7, 45)
    level = slab.waves(period) + rng.uniform(0.2, 1.2) * slab.smooth(period * rng.uniform(0.5, 2))
    edges = rng.uniform(-1.6, -0.3) + np.cumsum(rng.uniform(0.35, 1.3, rng.integers(2, 5))) - 0.5
    greys = rng.random(len(edges) + 1)
    if chance(rng, 0.5):
        greys.sort()
    values, sharpness = np.full_like(level, greys[0]), period / 4.5 * log_uniform(rng, 0.4, 1.3)
    for edge, change in zip(edges.tolist(), np.diff(greys).tolist(), strict=True):
        values += change * step((level - edge) * sharpness)
    return values


def leaves(slab: Slab) -> Array:
    """Ellipsoids of all sizes that hide each other, some with a wall or a nucleus."""
    rng, smallest = slab.rng, log_uniform(slab.rng, 1.5, 12)
    values = np.full((slab.count, CANVAS, CANVAS), rng.random(), np.float32)
    depths = slab.pitch * np.arange(slab.count, dtype=np.float32)[:, None, None]
    bend = rng.uniform(0, 3) * slab.smooth(rng.uniform(3, 12))
    alike, walled = chance(rng, 0.4), chance(rng, 0.35)
    spread = rng.random(int(log_uniform(rng, 20, 350))) ** (-0.1 if alike else -0.55)
    grey, wall = rng.random(2).tolist()
    for radius in sorted(np.minimum(smallest * spread, 70).tolist(), reverse=True):
        y, x = rng.uniform(0, CANVAS, 2).tolist()
        rows, columns = (slice(max(int(c - radius) - 6, 0), int(c + radius) + 7) for c in (y, x))
        u, v = turned(Y[rows, columns] - y, X[rows, columns] - x, rng.uniform(0, np.pi))
        w = depths - rng.uniform(-0.7 * radius, float(depths.max()) + 0.7 * radius)
        u = (u + rng.normal(0, 0.4) * w) * log_uniform(rng, 1, 1.6 if alike else 4)
        depth = radius - np.sqrt(u * u + v * v + (w * log_uniform(rng, 0.3, 1.5)) ** 2)
        depth += bend[:, rows, columns] * min(radius / 12, 1)
        part = values[:, rows, columns]
        part += step(depth) * ((grey + rng.normal(0, 0.12) if alike else rng.random()) - part)
        if walled:
            part += step(0.7 - abs(depth)) * (wall - part)
    return values


def organs(slab: Slab) -> Array:
    """Large regions, some parted by a thin sheet."""
    rng = slab.rng
    values = np.full((slab.count, CANVAS, CANVAS), rng.random(), np.float32)
    for _ in range(rng.integers(2, 5)):
        width = log_uniform(rng, 5, 40)
        depth = (slab.smooth(width, 3) - rng.uniform(0, 1.2)) * width * log_uniform(rng, 0.4, 1.5)
        values += step(depth) * (rng.random() - values)
        if chance(rng, 0.4):
            values += step(log_uniform(rng, 0.3, 3) - abs(depth)) * (rng.random() - values)
    return values


def vessels(slab: Slab) -> Array:
    """Tubes of changing width, where two random surfaces cross."""
    width = log_uniform(slab.rng, 2.5, 14)
    distance = 1.4 * width * np.sqrt(slab.smooth(width, 4) ** 2 + slab.smooth(width, 4) ** 2)
    radius = width * slab.rng.uniform(0.12, 0.35) * np.exp(0.5 * slab.smooth(2 * width))
    return step(radius - distance) * np.minimum(radius, 1)


def trabeculae(slab: Slab) -> Array:
    """A mesh of thin plates or fibres."""
    period = log_uniform(slab.rng, 4, 22)
    distance = abs(slab.waves(period, 4)) * (period / 4.5)
    strength = np.clip(0.7 + 0.35 * slab.smooth(period / 3), 0, 1.3)
    return step(slab.rng.uniform(0.1, 0.9) - distance) * strength


def granules(slab: Slab) -> Array:
    """Small spots, from crowded to scarce."""
    width = log_uniform(slab.rng, 0.7, 3.5)
    return np.clip((slab.smooth(width) - slab.rng.uniform(0.6, 3)) * width, 0, 1)


def solid(slab: Slab) -> Array:
    """One of the large structures, with fine ones and texture in parts of it."""
    rng, kinds = slab.rng, (folds, leaves, organs)
    values = kinds[rng.choice(3, p=(0.4, 0.27, 0.33))](slab)
    if chance(rng, 0.3):
        values += slab.region(rng.uniform(15, 50)) * (kinds[rng.integers(3)](slab) - values)
    for detail, probability in ((vessels, 0.35), (trabeculae, 0.3), (granules, 0.2)):
        if chance(rng, probability):
            cover = detail(slab) * log_uniform(rng, 0.15, 1)
            if chance(rng, 0.7):
                cover *= slab.region(rng.uniform(12, 45))
            values += cover * (rng.choice([-0.1, 1.2]).item() - values)
    if chance(rng, 0.8):
        texture = log_uniform(rng, 0.008, 0.22) * slab.fractal()
        values += texture * (values + 0.1, 1.1 - values, 0.6)[rng.integers(3)]
    return values
