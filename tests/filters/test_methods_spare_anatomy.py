"""Without speckle, every method at its automatic settings removes only the fine noise."""

import numpy as np
import pytest
from helpers import folds, rms, wires
from scipy import ndimage

from itk_mld import denoise, estimate_noise

RUNS = {name: {"regularizer": name} for name in ("tv", "tgv", "patch")}
RUNS |= {name: {"method": name} for name in ("tv-l1", "charbonnier", "sylvester", "srad", "obnlm")}
RUNS["retinex"] = {"method": "retinex", "enhance": False}


def noisy(truth, sd):
    return np.float32(np.random.default_rng(0).normal(truth, sd))


def detail_kept(result, truth):
    ours, true = (
        ndimage.gaussian_filter(each, 1) - ndimage.gaussian_filter(each, 3)
        for each in (result, truth)
    )
    return np.sum(ours * true) / np.sum(true**2)


@pytest.mark.parametrize("shape", [(128, 128), (32, 40, 40)])
@pytest.mark.parametrize("name", RUNS)
def test_folds_stand(name, shape):
    truth = folds(shape)
    assert detail_kept(denoise(noisy(truth, 3), **RUNS[name]), truth) > 0.85


def test_taken_for_speckle_the_same_folds_are_lost():
    truth = folds((32, 40, 40))
    assert detail_kept(denoise(noisy(truth, 3), regularizer="tv", modality="US"), truth) < 0.7


@pytest.mark.parametrize("name", RUNS)
def test_wires_in_water_stand(name):
    truth = wires()
    assert detail_kept(denoise(abs(noisy(truth, 0.5)), **RUNS[name]), truth) > 0.8


@pytest.mark.parametrize("grain", [0, 0.7])
def test_the_estimate_is_of_the_noise_in_plain_tissue(grain):
    """CT's noise is wider than a pixel, and counts in full while it is faint."""
    truth = np.hstack([10 * folds((160, 160)), np.full((160, 160), 1000)])
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=truth.shape), grain)
    found = estimate_noise(truth + 8 * noise / noise.std(), modality="CT")
    assert found.sd == pytest.approx(8, rel=0.2)


def test_total_variation_still_removes_the_fine_noise():
    truth = folds((128, 128))
    image = noisy(truth, 12)
    assert rms(denoise(image, regularizer="tv") - truth) < 0.85 * rms(image - truth)
