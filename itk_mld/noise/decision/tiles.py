"""Describes the texture of a plane by a few numbers for each of about a hundred small tiles.

The tiles lie on a lattice in each octave of a pyramid, so speckle of any size is a few pixels wide
in one of them. The lattice is symmetric and each number is a ratio, so neither units, mirrors nor
transposition change the description. The cost hardly depends on the size of the plane.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from itk_mld.noise.blocks import symmetric_pixels
from itk_mld.solvers.core.arrays import Floats, Mask, bounding_box

OCTAVES = 4
CELL, CELLS = 4, 5  # A tile has CELLS x CELLS cells of CELL x CELL pixels,
SIDE = CELL * CELLS + 2  # and a rim for the differences.
TILES = 25  # About this many are read in an octave.
NARROWEST = 10  # Pixels. A narrower octave is left out.
RANGE = (0.02, 0.995)  # The quantiles that stand for black and white.
QUIET = 1e-8  # A squared difference, in that range, below which a tile is as good as blank.


class Tiles(NamedTuple):
    """For each tile: its numbers, its octave, and the share of its pixels that tell anything."""

    features: NDArray[np.float32]
    octaves: NDArray[np.intp]
    weights: NDArray[np.float32]


def describe_tiles(values: Floats, inside: Mask | None) -> Tiles | None:
    """The tiles of a plane of finite values. None if it is blank, or too narrow."""
    if inside is not None:
        if not inside.any():
            return None
        box = bounding_box(inside)
        values, inside = values[box], inside[box]
    cut: list[tuple[Floats, Mask]] = []
    share = None if inside is None else inside.view(np.uint8)
    while len(cut) < OCTAVES and min(values.shape) >= NARROWEST:
        if cut:
            values = _halved(values) / 4
            share = None if share is None else (_halved(share) > 2).view(np.uint8)
        if min(values.shape) >= NARROWEST:
            cut.append(_cut(values, share))
    if not cut:
        return None
    pixels, known = (np.concatenate(each, axis=-1) for each in zip(*cut, strict=True))
    octaves = np.repeat(np.arange(len(cut)), [each.shape[-1] for each, _ in cut])
    ordered = np.sort(pixels[::3, ::3][known[::3, ::3]])
    if len(ordered) == 0 or ordered[0] == ordered[-1]:
        return None
    black, white = (ordered[int(quantile * len(ordered))] for quantile in RANGE)
    pixels -= black
    pixels /= white - black + 0.02 * (ordered[-1] - ordered[0])
    features, weights = _features(np.clip(pixels, -50, 50).astype(np.float32), known, octaves)
    useful = weights > 0.02
    return Tiles(features[useful], octaves[useful], weights[useful]) if useful.any() else None


def _halved(array: NDArray[Any]) -> NDArray[Any]:
    """Sums of 2 x 2 pixels. An odd axis loses its middle, which keeps it symmetric."""
    for axis in (0, 1):
        if array.shape[axis] % 2:
            array = np.delete(array, array.shape[axis] // 2, axis)
        array = array[:, ::2] + array[:, 1::2] if axis else array[::2] + array[1::2]
    return array


def _cut(values: Floats, inside: NDArray[np.uint8] | None) -> tuple[Floats, Mask]:
    """The tiles of one octave and where they are inside, each as (row, column, tile)."""
    if min(values.shape) < SIDE:
        rims = [(math.ceil(max(SIDE - length, 0) / 2),) * 2 for length in values.shape]
        inside = np.pad(np.ones(values.shape, np.uint8) if inside is None else inside, rims)
        values = np.pad(values, rims, "edge")
    room = [length - SIDE + 1 for length in values.shape]
    step = max(math.sqrt(math.prod(room) / TILES), max(room) / TILES, SIDE / 2)
    rows, columns = (symmetric_pixels(length, step) for length in room)

    def read(array: NDArray[Any]) -> NDArray[Any]:
        tiles = sliding_window_view(array, (SIDE, SIDE))[rows[:, None], columns]
        return tiles.reshape(-1, SIDE, SIDE).transpose(1, 2, 0)

    tiles = read(values)
    return tiles, np.ones(tiles.shape, bool) if inside is None else read(inside).view(bool)


def _by_cell(array: Floats) -> Floats:
    rows = array.reshape(CELLS, CELL, -1).sum(axis=1)
    return rows.reshape(CELLS * CELLS, CELL, -1).sum(axis=1)


def _features(pixels: Floats, known: Mask, octaves: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """A row of numbers and a weight for each tile. Black is 0 in `pixels`, and white 1."""
    pixels, known = np.ascontiguousarray(pixels), np.ascontiguousarray(known)
    known = known[:-2] & known[1:-1] & known[2:]
    valid = (known[:, :-2] & known[:, 1:-1] & known[:, 2:]).astype(np.float32)
    counts = _by_cell(valid)
    count = counts.sum(axis=0) + 1e-3

    def mean(first: Floats, second: Floats = valid) -> Floats:
        return np.einsum("ijt,ijt->t", first, second) / count

    def over_cells(sums: Floats) -> Floats:
        return sums.sum(axis=0) / count

    # First and second differences, down (y) and across (x).
    steps = pixels[1:] - pixels[:-1]
    slope, bend = steps[1:] + steps[:-1], steps[1:] - steps[:-1]
    here, left, right = pixels[1:-1, 1:-1], pixels[1:-1, :-2], pixels[1:-1, 2:]
    y, x = slope[:, 1:-1] * valid, (right - left) * valid
    yy, xx = bend[:, 1:-1] * valid, ((right - here) + (left - here)) * valid
    xy = (slope[:, 2:] - slope[:, :-2]) * valid / 4
    finest = (bend[:, 2:] + bend[:, :-2] - 2 * bend[:, 1:-1]) * valid
    level = mean(here)
    centred, laplacian = (here - level) * valid, yy + xx
    squares, laplacian_squares, y2, x2 = centred**2, laplacian**2, y**2, x**2

    cell_y, cell_x, cell_xy = _by_cell(y2), _by_cell(x2), _by_cell(y * x)
    cell_slopes, cell_bends = cell_y + cell_x, _by_cell(laplacian_squares)
    cell_levels = _by_cell(centred) / (counts + 1e-3)
    variance, slopes = mean(squares) + QUIET, over_cells(cell_slopes) + QUIET
    down, across, mixed = (mean(each, each) + QUIET for each in (yy, xx, xy))
    bends, hessian = over_cells(cell_bends) + QUIET, down + across + 2 * mixed
    steepness = np.sqrt(y2 + x2)
    varying = mean((steepness + abs(laplacian) > 0).astype(np.float32))
    weights = varying * count / (CELL * CELLS) ** 2
    same_octave = (octaves[:, None] == octaves) * weights
    same_octave /= same_octave.sum(axis=1, keepdims=True) + 1e-9

    def usual(numbers: Floats) -> Floats:
        return np.einsum("ij,j", same_octave, numbers)

    # How the texture is drawn out: along the axes, and along the diagonals.
    axial, diagonal = over_cells(cell_y - cell_x) / slopes, 2 * over_cells(cell_xy) / slopes
    bend_axial, bend_diagonal = (down - across) / hessian, 2 * mean(laplacian, xy) / hessian
    usual_axial, usual_diagonal = usual(bend_axial), usual(bend_diagonal)
    sharper_down = np.log(
        down / across * (over_cells(cell_x) + QUIET) / (over_cells(cell_y) + QUIET)
    )
    log_bends, sd = np.log(bends), np.sqrt(variance)
    features = [
        # Brightness and contrast.
        level,
        varying,
        log_bends,
        log_bends - usual(log_bends),
        np.log(np.sqrt(slopes) / (abs(level) + 0.03)),
        # The shape of the spectrum.
        np.log(slopes / variance),
        np.log(bends / slopes),
        np.log((mean(finest, finest) + QUIET) / bends),
        np.log(mixed / hessian),
        # Skew and tails.
        np.arcsinh(mean(squares, centred) / (variance * sd)),
        np.arcsinh(mean(laplacian_squares, laplacian) / (bends * np.sqrt(bends))),
        mean(abs(centred)) / sd,
        mean(abs(laplacian)) / np.sqrt(bends),
        mean(steepness) / np.sqrt(slopes),
        np.log(mean(laplacian_squares, laplacian_squares) / bends**2 + 1),
        mean(steepness, abs(laplacian)) / np.sqrt(slopes * bends),
        mean(steepness, laplacian) / np.sqrt(slopes * bends),
        mean(steepness, centred) / (np.sqrt(slopes) * sd),
        # Grains, or else edges and lines.
        mean(abs(yy * xx - xy**2)) / hessian,
        over_cells(np.sqrt((cell_y - cell_x) ** 2 + 4 * cell_xy**2)) / slopes,
        # The direction, and how well it agrees with that of the other tiles.
        np.hypot(axial, diagonal),
        np.hypot(bend_axial, bend_diagonal),
        abs(bend_axial),
        axial * bend_axial + diagonal * bend_diagonal,
        axial * sharper_down,
        np.hypot(usual_axial, usual_diagonal),
        np.hypot(bend_axial - usual_axial, bend_diagonal - usual_diagonal),
        axial * usual_axial + diagonal * usual_diagonal,
    ]
    # How evenly the texture fills the tile, and how it follows the brightness.
    for sums, typical in ((cell_slopes, slopes), (cell_bends, bends)):
        logs = np.log(sums / (counts + 1e-3) / typical + 0.01)
        features += [over_cells(logs * counts), over_cells(logs * cell_levels * counts) / sd]
    return np.array(features, np.float32).T, weights
