"""The learned regulariser: when it runs, and the rules that it keeps."""

import itertools
import multiprocessing
import os
import subprocess
import sys
import warnings
from functools import cache

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import itk_mld
from itk_mld.evaluation import simulate
from itk_mld.solvers.learned import planes
from itk_mld.solvers.learned.fill import fill_outside


@cache
def scan(scene="vessel", shape=(100, 120), **options):
    return simulate(scene, shape, realisations=30, seed=41, **options)


def floats(**options):
    return scan(**options).image.astype(np.float32)


def rms(first, second=0):
    return np.sqrt(np.mean((np.asarray(first, float) - second) ** 2))


def chosen(image, **parameters):
    denoiser = itk_mld.MLDImageFilter(**parameters)
    denoiser.Execute(image)
    return denoiser


def of_modality(pixels, modality):
    image = sitk.GetImageFromArray(pixels)
    if modality:
        image.SetMetaData("0008|0060", modality)
    return image


@pytest.mark.parametrize(
    "given",
    [
        {"alpha": 0.1},
        {"noise_model": "generalized-gamma"},
        {"noise_model": "gaussian"},
        {"nu": 1.0},
        {"log_compressed": False},
        {"edge_gradient": 0},
        {"keep_background": False},
        {"solver": "primal-dual"},
        {"tolerance": 0.02},
        {"number_of_iterations": 500},
        {"temporal_weight": 0},
    ],
    ids=str,
)
def test_whoever_gives_part_of_the_energy_gets_tv(given):
    image = floats(shape=(48, 56))
    assert itk_mld.MLDImageFilter(**given).GetRegularizer() == "tv"
    np.testing.assert_array_equal(
        itk_mld.denoise(image, **given), itk_mld.denoise(image, regularizer="tv", **given)
    )


@pytest.mark.parametrize(
    ("shape", "modality", "regularizer", "model"),
    [
        ((48, 56), None, "learned", "generalized-gamma"),
        ((48, 56), "US", "learned", "generalized-gamma"),
        ((48, 56), "CT", "learned", "gaussian"),
        ((48, 56), "MR", "learned", "gaussian"),
        ((48, 56), "PT", "learned", "gaussian"),
        ((48, 56), "NM", "learned", "poisson"),
        ((12, 200), "US", "tv", "generalized-gamma"),
        ((24, 32, 32), "US", "learned", "generalized-gamma"),
        ((24, 32, 32), None, "learned", "generalized-gamma"),
    ],
)
def test_the_kind_of_image_chooses(shape, modality, regularizer, model):
    image = of_modality(scan(shape=shape).image, modality)
    denoiser = itk_mld.MLDImageFilter()
    result = denoiser.Execute(image)
    assert (denoiser.GetRegularizer(), denoiser.GetNoiseModel()) == (regularizer, model)
    again = itk_mld.denoise(image, **denoiser.GetResolvedParameters())
    np.testing.assert_array_equal(*map(sitk.GetArrayFromImage, (again, result)))


def test_all_that_tv_reads_back_is_read_back():
    with_tv, default = (chosen(floats(), regularizer=name) for name in ("tv", None))
    assert set(default.GetResolvedParameters()) == {
        *with_tv.GetResolvedParameters(),
        "network_share",
        "temporal_radius",
        "weights",
        "working_scale",
    }
    assert default.GetAlpha() == with_tv.GetAlpha()


@pytest.mark.parametrize("given", [{"temporal_weight": 1}, {"solver": "fixed-point"}], ids=str)
def test_what_it_cannot_do_is_refused_by_name(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        itk_mld.denoise(np.stack([floats()] * 3), regularizer="learned", time_axis=0, **given)


@pytest.mark.parametrize("scene", ["vessel", "layers", "texture"])
def test_it_is_nearer_the_truth_than_tv_and_any_blur(scene):
    case = scan(scene, (192, 192))
    error = rms(itk_mld.denoise(case.image), case.truth)
    assert error < rms(itk_mld.denoise(case.image, regularizer="tv"), case.truth)
    for widths in itertools.product((1, 2, 3, 5), (2, 3, 5, 8)):
        assert error < 1.03 * rms(ndimage.gaussian_filter(case.image * 1.0, widths), case.truth)


def test_an_envelope_needs_no_parameter():
    scene = np.where(np.arange(160) < 80, 0.0, 20.0) * np.ones((160, 1))
    envelope = simulate(scene, psf=(0.7, 1.0), seed=2).envelope
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = itk_mld.denoise(envelope)
    for half in (np.s_[:, :60], np.s_[:, 100:]):
        assert result[half].std() < 0.05 * result[half].mean()
        assert result[half].mean() == pytest.approx(envelope[half].mean(), rel=0.06)


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (257, -9000), (1e12, 1e16)])
def test_it_follows_gain_and_offset_to_rounding(gain, offset):
    image = floats().astype(np.float64)
    result = (itk_mld.denoise(gain * image + offset) - offset) / gain
    np.testing.assert_allclose(result, itk_mld.denoise(image), atol=0.02)


@pytest.mark.parametrize("shape", [(100, 120), (25, 37, 41)])
def test_it_transposes_to_rounding(shape):
    image = floats(shape=shape)
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 4) < 0.02
    straight, turned = (
        itk_mld.denoise(turn(image), regularizer="learned", mask_image=turn(mask))
        for turn in (np.asarray, np.transpose)
    )
    np.testing.assert_allclose(turned.T, straight, atol=0.02)


