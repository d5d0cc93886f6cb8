"""Decodes a video: whole, or as an excerpt that stands for frames which are streamed later."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from itk_mld.images.dicom_tags import ASPECT_ONLY, NO_SPACING
from itk_mld.io.catalogue.names import content_format
from itk_mld.io.errors import FileError, brief, problem
from itk_mld.io.formats.video.frames import bits, to_array
from itk_mld.io.image_file import ImageFile, Source
from itk_mld.io.pixels.memory import require_room

if TYPE_CHECKING:
    from av import VideoFrame, VideoStream
    from av.container import InputContainer

# FFmpeg is told which containers to expect, since others, such as playlists, name further files.
DEMUXERS = {"AVI": "avi", "MP4": "mov", "MOV": "mov", "Matroska": "matroska", "MPEG": "mpeg"}
DEMUXERS["DICOM"] = "mov,mpegts,mpeg,mpegvideo,h264,hevc"
# DICOM's names for the lossy methods.
LOSSY = {"mjpeg": "ISO_10918_1", "mpeg2video": "ISO_13818_2", "h264": "ISO_14496_10"}
LOSSY |= {"hevc": "ISO_23008_2", "mpeg4": "ISO_14496_2", "mpeg1video": "ISO_11172_2"}
# H.264's sequence parameter set in the profile High 4:4:4 Predictive, past its level. Then its
# bits: the id, the chroma format and two depths as Exp-Golomb codes, and the flag for no loss.
PARAMETERS_444 = re.compile(rb"[\x27\x47\x67]\xf4..(.{4})", re.DOTALL)
BYPASSES_TRANSFORM = re.compile("{0}(1|01.|00100.){0}{0}1".format("(1|01.|001..)"))
EXCERPT_FRAMES = 8  # As many as a filter estimates from.
HELD_PIXELS = 1 << 22  # Of frames that are in memory at once while a video streams.
OF_THE_ENCODER = ("encoder", "software", "major_brand", "minor_version", "compatible_brands")
OF_THE_MUXER = ("handler_name", "vendor_id", "language", "duration", "creation_time")
DISPLAY = "how a player turns or mirrors the picture"


def require_pyav(path: Path) -> ModuleType:
    """The package `av`."""
    try:
        import av
    except ImportError:
        raise problem(path, "is a video, which needs PyAV", "run pip install av") from None
    return av


class Video:
    """The one video stream of a file. Making this decodes it once.

    Attributes:
        pixels: Every frame; or, of a long video that may stream, some from its whole length.
        indices: Of those frames.
        extremes: The least and the greatest value of each pixel, if the video streams.
        times: Of every frame, in seconds.
        rate: Frames a second.
        aspect: The width of a pixel over its height.
        display: FFmpeg's matrix, if a player is to turn or mirror the picture.
        metadata: The container's.
        others: In words, the streams and properties that no output keeps.
    """

    def __init__(
        self, path: Path, source: Source, opener: Callable[[], IO[bytes]], may_stream: bool
    ) -> None:
        self._path, self._source, self._opener = path, source, opener
        self.display: list[int] = []
        self._is_colour = source.format == "DICOM"
        with self._opened() as (container, stream):
            packets = self._describe(container, stream)
            plane = (stream.codec_context.height, stream.codec_context.width)
        require_room(path, (*plane, 3), np.dtype(np.float32).itemsize)
        streams = may_stream and packets > EXCERPT_FRAMES
        streams = streams and packets * plane[0] * plane[1] > HELD_PIXELS
        self._survey(packets, streams)

    @property
    def streams(self) -> bool:
        """Whether `pixels` is only an excerpt."""
        return len(self.indices) < len(self.times)

    def frames(self) -> Iterator[NDArray[Any]]:
        """Decode every frame again."""
        return (self._alike(to_array(frame)) for frame in self._decoded())

    def _alike(self, frame: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(frame[..., None], 3, -1) if self._is_colour and frame.ndim == 2 else frame

    @contextmanager
    def _opened(self) -> Iterator[tuple[InputContainer, VideoStream]]:
        av, path = require_pyav(self._path), self._path
        options = {"format_whitelist": DEMUXERS[self._source.format]}
        try:
            with (
                self._opener() as data,
                av.open(data, "r", options=options, metadata_errors="replace") as container,
            ):
                if not container.streams.video:
                    raise problem(path, "holds no video stream", "give a file with pictures in it")
                stream = container.streams.best("video")
                if stream.codec_context is None:
                    remedy = "export it as H.264, Motion JPEG or uncompressed"
                    raise problem(path, "has a codec that FFmpeg does not know", remedy)
                yield container, stream
        except FileError:
            raise
        except (av.FFmpegError, OSError) as error:
            if isinstance(error, OSError) and error.filename == str(path):
                raise
            reason = getattr(error, "strerror", None) or brief(error)
            cause = f"holds video that FFmpeg cannot decode ({reason})"
            raise problem(path, cause, "if no player shows it either, export it anew") from None

    def _describe(self, container: InputContainer, stream: VideoStream) -> int:
        """Take what the header says, and count the packets, of which most are one frame."""
        source, codec = self._source, stream.codec_context
        self.rate = Fraction(stream.guessed_rate or stream.average_rate or 0)
        self.aspect = Fraction(stream.sample_aspect_ratio or codec.sample_aspect_ratio or 1)
        self._tick = float(stream.time_base or 0)
        self.metadata = {
            k: v for k, v in container.metadata.items() if k.lower() not in OF_THE_ENCODER
        }
        kinds = {each.type for each in container.streams if each.index != stream.index}
        self.others = [
            f"the {'second video' if kind == 'video' else kind} stream" for kind in sorted(kinds)
        ]
        own = [key for key in stream.metadata if key.lower() not in OF_THE_ENCODER + OF_THE_MUXER]
        self.others += [f"the stream's key {key!r}" for key in own]
        self.others += ["the chapters"] * bool(getattr(container, "chapters", list)())
        source.facts["format"] = codec.codec.long_name
        source.lossy = _lossy_method(stream)
        count = 0
        for packet in container.demux(stream):
            if packet.is_corrupt:
                raise problem(self._path, f"is cut short or damaged in frame {count}")
            count += packet.size > 0
        # AVI counts the frames that were dropped in recording too, and an edit list hides some.
        index = getattr(stream, "index_entries", None)
        stated = len(index) if index is not None else stream.frames
        if source.format != "AVI" and "mov" in container.format.name and count < stated:
            raise problem(self._path, f"is cut short: it holds {count} of its {stated} frames")
        if not count or not codec.width:
            raise problem(self._path, "holds video without a frame", "export it anew")
        return count

    def _describe_frame(self, frame: VideoFrame) -> None:
        if bits(frame) > 8 and not frame.format.name.startswith("gray"):
            self._source.notes["values"] = f"has {bits(frame)} bits, which are read as 8"
        self.others += ["that the frames are interlaced"] * frame.interlaced_frame
        with suppress(KeyError, ValueError):  # Older PyAV fails on side data that it cannot name.
            matrix: Any = frame.side_data["DISPLAYMATRIX"]
            self.display = np.frombuffer(matrix, np.int32).tolist()
        if self.display and self._source.format == "DICOM":
            self.others.append(DISPLAY)

    def _decoded(self) -> Iterator[VideoFrame]:
        with self._opened() as (container, stream):
            yield from container.decode(stream)

    def _survey(self, packets: int, streams: bool) -> None:
        wanted = {(2 * i + 1) * packets // (2 * EXCERPT_FRAMES) for i in range(EXCERPT_FRAMES)}
        kept: dict[int, NDArray[Any]] = {}
        self.extremes: list[NDArray[Any]] = []
        stamps, size = [], None
        for index, frame in enumerate(self._decoded()):
            if size is None:
                size = frame.width, frame.height
                self._describe_frame(frame)
            if (frame.width, frame.height) != size:
                remedy = "cut it there into two videos"
                raise problem(self._path, f"changes its size in frame {index}", remedy)
            if frame.is_corrupt:
                raise problem(self._path, f"is cut short or damaged in frame {index}")
            values = to_array(frame)
            self._is_colour |= values.ndim == 3
            stamps.append(frame.time)
            if streams:
                self.extremes = _widened(self.extremes, self._alike(values))
            elif index == 0 or values.ndim > kept[index - 1].ndim:
                remedy = "denoise it to a video, which streams, or cut it into parts"
                require_room(self._path, (packets, *values.shape), values.itemsize, remedy)
            if not streams or index in wanted:
                kept[index] = values
        if not kept:
            raise problem(self._path, "holds video without a frame", "export it anew")
        self.indices, self.times = sorted(kept), self._times(stamps)
        first = self._alike(kept[self.indices[0]])
        self.pixels = np.empty((len(kept), *first.shape), first.dtype)
        for index, place in zip(self.indices, self.pixels, strict=True):
            place[...] = self._alike(kept.pop(index))

    def _times(self, stamps: Sequence[float | None]) -> NDArray[np.float64]:
        """The frames' own times, unless they are the even ones, rounded to the file's clock."""
        even = np.arange(len(stamps)) / float(self.rate or 1)
        if None in stamps:
            return even
        times = np.sort(np.array(stamps, np.float64))
        times -= times[0]
        rounding = min(self._tick, 0.25 / float(self.rate or 1))
        is_even = self.rate and abs(times - even).max() <= rounding
        return even if is_even or not np.diff(times).all() else times


def _lossy_method(stream: VideoStream) -> str:
    """DICOM's name for it, or nothing if the codec may keep every value."""
    context = stream.codec_context
    if context.name == "h264" and (found := PARAMETERS_444.search(context.extradata or b"")):
        return (
            ""
            if BYPASSES_TRANSFORM.match(f"{int.from_bytes(found[1], 'big'):032b}")
            else LOSSY["h264"]
        )
    is_lossy = context.codec.lossy and not context.codec.lossless
    return LOSSY.get(context.name, "UNKNOWN" if is_lossy else "")


