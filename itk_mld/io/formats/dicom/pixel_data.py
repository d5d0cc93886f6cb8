"""The frames that one DICOM file really holds, which its header does not always describe."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.utils import as_pixel_options

from itk_mld.io.errors import FileError, brief, cut_short, problem
from itk_mld.io.formats.dicom import codecs, colour, vendors
from itk_mld.io.formats.dicom.copying import PIXEL_DATA, explicit_copy
from itk_mld.io.formats.dicom.native import native_frames
from itk_mld.io.formats.dicom.parsing import ITEM, items, open_dataset, stored_size
from itk_mld.io.formats.dicom.series import refuse_bare_volume
from itk_mld.io.formats.dicom.tags import frame_count, number
from itk_mld.io.image_file import Source
from itk_mld.io.pixels.memory import require_room
from itk_mld.io.pixels.ycbcr import to_rgb

JPEG_FAMILY = (
    *uid.JPEGTransferSyntaxes,
    *uid.JPEGLSTransferSyntaxes,
    *uid.JPEG2000TransferSyntaxes,
)
RETIRED_JPEG = re.compile(r"1\.2\.840\.10008\.1\.2\.4\.(5[2-9]|6[0-6])")
RLE_HEADER = re.compile(rb"[\x01-\x0f]\0\0\0\x40\0\0\0")  # The segments, and the first's offset.
RLE_EXPANSION = 64  # Two bytes give at most 128.
# Pixels for one byte. A Huffman code has at least one bit, for a block of 8 x 8 or for a pixel.
JPEG_EXPANSION = {"JPEG": 8 * 64, "lossless JPEG": 8}
BETWEEN_JPEGS = re.compile(rb"\xff\xd9\0?(?=%b)" % b"|".join(map(re.escape, codecs.STARTS)))
HEADER_ROOM = 1 << 20  # Bytes of a file that do not count against the limit on pixels.
UNCOMPRESSED = "export it uncompressed"


def is_video(header: Dataset) -> bool:
    """Whether the pixels are an MPEG-2, H.264 or HEVC stream."""
    return header.file_meta.TransferSyntaxUID in uid.MPEGTransferSyntaxes


def fragments(data: bytes) -> list[bytes]:
    """The items of compressed pixel data, without the table of offsets, which may be wrong."""
    first, *rest = items(data)
    lacks_table = first.startswith(codecs.STARTS) or RLE_HEADER.match(first)
    return [fragment for fragment in ([first, *rest] if lacks_table else rest) if fragment]


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn a decoder's complaint into one sentence about the file."""
    try:
        yield
    except (FileError, MemoryError, ImportError):
        raise
    except Exception as error:  # Decoders raise every kind on damaged bytes.
        raise problem(
            path, f"has pixel data that is cut short or damaged ({brief(error)})"
        ) from None


def open_with_pixels(path: Path) -> tuple[Dataset, str, list[str]]:
    """The whole dataset, the keyword of its pixels, and what no output can take from it."""
    dataset, losses = explicit_copy(open_dataset(path, with_pixels=True))
    keyword = next((keyword for keyword in PIXEL_DATA if keyword in dataset), None)
    if keyword is None or not dataset[keyword].value:
        refuse_bare_volume(path, dataset)
        cause = "has no pixel data: it is cut short, or was saved as a header alone"
        raise problem(path, cause, "get the file with its pixels")
    return dataset, keyword, losses


