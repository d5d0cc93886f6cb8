"""The base of every filter: execution, the lazy pipeline, events and abort."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.containers import container_class, wrap
from itk_mld.images.modalities import SPECKLED
from itk_mld.images.warning import recording, warn
from itk_mld.pipeline import relevance
from itk_mld.pipeline.channels import open_frames, scan_area, treated_area
from itk_mld.pipeline.events import Event, Observers
from itk_mld.pipeline.frames import WINDOW_OVERLAP, Frames
from itk_mld.pipeline.live import LiveSource
from itk_mld.pipeline.nodes import make_node
from itk_mld.pipeline.parameters import Kind
from itk_mld.pipeline.run import ConvergenceWarning, Plan, Run, Settings, agreed
from itk_mld.pipeline.settings import Configurable
from itk_mld.pipeline.signatures import sign, with_parameters
from itk_mld.pipeline.speckle import DOUBT_WARNING, SpeckleDecision, decide_speckle
from itk_mld.pipeline.threads import default_threads
from itk_mld.pipeline.unchanged import Outcome, explain
from itk_mld.solvers.core.control import AbortedError, Control


class DenoisingImageFilter(Configurable, ABC):
    """What all filters share. Parameters are keywords, or `SetName` and `GetName` methods.

    An unset parameter is estimated at each run. Its getter returns None before the first
    run, and afterwards the value that the last run chose. Setting None unsets it.

    Parameters
    ----------
    **parameters
        Each filter lists its own.

    Examples
    --------
    >>> f = MLDImageFilter(strength=1.5)
    >>> f.SetTimeAxis(2)
    >>> clean = f.Execute(cine)
    """

    _method: ClassVar[str] = ""  # Its name as a `method`.
    # The parameters that set the amount of smoothing, of which a method declares one.
    _weights: ClassVar[tuple[str, ...]] = ("alpha", "data_weight", "smoothing")

    def __init_subclass__(cls) -> None:
        """Show the declared parameters in the signature and the docstring."""
        super().__init_subclass__()
        offered = cls.declarations().offered
        cls.__doc__ = with_parameters(cls.__doc__, offered)
        if cls.__init__ is not DenoisingImageFilter.__init__ and not hasattr(
            cls.__init__, "generated"
        ):
            return  # One that is written by hand has arguments of its own.

        def initialise(self: DenoisingImageFilter, **parameters: Any) -> None:
            """Set parameters by keyword. The help of the class describes each."""
            super(cls, self).__init__(**parameters)

        initialise.__name__, initialise.__qualname__ = "__init__", f"{cls.__qualname__}.__init__"
        initialise.generated = True  # type: ignore[attr-defined]
        sign(initialise, offered, more=False)
        cls.__init__ = initialise  # type: ignore[method-assign]

    def __init__(self, **parameters: Any) -> None:
        self._input: Any = None
        self._reset()
        super().__init__(**parameters)

    @classmethod
    def New(cls, input: Any = None, **parameters: Any) -> Any:
        """This filter as an `itk.ProcessObject`, for a native ITK pipeline. Needs `itk`.

        Parameters
        ----------
        input : itk.Image or itk.ProcessObject, optional
            The image, or the filter that makes it.
        **parameters
            The filter's own, as `time_axis` or as `TimeAxis`.

        Returns
        -------
        itk.ProcessObject
            It has the accessors of this filter.
        """
        return make_node(cls, input, parameters)

    def _reset(self) -> None:
        self._observers = Observers()
        self._running: set[Run] = set()
        self._cached: tuple[object, Any] | None = None
        self._extras: dict[str, Any] = {}
        self._live: tuple[object, LiveSource] = None, LiveSource()
        self._warnings: list[str] = []
        self._network: str | None = None  # Names the weights that the last run used.
        self._speckle: SpeckleDecision | None = None  # The last run's.
        self._had_plan = False  # Whether it found anything to do.
        self._progress, self._iterations, self._rms_change = 0.0, 0, 0.0

    @abstractmethod
    def _prepare(self, settings: Settings, frames: Frames) -> Plan:
        """Choose what `settings` leave open for one channel, and say how to solve it."""

    def Execute(self, image: Any) -> Any:
        """Denoise an image.

        Parameters
        ----------
        image : SimpleITK, itk, nibabel or TorchIO image, numpy.ndarray or torch.Tensor
            In 2D or 3D, with or without a time axis. It is not modified.

        Returns
        -------
        image
            A new one of the same kind, with the same geometry and metadata.

        Raises
        ------
        ValueError, TypeError
            The image or a parameter is not valid.
        RuntimeError
            The run was aborted.

        Warns
        -----
        UserWarning
            The image came back unchanged at a strength above 0, it is not clear whether it has
            speckle, or a parameter had no effect.
        ConvergenceWarning
            The iteration limit came before the tolerance.
        """
        return self._execute(image, self._run_settings(), whole=True)

    def _execute_block(self, block: Any, own: slice = slice(None)) -> Any:
        """For adapters: `Execute` on a piece of an image, which cannot speak for the whole.

        The scan is not looked for, so give the piece of `_scan_area` as `mask_image`. No warning
        is given if the piece comes back unchanged. Frames beyond `own` are there as neighbours,
        and their part of the result is not to be used.
        """
        return self._execute(block, self._run_settings() | {"find_scan": False}, False, own)

    def _time_reach(self) -> int:
        """For adapters: how many frames on each side bear on a frame."""
        weight = self._settings()["temporal_weight"]
        return math.ceil(WINDOW_OVERLAP * max(weight, 1.0)) if weight > 0 else 0

    def _ran(self) -> dict[str, Any]:
        """For reports and headers: the last run's method, weights, and what shaped its picture."""
        parameters = relevance.shaping(self._declared, self._settings() | self._pinned())
        if "modality" not in self._given and not self._follows_speckle():
            parameters.pop("modality", None)
        method = self._method or self.GetName()
        return {"method": method, "weights": self._network, "parameters": parameters}

    def _scan_area(self, image: Any) -> NDArray[np.bool_] | None:
        """For adapters: where `Execute` would find the scan. None if it would take all.

        The array has the shape of the image's array without its components, and length 1 along
        time.
        """
        return scan_area(image, self._run_settings())

    def _treated_area(self, image: Any) -> NDArray[np.bool_] | None:
        """For pictures: the scan area within `mask_image`, as (time, space...). None for all."""
        return treated_area(image, self._run_settings())

    def _speckle_in(self, image: Any) -> SpeckleDecision:
        """For adapters: whether `Execute` would take the image to have speckle."""
        settings = self._run_settings()
        return decide_speckle(open_frames(image, settings), settings)

    def _is_pinned(self) -> bool:
        settings = self._settings()
        return any(settings[name] is not None for name in ("preset", *self._weight_names()))

    def _follows_speckle(self) -> bool:
        """Whether the decision on speckle set the amount of smoothing in the last run."""
        return self._network is not None or not self._is_pinned()

    def _weight_names(self) -> list[str]:
        names = [name for name in self._weights if name in self._declared]
        # A diffusion without a steady state is as smooth as it is long.
        return names or ["number_of_iterations"]

    def _run_settings(self) -> dict[str, Any]:
        """The settings, with `find_scan` decided. Given parameters pin the result."""
        settings = self._settings()
        if settings["find_scan"] is None:
            settings["find_scan"] = not self._is_pinned()
        if settings["modality"] is None and relevance.is_record(self._given):
            settings["modality"] = SPECKLED  # As every image was to releases 0.1.0 and 0.2.0.
        # Holding every flat area is the cruder way to spare a surround, and makes black holes.
        knows_scan = settings["find_scan"] or settings["mask_image"] is not None
        if knows_scan and settings.get("keep_background", False) is None:
            settings["keep_background"] = False
        return settings

    def _execute(
        self, image: Any, settings: Settings, whole: bool, own: slice = slice(None)
    ) -> Any:
        iterations, given = 0, self._given

        def notify(run: Run) -> None:
            nonlocal iterations
            self._rms_change = run.rms_change
            while iterations < run.iterations and not run.stop.is_set():
                self._iterations = iterations = iterations + 1
                self._observers.fire(Event.ITERATION)
            if self._progress < run.progress < 1.0 - 1e-9:
                self._progress = run.progress
                self._observers.fire(Event.PROGRESS)

        run = Run(settings, notify, own=own)
        if settings["live"]:
            if self._live[0] is not self._version:
                self._live = self._version, LiveSource()
            run.live = self._live[1]
        self._running.add(run)
        try:
            self._progress, self._iterations, self._rms_change = 0.0, 0, 0.0
            self._observers.fire(Event.START)
            self._observers.fire(Event.PROGRESS)
            with recording() as said:
                output = run.execute(image, self._prepare, self._presets.get(settings["preset"]))
            notify(run)
            Control(stop=run.stop).check()
        except (AbortedError, KeyboardInterrupt):
            self._observers.fire(Event.ABORT)
            raise
        finally:
            self._running.discard(run)
        self._chosen, self._extras, self._progress = run.chosen, run.extras, 1.0
        self._network, self._had_plan, deferred = run.weights, run.has_plan, run.deferred
        self._speckle = run.speckle
        self._later = lambda: agreed([each.values() for each in deferred])
        if settings.get("keep_background") is False:
            self._chosen = {**run.chosen, "keep_background": False}
        self._observers.fire(Event.PROGRESS)
        self._warn(run, given, whole, said)
        self._observers.fire(Event.END)
        return output

    def _warn(self, run: Run, given: Settings, whole: bool, said: list[str]) -> None:
        """Give a run's last warnings, and keep the words of all in `_warnings` for reports."""
        self._warnings = said
        if not run.converged:
            said.append(
                f"{self.GetName()} stopped at number_of_iterations={run.iterations}, short of "
                "its tolerance; raise either, or set tolerance=0 to run a fixed number."
            )
            warn(said[-1], ConvergenceWarning)
        if not whole or run.settings["strength"] == 0:
            return
        remarks: list[str] = []
        if not relevance.is_record(given):
            remarks += relevance.ignored(
                self._declared, given, {**run.settings, **run.chosen, **given}
            )
        # The network of release 0.2.0 spares nothing, and says so itself.
        spared = run.outcome >= Outcome.SOLVED and run.weights != "0.2"
        if run.speckle.in_doubt and spared and self._follows_speckle():
            remarks.append(DOUBT_WARNING)
        if run.outcome is not Outcome.CHANGED:
            remarks.append(explain(run.outcome, run.settings, self._weight_names(), run.dtype))
        said += remarks
        told = set() if run.live is None else run.live.told
        for remark in remarks:
            if remark not in told:
                told.add(remark)
                warn(remark)

    def SetInput(self, source: Any) -> None:
        """Take an image, or another filter's output, for `Update`. Nothing runs yet."""
        upstream = source
        while isinstance(upstream, DenoisingImageFilter):
            if upstream is self:
                raise ValueError("source is fed by this filter; give one that makes no loop.")
            upstream = upstream._input
        if not isinstance(source, DenoisingImageFilter):
            container_class(source, "source")
        if source is not self._input:
            self._input, self._cached = source, None

    def GetInput(self) -> Any:
        """What `SetInput` was given."""
        return self._input

    def Update(self) -> None:
        """Run, if a parameter, the input or anything upstream changed since the last time."""
        self.GetOutput()

    def GetOutput(self) -> Any:
        """The result for the input, brought up to date first."""
        source, version = self._input, self._version
        if source is None:
            raise ValueError(f"{self.GetName()} has no input; call SetInput first.")
        image = source.GetOutput() if isinstance(source, DenoisingImageFilter) else source
        images = [image] + [
            value for name, value in self._given.items() if self._declared[name].kind is Kind.IMAGE
        ]
        key = (version, [wrap(each).fingerprint() for each in images])
        cached = self._cached
        if cached is None or cached[0] != key:
            self._cached = cached = (key, self.Execute(image))
        return cached[1]

    def AddCommand(self, event: int, command: Callable[[], object]) -> int:
        """Call `command` at each `sitk*Event` of this kind, on the thread that executes."""
        return self._observers.add(event, command)

    def HasCommand(self, event: int) -> bool:
        """Whether a command waits for `event`."""
        return self._observers.has(event)

    def RemoveAllCommands(self) -> None:
        """Remove every command."""
        self._observers.clear()

    def Abort(self) -> None:
        """Stop the runs in progress, from a command or any thread. They raise `RuntimeError`."""
        for run in list(self._running):
            run.stop.set()

    def GetProgress(self) -> float:
        """How far the run has come, from 0 to 1."""
        return self._progress

    def GetElapsedIterations(self) -> int:
        """The iterations so far; in a cine, of the frame that took most."""
        return self._iterations

    def GetRMSChange(self) -> float:
        """The root mean square change of the last of those iterations."""
        return self._rms_change

    def GetNumberOfThreads(self) -> int:
        """The threads that a run may use."""
        return int(self._given.get("number_of_threads") or default_threads())

    def __getstate__(self) -> dict[str, Any]:
        """Parameters and input are kept; commands and outputs are not."""
        return {
            "given": dict(self._given),
            "chosen": {k: v for k, v in self._chosen.items() if k in self._declared},
            "later": dict(self._later()),
            "input": self._input,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        DenoisingImageFilter.__init__(self, **state["given"])
        self._chosen, self._input = state["chosen"], state["input"]
        self._later = state.get("later", {}).copy
