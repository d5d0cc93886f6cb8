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
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from MLDDenoiseLib.engine.declarations import Method, describe, per_axis_names
from MLDDenoiseLib.engine.jobs import (
    CHOICES,
    IMAGE,
    PIECE,
    STILL,
    SUPPLIED,
    SURVEY,
    Monitor,
    Request,
    Result,
    Speckle,
)

if TYPE_CHECKING:
    import SimpleITK as sitk

    from itk_mld.pipeline.base import DenoisingImageFilter
    from itk_mld.pipeline.speckle import SpeckleDecision

TIME_AXIS = 3
OF_TIME = {"temporal_weight", "temporal_radius"}
MOST_STREAMS = 4  # Of live sources, and of cines: one for each of three slice views, and a spare.
MOST_COMPARED = 1 << 21  # Values from which the amount removed is taken; more adds no digit.
# Once pinned, these read nothing from the frames beyond a piece. The other methods, and presets,
# go by the least and the greatest value of all frames.
EXACT_IN_PIECES = ("auto", "learned", "mld")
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
        self._surveys: dict[str, _Survey] = {}

    def close(self) -> None:
        """Forget the live sources and the cines."""
        self._live, self._surveys = {}, {}

    def run(self, request: Request, job: Monitor) -> Result:
        """Denoise on the calling thread."""
        with _TURN, _collect_warnings() as said:
            job.report(0.0)
            if request.role == SURVEY:
                return self._survey(request, job, said)
            if request.role == CHOICES:
                return self._choose(request, job)
            if request.role == PIECE:
                return Result(self._piece(request, job), {}, said)
            denoiser, image = self._filter(request), _as_image(request)
            with _watching(denoiser, job):
                array = _as_array(denoiser.Execute(image), request)
            result = self._result(request, denoiser, array, said)
            return _with_measurements(result, request, image) if request.measure else result

    def _new_filter(self, request: Request, **more: Any) -> DenoisingImageFilter:
        from itk_mld.filters import filter_class
        from itk_mld.images.layout import NO_TIME_AXIS
        from itk_mld.images.modalities import MODALITIES

        cls = filter_class(request.method)
        parameters = _fit_axes(request.parameters, per_axis_names(self.methods, request.method), 4)
        if request.modality in MODALITIES:  # A header may have any other code.
            parameters = {"modality": request.modality, **parameters}
        if request.envelope and "log_compressed" in cls.declarations().parameters:
            parameters = {"log_compressed": False, **parameters}
        # In a cine, a frame that resembles no other is measured by itself, whatever is given.
        is_lone = request.role in (IMAGE, CHOICES) and len(request.array) == 1
        time_axis = NO_TIME_AXIS if is_lone and OF_TIME.isdisjoint(parameters) else TIME_AXIS
        return cls(**parameters, time_axis=time_axis, mask_image=request.mask, **more)

    def _filter(self, request: Request) -> DenoisingImageFilter:
        """A new filter, or the one that has seen the earlier frames of this stream."""
        if request.role == IMAGE:
            self._live = {}
            return self._new_filter(request)
        key, kept = _choices(request), self._live.get(request.stream)
        if kept is None or kept[0] != key:
            # Not as a parameter, which most methods would refuse.
            alone = {"temporal_radius": 0} if request.role == STILL else {}
            kept = key, self._new_filter(request, live=True, _kept=alone)
        _keep(self._live, request.stream, kept)
        return kept[1]

    def _result(
        self, request: Request, denoiser: DenoisingImageFilter, array: NDArray[Any], said: list[str]
    ) -> Result:
        from itk_mld.pipeline.speckle import DOUBT_WARNING

        resolved = {
            name: value.name if isinstance(value, np.dtype) else value
            for name, value in denoiser._pinned().items()
            if name in denoiser.declarations().parameters and name not in SUPPLIED
        }
        per_axis = per_axis_names(self.methods, request.method)
        decision = denoiser._speckle
        assert decision is not None
        speckle = Speckle(
            present=decision.present,
            probability=decision.probability,
            in_doubt=decision.in_doubt and denoiser._follows_speckle(),
        )
        told = [text for text in said if text != DOUBT_WARNING]  # The module has its own words.
        return Result(array, _fit_axes(resolved, per_axis, 3), told, speckle)

    def _choose(self, request: Request, job: Monitor) -> Result:
        denoiser = self._new_filter(request)
        with _watching(denoiser, job):
            settings = denoiser._run_settings()
            denoiser._execute(_as_image(request), settings, whole=False, own=slice(0))
        return self._result(request, denoiser, np.empty(1), [])

    def _survey(self, request: Request, job: Monitor, said: list[str]) -> Result:
        key, survey = _choices(request), self._surveys.get(request.stream)
        if survey is None or survey.choices != key:
            survey = _Survey(key, *self._estimate(request, job, said))
        _keep(self._surveys, request.stream, survey)
        return survey.result

    def _estimate(
        self, request: Request, job: Monitor, said: list[str]
    ) -> tuple[dict[str, Any], Result]:
        """Keywords that leave nothing to estimate, and what to say of the whole cine."""
        sample, decision = self._settle(request)
        denoiser, image, middle = (
            self._new_filter(sample),
            _as_image(sample),
            len(sample.array) // 2,
        )
        own = slice(None) if request.measure else slice(middle, middle + 1)
        with _watching(denoiser, job):
            after = denoiser._execute(image, denoiser._run_settings(), whole=True, own=own)
        denoiser._speckle = decision  # The run was given the answer, and knows of no doubt.
        result = self._result(request, denoiser, _as_array(after, sample), said)
        if request.measure:
            result = _with_measurements(result, sample, image)
        pinned = denoiser._pinned()
        has_parts = request.array.shape[-1] > 1 and pinned["_kept"].get("tint") is None
        searched = {} if sample.mask is request.mask else {"find_scan": True}
        return pinned, replace(
            result,
            array=np.empty(1),
            resolved={**result.resolved, **searched},
            reach=type(denoiser)(**pinned)._time_reach(),
            can_be_cut=request.method in EXACT_IN_PIECES and not (has_parts or "preset" in pinned),
        )

    def _settle(self, survey: Request) -> tuple[Request, SpeckleDecision]:
        """A survey's true frames, with the scan area and the modality of the whole cine.

        As in a run, the speckle is judged within the area, which widens if there is none.
        """
        from itk_mld.images.modalities import SPECKLED

        def area(modality: str) -> NDArray[Any] | None:
            if survey.mask is not None:
                return survey.mask
            denoiser = self._new_filter(survey.giving({"modality": modality}))
            return denoiser._scan_area(_as_image(survey))

        sample = replace(survey, array=survey.array[1:-1], mask=area(SPECKLED))
        decision = self._new_filter(sample)._speckle_in(_as_image(sample))
        if not decision.present and sample.mask is not None:
            sample = replace(sample, mask=area(decision.modality))
        return sample.giving({"modality": decision.modality}), decision

    def _piece(self, request: Request, job: Monitor) -> NDArray[Any]:
        from itk_mld.filters import filter_class

        if (survey := self._surveys.get(request.stream)) is None:
            raise RuntimeError("The denoising was interrupted; try again.")
        mask = {} if request.mask is None else {"mask_image": request.mask}
        denoiser, own = filter_class(request.method)(**survey.pinned | mask), slice(*request.own)
        with _watching(denoiser, job):
            return _as_array(denoiser._execute_block(_as_image(request), own), request)[own]