def _widened(extremes: list[NDArray[Any]], frame: NDArray[Any]) -> list[NDArray[Any]]:
    """The least and the greatest value of each pixel, with one more frame."""
    low, high = (
        each[..., None] if each.ndim < frame.ndim else each for each in extremes or [frame] * 2
    )
    return [np.minimum(low, frame), np.maximum(high, frame)]


def _refuse_short_avi(path: Path) -> None:
    """FFmpeg would play an AVI file for as long as it goes. Its chunks say where it ends."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        while (head := stream.read(8))[:4] == b"RIFF" and len(head) == 8:
            (length,) = struct.unpack("<I", head[4:])
            # A writer that cannot seek back leaves the length at its greatest value.
            if stream.seek(length, 1) > size + 8 and length != 0xFFFFFFFF:
                raise problem(path, "is cut short: it ends before its last frames")


def _refuse_short_matroska(path: Path) -> None:
    """As for AVI. The file is a header and a segment, each with a name and a length."""
    with path.open("rb") as stream:
        for _ in range(2):
            start, head = stream.tell(), stream.read(12)[4:].ljust(8, b"\0")
            width = 9 - head[0].bit_length()  # The first bit that is set says how long it is.
            unknown = (1 << 7 * width) - 1
            length = int.from_bytes(head[:width], "big") & unknown
            end = start + 4 + width + length
            if length != unknown and end > path.stat().st_size:
                raise problem(path, "is cut short: it ends before its last frames")
            stream.seek(min(end, path.stat().st_size))


def read(path: Path, may_stream: bool = False) -> ImageFile:
    """Read a video as a cine."""
    source = Source(content_format(path) or "", files=[path])
    require_pyav(path)
    if source.format == "AVI":
        _refuse_short_avi(path)
    elif source.format == "Matroska":
        _refuse_short_matroska(path)
    source.header = source.video = video = Video(path, source, lambda: path.open("rb"), may_stream)
    source.special += video.others + [DISPLAY] * bool(video.display)
    source.facts |= {"axes": "a video", "frame times": "the video's time stamps"}
    source.notes["spacing"] = NO_SPACING if video.aspect == 1 else ASPECT_ONLY
    if video.aspect != 1:
        source.facts["spacing"] = "the sample aspect ratio"
    return ImageFile(
        video.pixels,
        "TYXC"[: video.pixels.ndim],
        spacing=(1.0, float(1 / video.aspect)),
        frame_times=video.times[video.indices],
        metadata=video.metadata,
        source=source,
    )
