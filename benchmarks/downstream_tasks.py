"""The two tasks of `downstream.py`: their cases, their methods and their scores.

A task's `measures` give, by name, +1 if more is better or else -1, and the digits to show. Its
`variants` each admit a part of its `grid` of settings.
"""

import itertools
from typing import ClassVar

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.distance import directed_hausdorff

from itk_mld.evaluation import phantom, simulate


def scanner(rng):
    """One scanner: its resolution, compounding and dynamic range."""
    axial = rng.uniform(0.6, 1.4)
    return {
        "psf": (axial, axial * rng.uniform(1, 2)),
        "looks": int(rng.choice([1, 1, 2, 3])),
        "dynamic_range": rng.uniform(55, 75),
    }


def scan(scene, settings, rng):
    image = simulate(scene, seed=int(rng.integers(2**31)), **settings).image
    return sitk.GetImageFromArray(image.astype(np.float32))


class Segmentation:
    """The lumen of an artery in IVUS, by a threshold, a majority filter, growth and filling."""

    TUNING_CASES = 20
    SIZE = 192
    BLOOD, CATHETER = -16, -28  # Their decibels in the phantom.
    RADIUS = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, SIZE)] * 2))

    grid: ClassVar = {
        "threshold": (0.1, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7),
        "majority radius": (0, 3, 6, 9),
    }
    variants: ClassVar = {
        "Segmentation": lambda threshold, radius: radius == 0,
        "Segmentation with a majority filter": lambda threshold, radius: True,
    }
    measures: ClassVar = {"Dice": (+1, 3), "Hausdorff distance": (-1, 1)}

    @classmethod
    def case(cls, seed):
        rng = np.random.default_rng([seed, 0])
        scene = phantom("vessel", (cls.SIZE, cls.SIZE), seed)
        lumen = np.isin(scene, (cls.BLOOD, cls.CATHETER))
        scene[scene == cls.BLOOD] = rng.uniform(-16, -8)  # Blood brightens with frequency.
        return [scan(scene, scanner(rng), rng)], lumen

    @classmethod
    def segment(cls, image, threshold, radius):
        """`threshold` runs from the blood beside the catheter, 0, to the vessel's wall, 1."""
        pixels = sitk.GetArrayViewFromImage(image)
        blood = pixels[(cls.RADIUS > 0.12) & (cls.RADIUS < 0.2)].mean()
        wall = pixels[(cls.RADIUS > 0.45) & (cls.RADIUS < 0.75)].mean()
        dark = sitk.Cast(image < float(blood + threshold * (wall - blood)), sitk.sitkFloat32)
        votes = sitk.BoxMean(dark, [radius] * 2) if radius else dark
        grown = sitk.ConnectedThreshold(votes, [(cls.SIZE // 2,) * 2], 0.5, 2)
        return ndimage.binary_fill_holes(sitk.GetArrayViewFromImage(grown))

    @classmethod
    def score(cls, images, truth, *settings):
        found = cls.segment(images[0], *settings)
        return 2 * (found & truth).sum() / (found.sum() + truth.sum()), hausdorff(found, truth)

    @staticmethod
    def loss(scores):
        return -scores[:, 0].mean()


def hausdorff(first, second):
    """The largest distance from either outline to the other, in pixels."""
    if not (first.any() and second.any()):
        return float(np.hypot(*first.shape))
    a, b = (np.argwhere(mask & ~ndimage.binary_erosion(mask)) for mask in (first, second))
    return max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])


class Registration:
    """A rigid motion between two frames with independent speckle."""

    TUNING_CASES = 10
    SIZE, MARGIN = 128, 16
    SCENES = ("vessel", "cysts", "layers", "struts", "texture")
    CENTRE = ((SIZE - 1) / 2,) * 2
    TARGETS = tuple(itertools.product((24.0, 64.0, 104.0), repeat=2))

    grid: ClassVar = {"metric": ("mean squares", "mutual information"), "last smoothing": (0, 1, 2)}
    variants: ClassVar = {"Registration": lambda metric, smoothing: True}
    measures: ClassVar = {"Error": (-1, 2)}

    @classmethod
    def case(cls, seed):
        rng = np.random.default_rng([seed, 1])
        shape = (cls.SIZE + 2 * cls.MARGIN,) * 2
        tissue = sitk.GetImageFromArray(phantom(cls.SCENES[seed % 5], shape, seed))
        tissue.SetOrigin((-cls.MARGIN,) * 2)
        angle, shift = np.radians(rng.uniform(-5, 5)), rng.uniform(-6, 6, 2).tolist()
        motion = sitk.Euler2DTransform(cls.CENTRE, angle, shift)
        # Each frame takes half the motion, so that neither alone is blurred by resampling.
        half = sitk.Euler2DTransform(cls.CENTRE, angle / 2, [step / 2 for step in shift])
        views = half, sitk.CompositeTransform([half, motion.GetInverse()])
        scenes = [sitk.Resample(tissue, (cls.SIZE,) * 2, view) for view in views]
        settings = scanner(rng)
        return [scan(sitk.GetArrayFromImage(scene), settings, rng) for scene in scenes], motion

    @classmethod
    def register(cls, fixed, moving, metric, smoothing):
        method = sitk.ImageRegistrationMethod()
        if metric == "mean squares":
            method.SetMetricAsMeanSquares()
        else:
            method.SetMetricAsMattesMutualInformation(32)
        method.SetInterpolator(sitk.sitkLinear)
        method.SetOptimizerAsRegularStepGradientDescent(
            1.0, 0.01, 200, relaxationFactor=0.8, gradientMagnitudeTolerance=0
        )
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetShrinkFactorsPerLevel([4, 2, 1])
        method.SetSmoothingSigmasPerLevel([4, 2, smoothing])
        method.SetInitialTransform(sitk.Euler2DTransform(cls.CENTRE))
        return method.Execute(fixed, moving)

    @classmethod
    def score(cls, images, motion, *settings):
        found = cls.register(*images, *settings)
        errors = [
            np.subtract(found.TransformPoint(p), motion.TransformPoint(p)) for p in cls.TARGETS
        ]
        return (np.linalg.norm(errors, axis=1).mean(),)

    @staticmethod
    def loss(scores):
        """The geometric mean, so that one failed case does not decide."""
        return np.log(scores[:, 0]).mean()
