"""What BIDS says of a NIfTI file, whose own header has no place for the modality."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from itk_mld.images.metadata import is_phase, modality_of
from itk_mld.io.image_file import PHASE, Source

ENDING = re.compile(r"\.(nii|hdr)(\.gz)?$", re.IGNORECASE)
LARGEST = 1 << 22  # Bytes that are read. A sidecar has a few thousand.
# Modality is optional in a sidecar. These keys, and these ends of a BIDS name, stand in for it.
TELLING_KEYS = {"MR": ("MagneticFieldStrength", "EchoTime"), "PT": ("TracerRadionuclide",)}
SUFFIXES = {
    "MR": r"T[12]w|T2starw|PDw|FLAIR|UNIT1|angio|bold|sbref|dwi|asl|m0scan|epi|magnitude[12]?",
    "PT": "pet",
    "CT": "ct|CT",
}
NAMED_PHASE = re.compile(r"sub-.*_(part-phase_\w+|phase(diff|[12])?)")


def describe(path: Path, source: Source) -> str | None:
    """The modality, from the JSON file of the same name or from a BIDS name. A phase is noted."""
    name = ENDING.sub("", path.name)
    sidecar = path.with_name(f"{name}.json")
    keys = _keys(sidecar)
    modality, where = modality_of(keys), sidecar.name
    for code, telling in TELLING_KEYS.items():
        modality = modality or (code if keys.keys() & telling else None)
    if modality:
        source.files.append(sidecar)
    else:
        named = (code for code, end in SUFFIXES.items() if re.fullmatch(f"sub-.*_({end})", name))
        modality, where = next(named, None), "its BIDS name"
    if modality:
        source.facts["modality"] = where
    kinds = keys.get("ImageType")
    is_stated = modality == "MR" and is_phase(kinds if isinstance(kinds, list) else [])
    if is_stated or NAMED_PHASE.fullmatch(name):
        source.content = source.content or PHASE
    return modality


def _keys(sidecar: Path) -> dict[str, Any]:
    """A file of that name may be anything else, and then says nothing."""
    with suppress(OSError, ValueError, RecursionError):
        if sidecar.is_file() and sidecar.stat().st_size <= LARGEST:
            content = json.loads(sidecar.read_bytes())
            return content if isinstance(content, dict) else {}
    return {}
