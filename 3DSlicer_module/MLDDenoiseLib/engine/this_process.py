"""Runs `itk_mld` in this Python: Slicer's own, or that of the worker process."""

from __future__ import annotations

import importlib
import logging
import threading
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from MLDDenoiseLib.engine.declarations import Method, describe, per_axis_names
from MLDDenoiseLib.engine.jobs import SUPPLIED, Monitor, Request, Result

if TYPE_CHECKING:
    import SimpleITK as sitk

    from itk_mld.pipeline.base import DenoisingImageFilter

TIME_AXIS = 3
MOST_STREAMS = 4  # Live filters that are kept: one for each of three slice views, and a spare.
MOST_COMPARED = 1 << 21  # Values from which the amount removed is taken; more adds no digit.
FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)

# The handling of warnings belongs to the whole process, so runs take turns.
_TURN = threading.Lock()


class LibraryEngine:
    """Hands the library SimpleITK images, whose axes are I, J, K and time."""

    def __init__(self) -> None:
        # Slicer logs at DEBUG, where numba writes a record for each step of compiling.
        if (logger := logging.getLogger("numba")).level == logging.NOTSET:
            logger.setLevel(logging.WARNING)
        from itk_mld.solvers.learned.runtime import load_runtime

        load_runtime()  # These two fail now, and not in the first run.
        importlib.import_module("SimpleITK")
        self.methods: Mapping[str, Method] = describe()
        self._live: dict[str, tuple[object, DenoisingImageFilter]] = {}

    def close(self) -> None:
        """Forget the filters of live sources."""
        self._live = {}

    def run(self, request: Request, job: Monitor) -> Result:
        """Denoise on the calling thread."""
        import SimpleITK as sitk

        from itk_mld.pipeline.events import Event

        per_axis = per_axis_names(self.methods, request.method)
        with _TURN, _collect_warnings() as said:
            denoiser = self._filter(request, _fit_axes(request.parameters, per_axis, 4))
            job.on_cancel(denoiser.Abort)
            job.report(0.0)
            image = _as_image(request)
            denoiser.AddCommand(Event.PROGRESS, lambda: job.report(denoiser.GetProgress()))
            try:
                array = sitk.GetArrayFromImage(denoiser.Execute(image))
            finally:
                denoiser.RemoveAllCommands()  # The command's cycle would keep the job's arrays.
            resolved = {
                name: value.name if isinstance(value, np.dtype) else value
                for name, value in denoiser.GetResolvedParameters().items()
                if name not in SUPPLIED
            }
            result = Result(array.reshape(request.array.shape), _fit_axes(resolved, per_axis, 3))
            result = replace(result, warnings=list(said))
            return _with_measurements(result, request, image) if request.measure else result

    def _filter(self, request: Request, parameters: dict[str, Any]) -> DenoisingImageFilter:
        """A new filter, or the one that has seen the earlier frames of this stream."""
        from itk_mld.filters import filter_class

        cls, mask = filter_class(request.method), request.mask
        if request.envelope and "log_compressed" in cls.declarations().parameters:
            parameters = {"log_compressed": False, **parameters}
        if not request.stream:
            self.close()
            return cls(**parameters, time_axis=TIME_AXIS, mask_image=mask)
        region = None if mask is None else (mask.shape, zlib.crc32(mask.tobytes()))
        key = (request.method, parameters, request.modality, region)
        kept = self._live.pop(request.stream, None)
        if kept is None or kept[0] != key:
            kept = key, cls(**parameters, time_axis=TIME_AXIS, mask_image=mask, live=True)
        self._live = dict([*self._live.items(), (request.stream, kept)][-MOST_STREAMS:])
        return kept[1]


def _as_image(request: Request) -> sitk.Image:
    import SimpleITK as sitk

    from itk_mld.images.metadata import MODALITY_KEY

    vector = request.array.shape[-1] > 1
    image = sitk.GetImageFromArray(request.array if vector else request.array[..., 0], vector)
    image.SetSpacing((*request.spacing, 1.0))
    if request.modality:
        image.SetMetaData(MODALITY_KEY, request.modality)
    return image


def _with_measurements(result: Result, request: Request, image: sitk.Image) -> Result:
    from itk_mld import estimate_noise
    from itk_mld.images.modalities import default_noise_model

    result = replace(result, removed=_rms_change(request.array, result.array))
    try:
        model = default_noise_model(request.modality, request.array)
        noise = estimate_noise(
            image, time_axis=TIME_AXIS, mask_image=request.mask, noise_model=model
        )
    except ValueError:  # The result stands, though nothing can be said of the noise.
        return result
    if noise.model is None:
        return result
    return replace(result, noise_model=noise.noise_model, noise_sd=float(noise.sd))


def _rms_change(before: NDArray[Any], after: NDArray[Any]) -> float:
    step = before.size // MOST_COMPARED | 1  # Odd, so that it does not stay in one column.
    with np.errstate(invalid="ignore"):
        change = before.flat[::step].astype(np.float64) - after.flat[::step]
    change = change[np.isfinite(change) & (change != 0)]
    return float(np.sqrt(np.mean(change**2))) if change.size else 0.0


def _fit_axes(parameters: Mapping[str, Any], per_axis: set[str], count: int) -> dict[str, Any]:
    """Cut the values of the parameters in `per_axis` to `count`, or fill them up with 1."""
    fitted = {k: list(v) if isinstance(v, tuple) else v for k, v in parameters.items()}
    for name in per_axis:
        if isinstance(values := fitted.get(name), list):
            fitted[name] = [*values, *[1.0] * count][:count]
    return fitted


@contextmanager
def _collect_warnings() -> Iterator[list[str]]:
    """Keep the workers' warnings from Slicer's console, which only the main thread may use."""
    said: list[str] = []
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            show(message, category, *more, **named)
        elif not (issubclass(category, FOR_DEVELOPERS) or category.__module__.startswith("numba")):
            said[:] = dict.fromkeys([*said, str(message)])

    with warnings.catch_warnings():
        warnings.simplefilter("always")  # Each run is told, and not only the first.
        warnings.showwarning = collect
        yield said
