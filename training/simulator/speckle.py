"""Whole scanners, each with random settings: B-mode, envelopes and optical tomograms."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from training.simulator import beams, display, motion, scenes
from training.simulator.echo import Echo, Probe, Scatterers
from training.simulator.fields import (
    CANVAS,
    SIDE,
    Array,
    Pair,
    X,
    Y,
    blur,
    chance,
    fractal_field,
    log_uniform,
    smooth_field,
    trim,
)


def _looks(rng: Generator, single: float) -> int:
    return 1 if chance(rng, single) else int(rng.choice([2, 2, 3, 3, 4, 4, 5, 6, 8]))


def _trimmed(echo: Echo) -> Echo:
    return Echo(*map(trim, echo))


def _scan(probe: Probe, scene: scenes.Scene, rng: Generator, count: int) -> Echo:
    """Scan with one sample to a pixel."""
    scene, scatterers = motion.animate(scene, rng, count)
    return _trimmed(probe.scan(10 ** (scene.decibels / 10), None, rng, scatterers))


def _with_lesions(echo: Echo, rng: Generator, probability: float) -> Echo:
    """At times, a few small lesions that just stand clear of the speckle.

    Their size follows from their contrast, so that their mean is 4.5 to 9 of its SDs from that
    of plain tissue. A network that seldom meets such lesions learns to erase them.
    """
    if not chance(rng, probability):
        return echo
    noise = (echo.decibels - echo.mean)[0]
    spread = 8 * float(noise.reshape(SIDE // 8, 8, -1, 8).mean((1, 3)).std())  # Times root pixels.
    lesions = scenes.Scene(sharp=chance(rng, 0.6))
    for _ in range(int(log_uniform(rng, 3, 30))):
        level = rng.uniform(-22, -6) if chance(rng, 0.85) else rng.uniform(6, 14)
        radius = max(rng.uniform(4.5, 9) * spread / abs(level) / math.sqrt(math.pi), 2)
        y, x = rng.uniform(0, CANVAS, 2).tolist()
        scenes.disc(lesions, rng, y, x, radius, level)
    gain = trim(blur(lesions.decibels, rng.uniform(0.5, 1) * chance(rng, 0.35)))
    return Echo(echo.decibels + gain, echo.mean + gain, echo.variance)


def _plain_echo(rng: Generator, count: int, detail: float, single_look: float) -> Echo:
    """One sample to a pixel, and a Gaussian point-spread function."""
    pulse = 0.0 if chance(rng, 0.2) else log_uniform(rng, 0.5, 2.4)
    beam = pulse * log_uniform(rng, 1, 3)
    growth = 1 + rng.uniform(0, 1) * chance(rng, 0.4)
    probe = Probe(pulse, (beam, beam * growth), looks=_looks(rng, single_look))
    return _with_lesions(_scan(probe, scenes.anatomy(rng, detail), rng, count), rng, 0.15)


def plain(rng: Generator, count: int) -> Pair:
    """B-mode with nothing between the envelope and the screen but a grey map."""
    power = 1.0 if chance(rng, 0.5) else rng.uniform(0.85, 2.2)
    to_grey = display.grey_map(rng.uniform(16, 30), rng.uniform(45, 80), power)
    return display.store(display.show(_plain_echo(rng, count, 0.15, 0.62), to_grey), rng, 0.1)


def phantom(rng: Generator, count: int) -> Pair:
    """Sharp outlines and no texture, as test objects have, often on pixels wider than the beam."""
    pulse = 0.0 if chance(rng, 0.45) else log_uniform(rng, 0.5, 1.5)
    beam = pulse * log_uniform(rng, 1, 2.5)
    probe = Probe(pulse, (beam, beam), looks=_looks(rng, 0.7))
    echo = _scan(probe, scenes.anatomy(rng, 0, sharp=True), rng, count)
    power = 1.0 if chance(rng, 0.7) else rng.uniform(0.85, 1.8)
    to_grey = display.grey_map(rng.uniform(17, 28), rng.uniform(50, 80), power)
    return display.store(display.show(echo, to_grey), rng, 0)


def details(rng: Generator, count: int) -> Pair:
    """Even tissue with small cysts, with faint layers, or with nothing, in wide speckle.

    A network that seldom meets such detail learns to erase it. One that meets it too often, or in
    finer speckle too, learns to see it where there is none.
    """
    scene, kind = scenes.Scene(sharp=chance(rng, 0.6)), rng.random()
    if kind < 0.4:
        scenes.small_cysts(scene, rng)
    elif kind < 0.75:
        scenes.faint_layers(scene, rng)
    pulse = 0.0 if chance(rng, 0.2) else rng.uniform(1.25 if kind < 0.4 else 0.6, 1.8)
    beam = pulse * rng.uniform(1.6, 2.4)
    probe = Probe(pulse, (beam, beam * rng.uniform(1, 1.7)), looks=_looks(rng, 0.85))
    echo = _scan(probe, scene, rng, count)
    to_grey = display.grey_map(rng.uniform(16, 30), rng.uniform(45, 80), rng.uniform(0.9, 2))
    return display.store(display.show(echo, to_grey), rng, 0.1)


def lesions(rng: Generator, count: int) -> Pair:
    """Nearly even tissue with a few small lesions, in speckle of any shape."""
    scene = scenes.Scene(rng.uniform(0, 2) * smooth_field(rng, rng.uniform(15, 50)))
    if chance(rng, 0.4):
        (scenes.wires, scenes.organs)[rng.integers(2)](scene, rng)
    pulse = log_uniform(rng, 0.55, 1.7)
    beam, clump = pulse * log_uniform(rng, 0.9, 2.4), rng.uniform(0.3, 1.5)
    probe = Probe(
        pulse,
        (beam, beam * rng.uniform(1, 1.4)),
        squareness=rng.uniform(2, 4),
        looks=_looks(rng, 0.75),
        clumping=rng.uniform(1, 3) * chance(rng, 0.3),
        clump_size=(clump, clump),
    )
    echo = _with_lesions(_scan(probe, scene, rng, count), rng, 0.85)
    to_grey = display.grey_map(rng.uniform(10, 28), rng.uniform(48, 75), rng.uniform(0.9, 1.5))
    return display.store(display.show(echo, to_grey), rng, 0.1)


def tissue(rng: Generator, count: int) -> Pair:
    """Dense anatomy that changes from plane to plane, as a patient's does, in plain speckle."""
    pulse = 0.0 if chance(rng, 0.12) else log_uniform(rng, 0.5, 1.8)
    beam = pulse * log_uniform(rng, 1, 2.5)
    probe = Probe(pulse, (beam, beam), looks=_looks(rng, 0.75))
    scene, scatterers = motion.living_tissue(rng, count)
    echo = _trimmed(probe.scan(10 ** (scene.decibels / 10), None, rng, scatterers))
    power = 1.0 if chance(rng, 0.6) else rng.uniform(0.85, 2)
    to_grey = display.grey_map(rng.uniform(14, 26), rng.uniform(45, 75), power)
    return display.store(display.show(echo, to_grey), rng, 0.2)


