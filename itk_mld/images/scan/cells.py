"""A picture reduced to a small grid of square cells, on which the search is quick."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.scan.shapes import Pixel

# Scanners draw text at about 1/40 of the screen's side, which makes a letter 4 cells high.
CELLS_PER_SIDE = 170
LEAST_CELL = 3  # Pixels.


class Cells:
    """Cells of an odd side, centred on the picture, so that a mirror image has mirrored cells.

    Attributes
    ----------
    side : int
        In pixels. It is `wider` than suits a screen of this shape, by an even number.
    """

    def __init__(self, shape: tuple[int, ...], wider: int = 0) -> None:
        self._shape = shape
        wanted = math.sqrt(math.prod(shape)) / CELLS_PER_SIDE
        self.side = max(2 * math.floor(wanted / 2) + 1, LEAST_CELL) + wider
        spare = [-length % self.side for length in shape]
        self._margins = [(extra + extra % 2 * self.side) // 2 for extra in spare]

    def greatest(self, image: NDArray[Pixel]) -> NDArray[Pixel]:
        """The greatest value in each cell."""
        (top, left), (rows, columns), side = self._margins, self._shape, self.side
        values, first = image.view(np.uint8), side - top
        padded = np.zeros(((rows + 2 * top) // side, columns + 2 * left), np.uint8)
        # The first and the last row of cells may hold fewer pixels.
        own, last = padded[:, left : left + columns], first + (len(padded) - 2) * side
        own[0], own[-1] = values[:first].max(axis=0), values[last:].max(axis=0)
        own[1:-1] = values[first:last].reshape(-1, side, columns).max(axis=1)
        bands = padded.ravel()
        length = len(bands) - side + 1
        sliding = bands[:length]
        for shift in range(1, side):
            sliding = np.maximum(sliding, bands[shift : shift + length])
        return sliding[::side].copy().reshape(len(padded), -1).view(image.dtype)

    def to_pixels(self, image: NDArray[Pixel]) -> NDArray[Pixel]:
        """Each pixel gets the value of its cell."""
        (top, left), (rows, columns) = self._margins, self._shape
        wide = np.stack([image] * self.side, axis=-1).reshape(len(image), -1)
        return np.repeat(wide[:, left : left + columns], self.side, axis=0)[top : top + rows]
