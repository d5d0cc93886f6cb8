"""What the decision has to know besides the denoisers' images. Each is 256 x 256, up to 255."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from training.simulator import display, motion, scenes, solids, tomographs
from training.simulator.echo import STILL, Probe
from training.simulator.fields import (
    CANVAS,
    MARGIN,
    Array,
    X,
    Y,
    blur,
    chance,
    fractal_field,
    log_uniform,
    smooth_field,
    trim,
)


def _scaled(values: Array) -> Array:
    values = trim(values)
    return 255 * (values - values.min()) / max(float(np.ptp(values)), 1e-6)


def _reduce_speckle(grey: Array, rng: Generator) -> Array:
    """A scanner's own filter: smoothing along the structures, blended with its input."""
    y, x = np.gradient(ndimage.gaussian_filter(grey, rng.uniform(0.7, 2)))
    yy, xx, xy = (blur(each, 3) for each in (y * y, x * x, y * x))
    angle = np.arctan2(2 * xy, yy - xx) / 2
    reach, smooth = rng.uniform(0.7, 2.2), grey.copy()
    for step in (-2 * reach, -reach, reach, 2 * reach):
        places = Y - step * np.sin(angle), X + step * np.cos(angle)
        smooth += ndimage.map_coordinates(grey, places, order=1, mode="nearest")
    smooth /= 5
    smooth += rng.uniform(0, 1) * (smooth - blur(smooth, rng.uniform(1.5, 3)))
    return grey + rng.uniform(0.4, 0.95) * (smooth - grey)


def _fanned(lines: Array, rng: Generator) -> Array:
    """Columns as the lines of a sector."""
    height = log_uniform(rng, 20, 500)
    radius, angle = np.hypot(Y + height, X - CANVAS / 2), np.arctan2(X - CANVAS / 2, Y + height)
    places = radius - height, CANVAS / 2 + angle * (height + CANVAS / 2)
    return ndimage.map_coordinates(lines, places, order=1, mode="mirror")


def patient(rng: Generator) -> Array:
    """Ultrasound in which anatomy outweighs the speckle: layered, dark, compounded and smoothed."""
    if chance(rng, 0.4):
        decibels = motion.living_tissue(rng, 1)[0].decibels[0]
    else:
        scene = scenes.anatomy(rng, 0.7)
        if chance(rng, 0.5):
            scenes.fibres(scene, rng)
        decibels = scene.decibels
    tilt = rng.normal(0, 0.15)
    decibels = decibels + rng.uniform(0, 5) * fractal_field(rng, rng.uniform(1.3, 5), tilt)
    sheets = smooth_field(rng, log_uniform(rng, 0.8, 3), rng.uniform(2, 8), tilt)
    decibels += rng.uniform(0, 9) * np.maximum(sheets + 0.6 * smooth_field(rng, 15) - 0.7, 0)
    decibels += rng.uniform(0, 8) * smooth_field(rng, rng.uniform(15, 50))
    pulse, floor = log_uniform(rng, 0.5, 1.8), rng.uniform(-45, -15)
    beam, clump = pulse * log_uniform(rng, 1.2, 3.5), rng.uniform(0.4, 1.6)
    probe = Probe(
        pulse,
        (beam, beam * rng.uniform(1, 1.8)),
        looks=int(rng.choice([1, 1, 2, 3, 5])),
        noise=(floor, floor),
        clumping=rng.uniform(0, 5),
        clump_size=(clump, 2 * clump),
    )
    echo = probe.scan(10 ** (decibels[None].astype(np.float32) / 10), None, rng, STILL).decibels[0]
    echo = ndimage.gaussian_filter(echo, rng.uniform(0, 0.8) * np.array([pulse, beam]))
    if chance(rng, 0.5):
        echo = _fanned(echo, rng)
    tissue, scale = float(np.quantile(echo[::4, ::4], 0.7)), rng.uniform(4, 11)
    to_grey = display.soft_grey_map(
        tissue + scale * rng.uniform(0, 2.2), scale, rng.uniform(-30, 8)
    )
    grey = np.maximum(to_grey(echo), 0).astype(np.float32)
    return np.clip(trim(_reduce_speckle(grey, rng) if chance(rng, 0.55) else grey), 0, 255)


