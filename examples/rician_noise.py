"""A noise model of one's own: Rician noise, as in the magnitude images of MR."""

import math

import numba
import numpy as np
from figure import save_figure

import itk_mld


@numba.njit
def log_i0(x):
    """The logarithm of the Bessel function I0: its series, or its expansion for large x."""
    if x > 30:
        return x - 0.5 * math.log(2 * math.pi * x) + math.log1p((1 + 9 / (16 * x)) / (8 * x))
    total = term = k = 1.0
    while term > 1e-16 * total:
        term *= (x / (2 * k)) ** 2
        total += term
        k += 1
    return math.log(total)


class RicianNoise(itk_mld.NoiseModel):
    """The magnitude of a signal with complex Gaussian noise of `sigma` in each part."""

    lower_bound = 0.0

    def __init__(self, sigma):
        self.sigma = sigma

    def negative_log_likelihood(self, observed, clean):
        return clean**2 / (2 * self.sigma**2) - log_i0(observed * clean / self.sigma**2)


SIGMA = 20.0
y, x = np.mgrid[-1:1:96j, -1:1:96j]
head, ventricles = np.hypot(x / 0.7, y / 0.85), np.hypot((abs(x) - 0.2) / 0.13, y / 0.35)
truth = np.select([ventricles < 1, head < 0.7, head < 0.9, head < 1], [20.0, 100, 65, 150])
real, imaginary = np.random.default_rng(0).normal(0, SIGMA, (2, *truth.shape))
image = np.hypot(truth + real, imaginary)

rician = itk_mld.denoise(image, modality="MR", noise_model=RicianNoise(SIGMA))
gaussian = itk_mld.denoise(image, modality="MR", noise_model="gaussian", sigma=SIGMA)

panels = {"Input": image, "Gaussian model": gaussian, "Rician model": rician}
for name, pixels in panels.items():
    print(f"{name}: the background, truly 0, is {pixels[head > 1.1].mean():.1f}")
save_figure(__file__, panels, limits=(0, 160))
