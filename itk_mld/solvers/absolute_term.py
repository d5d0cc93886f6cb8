"""The data term of TV-L1, for the primal-dual solver."""

from __future__ import annotations

from typing import Any, NamedTuple

from itk_mld.solvers.terms import step_of


class Absolute(NamedTuple):
    """|g - u|.

    It has no curvature at a pixel, but its sum over a noisy region has. The solver shortens
    its steps at the rate that `curvature` gives.
    """

    curvature: float = 0.15


@step_of(Absolute)
def _absolute_step(term: Any, g: Any, u: Any, force: Any, tau: Any) -> Any:
    moved = u + tau * force
    return moved + min(max(g - moved, -tau), tau), term.curvature
