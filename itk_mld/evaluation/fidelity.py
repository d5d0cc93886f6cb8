"""Measures of an image against a reference. Equations are those of the MLD paper."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from itk_mld.evaluation.pixels import grey_range, pair, quotient

SSIM_SD, SSIM_RADIUS = 1.5, 5


def bias_error(image: Any, reference: Any) -> float:
    """Equation 16: the norm of the error over the norm of the reference. 0 is best."""
    values, truth = pair(image, reference)
    return math.sqrt(quotient(np.sum((values - truth) ** 2), np.sum(truth**2)))


def dispersion_error(image: Any, reference: Any) -> float:
    """Equation 17: the standard deviation of the error. 0 is best."""
    values, truth = pair(image, reference)
    return float(np.std(values - truth))


def edge_correlation(image: Any, reference: Any) -> float:
    """Equation 18: the normalised correlation of the two Laplacians. 1 is best.

    The paper's numerator is squared, which would make it depend on the grey scale.
    """
    return _cosine(*map(ndimage.laplace, pair(image, reference)))


def low_pass_correlation(image: Any, reference: Any) -> float:
    """Pearson's correlation with the lower half of the frequencies of `reference`. 1 is best.

    It needs no truth: in the paper's Table 2, `reference` is the noisy image.
    """
    values, original = pair(image, reference)
    spectrum = np.fft.fftn(original - original.mean())
    for axis, length in enumerate(original.shape):
        np.moveaxis(spectrum, axis, 0)[abs(np.fft.fftfreq(length)) > 0.25] = 0
    return _cosine(values - values.mean(), np.fft.ifftn(spectrum).real)


def snr(image: Any, reference: Any) -> float:
    """The energy of the reference over that of the error, in decibels."""
    return _decibels(quotient(1.0, bias_error(image, reference) ** 2))


def psnr(image: Any, reference: Any, value_range: tuple[float, float] | None = None) -> float:
    """The squared width of the grey scale over the mean squared error, in decibels.

    Unset, `value_range` is 0 to 255 for an 8-bit reference, and otherwise its extremes.
    """
    values, truth = pair(image, reference)
    black, white = grey_range(reference, "reference", value_range)
    return _decibels(quotient((white - black) ** 2, np.mean((values - truth) ** 2)))


def ssim(image: Any, reference: Any, value_range: tuple[float, float] | None = None) -> float:
    """The mean structural similarity, in Gaussian windows of SD 1.5 pixels. 1 is best.

    Windows that reach past the border are left out. `value_range` is as for `psnr`.
    """
    x, y = pair(image, reference)
    if min(x.shape, default=0) <= 2 * SSIM_RADIUS:
        raise ValueError(f"image has shape {x.shape}; give at least 11 pixels along each axis.")
    black, white = grey_range(reference, "reference", value_range)
    c1, c2 = (0.01 * (white - black)) ** 2, (0.03 * (white - black)) ** 2

    def mean(values: NDArray[Any]) -> Any:
        blurred = ndimage.gaussian_filter(values, SSIM_SD, radius=SSIM_RADIUS)
        return blurred[(slice(SSIM_RADIUS, -SSIM_RADIUS),) * values.ndim]

    mean_x, mean_y = mean(x), mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    structure = (2 * (mean(x * y) - product) + c2) / (mean(x * x + y * y) - squares + c2)
    return float(np.mean((2 * product + c1) / (squares + c1) * structure))


def _cosine(first: NDArray[Any], second: NDArray[Any]) -> float:
    return quotient(np.sum(first * second), math.sqrt(np.sum(first**2) * np.sum(second**2)))


def _decibels(ratio: float) -> float:
    return -math.inf if ratio == 0 else 10 * math.log10(ratio)
