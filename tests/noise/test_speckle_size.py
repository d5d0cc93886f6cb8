"""The size of speckle follows the point-spread function, and any enlargement."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from itk_mld.noise.speckle_size import FINEST, speckle_size


def speckle(shape, psf, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, *shape))
    power = (ndimage.gaussian_filter(parts, (0, *psf), mode="wrap") ** 2).sum(0)
    return np.clip(140 + 35 * np.log10(power / power.mean()), 0, 255).astype(np.uint8)


def size_of(pixels, inside=None):
    return np.array(speckle_size([(np.asarray(pixels, np.float32), inside)]))


SCAN = speckle((160, 200), (1.8, 3))


@pytest.mark.parametrize("psf", [(2, 4), (5, 3), (2, 3, 2.5)])
def test_the_size_is_that_of_the_point_spread(psf):
    shape = (300, 300) if len(psf) == 2 else (64, 64, 64)
    assert size_of(speckle(shape, psf)) == pytest.approx(1.4 * np.array(psf), rel=0.15)


@pytest.mark.parametrize("factor", [2, 3.3, 9])
@pytest.mark.parametrize("method", [Image.NEAREST, Image.BICUBIC])
def test_the_size_follows_an_enlargement(factor, method):
    large = Image.fromarray(SCAN).resize((round(200 * factor), round(160 * factor)), method)
    assert size_of(large) == pytest.approx(factor * size_of(SCAN), rel=0.15)


@pytest.mark.parametrize(("method", "least"), [(Image.BICUBIC, 0.9), (Image.NEAREST, 0.7)])
def test_jpeg_errs_towards_finer_speckle(method, least):
    stored = io.BytesIO()
    Image.fromarray(SCAN).resize((400, 320), method).save(stored, "JPEG", quality=85)
    shares = size_of(Image.open(stored)) / (2 * size_of(SCAN))
    assert least < shares.min() <= shares.max() < 1.15


def test_text_and_a_black_surround_hardly_count():
    screen = Image.new("L", (900, 700))
    screen.paste(Image.fromarray(SCAN).resize((600, 480), Image.BICUBIC), (200, 110))
    for row in range(20, 680, 25):
        ImageDraw.Draw(screen).text((10, row), "Gain 54 dB, depth 12 cm", fill=255)
    assert size_of(screen) == pytest.approx(3 * size_of(SCAN), rel=0.15)


def test_units_and_what_is_outside_play_no_part():
    inside = np.hypot(*(np.indices(SCAN.shape) - 80)) < 70
    noise = np.random.default_rng(1).normal(0, 1e3, SCAN.shape)
    other = np.where(inside, SCAN * 1e-6 + 1e-4, noise)
    assert size_of(other, inside) == pytest.approx(size_of(SCAN, inside), rel=1e-3)
    assert size_of(SCAN.T, inside.T)[::-1] == pytest.approx(size_of(SCAN, inside))


def test_white_noise_and_nothing_to_measure_give_the_finest_size():
    assert size_of(speckle((99, 99), (0, 0))) == pytest.approx(FINEST, rel=0.05)
    assert (size_of(np.ones((50, 50))) == FINEST).all()
    assert (size_of(SCAN, np.zeros(SCAN.shape, bool)) == FINEST).all()
    assert size_of(SCAN[:3])[0] == FINEST
