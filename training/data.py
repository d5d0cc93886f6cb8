"""The simulated stacks as files, and the batches that are cut from them."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from itk_mld.solvers.learned.fill import fill_outside
from itk_mld.solvers.learned.level import blocks_of, grain, noise_level, pixel_noise
from itk_mld.solvers.learned.neighbours import RADIUS, RINGS
from training.simulator import ALWAYS_TOLD, Mixture, choose, draw
from training.simulator.fields import SIDE, Array, chance, log_uniform, smooth_field, trim

WINDOW = 2 * RADIUS + 1  # The planes of a stack.
STEPS_PER_GREY = 256  # Pairs are stored in 16 bits.
OUTSIDE = 0xFFFF  # The stored target of a pixel that does not count.
MASKED = 0.14  # The share of pairs with a mask.
MIRRORED = 0.12  # The share of crops that end in a mirror image, as padded images do.
LEVEL_ERROR = 0.2  # The SD of the logarithm of a factor on the noise level.
# Without speckle, a share of any grain is to stay. Faint anatomy hides in it, and tissue that has
# lost all of it looks waxy, and uneven beside tissue that has lost less. White noise goes whole.
SPARED = 0.25
WHITENESS = 0.4, 0.8  # The finest noise over the grain: where the share begins to fall, and is 0.
PASSING, PASSING_WEIGHT = 20, 7  # Grey levels by which a passing thing stands out, and its weight.


class Stacks(NamedTuple):
    """Stored pairs, by stack, image or target, plane, row and column; and `told` of each."""

    pairs: NDArray[np.uint16]
    levels: Array  # By stack: the level, and the spared share.


class Batch(NamedTuple):
    """Crops, each with an axis for channels. `rings` has the sums and then the slopes."""

    noisy: Array
    target: Array
    counts: Array  # The weight of each pixel in the loss.
    rings: Array | None


def ring_weights(trust: Array) -> Array:
    """The matrix that does to a window of planes what the package's `rings` does.

    `trust` has a number from 0 to 1 for each plane, with the plane itself in the middle.
    """
    offsets = np.arange(-RADIUS, RADIUS + 1)
    sums = np.array([np.isin(abs(offsets), ring) / len(ring) for ring in RINGS])
    weights = np.concatenate([sums, sums * np.sign(offsets)]).astype(np.float32) * trust
    weights[:, RADIUS] = -weights.sum(1)
    return weights


def _mask(rng: Generator) -> NDArray[np.bool_]:
    """Inside a field of view, between patches of colour, or between scattered missing pixels."""
    kind = rng.random()
    if kind < 0.15:  # Islands. Amid the smooth filling they would else pass for labels.
        islands = trim(smooth_field(rng, log_uniform(rng, 5, 25)))
        return islands > np.quantile(islands, rng.uniform(0.7, 0.95))
    if kind < 0.65:
        return trim(smooth_field(rng, rng.uniform(40, 90)) > rng.uniform(-1.2, -0.3))
    if kind < 0.87:
        return trim(smooth_field(rng, log_uniform(rng, 1.5, 12)) > rng.uniform(-2, -0.7))
    return rng.random((SIDE, SIDE)) > log_uniform(rng, 0.002, 0.2)


def _stored_pair(mixture: Mixture, seed: int, index: int, planes: int) -> NDArray[np.uint16]:
    pair = np.array(draw(mixture, seed, index, planes), np.float32)
    rng = np.random.default_rng([seed, index, 1])
    inside = _mask(rng) if chance(rng, MASKED) else np.ones((SIDE, SIDE), bool)
    for plane in pair[0] if not inside.all() else ():
        fill_outside(plane, inside)
    stored = np.clip(np.rint(pair * STEPS_PER_GREY), 0, OUTSIDE - 1).astype(np.uint16)
    stored[1][:, ~inside] = OUTSIDE
    return stored


def told(
    image: NDArray[np.uint16], target: NDArray[np.uint16], cautious: bool
) -> tuple[float, float]:
    """The level of the noise, and the share of it that is spared.

    The level is what `noise_level` would give if it always knew how much of the grain is noise.
    If `cautious`, it is no more than `noise_level` does give, which distrusts a strong grain.
    """
    counts = target != OUTSIDE
    noisy, clean = (blocks_of(each, counts) for each in (image, target))
    finest, wider = pixel_noise(noisy - clean), grain(noisy - clean)
    level = max(pixel_noise(noisy), wider)
    if cautious and counts.any():
        level = min(level, noise_level([(image, counts)]))
    spared = np.interp(finest / wider, WHITENESS, (SPARED, 0)) if wider else 0
    return max(level, 4) / STEPS_PER_GREY, float(spared)


def load_stacks(stem: Path, mixture: Mixture, seed: int, count: int, planes: int) -> Stacks:
    """The first `count` stacks of a seed. They are simulated unless their files exist."""
    pairs_path, levels_path = (
        stem.with_name(f"{stem.name}-{seed}-{count}x{planes}-{part}.npy") for part in Stacks._fields
    )
    if not levels_path.exists():
        shape = count, 2, planes, SIDE, SIDE
        pairs, levels = (
            np.lib.format.open_memmap(pairs_path, "w+", np.uint16, shape),
            np.empty((count, 2)),
        )
        for index in range(count):
            pairs[index] = _stored_pair(mixture, seed, index, planes)
            cautious = index % 2 == 1 and choose(mixture, seed, index)[0] not in ALWAYS_TOLD
            image, target = pairs[index, :, planes // 2]
            levels[index] = told(image, target, cautious)
        pairs.flush()
        np.save(levels_path, levels)
    return Stacks(np.asarray(np.load(pairs_path, mmap_mode="r")), np.load(levels_path))


def _window(rng: Generator, planes: int) -> tuple[Array, Array]:
    """The planes around one of a stack, and the trust in each: ends, cuts, live and repeats."""
    offsets = np.arange(-RADIUS, RADIUS + 1)
    middle = (
        rng.integers(planes)
        if chance(rng, 0.12)
        else planes // 2 + rng.integers(-1, 2) * chance(rng, 0.5)
    )
    trust = np.ones(WINDOW, np.float32)
    kind = rng.random()
    if kind < 0.22:  # Live: any plane with enough before it, or after it, will do.
        side = rng.choice([-1, 1])
        middle, trust[offsets * side > 0] = planes // 2 + side * rng.integers(RADIUS + 1), 0
    elif kind < 0.28:
        trust[(offsets < -rng.integers(4)) | (offsets > rng.integers(1, 4))] = 0
    elif kind < 0.34:  # Fast change lowers the trust in the farther ones.
        trust *= np.clip(rng.uniform(0.3, 2) - abs(offsets) * rng.uniform(0, 0.4), 0, 1)
    if chance(rng, 0.05):
        offsets = np.floor(offsets * rng.uniform(0.3, 0.8) + rng.random()).astype(int)
    elif chance(rng, 0.05):
        offsets = 2 * offsets
    places = middle + offsets
    return np.clip(places, 0, planes - 1), trust * ((places >= 0) & (places < planes))


def _weight_of_passing(targets: NDArray[np.uint16], middle: int) -> Array:
    """More for what is brighter than in both neighbours, which is too rare to be learnt else."""
    beside = targets[[each for each in (middle - 1, middle + 1) if 0 <= each < len(targets)]]
    excess = (targets[middle].astype(np.float32) - beside.max(0)) / STEPS_PER_GREY
    return 1 + PASSING_WEIGHT * np.clip(excess / PASSING - 0.5, 0, 1)


def cut_batch(stacks: Stacks, rng: Generator, count: int, side: int, by_level: bool) -> Batch:
    """Random crops: in grey levels, or `by_level` in units of their noise."""
    planes, crops = stacks.pairs.shape[2], []
    for index in rng.integers(len(stacks.pairs), size=count):
        y, x = rng.integers(0, SIDE - side + 1, 2)
        images, targets = stacks.pairs[index, :, :, y : y + side, x : x + side]
        places, trust = _window(rng, planes) if planes > 1 else (np.zeros(1, int), None)
        middle = places[len(places) // 2]
        counts = targets[middle] != OUTSIDE
        crop = np.array([images[middle], targets[middle] * counts, counts], np.float32)
        if trust is not None:
            rings = np.tensordot(ring_weights(trust), images[places].astype(np.float32), 1)
            crop = np.concatenate([crop, rings * counts])
            crop[2] *= 1 if by_level else _weight_of_passing(targets, middle)
        for view in (crop, crop.swapaxes(1, 2)):
            if chance(rng, MIRRORED):
                end = side - rng.integers(1, 16)
                view[:, end:] = view[:, end - 1 : 2 * end - side - 1 : -1]
                view[2, end:] = 0
        unit = 1
        if by_level:
            level, spared = stacks.levels[index]
            unit = level * rng.lognormal(0, LEVEL_ERROR)
            crop[1] += spared * (crop[0] - crop[1])
        crop[:2] -= crop[0].mean()
        crop[np.arange(len(crop)) != 2] /= STEPS_PER_GREY * unit
        crops.append(crop)
    noisy, target, counts, rings = np.split(np.array(crops), [1, 2, 3], axis=1)
    return Batch(noisy, target, counts, rings if planes > 1 else None)