def processed(rng: Generator) -> Array:
    """Ultrasound whose scanner has left only faint speckle, beside shadows and bright sheets."""
    pulse, tilt = log_uniform(rng, 0.4, 1.7), rng.normal(0, 0.12)
    beam = max(pulse * log_uniform(rng, 1.3, 4), 0.8)
    if chance(rng, 0.3):
        decibels = blur(motion.living_tissue(rng, 1)[0].decibels[0], 1) * rng.uniform(0.4, 0.9)
    else:
        decibels = scenes.anatomy(rng, 0.3).decibels * rng.uniform(0.2, 1)
    sheets = smooth_field(rng, log_uniform(rng, 0.8, 3.5), rng.uniform(2, 9), tilt)
    where = np.clip(smooth_field(rng, rng.uniform(12, 40), 2) + rng.uniform(-0.5, 1), 0, 1)
    decibels = decibels + rng.uniform(0, 3) * fractal_field(rng, rng.uniform(1.5, 5), tilt)
    decibels += where * rng.uniform(0, 8) * (0.3 * sheets + np.maximum(sheets - 0.8, 0))
    decibels = ndimage.gaussian_filter(decibels, 0.7 * np.array([pulse, beam]))
    decibels += rng.uniform(0, 7) * smooth_field(rng, rng.uniform(12, 45))
    shadows = np.minimum(smooth_field(rng, log_uniform(rng, 3, 35), 10, np.pi / 2), 0.5)
    decibels += rng.uniform(0, 9) * shadows - rng.uniform(-3, 22) * Y / CANVAS
    probe = Probe(pulse, (beam, beam * rng.uniform(1, 1.8)), looks=int(rng.choice([1, 1, 2, 3])))
    grain = probe.scan(np.ones((1, CANVAS, CANVAS), np.float32), None, rng, STILL).decibels[0]
    grain = ndimage.gaussian_filter(grain, rng.uniform(0, 0.9) * np.array([pulse, beam]))
    grain = (grain - grain.mean()) / grain.std()
    # Where the echo fades, the amplifier's finer noise takes over.
    floor = np.quantile(decibels[::4, ::4], 0.5 * rng.random()) - 30 * chance(rng, 0.5)
    hiss = smooth_field(rng, pulse * rng.uniform(0.5, 1), rng.uniform(1, 2.5))
    spread = log_uniform(rng, 0.6, 3)
    echo = 4 * np.logaddexp((decibels + spread * grain) / 4, (floor + 0.7 * spread * hiss) / 4)
    if chance(rng, 0.55):
        echo = _fanned(echo, rng)
    scale, tissue = rng.uniform(5, 12), float(np.quantile(echo[::4, ::4], 0.75))
    to_grey = display.soft_grey_map(
        tissue + scale * rng.uniform(0, 1.8), scale, rng.uniform(-35, 8)
    )
    grey = np.maximum(to_grey(echo), 0).astype(np.float32)
    return np.clip(trim(_reduce_speckle(grey, rng) if chance(rng, 0.35) else grey), 0, 255)


def compounded(rng: Generator) -> Array:
    """Ultrasound of muscle or of a fetus: long, bright sheets over a faint, fine grain."""
    scene, pulse = scenes.Scene(), log_uniform(rng, 0.5, 1.6)
    beam = pulse * log_uniform(rng, 1.5, 3.5)
    tilt = rng.normal(0, 0.2)
    for structure, probability in (
        (scenes.layers, 0.6),
        (scenes.organs, 0.4),
        (scenes.vessel, 0.2),
    ):
        if chance(rng, probability):
            structure(scene, rng)
    decibels = scene.decibels * rng.uniform(0.4, 1)
    for _ in range(rng.integers(1, 3)):
        width = log_uniform(rng, 3, 14)
        level = smooth_field(rng, width, rng.uniform(3, 8), tilt)
        sheets = np.exp(-np.minimum((level * width / rng.uniform(0.8, 2.5)) ** 2, 30))
        present = smooth_field(rng, rng.uniform(5, 30), 2, tilt) + rng.uniform(-0.8, 0.8)
        decibels += rng.uniform(4, 14) * sheets * np.clip(present, 0, 1.3)
    decibels += rng.uniform(0.3, 2.5) * fractal_field(rng, rng.uniform(1.5, 4), tilt)
    decibels += rng.uniform(0, 6) * smooth_field(rng, rng.uniform(15, 45), 2)
    decibels -= rng.uniform(0, 25) * np.clip(smooth_field(rng, 45) + Y / CANVAS - 0.7, 0, 1.5)
    power = ndimage.gaussian_filter(10 ** (decibels / 10), 0.7 * np.array([pulse, beam]))
    grain = smooth_field(rng, pulse * rng.uniform(0.7, 1.2), beam / pulse, 0.5 * tilt)
    hiss = smooth_field(rng, rng.uniform(0.45, 1.1), rng.uniform(1.3, 3))
    floor = np.quantile(power[::4, ::4], 0.7 * rng.random()) * log_uniform(rng, 0.2, 2)
    spreads = log_uniform(rng, 0.08, 0.45), log_uniform(rng, 0.08, 0.35)
    echo = 10 * np.log10(power * np.exp(spreads[0] * grain) + floor * np.exp(spreads[1] * hiss))
    if chance(rng, 0.45):  # The beams may point any way, as at the side of a wide sector.
        echo = ndimage.rotate(_fanned(echo, rng), rng.normal(0, 20), reshape=False, mode="mirror")
    black, white = np.quantile(echo[::4, ::4], [0.2 * rng.random() ** 2, 0.998])
    black -= rng.uniform(0, 8) * chance(rng, 0.6)
    grey = np.clip((echo - black) / max(white - black, 12), 0, 1.1) ** rng.uniform(0.9, 2)
    grey = (rng.uniform(120, 250) * grey).astype(np.float32)
    return np.clip(trim(_reduce_speckle(grey, rng) if chance(rng, 0.25) else grey), 0, 255)


