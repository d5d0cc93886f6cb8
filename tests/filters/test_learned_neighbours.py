"""Neighbouring frames and slices help the network, and do no harm."""

import numpy as np
import pytest
from helpers import psnr, rms
from scipy import ndimage

from itk_mld import LearnedImageFilter, denoise
from itk_mld.evaluation import phantom, simulate
from itk_mld.solvers.learned.neighbours import RADIUS, Neighbour, rings

SHAPE = (112, 128)


def scanned(scenes, seeds):
    scans = [
        simulate(scene, psf=(0.7, 1.3), realisations=60, seed=seed)
        for scene, seed in zip(scenes, seeds, strict=True)
    ]
    return np.float32([s.image for s in scans]), np.array([s.truth for s in scans])


def drifting(name="vessel", count=9):
    return np.array([np.roll(phantom(name, SHAPE, 5), time, 1) for time in range(count)])


def in_time(frames, **given):
    return denoise(frames, time_axis=0, modality="US", **given)


@pytest.mark.parametrize("seed", range(4))
def test_the_rings_are_those_of_the_training(seed):
    from training.data import ring_weights

    rng = np.random.default_rng(seed)
    volume, inside = rng.random((9, 6, 7), np.float32), rng.random((9, 6, 7)) > 0.3
    offsets = np.arange(-RADIUS, RADIUS + 1)
    slices = [Neighbour(offset, volume, inside, offset) for offset in offsets if offset]
    found = np.concatenate(rings(volume, inside, slices, np.s_[1:8, :, 2:]), axis=1)
    for plane, row, column in rng.integers((1, 0, 2), (8, 6, 7), (20, 3)):
        places = np.clip(plane + offsets, 0, 8)
        trust = (places == plane + offsets) * inside[places, row, column]
        wanted = ring_weights(trust) @ volume[places, row, column] * inside[plane, row, column]
        np.testing.assert_allclose(found[plane - 1, :, row, column - 2], wanted, atol=1e-5)


@pytest.mark.parametrize(("scene", "live_gain"), [("cysts", 0.3), ("vessel", -0.1)])
def test_fresh_speckle_gains_and_live_gains_where_edges_are_few(scene, live_gain):
    frames, truth = scanned(drifting(scene), range(9))
    alone, live, whole = (
        psnr(in_time(frames, **given), truth)
        for given in ({"temporal_radius": 0}, {"live": True}, {})
    )
    assert whole > live > alone + live_gain
    assert whole > alone + 0.8


def test_live_frames_do_not_wait_for_later_ones():
    frames, _ = scanned(drifting(count=5), range(5))
    f = LearnedImageFilter(live=True, modality="US", working_scale=(1, 1))
    one_by_one = [f.Execute(frame) for frame in frames]
    np.testing.assert_allclose(
        one_by_one, in_time(frames, live=True, working_scale=(1, 1)), atol=0.01
    )
    assert rms(one_by_one[-1] - denoise(frames[-1], modality="US")) > 0.5


@pytest.mark.parametrize("given", [{}, {"temporal_radius": 0}], ids=str)
def test_unrelated_images_come_out_as_they_do_alone(given):
    names, widths = ("vessel", "layers", "struts", "cysts"), (0.7, 2.5, 0, 1.4)
    images = [simulate(n, SHAPE, psf=w, seed=3).image for n, w in zip(names, widths, strict=True)]
    alone = [denoise(image, modality="US", find_scan=False) for image in images]
    np.testing.assert_array_equal(in_time(np.array(images), find_scan=False, **given), alone)


def test_a_repeated_frame_comes_out_as_it_does_alone():
    image = simulate("vessel", SHAPE, seed=3).image
    assert (in_time(np.array([image] * 4)) == denoise(image, modality="US")).all()


def test_nothing_crosses_a_cut():
    first, second = (scanned(drifting(name, 4), range(4))[0] for name in ("vessel", "layers"))
    joined, *parts = (
        in_time(each, working_scale=(1, 1, 1))
        for each in (np.concatenate([first, second]), first, second)
    )
    np.testing.assert_array_equal(joined, np.concatenate(parts))


def test_a_point_stays_in_its_one_frame():
    scenes, (y, x) = drifting(), np.indices(SHAPE)
    points = (np.hypot(y % 28 - 14, x % 32 - 16) < 2) & (abs(scenes[4]) < 3)
    without = scanned(scenes, range(9))[0]
    scenes[4] += 20 * points
    frames = scanned(scenes, range(9))[0]
    kept, alone = (
        (in_time(frames, **given) - in_time(without, **given))[:, points].mean(axis=1)
        for given in ({}, {"temporal_radius": 0})
    )
    assert kept[4] > 0.97 * alone[4]
    assert abs(np.delete(kept, 4)).max() < 0.1 * kept[4]


def test_frames_in_other_units_are_the_same_neighbours():
    frames, _ = scanned(drifting(count=4), range(4))
    scaled = in_time(frames.astype(float) * 1e-7 + 3)
    np.testing.assert_allclose((scaled - 3) * 1e7, in_time(frames), atol=0.02)


def folded_volume(shape=(40, 48, 48)):
    """Sheets that wind through the volume, which no training scene has in this form."""
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 5)
    return 9 * np.sin(2.5 * field / field.std())


def test_a_volume_gains_over_three_orientations():
    scan = simulate(folded_volume(), psf=(1.0, 0.7, 1.0), realisations=30, seed=2)
    new, old = (psnr(denoise(scan.image * 1.0, weights=w), scan.truth) for w in (None, "0.2"))
    assert new > old + 0.5


def test_volumes_gain_from_time():
    scans = [simulate(folded_volume(), psf=0.7, realisations=20, seed=seed) for seed in range(5)]
    series = np.stack([scan.image for scan in scans], axis=-1).astype(np.float32)
    timed, alone = (denoise(series, modality="US", temporal_radius=r)[..., 2] for r in (None, 0))
    assert psnr(timed, scans[2].truth) > psnr(alone, scans[2].truth) + 0.3


@pytest.mark.parametrize("axis", range(3))
def test_the_slices_are_those_of_the_coarsest_axis(axis):
    volume = simulate("cysts", (30, 32, 34), psf=0.7, seed=1).image
    f = LearnedImageFilter(spacing=np.roll((3, 1, 1), axis), modality="US")
    result = f.Execute(volume)
    assert f.GetSliceAxis() == axis
    assert np.array_equal(denoise(volume, slice_axis=axis, modality="US"), result)
    with pytest.raises(ValueError, match="slice_axis=0 is not an axis of a volume"):
        denoise(volume[0], slice_axis=0)


@pytest.mark.parametrize("axis", range(3))
def test_a_periodic_volume_has_no_seam(axis):
    volume = simulate(folded_volume((32, 32, 32)), psf=0, seed=1).image.astype(np.float32)
    given = {"periodic_axis": axis, "slice_axis": 1, "modality": "US", "working_scale": (1, 1, 1)}
    rolled = denoise(np.roll(volume, 16, axis), **given)
    np.testing.assert_allclose(np.roll(rolled, -16, axis), denoise(volume, **given), atol=1)
