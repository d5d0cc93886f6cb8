"""The canvas, and the random numbers and random fields that everything is drawn from."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[Any]  # Mostly float32, for speed.

SIDE = 256  # Of a finished image, in pixels.
MARGIN = 16  # Cut from each side at the end, since blurs by FFT wrap around.
CANVAS = SIDE + 2 * MARGIN
Y, X = np.mgrid[:CANVAS, :CANVAS].astype(np.float32)
# Angular frequencies of a real FFT of the canvas, in radians per pixel.
KY = (2 * np.pi * fft.fftfreq(CANVAS)).astype(np.float32)[:, None]
KX = (2 * np.pi * fft.rfftfreq(CANVAS)).astype(np.float32)


class Pair(NamedTuple):
    """A stack of frames or slices, and what the network should make of each."""

    noisy: Array
    target: Array


def trim(canvas: Array) -> Array:
    """Cut the margin off."""
    return canvas[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def chance(rng: Generator, probability: float) -> bool:
    """True with this probability."""
    return rng.random() < probability


def turned(y: Array, x: Array, angle: float) -> tuple[Array, Array]:
    """Coordinates in axes that are turned by `angle` radians."""
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * y + sin * x, cos * x - sin * y


def with_spectrum(rng: Generator, amplitude: Array) -> Array:
    """A Gaussian field of mean 0 and SD 1 with this amplitude spectrum."""
    noise = rng.standard_normal((*amplitude.shape, 2), np.float32).view(np.complex64)[..., 0]
    noise[0, 0] = 0
    field = fft.irfft2(noise * amplitude)
    return field / field.std()


def smooth_field(rng: Generator, width: float, elongation: float = 1, angle: float = 0) -> Array:
    """White noise under a Gaussian blur whose SD is `width` pixels, and more along x."""
    across, along = turned(KY, KX, angle)
    power = np.minimum(0.5 * width**2 * (across**2 + (elongation * along) ** 2), 40)
    return with_spectrum(rng, np.exp(-power))


def fractal_field(rng: Generator, elongation: float = 1, angle: float = 0) -> Array:
    """Detail at every scale: the spectrum is a power law."""
    across, along = turned(KY, KX, angle)
    squared = across**2 + (elongation * along) ** 2 + log_uniform(rng, 0.02, 0.12) ** 2
    return with_spectrum(rng, squared ** -rng.uniform(0.55, 1.0))


def blur(canvas: Array, width: float) -> Array:
    """A Gaussian blur whose SD is `width` pixels."""
    power = np.minimum(0.5 * width**2 * (KY**2 + KX**2), 40)
    return fft.irfft2(fft.rfft2(canvas) * np.exp(-power))


def warped(rng: Generator, bend: float) -> tuple[Array, Array]:
    """The canvas's coordinates, moved smoothly. At a `bend` near 1 they begin to fold."""
    width = log_uniform(rng, 10, 45)
    y, x = (axis + bend * width * smooth_field(rng, width) for axis in (Y, X))
    return y, x


def resample(planes: Array, y: Array, x: Array) -> Array:
    """Linear interpolation, at the same places in each plane or at places of its own.

    It does what `scipy.ndimage.map_coordinates` does at order 1, several times as fast.
    """
    count, rows, columns = planes.shape
    y, x = np.clip(y, 0, rows - 1.001), np.clip(x, 0, columns - 1.001)
    top, left = np.floor(y), np.floor(x)
    down, across = (y - top).astype(np.float32), (x - left).astype(np.float32)
    places = (top * columns + left).astype(np.intp)
    places = places + rows * columns * np.arange(count)[:, None, None]
    values = planes.ravel()
    a, b, c, d = (values[step:].take(places) for step in (0, 1, columns, columns + 1))
    above = a + across * (b - a)
    return above + down * (c + across * (d - c) - above)


def correlated(rng: Generator, correlations: Array, shape: tuple[int, ...]) -> Array:
    """White noise in each of a stack of planes, with this matrix of correlations between them."""
    count = len(correlations)
    values, vectors = np.linalg.eigh(correlations)
    kept = values > 1e-3
    mixing = (vectors[:, kept] * np.sqrt(values[kept])).astype(np.float32)
    noise = rng.standard_normal((int(kept.sum()), math.prod(shape)), np.float32)
    return (mixing @ noise).reshape(count, *shape)


def fading(count: int, correlation: float, power: float) -> Array:
    """Correlations between planes. They fall exponentially at `power` 1, and as a Gaussian at 2."""
    return correlation ** (abs(np.arange(count) - np.arange(count)[:, None]) ** power)
