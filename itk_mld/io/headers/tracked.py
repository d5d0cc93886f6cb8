"""The keys of PLUS's tracked sequences, which NRRD and MetaImage files share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from itk_mld.io.headers.axes import numbers
from itk_mld.io.image_file import ImageFile, Source

# As MetaImage spells them, and as NRRD does.
SPELLINGS = {
    "UltrasoundImageOrientation": "ultrasound image orientation",
    "UltrasoundImageType": "ultrasound image type",
}


def _timestamp(frame: int) -> str:
    return f"Seq_Frame{frame:04d}_Timestamp"


def frame_times(keys: Mapping[str, str], count: int, source: Source) -> NDArray[np.float64] | None:
    """The timestamps, if every frame has one."""
    if _timestamp(0) not in keys:
        return None
    try:
        times = np.array([float(keys[_timestamp(frame)]) for frame in range(count)])
    except (KeyError, ValueError):
        source.notes["timing"] = "lacks a timestamp for some frames, so the timing is unknown"
        return None
    source.facts["frame times"] = "Seq_FrameNNNN_Timestamp"
    return times


def timestamps(image: ImageFile) -> dict[str, str]:
    """A key for the time of each frame."""
    times = [] if image.frame_times is None else image.frame_times.tolist()
    return {_timestamp(frame): numbers([time]) for frame, time in enumerate(times)}


def keys_for(image: ImageFile, *, is_nrrd: bool, is_tracked: bool, timed: bool) -> dict[str, str]:
    """An image's keys for a new header, with timestamps if `timed`."""
    keys = dict(image.metadata)
    if timed and not (_timestamp(0) in keys and image._is_as_read()):
        keys |= timestamps(image)
    if is_tracked:
        for pair in SPELLINGS.items():
            have, want = pair if is_nrrd else pair[::-1]
            if have in keys:
                keys.setdefault(want, keys[have])
        for frame in range(image._length("T")):
            keys.setdefault(f"Seq_Frame{frame:04d}_{'Status' if is_nrrd else 'ImageStatus'}", "OK")
    return keys
