"""`denoise_file`: what the header decides, what the user decides, and the run between files."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import itk_mld
from itk_mld.filters import filter_class
from itk_mld.images.containers import GridImage, wrap
from itk_mld.images.layout import NO_TIME_AXIS, Layout
from itk_mld.images.pixel_types import store
from itk_mld.io.catalogue.modules import module_of
from itk_mld.io.catalogue.names import VIDEOS, named_format
from itk_mld.io.errors import FileError, problem, tell
from itk_mld.io.files import (
    PathLike,
    as_path,
    check_output,
    planned_output,
    read_quietly,
    tell_losses,
)
from itk_mld.io.image_file import ImageFile
from itk_mld.io.output.staging import Staging
from itk_mld.io.output.time_axis import as_written
from itk_mld.io.pixels.scaling import finite_range
from itk_mld.io.survey.rf import RF_REFUSAL, is_rf
from itk_mld.pipeline.base import DenoisingImageFilter
from itk_mld.pipeline.parameters import Kind

if TYPE_CHECKING:
    from itk_mld.io.job.streaming import Stream

# Whoever gives one of these has a model in mind, so the modality's does not apply.
IMPLY_A_MODEL = {"preset", "gamma", "nu", "delta", "log_delta", "looks", "log_compressed"}
# For each topic of a reader's notes, the parameters that settle it.
SETTLED_BY = {
    "spacing": {"spacing", "use_image_spacing"},
    "time": {"time_axis"},
    "tissue": {"mask_image"},
}
SAME_PLACE = 0.25  # Pixels, by which a mask's corners may differ from the image's.


def denoise_file(
    source: PathLike,
    target: PathLike,
    method: str = "mld",
    *,
    overwrite: bool = False,
    compress: bool = False,
    **parameters: Any,
) -> dict[str, Any]:
    """Denoise a file. Its header supplies spacing, time axis, noise model and tissue region.

    Parameters
    ----------
    source : str or os.PathLike
        Anything that `read_image` reads.
    target : str or os.PathLike
        Its extension names the format. A DICOM series or numbered pictures go to a folder.
    method : str, default "mld"
        The name of the method, as for `denoise`.
    overwrite : bool, default False
        Whether to replace an existing target. An input never is.
    compress : bool, default False
        Whether to compress DICOM, NRRD, MetaImage or TIFF, always without loss.
    **parameters
        Those of the method's filter. They win over the header. Axes count x, y, then z and
        time if the image has them. `mask_image` may be a path.

    Returns
    -------
    dict
        Every parameter that had a value, estimates included. Given back, they repeat the run.

    Raises
    ------
    ValueError, TypeError
        A file or a parameter is not valid, or the target exists.
    OSError
        The disk refuses.

    Warns
    -----
    UserWarning
        The header lacks something, or the target cannot keep something.

    Examples
    --------
    >>> denoise_file("cine.dcm", "clean.dcm", compress=True)
    >>> denoise_file("ct_folder", "clean.nii.gz", strength=0.5)
    >>> denoise_file("sweep.avi", "clean.nrrd", time_axis="none", spacing=(1, 1, 3))
    """
    with Staging(overwrite) as staging:
        job = Job(method, parameters)
        job.open(source, target, staging, compress=compress)
        job.write(job.run())
    job.tell()
    return job.resolved()


class Job:
    """The steps of `denoise_file`, for callers that watch the filter or write more outputs.

    Attributes:
        denoiser: The filter.
        image, input: The source, once it is loaded, and the same as the filter gets it.
        inputs: The files that were read.
        notes: What the header lacks and the parameters do not settle.
        losses: What the output could not keep, once it is written.
    """

    image: ImageFile

    def __init__(self, method: str, parameters: Mapping[str, Any]) -> None:
        kind = filter_class(method)
        self.method = method.lower().replace("_", "-")
        self.losses: list[str] = []
        self._given = {name: value for name, value in parameters.items() if value is not None}
        self._files = {
            name: value
            for name, value in self._given.items()
            if isinstance(value, str | os.PathLike | ImageFile)
            and name in kind.declarations().parameters
            and kind.declarations().parameters[name].kind is Kind.IMAGE
        }
        self.denoiser = kind(**{k: v for k, v in parameters.items() if k not in self._files})
        if "time_axis" in self._given:
            self._given["time_axis"] = self.denoiser.GetTimeAxis()  # In its plain form.
        self.inputs: list[Path] = []
        self._stream: Stream | None = None
        self._commands: list[tuple[int, Callable[[], object]]] = []
        self._running, self._shares = self.denoiser, (0.0, 1.0)

    def AddCommand(self, event: int, command: Callable[[], object]) -> None:
        """As a filter's, for each filter that the job runs."""
        self._commands.append((event, command))
        self.denoiser.AddCommand(event, command)

    def GetProgress(self) -> float:
        """How far the whole job has come, from 0 to 1."""
        start, end = self._shares
        return start + (end - start) * self._running.GetProgress()

    def Abort(self) -> None:
        """Stop the filter that runs."""
        self._running.Abort()

    def _watch(self, denoiser: DenoisingImageFilter, start: float, end: float) -> None:
        denoiser.RemoveAllCommands()
        for event, command in self._commands:
            denoiser.AddCommand(event, command)
        self._running, self._shares = denoiser, (start, end)

    def open(
        self,
        source: PathLike | ImageFile,
        target: PathLike,
        staging: Staging,
        compress: bool = False,
        series_seed: str = "",
    ) -> None:
        """Read the input, unless `read` has, and refuse now whatever would fail after the run."""
        path = source._source.path if isinstance(source, ImageFile) else as_path(source, "source")
        staging.protect([path] if path else [])
        stage = staging.reserve(as_path(target, "target"), like=path)
        if not isinstance(source, ImageFile):
            source = self.read(Path(source), Path(target))
        self.load(source)
        staging.protect(self.inputs)
        if isinstance(time_axis := self._given.get("time_axis"), int):
            with self._naming_the_input():
                wrap(self.input).array_axis("time_axis", time_axis)
        asked, like = self.denoiser.GetOutputPixelType(), self.image
        if asked is not None:
            if asked.kind == "f" and asked.itemsize not in (4, 8):
                raise TypeError(f"output_pixel_type={asked} does not exist in files; use float32.")
            ends = np.empty(like.pixels.shape[-1], asked)
            store(ends, np.resize(finite_range(like.pixels), len(ends)))
            like = dataclasses.replace(like, pixels=np.broadcast_to(ends, like.pixels.shape))
        self._output = dataclasses.replace(
            planned_output(like, target),
            stage=stage,
            keeps_storage=asked is None,
            compress=compress,
            series_seed=series_seed,
        )
        check_output(*as_written(like, self._output, self._given.get("time_axis"))[:2])

    def read(self, path: Path, target: Path, slices: Sequence[Path] = ()) -> ImageFile:
        """The input, or an excerpt of a long video if the run can take it a piece at a time."""
        return read_quietly(path, slices, named_format(target) in VIDEOS and self.may_stream())

    def may_stream(self) -> bool:
        """Whether the parameters let an excerpt stand for a long video."""
        may_stream = self.denoiser.GetTimeAxis() in (None, 2, -1)
        # These two depend on all the frames, or on their order.
        may_stream = may_stream and not (self.denoiser.GetPreset() or self.denoiser.GetLive())
        if may_stream and (mask := self._given.get("mask_image")) is not None:
            if isinstance(mask, str | os.PathLike):
                mask = read_quietly(as_path(mask, "mask_image"))
            size = mask.size if isinstance(mask, ImageFile) else wrap(mask).shape
            may_stream = sum(length > 1 for length in size) <= 2
        return may_stream

    def load(self, image: ImageFile) -> None:
        """Take an image, and set what its header decides and the user left open."""
        given, denoiser, path = self._given, self.denoiser, image._source.path or Path()
        self.notes = [
            note
            for topic, note in image._source.notes.items()
            if not SETTLED_BY.get(topic, set()) & given.keys()
        ]
        self.inputs += image._source.files
        self._from_header = {
            name: value
            for name, value in image.parameters(self.method).items()
            if name not in given and not (name == "noise_model" and IMPLY_A_MODEL & given.keys())
        }
        if "mask_image" in self._from_header and "mask_image" in denoiser.declarations().refused:
            del self._from_header["mask_image"]
            self.notes.append(f"has a tissue region, but {self.method} treats the whole image")
        region = self._from_header.get("mask_image")
        if region is not None and given.get("time_axis", -1) not in (-1, image.time_axis):
            # One frame's region serves the others only along the header's own time axis.
            self._from_header["mask_image"] = np.broadcast_to(region, image.size[::-1], subok=True)
        for name, value in self._from_header.items():
            denoiser._set(name, value)
        for name, value in self._files.items():
            denoiser._set(name, self._companion(name, value, image))
        model = given.get("noise_model", "")
        takes_signed = not isinstance(model, str) or model.lower() == "gaussian"
        if denoiser.GetStrength() > 0 and not takes_signed and is_rf(image):
            raise problem(path, *RF_REFUSAL)
        self.image, self.input = image, image._grid()
        has_gap = image.calibrated and image._source.slice_distance
        is_volume = denoiser.GetTimeAxis() == NO_TIME_AXIS and "T" in image.axes
        if is_volume and not has_gap and not SETTLED_BY["spacing"] & given.keys():
            self.notes.append("states no slice distance, so it counts as one pixel; give spacing")
        if image._source.content and denoiser.GetStrength() > 0:
            self.notes.append(f"is {image._source.content}, whose values smoothing makes wrong")

    def _companion(self, name: str, value: PathLike | ImageFile, image: ImageFile) -> GridImage:
        """The pixels of a mask that is a file."""
        other = value if isinstance(value, ImageFile) else read_quietly(as_path(value, name))
        self.inputs += other._source.files
        if image._is_placed() and other._is_placed():
            count = min(len(image.spacing), len(other.spacing))
            corners = np.zeros((4, count + 1))
            corners[:count, :count], corners[3] = np.diag(image.size[:count]), 1
            apart = abs((image._affine() - other._affine()) @ corners).max()
            if apart > SAME_PLACE * min(image.spacing):
                self.notes.append(
                    f"and its {name} lie in different places; they are matched pixel by pixel"
                )
        if "C" in other.axes:
            count = other._length("C")
            colours = other.pixels[..., : count - (count in (2, 4))]  # Without alpha.
            other = ImageFile(np.asarray(colours.any(axis=-1), np.uint8), other.axes[:-1])
        return other._grid()

    def layout(self) -> Layout:
        """The axes of the input, as the filter will see them."""
        get = self.denoiser._get
        names = ("time_axis", "periodic_axis", "spacing", "use_image_spacing")
        return Layout(wrap(self.input), *map(get, names))

    def run(self) -> ImageFile:
        """Denoise. Of a video that streams, this is the excerpt, and `write` does the rest."""
        video, image = self.image._source.video, self.input
        with self._naming_the_input():
            if video is not None and video.streams:
                from itk_mld.io.job.streaming import Stream

                self._stream, self._shares = Stream(self.image, self.denoiser), (0.0, 0.0)
                image = self._stream.sample
            return self.image.with_pixels(self.denoiser.Execute(image))

    @contextmanager
    def _naming_the_input(self) -> Iterator[None]:
        try:
            yield
        except FileError:
            raise
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{self.image._source.path}: {error}") from None

    def write(self, result: ImageFile) -> None:
        """Write to the stage."""
        if self._stream is not None:
            from itk_mld.io.formats.video.writing import write_frames

            frames = self._stream.frames(self._watch)
            with self._naming_the_input():
                self.losses = write_frames(result, frames, result._source.video.times, self._output)
            return
        is_changed = self.denoiser.GetStrength() > 0 and not _same(result.pixels, self.image.pixels)
        output = dataclasses.replace(
            self._output,
            description=self._description(is_changed),
            denoised=is_changed,
        )
        result, output, losses = as_written(result, output, self._given.get("time_axis"))
        self.losses = module_of(output.format).write(result, output) + losses

    def _description(self, is_changed: bool) -> str:
        program = f"itk-mld {itk_mld.__version__}"
        if not is_changed:
            return f"Converted by {program}, with the pixels as they were"
        words = ", ".join(
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in self.resolved().items()
            if self.denoiser.declarations().parameters[name].kind is not Kind.IMAGE
        )
        done = (
            "Only the screenshot was smoothed" if self.image._source.is_screenshot else "Denoised"
        )
        return f"{done} by {program}, method {self.method}: {words}"

    def resolved(self) -> dict[str, Any]:
        """The run's parameters. A mask is as it was given; the header's is found anew."""
        values: dict[str, Any] = self.denoiser.GetResolvedParameters() | self._files
        if "mask_image" in self._from_header:
            del values["mask_image"]
        return values

    def tell(self) -> None:
        """Warn of what the header lacked and the output lost."""
        for note in self.notes:
            tell(self.image._source.path, note)
        if self.losses:
            tell_losses(self._output, self.losses)


def _same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Compared frame by frame, so that a cine needs no third copy."""
    pairs = zip(first, second, strict=True) if first.ndim > 2 else [(first, second)]
    return all(np.array_equal(one, other, equal_nan=one.dtype.kind == "f") for one, other in pairs)
