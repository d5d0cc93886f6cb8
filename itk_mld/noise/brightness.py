"""Measures by how much denoising has moved the brightness of tissue."""

from __future__ import annotations

import math

import numpy as np

from itk_mld.solvers.core.arrays import Floats, Mask

PROBE_PIXELS = 1 << 17  # Their mean is good to a few thousandths of the SD of the noise.
LARGEST_GAIN = 1.5  # If more is missing, the data are not counts.


class BrightnessProbe:
    """Remembers some of the tissue's pixels, to compare them with the result."""

    def __init__(self, values: Floats, inside: Mask | None, background: Mask | None) -> None:
        step = max(int((values.size / PROBE_PIXELS) ** (1 / values.ndim)), 1)
        self._where = (slice(None, None, step),) * values.ndim
        self._before, self._brightest = values[self._where].copy(), float(values.max())
        self._tissue: Mask | bool = True if inside is None else inside[self._where]
        if background is not None:
            self._tissue = self._tissue & ~background[self._where]

    def gain(self, values: Floats) -> float:
        """The factor that keeps the total."""
        before, after = (a.sum(where=self._tissue) for a in (self._before, values[self._where]))
        return min(float(before / after), LARGEST_GAIN) if after > 0 else 1.0

    def excess(self, values: Floats, envelope: bool) -> float:
        """The shift that makes the removed part average 0, or for an envelope, the ratio 1."""
        removed = np.subtract(self._before, values[self._where], out=self._before)
        if self._tissue is not True:
            removed = removed[self._tissue]
        if removed.size == 0:
            return 0.0
        if envelope:
            # Among zeros, a few large ratios would lift the result above the brightest input.
            least = float(values.max()) - self._brightest
            return max(-math.log(np.mean(np.exp(removed, dtype=np.float64))), min(least, 0.0))
        return -float(removed.mean())
