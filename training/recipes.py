"""What each network of the weights depends on. These values made the shipped ones."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import itk_mld
from training.data import WINDOW
from training.simulator import (
    GRAINY,
    LESIONS,
    PLAIN,
    PLAIN_EXTREMES,
    SPECKLED,
    SPECKLED_OBJECTS,
    SPECKLED_STACKS,
)

START = Path(itk_mld.__file__).parent / "solvers" / "learned" / "weights" / "0.2.onnx"
# In the end, the network for lone planes goes this share of the way back to `START`. Without that
# it keeps small lesions a little better, but takes more dark patches of speckle for lesions.
TEMPERING = 0.2
MIXTURES = {
    "speckled": SPECKLED,
    "lesions": LESIONS,
    "speckled-stacks": SPECKLED_STACKS,
    "speckled-objects": SPECKLED_OBJECTS,
    "grainy": GRAINY,
    "plain": PLAIN,
    "plain-extremes": PLAIN_EXTREMES,
}


class Source(NamedTuple):
    """Simulated stacks, and the batches that are cut from them."""

    mixture: str
    stacks: int
    planes: int
    crops: int
    side: int


@dataclass(frozen=True)
class Recipe:
    """The training of one network.

    Attributes:
        sources: The batches come from these in turn.
        steps: How many batches.
        rate: The first learning rate, which falls to 0.
        bounded: Whether the network works in units of the noise level.
        steadied: Whether it also learns to treat shifted views alike.
    """

    sources: tuple[Source, ...]
    steps: int
    rate: float
    bounded: bool = False
    steadied: bool = False
    seed: int = 3


SPECKLED_FRAMES = Source("speckled", 6000, 1, 6, 160)
RECIPES = {
    "frame": Recipe(
        (SPECKLED_FRAMES, SPECKLED_FRAMES, Source("lesions", 2500, 1, 9, 128)),
        7000,
        0.003,
        steadied=True,
    ),
    "stack": Recipe(
        (
            Source("speckled-stacks", 1500, WINDOW, 7, 128),
            Source("speckled-objects", 900, WINDOW, 12, 96),
        ),
        30_000,
        0.005,
    ),
    "plain": Recipe(
        (
            Source("plain", 6000, 1, 16, 80),
            Source("plain", 900, WINDOW, 14, 80),
            Source("plain-extremes", 2000, 1, 9, 112),
            Source("grainy", 1300, 1, 16, 80),
            Source("grainy", 250, WINDOW, 14, 80),
        ),
        33_500,
        0.012,
        bounded=True,
    ),
}
