"""How the network is shown the frames or slices beside a plane.

It sees how they differ from that plane, in three rings: the nearest on each side, the next, and
the mean of three more. A neighbour that is missing differs by nothing, as a repeated frame does.
The network is trained on this. A change here calls for new weights.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

RINGS = ((1,), (2,), (3, 4, 5))  # How far the neighbours of each ring lie.
RADIUS = RINGS[-1][-1]


def ring_weights(trust: NDArray[np.float32]) -> NDArray[np.float32]:
    """The weights that turn a window of planes into the sums and the slopes of the rings.

    `trust` has a number from 0 to 1 for each plane of the window, with the plane itself in the
    middle. A sum adds the differences of both sides, and a slope subtracts one from the other.
    """
    weights = _SHARES * trust[..., None, :]
    weights[..., RADIUS] = -weights.sum(-1)
    return weights


_OFFSETS = np.arange(-RADIUS, RADIUS + 1)
_SUMS = np.array([np.isin(abs(_OFFSETS), ring) / len(ring) for ring in RINGS])
_SHARES = np.concatenate([_SUMS, _SUMS * np.sign(_OFFSETS)]).astype(np.float32)
