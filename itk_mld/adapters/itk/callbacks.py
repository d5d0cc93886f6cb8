"""What ITK calls back from C++: the half of a node that lives as long as the native filter.

`itk.PyImageFilter` owns its callbacks, but only borrows the object that it passes to them.
So that object is not the user's node, which may be dropped while C++ still holds the filter.
It is a `Callbacks`, which the callbacks keep alive, and which does not own the filter in turn.
"""

from __future__ import annotations

import sys
from types import TracebackType
from typing import TYPE_CHECKING, Any

import itk

from itk_mld.pipeline.events import Event
from itk_mld.pipeline.threads import default_threads
from itk_mld.solvers.core.control import AbortedError

if TYPE_CHECKING:
    from itk_mld.pipeline.base import DenoisingImageFilter


class Callbacks:
    """Makes a `PyImageFilter` ask for whole images, and compute nothing from them.

    As it is, this links a mask into the pipeline: `PyImageFilter` takes further inputs only
    of the type of its first.
    """

    def __init__(self, native_class: Any, native: Any) -> None:
        self.native = native_class.cast(native)
        # This gives back the reference that `cast` took: it is ITK's `UnRegister`.
        native_class.__swig_destroy__(self.native)
        self.native._SetSelf(self)
        # ITK never lets go of the first two, so only the last may refer to this object.
        self.native.SetPyGenerateOutputInformation(_describe)
        self.native.SetPyEnlargeOutputRequestedRegion(_enlarge)
        self.native.SetPyGenerateInputRequestedRegion(_request)
        self.native.SetPyGenerateData(self._generate)

    def GetOutput(self) -> Any:
        """C++ asks this of the object that it borrows."""
        return self.native.GetOutput()

    def _generate(self, _: object) -> None:
        pass


def _describe(callbacks: Callbacks) -> None:
    source, output = callbacks.native.GetInput(), callbacks.GetOutput()
    output.SetMetaDataDictionary(source.GetMetaDataDictionary())


def _enlarge(_: Callbacks, output: Any) -> None:
    output.SetRequestedRegionToLargestPossibleRegion()


def _request(callbacks: Callbacks) -> None:
    for index in range(callbacks.native.GetNumberOfIndexedInputs()):
        callbacks.native.GetInput(index).SetRequestedRegionToLargestPossibleRegion()


class DenoisingCallbacks(Callbacks):
    """Runs a filter as the body of a `PyImageFilter`.

    Attributes:
        kept: What must outlive the native filter's use of it, by role.
        caught: While a list, it receives an error, which ITK would otherwise print.
    """

    def __init__(self, native_class: Any, native: Any, denoiser: DenoisingImageFilter) -> None:
        super().__init__(native_class, native)
        self.denoiser = denoiser
        self.kept: dict[str, Any] = {}
        self.caught: list[BaseException] | None = None

    def _generate(self, _: object) -> None:
        try:
            _copy_into(self.GetOutput(), self._execute())
        except BaseException as error:
            if isinstance(error, AbortedError | KeyboardInterrupt):
                self.native.InvokeEvent(itk.AbortEvent())
            if self.caught is not None:
                self.caught.append(error)
                _do_not_print(error)
            raise  # Or ITK would take the output for valid.

    def _execute(self) -> Any:
        native, denoiser = self.native, self.denoiser
        iteration = itk.IterationEvent()

        def relay_progress() -> None:
            native.UpdateProgress(denoiser.GetProgress())
            if native.GetAbortGenerateData():
                raise AbortedError("The filter was aborted.")

        def relay_iteration() -> None:
            native.InvokeEvent(iteration)
            if native.GetAbortGenerateData():
                denoiser.Abort()

        denoiser.AddCommand(Event.PROGRESS, relay_progress)
        denoiser.AddCommand(Event.ITERATION, relay_iteration)
        given = denoiser._given.get("number_of_threads")
        if not given:
            limit = native.GetMultiThreader().GetMaximumNumberOfThreads()
            _set_threads(denoiser, min(limit, native.GetNumberOfWorkUnits(), default_threads()))
        try:
            return denoiser.Execute(native.GetInput())
        finally:
            denoiser.RemoveAllCommands()
            if not given:
                _set_threads(denoiser, given)


def _set_threads(denoiser: DenoisingImageFilter, count: int | None) -> None:
    """This must not count as a change, at which a live filter forgets its earlier frames."""
    version = denoiser._version
    denoiser._set("number_of_threads", count)
    denoiser._version = version


def _copy_into(output: Any, result: Any) -> None:
    """Fill the output's own buffer, as native filters do: array views of it may be in use."""
    output.SetBufferedRegion(result.GetBufferedRegion())
    output.Allocate()  # This keeps a buffer that is large enough.
    view = itk.PyBuffer[type(output)].GetArrayViewFromImage
    view(output, keep_axes=False, update=False)[...] = view(result, keep_axes=False, update=False)
    output.SetMetaDataDictionary(result.GetMetaDataDictionary())


def _do_not_print(error: BaseException) -> None:
    """ITK hands `error` to `sys.excepthook` next. Step in for that one call."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], value: BaseException, trace: TracebackType | None) -> None:
        sys.excepthook = previous
        if value is not error:
            previous(kind, value, trace)

    sys.excepthook = hook
