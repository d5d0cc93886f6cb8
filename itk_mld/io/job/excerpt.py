"""Whether a long video may be taken a piece at a time. `streaming` does that."""

from __future__ import annotations

import os
from typing import Any

from itk_mld.images.containers import wrap
from itk_mld.io.image_file import ImageFile
from itk_mld.io.job.masks import opened
from itk_mld.pipeline.base import DenoisingImageFilter


def may_stream(denoiser: DenoisingImageFilter, mask: Any) -> bool:
    """Whether these parameters, and the mask that the user gave, let an excerpt stand for all."""
    if denoiser.GetTimeAxis() not in (None, 2, -1):
        return False
    if denoiser.GetPreset() or denoiser.GetLive():  # They depend on all frames, or on their order.
        return False
    if mask is None:
        return True
    is_file = isinstance(mask, str | os.PathLike | ImageFile)
    size = opened("mask_image", mask).size if is_file else wrap(mask).shape
    return sum(length > 1 for length in size) <= 2
