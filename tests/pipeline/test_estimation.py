"""`estimate_noise` against noise that is known."""

import numpy as np
import pytest
import SimpleITK as sitk
from helpers import blob, rms
from scipy import ndimage, stats

from itk_mld import GaussianNoise, GeneralizedGammaNoise, denoise, estimate_noise
from itk_mld.evaluation import phantom, simulate


def noise(shape=(256, 256), seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("scene", ["cysts", "vessel"])
@pytest.mark.parametrize(("gamma", "nu"), [(2, 1), (1.5, 1.5), (1, 4), (3, 0.6)])
def test_envelope_constants_are_recovered(gamma, nu, scene):
    clean = phantom(scene, (512, 512)) / 8.686
    envelope = np.exp(GeneralizedGammaNoise(gamma, nu).sample(clean, np.random.default_rng(3)))
    model = estimate_noise(envelope, log_compressed=False).model
    assert (model.gamma, model.nu) == pytest.approx((gamma, nu), rel=0.1)


@pytest.mark.parametrize("psf", [(0, 0), (0.8, 2.0), (2.0, 1.0), (0.6, 1.5, 1.0)])
def test_spread_skew_and_size_are_those_of_the_speckle(psf):
    shape = (256, 256) if len(psf) == 2 else (48, 64, 64)
    pure = simulate(np.zeros(shape), psf=psf, seed=1).image.astype(float)
    pure -= pure.mean()
    sizes = [
        1 + 2 * sum(np.mean(pure * np.roll(pure, lag, axis)) for lag in range(1, 7)) / pure.var()
        for axis in range(pure.ndim)
    ]
    found = estimate_noise(simulate("cysts", shape, psf=psf).image)
    assert found.noise_model == "generalized-gamma"
    assert found.sd == pytest.approx(pure.std(), rel=0.07)
    assert found.skew == pytest.approx(stats.skew(pure.ravel()), abs=0.2)
    assert found.speckle_size == pytest.approx(sizes, rel=0.2)
    assert not found.noise_by_level
    assert not found.noise_by_depth


def test_sizes_follow_the_images_axis_order():
    image = simulate("cysts", psf=(0.8, 2.0)).image
    other = estimate_noise(sitk.GetImageFromArray(image))
    assert other.speckle_size == estimate_noise(image).speckle_size[::-1]


def test_background_and_text_do_not_move_the_estimate():
    image = simulate("cysts").image
    framed = np.pad(image, ((90, 70), (110, 130)))
    framed[10:80, 5:480] = 255 * (noise((70, 475)) > 0.9) * (np.arange(70) % 16 < 10)[:, None]
    framed[200:202, 130:300] = 255
    plain, found = estimate_noise(image), estimate_noise(framed)
    assert found.sd == pytest.approx(plain.sd, rel=0.05)
    assert found.speckle_size == pytest.approx(plain.speckle_size, rel=0.1)
    result = denoise(framed)
    assert not result[:5].any()
    assert rms(result[:82].astype(float) - framed[:82]) < 0.1 * framed[:82].std()


def test_noise_that_follows_brightness():
    clean = np.tile(np.linspace(40, 220, 384)[np.arange(384) // 32 * 160 % 384], (256, 1))
    found = estimate_noise(clean + 0.6 * np.sqrt(clean) * noise(clean.shape))
    measured = found.sd * np.array(found.noise_by_level)
    assert len(measured) > 3
    assert measured == pytest.approx(0.6 * np.sqrt(found.noise_levels), rel=0.12)


def test_noise_that_follows_depth():
    clean, sd = blob((256, 256), 100, 140).T, np.linspace(4, 20, 256)[:, None]
    image = clean + sd * noise()
    found = estimate_noise(sitk.GetImageFromArray(image), modality="US")
    assert found.depth_axis == 1
    expected = np.interp((np.arange(6) + 0.5) / 6, [0, 1], [4, 20])
    assert found.sd * np.array(found.noise_by_depth) == pytest.approx(expected, rel=0.2)
    uniform = denoise(image, noise_by_depth=(1, 1), depth_axis=0, modality="US")
    assert rms(denoise(image, regularizer="tv", modality="US") - clean) < 0.9 * rms(uniform - clean)


def test_gaussian_and_poisson_data_are_named():
    clean = blob((256, 256), 10, 80)
    assert estimate_noise(clean + 3 * noise()).model == GaussianNoise(
        estimate_noise(clean + 3 * noise(), noise_model="gaussian").sd
    )
    assert estimate_noise(clean + 3 * noise()).sd == pytest.approx(3, rel=0.03)
    assert estimate_noise(np.random.default_rng(0).poisson(clean)).noise_model == "poisson"
    assert estimate_noise(np.rint(clean + 20 + 2 * noise())).noise_model == "gaussian"


def test_the_result_changes_smoothly_as_the_skew_changes_sign():
    clean, z = blob((128, 128), 80, 160), noise((128, 128))
    images = [clean + 10 * (z + s * (z * z - 1)) for s in np.linspace(-0.02, 0.02, 5)]
    results = [denoise(image, regularizer="tv", modality="US") for image in images]
    assert max(rms(step) for step in np.diff(results, axis=0)) < 0.15


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64])
@pytest.mark.parametrize("scene", ["vessel", "cysts", "layers", "struts", "texture"])
@pytest.mark.parametrize("blur", [0, 1.5])
@pytest.mark.filterwarnings("ignore:The image came back unchanged")
def test_a_clean_image_is_left_alone(scene, blur, dtype):
    clean = ndimage.gaussian_filter(140 + 4 * phantom(scene), blur).astype(dtype)
    assert rms(denoise(clean).astype(float) - clean) < 1


def specks():
    wires = np.zeros((300, 400))
    wires[[60, 60, 200, 210], [100, 300, 90, 280]] = 1
    wires = ndimage.gaussian_filter(wires, (3, 7))
    return np.rint(250 * wires / wires.max()).astype(np.uint8)


@pytest.mark.filterwarnings("ignore:The image came back unchanged")
def test_a_few_bright_specks_are_not_speckle():
    image = specks()
    assert abs(denoise(image, regularizer="tv").astype(float) - image).max() <= 3
    assert abs(denoise(image).astype(float) - image).max() <= 0.03 * 250  # The network.


def test_other_parameters_are_refused():
    with pytest.raises(TypeError, match="no parameter 'alpha'"):
        estimate_noise(noise(), alpha=1)


@pytest.mark.parametrize("air", [0, 60, 150])
def test_bone_in_air_is_not_speckle(air):
    walls = abs(ndimage.gaussian_filter(noise(seed=1), 9)) < 0.005
    clean = ndimage.gaussian_filter(np.pad(1800.0 * walls, air), 2) - 1000
    image = clean + 8 * ndimage.gaussian_filter(noise(clean.shape), 0.8)
    assert rms(denoise(image) - clean) < 0.05 * clean.std()


@pytest.mark.parametrize("crop", [np.s_[:], np.s_[100:420, 100:380], np.s_[200:400, 150:350]])
def test_a_real_ct_keeps_its_bone(samples, crop):
    image = sitk.GetArrayFromImage(sitk.ReadImage(str(samples / "ct_mr/ct_phantom_tilt/I200")))[0]
    assert rms(denoise(image[crop]) - image[crop]) < 10


def test_a_porous_mask_does_not_hide_the_noise():
    mask = np.random.default_rng(0).random((256, 256)) > 0.1
    assert estimate_noise(5 * noise(), mask_image=mask).sd == pytest.approx(5, rel=0.05)