def textbook(rng: Generator) -> Array:
    """Speckle as papers make it: a plain scene times white noise, or the logarithm of that."""
    looks = 1 if chance(rng, 0.7) else rng.uniform(1, 4)
    decibels = scenes.anatomy(rng, 0, sharp=True).decibels * rng.uniform(0.4, 1)
    decibels = decibels + 10 * np.log10(rng.gamma(looks, size=Y.shape) + 1e-9)
    if chance(rng, 0.55):
        return _scaled(10 ** (decibels / (20 if chance(rng, 0.7) else 10)))
    return _scaled(np.maximum(decibels, decibels.max() - rng.uniform(45, 90)))


def filtered_mr(rng: Generator) -> Array:
    """MR whose scanner has smoothed it along its structures, which draws the noise into strands."""
    image: Array = np.pad(tomographs.mr(rng, 1).noisy[0], MARGIN, "symmetric").astype(np.float32)
    if chance(rng, 0.7):  # The fibres of a muscle, or the trabeculae of a bone.
        fibres = smooth_field(rng, rng.uniform(0.5, 1.2), rng.uniform(1, 4), rng.uniform(0, np.pi))
        fibres *= np.exp(0.5 * smooth_field(rng, rng.uniform(4, 25)))
        image = blur(image, 1) + log_uniform(rng, 2, 12) * fibres
    return _scaled(_reduce_speckle(image, rng))


def haze(rng: Generator) -> Array:
    """Smooth shapes with no grain, as out of focus, or as a map of some quantity is."""
    width = log_uniform(rng, 3, 25)
    values = smooth_field(rng, width, rng.uniform(1, 1.6), rng.uniform(0, np.pi))
    if chance(rng, 0.5):
        values += rng.uniform(0.3, 2) * smooth_field(rng, 3 * width)
    if chance(rng, 0.3):
        values = np.tanh(values + rng.normal())
    return _scaled(
        values + log_uniform(rng, 0.002, 0.2) * chance(rng, 0.5) * rng.normal(size=Y.shape)
    )


def wires(rng: Generator) -> Array:
    """A few point echoes in water, with the tails of the beam. Nothing there scatters."""
    points = np.zeros_like(Y)
    count = int(log_uniform(rng, 2, 30))
    points[tuple(rng.integers(20, CANVAS - 20, (2, count)))] = rng.lognormal(0, 0.4, count)
    if chance(rng, 0.5):  # A test object has them in rows.
        points[rng.integers(30, 90) :: rng.integers(40, 200), 30 :: rng.integers(25, 50)] = 1
    pulse = log_uniform(rng, 0.6, 3)
    beam = pulse * log_uniform(rng, 1, 3.5)
    echo = ndimage.gaussian_filter(points, (pulse, beam))
    tails = ndimage.gaussian_filter(points, (pulse * rng.uniform(1, 2), beam * rng.uniform(2, 6)))
    echo += log_uniform(rng, 0.005, 0.3) * tails * abs(smooth_field(rng, pulse, 2))
    if chance(rng, 0.7):  # The side lobes of an array, which cross at each point.
        echo += log_uniform(rng, 0.01, 0.4) * _wings(points, pulse, beam, rng)
    echo /= echo.max()
    if chance(rng, 0.3):
        return _scaled(echo + log_uniform(rng, 1e-4, 0.01) * abs(rng.standard_normal(echo.shape)))
    return _scaled(np.maximum(20 * np.log10(echo + 1e-9), -rng.uniform(30, 75)))


def _wings(points: Array, pulse: float, beam: float, rng: Generator) -> Array:
    y, x, slope = Y - CANVAS // 2, abs(X - CANVAS // 2), rng.uniform(0.05, 0.5)
    arms = np.exp(-np.minimum(((abs(y) - slope * x) / (pulse + 0.03 * x)) ** 2, 30) / 2)
    kernel = arms * np.exp(-x / rng.uniform(8, 40)) / (2 * np.pi * pulse * beam)
    ripples = 1 + rng.uniform(0, 0.8) * smooth_field(rng, pulse, rng.uniform(2, 6))
    return abs(signal.fftconvolve(points, kernel, "same") * ripples)