def _slices(
    scene: scenes.Scene, scatterers: Scatterers, pulse: float, beam: float, rng: Generator
) -> Pair:
    """B-mode of each slice of a body."""
    probe = Probe(pulse, (beam, beam), looks=_looks(rng, 0.8))
    echo = _trimmed(probe.scan(10 ** (scene.decibels / 10), None, rng, scatterers))
    power = 1.0 if chance(rng, 0.7) else rng.uniform(0.85, 1.8)
    to_grey = display.grey_map(rng.uniform(17, 28), rng.uniform(50, 80), power)
    return display.store(display.show(echo, to_grey), rng, 0.05)


def solid(rng: Generator, count: int) -> Pair:
    """A volume of a test object, often on voxels wider than the beam."""
    pulse = 0.0 if chance(rng, 0.35) else log_uniform(rng, 0.5, 1.5)
    beam = pulse * log_uniform(rng, 1, 2.2)
    scene, scatterers = motion.solid_object(rng, count)
    return _slices(scene, scatterers, pulse, beam, rng)


def volume(rng: Generator, count: int) -> Pair:
    """A volume whose speckle has a size along all three axes, or along none."""
    pulse = 0.0 if chance(rng, 0.27) else log_uniform(rng, 0.55, 1.5)
    beam = pulse * log_uniform(rng, 1, 2)
    scene, scatterers = motion.swept_body(rng, count, pulse * log_uniform(rng, 0.5, 1.4))
    return _slices(scene, scatterers, pulse, beam, rng)


def flow(rng: Generator, count: int) -> Pair:
    """Speckle that moves by itself, as an envelope or as B-mode."""
    pulse = log_uniform(rng, 0.5, 1.8)
    beam = pulse * log_uniform(rng, 0.8, 2.5)
    scene, scatterers = motion.flowing(scenes.anatomy(rng, 0.1), rng, count)
    probe = Probe(pulse, (beam, beam), looks=_looks(rng, 0.8))
    echo = _trimmed(probe.scan(10 ** (scene.decibels / 10), None, rng, scatterers))
    if chance(rng, 0.5):
        return _uncompressed(echo)
    to_grey = display.grey_map(rng.uniform(16, 28), rng.uniform(45, 75), rng.uniform(0.9, 1.8))
    return display.store(display.show(echo, to_grey), rng, 0.1)


