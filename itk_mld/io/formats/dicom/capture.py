"""DICOM from any other format: a secondary capture, with no patient named."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.tag import Tag

import itk_mld
from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import problem
from itk_mld.io.formats.dicom import encoding
from itk_mld.io.formats.dicom.tags import item, state_times
from itk_mld.io.headers.axes import stored
from itk_mld.io.headers.losses import lost
from itk_mld.io.image_file import ImageFile
from itk_mld.io.pixels.scaling import Quantiser, Scale, finite_range

LARGEST = 65535  # Of 16 bits: for a stored value, and for Rows and Columns.
UNKNOWN = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyID", "AccessionNumber"),
    *("StudyDate", "StudyTime", "ReferringPhysicianName", "Laterality", "PatientOrientation"),
)


def check(image: ImageFile, output: Output) -> None:
    """Refuse components other than 8-bit RGB, and sizes beyond DICOM's fields."""
    pixels, count = image.pixels, image._length("C")
    if count > 1 and (count != 3 or pixels.dtype != np.uint8):
        raise problem(output.path, f"cannot hold {count} {pixels.dtype} components", "write .nrrd")
    if max(image.size[:2]) > LARGEST:
        raise problem(output.path, f"cannot be over {LARGEST} pixels across", "write .nrrd")
    encoding.require_fit(output, pixels.size * (1 if pixels.dtype == np.uint8 else 2))


def _decimals(values: Iterable[Any]) -> list[str]:
    return [f"{value:.9g}" for value in values]  # At most 16 characters.


def _scale(image: ImageFile) -> Scale:
    """What brings the values into 16 bits without a sign."""
    low, high = finite_range(image.pixels)
    if image.pixels.dtype.kind != "f" and high - low <= LARGEST:
        return Scale(1.0, 0.0 if low >= 0 and high <= LARGEST else low)
    return Scale(*map(float, _decimals([(high - low) / LARGEST or 1.0, low])))


def _right_handed(image: ImageFile) -> ImageFile:
    """The same volume with its slices along the normal of their plane, as ITK assumes they are."""
    affine = image._affine()
    if image._length("Z") == 1 or np.linalg.det(affine) > 0:
        return image
    return dataclasses.replace(
        image,
        pixels=np.flip(image.pixels, image.axes.index("Z")),
        origin=tuple(affine[:3, 3] + (image._length("Z") - 1) * affine[:3, 2]),
        direction=affine[:3, :3] / image.spacing * (1, 1, -1),
    )


