"""An array whose shape has two likely readings is never read the wrong way in silence."""

import numpy as np
import pytest
from helpers import speckled

from itk_mld import MLDImageFilter, denoise


def images(count):
    return np.stack([speckled((24, 32), seed) * (1 + seed / 4) for seed in range(count)])


def doppler():
    rgb = np.repeat(speckled((48, 56))[None], 3, axis=0)
    rgb[1:, 10:20, 10:30] = 0
    return rgb


@pytest.mark.parametrize("count", [3, 6])
def test_a_batch_is_denoised_image_by_image(count):
    batch = images(count)[:, None]
    with pytest.warns(UserWarning, match="separate images.*channel_axis=0.*time_axis=0"):
        result = denoise(batch, modality="US")  # All share one decision on speckle.
    assert np.array_equal(result[:, 0], [denoise(image, modality="US") for image in batch[:, 0]])


def test_rgb_is_recognised_in_front():
    first = doppler()
    result = denoise(first)
    assert np.array_equal(np.moveaxis(result, 0, -1), denoise(np.moveaxis(first, 0, -1)))
    assert np.array_equal(result[:, 10:20, 10:30], first[:, 10:20, 10:30])


def test_frames_with_colour_second_do_not_have_their_columns_taken_for_time():
    cine, f = np.stack([doppler(), doppler()[:, ::-1]]), MLDImageFilter()
    with pytest.warns(UserWarning, match="time_axis=0 and channel_axis=1"):
        result = f.Execute(cine)
    assert f.GetTimeAxis() == 0
    assert np.array_equal(result, denoise(cine, time_axis=0, channel_axis=1))
    assert np.array_equal(result, denoise(cine, time_axis=0))


@pytest.mark.parametrize(
    ("array", "axis", "settled"),
    [
        (images(3), 0, {"time_axis": 0}),
        (images(2), 0, {"channel_axis": 0}),
        (images(4)[None], 1, {"time_axis": "none"}),
        (images(3).T, 2, {"spacing": (1, 1, 2)}),
        (images(6)[..., None], 0, {"time_axis": 0}),
        (np.stack([images(6), images(6)[::-1]]), 0, {"channel_axis": 0}),
    ],
)
def test_a_doubt_names_the_axis_and_ends_when_that_is_given(array, axis, settled):
    with pytest.warns(UserWarning, match=f"channel_axis={axis}.*time_axis={axis}"):
        denoise(array, strength=0)
    denoise(array, strength=0, **settled)


@pytest.mark.parametrize("shape", [(1, 24, 32), (5, 24, 32), (1, 1, 24, 32), (6, 24, 32, 3)])
def test_a_plain_shape_gives_no_warning(shape):
    array = np.random.default_rng(0).random(shape)
    assert np.array_equal(denoise(array, strength=0), array)