def retina(rng: Generator, count: int) -> Pair:
    """A tomogram of thin, mottled layers between wide areas that hold only noise."""
    bend = rng.uniform(0, 14) * smooth_field(rng, rng.uniform(35, 90))[0]
    depth = Y - rng.uniform(0, 170) + bend + rng.normal(0, 0.12) * (X - CANVAS / 2)
    scene = scenes.Scene(np.full_like(Y, -25))
    for _ in range(rng.integers(3, 12)):
        level = rng.uniform(-5, 7) if chance(rng, 0.75) else rng.uniform(7, 17)
        scene.paint(depth, level, log_uniform(rng, 3, 12))
        swelling = 1 + 0.25 * smooth_field(rng, rng.uniform(25, 60))[0]
        depth = depth - log_uniform(rng, 3, 14 if level > 7 else 35) * swelling
    fading = rng.uniform(0, 8) - np.maximum(depth, 0) * log_uniform(rng, 0.08, 0.5)
    scene.paint(depth, fading, 8)
    scene.decibels += rng.uniform(0.2, 1.3) * smooth_field(
        rng, rng.uniform(3, 8), rng.uniform(2, 5)
    )
    floor, beam, clump = rng.uniform(-4, 1), rng.uniform(0, 0.45), log_uniform(rng, 0.7, 3)
    probe = Probe(
        pulse=rng.uniform(0.3, 0.75),
        beam=(beam, beam),
        noise=(floor, floor - rng.uniform(0, 2.5)),
        clumping=rng.uniform(0.5, 2.8),
        clump_size=(clump, clump * rng.uniform(0.6, 2)),
        clumped_noise=False,
        mottle=rng.uniform(0.3, 1.8),
    )
    echo = _scan(probe, scene, rng, count)
    white, black = floor + rng.uniform(15, 28), floor - rng.uniform(8, 18)
    to_grey = display.grey_map(white, white - black, rng.uniform(0.9, 1.2))
    return display.store(display.show(echo, to_grey), rng, 0)


def envelope(rng: Generator, count: int) -> Pair:
    """The amplitude of the echo, with no compression."""
    return _uncompressed(_plain_echo(rng, count, 0.25, 0.8))


def _uncompressed(echo: Echo) -> Pair:
    top = float(echo.decibels.max())
    return display.show(echo, lambda decibels: 255 * 10 ** ((decibels - top) / 20))


def tomogram(rng: Generator, count: int) -> Pair:
    """Optical coherence tomography: layers in fine speckle, fading into the noise floor."""
    scene = scenes.Scene()
    scenes.layers(scene, rng)
    for extra in (scenes.lesions, scenes.fibres, scenes.layers):
        if chance(rng, 0.25):
            extra(scene, rng)
    scene.decibels *= rng.uniform(0.5, 1)
    scene.decibels += rng.uniform(0.3, 2.5) * fractal_field(rng, rng.uniform(1, 4))
    fade = np.minimum(smooth_field(rng, rng.uniform(25, 60), 3) + rng.uniform(-0.7, 1.2), 0)
    scene.decibels += rng.uniform(0, 25) * fade
    floor, beam = rng.uniform(-16, -2), rng.uniform(0, 0.9)
    probe = Probe(rng.uniform(0, 1.2), (beam, beam), looks=_looks(rng, 0.8), noise=(floor, floor))
    echo = _scan(probe, scene, rng, count)
    white, black = rng.uniform(6, 20), floor - rng.uniform(2, 22)
    to_grey = display.grey_map(white, white - black, rng.uniform(0.9, 1.5))
    return display.store(display.show(echo, to_grey), rng, 0.2)


def _along_the_beams(decibels: Array, rng: Generator) -> Array:
    """The gain that each sample has left: attenuation, shadows and enhancement."""
    depth, line = (np.linspace(0, 1, n, dtype=np.float32) for n in decibels.shape[1:])
    gain = np.zeros_like(decibels) - rng.uniform(-3, 16) * chance(rng, 0.6) * depth[:, None]
    for _ in range(rng.poisson(0.6)):
        width = log_uniform(rng, 0.01, 0.2)
        across = np.clip((width - abs(line - rng.random())) / rng.uniform(0.01, 0.08), 0, 1)
        down = np.clip((depth - rng.uniform(-0.2, 0.8)) / rng.uniform(0.02, 0.2), 0, 1)
        gain += rng.uniform(-28, 8) * down[:, None] * across
    if chance(rng, 0.3):  # Whatever is very bright casts a shadow.
        lost = np.cumsum(np.maximum(decibels - 9, 0), axis=1) * rng.uniform(0.02, 0.15)
        gain -= np.minimum(ndimage.gaussian_filter1d(lost, 2, axis=2), 30)
    return gain


