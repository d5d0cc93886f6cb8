"""Which colours of an RGB picture are taken for tissue."""

import numpy as np
import pytest

from itk_mld import denoise
from itk_mld.evaluation import simulate


@pytest.mark.parametrize("tint", [(1, 1, 1), (1, 0.85, 0.6)])
def test_a_wide_banner_of_one_colour_is_not_the_tint_of_the_tissue(tint):
    grey = simulate(np.zeros((96, 160))).image.astype(float)
    grey = np.clip(60 + 15 * (grey - grey.mean()) / grey.std(), 0, 255)
    picture = np.empty((256, 160, 3), np.uint8)
    picture[:160], picture[160:] = (37, 62, 94), np.rint(grey[..., None] * tint)
    picture[0, 0] = 255
    result = denoise(picture, find_scan=False)
    np.testing.assert_array_equal(result[:160], picture[:160])
    far_from_the_mean = abs(grey - 60) > 4
    unchanged = (result[160:] == picture[160:]).all(axis=-1)
    assert unchanged[far_from_the_mean].mean() < 0.03