def thresholded(rng: Generator) -> Array:
    """Vessels or bone, with all that is darker set to one value."""
    slab = solids.Slab(rng, 1, 1)
    if chance(rng, 0.6):
        values = solids.vessels(slab) * np.exp(0.4 * slab.smooth(8)) * slab.region(40, 0, 1.5)
    else:
        values = solids.solid(slab)
    values = blur(values[0], rng.uniform(0.4, 1.6))
    values += log_uniform(rng, 0.005, 0.05) * smooth_field(rng, rng.uniform(0.3, 1))
    least = max(float(np.quantile(values, rng.uniform(0.5, 0.97))), 0.08 * float(values.max()))
    return _scaled(np.where(values > least, values, least * chance(rng, 0.5)))


def page(rng: Generator) -> Array:
    """Lines of print on unevenly lit paper."""
    size, sheet = int(log_uniform(rng, 14, 60)), Image.new("L", (2 * CANVAS, 2 * CANVAS))
    letters = list("eeettaaooiinnsshrdlcumwfgypbTA.,       ")
    lines = ["".join(rng.choice(letters, 1400 // size)) for _ in range(600 // size)]
    pen, gap = ImageDraw.Draw(sheet), int(size * rng.uniform(0.1, 0.9))
    pen.text((0, 0), "\n".join(lines), 255, ImageFont.load_default(size), spacing=gap)
    ink = blur(np.asarray(sheet.reduce(2), np.float32) / 255, rng.uniform(0.1, 1))
    paper = np.exp(rng.uniform(0, 0.3) * smooth_field(rng, 70))
    paper += log_uniform(rng, 0.002, 0.05) * fractal_field(rng)
    return _scaled(paper * (1 - rng.uniform(0.4, 0.95) * ink))


def _surface(slab: solids.Slab) -> Array:
    """Grass, fur, stone, water or sky."""
    rng = slab.rng
    kind = rng.integers(5)
    if kind == 0:
        return 0.3 * slab.fractal(5)
    if kind == 1:
        return 0.2 * slab.fractal(4) * np.exp(0.7 * slab.smooth(log_uniform(rng, 2, 15), 3))
    if kind == 2:
        return solids.trabeculae(slab) * rng.choice([-1, 1]).item() + 0.1 * slab.fractal()
    return solids.leaves(slab) - 0.5 if kind == 3 else 0.1 * slab.smooth(30)


def photograph(rng: Generator) -> Array:
    """Lit and textured things in front of each other, some out of focus."""
    slab = solids.Slab(rng, 1, 1)
    light = np.zeros((1, CANVAS, CANVAS), np.float32)
    for layer in range(rng.integers(1, 5)):
        cover = slab.region(log_uniform(rng, 8, 50), -1, 0.4) if layer else 1.0
        thing = rng.normal(0, 0.6) + log_uniform(rng, 0.15, 2) * _surface(slab)
        light += cover * (thing + rng.uniform(0, 0.3) * slab.smooth(20) - light)
        if chance(rng, 0.15):
            light = blur(light, rng.uniform(1, 3))
    light = blur(1 / (1 + np.exp(rng.normal(0, 0.7) - 2 * light[0])), rng.uniform(0.2, 1))
    light += rng.uniform(0, 1) * (light - blur(light, 1.5))
    grain = smooth_field(rng, rng.uniform(0.2, 1.1))
    return _scaled(light + log_uniform(rng, 0.002, 0.04) * grain)


def slide(rng: Generator) -> Array:
    """A stained section or an electron micrograph: nuclei, fibres and gaps that absorb light."""
    slab = solids.Slab(rng, 1, 1)
    tissue = slab.region(log_uniform(rng, 3, 25), 0.3, 2)
    stain = 0.4 * np.exp(rng.uniform(0.15, 0.6) * slab.fractal(3))
    size = log_uniform(rng, 1.2, 7)
    nuclei = np.clip(
        (slab.smooth(size, 2) - rng.uniform(0.4, 1.5)) * size * rng.uniform(0.6, 2), 0, 1
    )
    stain += nuclei * rng.uniform(0.3, 1.5) * np.exp(0.3 * slab.smooth(rng.uniform(0.6, 2)))
    for detail in (solids.trabeculae, solids.leaves):
        if chance(rng, 0.5):
            stain += rng.uniform(0.15, 0.8) * detail(slab)
    light = blur(np.exp(-stain * tissue)[0], rng.uniform(0.4, 1.5))
    return _scaled(light + log_uniform(rng, 0.002, 0.05) * smooth_field(rng, rng.uniform(0.2, 1)))
