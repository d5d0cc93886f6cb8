"""What a method needs, for its result on blocks of an image to be its result on the whole.

A filter for which `usual_block_needs` is wrong has a method `_block_needs(settings, layout)`.
It is asked before any pixel is read, so `settings` holds only what the user gave.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from itk_mld.images.layout import Layout
from itk_mld.pipeline.run import Settings

# Pixels along the finest axis at strength 1, by the number of axes. With these, total variation
# on blocks of simulated scans is within 2% of the noise's SD of that on the whole.
OVERLAP = {2: 64, 3: 24}
SPACING_POWER = 0.7  # A coarser axis needs fewer, but not in proportion: its speckle is shorter.
LEAST_OVERLAP = 6
WHOLE = 1 << 24  # The pixels that one task may be given beyond its chunk: 64 MB of float32.


class BlockNeeds(NamedTuple):
    """How frames may be cut.

    Attributes
    ----------
    overlap : tuple of int or None
        The pixels that a block needs on each side, along each axis of a frame. None if every
        pixel of a frame bears on every other, so that it cannot be cut.
    multiple : int
        Blocks, with their overlap, start at multiples of this many pixels.
    """

    overlap: tuple[int, ...] | None
    multiple: int = 1


WHOLE_FRAMES = BlockNeeds(None)


def usual_overlap(settings: Settings, layout: Layout) -> tuple[int, ...]:
    """The overlap for a method whose reach grows with the strength, as total variation's does."""
    reach, finest = OVERLAP[len(layout.shape)] * max(settings["strength"], 1.0), min(layout.spacing)
    return tuple(
        max(math.ceil(reach * (finest / step) ** SPACING_POWER), LEAST_OVERLAP)
        for step in layout.spacing
    )


def usual_block_needs(settings: Settings, layout: Layout) -> BlockNeeds:
    """The needs of a filter that states none."""
    return BlockNeeds(usual_overlap(settings, layout))
