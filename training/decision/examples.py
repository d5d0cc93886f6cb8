"""Simulated images with and without speckle, and their tiles."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator

from itk_mld.noise.decision.tiles import Tiles, describe_tiles
from training.decision import subjects
from training.decision.exports import export
from training.simulator import photons, speckle, tomographs
from training.simulator.fields import Array, Pair

Kind = Callable[[Generator], Array]


def _single(kind: Callable[[Generator, int], Pair]) -> Kind:
    return lambda rng: kind(rng, 1).noisy[0]


# How many images of each kind are drawn.
SPECKLED: dict[str, tuple[Kind, int]] = {
    "patient": (subjects.patient, 500),
    "processed": (subjects.processed, 1100),
    "compounded": (subjects.compounded, 700),
    "scanner": (_single(speckle.scanner), 500),
    "plain": (_single(speckle.plain), 350),
    "lesions": (_single(speckle.lesions), 100),
    "phantom": (_single(speckle.phantom), 150),
    "tissue": (_single(speckle.tissue), 250),
    "envelope": (_single(speckle.envelope), 150),
    "tomogram": (_single(speckle.tomogram), 100),
    "retina": (_single(speckle.retina), 100),
    "textbook": (subjects.textbook, 250),
}
SPECKLE_FREE: dict[str, tuple[Kind, int]] = {
    "ct": (_single(tomographs.ct), 550),
    "grainy": (_single(tomographs.grainy), 300),
    "mr": (_single(tomographs.mr), 650),
    "filtered-mr": (subjects.filtered_mr, 300),
    "pet": (_single(tomographs.pet), 150),
    "fluorescence": (_single(photons.fluorescence), 450),
    "radiograph": (_single(photons.radiograph), 200),
    "additive": (_single(photons.additive), 200),
    "clean": (_single(photons.clean), 250),
    "wires": (subjects.wires, 300),
    "thresholded": (subjects.thresholded, 80),
    "page": (subjects.page, 40),
    "photograph": (subjects.photograph, 400),
    "slide": (subjects.slide, 300),
    "haze": (subjects.haze, 150),
}
EXPORTS = 5  # Of each image.


def _images(name: str, seed: int, folder: Path) -> Array:
    """The images of one kind. They are simulated unless the folder has them."""
    kind, count = (SPECKLED | SPECKLE_FREE)[name]
    path = folder / f"{name}-{seed}-{count}.npy"
    if not path.exists():
        drawn = [kind(np.random.default_rng([seed, i, *name.encode()])) for i in range(count)]
        np.save(path, np.rint(256 * np.clip(drawn, 0, 255)).astype(np.uint16))
    return np.load(path, mmap_mode="r")


def examples(seed: int, folder: Path) -> Iterator[tuple[str, int, Tiles]]:
    """The kind, the number of the image, and the tiles of each of its exports."""
    for name in SPECKLED | SPECKLE_FREE:
        for index, image in enumerate(_images(name, seed, folder)):
            rng = np.random.default_rng([seed, index, *name.encode(), 0])
            for _ in range(EXPORTS):
                tiles = describe_tiles(*export(image / np.float32(256), rng, name in SPECKLED))
                if tiles is not None:
                    yield name, index, tiles
