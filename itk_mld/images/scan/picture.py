"""Finds the scan area of one 2D picture.

The blank is the one value that fills much of the picture's border. Whatever differs from it
is tissue, unless it shows that it was drawn:

1. The body of the scan is where grain fills a wide patch.
2. An island apart from the body is graphics if it has sharp edges and little grain.
3. The area is the convex hull of all tissue, so that shadows and cysts belong to it.
4. Bays in the hull whose shore is a sharp cut are taken out: the face of a curved probe, or
   the gap between two sectors.
5. All that is decided on cells. The outline is then drawn through pixels, straight from one lit
   pixel to the next.

Without graphics or a sharp cut nothing shows that the blank is a surround, and the picture is
all scan. So a wrong answer costs blank pixels, which hold no noise, long before it costs tissue.

Levels are in 255ths of the greatest difference from the blank, and lengths are in cells. The
constants were set on pictures from a dozen scanners and on simulated screens, with and without
JPEG compression.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.scan.cells import Cells
from itk_mld.images.scan.shapes import Regions, convex_hull, count_near, dilate, erode
from itk_mld.solvers.core.arrays import Mask

Levels = NDArray[np.uint8]

LEAST_SIDE = 24  # Pixels. A narrower picture has no room for a surround.
WIDER = (0, 4)  # Pixels added to the cells. The second try is for a small screen, enlarged.
SHARP_PICTURE = 230  # One with a greater step was not enlarged, and gets no second try.
MOST_LIT = 1 / 3  # The share that may differ from the blank, of what the second try leaves out.
BLANK_SHARE = 0.04  # Of the border.
INSET = 0.015  # Of each side: a second border, behind any line that frames the picture.
FEWEST_LEVELS = 16  # With fewer, single photons look like strokes of a pen.

RINGING_RATIO = 5  # JPEG's ringing is this many times weaker than the edge that causes it,
RINGING_REACH = 3  # and stays within its block of 8 pixels.
EDGE = 10  # The least step between two pixels that counts as an edge.
STROKE, STROKE_QUANTA = 40, 8  # The least step at the edge of a letter, also in stored values.
GRAIN_RATIO = 4  # Grain is at least the picture's median roughness over this.
BODY_RADIUS, BODY_FILL = 3, 40  # Of the 49 cells in the square, this many have grain.
LEAST_BODY = 0.02  # Of the picture. A smaller one is an object, such as a wire in water.

SHARP_EDGES, SHARP_CELLS = 0.2, 0.03  # In graphics, these shares of edges and cells are sharp.
FILL_RATIO = 24  # A cell is filled if it is rough, and its floor is above its peak over this.
# With this share of filled cells, an island is a corner of the body, or an object of its own.
FILLED_CORNER, FILLED_OBJECT = 0.15, 0.35
RULED_EDGES = 0.15  # In a toolbar or a button, this share of the edges runs exactly along an axis.
INK_RATIO = 12  # Ink has one brightness: the peaks of its cells agree to one part in this.
WORD = 12  # Cells, about two letters. A smaller island that touches the body is part of it.
SURELY_A_SCREEN = 60  # Cells of words.
DOT = 4  # Cells. Graphics up to this size may as well be impulse noise,
MOST_DOTS, MOST_DOT_SHARE = 40, 0.003  # and are, if there are more than both of these.

CUT_QUANTA = 2  # Stored values by which tissue must differ from the blank, for a cut to show.
CUT_DEPTH = 4  # At a cut, tissue is at least 3/4 as bright as it is this far inside.
CUT_OUTLINE, LEAST_CUT = 0.25, 16  # The share of cuts in the outline, and their length.
CUT_BAY = 0.55  # The share of cuts in the shore of a bay.
SURROUNDED = 7  # With this many neighbours in the area, a cell would be a hole in it.
LEAST_BAY = 4  # Cells. A smaller one is dark speckle.
SHALLOW_BAY, DEEP_BAY = (
    0.2,
    1.0,
)  # Mean depth over width. The gap between two narrow sectors has 0.6.


def blank_value(picture: NDArray[Any]) -> Any:
    """The value that lies flat along much of the border, or None."""
    rows, columns = (max(round(INSET * length), 2) for length in picture.shape)
    sides = picture[[0, rows, -1 - rows, -1]], picture[:, [0, columns, -1 - columns, -1]].T
    middles = []
    for lines in sides:
        same = lines[:, 1:] == lines[:, :-1]
        middles.append(lines[:, 1:-1][same[:, 1:] & same[:, :-1]])
    flat, least = np.concatenate(middles), BLANK_SHARE * 4 * sum(picture.shape)
    if len(flat) < least:
        return None
    values, counts = np.unique(flat[np.isfinite(flat)], return_counts=True)
    return values[counts.argmax()] if counts.max(initial=0) >= least else None


def to_levels(picture: NDArray[Any], blank: Any, known: Mask | None) -> Levels:
    """The difference from the blank, from 0 to 255. Only blank and unknown pixels get 0."""
    if picture.dtype == np.uint8:  # The same result, in a tenth of the time.
        steps = np.ascontiguousarray(picture)
        if blank:
            blanks = np.full_like(steps, blank)
            steps = np.maximum(steps, blanks) - np.minimum(steps, blanks)
        if known is not None:
            steps = steps * known
        if (top := np.uint16(max(steps.max(), 1))) == 255:
            return steps
        scaled = np.multiply(steps, np.uint16(255), dtype=np.uint16)
        scaled += top - np.uint16(1)
        scaled //= top
        return scaled.astype(np.uint8)
    wide = np.result_type(picture.dtype, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        distance = np.subtract(picture, blank, dtype=wide, order="C")
    np.abs(distance, out=distance)
    if known is not None:
        distance[~known] = 0
    if not np.isfinite(greatest := distance.max()):
        distance[~np.isfinite(distance)] = 0
        greatest = distance.max()
    distance /= greatest or 1
    distance *= 255 - 1e-3  # Rounding errors must not lift a whole number to the next.
    return np.ceil(distance, out=distance).astype(np.uint8)


class _Features:
    """What each cell holds.

    Attributes
    ----------
    peak, floor, step : numpy.ndarray of uint8
        The greatest and the least level, and the greatest difference between neighbours.
    roughness : numpy.ndarray of uint8
        That difference along the axis where it is less. Lines and bars have none.
    near_peak, near_step : numpy.ndarray of uint8
        The greatest of each in the cell and its neighbours.
    lit : numpy.ndarray of bool
        Neither blank nor JPEG's ringing.
    quantum : int
        About how many levels lie between two stored values.
    lag : int
        How many pixels apart the neighbours are. It grows with the cells, so that the soft edges
        of an enlarged export are as steep as they were.
    """

    def __init__(self, cells: Cells, levels: Levels, peak: Levels, quantum: int, lag: int) -> None:
        self.quantum, self.lag = quantum, lag
        down, across = (cells.greatest(_steps(levels, axis, lag)) for axis in (0, 1))
        self.peak, self.floor = peak, ~cells.greatest(~levels)
        self.step, self.roughness = np.maximum(down, across), np.minimum(down, across)
        self.near_peak, self.near_step = dilate(peak, 1), dilate(self.step, 1)
        self.lit = peak > dilate(peak, RINGING_REACH) // RINGING_RATIO


def search(levels: Levels, changing: Mask | None, smooth: bool) -> Mask | None:
    """The scan area, or None for all of the picture.

    `changing` says which pixels differ between the frames of a cine. Unless it is `smooth`, the
    outline follows the cells wherever tissue is faint.
    """
    for wider in WIDER if smooth else (0,):
        cells = Cells(levels.shape, wider)
        peak = cells.greatest(levels)
        present = np.flatnonzero(np.bincount(peak.ravel()))
        if len(present) < FEWEST_LEVELS:
            break
        lag = cells.side // 2 if smooth else 1
        features = _Features(cells, levels, peak, int(np.diff(present).min()), lag)
        if (area := _search_on(cells, features, levels, changing, smooth)) is not None:
            # From afar, any steep edge of dark tissue looks like a cut. A surround is blank.
            is_tissue = wider and np.count_nonzero(levels[~area]) > MOST_LIT * np.sum(~area)
            return None if is_tissue or area.all() else area
        if features.step.max() > SHARP_PICTURE:
            break
    return None


def _search_on(
    cells: Cells, features: _Features, levels: Levels, changing: Mask | None, smooth: bool
) -> Mask | None:
    if smooth:  # A faint line, such as the frame of a video, is no tissue.
        rough = dilate(features.roughness > 0, 1)
        features.lit &= rough | (features.floor > 0) | (features.peak >= EDGE)
    calm = features.step <= features.near_step // RINGING_RATIO
    if not (body := _body(features, calm)).any():
        # In a small scan, a patch of colour flow or a cyst leaves too little grain around it.
        body = _body(features, _reaching_the_border(calm))
    if np.count_nonzero(body) <= (LEAST_BODY * body.size if smooth else 0):
        return None
    still = None if changing is None else _still(~cells.greatest(changing), body)
    islands = _sort_islands(features, body, still)
    if islands is None or (found := _area(features, body, islands, smooth)) is None:
        return None
    hull, area = found
    pixels = _to_pixels(area, islands.graphics, features, cells, levels, smooth)
    return _straightened(pixels, levels, hull & ~area, cells) if smooth else pixels


def _to_pixels(
    area: Mask, graphics: Mask, features: _Features, cells: Cells, levels: Levels, smooth: bool
) -> Mask:
    """At the edge of the area, a pixel counts if it is lit."""
    beyond = dilate(area, 1) & ~area
    rings = 2 * np.count_nonzero(beyond & (features.peak > 0)) > np.count_nonzero(beyond)
    least = np.ones(area.shape, np.uint8)
    if rings:
        least += features.near_peak // (RINGING_RATIO if smooth else 2 * RINGING_RATIO)
    reached = area | beyond & (features.peak >= least) & ~dilate(graphics, 1)
    gaps = (count_near(reached, 1) >= SURROUNDED) & ~graphics
    area, reached = area | gaps, reached | gaps
    fading = ~dilate(features.floor > 0, 2)  # Where tissue fades out, its cells count whole.
    least *= ~(area & (fading | erode(reached, 1)))
    least |= ~reached * np.uint8(255)
    needed = cells.to_pixels(least)
    # Gaps are closed, and then thin things that stick out, such as ticks, are cut off.
    return dilate(erode(dilate((levels >= needed) & (needed < 255), 1), 2), 1)


def _straightened(rough: Mask, levels: Levels, bays: Mask, cells: Cells) -> Mask:
    """The convex hull of what is lit in a `rough` area, less the gaps that hold cells of `bays`."""
    if not (lit := rough & (levels > 0)).any():
        return rough
    hull = convex_hull(lit)
    if np.count_nonzero(bays) < LEAST_BAY:
        return hull
    gaps = Regions(hull & ~rough)
    return hull & ~gaps.mask_of(gaps.count(cells.to_pixels(bays)) >= LEAST_BAY * cells.side**2)


def _body(features: _Features, calm: Mask) -> Mask:
    centres = count_near(_grain(features, calm), BODY_RADIUS) >= BODY_FILL
    return dilate(centres, BODY_RADIUS + 1) & features.lit


def _reaching_the_border(mask: Mask) -> Mask:
    regions, border = Regions(mask), np.ones(mask.shape, bool)
    border[1:-1, 1:-1] = False
    return regions.mask_of(regions.count(border) > 0)


def _grain(features: _Features, calm: Mask) -> Mask:
    """The cells that vary as noise does: along both axes, and not as ink on `calm` ground."""
    strokes = (features.step >= STROKE) & dilate(calm, 2)
    rough = features.lit & ~strokes & (features.roughness > 0)
    counts = np.bincount(features.roughness[rough], minlength=1).cumsum()
    median = int(np.searchsorted(counts, counts[-1] / 2))
    return rough & (features.roughness >= median // GRAIN_RATIO)


def _still(unchanged: Mask, body: Mask) -> Mask | None:
    """The cells that never change. That tells nothing if the scan is frozen too."""
    return unchanged if 2 * np.count_nonzero(unchanged & body) < np.count_nonzero(body) else None


class _Islands(NamedTuple):
    """What lies beside the body and is not tissue. `words` are the surest of the graphics."""

    graphics: Mask
    words: Mask
    specks: Mask


def _sort_islands(features: _Features, body: Mask, still: Mask | None) -> _Islands | None:
    """None if they look like impulse noise."""
    islands, step = Regions(features.lit & ~body), features.step
    edges, sizes = step >= EDGE, islands.sizes
    edge_counts, apart = islands.count(edges), islands.count(dilate(body, 1)) == 0
    stroke = min(max(STROKE, STROKE_QUANTA * features.quantum), 255)
    sharp = islands.count((step >= stroke) & (step > features.near_peak // 2))
    is_sharp = (sharp > SHARP_EDGES * edge_counts) & (sharp > SHARP_CELLS * sizes)
    solid = (features.floor > features.peak // FILL_RATIO) & (features.roughness > 0)
    filled = islands.count(solid) / sizes
    shortfall = features.near_peak - features.peak
    flat = 2 * islands.count(shortfall == 0) > sizes
    lettered = 2 * sharp >= sizes
    inked = lettered & (2 * islands.count(shortfall <= features.near_peak // INK_RATIO) > sizes)
    hollow = filled < np.where(apart, FILLED_OBJECT, FILLED_CORNER)
    ruled = islands.count(edges & (features.roughness <= step // RINGING_RATIO))
    panel = ruled > np.maximum(RULED_EDGES * edge_counts, WORD)
    drawn = is_sharp & (hollow | flat | (inked | panel) & apart) & (apart | (sizes > WORD))
    most_dots = max(MOST_DOTS, MOST_DOT_SHARE * step.size)
    if np.count_nonzero(drawn & (sizes <= DOT)) > most_dots:
        return None
    words = drawn & apart & (sharp >= WORD) & lettered
    if sizes[words].sum() >= SURELY_A_SCREEN:
        drawn |= is_sharp & apart  # Such as a button or a grey bar, roughened by JPEG.
    if still is not None:
        standing = 2 * islands.count(still & edges) > edge_counts
        drawn |= standing
        words |= standing & is_sharp
        if features.lag > 1:  # From afar, the track of a moving echo looks like a word.
            words &= standing
    faint = apart & (edge_counts == 0) & (sizes <= WORD)
    faint &= np.count_nonzero(faint) <= most_dots  # Many are counts, or weak echoes.
    return _Islands(*map(islands.mask_of, (drawn, words, faint)))


def _area(
    features: _Features, body: Mask, islands: _Islands, smooth: bool
) -> tuple[Mask, Mask] | None:
    """The hull of the scan and its own cells, or None if nothing shows a surround."""
    graphics, words, specks = islands
    halo = dilate(graphics, RINGING_REACH) & ~body
    tissue = features.lit & ~halo & ~specks
    hull, shore = convex_hull(tissue), dilate(tissue, 1) & ~tissue
    abrupt = features.near_step > features.near_peak // 2
    abrupt &= features.near_peak >= dilate(features.peak, CUT_DEPTH) // 4 * 3
    abrupt &= dilate(features.floor, 2) >= CUT_QUANTA * features.quantum
    cut = dilate(tissue & abrupt, 1) & shore
    # What looks like graphics between parts of the body is more likely a bright echo.
    beside_body = ~convex_hull(body)
    # From afar, bright echoes look like a few words too.
    has_words = np.count_nonzero(words & beside_body) >= (
        SURELY_A_SCREEN if features.lag > 1 else 1
    )
    if not (has_words or _is_cut(hull, cut) or _is_cut(~beside_body, cut)):
        return None
    gaps = hull & ~tissue
    rim = ~erode(hull, 1)
    rim[[0, -1]] = rim[:, [0, -1]] = True
    if not (gaps & rim).any():
        return hull, hull
    bays = Regions(gaps)
    mouths = bays.count(rim)
    is_open = mouths > 0
    enough = CUT_BAY * bays.count(shore)
    surround = is_open & (bays.count(cut) > enough)
    surround &= 2 * bays.count(features.floor == 0) > bays.sizes
    if smooth:  # The shore of a shallow bay in nearly black tissue is ragged, and shows nothing.
        faint = 2 * bays.count(shore & (features.near_peak < EDGE)) > bays.count(shore)
        surround &= ~faint | (bays.sizes > np.maximum(SHALLOW_BAY * mouths**2, WORD))
    if (deep := surround & (bays.sizes > DEEP_BAY * mouths**2)).any():
        # A deep bay is a shadow, unless it is the channel between two scans, which has two
        # mouths, or a box that was blacked out, beside which no speckle is dark.
        channel = bays.count(Regions(gaps & rim).first_pixels()) > 1
        even = dilate(features.floor > features.near_peak // 3, 2) & shore
        surround &= ~deep | channel | (bays.count(even) > enough)
    return hull, hull & ~bays.mask_of(surround) & ~(halo & beside_body & bays.mask_of(is_open))


def _is_cut(hull: Mask, cut: Mask) -> bool:
    outline = dilate(hull, 1) & ~hull
    least = max(CUT_OUTLINE * np.count_nonzero(outline), LEAST_CUT)
    return bool(np.count_nonzero(cut & ~erode(hull, 1) & dilate(hull, 1)) >= least)


def _steps(levels: Levels, axis: int, lag: int) -> Levels:
    """The greater of each pixel's differences from the two that are `lag` away along an axis."""
    line, stride = levels.ravel(), (levels.shape[1], 1)[axis] * lag
    one, other = line[:-stride], line[stride:]
    between = np.zeros(len(line) + stride, np.uint8)
    np.subtract(np.maximum(one, other), np.minimum(one, other), out=between[stride:-stride])
    if axis == 1:
        # From the end of one row to the start of the next.
        between[:-stride].reshape(levels.shape)[:, :lag] = 0
    return np.maximum(between[:-stride], between[stride:]).reshape(levels.shape)
