"""Echoes on a grid of samples: scatterers, the point-spread function and compounding."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, special

from training.simulator.fields import Array, correlated

DECIBELS = 10 / np.log(10).item()  # Per unit of the natural logarithm of intensity.
MOTTLE_SIZE = 1.5, 4.5  # Samples: the range of the SD of its blur in depth.

# The mean and the variance of the logarithm of a gamma variable of mean 1, by its shape.
_LOG_SHAPES = np.linspace(-0.1, 9, 200)
_LOG_MEANS = special.digamma(np.exp(_LOG_SHAPES)) - _LOG_SHAPES
_LOG_VARIANCES = special.polygamma(1, np.exp(_LOG_SHAPES))


class Echo(NamedTuple):
    """A scan in decibels, its mean, and its variance over that of pure speckle."""

    decibels: Array
    mean: Array
    variance: Array


@dataclass(frozen=True)
class Scatterers:
    """How much the scatterers of one frame or slice are like those of the others.

    Attributes:
        correlations: Of their amplitudes, between each two planes.
        clump_correlations: The same of the clumps that they form.
        shifts: How many samples they have moved in each plane, in depth and across.
    """

    correlations: Array
    clump_correlations: Array
    shifts: Array

    def draw(self, rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Complex amplitudes whose parts have an SD of 1."""
        return self._moved(_complex(correlated(rng, self.correlations, (*shape, 2))))

    def clumps(self, rng: Generator, shape: tuple[int, ...], widths: tuple[float, float]) -> Array:
        """Smooth noise with an SD of 1."""
        noise = self._moved(correlated(rng, self.clump_correlations, shape))
        spectrum = ndimage.fourier_gaussian(np.ones(shape, np.float32), widths)
        noise = fft.irfft2(fft.rfft2(noise) * spectrum[:, : shape[1] // 2 + 1], shape)
        return noise / noise.std()

    def _moved(self, planes: np.ndarray) -> np.ndarray:
        return np.array([np.roll(*each, (0, 1)) for each in zip(planes, self.shifts, strict=True)])


STILL = Scatterers(np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 2), int))


