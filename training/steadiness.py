"""Teaches the network to remove as much from an image wherever its grid happens to fall.

On the simulator's pairs it does so anyway, since it is sure there what the noise is. Real scans
leave it in doubt, and then aliasing at the coarse levels tips the balance. So the pairs are
distorted until their noise could as well be anatomy. Such images have no target: the network is
only asked to treat two shifted views alike.
"""

from __future__ import annotations

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import pixel_shuffle, pixel_unshuffle

from itk_mld.solvers.learned.network import GRID
from training.data import Stacks, cut_batch
from training.network import Network
from training.simulator.fields import Array, chance, log_uniform

SIDE = 128  # Of a view, in pixels.
WINDOW = 32  # The side of the squares in which the amounts removed are compared.
LEAST_REMOVED = 0.3  # Squared grey levels. Less than this is as good as nothing.


def _doubtful(noisy: Array, target: Array, rng: Generator) -> Array:
    """The image with its noise blurred, and then stretched and darkened as by a scanner."""
    widths = [log_uniform(rng, 0.37, 3.3) for _ in range(2)]
    image = target + rng.uniform(0.3, 1.5) * ndimage.gaussian_filter(noisy - target, widths)
    if chance(rng, 0.6):
        steps = [1 / log_uniform(rng, 1, 3) for _ in range(2)]
        image = ndimage.affine_transform(image, np.diag(steps), order=1)
    image = np.maximum(image - np.quantile(image, rng.uniform(0, 0.5)), 0)
    image = rng.uniform(120, 255) * (image / (image.max() + 1e-3)) ** rng.uniform(1, 2.5)
    image = np.rint(image + rng.uniform(0, 1.5) * rng.standard_normal(image.shape))
    if chance(rng, 0.08):  # Doubled pixels fall on the network's own 2 x 2, or between them.
        image = image.repeat(2, 0).repeat(2, 1)
    return image


def _windows(shift: int) -> Array:
    """Along one axis of a view that starts at `shift`, a row of weights for each window."""
    offsets = shift + np.arange(SIDE) - np.arange(GRID, SIDE - WINDOW + 1, WINDOW // 2)[:, None]
    return ((offsets >= 0) & (offsets < WINDOW)) / WINDOW


def cut_views(stacks: Stacks, rng: Generator, count: int) -> list[Tensor]:
    """Two views each of `count` doubtful images, and their windows along rows and columns."""
    views = []
    batch = cut_batch(stacks, rng, count, SIDE + GRID, by_level=False)
    for noisy, target, counts in zip(*batch[:3], strict=True):
        image = _doubtful(noisy[0], np.where(counts, target, noisy)[0], rng)
        for y, x in ((0, 0), rng.integers(0, GRID, 2)):
            views.append((image[None, y : y + SIDE, x : x + SIDE], _windows(y), _windows(x)))
    images, rows, columns = (
        torch.from_numpy(np.array(each, np.float32)) for each in zip(*views, strict=True)
    )
    return [pixel_unshuffle(images, 2), rows, columns]


def unsteadiness(network: Network, views: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """The squared relative difference between the amounts removed from the two views.

    Comparing the results pixel by pixel would reward removing less.
    """
    removed = pixel_shuffle(network(views) - views, 2)[:, 0]
    energy = rows @ removed.square() @ columns.mT + LEAST_REMOVED
    first, second = energy[::2], energy[1::2]
    difference = (first.sqrt() - second.sqrt()).square().mean((1, 2))
    return (2 * difference / (first + second).mean((1, 2))).mean()
