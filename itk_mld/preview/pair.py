"""An input and its result, as a run of planes that share one window."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.io.job import Job
from itk_mld.preview.panels import Panel, Window, aspect, before_after, middle

SAMPLED = 5  # Planes from which a window is chosen.


class Pair:
    """The planes are the frames, each by its middle slice; without time, they are the slices.

    Attributes:
        aspect: A pixel's height over its width.
        unit: What the planes are: "frame" or "slice".
    """

    def __init__(self, job: Job, result: NDArray[Any]) -> None:
        layout = job.layout()
        is_volume = layout.frame_count == 1 and len(layout.shape) == 3
        self.unit, self.aspect = "slice" if is_volume else "frame", aspect(layout.spacing)
        planes = 0 if is_volume else slice(None)
        self._before, self._after = (
            list(layout.arrange(each)[planes]) for each in (job.image.pixels, result)
        )
        area = job.denoiser._treated_area(job.input)
        self._scan: list[Any] = [None] * len(self) if area is None else list(area[planes])

    def __len__(self) -> int:
        return len(self._before)

    def cut(self, start: int, stop: int) -> None:
        """Keep only these planes."""
        for planes in (self._before, self._after, self._scan):
            planes[:] = planes[start:stop]

    def replace(self, before: Iterable[NDArray[Any]], after: Iterable[NDArray[Any]]) -> None:
        """Take other frames of the same video, which has one scan area."""
        self._before, self._after = (list(map(np.atleast_3d, each)) for each in (before, after))
        self._scan = self._scan[:1] * len(self)

    def plane(self, index: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.bool_] | None]:
        """Before, after, and the part that is treated as scan, which is None if all is."""
        area = self._scan[index]
        scan = None if area is None else middle(area[..., None])
        return middle(self._before[index]), middle(self._after[index]), scan

    def sampled(self) -> list[int]:
        """A few planes from the whole length, the middle one among them."""
        return sorted({(2 * i + 1) * len(self) // (2 * SAMPLED) for i in range(SAMPLED)})

    def window(self) -> Window:
        """One for all planes, since a window that follows each would flicker."""
        before, after, _ = zip(*map(self.plane, self.sampled()), strict=True)
        return Window.of(np.stack(before), [np.stack(after)])

    def panels(self, name: str, index: int, window: Window | None = None) -> list[Panel]:
        """Before, after and what was removed, in one plane."""
        return before_after(name, *self.plane(index), window)
