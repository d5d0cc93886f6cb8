"""Finds the images of a folder, and whether they belong together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid

from itk_mld.images.dicom_tags import Tags
from itk_mld.io.catalogue.names import content_format, named_format
from itk_mld.io.errors import FileError, brief, problem
from itk_mld.io.formats.dicom import vendors
from itk_mld.io.formats.dicom.parsing import open_dataset
from itk_mld.io.formats.dicom.tags import floats, frame_count, lenient
from itk_mld.io.image_file import Source

ALIKE = ("Rows", "Columns", "SamplesPerPixel", "PhotometricInterpretation", "BitsAllocated")
ONE_BY_ONE = "give one file, or use itk-mld batch"
SAME_DIRECTION = 1e-3  # Direction cosines are text, often with few digits.
NO_INTENSITIES = dict.fromkeys(["RTDOSE", uid.RTDoseStorage], "a dose grid")
NO_INTENSITIES |= dict.fromkeys(["SEG", uid.SegmentationStorage], "a label map")


def read_header(path: Path) -> Dataset | None:
    """The attributes before the pixels, or None for an object that is no image."""
    try:
        with lenient():
            dataset = open_dataset(path, with_pixels=False)
            kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
            if dataset.get("Rows") and dataset.get("Columns") and dataset.get("BitsAllocated"):
                return dataset
    except (FileError, MemoryError):
        raise
    except OSError as error:
        if error.errno:
            raise
        raise problem(path, f"is cut short or damaged ({brief(error)})") from None
    except Exception as error:  # pydicom raises every kind on damaged bytes.
        raise problem(path, f"is cut short or damaged ({brief(error)})") from None
    if not kind or "Image Storage" in uid.UID(kind).name:
        refuse_bare_volume(path, dataset)
        raise problem(path, "is cut short or damaged: it has no Rows, Columns or BitsAllocated")
    return None


def refuse_bare_volume(path: Path, dataset: Dataset) -> None:
    """A file without pixels is not damaged if its private volume is all that it was to hold."""
    if vendors.has_kretz(dataset):
        raise problem(path, f"holds only {vendors.KRETZ_VOLUME}", vendors.EXPORT)


def read_image_header(path: Path) -> Dataset:
    """`read_header`, for a file that must be an image."""
    if (header := read_header(path)) is not None:
        return header
    if is_dicomdir(path):
        raise problem(path, "is a DICOMDIR, which lists other files", "give it to itk-mld batch")
    raise problem(path, f"is {kind_of(path)}", "give an image, or a series' folder")


def content_of(header: Dataset) -> str:
    """What the values of an image are, if they are no intensities."""
    names = (header.get("SOPClassUID"), header.get("Modality"))
    return next((NO_INTENSITIES[name] for name in map(str, names) if name in NO_INTENSITIES), "")


def _sop_class(path: Path) -> uid.UID:
    dataset = open_dataset(path, with_pixels=False)
    return uid.UID(dataset.get("SOPClassUID") or dataset.file_meta.MediaStorageSOPClassUID)


def is_dicomdir(path: Path) -> bool:
    """Whether a DICOM file without an image is the index of a disc."""
    return _sop_class(path) == uid.MediaStorageDirectoryStorage


def kind_of(path: Path) -> str:
    """In words, what a DICOM file without an image is."""
    return f"DICOM without an image ({_sop_class(path).name})"


def find_series(folder: Path, source: Source, only: Sequence[Path] = ()) -> dict[Path, Dataset]:
    """The headers of the one series in a folder, or among `only`, in the order of the names."""
    headers: dict[Path, Dataset] = {}
    others = []
    entries = sorted(only or (path for path in folder.iterdir() if not path.name.startswith(".")))
    for path in filter(Path.is_file, entries):
        if content_format(path) != "DICOM":
            if named_format(path) == "DICOM":
                raise problem(path, "is empty or damaged", "copy the series again")
            others.append(path.name)
        elif (header := read_header(path)) is not None:
            headers[path] = header
        else:
            others.append(path.name)
    if not headers:
        remedy = "give the folder of one series" if any(map(Path.is_dir, entries)) else ONE_BY_ONE
        raise problem(folder, "is a folder with no DICOM image directly in it", remedy)
    series = Counter(str(header.get("SeriesInstanceUID")) for header in headers.values())
    if len(series) > 1:
        counts = ", ".join(str(count) for _, count in series.most_common(6))
        raise problem(
            folder,
            f"holds {len(series)} DICOM series (of {counts}{', ...' * (len(series) > 6)} files)",
            "put each in a folder of its own, or use itk-mld batch",
        )
    seen: dict[str, Path] = {}
    first = next(iter(headers.values()))
    for path, header in headers.items():
        # Some anonymisers and converters give all slices one UID.
        place = [Tags(header).values(name) for name in ("InstanceNumber", "ImagePositionPatient")]
        if (
            twin := seen.setdefault(f"{header.get('SOPInstanceUID') or path} {place}", path)
        ) != path:
            raise problem(path, f"is the same image as {twin.name}", "remove one of them")
        if len(headers) > 1 and (difference := _difference(first, header)):
            raise problem(folder, f"holds separate images: {path.name} {difference}", ONE_BY_ONE)
    if others:
        source.notes["others"] = (
            f"has {len(others)} files that are not DICOM images and were left out, "
            f"such as {others[0]}"
        )
    return headers


def _difference(first: Dataset, other: Dataset) -> str | None:
    if frame_count(other) > 1:
        return "has frames of its own"
    for keyword in (*ALIKE, "PixelRepresentation", "SequenceOfUltrasoundRegions"):
        if Tags(first).values(keyword) != Tags(other).values(keyword):
            return f"has another {keyword}"
    for keyword, count in (("ImageOrientationPatient", 6), ("PixelSpacing", 2)):
        one, two = floats(first, keyword, count), floats(other, keyword, count)
        if one is None or two is None:
            if one is not two:
                return f"has another {keyword}"
        elif not np.allclose(one, two, rtol=0, atol=SAME_DIRECTION):
            return f"has another {keyword}"
    return None


def group_slices(files: Iterable[Path]) -> list[list[Path]]:
    """Sort the DICOM files of one folder into images. Files without pixels are left out.

    Slices with positions, of one series and alike, are one image. Stills and cines that merely
    share a series are not.
    """
    stacks: dict[str, list[tuple[Dataset, list[Path]]]] = {}
    singles, damaged = [], []
    for path in files:
        try:
            if (header := read_header(path)) is None:
                continue
            with lenient():
                if frame_count(header) > 1 or floats(header, "ImagePositionPatient", 3) is None:
                    singles.append([path])
                    continue
                series = stacks.setdefault(str(header.get("SeriesInstanceUID")), [])
                alike = (paths for first, paths in series if not _difference(first, header))
                if stack := next(alike, None):
                    stack.append(path)
                else:
                    series.append((header, [path]))
        except Exception:  # pydicom raises every kind on damaged bytes.
            damaged.append(path)
    groups = [paths for series in stacks.values() for _, paths in series]
    if len(groups) == 1 and not singles:
        # A damaged slice fails with its series, which would otherwise come out with a hole.
        return [sorted(groups[0] + damaged)]
    return groups + singles + [[path] for path in damaged]
