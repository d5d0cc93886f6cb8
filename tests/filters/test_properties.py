"""Seeded random combinations of shape, content, type and options."""

import numpy as np
import pytest
from helpers import blob, rms

from itk_mld import LearnedImageFilter, MLDImageFilter, denoise, estimate_noise
from itk_mld.evaluation import simulate
from itk_mld.filters import METHODS, filter_class

# As shares of the image's range. MLD restores the mean brightness, which shifts its result.
MLD_OVERSHOOT, ROUNDING = 0.05, 1e-4
RAYLEIGH_OVERSHOOT = 0.2  # Rayleigh's skew is forced on noise that has none, so the shift is more.
MLD_ONLY = ("noise_model", "regularizer", "log_compressed")


def draw(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.choice([1, 2, 3, 7, 20, 45, 70], rng.integers(1, 4)).tolist())
    noise = rng.normal(0, rng.choice([0, 0.4, 5, 30]), shape)
    image = np.clip(blob(shape, 0, rng.choice([3, 200])) + noise, 0, 255)
    image *= rng.random(shape) < rng.choice([1, 1, 0.05])
    options = {
        "noise_model": str(rng.choice(["generalized-gamma", "rayleigh", "gaussian", "poisson"])),
        "regularizer": str(rng.choice(["tv", "tv", "tv", "tgv", "patch"])),
        "spacing": tuple(rng.choice([1, 1, 4, 100], len(shape)).tolist()),
        "strength": rng.choice([0.2, 1, 5]),
    }
    axes = rng.permutation(len(shape)).tolist()
    if options["noise_model"] == "rayleigh" and rng.random() < 0.5:
        options["log_compressed"] = False
    if rng.random() < 0.3:
        options["periodic_axis"] = axes.pop()
    if axes and rng.random() < 0.3:
        options |= {"time_axis": axes.pop(), "temporal_weight": rng.choice([0, 1])}
    if rng.random() < 0.3:
        options["mask_image"] = rng.random(shape) < rng.choice([0.02, 0.9])
    return image.astype(rng.choice([np.uint8, np.float32])), options


def overshoot(result, image):
    """How far the result leaves the range of the image, as a share of that range."""
    low, high = float(image.min()), float(image.max())
    return max(low - float(result.min()), float(result.max()) - high, 0) / (high - low or 1)


@pytest.mark.filterwarnings("ignore::itk_mld.ConvergenceWarning", "ignore:.*unchanged")
@pytest.mark.parametrize("seed", range(120))
def test_any_run_stays_in_range_and_repeats(seed):
    image, options = draw(seed)
    before, f = image.copy(), MLDImageFilter(number_of_iterations=300, **options)
    result = f.Execute(image)
    assert np.array_equal(image, before)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    most = RAYLEIGH_OVERSHOOT if options["noise_model"] == "rayleigh" else MLD_OVERSHOOT
    assert overshoot(result, image) <= most
    assert np.array_equal(denoise(image, **f.GetResolvedParameters()), result)


@pytest.mark.filterwarnings("ignore::itk_mld.ConvergenceWarning", "ignore:.*unchanged")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("mld", "learned")])
def test_any_run_of_another_method_stays_in_range_and_repeats(method, seed):
    image, options = draw(200 + seed)
    common = {k: v for k, v in options.items() if k not in MLD_ONLY}
    f = filter_class(method)(**common)
    result = f.Execute(image)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert overshoot(result, image) <= ROUNDING
    assert np.array_equal(denoise(image, method, **f.GetResolvedParameters()), result)


@pytest.mark.filterwarnings("ignore:.*unchanged")
@pytest.mark.parametrize("seed", range(40))
def test_any_run_of_the_network_stays_in_range_and_repeats(seed):
    image, options = draw(400 + seed)
    options = {k: v for k, v in options.items() if k not in (*MLD_ONLY, "temporal_weight")}
    before = image.copy()
    for f in (LearnedImageFilter(**options), MLDImageFilter(regularizer="learned", **options)):
        result = f.Execute(image)
        assert np.array_equal(image, before)
        assert (result.shape, result.dtype) == (image.shape, image.dtype)
        assert overshoot(result, image) <= ROUNDING
        assert np.array_equal(type(f)(**f.GetResolvedParameters()).Execute(image), result)
        if "mask_image" in options:
            assert np.array_equal(result[~options["mask_image"]], image[~options["mask_image"]])


@pytest.mark.parametrize("seed", range(6))
def test_units_and_transposing_leave_real_speckle_alike(seed):
    options = {"psf": (1 + seed / 5, 2.2), "grey_map": 1.8, "dynamic_range": 45, "seed": seed}
    image = np.pad(simulate("vessel", (200, 260), **options).image, ((9, 30), (40, 0)))
    result = denoise(image, output_pixel_type=np.float32)
    other = 255 * denoise(image.T / np.float32(255)).T
    assert rms(other - result) < 0.01 * estimate_noise(image).sd
