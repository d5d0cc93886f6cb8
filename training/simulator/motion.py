"""Makes cines and volumes of speckled scenes: how the tissue moves, and how its speckle changes."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from training.simulator import scenes, solids
from training.simulator.echo import STILL, Scatterers
from training.simulator.fields import (
    CANVAS,
    Array,
    X,
    Y,
    blur,
    chance,
    fading,
    log_uniform,
    resample,
    smooth_field,
    turned,
)
from training.simulator.scenes import Scene


def _times(rng: Generator, count: int) -> Array:
    """The time of each frame, or the place of each slice, from the middle. Some are uneven."""
    steps = rng.uniform(0.4, 1.6, count) if chance(rng, 0.15) else np.ones(count)
    times = np.cumsum(steps, dtype=np.float32)
    return (times - times[count // 2])[:, None, None]


def _places(rng: Generator, times: Array, speed: float) -> tuple[Array, Array, Array]:
    """Where each pixel's tissue was at rest, and the whole scene's drift in pixels.

    The probe drifts, and walls beat. `speed` is in pixels a frame.
    """
    drift = speed * rng.normal(0, 0.5, 2).astype(np.float32) * times[:, 0] * chance(rng, 0.6)
    rate, phase = 2 * np.pi / log_uniform(rng, 10, 80), rng.uniform(0, 2 * np.pi)
    width = log_uniform(rng, 18, 70)
    beat = np.sin(rate * times + phase) - np.float32(np.sin(phase))
    beat *= min(speed / rate, 0.7 * width)
    y, x = (
        axis - moved[:, None, None] + beat * smooth_field(rng, width)
        for axis, moved in zip((Y, X), drift.T, strict=True)
    )
    return y, x, drift


def _leaflets(decibels: Array, rng: Generator, times: Array) -> None:
    """Thin, bright flaps that swing through many pixels in a frame."""
    for _ in range(rng.integers(1, 5)):
        y, x = rng.uniform(40, CANVAS - 40, 2).tolist()
        length, thickness = rng.uniform(15, 60), log_uniform(rng, 0.8, 3)
        swing = rng.uniform(0.3, 1.2) * np.sin(rng.uniform(0.15, 1) * times + rng.uniform(0, 7))
        box = np.s_[
            max(int(y - length), 0) : int(y + length), max(int(x - length), 0) : int(x + length)
        ]
        level, curve = rng.uniform(-4, 14), rng.normal(0, 0.006)
        for plane, angle in zip(
            decibels, (swing + rng.uniform(0, 7)).ravel().tolist(), strict=True
        ):
            across, along = turned(Y[box] - y, X[box] - x, angle)
            depth = thickness - abs(across - curve * along**2)
            depth = np.minimum(depth, 0.45 * length - abs(along - 0.45 * length))
            plane[box] += solids.step(depth) * np.maximum(level - plane[box], 0)


def _passing(decibels: Array, rng: Generator) -> None:
    """What shows in one frame only, as a bubble or the tip of a needle does."""
    most = int(log_uniform(rng, 3, 16))
    for plane in decibels:
        for y, x in rng.uniform(0, CANVAS, (rng.integers(most), 2)).tolist():
            level = float(plane[int(y), int(x)]) + rng.uniform(11, 28)
            scenes.disc(Scene(plane, plane), rng, y, x, log_uniform(rng, 1, 4), min(level, 26))


def _scatterers(rng: Generator, drift: Array) -> Scatterers:
    """Speckle from frozen to fresh, which may move with the tissue."""
    count, kind = len(drift), rng.random()
    likeness = 0.0 if kind < 0.12 else 1.0 if kind < 0.22 else rng.uniform(0.15, 0.98)
    correlations = fading(count, likeness, rng.choice([1, 1, 2, 2, 1.5]))
    if chance(rng, 0.15):  # A part of it never changes.
        correlations += rng.uniform(0.1, 0.6) * (1 - correlations)
    clumps = fading(count, likeness ** rng.uniform(0.3, 1), 1.5)
    return Scatterers(correlations, clumps, np.rint(drift * chance(rng, 0.6)).astype(int))


def _set_moving(scene: Scene, rng: Generator, count: int, speed: float) -> tuple[Scene, Scatterers]:
    times = _times(rng, count)
    y, x, drift = _places(rng, times, speed)
    if scene.sharp:
        y, x = np.rint(y), np.rint(x)
    decibels = resample(np.broadcast_to(scene.decibels, y.shape), y, x)
    surfaces = np.zeros_like(decibels)
    if scene.surfaces.any():
        surfaces = resample(np.broadcast_to(scene.surfaces, y.shape), y, x)
    if chance(rng, 0.35):
        _leaflets(decibels, rng, times)
    if chance(rng, 0.35):
        _passing(decibels, rng)
    if chance(rng, 0.12):  # The gain flickers, or is turned.
        change = rng.normal(0, 1, times.shape) if chance(rng, 0.5) else times > rng.uniform(-4, 4)
        decibels += rng.normal(0, 2.5) * change
    return Scene(decibels, surfaces), _scatterers(rng, drift)


def animate(scene: Scene, rng: Generator, count: int) -> tuple[Scene, Scatterers]:
    """A flat scene as `count` frames or slices. Parts of it may give way to others."""
    if count == 1:
        return Scene(scene.decibels[None], scene.surfaces[None]), STILL
    slab = solids.Slab(rng, count, log_uniform(rng, 0.3, 2.5))
    decibels = np.repeat(scene.decibels[None], count, 0)
    if chance(rng, 0.35):
        cover = slab.region(log_uniform(rng, 5, 25), -1.8, -0.3)
        decibels += cover * (scenes.anatomy(rng, 0.2).decibels + rng.normal(-3, 7) - decibels)
    if chance(rng, 0.25):
        decibels += rng.uniform(0.7, 4) * slab.smooth(log_uniform(rng, 2, 15))
    speed = log_uniform(rng, 0.1, 4) * chance(rng, 0.93)
    return _set_moving(Scene(decibels, scene.surfaces, scene.sharp), rng, count, speed)


def solid_object(rng: Generator, count: int) -> tuple[Scene, Scatterers]:
    """Slices of large, even bodies with sharp outlines, some with tubes or sheets in them."""
    slab = solids.Slab(rng, count, log_uniform(rng, 0.3, 1.5))
    values = (solids.organs, solids.leaves, solids.folds)[rng.choice(3, p=(0.55, 0.25, 0.2))](slab)
    if chance(rng, 0.3):
        values += solids.vessels(slab) * slab.region(30) * (rng.choice([-0.1, 1.2]).item() - values)
    if chance(rng, 0.4):
        values += rng.uniform(0.02, 0.12) * slab.smooth(log_uniform(rng, 4, 30))
    decibels = rng.uniform(14, 38) * (values - 0.65)
    likeness = rng.uniform(0.2, 0.9) * chance(rng, 0.5)
    alike = fading(count, likeness, 2)
    return Scene(decibels, np.zeros_like(decibels)), Scatterers(
        alike, alike, np.zeros((count, 2), int)
    )


def swept_body(rng: Generator, count: int, width: float) -> tuple[Scene, Scatterers]:
    """A volume on nearly cubic voxels, under a beam whose SD across the slices is `width`."""
    slab, kind = solids.Slab(rng, count, log_uniform(rng, 0.6, 1.6)), rng.random()
    if kind < 0.3:
        values = np.clip(blur(solids.solid(slab), rng.uniform(0.3, 1)), -0.1, 1.2)
        decibels = rng.uniform(16, 40) * (values - 0.7)
    elif kind < 0.55:  # Vessels and layers that run through the slices, a little askew.
        flat = scenes.anatomy(rng, 0, sharp=True).decibels
        times = np.arange(count, dtype=np.float32)[:, None, None] - count // 2
        y, x, _ = _places(rng, times, log_uniform(rng, 0.05, 1.2))
        decibels = resample(np.broadcast_to(flat, y.shape), np.rint(y), np.rint(x))
    else:
        decibels = solid_object(rng, count)[0].decibels
    apart = np.arange(count) - np.arange(count)[:, None]
    beam = np.exp(-((apart / max(width, 0.1)) ** 2)).astype(np.float32)
    power = np.tensordot(beam / beam.sum(1, keepdims=True), 10 ** (decibels / 10), 1)
    alike = fading(count, np.exp(-0.25 / max(width, 0.1) ** 2), 2)
    scatterers = Scatterers(alike, alike, np.zeros((count, 2), int))
    return Scene(10 * np.log10(power), np.zeros_like(power)), scatterers


def flowing(scene: Scene, rng: Generator, count: int) -> tuple[Scene, Scatterers]:
    """Outlines that stand nearly still while the scatterers pass through them, as blood does."""
    scene, _ = _set_moving(scene, rng, count, log_uniform(rng, 0.03, 0.6))
    speed = rng.normal(0, log_uniform(rng, 0.3, 4), 2)
    alike = fading(count, rng.uniform(0.6, 1), 2)
    return scene, Scatterers(alike, alike, np.rint(speed * _times(rng, count)[:, 0]).astype(int))


def living_tissue(rng: Generator, count: int) -> tuple[Scene, Scatterers]:
    """A volume of dense anatomy, or a beating heart: dark chambers between mottled walls."""
    if chance(rng, 0.5):
        slab = solids.Slab(rng, count, log_uniform(rng, 0.5, 2.2))
        values = np.clip(blur(solids.solid(slab), rng.uniform(0.3, 1.2)), -0.1, 1.2)
        decibels = rng.uniform(18, 42) * (values - 0.7)
        speed = log_uniform(rng, 0.1, 1) * chance(rng, 0.3)
    else:
        slab = solids.Slab(rng, count, log_uniform(rng, 0.15, 2))
        walls = slab.smooth(log_uniform(rng, 9, 30), 2.5) + rng.uniform(0.05, 0.3) * blur(
            slab.fractal(), 1.3
        )
        walls = np.clip(0.4 + rng.uniform(0.3, 0.9) * (walls + rng.normal(0, 0.4)), 0, 1.2)
        grain = solids.Slab(rng, count, log_uniform(rng, 0.3, 5)).smooth(rng.uniform(1.3, 4), 3)
        texture = rng.uniform(0.2, 1.6) * blur(slab.fractal(), 0.8) + rng.uniform(0.3, 3.5) * grain
        decibels = rng.uniform(12, 36) * (walls - 0.8) + texture * (rng.uniform(0.2, 0.8) + walls)
        speed = log_uniform(rng, 0.15, 4)
    if count == 1:
        return Scene(decibels, np.zeros_like(decibels)), STILL
    return _set_moving(Scene(decibels), rng, count, speed)