def _process(echo: Echo, rng: Generator) -> Echo:
    """The scanner's own smoothing, sharpening and speckle reduction."""
    images = [echo.decibels, echo.mean]
    if chance(rng, 0.5):
        widths = 0.0, rng.uniform(0.3, 1.3), rng.uniform(0.3, 1.3)
        images = [ndimage.gaussian_filter(image, widths) for image in images]
    if chance(rng, 0.3):
        widths, amount = (0.0, rng.uniform(1, 3), rng.uniform(0, 2)), rng.uniform(0.2, 1.2)
        images = [i + amount * (i - ndimage.gaussian_filter(i, widths)) for i in images]
    decibels, mean = images
    if chance(rng, 0.25):
        decibels = mean + rng.uniform(0.35, 0.9) * (decibels - mean)
    return Echo(decibels, mean, echo.variance)


def _grey_map(rng: Generator, tissue: float) -> display.GreyMap:
    """A grey map and a gain that suit tissue of this many decibels."""
    if chance(rng, 0.55):
        scale, black = rng.uniform(5.5, 14), rng.uniform(-25, 25)
        soft = display.soft_grey_map(tissue + scale * rng.uniform(0.1, 2.1), scale, black)
        return lambda decibels: np.maximum(soft(decibels), 0)
    dynamic_range = rng.uniform(35, 75)
    white = tissue + dynamic_range * rng.uniform(0.25, 0.65)
    s_curve = rng.uniform(0, 1) * chance(rng, 0.4)
    return display.grey_map(white, dynamic_range, rng.uniform(0.85, 2.3), s_curve)


def scanner(rng: Generator, count: int) -> Pair:
    """A clinical scanner, from the probe to the exported file."""
    depth_pitch = log_uniform(rng, 0.8, 2.0) if chance(rng, 0.88) else rng.uniform(2, 3.5)
    # The lower end of this range stands for pixels that are wider than they are deep.
    line_pitch = depth_pitch * log_uniform(rng, 0.85, 2.6)
    geometry = (beams.linear, beams.sector, beams.radial)[rng.choice(3, p=(0.5, 0.37, 0.13))]
    grid = geometry(rng, depth_pitch, line_pitch)
    if count > 1 and chance(rng, 0.35):
        scene, scatterers = motion.living_tissue(rng, count)
    else:
        scene, scatterers = motion.animate(scenes.anatomy(rng, 0.25), rng, count)
    decibels = grid.sample(scene.decibels)
    intensity = 10 ** ((decibels + _along_the_beams(decibels, rng)) / 10)
    mirror = None
    if chance(rng, 0.55) and scene.surfaces.any():
        mirror = intensity * grid.sample(scene.surfaces) * rng.uniform(0.4, 0.95)
        intensity -= mirror
    beam, floor = log_uniform(rng, 0.65, 2.0), rng.uniform(-55, -22)
    clump = log_uniform(rng, 0.3, 2.2)
    probe = Probe(
        pulse=log_uniform(rng, 0.55, 1.6),
        beam=(beam, beam * (rng.uniform(0.8, 1.7) if geometry is beams.linear else 1)),
        squareness=rng.uniform(2, 4),
        looks=min(_looks(rng, 0.5), 5),
        steering=rng.uniform(0, 0.5) * chance(rng, 0.4),
        in_decibels=chance(rng, 0.5),
        noise=(floor, floor + rng.uniform(0, 12)),
        clumping=rng.uniform(2, 7) / (1 + 0.25 * clump) * chance(rng, 0.65),
        clump_size=(clump, clump * rng.uniform(0.8, 2.2)),
        mottle=rng.uniform(1, 4) * chance(rng, 0.8),
    )
    echo = _process(probe.scan(intensity, mirror, rng, scatterers), rng)
    order = 1 if count > 1 or chance(rng, 0.8) else 3
    echo = Echo(
        grid.convert(echo.decibels, order),
        grid.convert(echo.mean, order),
        np.ones_like(scene.decibels) if mirror is None else grid.convert(echo.variance, 1),
    )
    level = float(np.quantile(echo.mean[:, ::4, ::4], 0.7))
    pair = display.show(_trimmed(echo), _grey_map(rng, level))
    if grid.field is not None:
        surround = 0.0 if chance(rng, 0.75) else float(rng.integers(0, 45))
        pair = Pair(*(np.where(trim(grid.field), image, surround) for image in pair))
    if chance(rng, 0.3):
        pair = display.label(pair, rng)
    return display.store(pair, rng, 1.0)
