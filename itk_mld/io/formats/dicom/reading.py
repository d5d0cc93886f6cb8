"""Reads DICOM: decodes each frame straight into its place, as physical values."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid

from itk_mld.images.dicom_tags import PixelSpacing, Tags, pixel_spacing
from itk_mld.images.metadata import modality_of
from itk_mld.io.errors import problem
from itk_mld.io.formats.dicom import vendors
from itk_mld.io.formats.dicom.dimensions import anatomical, phase_files
from itk_mld.io.formats.dicom.pixel_data import (
    PixelData,
    blaming,
    fragments,
    is_video,
    open_with_pixels,
)
from itk_mld.io.formats.dicom.regions import tissue_region
from itk_mld.io.formats.dicom.series import content_of, find_series, read_image_header
from itk_mld.io.formats.dicom.stacking import Stack, cine_times, stack, stack_cartesian
from itk_mld.io.formats.dicom.tags import frame_count, group, lenient, number, state_times
from itk_mld.io.headers.axes import placement
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels.memory import require_room
from itk_mld.io.pixels.scaling import Scale, physical_dtype

UNKNOWN_METHOD = "UNKNOWN"  # Of lossy compression.


@dataclass
class Instance:
    """One file, for writing another like it.

    Attributes:
        dataset: Without the pixels.
        scales: For each of its frames.
        dtype: Of the stored values.
        limits: Of the stored values, if they are integers.
        planes: By the number of a frame, its index among the image's planes.
        others: By the number of a frame that shows no anatomy, its stored values.
        loss: DICOM's name for the method and its ratio, if the file is compressed with loss.
        dropped: In words, the attributes that are damaged or bound to the transfer syntax.
    """

    path: Path
    dataset: Dataset
    scales: list[Scale]
    dtype: np.dtype[Any]
    limits: tuple[int, int] | None
    planes: dict[int, int] = field(default_factory=dict)
    others: dict[int, NDArray[Any]] = field(default_factory=dict)
    loss: tuple[str, float] | None = None
    dropped: tuple[str, ...] = ()


def read(path: Path, only: Sequence[Path] = (), may_stream: bool = False) -> ImageFile:
    """Read a file or a folder. Of a folder's files, `only` chooses some."""
    source = Source("DICOM", special=["the DICOM tags"], is_folder=path.is_dir())
    with lenient():
        headers = (
            find_series(path, source, only) if source.is_folder else {path: read_image_header(path)}
        )
        source.files = list(headers)
        first = headers[source.files[0]]
        if is_video(first):
            return _read_video(source, may_stream)
        # A long series is refused before its files are read.
        require_room(
            path, (len(headers), first.Rows, first.Columns) if source.is_folder else (1,), 1
        )
        files = [PixelData(file, header, source) for file, header in headers.items()]
        return _read_frames(path, files, source)


