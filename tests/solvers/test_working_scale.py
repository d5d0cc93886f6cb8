"""Reducing to the working scale, and coming back."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from itk_mld.evaluation import simulate
from itk_mld.solvers.learned.resampling import Resampler
from itk_mld.solvers.learned.scale import STANDARD_SIZE, WorkingScale, factors_for


def grain(shape, width=4.0, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return (100 + 15 * field / field.std()).astype(np.float32)


def smoothed(values, factors, inside=None, periodic_axis=None, smooth=None):
    """With a stand-in for the network, which erases everything."""
    scale = WorkingScale(values.shape, factors, inside, periodic_axis)
    small = scale.reduce(values)
    result = np.full_like(small, 100) if smooth is None else smooth(small)
    if scale.inside is not None:
        small[~scale.inside] = result[~scale.inside] = 1e6
    return scale.restore(values, small, result)


def test_resampling_is_that_of_pillow():
    values = grain((150, 2100), 1)
    resampler = Resampler(values.shape, (2.5, 1.75))
    small = resampler.reduce(values)
    theirs = Image.fromarray(values).resize((1200, 60), Image.LANCZOS)
    np.testing.assert_allclose(small[3:-3, 3:-3], np.asarray(theirs)[3:-3, 3:-3], atol=1e-2)
    back = np.asarray(Image.fromarray(small).resize((2100, 150), Image.LANCZOS))
    np.testing.assert_allclose(resampler.enlarge(small)[8:-8, 8:-8], back[8:-8, 8:-8], atol=1e-2)


def test_factors_bring_speckle_to_the_standard_size_and_never_enlarge():
    size = STANDARD_SIZE
    assert factors_for((3 * size, 3 * size), (999, 999)) == (3, 3)
    assert factors_for((2 * size, 8 * size), (999, 999)) == (2, 4)
    assert factors_for((1.5, 1.5), (999, 999)) == (1, 1)
    assert factors_for((1.5, 3 * size, 3 * size), (999, 999, 128)) == (1, 3, 2)


def test_a_thin_line_stays_though_the_network_erases_it():
    values = grain((120, 150))
    values[60, 30:120] = values[20:100, 77] = 230
    result = smoothed(values, (3, 3.5))
    assert abs(result[values == 230] - 230).max() < 15
    far = ndimage.distance_transform_edt(values != 230) > 12
    assert abs(result[far] - 100).max() < 1.5


@pytest.mark.parametrize("factors", [(1.25, 1.5), (2.5, 3)])
def test_no_peak_of_speckle_comes_back_as_a_dot(factors):
    psf = 0.65 * factors[0], 1.6 * factors[1]
    values = simulate(np.zeros((256, 256)), psf=psf, grey_map=2.5).image.astype(np.float32)
    values[:20, :20] = 255
    result = smoothed(values, factors, smooth=lambda small: np.full_like(small, 70))
    assert result[30:].max() < 80


def test_a_thick_dot_comes_back_without_a_hole():
    values = grain((120, 150))
    values[60:63, 75:78] = 250
    assert smoothed(values, (2.25, 2.25))[60:63, 75:78].min() > 240


def test_what_the_network_keeps_comes_back_as_it_was():
    values = grain((90, 100), 0.8)
    result = smoothed(values, (2, 1.5), smooth=np.copy)
    np.testing.assert_allclose(result, values, atol=0.01)


@pytest.mark.parametrize("shape", [(100, 130), (40, 50, 60)])
def test_the_outside_has_no_influence_and_leaves_no_rim(shape):
    values, factors = grain(shape), (2.25, 3, 2)[: len(shape)]
    inside = 0.4 * shape[0] > np.linalg.norm(np.indices(shape).T - np.array(shape) / 2, axis=-1).T
    result = smoothed(np.where(inside, values, 0), factors, inside)[inside]
    other = smoothed(np.where(inside, values, 255), factors, inside)[inside]
    np.testing.assert_array_equal(result, other)
    assert abs(result - 100).max() < 3  # The grain has an SD of 15.


def test_a_mask_too_thin_for_large_pixels_keeps_its_values():
    values, inside = grain((80, 80)), np.zeros((80, 80), bool)
    inside[:20] = inside[60] = True
    np.testing.assert_allclose(smoothed(values, (4, 4), inside)[60], values[60], atol=0.01)


def test_a_periodic_axis_has_no_seam():
    values, inside = grain((99, 60)), grain((99, 60), 8, seed=1) > 90

    def turned(by):
        result = smoothed(np.roll(values, by, 0), (3, 2), np.roll(inside, by, 0), 0, np.sqrt)
        return np.roll(result, -by, 0)[inside]

    np.testing.assert_allclose(turned(30), turned(0), atol=0.01)


def test_frames_along_an_axis_that_is_not_reduced_stay_apart():
    frames = np.stack([grain((60, 70), seed=seed) for seed in range(3)])
    together = Resampler(frames.shape, (1, 2, 2.5)).reduce(frames)
    alone = Resampler(frames.shape[1:], (2, 2.5)).reduce(frames[1])
    np.testing.assert_allclose(together[1], alone, atol=1e-3)
