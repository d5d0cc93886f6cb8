"""Which colours of an RGB picture are taken for tissue."""

import io

import numpy as np
import pytest
from PIL import Image

from itk_mld import denoise
from itk_mld.evaluation import simulate
from itk_mld.images.colour import find_tint


@pytest.mark.parametrize("tint", [(1, 1, 1), (1, 0.85, 0.6)])
def test_a_wide_banner_of_one_colour_is_not_the_tint_of_the_tissue(tint):
    grey = simulate(np.zeros((96, 160))).image.astype(float)
    grey = np.clip(60 + 15 * (grey - grey.mean()) / grey.std(), 0, 255)
    picture = np.empty((256, 160, 3), np.uint8)
    picture[:160], picture[160:] = (37, 62, 94), np.rint(grey[..., None] * tint)
    picture[0, 0] = 255
    result = denoise(picture, find_scan=False)
    assert result[0, 0].min() >= 254  # It is grey, and so counts as tissue.
    result[0, 0] = 255
    np.testing.assert_array_equal(result[:160], picture[:160])
    far_from_the_mean = abs(grey - 60) > 4
    unchanged = (result[160:] == picture[160:]).all(axis=-1)
    assert unchanged[far_from_the_mean].mean() < 0.03


@pytest.mark.parametrize(("quality", "subsampling"), [(90, "4:2:2"), (60, "4:2:0"), (90, "4:4:4")])
@pytest.mark.parametrize("tint", [(1.2, 0.95, 0.6), (0.8, 0.82, 1.15)])
def test_tinted_tissue_from_a_jpeg_file_keeps_no_dots(tint, quality, subsampling):
    grey = simulate(np.zeros((128, 128))).image.astype(float)
    grey = np.clip(100 + 25 * (grey - grey.mean()) / grey.std(), 0, 200)
    picture, file = (grey[..., None] * tint).astype(np.uint8), io.BytesIO()
    picture[:16, :48] = (210, 30, 20)
    Image.fromarray(picture).save(file, "JPEG", quality=quality, subsampling=subsampling)
    lossy = np.array(Image.open(file))
    result = denoise(lossy, find_scan=False)
    np.testing.assert_array_equal(result[:15, :47], lossy[:15, :47])
    luma = [0.299, 0.587, 0.114]
    as_grey = denoise(np.rint(lossy[32:] @ luma).astype(np.uint8), find_scan=False)
    assert abs(result[32:] @ luma - as_grey)[16:].max() < 12
    hue = result[48:, :, 0].astype(float) - result[48:, :, 2]
    assert abs(np.diff(hue)).mean() < 1.5


def test_blurred_chroma_outside_a_mask_bears_on_nothing():
    grey = 100 + 25 * np.random.default_rng(0).normal(size=(64, 64, 1))
    file = io.BytesIO()
    Image.fromarray(np.clip(grey * (1.2, 0.95, 0.6), 0, 255).astype(np.uint8)).save(file, "JPEG")
    lossy = np.array(Image.open(file))
    tint, inside = find_tint(lossy), np.indices((64, 64))[1] < 40
    assert tint.is_blurred
    whole = tint.separate(lossy, np.float32, [inside])
    cropped = tint.separate(lossy[:, :40], np.float32)
    assert np.array_equal(whole.tissue[:, :40], cropped.tissue)
    np.testing.assert_allclose(np.array(whole.residual)[..., :40], cropped.residual, atol=1e-4)
