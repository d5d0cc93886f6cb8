"""DICOM from DICOM: each source instance gives a derived one, in a new series.

In an enhanced image, the attributes of the pulse sequence and of gating that are allowed only in
an original go to OriginalAttributesSequence. What made the source part of a concatenation is
removed. The code for smoothing, and "denoised" in the description, are added only if pixels
changed.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid

from itk_mld.io.catalogue.names import Output
from itk_mld.io.errors import problem
from itk_mld.io.formats.dicom import encoding
from itk_mld.io.formats.dicom.colour import AS_STORED
from itk_mld.io.formats.dicom.copying import explicit_copy, text_bytes
from itk_mld.io.formats.dicom.reading import Instance
from itk_mld.io.formats.dicom.tags import as_list, item
from itk_mld.io.image_file import ImageFile
from itk_mld.io.pixels.scaling import Quantiser

# What was true of the source's bytes or identity only.
STALE = (
    *("DataSetTrailingPadding", "InstanceCreatorUID", "MACParametersSequence"),
    *("LengthToEnd", "AvailableTransferSyntaxUID", "PixelDataProviderURL"),
    *("SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
    *("ConcatenationUID", "SOPInstanceUIDOfConcatenationSource", "InConcatenationNumber"),
    *("InConcatenationTotalNumber", "ConcatenationFrameOffsetNumber"),
)
# What dciodvfy allows in an enhanced image only while that is ORIGINAL. They are of the modules
# MR Pulse Sequence, Cardiac Synchronization and Bulk Motion Synchronization.
OF_THE_ACQUISITION = (
    *("PulseSequenceName", "MRAcquisitionType", "EchoPulseSequence", "MultipleSpinEcho"),
    *("MultiPlanarExcitation", "PhaseContrast", "VelocityEncodingAcquisitionSequence"),
    *("TimeOfFlightContrast", "SteadyStatePulseSequence", "EchoPlanarPulseSequence"),
    *("SaturationRecovery", "SpectrallySelectedSuppression", "OversamplingPhase"),
    *("GeometryOfKSpaceTraversal", "RectilinearPhaseEncodeReordering", "CoverageOfKSpace"),
    *("SegmentedKSpaceTraversal", "NumberOfKSpaceTrajectories", "CardiacRRIntervalSpecified"),
    *("IntervalsAcquired", "IntervalsRejected", "BulkMotionCompensationTechnique"),
    "BulkMotionSignalSource",
)
REGION_CALIBRATION = slice(0x00186044, 0x00186061)  # What each stored value of a region stands for.
OVERLAY_GROUPS, OVERLAY_BITS = range(0x6000, 0x6020, 2), 0x0100
LONGEST_NAME = 64  # Characters, of a SeriesDescription.
SUFFIX, SCREENSHOT_SUFFIX = b" denoised", b" screenshot smoothed"


def check(image: ImageFile, output: Output) -> None:
    """A series needs a folder, and each file has a largest size."""
    instances: list[Instance] = image._header("DICOM")
    if len(instances) > 1 and not output.is_folder:
        raise problem(
            output.path,
            f"is one file, and the series has {len(instances)}",
            "name a folder, without an extension, or write .nrrd",
        )
    if instances[0].dataset.BitsAllocated == 1:
        raise problem(output.path, "would be DICOM of 1 bit, which is a mask", "write .nrrd")
    encoding.require_fit(output, image.pixels.size // len(instances) * instances[0].dtype.itemsize)


def write(image: ImageFile, output: Output) -> list[str]:
    """Write each frame where it came from, under its own rescale."""
    planes = image.pixels.reshape(-1, *image.pixels.shape[image.axes.index("Y") :])
    instances: list[Instance] = image._header("DICOM")
    origin = instances[0].dataset.get("SeriesInstanceUID")
    series = encoding.new_uid(
        f"{output.series_seed} {origin}" if output.series_seed and origin else ""
    )
    clipped, losses = Quantiser(planes.dtype), []
    for instance in instances:
        dataset, dropped = explicit_copy(instance.dataset)
        losses += [*instance.dropped, *dropped, *_drop_stale(dataset)]
        _mark_derived(dataset, instance, output, image.source.is_screenshot)
        dataset.SeriesInstanceUID = series
        path = output.stage / instance.path.name if output.is_folder else output.stage
        _describe_pixels(dataset, instance)
        _record_loss(dataset, instance)
        if "SmallestImagePixelValue" in dataset or "LargestImagePixelValue" in dataset:
            frames = _stored(instance, planes, Quantiser(instance.dtype, instance.limits))
            _update_range(dataset, np.array([(frame.min(), frame.max()) for frame in frames]))
        quantise = Quantiser(instance.dtype, instance.limits)
        frames, count = _stored(instance, planes, quantise), len(instance.scales)
        losses += encoding.save(path, dataset, frames, instance.dtype, count, output.compress)
        clipped.clipped += quantise.clipped
    # A filter's results are clipped to their type in memory too, without a word.
    losses += [] if output.denoised else clipped.losses()
    if not output.keeps_storage and image.pixels.dtype != instances[0].dtype:
        losses.append(f"the type {image.pixels.dtype}: it stores pixels as its source does")
    if image.source.video is not None:
        losses += image.source.video.others
    return list(dict.fromkeys(losses))


def _stored(
    instance: Instance, planes: NDArray[Any], quantise: Quantiser
) -> Iterator[NDArray[Any]]:
    """The stored values of each frame of a file."""
    for index, scale in enumerate(instance.scales):
        if index in instance.others:
            yield instance.others[index]
        else:
            yield quantise(planes[instance.planes[index]], scale)


def _drop_stale(dataset: Dataset) -> list[str]:
    """Remove what cannot hold for new pixels, and name what of it a user could miss."""
    losses = []
    for keyword in STALE:
        dataset.pop(keyword, None)
    if dataset.pop("DigitalSignaturesSequence", None):
        losses.append("the digital signature")
    for group in OVERLAY_GROUPS:
        if (group, OVERLAY_BITS) in dataset and (group, 0x3000) not in dataset:
            del dataset[group << 16 : (group + 1) << 16]
            losses.append("the overlay in the spare bits of the pixels")
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        for region in dataset.get("SequenceOfUltrasoundRegions") or []:
            if region[REGION_CALIBRATION]:
                del region[REGION_CALIBRATION]
                losses.append("what each index of the palette measures")
    return losses


def _record_loss(dataset: Dataset, instance: Instance) -> None:
    """Once lossy, an image says so for ever, even where its source forgot to."""
    if instance.loss is not None:
        method, ratio = instance.loss
        dataset.LossyImageCompression = "01"
        methods = as_list(dataset.get("LossyImageCompressionMethod"))
        ratios = as_list(dataset.get("LossyImageCompressionRatio"))
        if method not in methods:
            dataset.LossyImageCompressionMethod = methods = [*methods, method]
        if len(ratios) == len(methods) - 1:
            dataset.LossyImageCompressionRatio = [*ratios, f"{ratio:.4g}"]


def _describe_pixels(dataset: Dataset, instance: Instance) -> None:
    """Make the attributes match the bytes, which are grey or RGB."""
    photometric = dataset.PhotometricInterpretation
    if photometric == "PALETTE COLOR":
        for keyword in (*dataset.dir("PaletteColorLookupTable"), *dataset.dir("PixelValue")):
            delattr(dataset, keyword)
        dataset.SamplesPerPixel, dataset.PixelRepresentation = 3, 0
        dataset.BitsStored = 8
    dataset.SamplesPerPixel = dataset.get("SamplesPerPixel", 1)
    if dataset.SamplesPerPixel == 3 and photometric not in AS_STORED:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
        dataset.pop("PresentationLUTShape", None)
    elif dataset.SamplesPerPixel > 1:
        dataset.PlanarConfiguration = 0
    dataset.BitsAllocated = 8 * instance.dtype.itemsize
    if instance.limits is not None:
        dataset.HighBit = dataset.BitsStored - 1


def _update_range(dataset: Dataset, ends: NDArray[Any]) -> None:
    for keyword, value in (("Smallest", ends.min()), ("Largest", ends.max())):
        if dataset.pop(f"{keyword}ImagePixelValue", None) is not None and ends.itemsize <= 2:
            vr = "SS" if ends.dtype.kind == "i" else "US"
            dataset.add_new(f"{keyword}ImagePixelValue", vr, int(value))


def _mark_derived(
    dataset: Dataset, instance: Instance, output: Output, is_screenshot: bool
) -> None:
    source = instance.dataset
    dataset.SOPClassUID = (
        source.get("SOPClassUID")
        or source.file_meta.get("MediaStorageSOPClassUID")
        or uid.SecondaryCaptureImageStorage
    )
    dataset.ImageType = ["DERIVED", *(as_list(source.get("ImageType"))[1:] or ["SECONDARY"])]
    text = encoding.description(output)
    earlier = text_bytes(dataset, "DerivationDescription")
    history = b"; ".join(filter(None, [earlier, text.encode()]))
    if len(history) <= encoding.LONGEST_DESCRIPTION:  # The equipment has the text in any case.
        dataset.DerivationDescription = history
    encoding.name_software(dataset, output)
    is_smoothed = output.denoised and bool(instance.planes) and not is_screenshot
    steps = [encoding.code("113087", "Smoothing")] if is_smoothed else []
    if steps:
        dataset.DerivationCodeSequence = [*dataset.get("DerivationCodeSequence", []), *steps]
    if output.denoised:
        suffix = SCREENSHOT_SUFFIX if is_screenshot else SUFFIX
        name = (text_bytes(dataset, "SeriesDescription").removesuffix(suffix) + suffix).strip()
        if len(name) <= LONGEST_NAME:  # The user's own words are never cut to make room.
            dataset.SeriesDescription = name
    if _is_enhanced(dataset):
        _set_aside_acquisition(dataset)
    if not source.get("SOPInstanceUID"):
        return
    names = {
        "ReferencedSOPClassUID": dataset.SOPClassUID,
        "ReferencedSOPInstanceUID": source.SOPInstanceUID,
    }
    purpose = encoding.code("121322", "Source image for image processing operation")
    reference = item(
        **names, PurposeOfReferenceCodeSequence=[purpose], SpatialLocationsPreserved="YES"
    )
    dataset.SourceImageSequence = [reference, *dataset.get("SourceImageSequence", [])]
    if "PerFrameFunctionalGroupsSequence" in dataset:
        derivation = item(DerivationDescription=text, SourceImageSequence=[reference])
        # Here a code is required, and DICOM has none for a mere conversion.
        derivation.DerivationCodeSequence = steps or [
            encoding.code("COPY", "Stored again", "99ITKMLD")
        ]
        _mark_functional_groups(dataset, derivation)
        series = item(
            SeriesInstanceUID=source.get("SeriesInstanceUID"), ReferencedSOPSequence=[item(**names)]
        )
        study = item(
            StudyInstanceUID=source.get("StudyInstanceUID"), ReferencedSeriesSequence=[series]
        )
        earlier = dataset.get("SourceImageEvidenceSequence", [])
        dataset.SourceImageEvidenceSequence = [study, *earlier]
        # The Common Instance Reference module lists every reference once more.
        listed = item(
            SeriesInstanceUID=series.SeriesInstanceUID, ReferencedInstanceSequence=[item(**names)]
        )
        dataset.ReferencedSeriesSequence = [listed, *dataset.get("ReferencedSeriesSequence", [])]


def _is_enhanced(dataset: Dataset) -> bool:
    return "Enhanced" in uid.UID(dataset.SOPClassUID).name or bool(dataset.dir("FunctionalGroups"))


def _set_aside_acquisition(dataset: Dataset) -> None:
    """Move what only an original may state to where the standard keeps earlier values."""
    earlier = Dataset()
    for keyword in filter(dataset.__contains__, OF_THE_ACQUISITION):
        earlier.add(dataset[keyword])
        del dataset[keyword]
    if earlier:
        record = item(
            SourceOfPreviousValues="",
            AttributeModificationDateTime=datetime.now().strftime("%Y%m%d%H%M%S"),
            ModifyingSystem="itk-mld",
            ReasonForTheAttributeModification="CORRECT",
            ModifiedAttributesSequence=[earlier],
        )
        dataset.OriginalAttributesSequence = [
            *dataset.get("OriginalAttributesSequence", []),
            record,
        ]


def _mark_functional_groups(dataset: Dataset, derivation: Dataset) -> None:
    """An enhanced image says for each frame that it is derived, and from what."""
    if not dataset.get("SharedFunctionalGroupsSequence"):
        dataset.SharedFunctionalGroupsSequence = [Dataset()]
    shared, own = dataset.SharedFunctionalGroupsSequence, dataset.PerFrameFunctionalGroupsSequence
    for groups in (*shared, *own):
        for element in groups.iterall():
            if element.keyword == "FrameType":
                element.value = ["DERIVED", *as_list(element.value)[1:]]
    for groups in own if any("DerivationImageSequence" in groups for groups in own) else shared:
        groups.DerivationImageSequence = [*groups.get("DerivationImageSequence", []), derivation]
