"""The steps from a file to a file: read, check, run, write, and tell."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from itk_mld.filters import filter_class, method_name, without_blanks
from itk_mld.images.containers import wrap
from itk_mld.images.layout import Layout
from itk_mld.images.pixel_types import store
from itk_mld.io.catalogue.modules import module_of
from itk_mld.io.catalogue.names import VIDEOS, named_format
from itk_mld.io.errors import FileError, tell
from itk_mld.io.files import (
    PathLike,
    as_path,
    check_output,
    planned_output,
    read_quietly,
    tell_losses,
)
from itk_mld.io.image_file import ImageFile
from itk_mld.io.job.excerpt import may_stream
from itk_mld.io.job.header_policy import HeaderPolicy
from itk_mld.io.job.masks import for_the_filter, given_as_files, lies_elsewhere, opened
from itk_mld.io.job.progress import Progress
from itk_mld.io.job.provenance import are_same, conversion, description
from itk_mld.io.output.staging import Staging
from itk_mld.io.output.time_axis import as_written
from itk_mld.io.pixels.scaling import finite_range

if TYPE_CHECKING:
    from itk_mld.io.job.streaming import Stream


class Job(Progress):
    """The steps of `denoise_file`, for callers that watch the filter or write more outputs.

    Attributes:
        denoiser: The filter.
        image, input: The source, once it is loaded, and the same as the filter gets it.
        inputs: The files that were read.
        notes: What the header lacks and the parameters do not settle.
        stage: Where the output lies until the staging ends.
        losses: What the output could not keep, once it is written.
    """

    image: ImageFile

    def __init__(self, method: str, parameters: Mapping[str, Any]) -> None:
        kind, parameters = filter_class(method), without_blanks(method, parameters)
        self.method = method_name(method)
        self.losses: list[str] = []
        self._given = {name: value for name, value in parameters.items() if value is not None}
        self._files = given_as_files(kind, parameters)
        self.denoiser = kind(**{k: v for k, v in parameters.items() if k not in self._files})
        if "time_axis" in self._given:
            self._given["time_axis"] = self.denoiser.GetTimeAxis()  # In its plain form.
        self.inputs: list[Path] = []
        self._stream: Stream | None = None
        self._policy = HeaderPolicy(self.method, self.denoiser, self._given)
        super().__init__(self.denoiser)

    def open(
        self,
        source: PathLike | ImageFile,
        target: PathLike,
        staging: Staging,
        compress: bool = False,
        series_seed: str = "",
    ) -> None:
        """Read the input, unless `read` has, and refuse now whatever would fail after the run."""
        path = source.source.path if isinstance(source, ImageFile) else as_path(source, "source")
        staging.protect([path] if path else [])
        self.stage = staging.reserve(as_path(target, "target"), like=path)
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
            stage=self.stage,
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
        return may_stream(self.denoiser, self._given.get("mask_image"))

    def load(self, image: ImageFile) -> None:
        """Take an image, and set what its header decides and the user left open."""
        self.inputs += image.source.files
        self._from_header = self._policy.settings(image)
        for name, value in self._from_header.items():
            self.denoiser._set(name, value)
        self.notes = self._policy.notes(image)
        for name, value in self._files.items():
            mask = opened(name, value)
            self.inputs += mask.source.files
            self.denoiser._set(name, for_the_filter(mask))
            if lies_elsewhere(mask, image):
                self.notes.append(
                    f"and its {name} lie in different places; they are matched pixel by pixel"
                )
        self._policy.refuse_rf(image)
        self.image, self.input = image, image._grid()

    def layout(self) -> Layout:
        """The axes of the input, as the filter will see them."""
        get = self.denoiser._get
        names = ("time_axis", "periodic_axis", "spacing", "use_image_spacing", "modality")
        return Layout(wrap(self.input), *map(get, names))

    def run(self) -> ImageFile:
        """Denoise. Of a video that streams, this is the excerpt, and `write` does the rest."""
        video, image = self.image.source.video, self.input
        with self._naming_the_input():
            if video is not None and video.streams:
                from itk_mld.io.job.streaming import Stream

                self._stream = Stream(self.image, self.denoiser)
                self._watch(self.denoiser, 0.0, 0.0)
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
            raise kind(f"{self.image.source.path}: {error}") from None

    def write(self, result: ImageFile) -> None:
        """Write to the stage."""
        if self._stream is not None:
            from itk_mld.io.formats.video.writing import write_frames

            frames = self._stream.frames(self._watch)
            with self._naming_the_input():
                self.losses = write_frames(result, frames, result.source.video.times, self._output)
            return
        is_changed = self.denoiser.GetStrength() > 0 and not are_same(
            result.pixels, self.image.pixels
        )
        words = conversion()
        if is_changed:
            words = description(self.denoiser._ran(), self.image.source.is_screenshot)
        output = dataclasses.replace(self._output, description=words, denoised=is_changed)
        result, output, losses = as_written(result, output, self._given.get("time_axis"))
        self.losses = module_of(output.format).write(result, output) + losses

    def resolved(self) -> dict[str, Any]:
        """The run's parameters. A mask is as it was given; the header's is found anew."""
        values: dict[str, Any] = self.denoiser.GetResolvedParameters() | self._files
        if "mask_image" in self._from_header:
            del values["mask_image"]
        return values

    def tell(self) -> None:
        """Warn of what the header lacked and the output lost."""
        for note in self.notes:
            tell(self.image.source.path, note)
        if self.losses:
            tell_losses(self._output, self.losses)
