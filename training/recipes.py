"""What each network of the weights depends on. These values made the shipped ones."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import itk_mld
from training.data import WINDOW
from training.simulator import (
    COARSE,
    GRAINY,
    LESIONS,
    PLAIN,
    PLAIN_EXTREMES,
    SPECKLED,
    SPECKLED_FLOW,
    SPECKLED_OBJECTS,
    SPECKLED_STACKS,
    SPECKLED_VOLUMES,
)

START = Path(itk_mld.__file__).parent / "solvers" / "learned" / "weights" / "0.2.onnx"
# In the end, the network for lone planes goes this share of the way back to `START`. Without that
# it keeps small lesions a little better, but takes more dark patches of speckle for lesions.
TEMPERING = 0.1
MIXTURES = {
    "speckled": SPECKLED,
    "lesions": LESIONS,
    "speckled-stacks": SPECKLED_STACKS,
    "speckled-objects": SPECKLED_OBJECTS,
    "speckled-flow": SPECKLED_FLOW,
    "speckled-volumes": SPECKLED_VOLUMES,
    "coarse": COARSE,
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
        lean: Whether it has the narrow kernels that make a cine faster.
        after: The recipe whose network it begins with, if not that of `START`.
    """

    sources: tuple[Source, ...]
    steps: int
    rate: float
    bounded: bool = False
    steadied: bool = False
    lean: bool = False
    after: str | None = None
    seed: int = 3


SPECKLED_FRAMES = Source("speckled", 6000, 1, 6, 160)
STACKS = (
    Source("speckled-stacks", 1500, WINDOW, 7, 128),
    Source("speckled-objects", 900, WINDOW, 12, 96),
)
VOLUMES = Source("speckled-volumes", 800, WINDOW, 12, 96)
FLOW = Source("speckled-flow", 400, WINDOW, 6, 144)
COARSE_FRAMES = Source("coarse", 1200, 1, 8, 112)
RECIPES = {
    "frame": Recipe(
        (SPECKLED_FRAMES, SPECKLED_FRAMES, Source("lesions", 2500, 1, 9, 128)),
        18_000,
        0.003,
        steadied=True,
    ),
    "stack": Recipe(STACKS, 30_000, 0.005),
    "cine": Recipe((*STACKS, STACKS[0], FLOW), 46_500, 0.005, lean=True, after="stack"),
    "volume": Recipe(
        (VOLUMES, STACKS[0], VOLUMES, VOLUMES, STACKS[1]), 12_000, 0.002, after="stack"
    ),
    "plain": Recipe(
        (
            Source("plain", 6000, 1, 16, 80),
            Source("plain", 900, WINDOW, 14, 80),
            Source("plain-extremes", 2000, 1, 9, 112),
            Source("grainy", 2400, 1, 16, 80),
            COARSE_FRAMES,
            Source("grainy", 500, WINDOW, 14, 80),
            COARSE_FRAMES,
        ),
        73_000,
        0.012,
        bounded=True,
    ),
}
