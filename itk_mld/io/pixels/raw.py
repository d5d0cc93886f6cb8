"""Plain and compressed pixel streams, moved in pieces so that a cine is never copied."""

from __future__ import annotations

import bz2
import math
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from itk_mld.io.errors import FileError, MissingFileError, cut_short, problem
from itk_mld.io.image_file import Source
from itk_mld.io.pixels.memory import require_room

PIECE = 1 << 22  # Bytes.
FAST = 1  # A level of zlib. Speckle hardly compresses, so higher levels only cost time.
# The most that each encoding can expand. None of text's values is shorter than a byte.
EXPANSION = {"raw": 1, "hex": 1, "text": 8, "gzip": 1040, "zlib": 1040, "bzip2": math.inf}
MOST_FILES = 100_000  # Of one numbered run. No scanner makes so many slices.
AT_END = -1  # As a number of bytes to skip: the pixels are the last bytes.
# To MetaIO or Teem, these make a list, a pattern, a part of the line, or an absolute path.
MISREAD = re.compile(r'^(LIST|SKIPLIST|LOCAL|[\s=:~"]|.:)|[%\\\x00-\x1f]')
MOST_LETTERS = 200  # Of a header's name, that go into another. File systems allow 255 bytes.
NUMBERED_RUN = re.compile(r"([^%]*%\d{0,3}d[^%]*?)((?: +-?\d+){0,4})")


def data_files(header: Path, value: str, later_lines: Sequence[str], slices: int = 1) -> list[Path]:
    """The files that a detached header names: one, a list, or a numbered run.

    MetaImage lets a run leave out its first and last number; it then has `slices` files from 1.
    """
    names, run = [value], NUMBERED_RUN.fullmatch(value)
    if re.fullmatch(r"LIST( +\d+D?)?", value):
        names = [line.strip() for line in later_lines if line.strip()]
    elif run and not (header.parent / value).exists():
        given = [int(word) for word in run[2].split()]
        first = given[0] if given else 1
        last = given[1] if len(given) > 1 else first + slices - 1
        step = given[2] if len(given) > 2 else (last - first) // max(slices - 1, 1)
        indices = range(first, last + (-1 if step < 0 else 1), step or 1)
        names = [run[1] % index for index in indices[:MOST_FILES]]
    return [_find(header.parent, name) for name in names]


def data_file_for(header: Path, ending: str) -> Path:
    """Where a detached header's pixels go: under its own name, unless ITK would misread that."""
    name = header.stem
    if MISREAD.search(name):
        mark = zlib.crc32(os.fsencode(name))  # It keeps names apart that become alike here.
        name = f"data-{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:MOST_LETTERS]}-{mark:08x}"
    return header.with_name(name + ending)


def _find(folder: Path, name: str) -> Path:
    """The file that a name means. It may be quoted, or have been written on Windows."""
    plain = name.strip('"').replace("\\", "/")
    spellings = (name, plain, plain.encode("utf-8", "surrogateescape").decode("cp1252", "replace"))
    return next(filter(os.path.isfile, (folder / each for each in spellings)), folder / name)


def header_numbers(path: Path, field: str, text: str, source: Source) -> list[float]:
    """The numbers of a header's field, which are separated by spaces."""
    words = text.split()
    if any(re.fullmatch(r"-?\d+,\d+", word) for word in words) and "." not in text:
        source.notes["commas"] = (
            f"has commas in '{field}', which are read as decimal points; other programs may not"
        )
        words = [word.replace(",", ".") for word in words]
    try:
        return [float(word.rstrip(",")) for word in words]
    except ValueError:
        raise bad_field(path, field, text, "numbers with spaces between them") from None


def header_integers(path: Path, field: str, text: str) -> list[int]:
    """The whole numbers of a header's field."""
    words = [word.rstrip(",") for word in text.split()]
    if not words or not all(re.fullmatch(r"[-+]?[0-9]+(\.0{0,2})?", word) for word in words):
        raise bad_field(path, field, text, "whole numbers with spaces between them")
    return [int(word.partition(".")[0]) for word in words]


def bad_field(path: Path, field: str, text: str, wanted: str) -> FileError:
    """The error for a header's line that someone can correct."""
    return problem(path, f"has {text[:80]!r} for '{field}'", f"correct that line to {wanted}")


