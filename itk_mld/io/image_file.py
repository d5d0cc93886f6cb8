"""An image as a file describes it: pixels, axes, geometry and timing."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.filters import filter_class
from itk_mld.images.containers import GridImage, wrap
from itk_mld.images.layout import NO_TIME_AXIS
from itk_mld.images.metadata import MODALITY_KEY, describe
from itk_mld.images.scan.area import HeaderRegion

EVEN = 1e-3  # Time steps that differ by less than this share of their mean count as equal.
PHASE = "a phase image"  # A `content`. Its values are angles or velocities, and wrap around.


@dataclass(eq=False)
class Source:
    """What a reader knows beyond the image.

    Attributes:
        format: The name of the format.
        header: Whatever that format's writer needs to write the same header again.
        special: What the header holds that no other format can, in words.
        facts: For each thing that was read, where it came from.
        notes: What is absent or contradictory, by topic. Each continues a sentence that
            starts with the file's name.
        files: Every file that was read.
        path: The file or folder that was asked for.
        is_folder: Which of the two.
        geometry: That of the image as read. The header is reused only while it holds.
        slice_distance: In mm, if the frames of a cine are taken for slices. 0 if unknown.
        lossy: DICOM's name for the method, if the pixels were compressed with loss.
        content: What the header says the values are, if they are no intensities.
        is_screenshot: Whether the pixels only picture a volume that is not read.
        seems_cine: Whether the slices are taken for frames, though the header does not say so.
        video: What decodes the frames, if they are a video.
    """

    format: str
    header: Any = None
    special: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    path: Path | None = None
    is_folder: bool = False
    geometry: object = None
    slice_distance: float = 0.0
    lossy: str = ""
    content: str = ""
    is_screenshot: bool = False
    seems_cine: bool = False
    video: Any = None  # A `Video`, whose module builds on this one.


@dataclass(frozen=True, eq=False, repr=False)
class ImageFile:
    """The pixels of a file, with what its header says about them.

    `pixels` is indexed as `SimpleITK.GetArrayFromImage` gives it. Everything else counts
    from x, as SimpleITK does.

    Parameters
    ----------
    pixels : numpy.ndarray
        Physical values: rescaled, colour as RGB, and brighter is higher.
    axes : str
        A letter for each axis of `pixels`: "YX", with "T" and "Z" in front and "C"
        (components) behind where the image has them.
    spacing : tuple of float, optional
        For x, y and z if there is one. Without it, pixels are square.
    calibrated : bool, default False
        Whether `spacing` is in mm. Otherwise only its ratios mean anything.
    origin : tuple of float, optional
        The centre of the first pixel in LPS coordinates, in mm.
    direction : numpy.ndarray, optional
        3 by 3, with the unit vectors of x, y and z in LPS as its columns. They are not at
        right angles in a sheared image.
    frame_times : numpy.ndarray, optional
        Of each frame, in seconds.
    modality : str, optional
        DICOM's code for it, such as "US".
    noise_model : str, optional
        The name of the model that suits the modality, if the default does not.
    tissue : numpy.ndarray of bool, optional
        True where there may be something to denoise, for one frame or for all pixels.
        None means everywhere.
    metadata : mapping, optional
        The free keys of a NRRD, MetaImage, PNG or video file.
    source : Source, optional
        What the reader knew beyond the image. Programs may rely on its `path`, `format`,
        `files`, `facts` (where each value came from) and `notes` (what the header lacked).

    Examples
    --------
    >>> cine = read_image("cine.dcm")
    >>> clean = denoise(cine.to_simpleitk(), **cine.parameters())
    >>> write_image(cine.with_pixels(clean), "clean.dcm")
    """

    pixels: NDArray[Any]
    axes: str
    _: dataclasses.KW_ONLY
    spacing: tuple[float, ...] = ()
    calibrated: bool = False
    origin: tuple[float, ...] | None = None
    direction: NDArray[np.float64] | None = None
    frame_times: NDArray[np.float64] | None = None
    modality: str | None = None
    noise_model: str | None = None
    tissue: NDArray[np.bool_] | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    source: Source = field(default_factory=lambda: Source(""))

    def __post_init__(self) -> None:
        if not re.fullmatch("T?Z?YXC?", self.axes) or len(self.axes) != self.pixels.ndim:
            raise ValueError(
                f"axes={self.axes!r} does not describe pixels of shape {self.pixels.shape}; "
                "give one letter of TZYXC for each axis, in that order."
            )
        count = 2 + ("Z" in self.axes)
        spacing = tuple(map(float, self.spacing)) or (1.0,) * count
        if len(spacing) != count or not all(0 < step < np.inf for step in spacing):
            raise ValueError(f"spacing={spacing} is not valid; give {count} positive numbers.")
        object.__setattr__(self, "spacing", spacing)
        if self.frame_times is not None:
            times = np.asarray(self.frame_times, np.float64)
            if "T" not in self.axes or times.shape != self.pixels.shape[:1]:
                raise ValueError(
                    f"frame_times has {times.size} values; give one for each frame of axis T."
                )
            object.__setattr__(self, "frame_times", times)

    @property
    def size(self) -> tuple[int, ...]:
        """The number of pixels along x, y, then z and time if the image has them."""
        return self.pixels.shape[: len(self.axes.rstrip("C"))][::-1]

    @property
    def time_axis(self) -> int | None:
        """The place of time in `size`, which is the last, or None."""
        return len(self.spacing) if "T" in self.axes else None

    def parameters(self, method: str = "mld") -> dict[str, Any]:
        """The keywords that the header decides.

        Parameters
        ----------
        method : str, default "mld"
            The method that is to denoise `to_simpleitk()`.

        Returns
        -------
        dict
            Those of `time_axis`, `mask_image` and `noise_model` that the header gives.
        """
        found: dict[str, Any] = {}
        if self.time_axis is not None:
            found["time_axis"] = self.time_axis
        elif self.source.seems_cine and self.axes.startswith("ZY"):
            found["time_axis"] = 2
        elif describe(self.metadata, self.size).time_axis is not None:
            found["time_axis"] = NO_TIME_AXIS
        if self.tissue is not None:
            found["mask_image"] = self.tissue.view(HeaderRegion)
        model = filter_class(method).declarations().parameters.get("noise_model")
        if model is not None and self.noise_model in model.choices:
            found["noise_model"] = self.noise_model
        return found

    def to_simpleitk(self) -> Any:
        """A copy as a `SimpleITK.Image`. Time is its last axis, with the mean step in seconds."""
        import SimpleITK as sitk

        image = sitk.GetImageFromArray(self.pixels, isVector="C" in self.axes)
        count, ndim = len(self.spacing), len(self.size)
        direction, origin = np.eye(ndim), np.zeros(ndim)
        affine = self._affine()
        if count == 3 or self._is_planar():
            direction[:count, :count] = affine[:count, :count] / self.spacing
            origin[:count] = affine[:count, 3]
        if self.frame_times is not None:
            origin[-1] = self.frame_times[0]
        image.SetSpacing((*self.spacing, self._time_step() or 1.0)[:ndim])
        image.SetDirection(direction.ravel().tolist())
        image.SetOrigin(origin.tolist())
        stated = {MODALITY_KEY: self.modality} if self.modality else {}
        if self.axes.startswith("TY"):
            stated["Kinds"] = "domain domain time"
        for key, value in {**self.metadata, **stated}.items():
            image.SetMetaData(*(text.encode(errors="replace").decode() for text in (key, value)))
        return image

    def with_pixels(self, pixels: Any) -> ImageFile:
        """The same header around other pixels.

        Parameters
        ----------
        pixels : numpy.ndarray or SimpleITK.Image
            Of the same shape, and of any real type. They are not copied.

        Returns
        -------
        ImageFile
        """
        container = wrap(pixels, "pixels")
        if container.array.shape != self.pixels.shape:
            raise ValueError(
                f"pixels has shape {container.array.shape}; give {self.pixels.shape}, "
                "the shape of the image."
            )
        return dataclasses.replace(self, pixels=np.asarray(_Lender(container.array, pixels)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In a pickle of 0.1.0 or 0.2.0, `source` has an underscore."""
        vars(self).update({name.lstrip("_"): value for name, value in state.items()})

    @property
    def _source(self) -> Source:
        return self.source

    def __repr__(self) -> str:
        spacing = ", ".join(f"{step:g}" for step in self.spacing)
        return (
            f"ImageFile(axes={self.axes!r}, size={self.size}, {self.pixels.dtype}, "
            f"spacing=({spacing}){' mm' * self.calibrated}, time_axis={self.time_axis})"
        )

    def _grid(self) -> GridImage:
        """The pixels, uncopied, with what a filter reads of the header."""
        spacing = (*self.spacing, self._slice_distance())[: len(self.size)]
        metadata = {MODALITY_KEY: self.modality} if self.modality else {}
        return GridImage(self.pixels, spacing, "C" in self.axes, metadata)

    def _slice_distance(self) -> float:
        """From frame to frame, if they are taken for slices. If unknown, it is one pixel."""
        return (self.source.slice_distance if self.calibrated else 0.0) or min(self.spacing)

    def _length(self, axis: str) -> int:
        return int(self.pixels.shape[self.axes.index(axis)]) if axis in self.axes else 1

    def _affine(self) -> NDArray[np.float64]:
        """From (x, y, z, 1) to LPS, 4 by 4."""
        affine = np.eye(4)
        direction = np.eye(3) if self.direction is None else np.asarray(self.direction)
        affine[:3, :3] = direction * (*self.spacing, 1.0)[:3]
        affine[:3, 3] = 0.0 if self.origin is None else self.origin
        return affine

    def _is_placed(self) -> bool:
        """Whether the image lies anywhere but at the origin, along the axes."""
        affine = self._affine()
        return not np.allclose(affine, np.diag(abs(affine.diagonal())), rtol=0, atol=1e-9)

    def _is_planar(self) -> bool:
        """Whether the image is 2D, and two coordinates say where it lies."""
        return "Z" not in self.axes and not self._affine()[2, [0, 1, 3]].any()

    def _time_step(self) -> float | None:
        """The mean, in seconds."""
        times = self.frame_times
        if times is None or times[-1] <= times[0]:
            return None
        return float(times[-1] - times[0]) / (len(times) - 1)

    def _has_uneven_times(self) -> bool:
        return self.frame_times is not None and are_uneven(self.frame_times)

    def _geometry(self) -> object:
        times = None if self.frame_times is None else self.frame_times.tolist()
        return self.axes, self.pixels.shape, self._affine().tolist(), self.calibrated, times

    def _header(self, *formats: str) -> Any:
        """The source's header, if it is of one of these formats and still describes the image."""
        source = self.source
        return source.header if source.format in formats and self._is_as_read() else None

    def _is_as_read(self) -> bool:
        return self.source.geometry == self._geometry()


class _Lender:
    """Keeps the owner of a buffer alive for as long as an array looks at it."""

    def __init__(self, array: NDArray[Any], owner: object) -> None:
        self.__array_interface__ = array.__array_interface__
        self.owners = array, owner


def are_uneven(times: NDArray[np.float64]) -> bool:
    """Whether some step between these times differs from the mean step."""
    step = max(times[-1] - times[0], 0) / max(len(times) - 1, 1)
    return not np.allclose(np.diff(times), step, EVEN, 0)
