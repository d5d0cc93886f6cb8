"""An image that comes back unchanged comes with one warning, which names the remedy."""

import warnings

import numpy as np
import pytest
from helpers import speckled
from PIL import Image

from itk_mld import MLDImageFilter, denoise
from itk_mld.cli import main
from itk_mld.filters import METHODS, filter_class


def warned(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function()
    return caught


def steps():
    return np.kron(np.float32([[50, 90], [140, 200]]), np.ones((40, 40), np.float32))


CASES = {
    "only one value": (np.full((30, 30), 7, np.uint8), {}),
    "mask_image holds no pixel": (speckled(), {"mask_image": np.zeros((64, 80))}),
    "NaN": (np.full((30, 30), np.nan), {}),
    "no noise was found": (steps(), {}),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cause", CASES)
def test_each_method_says_why(method, cause):
    image, options = CASES[cause]
    f = filter_class(method)(**options)
    [warning] = warned(lambda: np.testing.assert_array_equal(f.Execute(image), image))
    assert (warning.category, warning.filename) == (UserWarning, __file__)
    assert cause in str(warning.message).partition("; ")[0]
    assert f._warnings == [str(warning.message)]


@pytest.mark.parametrize("method", ["tv-l1", "srad", "obnlm"])
def test_rounding_is_named(method):
    image = speckled().astype(np.uint8)
    [warning] = warned(lambda: denoise(image, method, strength=1e-5))
    assert "rounding to uint8; raise strength" in str(warning.message)


def test_a_weight_of_zero_is_named():
    with pytest.warns(UserWarning, match="alpha=0 asks for no smoothing"):
        denoise(speckled(), "tv-l1", alpha=0)


def test_the_remedy_for_no_noise_works():
    with pytest.warns(UserWarning, match="alpha with gamma and nu"):
        denoise(steps())
    assert not warned(lambda: denoise(steps(), alpha=1, gamma=0.1, nu=1))


def test_there_is_no_warning_at_strength_0_for_a_block_or_for_some_blank_frames():
    flat = np.zeros((64, 80), np.float32)
    assert not warned(lambda: denoise(flat, strength=0))
    assert not warned(lambda: MLDImageFilter()._execute_block(flat))
    assert not warned(lambda: denoise(np.stack([flat, speckled(), flat]), time_axis=0))
    assert len(warned(lambda: denoise(np.stack([flat] * 3), time_axis=0))) == 1


def test_a_live_filter_warns_of_blank_frames_once():
    f, flat = MLDImageFilter(live=True), np.zeros((64, 80), np.float32)
    assert len(warned(lambda: [f.Execute(frame) for frame in (flat, flat, speckled(), flat)])) == 1


def test_the_command_line_shows_it(tmp_path, capsys):
    Image.fromarray(steps().astype(np.uint8)).save(tmp_path / "in.png")
    assert main(["denoise", str(tmp_path / "in.png"), str(tmp_path / "out.png"), "--quiet"]) == 0
    assert capsys.readouterr().err.count("came back unchanged") == 1
