"""Where a probe's samples lie on the canvas, and scan conversion from them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from training.simulator.fields import CANVAS, Array, X, Y, chance, log_uniform, resample, turned

SPARE = 6  # Samples beyond the canvas on each side.


@dataclass(frozen=True)
class Beams:
    """A grid of samples, depth first, and its two mappings.

    Attributes:
        on_canvas: The canvas's y and x of each sample; None if samples are pixels.
        on_beams: The sample and line of each pixel, likewise.
        field: Which pixels are in the field of view, if not all.
    """

    on_canvas: tuple[Array, Array] | None = None
    on_beams: tuple[Array, Array] | None = None
    field: np.ndarray | None = None

    def sample(self, canvas: Array) -> Array:
        """What lies under each sample, in each plane of a stack."""
        if self.on_canvas is None:
            return canvas
        return resample(canvas, *self.on_canvas)

    def convert(self, samples: Array, order: int) -> Array:
        """Scan conversion, by a spline of this order."""
        if self.on_beams is None:
            return samples
        if order == 1:  # The last line of a catheter lies beside the first.
            return resample(np.concatenate([samples, samples[..., :1]], -1), *self.on_beams)
        return np.array(
            [
                ndimage.map_coordinates(plane, self.on_beams, order=order, mode="grid-wrap")
                for plane in samples
            ]
        )


def _axis(positions: Array, pitch: float) -> tuple[Array, Array]:
    """Samples that cover the positions, and the positions counted in samples."""
    start = float(positions.min()) - SPARE * pitch
    count = fft.next_fast_len(int(np.ptp(positions) / pitch) + 2 * SPARE)
    return start + pitch * np.arange(count, dtype=np.float32), (positions - start) / pitch


def linear(rng: Generator, depth_pitch: float, line_pitch: float) -> Beams:
    """Parallel lines, at times steered. Pitches are in pixels."""
    angle = 0.0 if chance(rng, 0.85) else rng.uniform(-0.8, 0.8)
    down, across = turned(Y, X, angle)
    (depths, sample), (offsets, line) = _axis(down, depth_pitch), _axis(across, line_pitch)
    field = None
    if chance(rng, 0.25):
        top, left, right = rng.uniform(-120, 100, 3)
        field = (top < Y) & (left < X) & (CANVAS - right > X)
    return Beams(turned(depths[:, None], offsets, -angle), (sample, line), field)


def sector(rng: Generator, depth_pitch: float, line_pitch: float) -> Beams:
    """Lines that fan out from above the canvas. `line_pitch` holds at the canvas's centre."""
    height, side = log_uniform(rng, 15, 700), CANVAS / 2 + rng.normal(0, 110)
    radius, angle = np.hypot(Y + height, X - side), np.arctan2(X - side, Y + height)
    turn = line_pitch / float(radius[CANVAS // 2, CANVAS // 2])
    (radii, sample), (angles, line) = _axis(radius, depth_pitch), _axis(angle, turn)
    places = radii[:, None] * np.cos(angles) - height, radii[:, None] * np.sin(angles) + side
    field = (abs(angle) < rng.uniform(0.5, 0.9)) & (radius > height + rng.uniform(-60, 60))
    field &= radius < height + rng.uniform(220, 700)
    return Beams(places, (sample, line), field if field.mean() > 0.4 else None)


def radial(rng: Generator, depth_pitch: float, line_pitch: float) -> Beams:
    """Lines all around a catheter, as in IVUS. `line_pitch` holds 100 pixels from it."""
    y, x = rng.normal(CANVAS / 2, 60, 2).tolist()
    radius, angle = np.hypot(Y - y, X - x), np.arctan2(X - x, Y - y) % (2 * np.pi)
    count = fft.next_fast_len(int(200 * math.pi / line_pitch))
    radii, sample = _axis(radius, depth_pitch)
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False, dtype=np.float32)
    places = y + radii[:, None] * np.cos(angles), x + radii[:, None] * np.sin(angles)
    field = (radius > rng.uniform(8, 30)) & (radius < rng.uniform(130, 350))
    return Beams(places, (sample, angle * (count / (2 * np.pi))), field)
