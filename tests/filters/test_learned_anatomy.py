"""Images without speckle lose their noise, and keep their anatomy."""

import itertools

import numpy as np
import pytest
from helpers import rms
from scipy import ndimage
from skimage import data, restoration, transform

from itk_mld import denoise
from itk_mld.evaluation import simulate


def cortex(shape, seed=0):
    """Folds of three tissues, a few pixels wide, from 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3.5)
    tissues = np.select([field > 0.2 * field.std(), field > -0.8 * field.std()], [1.0, 0.6], 0.0)
    return ndimage.gaussian_filter(tissues, 0.7)


def with_noise(image, sd, seed=1):
    return image + sd * np.random.default_rng(seed).standard_normal(image.shape)


def test_it_is_as_near_the_truth_as_non_local_means_that_knows_the_noise():
    ratios = []
    for shape, sd in itertools.product([(128, 144), (26, 40, 40)], [0.01, 0.04]):
        truth = cortex(shape)
        image = with_noise(truth, sd)
        peer = restoration.denoise_nl_means(image, 3, 4, 0.8 * sd, sigma=sd)
        ratios.append(rms(denoise(image) - truth) / rms(peer - truth))
    assert np.median(ratios) < 0.95 and max(ratios) < 1.1


@pytest.mark.parametrize("name", ["camera", "cell", "microaneurysms", "page", "text"])
def test_a_quiet_picture_comes_back_almost_as_it_was(name):
    image = getattr(data, name)()[:256, :256].astype(np.float32)
    assert rms(denoise(image) - image) < 0.02 * np.ptp(image)


def test_a_stained_slide_keeps_its_colours():
    image = data.immunohistochemistry()[:200, :200]
    for noisy, most in ((image * 1.0, 0.5), (with_noise(image, 6), 4.8)):
        error = denoise(noisy, channel_axis=-1) - image
        assert rms(error) < most
        assert abs(ndimage.uniform_filter(error, (15, 15, 0))).max() < most


def test_repeats_of_magnitude_mr_come_nearer_to_each_other():
    signal = cortex((96, 96))
    first, *others = (
        np.hypot(with_noise(signal, 0.01, seed), with_noise(0 * signal, 0.01, 50 + seed))
        for seed in range(12)
    )
    mean = np.mean(others, axis=0)
    assert rms(denoise(first) - mean) < 0.9 * rms(first - mean)


def test_back_projected_noise_goes_evenly_beside_bone():
    radius = np.hypot(*(np.indices((192, 192)) - 95.5))
    head = ndimage.gaussian_filter(np.select([radius < 78, radius < 86], [30.0, 1500], -1000), 0.8)
    angles = np.linspace(0, 180, 180, endpoint=False)
    rays = np.random.default_rng(0).standard_normal((192, len(angles)))
    noise = transform.iradon(rays, angles, filter_name="hann")
    left = (denoise(head + 4 * noise / noise[radius < 70].std()) - head) / 4
    plain = (radius > 16) & (radius < 66)  # Back-projection leaves a spot on the axis.
    local = np.sqrt(ndimage.uniform_filter(left**2, 13)[plain])
    assert local.max() < 0.45


def test_an_image_without_noise_is_returned_with_a_warning():
    image = np.kron(np.random.default_rng(0).random((1, 8)), np.ones((64, 8)))
    with pytest.warns(UserWarning, match="unchanged, because no noise was found"):
        assert np.array_equal(denoise(image, modality="CT"), image)


def test_the_first_weights_warn_of_an_image_without_speckle():
    with pytest.warns(UserWarning, match="weights='0.2' .* may lose anatomy"):
        denoise(with_noise(cortex((64, 64)), 0.02), modality="MR", weights="0.2")


@pytest.mark.parametrize(("radius", "decibels"), [(3, -20), (4, -12), (5, -9)])
def test_a_small_cyst_that_stands_clear_of_the_speckle_survives(radius, decibels):
    image = simulate(np.zeros((256, 256)), psf=(0.9, 1.2), seed=radius).image.astype(np.float32)
    y, x = np.indices(image.shape)
    cysts = np.hypot(y % 85 - 42, x % 85 - 42) <= radius
    added = np.float32(decibels * 255 / 70)
    assert (denoise(image + added * cysts) - denoise(image))[cysts].mean() / added > 0.6
