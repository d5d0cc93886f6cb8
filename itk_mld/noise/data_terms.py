"""What the filters need to know of a noise model: its units, its data term and its bias.

Each model gives one of these. The kernels are imported only when a frame is solved.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itk_mld.noise.estimation import NoiseStatistics
from itk_mld.noise.likelihood import Likelihood
from itk_mld.noise.profiles import NoiseProfile
from itk_mld.noise.special import digamma, trigamma
from itk_mld.solvers.core.arrays import Floats

GAUSSIAN_NU = 1e6  # From here on the model is Gaussian to a thousandth of its spread.
COUNTS_RANGE = (1 / 16, 16)  # Of the typical count: where the weight follows the count.
LARGEST_BOUND = 1e30  # Stands in for an infinite bound, which the kernels cannot take.


class Units(NamedTuple):
    """The change of variables g = (I - centre) / scale, u = (J + shift - centre) / scale.

    `term` is the data term in those units, from `solvers.core.terms`, and `sd` is the standard
    deviation of the noise in them.
    """

    term: tuple[object, ...]
    scale: float
    centre: float = 0.0
    shift: float = 0.0
    sd: float = 1.0


class DataTerm(ABC):
    """A noise model as the choice of the weight and the solvers see it."""

    counts = False  # Whether the pixels are counts, whose variance is their mean.
    expects_skew = False  # Whether a skew towards bright is the noise's own.

    @property
    def gamma_and_nu(self) -> tuple[float, float]:
        """The constants of a skewed generalized gamma; 0 and infinity for other models."""
        return 0.0, math.inf

    @property
    def bias(self) -> float:
        """How far the minimiser of a flat region lies above its mean, before `Units.shift`."""
        return 0.0

    @abstractmethod
    def revise(self, found: NoiseStatistics) -> NoiseStatistics:
        """The measurement, with whatever the model knows better."""

    @abstractmethod
    def typical_slope(self, found: NoiseStatistics) -> float:
        """How hard the term pulls on a pixel that is one SD off. 1 / sigma for the Gaussian."""

    @abstractmethod
    def units(self, values: Floats, largest_force: float) -> Units:
        """The units for a frame, under a regulariser that pulls with at most `largest_force`."""


@dataclass(frozen=True)
class GaussianTerm(DataTerm):
    """The term of `GaussianNoise`."""

    sigma: float
    mean: float

    def revise(self, found: NoiseStatistics) -> NoiseStatistics:
        """The SD is sigma."""
        return replace(found, sd=self.sigma)

    def typical_slope(self, found: NoiseStatistics) -> float:
        """1 / sigma."""
        return 1 / self.sigma

    def units(self, values: Floats, largest_force: float) -> Units:
        """Multiples of sigma, from the mean of the frame."""
        from itk_mld.solvers.core import terms

        return Units(terms.Quadratic(), self.sigma, float(values.mean()), self.mean)


@dataclass(frozen=True)
class GeneralizedGammaTerm(DataTerm):
    """The term of `GeneralizedGammaNoise`, whose most likely value is `mode`."""

    gamma: float
    nu: float
    mode: float

    @property
    def gamma_and_nu(self) -> tuple[float, float]:
        """Its own, until they are those of a Gaussian."""
        return (self.gamma, self.nu) if self.nu < GAUSSIAN_NU else super().gamma_and_nu

    @property
    def bias(self) -> float:
        """The mode of the noise less its mean."""
        gamma, nu = self.gamma_and_nu
        return (math.log(nu) - digamma(nu)) / gamma if gamma else 0.0

    @property
    def _sd(self) -> float:
        return math.sqrt(trigamma(self.nu)) / self.gamma

    def revise(self, found: NoiseStatistics) -> NoiseStatistics:
        """The SD follows from gamma and nu."""
        return replace(found, sd=self._sd)

    def typical_slope(self, found: NoiseStatistics) -> float:
        """The square root of the curvature at the minimum."""
        return self.gamma * math.sqrt(self.nu)

    def units(self, values: Floats, largest_force: float) -> Units:
        """Those in which the curvature at the minimum is 1."""
        from itk_mld.solvers.core import terms

        k, level = 1.0 / math.sqrt(self.nu), float(values.mean())
        scale = k / self.gamma
        if self.nu >= GAUSSIAN_NU:
            return Units(terms.Quadratic(), scale, level, self.mode)
        term = terms.exponential(k, largest_force * scale)
        return Units(term, scale, level, self.mode, self._sd / scale)


class PoissonTerm(DataTerm):
    """The term of `PoissonNoise`."""

    counts = expects_skew = True

    def revise(self, found: NoiseStatistics) -> NoiseStatistics:
        """The noise grows as the square root of the count."""
        if found.level <= 0:
            return replace(found, profile=NoiseProfile())
        ratios = np.geomspace(*COUNTS_RANGE, 11)
        levels, factors = (found.level * ratios).tolist(), np.sqrt(ratios).tolist()
        return replace(found, profile=NoiseProfile(tuple(levels), tuple(factors)))

    def typical_slope(self, found: NoiseStatistics) -> float:
        """The SD over the count."""
        return found.sd / max(found.level, found.sd / 2)

    def units(self, values: Floats, largest_force: float) -> Units:
        """Multiples of the SD at the mean count, from 0."""
        from itk_mld.solvers.core import terms

        if (least := values.min()) < 0:
            raise ValueError(
                f"noise_model='poisson' needs counts, but the image has the value {least:g}; "
                "use 'gaussian'."
            )
        scale = math.sqrt(float(values.mean())) or 1.0
        return Units(terms.Counts(scale), scale)


@dataclass(frozen=True)
class CustomTerm(DataTerm):
    """The term of any other model, which is probed through its likelihood."""

    model: Likelihood
    expects_skew = True

    def revise(self, found: NoiseStatistics) -> NoiseStatistics:
        """How the noise varies is left to the likelihood."""
        return replace(found, profile=NoiseProfile())

    def typical_slope(self, found: NoiseStatistics) -> float:
        """By differences of the likelihood."""
        from itk_mld.noise import custom

        return custom.typical_slope(self.model, found.level, found.sd)

    def units(self, values: Floats, largest_force: float) -> Units:
        """Multiples of the likelihood's width at the mean of the frame, from 0."""
        from itk_mld.noise import custom
        from itk_mld.solvers.core import terms

        model, level = self.model, float(values.mean())
        scale = custom.likelihood_width(model, level, float(np.ptp(values)) or abs(level) or 1.0)
        low = max(model.lower_bound / scale, -LARGEST_BOUND)
        high = min(model.upper_bound / scale, LARGEST_BOUND)
        return Units(terms.Custom(*custom.compile_cost(model, level), scale, low, high), scale)
