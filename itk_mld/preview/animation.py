"""Plays a cine before and after, since flicker and smear show only in motion."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from itk_mld.io.errors import problem
from itk_mld.io.files import read_quietly
from itk_mld.io.formats.video.reading import require_pyav
from itk_mld.io.job import Job
from itk_mld.preview.pair import Pair
from itk_mld.preview.panels import draw

ENDINGS = (".gif", ".mp4")
MOST_PLANES = 100  # Consecutive ones, around the middle.
UNTIMED_STEP = 0.1  # Seconds for a slice, or for a frame whose time is not stated.
# Seconds. Browsers play a GIF with shorter steps slowly, and a time lapse would seem to stand.
SHORTEST_STEP, LONGEST_STEP = 0.02, 0.5
GIF_TICK = 0.01  # Seconds.
GREYS = 128  # Of a GIF's 256 colours.
H264 = {"crf": "14", "preset": "veryfast", "tune": "grain"}  # Coarser coding would denoise too.


def check(path: Path, job: Job) -> None:
    """Refuse before the run what cannot be played or encoded."""
    layout = job.layout()
    if layout.frame_count == 1 and len(layout.shape) == 2:
        cause = f"is to be an animation, but {job.image.source.path} is a single picture"
        raise problem(path, cause, "end its name in .png")
    if path.suffix.lower() == ".mp4" and "libx264" not in require_pyav(path).codecs_available:
        raise problem(path, "needs libx264, which this FFmpeg lacks", "end its name in .gif")


def write(path: Path, name: str, job: Job, result: NDArray[Any]) -> None:
    """Write a GIF or an MP4 of a job that has written its output."""
    pair, video, times = Pair(job, result), job.image.source.video, job.image.frame_times
    total = len(video.times) if video is not None and video.streams else len(pair)
    first = max(total - MOST_PLANES, 0) // 2
    stop = min(first + MOST_PLANES, total)
    if total > len(pair):  # The job holds an excerpt, whose frames are far apart.
        written, times = read_quietly(job.stage, may_stream=True).source.video, video.times
        pair.replace(*(islice(each.frames(), first, stop) for each in (video, written)))
    else:
        pair.cut(first, stop)
    is_timed = pair.unit == "frame" and times is not None and len(times) == total
    step, pace = _pace(times if is_timed else None)
    window = pair.window()

    def sheet(index: int) -> Image.Image:
        before, (_, after), removed = pair.panels(name, index, window)
        label = f"after, {pair.unit} {first + index + 1} of {total}{pace}"
        return draw([[before, (label, after), removed]], pair.aspect)

    sheets = map(sheet, range(len(pair)))
    if path.suffix.lower() == ".gif":
        _write_gif(path, sheets, map(sheet, pair.sampled()), step)
    else:
        _write_mp4(path, sheets, step)


def _pace(times: NDArray[np.float64] | None) -> tuple[float, str]:
    """The seconds for which a plane is shown, and words for it if that is not its own time."""
    if times is None or times[-1] <= times[0]:
        return UNTIMED_STEP, ""
    own = float(times[-1] - times[0]) / (len(times) - 1)
    step = min(max(own, SHORTEST_STEP), LONGEST_STEP)
    return step, f", at {own / step:.2g} times the speed" * (abs(own / step - 1) > 0.01)


def _write_gif(
    path: Path, sheets: Iterable[Image.Image], some: Iterable[Image.Image], step: float
) -> None:
    """One palette and no dithering, either of which would add a flicker of its own."""
    pixels = np.concatenate([np.asarray(each).reshape(-1, 3) for each in some])
    coloured = pixels[_is_coloured(pixels)]
    chosen = coloured[:: len(coloured) // 100_000 + 1] if len(coloured) else pixels[:1]
    colours = Image.fromarray(chosen[None]).quantize(256 - GREYS)
    own = (colours.getpalette() or [])[: 3 * (256 - GREYS)]
    colours.putpalette(own)
    palette = np.repeat(np.rint(np.linspace(0, 255, GREYS)), 3).astype(int).tolist() + own

    def indexed(sheet: Image.Image) -> Image.Image:
        values = np.asarray(sheet)
        nearest = np.asarray(sheet.quantize(palette=colours, dither=Image.Dither.NONE))
        indices = np.where(_is_coloured(values), nearest + GREYS, values[..., 0] // (256 // GREYS))
        frame = Image.fromarray(indices.astype(np.uint8))
        frame.putpalette(palette)
        return frame

    first, *others = map(indexed, sheets)
    # Rounding each frame's time, and not the step, keeps the rate.
    ticks = np.diff(np.rint(np.arange(len(others) + 2) * step / GIF_TICK))
    milliseconds = [round(1000 * GIF_TICK * each) for each in ticks]
    options = {"append_images": others, "duration": milliseconds, "loop": 0, "optimize": False}
    first.save(path, "GIF", save_all=True, **options)


def _is_coloured(pixels: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return (pixels[..., 0] != pixels[..., 1]) | (pixels[..., 1] != pixels[..., 2])


def _write_mp4(path: Path, sheets: Iterator[Image.Image], step: float) -> None:
    """H.264 with subsampled colour, which every player shows. It needs even sides."""
    av = require_pyav(path)
    with av.open(str(path.absolute()), "w", format="mp4") as container:
        stream = container.add_stream("libx264", Fraction(1 / step).limit_denominator(1001), H264)
        for index, sheet in enumerate(sheets):
            even = sheet.crop((0, 0, sheet.width // 2 * 2, sheet.height // 2 * 2))
            if index == 0:
                stream.width, stream.height, stream.pix_fmt = *even.size, "yuv420p"
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.asarray(even), "rgb24")))
        container.mux(stream.encode(None))
