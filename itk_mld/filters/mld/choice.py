"""Which regulariser runs when the caller names none."""

from __future__ import annotations

from collections.abc import Iterable

from itk_mld.filters.mld import adaptation
from itk_mld.images.layout import Layout
from itk_mld.pipeline.noise_parameters import NOISE_PARAMETERS
from itk_mld.solvers.learned.solve import has_wide_planes

# Whoever gives one of these has an energy in mind, and gets `tv`.
ENERGY_PARAMETERS = frozenset(
    ("alpha", "preset", "solver", "tolerance", "number_of_iterations", "temporal_weight")
) | {parameter.name for parameter in (*NOISE_PARAMETERS, *adaptation.PARAMETERS)}


def gives_energy(given: Iterable[str]) -> bool:
    """Whether any of these parameters belongs to the energy or its solver."""
    return not ENERGY_PARAMETERS.isdisjoint(given)


def best_regularizer(layout: Layout) -> str:
    """The network, unless the image is too narrow for it."""
    return "learned" if has_wide_planes(layout.shape) else "tv"