def _read_frames(path: Path, files: list[PixelData], source: Source) -> ImageFile:
    first = files[0].dataset
    plane = _plane_shape(first)
    for file in files if len(files) > 1 else []:
        if file.count > 1 or _plane_shape(file.dataset) != plane:
            cause = f"holds separate images: {file.path.name} has other frames than the rest"
            raise problem(path, cause, "give one file, or use itk-mld batch")
    require_room(path, (sum(file.count for file in files), *plane), -(-first.BitsAllocated // 8))
    instances = [_instance(file.path, file.dataset, file.count, file.is_float) for file in files]
    aside = phase_files([each.dataset for each in instances], source)
    first = instances[aside.index(False)].dataset
    members = [
        (each, index)
        for each, is_aside in zip(instances, aside, strict=True)
        if not is_aside
        for index in anatomical(each.path, each.dataset, len(each.scales), source)
    ]
    if files[0].volume is not None:
        layout = stack_cartesian(first, len(members), files[0].volume, source)
    else:
        layout = stack([(each.dataset, index) for each, index in members], source)
    for place, member in enumerate(layout.order.ravel().tolist()):
        members[member][0].planes[members[member][1]] = place
    scales = {each.scales[index] for each, index in members}
    ends = [end for instance in instances for end in instance.limits or (0, 0)]
    dtype = physical_dtype(instances[0].dtype, (min(ends), max(ends)), scales)
    require_room(path, (len(members), *plane), dtype.itemsize)
    pixels = np.empty((len(members), *plane), dtype)
    padding = None if len(plane) > 2 else _padding(first)
    unpadded = None if padding is None else np.ones(pixels.shape, bool)
    for file, instance in zip(files, instances, strict=True):
        for index, values in enumerate(file):
            if index not in instance.planes:
                instance.others[index] = np.array(values, instance.dtype)
                continue
            instance.scales[index].apply(values, pixels[instance.planes[index]])
            if unpadded is not None and padding is not None:
                unpadded[instance.planes[index]] = (values < padding[0]) | (values > padding[1])
        instance.dropped = tuple(file.losses)
        instance.loss = (file.lossy, file.ratio) if file.lossy else None
        source.lossy = source.lossy or file.lossy
    front = [n for n, axis in zip(layout.order.shape, "TZ", strict=True) if axis in layout.axes]
    tissue = tissue_region(first, source)
    if tissue is not None and "Z" in layout.axes:
        tissue = np.broadcast_to(tissue, (front[-1], *tissue.shape))
    if unpadded is not None and not unpadded.all():
        unpadded = unpadded.reshape(*front, *plane)
        tissue = unpadded if tissue is None else unpadded & tissue
        where = filter(None, [source.facts.get("tissue"), "PixelPaddingValue"])
        source.facts["tissue"] = "; ".join(where)
    source.header = instances
    if files[0].volume is None and (private := vendors.private_data(first)):
        is_volume = private != vendors.UNKNOWN_BULK
        source.is_screenshot = "Z" not in layout.axes and (len(pixels) == 1 or is_volume)
        source.notes["private"] = (
            f"holds {private}, which stays as it is, while only the picture beside it is read; "
            + vendors.EXPORT
        )
    return _image(pixels.reshape(*front, *plane), first, layout, tissue, scales, source)


def _read_video(source: Source, may_stream: bool) -> ImageFile:
    """MPEG-2, H.264 and HEVC. The stream decides the size and the number of frames."""
    from itk_mld.io.formats.video.reading import Video, require_pyav

    path = source.files[0]
    if len(source.files) > 1:
        raise problem(path.parent, "holds separate videos", "give one file, or use itk-mld batch")
    require_pyav(path)
    require_room(path, [path.stat().st_size], 1)
    with blaming(path):
        dataset, keyword, losses = open_with_pixels(path)
        data = b"".join(fragments(dataset[keyword].value))
        del dataset[keyword]
    source.video = video = Video(path, source, lambda: io.BytesIO(data), may_stream)
    count, pixels = len(video.times), video.pixels
    if count != frame_count(dataset):
        source.notes["frames"] = (
            f"has a NumberOfFrames of {frame_count(dataset)}, and its video holds {count}; "
            + ("all are read" if count > frame_count(dataset) else "it may be cut short")
        )
    # Codecs work on blocks of 16 rows, and some files state the size without the spare ones.
    if pixels.shape[1:3] != (dataset.Rows, dataset.Columns):
        source.notes["size"] = (
            "has Rows and Columns that its video contradicts; the video's are used"
        )
    dataset.NumberOfFrames, (dataset.Rows, dataset.Columns) = count, pixels.shape[1:3]
    dataset.SamplesPerPixel, dataset.PixelRepresentation = 3, 0
    dataset.BitsAllocated = dataset.BitsStored = 8 * pixels.itemsize
    if not dataset.get("PhotometricInterpretation", "").startswith("YBR"):
        dataset.PhotometricInterpretation = "RGB"
    if video.aspect != 1 and not pixel_spacing(Tags(dataset)).where:
        dataset.PixelAspectRatio = [video.aspect.denominator, video.aspect.numerator]
    if (stated := cine_times(dataset, count, source)) is not None:
        video.times = stated
    elif count > 1:  # Only the stream has the times, and derived DICOM has no stream.
        state_times(dataset, video.times)
        source.facts["frame times"] = "the video's time stamps"
    source.special += video.others
    instance = _instance(path, dataset, count, is_float=False)
    instance.dropped = tuple(losses)
    instance.planes = {index: index for index in range(count)}
    instance.loss = (source.lossy, count * pixels[0].nbytes / len(data)) if source.lossy else None
    source.header, source.facts["axes"] = [instance], "a video"
    layout = Stack(np.arange(count)[:, None], "T", times=video.times[video.indices])
    return _image(pixels, dataset, layout, tissue_region(dataset, source), {Scale()}, source)


def _image(
    pixels: NDArray[Any],
    first: Dataset,
    layout: Stack,
    tissue: NDArray[np.bool_] | None,
    scales: set[Scale],
    source: Source,
) -> ImageFile:
    _describe(first, scales, source)
    modality = modality_of({name: Tags(first).text(name) for name in ("Modality", "SOPClassUID")})
    source.content = source.content or content_of(first)
    return ImageFile(
        pixels,
        layout.axes + "YXC"[: len(_plane_shape(first))],
        **_geometry(first, layout, source),
        frame_times=layout.times,
        modality=modality,
        # Counts that were scaled or inverted are counts no longer.
        noise_model="gaussian" if modality == "NM" and scales != {Scale()} else None,
        tissue=tissue,
        source=source,
    )


def _plane_shape(dataset: Dataset) -> tuple[int, ...]:
    samples = 3 if dataset.PhotometricInterpretation == "PALETTE COLOR" else dataset.SamplesPerPixel
    return (dataset.Rows, dataset.Columns) + (samples,) * (samples > 1)


def _instance(path: Path, header: Dataset, count: int, is_float: bool) -> Instance:
    allocated, photometric = header.BitsAllocated, header.PhotometricInterpretation
    if is_float:
        return Instance(path, header, [Scale()] * count, np.dtype(f"f{allocated // 8}"), None)
    bits, is_signed = min(header.BitsStored, allocated), header.PixelRepresentation
    if photometric == "PALETTE COLOR":
        allocated, bits, is_signed = 8, 8, False
    dtype = np.dtype(f"{'i' if is_signed else 'u'}{-(-allocated // 8)}")
    low = -(2 ** (bits - 1)) if is_signed else 0
    limits, scales = (low, low + 2**bits - 1), []
    for index in range(count if "PerFrameFunctionalGroupsSequence" in header else 1):
        holder = group(header, index, "PixelValueTransformationSequence")
        slope = number(holder, "RescaleSlope") or number(header, "DoseGridScaling") or 1.0
        intercept = number(holder, "RescaleIntercept") or 0.0
        if photometric == "MONOCHROME1":
            slope, intercept = -slope, intercept + slope * sum(limits)
        scales.append(Scale() if len(_plane_shape(header)) > 2 else Scale(slope, intercept))
    return Instance(path, header, scales * (count // len(scales)), dtype, limits)


def _padding(dataset: Dataset) -> tuple[float, float] | None:
    """The range of stored values that stand for "nothing was measured here"."""
    value, limit = (number(dataset, f"PixelPadding{end}") for end in ("Value", "RangeLimit"))
    if value is None:
        return None
    ends = [value, value if limit is None else limit]
    if dataset.get("PixelRepresentation"):  # They are often written as unsigned.
        ends = [end - 2**16 if end >= 2**15 else end for end in ends]
    return min(ends), max(ends)


def _geometry(first: Dataset, layout: Stack, source: Source) -> dict[str, Any]:
    plane: PixelSpacing = layout.plane or pixel_spacing(Tags(first))
    if plane.where:
        source.facts["spacing"] = plane.where
    if plane.note:
        source.notes["spacing"] = plane.note
    orientation = np.eye(3)[:2] if layout.orientation is None else layout.orientation
    vectors = list(orientation * np.array(plane.steps)[:, None])
    if layout.step is not None:
        vectors.append(layout.step)
        if plane.calibrated and layout.plane is None:
            source.facts["spacing"] += f" and {source.facts['axes']}"
    origin = [0.0] if layout.position is None else layout.position
    place = {"calibrated": plane.calibrated} | placement(vectors, origin, source)
    return place | ({"origin": None, "direction": None} if layout.position is None else {})


def _describe(first: Dataset, scales: set[Scale], source: Source) -> None:
    facts, photometric = source.facts, first.get("PhotometricInterpretation", "")
    facts["format"] = first.file_meta.TransferSyntaxUID.name
    if first.get("SOPClassUID"):
        facts["format"] = f"{uid.UID(first.SOPClassUID).name}, {facts['format']}"
    facts["values"] = photometric + {"MONOCHROME1": ", inverted"}.get(photometric, "")
    if photometric.startswith(("YBR", "PALETTE")):
        facts["values"] += ", as RGB"
    holder = group(first, 0, "PixelValueTransformationSequence")
    if len(scales) > 1:
        facts["values"] += ", each frame by its RescaleSlope and RescaleIntercept"
    elif "RescaleSlope" in holder and scales != {Scale()}:
        slope, intercept = (holder.get(f"Rescale{name}") for name in ("Slope", "Intercept"))
        facts["values"] += f", RescaleSlope {slope}, RescaleIntercept {intercept}"
    if first.get("ModalityLUTSequence"):
        source.notes["values"] = "has a ModalityLUTSequence; its stored values are used as they are"
    if "MOSAIC" in Tags(first).values("ImageType"):
        source.notes["mosaic"] = (
            "is a mosaic of slices, which is read as one picture; for a volume, convert it to "
            "NIfTI with dcm2niix"
        )
    if rate := number(first, "IVUSPullbackRate"):
        facts["pullback"] = f"{rate:g} mm/s (IVUSPullbackRate)"
    if first.get("LossyImageCompression") == "01":
        facts["history"] = "lossy compression (LossyImageCompression)"
        stated = Tags(first).text("LossyImageCompressionMethod")
        source.lossy = source.lossy or stated or UNKNOWN_METHOD
    elif source.lossy:
        facts["history"] = f"lossy compression ({source.lossy})"
