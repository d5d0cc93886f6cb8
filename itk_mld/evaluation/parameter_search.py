"""Scores a filter at every point of a grid of parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from itk_mld.evaluation.pixels import Array, Image
from itk_mld.filters import filter_class
from itk_mld.filters.mld import MLDImageFilter
from itk_mld.images.containers import wrap
from itk_mld.images.layout import open_image
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.parameters import suggestion

Point = dict[str, Any]
Metric = Callable[[Any], float]

MLD_CONSTANTS = ("alpha", "gamma", "nu", "delta")
# Parameters under which MLD's constants still only scale and shift its energy.
KEEP_SHIFT = {
    *("strength", "spacing", "use_image_spacing", "periodic_axis", "time_axis"),
    *("temporal_weight", "tolerance", "number_of_iterations", "number_of_threads"),
}


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What `search` found.

    Attributes
    ----------
    points : list of dict
        Each point of the grid, as keywords for the filter.
    scores : dict of ndarray
        For each metric, its value at each point. A lone metric is named "score".
    solves : int
        How many times the filter ran.
    """

    points: list[Point]
    scores: dict[str, Array]
    solves: int

    def lowest(self, metric: str = "score") -> tuple[Point, float]:
        """The point at which a metric is least, and its value there."""
        return self._pick(metric, np.nanargmin)

    def highest(self, metric: str = "score") -> tuple[Point, float]:
        """The point at which a metric is greatest, and its value there."""
        return self._pick(metric, np.nanargmax)

    def _pick(self, metric: str, choose: Callable[[Array], np.intp]) -> tuple[Point, float]:
        if metric not in self.scores:
            raise ValueError(f"metric={metric!r} was not scored; {suggestion(metric, self.scores)}")
        index = choose(self.scores[metric])
        return dict(self.points[index]), float(self.scores[metric][index])


def search(
    image: Image,
    grid: Mapping[str, Iterable[Any]],
    metric: Metric | Mapping[str, Metric],
    method: str | type[DenoisingImageFilter] = "mld",
    **fixed: Any,
) -> SearchResult:
    """Denoise `image` with every combination of the values in `grid`, and score each result.

    MLD's `alpha`, `gamma`, `nu` and `delta` change its result only through `gamma`,
    `alpha / nu` and a shift. If all four are given, points that share the first two are
    solved once.

    Parameters
    ----------
    image : image
        Anything that a filter takes.
    grid : dict
        The values to try, by parameter.
    metric : callable or dict of callable
        A function of a result, or several by name. A result is a float image of the same
        kind as `image`.
    method : str or type
        The name or the class of a filter.
    **fixed
        Its other parameters.

    Returns
    -------
    SearchResult
        Every point, with its scores.

    Examples
    --------
    >>> found = search(noisy, {"strength": [0.5, 1, 2]}, lambda j: psnr(j, truth), "srad")
    >>> parameters, decibels = found.highest()
    """
    cls = filter_class(method) if isinstance(method, str) else method
    metrics = dict(metric) if isinstance(metric, Mapping) else {"score": metric}
    values = {name: _values(cls, name, each, fixed) for name, each in grid.items()}
    points = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    shiftable = cls is MLDImageFilter and _is_shiftable(image, {*grid, *fixed}, fixed)
    groups: dict[Hashable, list[int]] = {}
    for index, point in enumerate(points):
        settings = fixed | point
        alike = shiftable and None not in (settings[name] for name in MLD_CONSTANTS)
        groups.setdefault(_mld_key(settings) if alike else index, []).append(index)
    scores = {name: np.empty(len(points)) for name in metrics}
    for members in groups.values():
        every = [fixed | points[index] for index in members]
        # A tolerance is in SDs of the noise, and so is tightest at the largest nu.
        solved = max(every, key=lambda settings: settings.get("nu") or 0)
        result = cls(**{"output_pixel_type": np.float32} | solved).Execute(image)
        for index, settings in zip(members, every, strict=True):
            own = result if settings is solved else _add(result, _mode(solved) - _mode(settings))
            for name, function in metrics.items():
                scores[name][index] = function(own)
    return SearchResult(points, scores, len(groups))


def _values(cls: type[DenoisingImageFilter], name: str, values: object, fixed: Point) -> list[Any]:
    """The values of one parameter, all checked before anything runs."""
    if name in fixed:
        raise ValueError(f"{name} is both in the grid and fixed; give it once.")
    listed = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    if not listed:
        raise ValueError(f"grid[{name!r}]={values!r} is not valid; give a list of values.")
    for value in listed:
        cls(**{name: value})
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def _is_shiftable(image: Image, names: set[str], fixed: Point) -> bool:
    """Whether a shift of the energy shifts every pixel: none is colour, none is masked."""
    if names - KEEP_SHIFT != set(MLD_CONSTANTS) or np.ma.is_masked(image):
        return False
    axes = fixed.get("time_axis"), fixed.get("periodic_axis")
    return not open_image(image, None, fixed.get("spacing"), axes).has_components


def _mld_key(settings: Point) -> Hashable:
    """Points with the same key give the same result, but for a shift."""
    others = [repr(value) for name, value in settings.items() if name not in MLD_CONSTANTS]
    return settings["gamma"], f"{settings['alpha'] / settings['nu']:.9e}", *others


def _mode(settings: Point) -> float:
    """The most likely value of the noise."""
    return math.log(settings["delta"]) + math.log(settings["nu"]) / settings["gamma"]


def _add(image: Image, shift: float) -> Image:
    container = wrap(image)
    array, finish = container.allocate(container.array.dtype, False)
    np.add(container.array, shift, out=array)
    return finish()