def write(image: ImageFile, output: Output) -> list[str]:
    """Write one file: a plain capture for a picture, else a multi-frame one."""
    image = _right_handed(image)
    pixels = stored(image, "TZYXC")
    count, is_colour = pixels.shape[0] * pixels.shape[1], pixels.shape[-1] == 3
    dtype = np.dtype(np.uint8 if pixels.dtype == np.uint8 else np.uint16)
    scale, bits = _scale(image), 8 * dtype.itemsize
    dataset = item(
        **dict.fromkeys(UNKNOWN, ""),
        SOPClassUID=uid.SecondaryCaptureImageStorage,
        StudyInstanceUID=encoding.new_uid(),
        SeriesInstanceUID=encoding.new_uid(),
        SeriesNumber=1,
        InstanceNumber=1,
        Modality=image.modality or "OT",
        ConversionType="WSD",
        SecondaryCaptureDeviceSoftwareVersions=f"itk-mld {itk_mld.__version__}",
        ImageType=["DERIVED", "SECONDARY"],
        DerivationDescription=encoding.description(output),
        Rows=pixels.shape[2],
        Columns=pixels.shape[3],
        SamplesPerPixel=pixels.shape[4],
        PhotometricInterpretation="RGB" if is_colour else "MONOCHROME2",
        BitsAllocated=bits,
        BitsStored=bits,
        HighBit=bits - 1,
        PixelRepresentation=0,
    )
    encoding.name_software(dataset, output)
    if is_colour:
        dataset.PlanarConfiguration = 0
    if image.source.lossy:
        dataset.LossyImageCompression = "01"
        dataset.LossyImageCompressionMethod = image.source.lossy
    has_planes = image._length("Z") > 1 or (image._is_placed() and count == 1)
    is_multi_frame = count > 1 or has_planes
    if scale != Scale() or (is_multi_frame and not is_colour):
        slope, intercept = _decimals([scale.slope, scale.intercept])
        dataset.update(item(RescaleSlope=slope, RescaleIntercept=intercept, RescaleType="US"))
    if is_multi_frame:
        _add_frames(dataset, image, count, has_planes)
    if has_planes:
        _add_planes(dataset, image)
    elif image.calibrated:
        dataset.PixelSpacing = _decimals(image.spacing[1::-1])
    elif image.spacing[0] != image.spacing[1]:
        ratio = Fraction(image.spacing[1] / image.spacing[0]).limit_denominator(10_000)
        dataset.PixelAspectRatio = [ratio.numerator, ratio.denominator]
    quantise = Quantiser(dtype)
    frames = (quantise(plane, scale) for volume in pixels for plane in volume)
    path = output.stage / "image.dcm" if output.is_folder else output.stage
    losses = encoding.save(path, dataset, frames, dtype, count, output.compress)
    losses += lost(image, position=not has_planes, keys=True, no_unit=has_planes, history=False)
    losses += quantise.losses()
    if scale.slope != 1:
        losses.append(f"differences below its step of {scale.slope:.3g}")
    return losses


def _add_frames(dataset: Dataset, image: ImageFile, count: int, has_planes: bool) -> None:
    dataset.NumberOfFrames = count
    dataset.BurnedInAnnotation = "YES"  # It must be stated, and only this answer is safe.
    if dataset.SamplesPerPixel == 3:
        dataset.SOPClassUID = uid.MultiFrameTrueColorSecondaryCaptureImageStorage
    else:
        dataset.PresentationLUTShape = "IDENTITY"
        dataset.SOPClassUID = (
            uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage
            if dataset.BitsAllocated == 8
            else uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
        )
    if count == 1:
        return
    if has_planes or image.frame_times is None:
        dataset.PageNumberVector = list(range(1, count + 1))
        dataset.FrameIncrementPointer = Tag("PageNumberVector")
    else:
        state_times(dataset, image.frame_times)


def _add_planes(dataset: Dataset, image: ImageFile) -> None:
    affine, now = image._affine(), datetime.now()
    across, down = affine[:3, :2].T / np.array(image.spacing[:2])[:, None]
    gap = _decimals([abs(affine[:3, 2] @ np.cross(across, down))])
    measures = item(
        PixelSpacing=_decimals(image.spacing[1::-1]), SliceThickness=gap, SpacingBetweenSlices=gap
    )
    orientation = item(ImageOrientationPatient=_decimals([*across, *down]))
    dataset.SharedFunctionalGroupsSequence = [
        item(PixelMeasuresSequence=[measures], PlaneOrientationSequence=[orientation])
    ]
    dataset.PerFrameFunctionalGroupsSequence = []
    for time, height in np.ndindex(image._length("T"), image._length("Z")):
        position = item(ImagePositionPatient=_decimals(affine[:3, 3] + height * affine[:3, 2]))
        groups = item(PlanePositionSequence=[position])
        if "T" in image.axes:
            groups.FrameContentSequence = [item(TemporalPositionIndex=time + 1)]
        if image.frame_times is not None:
            offset = float(image.frame_times[time])
            groups.TemporalPositionSequence = [item(TemporalPositionTimeOffset=offset)]
        dataset.PerFrameFunctionalGroupsSequence.append(groups)
    dataset.FrameOfReferenceUID, dataset.PositionReferenceIndicator = encoding.new_uid(), ""
    dataset.ContentDate, dataset.ContentTime = now.strftime("%Y%m%d"), now.strftime("%H%M%S")
