"""One execution of a filter: channels, frames, threads and progress."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.containers import Allocation
from itk_mld.pipeline.channels import locate_scan, open_frames, searches_for_scan
from itk_mld.pipeline.deferred import Deferred, Estimate
from itk_mld.pipeline.frames import Frame, Frames, Part, varies
from itk_mld.pipeline.live import LiveChannel, LiveSource
from itk_mld.pipeline.neighbours import Neighbours
from itk_mld.pipeline.parameters import Preset
from itk_mld.pipeline.speckle import LEAST_TISSUE, SpeckleDecision, decide_speckle
from itk_mld.pipeline.threads import default_threads
from itk_mld.pipeline.unchanged import Outcome
from itk_mld.solvers.core.control import Control, Solution

Settings = Mapping[str, Any]

LARGE_FRAME = 1 << 22  # Threads share a frame of more pixels, so that only one is in memory.

# glibc gives freed memory back to the system, and then faults it in again at the next frame, unless
# it has once seen a larger block freed. This one, which is never touched, spares a 512 x 512 frame
# about 700 page faults, and a frame of 1440 x 1080 about 5,000. It heeds no block of 32 MiB.
np.empty(31 << 20, np.uint8)


class ConvergenceWarning(RuntimeWarning):
    """The iteration limit came before the tolerance."""


@dataclass(frozen=True)
class Plan:
    """What a method decided for one channel.

    Attributes
    ----------
    chosen : mapping
        The values it found for unset parameters, by name. Giving them back to the filter
        repeats the run.
    solve : callable or None
        Denoises one frame, or all coupled frames, on `Frames.grid`. It may be called from
        several threads at once. None leaves the channel as it is.
    solves_flat_frames : bool
        Whether a frame of one value has to be solved too.
    radius : int
        The most frames that `solve` gets as `Frame.earlier`, and as `Frame.later`.
    weights : str or None
        Names the network that `solve` runs.
    later : callable or None
        Estimates values that shape no pixel, from `Frames.sample`. It is called only if
        somebody reads one.
    """

    chosen: Settings
    solve: Callable[[Frame, Control], Solution] | None
    solves_flat_frames: bool = False
    radius: int = 0
    weights: str | None = None
    later: Estimate | None = None


Prepare = Callable[[Settings, Frames], Plan]


@dataclass(eq=False)
class Run:
    """The state of one execution. Each has its own, so threads can share a filter.

    `notify` is called as the run advances, and only on the thread that made the run.
    `live` is what earlier runs on a live source left, and is added to. `outcome` says how far
    the frame that got farthest got, and `dtype` is the output's. `own` are the frames to solve;
    the others only serve as their neighbours, and their place in the output is left undefined.
    """

    settings: Settings
    notify: Callable[[Run], None]
    stop: threading.Event = field(default_factory=threading.Event)
    progress: float = 0.0
    iterations: int = 0
    rms_change: float = 0.0
    converged: bool = True
    chosen: Settings = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    live: LiveSource | None = None
    own: slice = field(default_factory=lambda: slice(None))
    deferred: list[Deferred] = field(default_factory=list)
    weights: str | None = None
    has_plan: bool = False
    outcome: Outcome = Outcome.NOTHING_INSIDE
    dtype: np.dtype[Any] = field(init=False)
    speckle: SpeckleDecision = field(init=False)

    def __post_init__(self) -> None:
        self._thread = threading.get_ident()
        self._lock = threading.Lock()
        self._extras: dict[str, Allocation] = {}
        self._memories: list[LiveChannel] = []

    def execute(self, image: object, prepare: Prepare, preset: Preset | None) -> Any:
        """Denoise `image` by the plans that `prepare` makes, and return the new image."""
        settings = self.settings
        channels, decision = open_frames(image, settings, self._locate), None
        tint = channels[0].tint
        if tint and tint.share < LEAST_TISSUE and self.live is None and "tint" not in settings:
            decision = decide_speckle(channels, settings)
            if not decision.present:  # A photograph or a stained slide: all its colours are data.
                channels = open_frames(image, {**settings, "tint": None}, self._locate)
        layout = channels[0].layout
        asked = settings["output_pixel_type"]
        self.dtype = layout.container.array.dtype if asked is None else asked
        array, finish = layout.container.allocate(self.dtype, asked is None)
        target = layout.arrange(array)
        threads = settings["number_of_threads"] or default_threads()
        choices = []
        for index, frames in enumerate(channels):
            if preset is not None:
                frames.map_to(preset.grey_range)
            with frames.planning(Control(threads, stop=self.stop)):
                if index == 0:
                    decide = partial(decide_speckle, channels, settings)
                    self.speckle = self.live.speckle(decide) if self.live else decision or decide()
                frames.settle_speckle(self.speckle.present)
                plan = self._plan(prepare, frames, index)
            choices.append(plan.chosen)
            self.weights = self.weights or plan.weights
            self.has_plan |= plan.solve is not None
            memory = self._memories[index] if self._memories else None
            self._solve_channel(frames, plan, target, threads, memory, 1 / len(channels))
        self.chosen = {**agreed(choices), "modality": self.speckle.modality}
        self.chosen = {**self.chosen, **layout.chosen, "find_scan": searches_for_scan(settings)}
        if layout.container.has_components:
            self.chosen = {**self.chosen, "tint": channels[0].tint}
        self.extras = {name: end() for name, (_, end) in self._extras.items()}
        self._extras = {}
        return finish()

    def _locate(self, frames: Frames, search: bool) -> None:
        if self.live is None:
            locate_scan(frames, search, Control(stop=self.stop).check)
        else:
            self._memories.append(self.live.watch(len(self._memories), frames, search))

    def _plan(self, prepare: Prepare, frames: Frames, index: int) -> Plan:
        if self.live is None:
            plan = prepare(self.settings, frames)
            deferred = plan.later and Deferred(plan.later, frames)
        else:
            plan = self._live_plan(prepare, frames, self._memories[index])
            deferred = self._memories[index].deferred
        self.deferred += [deferred] if deferred else []
        return plan

    def _live_plan(self, prepare: Prepare, frames: Frames, channel: LiveChannel) -> Plan:
        kept = {
            key: value for key, value in channel.chosen.items() if self.settings.get(key) is None
        }
        if channel.chosen:
            frames.memory = channel.method_memory
            try:
                plan = prepare({**self.settings, **kept}, frames)
                return replace(plan, chosen={**plan.chosen, **kept})
            except ValueError:
                # A value that we chose does not fit this frame, such as an offset for a darker
                # one. If the fault is the user's, the error comes again below.
                channel.forget_estimate()
        frames.memory = channel.method_memory
        plan = prepare(self.settings, frames)
        channel.deferred = plan.later and Deferred(plan.later, frames)
        # A blank frame tells nothing.
        if plan.solve is not None and varies(frames.sample(shared=True)[0]):
            channel.chosen = plan.chosen  # Not a copy: the solve may add to it.
        return plan

    def _solve_channel(
        self,
        frames: Frames,
        plan: Plan,
        target: NDArray[Any],
        threads: int,
        memory: LiveChannel | None,
        share: float,
    ) -> None:
        is_coupled = frames.grid.time_axis is not None
        parts = frames.parts if is_coupled else frames.parts[self.own]
        self._share, neighbours = share / max(len(parts), 1), None
        if plan.radius > 0 and not is_coupled:
            times = range(len(frames.parts))[self.own]
            history = None if memory is None else memory.history
            neighbours = Neighbours(frames, times, plan.radius, history)
        # Whole frames go to the threads while there are enough; the rest are shared.
        whole = len(parts) // threads * threads
        if is_coupled or math.prod(frames.layout.shape) > LARGE_FRAME:
            whole = 0
        work = partial(self._solve, frames, neighbours or frames, plan, target)
        with Control(threads, stop=self.stop, on_wait=self._notify) as control:
            control.map(partial(work, 1), parts[:whole])
        for part in parts[whole:]:
            work(threads, part)
        if memory is not None:
            memory.history = () if neighbours is None else neighbours.history

    def _reach(self, outcome: Outcome) -> None:
        with self._lock:
            self.outcome = max(self.outcome, outcome)

    def _notify(self) -> None:
        if threading.get_ident() == self._thread:
            self.notify(self)

    def _solve(
        self,
        frames: Frames,
        source: Frames | Neighbours,
        plan: Plan,
        target: NDArray[Any],
        threads: int,
        part: Part,
    ) -> None:
        reached = 0.0

        def report(fraction: float, iterations: int, rms_change: float) -> None:
            nonlocal reached
            with self._lock:
                self.progress += max(fraction - reached, 0.0) * self._share
                reached = max(fraction, reached)
                if iterations >= self.iterations:
                    self.iterations, self.rms_change = iterations, rms_change
            self._notify()

        with Control(threads, report, self.stop) as control:
            control.check()
            solve = plan.solve if self.settings["strength"] > 0 else None
            wider, own = frames.with_neighbours(part)
            frame = source.read(wider) if self.settings["strength"] > 0 else None
            if solve is None or frame is None or not _worth_solving(frame, plan):
                frames.copy(target, part)
                frames.release(part)
                self._reach(Outcome.NOT_SOLVED if frame is None else _outcome_unsolved(frame))
                control.report(1.0)
                return
            inside = None if frame.inside is None else frame.inside[own].copy()
            flat = plan.solves_flat_frames and not varies(frame)
            solution = solve(frame, control)
            del frame
            if solution.unchanged is not None:
                changed = ~solution.unchanged[own]
                inside = changed if inside is None else inside & changed
            frames.write(target, part, solution.values[own], inside, control)
            frames.release(part)
            if self.outcome is not Outcome.CHANGED:
                same = Outcome.FLAT if flat else Outcome.SOLVED
                self._reach(Outcome.CHANGED if frames.differs(target, part) else same)
            for name, values in (solution.extras or {}).items():
                frames.write_extra(self._extra(frames, name), part, values[own])
            if not solution.converged:
                self.converged = False
            control.report(1.0, solution.iterations, solution.rms_change)

    def _extra(self, frames: Frames, name: str) -> NDArray[Any]:
        with self._lock:
            if name not in self._extras:
                self._extras[name] = frames.layout.container.allocate(frames.dtype, False)
                self._extras[name][0][...] = np.nan
            return frames.layout.arrange(self._extras[name][0])


def agreed(choices: Sequence[Settings]) -> Settings:
    """What can be read back of components that were estimated apart.

    Numbers belong together, so they count only if all agree. Names count one by one.
    """
    if all(other == choices[0] for other in choices):
        return choices[0] if choices else {}
    return {
        name: value
        for name, value in choices[0].items()
        if isinstance(value, str) and all(other.get(name) == value for other in choices)
    }


def _outcome_unsolved(frame: Frame) -> Outcome:
    if frame.inside is not None and not frame.inside.any():
        return Outcome.NOTHING_INSIDE
    return Outcome.NOT_SOLVED if varies(frame) else Outcome.FLAT


def _worth_solving(frame: Frame, plan: Plan) -> bool:
    if frame.inside is not None and not frame.inside.any():
        return False
    return plan.solves_flat_frames or varies(frame)
