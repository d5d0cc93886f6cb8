"""Noise that is easy to overlook: small patches on a flat ground, and dark tissue."""

import numpy as np
import pytest
from scipy import ndimage

from itk_mld import estimate_noise


@pytest.mark.parametrize(("side", "patch"), [(32, 16), (32, 12), (64, 20), (400, 24)])
def test_a_small_patch_of_noise_has_its_true_sd(side, patch):
    noise = np.random.default_rng(side).normal(100, 20, (patch, patch))
    found = estimate_noise(np.pad(noise, (side - patch) // 2), find_scan=False)
    assert found.sd == pytest.approx(20, rel=0.25)


def test_impulses_on_a_flat_ground_are_no_patch_of_noise():
    image = 200.0 * (np.random.default_rng(0).random((128, 128)) < 0.02)
    assert estimate_noise(image).model is None


@pytest.mark.parametrize("seed", range(3))
def test_wide_speckle_that_is_clipped_to_black_is_found(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(256, 256)), (2, 4))
    image = np.clip(20 + 40 * field / field.std(), 0, 110)
    assert estimate_noise(image, find_scan=False, modality="US").sd > 0.6 * image.std()
