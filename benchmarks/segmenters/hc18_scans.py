"""HC18's scans as a segmenter gets them: changed, perhaps denoised, reduced, and kept on disk."""

import hashlib
import os

import numpy as np
import torch
from monai.transforms import Resize
from PIL import Image
from scipy import ndimage

import itk_mld
from itk_mld.evaluation import simulate
from itk_mld.evaluation.speckle import WHITE_LEVEL_DB

DYNAMIC_RANGE = 60.0  # Decibels from black to white. HC18 does not state it.
LOG_MEAN_DB = -2.5  # The mean of single-look speckle in decibels, against its mean intensity.
GAIN = 40  # Grey levels, which is about 9 dB.


def fan_of(scan):
    return ndimage.uniform_filter(scan.astype(np.float32), 5) > 0.5


def other_speckle(scan, seed):
    """The blurred scan, as the echogenicity under a probe with coarse speckle and one look."""
    grey = ndimage.gaussian_filter(scan.astype(np.float32), 1.5)
    decibels = (grey / 255 - 1) * DYNAMIC_RANGE + WHITE_LEVEL_DB - LOG_MEAN_DB
    again = simulate(decibels, psf=(1.5, 3.0), dynamic_range=DYNAMIC_RANGE, seed=seed)
    return again.image * fan_of(scan)


def more_gain(scan, seed):
    return (np.minimum(scan, 255 - GAIN) + GAIN) * fan_of(scan)


def half_size(scan, seed):
    image = Image.fromarray(scan)
    return np.asarray(image.resize((image.width // 2, image.height // 2), Image.Resampling.BICUBIC))


AS_SCANNED = "Like scans"
CHANGES = {
    AS_SCANNED: lambda scan, seed: scan,
    "Other speckle": other_speckle,
    "More gain": more_gain,
    "Half the size": half_size,
}


def read(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("L"))


def digest(*things):
    return hashlib.sha256(repr(things).encode()).hexdigest()[:12]


def kept(path, make):
    """What `make` returns, from the file if that exists. A stopped run leaves no half file."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.partial")
        torch.save(make(), partial)
        partial.replace(path)
    return torch.load(path, weights_only=True)


class Scans:
    """The first scan of each number in HC18's `training_set`, so that no head is there twice."""

    def __init__(self, folder, cache, size, weights):
        paths = sorted(folder.glob("*_HC.png"))
        if not paths:
            raise SystemExit(f"{folder} has no *_HC.png; give HC18's folder training_set.")
        self.paths = [paths[i] for i in np.random.default_rng(0).permutation(len(paths))]
        self._cache = cache / f"scans-{digest(size, [path.name for path in paths])}"
        self._resize, self._weights = Resize(size), weights
        self._denoised_name = None

    def name(self, denoised):
        """For folders. Other weights, or code that gives another picture, give another name."""
        if denoised and self._denoised_name is None:
            pictures = [self._denoise(read(path)).tobytes() for path in self.paths[:2]]
            self._denoised_name = f"denoised-{digest(pictures)}"
        return f"{self._cache.name}/{self._denoised_name if denoised else 'raw'}"

    def images(self, paths, denoised, change=AS_SCANNED):
        """(scans, 1, rows, columns), from 0 to 1."""

        def prepare(path):
            scan = CHANGES[change](read(path), seed=int(path.name.partition("_")[0]))
            return self._reduce((self._denoise(scan) if denoised else scan) / 255)

        folder = self._cache.parent / self.name(denoised) / change
        return self._each(paths, folder, prepare)

    def labels(self, paths):
        """The heads, filled. The original files have only the outline."""

        def prepare(path):
            outline = read(path.with_name(f"{path.stem}_Annotation.png")) > 127
            return self._reduce(ndimage.binary_fill_holes(outline))

        return (self._each(paths, self._cache / "labels", prepare) > 0.5).float()

    def _denoise(self, scan):
        return itk_mld.denoise(scan, modality="US", weights=self._weights, number_of_threads=1)

    def _reduce(self, array):
        return self._resize(array[None].astype(np.float32)).as_tensor().half()

    @staticmethod
    def _each(paths, folder, prepare):
        files = [kept(folder / f"{p.stem}.pt", lambda p=p: prepare(p)) for p in paths]
        return torch.stack(files).float()
