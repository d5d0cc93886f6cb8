"""A live filter is steady on a steady source, follows a change, and never refuses its own value."""

import numpy as np
import pytest
from helpers import read_sample, rms, speckled
from screens import screen

from itk_mld import MLDImageFilter, denoise
from itk_mld.filters import METHODS, filter_class


def estimates(f, frames):
    """The numbers of the frames at which the parameters changed."""
    changes, last = [], None
    for number, frame in enumerate(frames):
        f.Execute(frame)
        if f.GetResolvedParameters() != last:
            changes.append(number)
        last = f.GetResolvedParameters()
    return changes


@pytest.mark.filterwarnings("ignore:The image came back unchanged")
@pytest.mark.parametrize("method", METHODS)
def test_the_estimate_is_kept_until_the_gain_changes(method):
    f = filter_class(method)(live=True)
    f.Execute(np.zeros((64, 80), np.float32))
    assert estimates(f, [speckled(), speckled()[::-1]]) == [0]
    first = f.GetResolvedParameters()
    f.Execute(np.zeros((64, 80), np.float32))
    f.Execute(speckled())
    assert f.GetResolvedParameters() == first
    louder = 2 * speckled(seed=1)
    alone = filter_class(method)()
    result, wanted = f.Execute(louder), alone.Execute(louder)
    assert f.GetResolvedParameters() == alone.GetResolvedParameters() | {"live": True}
    assert f._time_reach() > 0 or np.array_equal(result, wanted)


def test_fresh_speckle_and_a_beating_heart_do_not_flicker():
    beat = [1 + 0.08 * np.sin(number * 0.7) for number in range(60)]
    frames = [np.float32(gain) * speckled(seed=seed) for seed, gain in enumerate(beat)]
    assert estimates(MLDImageFilter(live=True), frames) == [0]


def test_a_slow_change_of_gain_is_followed_in_a_few_steps():
    f = MLDImageFilter(live=True)
    frames = [np.float32(1.01**seed) * speckled((96, 96), seed) for seed in range(70)]
    assert 3 <= len(estimates(f, frames)) <= 10
    assert rms(f.Execute(frames[-1]) - denoise(frames[-1])) < 3


def test_modified_still_forces_a_new_estimate():
    f = MLDImageFilter(live=True)
    f.Execute(speckled())
    f.Modified()
    assert np.array_equal(f.Execute(speckled(seed=1)), denoise(speckled(seed=1)))


@pytest.mark.parametrize("method", ["srad", "obnlm", "charbonnier", "retinex"])
def test_one_dark_pixel_does_not_end_the_stream(method):
    f, darker = filter_class(method)(live=True), speckled()
    f.Execute(speckled())
    darker[-1, -1] = -f.GetOffset() - 1
    assert np.isfinite(f.Execute(darker)).all()
    with pytest.raises(ValueError, match="offset=-500"):
        filter_class(method)(live=True, offset=-500).Execute(darker)


def test_a_new_probe_gets_its_area_in_its_first_frame():
    f, shape = MLDImageFilter(live=True), (150, 200)
    for name in ("sector", "rectangle", "disc"):
        for seed in range(3):
            image, scan, labels = screen(name, shape, seed, size=0.6)
            changed = f.Execute(image) != image
            assert changed[scan & (image > 0)].mean() > 0.9
            assert not changed[labels].any()


@pytest.mark.parametrize("method", ["obnlm", "srad"])
def test_a_real_time_lapse_runs_to_its_end(samples, method):
    frames = read_sample(samples / "photon/cell_migration_timelapse.tif").pixels
    assert len(estimates(filter_class(method)(live=True), frames)) <= len(frames) // 6


@pytest.mark.filterwarnings("ignore:The image came back unchanged")
@pytest.mark.parametrize("shape", [(1, 1), (50,), (2, 2), (30, 26, 28)])
def test_lines_specks_and_volumes_can_be_live(shape):
    f = MLDImageFilter(live=True, mask_image=np.ones(shape))
    for seed in range(2):
        assert np.isfinite(f.Execute(speckled(shape, seed))).all()
