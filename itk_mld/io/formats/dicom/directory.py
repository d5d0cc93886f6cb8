"""The files that a DICOMDIR lists."""

from __future__ import annotations

import os
from functools import lru_cache
from pathlib import Path

from itk_mld.images.dicom_tags import Tags
from itk_mld.io.errors import brief, problem
from itk_mld.io.formats.dicom.parsing import open_dataset
from itk_mld.io.formats.dicom.tags import lenient

REMEDY = "give its folder instead"


def listed_files(index: Path) -> list[Path]:
    """Each as it is spelt on the disk, or as it is listed if it is missing."""
    try:
        with lenient():
            records = Tags(open_dataset(index, with_pixels=False)).items("DirectoryRecordSequence")
            names = [record.values("ReferencedFileID") for record in records]
    except Exception as error:  # pydicom raises every kind on damaged bytes.
        raise problem(index, f"is cut short or damaged ({brief(error)})", REMEDY) from None
    spellings, found = lru_cache(maxsize=None)(_spellings), []
    for name in filter(None, names):
        path = index.parent
        for part in "/".join(map(str.strip, name)).split("/"):
            if part in ("", "..") or ":" in part:
                raise problem(
                    index, f"lists {'/'.join(name)!r}, which leads out of its folder", REMEDY
                )
            path /= part if (path / part).exists() else spellings(path).get(part.upper(), part)
        found.append(path)
    return list(dict.fromkeys(found))


def _spellings(folder: Path) -> dict[str, str]:
    """A disc's names are in upper case. Systems show them in lower case, or with a version."""
    names = os.listdir(folder) if folder.is_dir() else []
    return {name.upper().removesuffix(";1").removesuffix("."): name for name in names}