class PixelData:
    """One file's frames. Making this corrects the attributes that contradict them.

    Attributes:
        dataset: With those corrections. Its pixels are gone once the frames are decoded.
        losses: In words, the attributes that were left out of it.
        count: The number of frames.
        is_float: Whether the stored values are.
        volume: The layout of a Philips volume, if it is one.
        lossy: DICOM's name for the method, once a frame has shown to be lossy.
        ratio: By which the frames are compressed.
    """

    def __init__(self, path: Path, header: Dataset, source: Source) -> None:
        self.path, self._source, self.lossy = path, source, ""
        syntax = header.file_meta.TransferSyntaxUID
        if not syntax.is_transfer_syntax:
            cause = f"has the transfer syntax {syntax}, which is private or not known here"
            raise problem(path, cause, UNCOMPRESSED)
        is_known = syntax in (*JPEG_FAMILY, uid.RLELossless) or RETIRED_JPEG.fullmatch(syntax)
        if syntax.is_compressed and not is_known:
            raise problem(path, f"is stored as {syntax.name}", UNCOMPRESSED)
        require_room(path, [max(stored_size(path) - HEADER_ROOM, 1)], 1)
        with blaming(path):
            dataset, keyword, self.losses = open_with_pixels(path)
            self.dataset, self._keyword = dataset, keyword
            self.is_float, self.count, self.ratio = (
                keyword != "PixelData",
                frame_count(dataset),
                1.0,
            )
            self.volume = vendors.cartesian(dataset, self.count)
            if self.volume and self.volume.counts_volumes:
                self.count *= self.volume.slices
            self._frames: list[bytes] = []
            self._decoded: list[NDArray[Any]] = []
            self._stream: codecs.Codestream | None = None
            self._fill_in()
            # Some programs change the pixels and leave the transfer syntax, or the reverse.
            is_compressed = dataset[keyword].is_undefined_length or (
                syntax.is_compressed and dataset[keyword].value.startswith(ITEM)
            )
            if syntax.is_compressed and not is_compressed:
                dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
            self._reconcile_count(self._split() if is_compressed else self._measure())
            self._reconcile_samples()
            if self._stream is not None and self._stream.bits > dataset.BitsStored:
                self._widen(self._stream)

    def _fill_in(self) -> None:
        """Supply what old and private files leave out."""
        dataset = self.dataset
        usual = {"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2"}
        if not self.is_float:
            usual |= {"BitsStored": dataset.BitsAllocated, "PixelRepresentation": 0}
        for keyword, value in usual.items():
            if not dataset.get(keyword):
                setattr(dataset, keyword, value)

    def _measure(self) -> int:
        """The number of uncompressed frames."""
        dataset, data = self.dataset, self.dataset[self._keyword].value
        photometric, pixels = dataset.PhotometricInterpretation, dataset.Rows * dataset.Columns
        whole = self.count * pixels * 3 * dataset.BitsAllocated // 8
        if "_42" in photometric and len(data) - whole in (0, 1):
            # A program has decompressed the frames and left this attribute as it was.
            dataset.PhotometricInterpretation = codecs.YBR
        elif photometric == "YBR_PARTIAL_420":
            raise problem(
                self.path, f"is {photometric}, which only video may be", "export it as RGB"
            )
        if dataset.BitsAllocated not in (1, 8, 16, 32, 64):
            cause = f"packs its pixels in {dataset.BitsAllocated} bits, which is not read here"
            raise problem(self.path, cause, "export it with a BitsAllocated of 16 or 32")
        size = _frame_bits(dataset)
        held = 8 * len(data) // size
        if held < self.count:
            raise cut_short(self.path, self.count * size // 8)
        self._align_bits()
        surplus = np.frombuffer(data, np.uint8)[-(-self.count * size // 8) :]
        return held if len(surplus) > 1 and surplus.any() else self.count  # Zeros are padding.

    def _align_bits(self) -> None:
        """Old files may keep their values in the upper bits, and pydicom ignores HighBit."""
        dataset = self.dataset
        if self.is_float or dataset.BitsAllocated != 16:
            return
        shift = int(number(dataset, "HighBit") or 0) + 1 - dataset.BitsStored
        if 0 < shift <= 16 - dataset.BitsStored:
            order = "<u2" if dataset.file_meta.TransferSyntaxUID.is_little_endian else ">u2"
            words = np.frombuffer(dataset.PixelData, order)
            if not (words % 2**shift).any():  # Otherwise it is HighBit that is wrong.
                dataset.PixelData = (words >> shift).astype(order).tobytes()

    def _split(self) -> int:
        """Gather the fragments into frames, and count those."""
        parts = fragments(self.dataset.PixelData)
        del self.dataset.PixelData
        is_rle = bool(parts and RLE_HEADER.match(parts[0]))
        if len(parts) != self.count:
            groups: list[list[bytes]] = []
            for part in parts:
                if not groups or (
                    RLE_HEADER.match(part) if is_rle else part.startswith(codecs.STARTS)
                ):
                    groups.append([])
                groups[-1].append(part)
            parts = [b"".join(group) for group in groups]
        if len(parts) == 1 and not is_rle:  # Several frames may have been put into one fragment.
            ends = [match.end() for match in BETWEEN_JPEGS.finditer(parts[0])]
            parts = [parts[0][i:j] for i, j in zip([0, *ends], [*ends, None], strict=True)]
        self._frames = parts
        if is_rle:  # There is a segment for each byte of each sample.
            samples = {self.dataset.BitsAllocated * count: count for count in (1, 3)}
            self.dataset.SamplesPerPixel = samples.get(
                8 * parts[0][0], self.dataset.SamplesPerPixel
            )
        needed = len(parts) * _frame_bits(self.dataset, is_subsampled=False) // 8
        size = sum(map(len, parts))
        if is_rle and size * RLE_EXPANSION < needed:
            raise cut_short(self.path, needed)
        if parts and not is_rle:
            self._stream = stream = codecs.probe(parts[0])
            self.ratio = needed / size
            # libjpeg would make up the pixels that the data is too short for.
            pixels = len(parts) * stream.shape[0] * stream.shape[1]
            if pixels > size * JPEG_EXPANSION.get(stream.codec, pixels):
                raise cut_short(self.path, needed)
        return len(parts)

    def _reconcile_count(self, held: int) -> None:
        if held < self.count:
            raise problem(self.path, f"is cut short: it holds {held} of its {self.count} frames")
        if held == self.count:
            return
        described = len(self.dataset.get("PerFrameFunctionalGroupsSequence") or [])
        if self.volume or described not in (0, held):
            cause = f"holds {held} frames, and its header describes {self.count}"
            raise problem(self.path, cause, "export it anew, or with another program")
        stated = (
            f"a NumberOfFrames of {self.count}"
            if "NumberOfFrames" in self.dataset
            else "no NumberOfFrames"
        )
        self._source.notes["frames"] = f"has {stated} but holds {held} frames; all are read"
        self.dataset.NumberOfFrames = self.count = held

    def _reconcile_samples(self) -> None:
        """The compressed stream knows its own size and depth better than the header does."""
        dataset, stream = self.dataset, self._stream
        if stream is not None:
            self._check_size(stream)
            dataset.SamplesPerPixel = stream.shape[2]
            is_shallow_colour = stream.shape[2] == 3 and stream.bits < dataset.BitsStored
            if stream.bits > dataset.BitsAllocated or is_shallow_colour:
                dataset.BitsAllocated, dataset.BitsStored = 8 * -(-stream.bits // 8), stream.bits
        photometric, samples = dataset.PhotometricInterpretation, dataset.SamplesPerPixel
        if samples in (1, 3) and photometric.startswith(("MONO", "PALETTE")) != (samples == 1):
            kind = "grey" if samples == 1 else "colour"
            self._source.notes["colour"] = (
                f"is labelled {photometric} but is {kind}, and is read so"
            )
            dataset.PhotometricInterpretation = "MONOCHROME2" if samples == 1 else codecs.RGB
        if samples == 1:
            dataset.pop("PlanarConfiguration", None)
        elif not dataset.get("PlanarConfiguration"):
            dataset.PlanarConfiguration = 0

    def _widen(self, stream: codecs.Codestream) -> None:
        """A stream is often deeper than BitsStored. Only its values show whether that is wrong."""
        require_room(self.path, (self.count, *stream.shape), -(-stream.bits // 8))
        dataset = self.dataset
        dtype = f"{'i' if dataset.PixelRepresentation else 'u'}{-(-stream.bits // 8)}"
        self._decoded = [values.astype(dtype, copy=False) for values in self._samples()]
        end = 2 ** (dataset.BitsStored - bool(dataset.PixelRepresentation))
        if any(int(each.min()) < -end or int(each.max()) >= end for each in self._decoded):
            dataset.BitsStored = stream.bits

    def _check_size(self, stream: codecs.Codestream) -> None:
        rows, columns = self.dataset.Rows, self.dataset.Columns
        if stream.shape[:2] != (rows, columns):
            cause = (
                f"has a header for {columns} x {rows} pixels and a {stream.codec} frame of "
                f"{stream.shape[1]} x {stream.shape[0]}"
            )
            raise problem(self.path, cause, "correct Rows and Columns, or export it uncompressed")

    def __iter__(self) -> Iterator[NDArray[Any]]:
        """The stored values of each frame, with colour as RGB."""
        dataset = self.dataset
        photometric = dataset.PhotometricInterpretation
        with blaming(self.path):
            table = colour.palette(dataset) if photometric == "PALETTE COLOR" else None
            is_colour = dataset.SamplesPerPixel == 3 and photometric not in colour.AS_STORED
            space = None if is_colour and not self.is_float else codecs.RGB
            for values in self._decoded or self._samples():
                if space is None and values.any():  # A frame of zeros is blank, whatever the rest.
                    space = self._colour_space(values)
                if space == codecs.YBR:
                    # JPEG always has the full range, whatever the attribute says.
                    is_full = "PARTIAL" not in photometric or self._stream is not None
                    values = to_rgb(values, is_full=is_full, bits=dataset.BitsStored)
                yield values if table is None else table[values]
        dataset.pop(self._keyword, None)
        self._frames, self._decoded = [], []

    def _colour_space(self, frame: NDArray[Any]) -> str:
        photometric = self.dataset.PhotometricInterpretation
        is_transformed = self._stream is not None and self._stream.codec == "JPEG 2000"
        is_rgb = photometric == codecs.RGB or (is_transformed and photometric.endswith("CT"))
        signs = (
            *(self._stream.colour if self._stream else ()),
            codecs.RGB if is_rgb else codecs.YBR,
        )
        space, is_certain = colour.colour_space(frame, self.dataset.BitsStored, signs)
        if not is_certain:
            self._source.notes["colour"] = (
                f"is labelled {photometric}, which its pixel data contradicts; it is read as "
                f"{space}, so check its colours"
            )
        return space

    def _samples(self) -> Iterator[NDArray[Any]]:
        if self._stream is not None:
            for data in self._frames:
                stream = codecs.probe(data)
                self._check_size(stream)
                self.lossy = self.lossy or stream.lossy
                yield self._with_sign(codecs.decode(data, stream), stream.bits)
            return
        if not self._frames:
            yield from native_frames(self.dataset, self._keyword, self.count)
            return
        # pydicom is told only how the samples lie, so that it converts no colour.
        layout = "MONOCHROME2" if self.dataset.SamplesPerPixel == 1 else codecs.RGB
        options = as_pixel_options(
            self.dataset, number_of_frames=1, photometric_interpretation=layout
        )
        options.pop("extended_offsets", None)
        decoder = get_decoder(uid.RLELossless)
        for data in self._frames:
            yield decoder.as_array(encapsulate([data]), decoding_plugin="pydicom", **options)[0]

    def _with_sign(self, values: NDArray[Any], bits: int) -> NDArray[Any]:
        """JPEG holds the bits of signed values as unsigned ones, and JPEG 2000 may."""
        if not self.dataset.PixelRepresentation:
            return values if values.dtype.kind == "u" else values.astype(np.int64) % 2**bits
        if values.dtype.kind == "i":
            return values
        if int(values.max()) < 2**self.dataset.BitsStored:
            bits = min(bits, self.dataset.BitsStored)
        return (values.astype(np.int64) ^ 2 ** (bits - 1)) - 2 ** (bits - 1)


def _frame_bits(header: Dataset, is_subsampled: bool | None = None) -> int:
    """Of one frame without compression."""
    samples = header.get("SamplesPerPixel") or 1
    if is_subsampled is None and samples == 3:
        photometric = header.get("PhotometricInterpretation") or ""
        samples = 2 if "_422" in photometric else 1 if "_420" in photometric else 3
    return int(header.Rows * header.Columns * samples * header.BitsAllocated)
