"""The frames of uncompressed pixel data, as PS3.5 8.1 and PS3.3 C.7.6.3.1 lay them out.

pydicom 3.0 takes single frames from the wrong place where they are subsampled or do not begin on
a whole byte, and taking all at once would cost a copy of the cine.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid


def native_frames(dataset: Dataset, keyword: str, count: int) -> Iterator[NDArray[Any]]:
    """The stored values of each frame, with components last and no colour converted."""
    plane, samples = (dataset.Rows, dataset.Columns), dataset.SamplesPerPixel
    pixels, words = plane[0] * plane[1], _words(dataset, keyword)
    size = pixels * samples
    for index in range(count):
        if dataset.BitsAllocated == 1:
            first, skipped = divmod(index * size, 8)
            bits = np.unpackbits(words[first : first + size // 8 + 2], bitorder="little")
            values = bits[skipped : skipped + size]
        elif "_422" in dataset.PhotometricInterpretation and samples == 3:
            values = _without_subsampling(words, index * pixels, pixels)
        else:
            values = words[index * size : (index + 1) * size]
            if dataset.get("PlanarConfiguration") == 1:
                values = values.reshape(samples, -1).T
        values = values.astype(words.dtype.newbyteorder("="), order="C")
        if keyword == "PixelData" and (spare := dataset.BitsAllocated - dataset.BitsStored) > 0:
            values <<= spare  # The spare bits may hold an overlay, or lack the sign.
            values >>= spare
        yield values.reshape(plane + (samples,) * (samples > 1))


def _words(dataset: Dataset, keyword: str) -> NDArray[Any]:
    """Every sample in the order of storage, or the bytes that hold single bits."""
    element, size = dataset[keyword], -(-dataset.BitsAllocated // 8)
    is_signed = dataset.get("PixelRepresentation") and dataset.BitsAllocated > 1
    kind = "f" if keyword != "PixelData" else "i" if is_signed else "u"
    data, is_big = element.value, dataset.file_meta.TransferSyntaxUID == uid.ExplicitVRBigEndian
    if is_big and size == 1 and element.VR == "OW":  # Each pair of bytes is swapped as a word.
        data = np.frombuffer(data, "u2", len(data) // 2).byteswap().tobytes()
    return np.frombuffer(data, f"{'>' if is_big else '<'}{kind}{size}", len(data) // size)


def _without_subsampling(words: NDArray[Any], first: int, count: int) -> NDArray[Any]:
    """Luma and chroma of `count` pixels. Each pair of pixels is stored as Y, Y, Cb, Cr."""
    pairs = words[first // 2 * 4 : (first + count + 1) // 2 * 4].reshape(-1, 4)
    return pairs[:, [0, 2, 3, 1, 2, 3]].reshape(-1, 3)[first % 2 :][:count]
