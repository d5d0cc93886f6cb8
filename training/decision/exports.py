"""What may happen to any picture before it reaches the library, with speckle or without."""

from __future__ import annotations

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from itk_mld.solvers.core.arrays import Mask
from training.simulator import display
from training.simulator.fields import Array, Pair, chance, log_uniform

LARGEST = 640  # Pixels along a side.


def _resized(image: Array, rng: Generator, speckled: bool) -> Array:
    """Cropped, and enlarged up to 4 times or reduced to half. Thick slices stretch one axis."""
    kind = rng.random()
    zoom = np.full(2, 1.0 if kind < 0.35 else rng.uniform(0.4, 1))
    if kind > 0.55:
        zoom[:] = log_uniform(rng, 1, 4) if speckled or chance(rng, 0.4) else rng.uniform(1, 2.2)
    if chance(rng, 0.12) and not speckled:  # Coarse voxels, as in fMRI, make anatomy grainy.
        zoom[:] = rng.uniform(0.22, 0.4)
    if chance(rng, 0.12):
        zoom[rng.integers(2)] *= log_uniform(rng, 0.4, 1.5)
    method = Image.Resampling(rng.choice([1, 2, 2, 3, 3]))  # Lanczos, linear or cubic.
    if chance(rng, 0.15):
        method, zoom = Image.Resampling.NEAREST, np.ceil(zoom) if chance(rng, 0.6) else zoom
    sides = np.minimum(image.shape, (LARGEST / zoom).astype(int))
    if chance(rng, 0.3):
        sides = np.minimum(
            sides, log_uniform(rng, 32, 200) * rng.uniform(1, 1.6, 2) / np.minimum(zoom, 1)
        ).astype(int)
    y, x = rng.integers(0, np.array(image.shape) - sides + 1)
    picture = Image.fromarray(image[y : y + sides[0], x : x + sides[1]])
    return np.asarray(picture.resize(np.rint(sides * zoom).astype(int)[::-1].tolist(), method))


def _field_of_view(shape: tuple[int, ...], rng: Generator) -> Mask:
    """A sector, a box or an ellipse."""
    y, x = np.linspace(-1, 1, shape[0])[:, None], np.linspace(-1, 1, shape[1])
    height, width, kind = *rng.uniform(0.55, 1.1, 2), rng.integers(3)
    if kind == 0:
        return (abs(x) < width * (y + 1.1)) & (np.hypot(y + 1.1, x) < 1.1 + height)
    return (
        (abs(y) < height) & (abs(x) < width) if kind == 1 else np.hypot(y / height, x / width) < 1
    )


def export(image: Array, rng: Generator, speckled: bool) -> tuple[Array, Mask | None]:
    """One of the ways in which `image`, from 0 to 255, may be met, and its mask."""
    image = np.clip(image, 0, 255).astype(np.float32)
    if chance(rng, 0.35):  # Another window and grey map.
        black, white = np.quantile(image[::4, ::4], [0.3 * rng.random() ** 3, rng.uniform(0.97, 1)])
        image = np.clip((image - black) / max(white - black, 1), 0, 1)
        image = (255 * image ** log_uniform(rng, 0.7, 1.6)).astype(np.float32)
    if chance(rng, 0.15):
        image = display.label(Pair(image[None], image[None]), rng).noisy[0].astype(np.float32)
    if chance(rng, 0.1):
        image = ndimage.gaussian_filter(image, rng.uniform(0.5, 1.3))
    image, inside = _resized(image, rng, speckled), None
    if chance(rng, 0.35):
        field = _field_of_view(image.shape, rng)
        image, inside = image * field, field if chance(rng, 0.5) else None
    if chance(rng, 0.05):  # Colour, or missing pixels.
        holes = rng.random(image.shape) > log_uniform(rng, 0.002, 0.15)
        inside = holes if inside is None else inside & holes
    if chance(rng, 0.08 if speckled else 0.3):
        spread = log_uniform(rng, 0.5, 4 if speckled else 14)
        image = image + spread * rng.standard_normal(image.shape, np.float32)
    if chance(rng, 0.75 if speckled else 0.55):
        image = np.clip(np.rint(image), 0, 255).astype(np.uint8)
        if chance(rng, 0.4):
            file = io.BytesIO()
            Image.fromarray(image).save(file, "JPEG", quality=int(rng.integers(35, 96)))
            image = np.asarray(Image.open(file))
    image = image.astype(np.float32)
    if inside is not None and inside.any():
        image[~inside] = image[inside].mean()
    return image, inside
