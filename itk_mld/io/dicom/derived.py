"""DICOM from DICOM: each source instance gives a derived one, in a new series."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import DataElement, Dataset, uid
from pydicom.errors import BytesLengthException

from itk_mld.io.dicom import encoding
from itk_mld.io.dicom.reading import Instance
from itk_mld.io.dicom.tags import as_list, item
from itk_mld.io.errors import problem
from itk_mld.io.formats import Output
from itk_mld.io.image_file import ImageFile
from itk_mld.io.scaling import Quantiser

# What was true of the source's bytes or identity only.
STALE = (
    *("IconImageSequence", "DataSetTrailingPadding", "InstanceCreatorUID"),
    *("DigitalSignaturesSequence", "MACParametersSequence"),
    *("SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
    *("ConcatenationUID", "SOPInstanceUIDOfConcatenationSource", "InConcatenationNumber"),
    *("InConcatenationTotalNumber", "ConcatenationFrameOffsetNumber"),
)
LOSSY_METHODS = {
    uid.JPEGBaseline8Bit: "ISO_10918_1",
    uid.JPEGExtended12Bit: "ISO_10918_1",
    uid.JPEGLSNearLossless: "ISO_14495_1",
}
WORD_SIZES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
LONGEST_NAME = 64
SUFFIX = " denoised"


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
    series, clipped = encoding.new_uid(), Quantiser(planes.dtype)
    instances: list[Instance] = image._header("DICOM")
    for instance in instances:
        dataset = _little_endian_copy(instance.dataset)
        _mark_derived(dataset, instance.dataset, output)
        dataset.SeriesInstanceUID = series
        path = output.stage / instance.path.name if output.is_folder else output.stage
        quantise = Quantiser(instance.dtype, instance.limits)
        pairs = list(zip(instance.planes, instance.scales, strict=True))
        _describe_pixels(dataset, instance)
        if "SmallestImagePixelValue" in dataset or "LargestImagePixelValue" in dataset:
            ends = [quantise(np.array([planes[i].min(), planes[i].max()]), s) for i, s in pairs]
            _update_range(dataset, np.array(ends))
            quantise.clipped = 0
        frames = (quantise(planes[index], scale) for index, scale in pairs)
        encoding.save(path, dataset, frames, instance.dtype, len(pairs))
        clipped.clipped += quantise.clipped
    # A filter's results are clipped to their type in memory too, without a word.
    losses = [] if output.denoised else clipped.losses()
    if not output.keeps_storage and image.pixels.dtype != instances[0].dtype:
        losses.append(f"the type {image.pixels.dtype}: it stores pixels as its source does")
    return losses


def _convert(dataset: Dataset, is_big: bool) -> None:
    """Parse every element, so that it can be written explicit and little-endian."""
    for tag, unparsed in list(dataset.items()):
        try:
            element = dataset[tag]
        except (ValueError, AttributeError, BytesLengthException):
            element = DataElement(tag, "OB", unparsed.value)
            element.VR = "UN"  # Its bytes are kept, though they make no sense.
            dataset[tag] = element
        if element.VR == "SQ":
            for member in element.value:
                _convert(member, is_big)
        elif is_big and element.VR in WORD_SIZES and element.value:
            words = np.frombuffer(element.value, f"u{WORD_SIZES[element.VR]}")
            element.value = words.byteswap().tobytes()
    dataset.set_original_encoding(False, True, dataset.original_character_set)


def _little_endian_copy(source: Dataset) -> Dataset:
    dataset = copy.deepcopy(source)
    # Some files are implicit although their transfer syntax says otherwise.
    is_implicit = any(getattr(element, "is_implicit_VR", False) for element in dataset.values())
    is_big = source.file_meta.TransferSyntaxUID == uid.ExplicitVRBigEndian
    if is_implicit or is_big:
        _convert(dataset, is_big)
    del dataset[: 0x0003 << 16]  # Commands of the network, which some archives leave in.
    for keyword in STALE:
        dataset.pop(keyword, None)
    return dataset


def _describe_pixels(dataset: Dataset, instance: Instance) -> None:
    """Make the attributes match the bytes, which are uncompressed, and grey or RGB."""
    photometric = dataset.PhotometricInterpretation
    if photometric == "PALETTE COLOR":
        for element in list(dataset):
            if "PaletteColorLookupTable" in element.keyword or "PixelValue" in element.keyword:
                del dataset[element.tag]
        for region in dataset.get("SequenceOfUltrasoundRegions") or []:
            del region[0x00186044:0x00186061]  # What each index stood for.
        dataset.SamplesPerPixel, dataset.PixelRepresentation = 3, 0
        dataset.BitsStored = 8
    dataset.SamplesPerPixel = dataset.get("SamplesPerPixel", 1)
    if dataset.SamplesPerPixel == 3:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
        dataset.pop("PresentationLUTShape", None)
    elif dataset.SamplesPerPixel > 1:
        dataset.PlanarConfiguration = 0
    dataset.BitsAllocated = 8 * instance.dtype.itemsize
    if instance.limits is not None:
        dataset.HighBit = dataset.BitsStored - 1
    if method := LOSSY_METHODS.get(instance.dataset.file_meta.TransferSyntaxUID):
        dataset.LossyImageCompression = "01"
        dataset.LossyImageCompressionMethod = dataset.get("LossyImageCompressionMethod") or method


def _update_range(dataset: Dataset, ends: NDArray[Any]) -> None:
    for keyword, value in (("Smallest", ends.min()), ("Largest", ends.max())):
        if dataset.pop(f"{keyword}ImagePixelValue", None) is not None and ends.itemsize <= 2:
            vr = "SS" if ends.dtype.kind == "i" else "US"
            dataset.add_new(f"{keyword}ImagePixelValue", vr, int(value))


def _mark_derived(dataset: Dataset, source: Dataset, output: Output) -> None:
    dataset.SOPClassUID = (
        source.get("SOPClassUID")
        or source.file_meta.get("MediaStorageSOPClassUID")
        or uid.SecondaryCaptureImageStorage
    )
    dataset.ImageType = ["DERIVED", *(as_list(source.get("ImageType"))[1:] or ["SECONDARY"])]
    text = encoding.description(output)
    history = "; ".join(filter(None, [source.get("DerivationDescription"), text]))
    dataset.DerivationDescription = history[: encoding.LONGEST_DESCRIPTION]
    steps = [encoding.code("113087", "Smoothing")] if output.denoised else []
    if output.denoised:
        dataset.DerivationCodeSequence = [*dataset.get("DerivationCodeSequence", []), *steps]
        name = str(source.get("SeriesDescription") or "").removesuffix(SUFFIX)
        dataset.SeriesDescription = (name[: LONGEST_NAME - len(SUFFIX)] + SUFFIX).strip()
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
        if steps:
            derivation.DerivationCodeSequence = steps
        _mark_functional_groups(dataset, derivation)
        series = item(
            SeriesInstanceUID=source.get("SeriesInstanceUID"), ReferencedSOPSequence=[item(**names)]
        )
        study = item(
            StudyInstanceUID=source.get("StudyInstanceUID"), ReferencedSeriesSequence=[series]
        )
        earlier = dataset.get("SourceImageEvidenceSequence", [])
        dataset.SourceImageEvidenceSequence = [study, *earlier]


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
