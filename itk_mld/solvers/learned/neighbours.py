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
    own = planes[place]
    beside = {each.offset: _beside(own, each, place) for each in neighbours}
    sums, slopes = np.empty((2, len(own), len(RINGS), *own.shape[1:]), np.float32)
    twice, counts = own + own, None if inside is None else inside[place].astype(np.float32)
    for ring, distances in enumerate(RINGS):
        before, after = (_mean([beside.get(side * d, own) for d in distances]) for side in (-1, 1))
        total = np.add(after, before, out=sums[:, ring])
        total -= twice
        slope = np.subtract(after, before, out=slopes[:, ring])
        if counts is not None:
            total *= counts
            slope *= counts
    return sums, slopes


def _beside(own: Planes, neighbour: Neighbour, place: tuple[slice, ...]) -> Planes:
    """What lies beside `own`, which is at `place`; and `own` itself where nothing does."""
    first = (place[0].start or 0) + neighbour.shift
    start, stop = max(first, 0), min(first + len(own), len(neighbour.planes))
    if start >= stop:
        return own
    there = (slice(start, stop), *place[1:])
    if neighbour.inside is None and stop - start == len(own):
        return neighbour.planes[there]
    found = own.copy()
    counts = True if neighbour.inside is None else neighbour.inside[there]
    np.copyto(found[start - first : stop - first], neighbour.planes[there], where=counts)
    return found


def _mean(planes: Sequence[Planes]) -> Planes:
    if len(planes) == 1:
        return planes[0]
    total = planes[0] + planes[1]
    for each in planes[2:]:
        total += each
    total *= 1 / len(planes)
    return total
