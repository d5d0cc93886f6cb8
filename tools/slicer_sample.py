"""Writes the Slicer module's sample scan and its thumbnail: `python tools/slicer_sample.py`.

It is a coronary artery as a catheter sees it. The speckle is simulated along the catheter's rays,
and then drawn as a disc, so it grows with depth as in a real scan.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from itk_mld.evaluation import simulate

SAMPLES = Path(__file__).resolve().parent.parent / "3DSlicer_module" / "Resources" / "Samples"
SIZE = 448  # Pixels.
FIELD_MM = 8.0  # A usual field of view of a coronary catheter.
THUMBNAIL = 128  # Pixels.
DEPTHS, RAYS = 320, 720
OVERLAP = 16  # Rays that are simulated beyond each end of the turn, so that it has no dim seam.
CATHETER_MM = 0.45


def artery(radius: NDArray[np.float64], angle: NDArray[np.float64]) -> NDArray[np.float64]:
    """The echogenicity in decibels, at a distance in mm and an angle from the catheter."""
    rng = np.random.default_rng(4)
    x, y = radius * np.cos(angle), radius * np.sin(angle)

    def uneven(per_mm: float) -> NDArray[np.float64]:
        """A smooth random field with an SD of 1."""
        waves = zip(rng.normal(0, per_mm, (32, 2)), rng.uniform(0, 7, 32), strict=True)
        return sum(np.cos(k[0] * x + k[1] * y + phase) for k, phase in waves) / 4

    def arc(middle: float, half_width: float) -> NDArray[np.float64]:
        """1 on the rays around an angle, and 0 on the others."""
        away = abs(np.angle(np.exp(1j * (angle - middle))))
        return np.clip((half_width - away) / 0.08 + 0.5, 0, 1)

    lumen = np.hypot((x + 0.35) / 1.05, y + 0.3) - 1.3 + 0.04 * uneven(2)  # mm beyond its border.
    media = np.hypot(x - 0.05, (y - 0.1) / 0.96) - 2.2 + 0.025 * uneven(2)
    plaque = -3 + 2.5 * uneven(4) + 7 * np.exp(-((lumen / 0.14) ** 2))
    plaque -= 10 * np.exp(-(((x - 1.35) / 0.28) ** 2 + ((y - 0.45) / 0.5) ** 2))  # A lipid pool.
    layers = 3 * np.sin(13 * media + 1.5 * uneven(2))
    adventitia = 10 - 10 * media + 3.5 * uneven(3) + layers
    scene = np.select([lumen < 0, media < 0, media < 0.17], [-16.0, plaque, -14.0], adventitia)
    for rays, front, thickness in (
        (arc(1.75, 0.32), lumen - 0.12, 0.2),
        (arc(3.9, 0.09), radius - 0.85, 0.1),
    ):
        # Calcium, and the guide wire: a bright echo with a shadow behind it.
        echo = np.select([front < 0, front < thickness], [scene, 18.0], -24.0)
        scene += rays * (echo - scene)
    ring = np.where(radius > CATHETER_MM - 0.07, 6.0, -40.0)
    return np.where(radius < CATHETER_MM, ring, scene)


def scan() -> NDArray[np.uint8]:
    """What the scanner shows."""
    radius = np.linspace(0, FIELD_MM / 2, DEPTHS)[:, None]
    angle = 2 * np.pi * np.arange(-OVERLAP, RAYS + OVERLAP) / RAYS
    rays = simulate(artery(radius, angle), psf=(1.2, 2.0), dynamic_range=54, grey_map=1.3).image
    y, x = np.meshgrid(*[np.linspace(-1, 1, SIZE)] * 2, indexing="ij")
    turn = np.arctan2(y, x) / (2 * np.pi) % 1
    places = [np.hypot(y, x) * (DEPTHS - 1), OVERLAP + RAYS * turn]
    return np.asarray(ndimage.map_coordinates(rays, places, order=1), np.uint8)


def main() -> None:
    """Simulate the scan, and write both files."""
    pixels = scan()
    image = sitk.GetImageFromArray(pixels[None])
    image.SetSpacing((FIELD_MM / SIZE, FIELD_MM / SIZE, 1.0))
    image.SetMetaData("Modality", "US")
    sitk.WriteImage(image, SAMPLES / "SimulatedArtery.nrrd", useCompression=True)
    Image.fromarray(pixels).resize((THUMBNAIL, THUMBNAIL)).save(SAMPLES / "SimulatedArtery.png")


if __name__ == "__main__":
    main()
