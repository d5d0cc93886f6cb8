"""Statistics that change continuously with their data and their weights."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

TINY = 1e-30  # Added to what may be 0 before it divides, or enters a logarithm.
LOWER = (0.15, 0.5)  # The quantiles of `lower_mean`.


def ramp(values: ArrayLike, zero: float, one: float) -> Array:
    """0 at `zero`, 1 at `one`, linear between and level beyond: a threshold without its jump."""
    return np.minimum(np.maximum(np.subtract(values, zero) / (one - zero), 0.0), 1.0)


def mean(values: Array, weights: Array) -> float:
    """The weighted mean, or 0 if there is no weight."""
    return float(values @ weights / (weights.sum() + TINY))


def quantile_mean(values: Array, weights: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """The mean of the values between two weighted quantiles, along the last axis.

    It is as robust as a quantile, and does not jump across a gap in the values. Columns of
    quantiles give a mean for each pair.
    """
    order = values.argsort(axis=-1)
    if values.ndim > 1:
        order += np.arange(0, values.size, values.shape[-1])[:, None]
    shares = weights.take(order)
    above = shares.cumsum(axis=-1)
    total = above[..., -1:] + TINY
    within = np.minimum(above, high * total) - np.maximum(above - shares, low * total)
    np.maximum(within, 0.0, out=within)
    return (within * values.take(order)).sum(axis=-1) / (within.sum(axis=-1) + TINY)


def lower_mean(values: Array, weights: Array) -> float:
    """About the lower third: a typical value where anatomy can only add to the values."""
    return float(quantile_mean(values, weights, *LOWER))
