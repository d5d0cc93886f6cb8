"""The odds that an image has speckle, from a few small networks on the tiles of its planes.

Each network turns the numbers of every tile into a code. In each octave it averages the codes
twice: evenly, and under an attention of its own. Two more layers turn these means into log-odds.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import resources

import numpy as np

from itk_mld.noise.blocks import Sample, symmetric_pixels
from itk_mld.noise.decision.tiles import OCTAVES, Tiles, describe_tiles
from itk_mld.solvers.core.arrays import Floats

WEIGHTS_FILE = "classifier.npz"
MOST_FRAMES = 3  # Of a cine.
PLACE = 0.38  # Of an axis: a volume is cut this far from each of its ends.
ATTENTION = 4.0  # The logarithm of a tile's attention is within this of 0.
# A plane of a volume counts by its pixels to this power, so cuts across a few thick slices do not.
AREA_POWER = 2

Weights = Mapping[str, Floats]  # The first axis of each array counts the networks.


def speckle_log_odds(samples: Sequence[Sample]) -> float | None:
    """The logarithm of the odds of speckle, for frames or volumes of one shape.

    None if they are blank, or too narrow to have a texture.
    """
    return planes_log_odds(_planes(samples))


def planes_log_odds(planes: Iterable[Sample]) -> float | None:
    """The same, from the planes that were chosen."""
    total = weight = 0.0
    for values, inside in planes:
        if (tiles := describe_tiles(values, inside)) is not None:
            filled = float(tiles.weights[tiles.octaves == 0].sum())
            share = float(values.size) ** AREA_POWER * (filled + 1e-3)
            total, weight = total + share * log_odds(tiles, _shipped()), weight + share
    return total / weight if weight else None


def log_odds(tiles: Tiles, weights: Weights) -> float:
    """The mean answer of the networks for one plane."""
    hidden = tiles.features @ weights["first"] + weights["by_octave"][:, tiles.octaves]
    output = np.maximum(hidden, 0) @ weights["second"] + weights["second_bias"]
    codes, attention = np.maximum(output[..., 1:], 0), np.exp(ATTENTION * np.tanh(output[..., 0]))
    evenly = (np.arange(OCTAVES)[:, None] == tiles.octaves) * tiles.weights
    means = [
        (shares @ codes) / (shares.sum(axis=-1, keepdims=True) + 1e-6)
        for shares in (evenly, evenly * attention[:, None])
    ]
    summary = np.concatenate(means, axis=-1).reshape(len(codes), 1, -1)
    hidden = np.maximum(summary @ weights["third"] + weights["third_bias"], 0)
    return float((hidden @ weights["last"] + weights["last_bias"]).mean())


def cuts(shape: Sequence[int]) -> list[tuple[int, int]]:
    """The axis and the index of each plane by which a volume is judged."""
    return [
        (axis, place)
        for axis, length in enumerate(shape)
        for place in {int(PLACE * length), length - 1 - int(PLACE * length)}
    ]


@functools.cache
def _shipped() -> Weights:
    with (resources.files(__package__) / WEIGHTS_FILE).open("rb") as file:
        return dict(np.load(file))


def _planes(samples: Sequence[Sample]) -> Iterator[Sample]:
    """A few of the frames, or planes in each orientation of a volume or two."""
    count, ndim = len(samples), samples[0][0].ndim
    for index in symmetric_pixels(count, count / (MOST_FRAMES if ndim == 2 else 1)):
        values, inside = samples[index]
        if ndim == 2:
            yield values, inside
            continue
        for axis, place in cuts(values.shape):
            plane = (slice(None),) * axis + (place,)
            yield values[plane], None if inside is None else inside[plane]
