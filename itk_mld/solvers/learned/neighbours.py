"""How the network is shown the frames or slices beside a plane.

It sees how they differ from that plane, in three rings: the nearest on each side, the next, and
the mean of three more. A ring's sum adds the differences of both sides, and its slope subtracts
one from the other. A neighbour that is missing differs by nothing, as a repeated frame does.
The network is trained on this. A change here calls for new weights.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.solvers.core.arrays import Mask

Planes = NDArray[np.float32]

RINGS = ((1,), (2,), (3, 4, 5))  # How far the neighbours of each ring lie.
RADIUS = RINGS[-1][-1]
_RING_AT = {distance: ring for ring, distances in enumerate(RINGS) for distance in distances}


class Neighbour(NamedTuple):
    """One place beside each plane of a stack.

    Attributes:
        offset: The place, from `-RADIUS` to `RADIUS`.
        planes: The one that lies there for plane i is `planes[i + shift]`, if there is such.
        inside: Which of their pixels count. None if all do that count in the stack.
    """

    offset: int
    planes: Planes
    inside: Mask | None
    shift: int = 0

    def apply(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Neighbour:
        """With the planes and their mask cut or padded alike."""
        inside = None if self.inside is None else change(self.inside)
        return self._replace(planes=change(self.planes), inside=inside)


def rings(
    planes: Planes, inside: Mask | None, neighbours: Sequence[Neighbour], place: tuple[slice, ...]
) -> tuple[Planes, Planes]:
    """The sums and the slopes of `planes[place]`, each by plane, ring, row and column."""
    own, (first, last, _), tile = planes[place], place[0].indices(len(planes)), place[1:]
    sides = np.zeros((2, len(own), len(RINGS), *own.shape[1:]), np.float32)
    difference = np.empty(own.shape, np.float32)
    for offset, others, counts, shift in neighbours:
        start, stop = max(first, -shift), min(last, len(others) - shift)
        if start < stop:
            here = slice(start - first, stop - first)
            there = (slice(start + shift, stop + shift), *tile)
            part = np.subtract(others[there], own[here], out=difference[here])
            if counts is not None:
                part *= counts[there]
            sides[int(offset > 0), here, _RING_AT[abs(offset)]] += part
    for ring, distances in enumerate(RINGS):
        if len(distances) > 1:
            sides[:, :, ring] *= 1 / len(distances)
    if inside is not None:
        sides *= inside[place][:, None].astype(np.float32)
    before, after = sides
    sums = after + before
    after -= before
    return sums, after
