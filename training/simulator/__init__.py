"""Draws pairs of a noisy stack of images and its mean over all other draws of the noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from training.simulator import photons, speckle, tomographs
from training.simulator.fields import Pair

Kind = Callable[[np.random.Generator, int], Pair]
Mixture = dict[Kind, float]  # The share of each kind.

SPECKLED: Mixture = {
    speckle.scanner: 0.29,
    speckle.plain: 0.18,
    speckle.phantom: 0.17,
    speckle.details: 0.07,
    speckle.lesions: 0.10,
    speckle.tissue: 0.01,
    speckle.envelope: 0.03,
    speckle.tomogram: 0.02,
    speckle.retina: 0.09,
    photons.drawing: 0.025,
    photons.fluorescence: 0.015,
}
LESIONS: Mixture = {speckle.lesions: 0.8, speckle.details: 0.2}
SPECKLED_STACKS: Mixture = {
    speckle.tissue: 0.40,
    speckle.scanner: 0.25,
    speckle.plain: 0.12,
    speckle.phantom: 0.11,
    speckle.details: 0.02,
    speckle.lesions: 0.03,
    speckle.envelope: 0.04,
    speckle.retina: 0.03,
}
SPECKLED_OBJECTS: Mixture = {speckle.solid: 0.5, speckle.flow: 0.2, speckle.tissue: 0.3}
SPECKLED_FLOW: Mixture = {speckle.flow: 0.6, speckle.envelope: 0.15, speckle.phantom: 0.25}
SPECKLED_VOLUMES: Mixture = {speckle.volume: 1.0}
PLAIN: Mixture = {
    tomographs.ct: 0.24,
    tomographs.mr: 0.23,
    tomographs.pet: 0.03,
    photons.fluorescence: 0.18,
    photons.radiograph: 0.05,
    photons.additive: 0.21,
    photons.clean: 0.06,
}
PLAIN_EXTREMES: Mixture = {photons.crisp: 0.72, photons.dim: 0.28}
COARSE: Mixture = {photons.coarse: 0.5, photons.dim: 0.5}
GRAINY: Mixture = {tomographs.grainy: 0.8, tomographs.ringing: 0.2}
# A level that is too low for these must leave the noise, or else patches of it would go.
ALWAYS_TOLD = tomographs.ct, tomographs.grainy


def choose(mixture: Mixture, seed: int, index: int) -> tuple[Kind, np.random.Generator]:
    """The kind of one pair of a series, and the generator to draw it with."""
    rng = np.random.default_rng([seed, index])
    return list(mixture)[rng.choice(len(mixture), p=list(mixture.values()))], rng


def draw(mixture: Mixture, seed: int, index: int, count: int = 1) -> Pair:
    """One pair of a series. Both stacks are `count` x 256 x 256, from 0 to 255."""
    kind, rng = choose(mixture, seed, index)
    return kind(rng, count)
