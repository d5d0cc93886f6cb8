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


def test_ringing_that_every_repeat_of_a_volume_shows_is_not_taken_for_noise():
    z, y, x = np.ogrid[-12:13, -32:32:0.25, -32:32:0.25]
    ball = (np.hypot(np.hypot(y, x), 1.5 * z) < 24) * (1 - 0.6 * (np.hypot(y - 5, x + z) < 7))
    coarse = np.r_[:32, -32:0]
    signal = np.fft.ifft2(np.fft.fft2(ball)[:, coarse][:, :, coarse]).real / 16
    first, *others = (
        np.hypot(with_noise(signal, 0.002, seed), with_noise(0 * signal, 0.002, 50 + seed))
        for seed in range(12)
    )
    mean = np.mean(others, axis=0)
    assert rms(denoise(first, spacing=(3, 1, 1)) - mean) < rms(first - mean)


@pytest.fixture(scope="module")
def head_ct():
    """Seven thick slices of a skull, their noise with an SD of 4, and where the brain is plain."""
    radius = np.hypot(*(np.indices((192, 192)) - 95.5))
    radii = radius + 2.0 * np.arange(7)[:, None, None] - 6
    head = np.select([radii < 78, radii < 86], [30.0, 1500], -1000)
    angles = np.linspace(0, 180, 180, endpoint=False)
    rays = np.random.default_rng(0).standard_normal((7, 192, len(angles)))
    rays *= 1 + 0.4 * np.cos(np.radians(2 * angles))  # A head is longer than it is wide.
    noise = np.array([transform.iradon(each, angles, filter_name="hann") for each in rays])
    noise *= 4 / noise[:, radius < 70].std()
    plain = (radius > 16) & (radius < 66)  # Back-projection leaves a spot on the axis.
    return ndimage.gaussian_filter(head, (0, 0.8, 0.8)), noise, plain


def shares_left(error, plain):
    return np.sqrt(ndimage.uniform_filter(error**2, 13)[plain]) / 4


def test_back_projected_noise_goes_evenly_beside_bone(head_ct):
    head, noise, plain = head_ct
    image = head + noise
    for result in (denoise(image[3]), denoise(image)[3]):
        shares = shares_left(result - head[3], plain)
        assert 0.1 < shares.min() < shares.max() < 0.55


def test_a_grain_far_above_the_level_stays_and_one_near_it_goes(head_ct):
    head, noise, plain = head_ct
    results = (denoise(head[3] + noise[3], modality="CT", noise_sd=sd) for sd in (0.3, 3, 5))
    stays, *goes = (shares_left(each - head[3], plain).mean() for each in results)
    assert stays > 0.7 and max(goes) < 0.4


def test_a_windowed_ct_gets_a_warning_and_a_level_that_is_given_mends_it(head_ct):
    head, noise, plain = head_ct
    soft = ndimage.gaussian_filter(noise[3], 0.6)  # As a kernel for the brain leaves it.
    windowed = np.clip(head[3] + 4 * soft / soft[plain].std(), 0, 70)
    with pytest.warns(UserWarning, match="looks windowed"):
        denoise(windowed, modality="CT")
    assert shares_left(denoise(windowed, modality="CT", noise_sd=4) - 30, plain).max() < 0.55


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