@pytest.mark.parametrize("axis", [0, 1])
def test_it_mirrors_to_rounding_where_no_side_needs_padding(axis):
    image = floats(shape=(96, 128))
    mirrored = itk_mld.denoise(np.flip(image, axis))
    np.testing.assert_allclose(np.flip(mirrored, axis), itk_mld.denoise(image), atol=0.02)


@pytest.mark.parametrize("shape", [(100, 120), (25, 37, 41)])
def test_what_is_outside_influences_nothing(shape):
    image, mask = floats(shape=shape), np.ones(shape, bool)
    mask[..., :18] = mask[..., 25:30, 28:33] = False
    results = [
        itk_mld.denoise(np.where(mask, image, np.float32(other)), regularizer="learned", **how)
        for other, how in ((0, {"mask_image": mask}), (1e6, {"mask_image": mask}), (np.nan, {}))
    ]
    for result in results[1:]:
        np.testing.assert_allclose(result[mask], results[0][mask], atol=1e-3)
    assert (results[1][~mask] == 1e6).all()


def test_the_border_of_a_mask_is_denoised_and_keeps_its_brightness():
    case = simulate(np.zeros((160, 160)), realisations=10, seed=5)
    radius = np.hypot(*(np.indices((160, 160)) - 80))
    rim = (radius < 70) & (radius > 66)
    result = itk_mld.denoise(case.image * 1.0, mask_image=radius < 70)
    assert rms(result[rim], case.truth.mean()) < 0.2 * case.image.std()


@pytest.mark.parametrize("radius", [10, 16, 22])
def test_a_small_mask_is_denoised(radius):
    image = simulate(np.zeros((96, 96)), psf=(0.7, 1.3), seed=radius).image
    mask = np.hypot(*(np.indices(image.shape) - 40)) < radius
    assert itk_mld.denoise(image, mask_image=mask)[mask].std() < 0.4 * image[mask].std()


@pytest.mark.parametrize("seed", range(5))
def test_filling_keeps_the_inside_and_its_range(seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(10, 20, rng.integers(1, 70, 2)).astype(np.float32)
    inside = rng.random(values.shape) < rng.choice([0.01, 0.5])
    inside.flat[0] = True
    filled = np.where(inside, values, np.float32(-999))
    fill_outside(filled, inside)
    np.testing.assert_array_equal(filled[inside], values[inside])
    assert (
        values[inside].min() - 1e-3 <= filled.min() <= filled.max() <= values[inside].max() + 1e-3
    )


def test_tiles_leave_no_seam(monkeypatch):
    image = floats(shape=(330, 470))
    whole = itk_mld.denoise(image)
    monkeypatch.setattr(planes, "LONGEST", 160)
    difference = itk_mld.denoise(image) - whole
    assert 0 < abs(difference).max() < 1.5
    assert rms(difference) < 0.1


def test_a_periodic_axis_has_no_seam():
    image = floats(scene="texture", shape=(96, 128))
    turned = itk_mld.denoise(np.roll(image, 48, 1), periodic_axis=1)
    assert abs(np.roll(turned, -48, 1) - itk_mld.denoise(image, periodic_axis=1)).max() < 1.5
    assert abs(np.roll(turned, -48, 1) - itk_mld.denoise(image)).max() > 5


def test_strength_is_monotone_and_continuous():
    image, strengths = floats(), (0, 1e-6, 0.3, 0.7, 0.999, 1, 1.001, 1.3, 2, 3, 4)
    results = [itk_mld.denoise(image, strength=strength) for strength in strengths]
    removed = [rms(result, image) for result in results]
    roughness = [np.hypot(*np.gradient(result)).mean() for result in results]
    assert (np.diff(removed) > 0).all()
    assert (np.diff(roughness) < 0).all()
    assert removed[1] < 1e-3
    assert rms(results[4], results[6]) < 0.1
    assert rms(results[-1], results[5]) > 1


def test_a_volume_gains_from_all_three_axes():
    case = scan(shape=(40, 64, 64), psf=(1.0, 0.8, 1.2))
    volume, frames, tv = (
        rms(itk_mld.denoise(case.image, **how), case.truth)
        for how in ({"regularizer": "learned"}, {"time_axis": 0}, {"regularizer": "tv"})
    )
    assert volume < min(frames, tv)


def test_a_clean_picture_comes_back_almost_unchanged():
    truth = np.rint(simulate("vessel", (160, 160), looks=8, realisations=300, seed=3).truth)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert rms(itk_mld.denoise(truth), truth) < 0.8


def _in_child(image, queue):
    queue.put(itk_mld.denoise(image, number_of_threads=2))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_runs_it_on_threads_and_ends():
    image, context = floats(), multiprocessing.get_context("fork")
    expected, queue = itk_mld.denoise(image, number_of_threads=2), context.Queue()
    child = context.Process(target=_in_child, args=(image, queue), daemon=True)
    child.start()
    np.testing.assert_array_equal(queue.get(timeout=60), expected)
    child.join(60)
    assert child.exitcode == 0


def test_it_loads_no_compiler_and_turns_telemetry_off_first():
    script = """
import os, sys, numpy, itk_mld

class Watch:
    def find_spec(self, name, *_):
        if name == "onnxruntime":
            print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
            os.environ["ORT_DISABLE_TELEMETRY"] = "1"

sys.meta_path.insert(0, Watch())
itk_mld.denoise(numpy.random.default_rng(0).normal(size=(64, 64)))
print("numba" in sys.modules, "scipy" in sys.modules)
"""
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["1", "False", "False"]
