"""A decoded video frame as grey or RGB values over the full range."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.io.pixels.ycbcr import BT601, BT709, BT2020, to_rgb

if TYPE_CHECKING:
    from av import VideoFrame

FULL_RANGE = 2  # FFmpeg's AVCOL_RANGE_JPEG.
MATRICES = {1: BT709, 9: BT2020, 10: BT2020}  # By FFmpeg's AVColorSpace. The others are BT.601.
CHROMA_RIPPLE = 1  # Levels of 255 by which a lossy codec leaves the chroma of grey off zero.


def bits(frame: VideoFrame) -> int:
    """Of one sample."""
    return int(frame.format.components[0].bits)


def to_array(frame: VideoFrame) -> NDArray[Any]:
    """Rows and columns if the frame has no colour, else RGB. Only grey can have over 8 bits."""
    kind = frame.format
    if kind.name.startswith(("gray", "mono")):
        return frame.to_ndarray(format="gray16le" if bits(frame) > 8 else "gray")
    if kind.is_rgb or kind.has_palette:
        rgb = frame.to_ndarray(format="rgb24")
        return rgb[..., 0].copy() if (rgb[..., 1:] == rgb[..., :1]).all() else rgb
    # FFmpeg's own conversion is made for speed, and comes out one or two levels too dark.
    is_full = frame.color_range == FULL_RANGE or kind.name.startswith("yuvj")
    matrix = MATRICES.get(frame.colorspace, BT601)
    if not kind.name.startswith("yuv") or kind.is_big_endian:
        frame = frame.reformat(format="yuv444p")
    luma, blue, red = (_plane(frame, index) for index in range(3))
    if max(abs(chroma - 128).max() for chroma in (blue, red)) <= CHROMA_RIPPLE:
        grey = luma if is_full else (luma - 16) * np.float32(255 / 219)
        return np.rint(np.clip(grey, 0, 255)).astype(np.uint8)
    blue, red = (_enlarged(chroma, luma.shape) for chroma in (blue, red))
    return to_rgb(np.stack([luma, blue, red], axis=-1), matrix, is_full)


def _plane(frame: VideoFrame, index: int) -> NDArray[np.float32]:
    """One plane on the scale of 8 bits."""
    plane, depth = frame.planes[index], bits(frame)
    values = np.frombuffer(memoryview(plane), "<u2" if depth > 8 else "u1")  # type: ignore[arg-type]
    stride = abs(plane.line_size) // values.itemsize
    rows = values[: plane.height * stride].reshape(plane.height, stride)[:, : plane.width]
    return rows.astype(np.float32) / np.float32(2 ** (depth - 8))


def _enlarged(chroma: NDArray[np.float32], shape: tuple[int, ...]) -> NDArray[np.float32]:
    for axis, length in enumerate(shape):
        chroma = np.repeat(chroma, -(-length // chroma.shape[axis]), axis)
    return chroma[: shape[0], : shape[1]]