@dataclass(frozen=True)
class Probe:
    """How echoes are formed. Lengths are in samples.

    Attributes:
        pulse: The SD of the point-spread function in depth; 0 gives white speckle.
        beam: The same across, at the top and at the bottom.
        squareness: The spectrum is exp(-f ** squareness): 2 is Gaussian, more has side lobes.
        looks: The number of independent scans that are compounded.
        steering: The slope by which the outermost of them is sheared.
        in_decibels: Whether they are averaged after the logarithm.
        noise: Electronic noise in decibels, at the top and at the bottom.
        clumping: The SD in decibels of the strength of scatterers, which skews the speckle.
        clump_size: The SD of the blur of that strength, in depth and across. Clumps are
            not anatomy, so they are not in the mean.
        clumped_noise: Whether echoes at the level of the noise are clumped too.
        mottle: The SD in decibels of wider clumps on top of those, as the tissue of patients has.
    """

    pulse: float
    beam: tuple[float, float]
    squareness: float = 2.0
    looks: int = 1
    steering: float = 0.0
    in_decibels: bool = False
    noise: tuple[float, float] = (-90.0, -90.0)
    clumping: float = 0.0
    clump_size: tuple[float, float] = (0.0, 0.0)
    clumped_noise: bool = True
    mottle: float = 0.0

    def _response(self, frequency: Array, width: float | Array) -> Array:
        """The spectrum of a blur of unit energy along the last axis."""
        response = np.exp(-np.minimum(abs(frequency * width / 2**0.5) ** self.squareness, 30))
        return response / np.sqrt(np.mean(response**2, axis=-1, keepdims=True))

    def scan(
        self, diffuse: Array, mirror: Array | None, rng: Generator, scatterers: Scatterers = STILL
    ) -> Echo:
        """Scan stacks of intensities of diffuse scattering and of mirror-like reflection."""
        shape = diffuse.shape[1:]
        down, across = ((2 * np.pi * fft.fftfreq(n)).astype(np.float32) for n in shape)
        depth = np.linspace(0, 1, shape[0], dtype=np.float32)[:, None]
        lateral = self._response(across, self.beam[0] + depth * (self.beam[1] - self.beam[0]))
        axial = self._response(down, self.pulse)[:, None]
        # Intensities add under the squared magnitude of the point-spread function.
        spreads = [
            fft.fft(abs(fft.ifft(response, axis=axis)) ** 2, axis=axis)
            for response, axis in ((lateral, 1), (axial, 0))
        ]

        def spread(intensity: Array) -> Array:
            return np.maximum(_filter(intensity, *spreads).real, 1e-7)

        floor = 10 ** ((self.noise[0] + depth * (self.noise[1] - self.noise[0])) / 10)
        white = floor * rng.choice([0.0, 1.0]).item()  # Else the noise has the echo's spectrum.
        amplitude = np.sqrt((diffuse + floor - white) / 2)
        speckle = spread(diffuse + floor - white) + white
        coherent = np.zeros_like(speckle) if mirror is None else spread(mirror)
        if self.clumping:
            spread_of_log = self.clumping / DECIBELS
            clumps = spread_of_log * scatterers.clumps(rng, shape, self.clump_size)
            if self.mottle:
                size = rng.uniform(*MOTTLE_SIZE)
                sizes = size, size * rng.uniform(0.8, 2)
                clumps += self.mottle / DECIBELS * scatterers.clumps(rng, shape, sizes)
            gain = np.exp(clumps / 2 - spread_of_log**2 / 4)
            if self.clumped_noise:
                amplitude *= gain
            else:
                amplitude = np.sqrt((diffuse * gain**2 + floor - white) / 2)

        total = np.zeros_like(speckle)
        for slope in np.linspace(-self.steering, self.steering, self.looks).tolist():
            if slope:
                axial = self._response(down + slope * across[:, None], self.pulse).T
            wave = _filter(amplitude * scatterers.draw(rng, shape), lateral, axial)
            if white.max() > 1e-6:
                wave += np.sqrt(white / 2) * _complex(rng.standard_normal((*wave.shape, 2), "f4"))
            intensity = (wave.real + np.sqrt(coherent)) ** 2 + wave.imag**2 + 1e-12
            total += np.log(intensity) if self.in_decibels else intensity
        logarithm = total / self.looks if self.in_decibels else np.log(total / self.looks)
        return Echo(DECIBELS * logarithm, *self._moments(speckle, coherent, logarithm))

    def _moments(self, speckle: Array, coherent: Array, logarithm: Array) -> tuple[Array, Array]:
        """Take each pixel's intensity for a gamma variable of the same mean and variance."""
        looks = 1 if self.in_decibels else self.looks
        mean = np.log(speckle + coherent)
        variance = np.ones_like(mean)
        if coherent.any():
            shape = 2 * mean + np.log(looks / (speckle * (speckle + 2 * coherent)))
            mean += np.interp(shape, _LOG_SHAPES, _LOG_MEANS)
            variance *= np.interp(shape, _LOG_SHAPES, _LOG_VARIANCES) / special.polygamma(1, looks)
        else:
            mean += special.digamma(looks) - np.log(looks)
        if self.clumping and self.clumped_noise:  # The loss that it causes has no closed form.
            mean += variance * (np.mean(logarithm - mean) / variance.mean())
        return DECIBELS * mean, variance


def _filter(values: np.ndarray, lateral: np.ndarray, axial: np.ndarray) -> np.ndarray:
    """Multiply the spectrum along each row, which may differ, and then that in depth."""
    return fft.ifft2(fft.fft(fft.fft(values, axis=-1) * lateral, axis=-2) * axial)


def _complex(parts: Array) -> np.ndarray:
    return parts.view(np.complex64)[..., 0]
