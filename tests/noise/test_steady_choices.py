"""A small change of the image makes a small change in what is chosen."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from helpers import read_sample, rms
from scipy import ndimage

from itk_mld import MLDImageFilter, denoise, estimate_noise
from itk_mld.evaluation import phantom, simulate
from itk_mld.noise.profiles import NoiseProfile
from itk_mld.noise.scene import describe_scene
from itk_mld.noise.weighted import quantile_mean

SHIFTS = [(0, 0), (0, 1), (3, 2), (5, 5)]
SIDE = 256

each_regularizer = pytest.mark.parametrize("regularizer", [None, "tv"])


def change_in_what_is_removed(image, corner, regularizer):
    (y, x), image = corner, image.astype(np.float32)
    crops = [image[y + i : y + i + SIDE, x + j : x + j + SIDE] for i, j in SHIFTS]
    crops += [crops[0][::-1], crops[0][:, ::-1]]
    removed = [rms(denoise(crop, regularizer=regularizer, modality="US") - crop) for crop in crops]
    return max(removed) / min(removed) - 1


@each_regularizer
@pytest.mark.parametrize("seed", range(8))
def test_shifts_and_mirrors_of_a_simulated_scan(seed, regularizer):
    rng = np.random.default_rng(seed)
    axial = rng.uniform(0, 3.5)
    image = simulate(
        str(rng.choice(["vessel", "cysts", "layers", "struts", "texture"])),
        (261, 261),
        psf=(axial, axial * rng.uniform(1, 2)),
        looks=int(rng.choice([1, 3])),
        dynamic_range=rng.uniform(40, 70),
        grey_map=rng.uniform(1, 2.2),
        seed=seed,
    ).image
    assert change_in_what_is_removed(image, (0, 0), regularizer) < 0.15


@each_regularizer
@pytest.mark.parametrize(
    ("name", "corner"),
    [
        ("bmode/hc18_001.png", (142, 277)),
        ("bmode/usgra_0001.png", (60, 120)),
        ("us_dicom/philips_mono_jpeglossless.dcm", (300, 380)),
        ("outlined/carotid/06.png", (162, 224)),
        ("outlined/nerve_block/12.png", (125, 136)),
    ],
)
def test_shifts_and_mirrors_of_a_real_scan(samples, name, corner, regularizer):
    assert change_in_what_is_removed(read_sample(samples / name).pixels, corner, regularizer) < 0.15


@pytest.mark.parametrize("seed", range(4))
def test_a_few_deep_holes_do_not_set_the_noise(seed):
    rng = np.random.default_rng(seed)
    holes = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 3)
    image = rng.normal(size=holes.shape) + 1e4 * (holes < np.quantile(holes, 0.97))
    assert estimate_noise(image, find_scan=False).sd == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("shape", [(130, 97), (601, 440), (30, 41, 52)])
def test_the_estimate_is_that_of_the_mirrored_and_transposed_image(shape):
    image = simulate("vessel", shape, grey_map=1.6).image
    found = estimate_noise(image, find_scan=False)
    other = estimate_noise(image[::-1].T, find_scan=False)
    assert (other.sd, other.skew) == pytest.approx((found.sd, found.skew), rel=1e-3)
    assert other.speckle_size == pytest.approx(found.speckle_size[::-1], rel=1e-3)


def test_the_estimate_has_no_jump_from_white_noise_to_wide_speckle():
    white = np.random.default_rng(0).normal(size=(160, 160))
    wide = ndimage.gaussian_filter(white, 2.5)
    wide /= wide.std()
    sds = [
        estimate_noise(wide + share * white, modality="US").sd
        for share in np.geomspace(0.02, 2, 49)
    ]
    # On the way the SD falls to that of the white part alone, by a factor of about 4.
    assert max(abs(np.log(b / a)) for a, b in itertools.pairwise(sds)) < 0.5
    assert sds[0] == pytest.approx(1, rel=0.2)


def test_wide_speckle_is_found_in_a_small_volume():
    scan = simulate(np.zeros((40, 56, 56)), psf=(2.4, 1.2, 2.4))
    assert estimate_noise(scan.image).sd == pytest.approx(scan.image.std(), rel=0.12)


def test_the_mean_between_quantiles_is_that_of_repeated_values():
    rng = np.random.default_rng(0)
    values, counts = rng.normal(size=20), rng.multinomial(100, np.full(20, 0.05))
    expected = np.sort(np.repeat(values, counts))[15:50].mean()
    assert quantile_mean(values, counts.astype(float), 0.15, 0.5) == pytest.approx(expected)


def test_the_scenes_gradient_is_that_of_scipys_blur():
    image = np.random.default_rng(0).normal(size=(300, 300))
    expected = np.median(ndimage.gaussian_gradient_magnitude(image, 1.1))
    holed = ndimage.gaussian_filter(phantom("cysts", image.shape), 2) > -1
    for inside in (None, holed):
        values = image if inside is None else np.where(inside, image, 50)
        scene = describe_scene([(values, inside)], (1.1, 1.1), (1, 1), NoiseProfile())
        assert scene.gradient == pytest.approx(expected, rel=0.1)


def test_choosing_loads_no_compiler():
    script = (
        "import sys, numpy, itk_mld\n"
        "f = itk_mld.MLDImageFilter(regularizer='tv', strength=0)\n"
        "f.Execute(numpy.random.default_rng(0).normal(size=(64, 64)))\n"
        "assert f.GetAlpha() > 0 and f.GetEdgeGradient() > 0\n"
        "assert 'numba' not in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
def test_any_shape_scale_and_mask_gets_a_finite_choice(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        shape = rng.choice([1, 2, 3, 4, 5, 7, 12, 33], rng.integers(2, 4))
        image = rng.normal(size=shape)
        image = [image, np.rint(image / 2), np.cumsum(image, 0), image * 0 + image[:1]][seed]
        image = (image * 10.0 ** rng.choice([-12, 0, 12])).astype(rng.choice(["f4", "f8"]))
        mask = rng.random(shape) < rng.choice([0.02, 0.5, 0.9, 1])
        chooser = MLDImageFilter(regularizer="tv", strength=0, mask_image=mask)
        chooser.Execute(image)
        assert np.isfinite([chooser.GetAlpha(), chooser.GetEdgeGradient() or 0]).all()
