"""Recognises radio-frequency data, which no filter for images should be given."""

from __future__ import annotations

import numpy as np

from itk_mld.images.metadata import (
    plus_image_type,
)
from itk_mld.images.modalities import ULTRASOUND
from itk_mld.io.image_file import ImageFile

LINES = 64  # That are looked at, spread over the image.
SHORTEST_LINE, LONGEST_LINE = 64, 4096  # Samples.
FEWEST_SAMPLES = 4 * SHORTEST_LINE  # That are not zero, in all those lines.
BALANCED = (0.35, 0.65)  # The share of negative samples in a signal that swings around 0.
LONGEST_HALF_PERIOD = 24  # Samples. Scanners take 4 to 20 in a whole period of the carrier.
FEWEST_PERIODS = 8  # In one line.
SWING = 0.15  # How far below 0 the autocorrelation is after half a period. It rises again.
SIGNIFICANT = 5  # Standard errors of that autocorrelation, which white noise does not reach.
RF_REFUSAL = (
    "holds signed RF data, not an image",
    "take the envelope first, as abs(scipy.signal.hilbert(rf, axis=depth)), and denoise that "
    "with --no-log-compressed (if it is not RF, give --noise-model gaussian)",
)


def is_rf(image: ImageFile) -> bool:
    """Whether the header says so, or the values oscillate around zero along an axis."""
    if (plus_image_type(image.metadata) or "").startswith("RF_"):
        return True
    pixels = image.pixels
    if pixels.dtype.kind == "u" or image.modality not in {None, *ULTRASOUND}:
        return False
    for axis, letter in enumerate(image.axes):
        if letter not in "ZYX" or pixels.shape[axis] < SHORTEST_LINE:
            continue
        along = np.moveaxis(pixels, axis, -1)[..., :LONGEST_LINE]
        chosen = np.unique(np.linspace(0, along[..., 0].size - 1, LINES).astype(int))
        # Signs are blind to the attenuation along a line.
        signs = np.sign(np.nan_to_num(along[np.unravel_index(chosen, along.shape[:-1])]))
        used = np.count_nonzero(signs)
        if used < FEWEST_SAMPLES or not BALANCED[0] < (signs < 0).sum() / used < BALANCED[1]:
            continue
        longest = min(LONGEST_HALF_PERIOD, signs.shape[1] // (2 * FEWEST_PERIODS))
        lags = range(1, 2 * longest + 2)
        correlation = np.array([(signs[:, lag:] * signs[:, :-lag]).sum() for lag in lags]) / used
        trough, least = int(correlation[:longest].argmin()), max(SWING, SIGNIFICANT / used**0.5)
        if correlation[trough] < -least and correlation[trough : 2 * trough + 3].max() > least / 3:
            return True
    return False