class _Survey(NamedTuple):
    choices: object
    pinned: dict[str, Any]
    result: Result


def _choices(request: Request) -> object:
    """A value that changes with all that an estimate depends on, the voxels aside."""
    mask = request.mask
    region = None if mask is None else (mask.shape, zlib.crc32(mask.tobytes()))
    return request.method, dict(request.parameters), request.modality, request.envelope, region


def _keep(streams: dict[str, Any], name: str, value: object) -> None:
    """Add an entry, and drop the one that was used longest ago if there are too many."""
    streams.pop(name, None)
    streams[name] = value
    if len(streams) > MOST_STREAMS:
        del streams[next(iter(streams))]


@contextmanager
def _watching(denoiser: DenoisingImageFilter, job: Monitor) -> Iterator[None]:
    from itk_mld.pipeline.events import Event

    job.on_cancel(denoiser.Abort)
    job.report(0.0)
    denoiser.AddCommand(Event.PROGRESS, lambda: job.report(denoiser.GetProgress()))
    try:
        yield
    finally:
        denoiser.RemoveAllCommands()  # The command's cycle would keep the job's arrays.


def _as_array(image: sitk.Image, request: Request) -> NDArray[Any]:
    import SimpleITK as sitk

    return sitk.GetArrayFromImage(image).reshape(request.array.shape)


def _as_image(request: Request) -> sitk.Image:
    import SimpleITK as sitk

    vector = request.array.shape[-1] > 1
    image = sitk.GetImageFromArray(request.array if vector else request.array[..., 0], vector)
    image.SetSpacing((*request.spacing, 1.0))
    return image


def _with_measurements(result: Result, request: Request, image: sitk.Image) -> Result:
    from itk_mld import estimate_noise
    from itk_mld.images.modalities import default_noise_model

    result = replace(result, removed=_rms_change(request.array, result.array))
    try:
        modality = result.resolved["modality"]
        noise = estimate_noise(
            image,
            modality=modality,
            time_axis=TIME_AXIS,
            mask_image=request.mask,
            noise_model=default_noise_model(modality, request.array),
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
