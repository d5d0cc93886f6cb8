"""The images that `speed.py` times, and the calls that it makes on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray
from scipy import ndimage

import itk_mld
from itk_mld.evaluation import simulate

Pixels = NDArray[np.uint8]
Call = Callable[[], object]

# Within the folder of samples: 512² frames of three scanners, and 20 frames of 739 x 593.
FRAMES = "bmode/usgra_0001.png", "outlined/breast/00.png", "ivus/deepivus_frame.png"
CINE = "sweeps/liver_20_frames.mha"
EXPORT = 1080, 1440
QUICK_SHRINKAGE = 4  # Along each axis.


@dataclass
class Inputs:
    """Real scans from `samples`, or else simulated ones. With `quick` they are cut small."""

    samples: Path | None
    quick: bool = False

    def rounds(self, usual: int) -> int:
        """How often to repeat a measurement."""
        return 1 if self.quick else usual

    @property
    def kind(self) -> str:
        """A word for where the frames and the cine come from."""
        return "Real" if self.samples else "Simulated"

    @cached_property
    def frames(self) -> list[Pixels]:
        """Single B-mode frames."""
        if self.samples is None:
            return [self._cut(_scan(seed)) for seed in range(len(FRAMES))]
        return [self._cut(_read(self.samples / name)) for name in FRAMES]

    @cached_property
    def cine(self) -> Pixels:
        """Frames along the first axis."""
        if self.samples is None:
            return self._cut(np.stack([_scan(seed) for seed in range(20)]))
        return self._cut(_read(self.samples / CINE))

    @cached_property
    def export(self) -> Pixels:
        """The cine as a scanner writes it to a video file."""
        size = np.floor_divide(EXPORT, QUICK_SHRINKAGE if self.quick else 1)
        zoom = size / self.cine.shape[1:]
        return np.stack([ndimage.zoom(frame, zoom, order=1) for frame in self.cine])

    def volume(self, side: int) -> Pixels:
        """A cube of simulated speckle."""
        return self._cut(simulate("cysts", (side,) * 3, psf=(1.3, 0.8, 1.3)).image)

    def _cut(self, pixels: Pixels) -> Pixels:
        if not self.quick:
            return pixels
        middle = tuple(slice(n // 3, n // 3 + n // QUICK_SHRINKAGE) for n in pixels.shape)
        return np.ascontiguousarray(pixels[middle])


def _scan(seed: int) -> Pixels:
    """B-mode as a scanner shows it: correlated speckle, a grey map, clipping."""
    return simulate("vessel", (512, 512), dynamic_range=55, grey_map=1.4, seed=seed).image


def _read(path: Path) -> Pixels:
    if not path.is_file():
        raise SystemExit(f"{path} does not exist; give the folder of samples, or none.")
    image = sitk.ReadImage(path)
    pixels = sitk.GetArrayFromImage(image)
    return pixels[..., 0].copy() if image.GetNumberOfComponentsPerPixel() > 1 else pixels


def enlarged(pixels: Pixels, factor: float, axes: int) -> Pixels:
    """`factor` times as many pixels, by mirroring along the first `axes` axes."""
    extra = [round(n * (factor ** (1 / axes) - 1)) for n in pixels.shape[:axes]]
    return np.pad(pixels, [(0, n) for n in extra] + [(0, 0)] * (pixels.ndim - axes), "symmetric")


def size_of(pixels: Pixels) -> str:
    """The size as ITK gives it, x first."""
    return " x ".join(map(str, pixels.shape[::-1]))


def ours(*arrays: Pixels, **parameters: object) -> Call:
    """The whole call on each, from image to image."""
    images = [sitk.GetImageFromArray(array) for array in arrays]
    return lambda: [itk_mld.denoise(image, **parameters) for image in images]


def diffusion(*arrays: Pixels) -> Call:
    """10 iterations of SimpleITK's curvature diffusion on each."""
    images = [sitk.GetImageFromArray(array.astype(np.float32)) for array in arrays]
    return lambda: [sitk.CurvatureAnisotropicDiffusion(i, 0.0625, 3, 1, 10) for i in images]
