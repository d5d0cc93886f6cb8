"""Denoises planes of any size, in tiles, with masks and a periodic axis."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import bounding_box
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.learned.fill import fill_outside
from itk_mld.solvers.learned.neighbours import Neighbour, rings
from itk_mld.solvers.learned.network import GRID, Network

# All in pixels, and multiples of `GRID`, so that every tile sees the same grid.
REACH = 96  # Farther pixels change a result by less than 1% of the range.
FADE = 16  # Tiles are blended over this much on each side of a seam.
LONGEST = 1024  # Of a tile without its margins. It bounds the memory and the wait for an abort.

BATCH_PIXELS = 1 << 16  # Small planes go through the network together, up to this size.


class Span(NamedTuple):
    """A tile along one axis: what it reads, and the weight of its result there."""

    pixels: slice
    weights: NDArray[np.float32]


def denoise_planes(
    network: Network,
    planes: NDArray[np.float32],
    inside: NDArray[np.bool_] | None,
    periodic_axis: int | None,
    control: Control,
    neighbours: Sequence[Neighbour] = (),
) -> NDArray[np.float32]:
    """The network's result for each plane of a stack. What is outside is overwritten in `planes`.

    `periodic_axis` is 1, 2 or None.
    """
    if periodic_axis is not None:
        margins = [(REACH, REACH) if axis == periodic_axis else (0, 0) for axis in range(3)]
        wrap = partial(np.pad, pad_width=margins, mode="wrap")
        inside, neighbours = inside if inside is None else wrap(inside), _apply(wrap, neighbours)
        wrapped = denoise_planes(network, wrap(planes), inside, None, control, neighbours)
        return wrapped[(slice(None),) * periodic_axis + (slice(REACH, -REACH),)]
    result = np.zeros(planes.shape, np.float32)
    cut = itemgetter(_box_around(inside))
    planes, target, neighbours = cut(planes), cut(result), _apply(cut, neighbours)
    inside = None if inside is None else cut(inside)
    step = max(BATCH_PIXELS // planes[0].size, 1)
    batches = [slice(start, start + step) for start in range(0, len(planes), step)]
    tiles = list(itertools.product(*map(_spans, planes.shape[1:])))

    def denoise_batch(threads: int, batch: slice) -> None:
        if inside is not None:
            if not inside[batch].any():
                return
            for plane, within in zip(planes[batch], inside[batch], strict=True):
                if within.any() and not within.all():
                    fill_outside(plane, within)
        for done, (rows, columns) in enumerate(tiles, 1):
            place = batch, rows.pixels, columns.pixels
            around = rings(planes, inside, neighbours, place) if neighbours else None
            tile = network.run(planes[place], threads, around)
            if len(tiles) > 1:
                tile *= rows.weights[:, None] * columns.weights
            target[place] += tile
            if len(batches) == 1:
                control.report(done / len(tiles), 1)
            control.check()

    if len(batches) == 1:
        denoise_batch(control.threads, batches[0])
    else:
        control.each(partial(denoise_batch, 1), batches)
    return result


def _apply(change: Callable[[Any], Any], neighbours: Sequence[Neighbour]) -> list[Neighbour]:
    return [each.apply(change) for each in neighbours]


def _box_around(inside: NDArray[np.bool_] | None) -> tuple[Any, ...]:
    """The part of the planes that is worth the work."""
    if inside is None or not inside.any():
        return (...,)
    box = [slice(None)]
    for span in bounding_box(inside)[1:]:
        # A small area gets no margin: amid smooth filling, the network takes it for a label.
        grid = GRID if span.stop - span.start > REACH else 1
        box.append(slice(span.start // grid * grid, span.stop + -span.stop % grid))
    return tuple(box)


def _spans(length: int) -> list[Span]:
    """Tiles of about equal length, whose weights add up to 1."""
    count = math.ceil(length / LONGEST)
    seams = [length * index // count // GRID * GRID for index in range(1, count)]
    spans = []
    for low, high in itertools.pairwise([-FADE, *seams, length + FADE]):
        pixels = slice(max(low - REACH, 0), min(high + REACH, length))
        centres = np.arange(pixels.start, pixels.stop, dtype=np.float32) + 0.5
        within = np.minimum(centres - low, high - centres)
        spans.append(Span(pixels, np.clip(0.5 + within / (2 * FADE), 0, 1)))
    return spans
