"""Denoises slabs of a volume by the choices that the library makes for all of it.

A slab by itself might be taken for speckled where the volume is not, or be cut into other planes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from MLDDenoiseLib.engine.cine import CineTask
from MLDDenoiseLib.engine.jobs import CHOICES, Engine, Monitor, Request, Result

# Giving these turns no other automatic choice off.
INHERITED = ("modality", "slice_axis", "working_scale", "noise_sd")


class WholeVolume:
    """Holds a request for the whole volume until the first slab needs the answer."""

    def __init__(self, request: Request) -> None:
        parameters = {**request.parameters, "strength": 1.0}  # So that it outlasts a drag.
        self._state: Request | Result = replace(request, parameters=parameters, role=CHOICES)

    def choices(self, engine: Engine, job: Monitor) -> Result:
        """A result without voxels."""
        state = self._state
        if isinstance(state, Request):
            self._state = state = engine.run(state, job)
        return state


@dataclass(frozen=True)
class SlabTask:
    """A task for a part of `whole`, or for that part of the frames around it."""

    whole: WholeVolume
    task: Request | CineTask

    @property
    def size(self) -> int:
        """The number of values to denoise."""
        return self.task.size

    def run(self, engine: Engine, job: Monitor) -> Result:
        """The result says what was decided of the whole."""
        found = self.whole.choices(engine, job)
        inherited = {name: found.resolved[name] for name in INHERITED if name in found.resolved}
        return replace(self.task.giving(inherited).run(engine, job), speckle=found.speckle)
