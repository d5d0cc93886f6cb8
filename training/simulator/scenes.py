"""Random anatomy, as echogenicity in decibels with ordinary tissue near 0.

None of the scenes of `itk_mld.evaluation`, on which quality is reported, is drawn here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from training.simulator.fields import (
    CANVAS,
    Array,
    X,
    Y,
    blur,
    chance,
    fractal_field,
    log_uniform,
    smooth_field,
    turned,
    warped,
)


@dataclass
class Scene:
    """Echogenicity, and how far each pixel belongs to a surface that may act as a mirror.

    In a `sharp` scene, each pixel lies wholly on one side of each outline.
    """

    decibels: Array = field(default_factory=lambda: np.zeros_like(Y))
    surfaces: Array = field(default_factory=lambda: np.zeros_like(Y))
    sharp: bool = False

    def paint(self, depth: Array, level: float | Array, softness: float = 0.5) -> None:
        """Fill where `depth`, the distance in pixels inside an outline, is positive."""
        cover = depth > 0 if self.sharp else np.clip(0.5 + depth / softness, 0, 1)
        self.decibels += cover * (level - self.decibels)

    def line(self, depth: Array, level: float | Array) -> None:
        """Paint something thin."""
        self.paint(depth, level)
        np.maximum(self.surfaces, np.clip(0.5 + depth, 0, 1), out=self.surfaces)


def _softness(rng: Generator) -> float:
    return 0.5 if chance(rng, 0.8) else log_uniform(rng, 1, 14)


def _rim_level(rng: Generator) -> float:
    return rng.uniform(5, 18) if chance(rng, 0.75) else rng.uniform(-20, -6)


def organs(scene: Scene, rng: Generator) -> None:
    """Overlapping warped ellipses, some shaded and some with a wall."""
    y, x = warped(rng, rng.uniform(0, 0.5))
    count = int(log_uniform(rng, 1, 18))
    for radius in sorted((log_uniform(rng, 8, 130) for _ in range(count)), reverse=True):
        centre = rng.uniform(0, CANVAS, 2).tolist()
        u, v = turned(y - centre[0], x - centre[1], rng.normal(0, 0.8))
        depth = radius - np.hypot(u * log_uniform(rng, 1, 2.5), v)
        shade = rng.normal(0, 4) * depth / radius if chance(rng, 0.25) else 0.0
        scene.paint(depth, rng.uniform(-24, 10) + shade, _softness(rng))
        if chance(rng, 0.25):
            scene.line(log_uniform(rng, 0.8, 5) - abs(depth), _rim_level(rng))


def _distance_to_disc(
    rng: Generator, y: float, x: float, radius: float
) -> tuple[slice, slice, Array]:
    rows, columns = (
        slice(max(int(c - radius) - 3, 0), max(int(c + radius) + 4, 0)) for c in (y, x)
    )
    u, v = turned(Y[rows, columns] - y, X[rows, columns] - x, rng.uniform(0, np.pi))
    return rows, columns, radius - np.hypot(u * (1 if chance(rng, 0.6) else rng.uniform(1, 2)), v)


def disc(scene: Scene, rng: Generator, y: float, x: float, radius: float, level: float) -> None:
    """Paint a small disc or ellipse."""
    rows, columns, depth = _distance_to_disc(rng, y, x, radius)
    Scene(scene.decibels[rows, columns], depth, scene.sharp).paint(depth, level)


def lesions(scene: Scene, rng: Generator) -> None:
    """Round cysts and nodules, from plain to barely visible."""
    for _ in range(int(log_uniform(rng, 2, 30))):
        level = rng.uniform(-26, -3) if chance(rng, 0.7) else rng.uniform(3, 12)
        y, x = rng.uniform(0, CANVAS, 2).tolist()
        disc(scene, rng, y, x, log_uniform(rng, 3, 32), level)


def small_cysts(scene: Scene, rng: Generator) -> None:
    """Many cysts that are hardly larger than speckle."""
    size, level = rng.uniform(3, 7), rng.uniform(-24, -10)
    for _ in range(int(log_uniform(rng, 8, 60))):
        y, x = rng.uniform(0, CANVAS, 2).tolist()
        disc(scene, rng, y, x, size * rng.uniform(0.8, 1.4), level + rng.normal(0, 2))


def wires(scene: Scene, rng: Generator) -> None:
    """Wires, struts and calcifications: small and bright."""
    for _ in range(int(log_uniform(rng, 1, 22))):
        y, x = rng.uniform(0, CANVAS, 2).tolist()
        disc(scene, rng, y, x, log_uniform(rng, 0.9, 5.5), rng.uniform(10, 26))


def layers(scene: Scene, rng: Generator) -> None:
    """Bands of tissue, many of them parted by a thin fascia."""
    y, x = warped(rng, rng.uniform(0.03, 0.35))
    angle = rng.normal(0, 0.15) if chance(rng, 0.7) else rng.uniform(0, np.pi)
    across, along = turned(y - CANVAS / 2, x - CANVAS / 2, angle)
    gap, lined = log_uniform(rng, 12, 110), rng.uniform(0.2, 1.3)
    fading = smooth_field(rng, rng.uniform(8, 30)) * (rng.uniform(0, 5) * chance(rng, 0.4))
    position, spread = rng.uniform(-170, -60), rng.uniform(0, 7)
    while position < 170:
        wave = rng.uniform(0, gap / 6) * np.sin(along / rng.uniform(20, 90) + rng.uniform(0, 7))
        below = across - position + wave + rng.normal(0, gap / 1000) * along
        scene.paint(below, rng.normal(-3, spread))
        if chance(rng, lined):
            scene.line(log_uniform(rng, 0.6, 4) - abs(below), _rim_level(rng) + fading)
        position += gap * rng.uniform(0.3, 1.7)


def faint_layers(scene: Scene, rng: Generator) -> None:
    """Thin layers that are only a little brighter than the tissue on both sides."""
    y, x = warped(rng, rng.uniform(0.03, 0.25))
    across, _ = turned(y - CANVAS / 2, x - CANVAS / 2, rng.normal(0, 0.25))
    for position in np.cumsum(rng.uniform(20, 90, 8)).tolist():
        scene.line(rng.uniform(0.9, 2.5) - abs(across + 170 - position), rng.uniform(5, 12))


def vessel(scene: Scene, rng: Generator) -> None:
    """A lumen inside the rings of its wall, at times with a plaque or a stent."""
    centre = rng.normal(CANVAS / 2, 45, 2).tolist()
    y, x = Y - centre[0], X - centre[1]
    distance, angle = np.hypot(y, x), np.arctan2(y, x)
    radius = log_uniform(rng, 25, 130)
    if chance(rng, 0.5):
        scene.decibels += rng.uniform(-2, 8) - rng.uniform(0, 0.25) * (distance - radius)
    for _ in range(rng.integers(1, 5)):
        outline = radius + sum(
            rng.normal(0, 0.05 / n) * radius * np.cos(n * angle + rng.uniform(0, 7))
            for n in (1, 2, 3)
        )
        scene.paint(outline - distance, rng.uniform(-16, 8))
        if chance(rng, 0.4):
            arc = (np.cos(angle + rng.uniform(0, 7)) - rng.uniform(-2, 0.9)) * radius
            depth = log_uniform(rng, 0.8, 6) - abs(outline - distance)
            scene.line(np.minimum(depth, arc), _rim_level(rng))
        radius *= rng.uniform(0.6, 0.93)
    scene.paint(radius - distance, rng.uniform(-30, -10))
    for turn in rng.uniform(0, 2 * np.pi, rng.integers(4, 16) * chance(rng, 0.3)):
        place = centre[0] + radius * math.sin(turn), centre[1] + radius * math.cos(turn)
        disc(scene, rng, *place, rng.uniform(1.5, 5), rng.uniform(10, 22))


def fibres(scene: Scene, rng: Generator) -> None:
    """Thin, nearly parallel strands in a part of the image, as in muscle and tendon."""
    width, angle = log_uniform(rng, 3, 12), rng.normal(0, 0.35)
    level = smooth_field(rng, width, rng.uniform(3, 9), angle)
    distance = abs(level) / np.maximum(np.hypot(*np.gradient(level)), 0.3 / width)
    present = smooth_field(rng, rng.uniform(5, 14), 2.5, angle) + smooth_field(rng, 35)
    brightness = np.clip(present + rng.uniform(-0.8, 1), 0, 1) * rng.uniform(5, 14)
    scene.line(
        np.where(brightness > 0, rng.uniform(0.6, 2) - distance, -1), scene.decibels + brightness
    )


def anatomy(rng: Generator, detail: float, sharp: bool = False) -> Scene:
    """A few of the structures above. `detail` is the chance of texture at every scale."""
    scene = Scene(sharp=sharp)
    if chance(rng, 0.87):
        main = rng.choice(4, p=(0.3, 0.32, 0.23, 0.15))
        (organs, layers, vessel, lesions)[main](scene, rng)
        for extra, probability in ((organs, 0.15), (lesions, 0.2), (wires, 0.25)):
            if chance(rng, probability):
                extra(scene, rng)
        if chance(rng, 0.1) and not sharp:
            scene.decibels = blur(scene.decibels, log_uniform(rng, 0.7, 4))
        smooth = rng.uniform(0, 4) * chance(rng, 0.4)
    else:
        smooth = rng.uniform(1.5, 8) * chance(rng, 0.8)
    if smooth:
        elongation = 1 if chance(rng, 0.6) else rng.uniform(1, 2.5)
        width = log_uniform(rng, 7, 40)
        scene.decibels += smooth * smooth_field(rng, width, elongation, rng.normal(0, 0.6))
    if chance(rng, detail):
        texture = fractal_field(rng, rng.uniform(1, 3.5), rng.normal(0, 0.3))
        scene.decibels += rng.uniform(1, 6) * texture
    if chance(rng, 0.6 * detail):
        fibres(scene, rng)
    return scene