def read_pixels(
    header: Path,
    files: Sequence[Path],
    shape: Sequence[int],
    dtype: np.dtype[Any],
    encoding: str,
    offset: int = 0,
    skip: int = 0,
    skip_lines: int = 0,
) -> NDArray[Any]:
    """Read an array, in native byte order, of which each file holds an equal part.

    In each file the stream starts `skip_lines` after `offset`, and the pixels `skip` decoded bytes
    later.
    """
    needed = math.prod(shape) * dtype.itemsize
    if not files or math.prod(shape) % len(files):
        raise problem(header, f"names {len(files)} data files, which does not fit its size")
    share = needed // len(files)
    for file in files:
        if not file.is_file():
            raise MissingFileError(
                f"{header} needs its data file {file}, which is missing; copy that too."
            )
        if max(file.stat().st_size - offset, 0) * EXPANSION[encoding] < share + max(skip, 0):
            raise cut_short(file, share)
    require_room(header, shape, dtype.itemsize)
    array = np.empty(shape, dtype)
    for file, part in zip(files, array.reshape(len(files), -1), strict=True):
        with file.open("rb") as stream:
            stream.seek(offset)
            for _ in zip(range(skip_lines), stream, strict=False):
                pass
            before = max(skip, 0)
            if skip == AT_END and encoding == "raw":
                stream.seek(-share, os.SEEK_END)
            elif skip == AT_END and encoding != "text":
                start, length = stream.tell(), 0
                for piece in _decoded(stream, encoding):
                    require_room(file, [length := length + len(piece)], 1)
                stream.seek(start)
                before = max(length - share, 0)
            if not _fill(part, stream, encoding, before):
                raise cut_short(file, share)
    return array if dtype.isnative else array.byteswap(inplace=True).view(dtype.newbyteorder())


def _fill(part: NDArray[Any], stream: IO[bytes], encoding: str, skip: int) -> bool:
    if encoding == "text":
        words = stream.read()[skip:].replace(b",", b" ").split()[: part.size]
        if len(words) == part.size:
            is_whole = part.dtype.kind == "f" or not any(b"." in word for word in words)
            part[:] = np.array(words).astype(part.dtype if is_whole else np.float64)
        return len(words) == part.size
    target, done = part.view(np.uint8), -skip
    try:
        for piece in _decoded(stream, encoding):
            if done >= target.size:  # Until here, a checksum at the very end is still verified.
                break
            useful = piece[max(-done, 0) : target.size - done]
            target[max(done, 0) :][: len(useful)] = np.frombuffer(useful, np.uint8)
            done += len(piece)
    except EOFError:
        return False
    return done >= target.size


def _decoded(stream: IO[bytes], encoding: str) -> Iterator[bytes]:
    if encoding == "hex":
        yield bytes.fromhex("".join(stream.read().decode("ascii").split()))
        return
    if encoding in ("raw", "bzip2"):
        reader = stream if encoding == "raw" else bz2.BZ2File(stream)
        yield from iter(lambda: reader.read(PIECE), b"")
        return
    data = b""
    while True:
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # Takes either wrapper.
        while not inflater.eof:
            data = data or stream.read(PIECE)
            piece = inflater.decompress(data, PIECE)
            if piece:
                yield piece
            elif not data:
                return
            data = inflater.unconsumed_tail
        data = inflater.unused_data + stream.read(2)
        if not data.startswith(b"\x1f\x8b"):  # Parallel compressors write several members.
            return


def pieces(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Small views that make up an array in C order."""
    if array.nbytes <= PIECE:
        yield array
    elif array[0].nbytes > PIECE:
        for part in array:
            yield from pieces(part)
    else:
        step = PIECE // array[0].nbytes
        yield from (array[start : start + step] for start in range(0, len(array), step))


class Encoder:
    """Writes bytes and arrays to a stream in one of the encodings."""

    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        self._stream = stream
        bits = {"gzip": zlib.MAX_WBITS | 16, "zlib": zlib.MAX_WBITS}.get(encoding)
        self._deflater = None if bits is None else zlib.compressobj(FAST, wbits=bits)

    def write(self, data: bytes) -> None:
        """Add bytes."""
        self._stream.write(self._deflater.compress(data) if self._deflater else data)

    def write_array(self, array: NDArray[Any], byte_order: Literal["<", ">"] = "<") -> None:
        """Add an array, in C order."""
        for piece in pieces(array):
            self.write(np.asarray(piece, array.dtype.newbyteorder(byte_order)).tobytes())

    def close(self) -> None:
        """End the encoding. The stream stays open."""
        if self._deflater:
            self._stream.write(self._deflater.flush())


def write_pixels(stream: IO[bytes], array: NDArray[Any], encoding: str) -> None:
    """Write a whole array, little-endian."""
    encoder = Encoder(stream, encoding)
    encoder.write_array(array)
    encoder.close()


def header_lines(path: Path, stream: IO[bytes]) -> Iterator[str]:
    """The lines of a text header. Bytes that are not UTF-8 survive a round trip."""
    while line := stream.readline(PIECE * 16):
        if b"\0" in line:
            raise problem(path, "has a header that does not end properly")
        if line.rstrip(b"\r\n").count(b"\r") > 1 and stream.tell() == len(line):
            raise problem(path, "ends its lines as Mac OS 9 did", "save it with Unix line endings")
        yield line.rstrip(b"\r\n").decode("utf-8", "surrogateescape").lstrip("\ufeff")


def header_bytes(lines: Sequence[str]) -> bytes:
    """The inverse of `header_lines`."""
    return "".join(f"{line}\n" for line in lines).encode("utf-8", "surrogateescape")
