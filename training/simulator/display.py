"""What happens to a picture on its way to a file: grey map, labels, rounding and JPEG."""

from __future__ import annotations

import io
import string
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

from training.simulator.echo import Echo
from training.simulator.fields import SIDE, Array, Pair, chance, log_uniform

GreyMap = Callable[[Array], Array]

QUANTILES = 256  # Of the noise, over which a grey map is averaged.
CHARACTERS = list(string.ascii_letters + 3 * string.digits + " .:/%-+  ")


def grey_map(white: float, dynamic_range: float, power: float, s_curve: float = 0) -> GreyMap:
    """Decibels to grey levels, clipped at black and at `white` decibels."""

    def apply(decibels: Array) -> Array:
        level = np.clip(1 + (decibels - white) / dynamic_range, 0, 1) ** power
        return 255 * (level + s_curve * (level * level * (3 - 2 * level) - level))

    return apply


def soft_grey_map(middle: float, scale: float, black: float) -> GreyMap:
    """A logistic curve from the grey level `black` to white, as many newer scanners have.

    It is halfway at `middle` decibels. Below that it is exponential, so speckle is skewed towards
    bright and grows with brightness.
    """
    return lambda decibels: black + (255 - black) * special.expit((decibels - middle) / scale)


def show(echo: Echo, to_grey: GreyMap) -> Pair:
    """Apply a grey map. The target is the mean of the grey levels, not the grey of the mean."""
    noise = ((echo.decibels - echo.mean) / np.sqrt(echo.variance)).ravel()[
        :: 2 * len(echo.mean) + 1
    ]
    noise = np.sort(noise)[: len(noise) // QUANTILES * QUANTILES]
    noise = noise.reshape(QUANTILES, -1).mean(axis=1) - noise.mean()
    levels = np.linspace(echo.mean.min(), echo.mean.max() + 1e-3, 300, dtype=np.float32)
    averaged = np.interp(echo.mean, levels, to_grey(levels[:, None] + noise).mean(axis=1))
    plain = to_grey(echo.mean)
    return Pair(to_grey(echo.decibels), plain + echo.variance * (averaged.astype("f4") - plain))


def label(pair: Pair, rng: Generator) -> Pair:
    """Burn text, callipers, dotted lines and boxes into both images."""
    cover = Image.new("L", (SIDE, SIDE))
    pen = ImageDraw.Draw(cover)
    pen.fontmode = "L" if chance(rng, 0.5) else "1"
    for _ in range(rng.integers(1, 9)):
        x, y = rng.integers(0, SIDE, 2).tolist()
        what, width = rng.random(), int(rng.choice([1, 1, 2]))
        if what < 0.5:
            font = ImageFont.load_default(int(log_uniform(rng, 8, 26)))
            rows = ["".join(rng.choice(CHARACTERS, rng.integers(1, 14))) for _ in range(3)]
            text = "\n".join(rows[: rng.integers(1, 4)])
            pen.text((x - 30, y), text, 255, font, stroke_width=int(chance(rng, 0.2)))
        elif what < 0.75:
            arm = int(rng.integers(3, 9))
            for dx, dy in ((arm, 0), (0, arm)) if chance(rng, 0.6) else ((arm, arm), (arm, -arm)):
                pen.line((x - dx, y - dy, x + dx, y + dy), 255, width)
        elif what < 0.9:
            step, size = rng.normal(0, 12, 2), int(rng.integers(1, 3))
            for left, top in (x, y) + np.arange(rng.integers(4, 16))[:, None] * step:
                pen.rectangle((left, top, left + size, top + size), 255)
        else:
            right, bottom = rng.integers(0, 200, 2).tolist()
            pen.rectangle((x - 60, y - 60, x + right, y + bottom), None, 255, width)
    opacity = np.asarray(cover, np.float32) / 255
    if chance(rng, 0.35):  # Softened by resampling or by a video cable.
        opacity = ndimage.gaussian_filter(opacity, rng.uniform(0.4, 0.9))
        opacity /= max(opacity.max(), 0.01)
    ink = 255.0 if chance(rng, 0.5) else rng.uniform(150, 255)
    return Pair(*(image + opacity * (ink - image) for image in pair))


def store(pair: Pair, rng: Generator, damage: float) -> Pair:
    """Round to 8 bits. With chances in proportion to `damage`, compress and enlarge too."""
    noisy, target = pair
    if chance(rng, 0.12 * damage):  # A frame grabber's own noise.
        noisy = noisy + log_uniform(rng, 0.5, 4) * rng.standard_normal(noisy.shape, np.float32)
    noisy = np.clip(np.rint(noisy), 0, 255).astype(np.uint8)
    if chance(rng, 0.3 * damage):
        compress = _as_video if len(noisy) > 1 and chance(rng, 0.5) else _as_pictures
        noisy = compress(noisy, int(rng.integers(45, 96)))
    if chance(rng, 0.15 * damage):
        right, bottom = (SIDE / rng.uniform(1, 1.8, 2)).tolist()
        method = Image.Resampling(rng.choice([0, 2, 2, 3, 3]))  # Nearest, linear or cubic.
        noisy, target = (
            np.array(
                [Image.fromarray(p).resize((SIDE, SIDE), how, (0, 0, right, bottom)) for p in stack]
            )
            for stack, how in ((noisy, method), (target, max(method, Image.Resampling.BILINEAR)))
        )
    return Pair(noisy.astype(np.float32), np.clip(target, 0, 255))


def _as_pictures(frames: Array, quality: int) -> Array:
    """Each frame through JPEG."""
    buffers = [io.BytesIO() for _ in frames]
    for frame, buffer in zip(frames, buffers, strict=True):
        Image.fromarray(frame).save(buffer, "JPEG", quality=quality)
    return np.array([Image.open(buffer) for buffer in buffers])


def _as_video(frames: Array, quality: int) -> Array:
    """As a video codec does it: the first frame, and then only what has changed since the last."""
    decoded = [_as_pictures(frames[:1], quality)[0]]
    for frame in frames[1:].astype(np.int16):
        change = np.clip(frame - decoded[-1] + 128, 0, 255).astype(np.uint8)
        kept = _as_pictures(change[None], quality)[0].astype(np.int16)
        decoded.append(np.clip(kept + decoded[-1] - 128, 0, 255).astype(np.uint8))
    return np.array(decoded)
