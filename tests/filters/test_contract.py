"""The rules that every filter keeps, run over every method."""

import inspect
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from helpers import rms, speckled

import itk_mld
from itk_mld.evaluation import simulate
from itk_mld.filters import METHODS, filter_class


@pytest.fixture(params=list(METHODS))
def cls(request):
    return filter_class(request.param)


def supports(cls, name, value):
    """Whether the method takes a common parameter. If not, it must refuse it by name."""
    if name not in cls.declarations().refused:
        return True
    with pytest.raises(ValueError, match=name):
        cls(**{name: value})
    return False


def test_the_class_is_public(cls):
    assert getattr(itk_mld, cls.__name__) is cls


@pytest.mark.parametrize("shape", [(40, 48), (12, 20, 24), (2, 10, 16, 18), (1, 40, 48)])
def test_simpleitk_geometry_and_metadata_survive(cls, shape):
    pixels = speckled(shape).astype(np.uint8)
    image = sitk.GetImageFromArray(pixels, isVector=False)
    ndim = len(shape)
    image.SetSpacing([0.02, 0.03, 0.05, 40][:ndim])
    image.SetOrigin([5, -3, 2, 1][:ndim])
    direction = np.eye(ndim)
    direction[:2, :2] = [[0.6, -0.8], [0.8, 0.6]]
    image.SetDirection(direction.ravel().tolist())
    image.SetMetaData("0010|0010", "Zoë")
    result = cls().Execute(image)
    for getter in ("GetSize", "GetSpacing", "GetOrigin", "GetDirection", "GetPixelID"):
        assert getattr(result, getter)() == getattr(image, getter)()
    assert result.GetMetaData("0010|0010") == "Zoë"
    assert np.array_equal(sitk.GetArrayViewFromImage(image), pixels)
    assert not np.array_equal(sitk.GetArrayViewFromImage(result), pixels)


def test_nibabel_keeps_its_affine_and_agrees_with_numpy(cls):
    pixels = speckled((20, 24, 12))
    affine = np.array([[0.5, 0, 0, 3], [0, 1, 0.6, 4], [0, 0, 0.8, 5], [0, 0, 0, 1]])
    image = nib.Nifti1Image(pixels, affine)
    image.header["descrip"] = b"kept"
    result = cls().Execute(image)
    assert result.header.binaryblock == image.header.binaryblock
    assert np.array_equal(result.affine, affine)
    assert rms(result.get_fdata() - cls(spacing=(0.5, 1, 1)).Execute(pixels)) < 0.3


def test_units_do_not_matter(cls):
    grey = speckled().astype(np.uint8)
    f = cls(output_pixel_type=np.float32)
    expected = f.Execute(grey)
    assert rms(f.Execute(grey.astype(np.uint16) * 257) / 257 - expected) < 0.2
    assert rms(f.Execute(grey / np.float32(255)) * 255 - expected) < 0.2
    assert rms(f.Execute(grey / 255.0) * 255 - expected) < 0.2


def test_transposing_transposes(cls):
    image = speckled((70, 90))
    result = cls(spacing=(1, 2)).Execute(image)
    assert rms(cls(spacing=(2, 1)).Execute(image.T).T - result) < 0.2
    assert rms(cls(spacing=(1000, 2000)).Execute(image) - result) < 0.01


def test_an_axis_of_length_one_plays_no_part(cls):
    image = speckled()
    result = cls(spacing=(1, 0.001, 1)).Execute(image[:, None])
    assert np.array_equal(result[:, 0], cls().Execute(image))


@pytest.mark.parametrize("spacing", [(1, 1000), (1e-6, 1e-6)])
def test_no_spacing_diverges(cls, spacing):
    result = cls(spacing=spacing).Execute(speckled())
    assert -100 < result.min() < result.max() < 400


def configuration(method, **keywords):
    return pytest.param({"method": method, **keywords}, id="-".join([method, *keywords.values()]))


ENERGIES = [configuration(method) for method in METHODS] + [
    *(configuration("mld", regularizer=name) for name in ("tv", "tgv", "patch")),
    *(configuration("srad", variant=name) for name in ("dpad", "textbook")),
    *(configuration("sylvester", prior=name) for name in ("l2", "benford")),
    *(configuration("sylvester", noise_model=name) for name in ("poisson", "rayleigh")),
]


@pytest.mark.filterwarnings("ignore:.*unchanged")
@pytest.mark.parametrize("keywords", ENERGIES)
def test_the_result_tends_to_the_input_with_the_strength(keywords):
    image = speckled()  # Its noise has an SD of 15.
    assert np.array_equal(itk_mld.denoise(image, strength=0, **keywords), image)
    for strength, most in ((1e-300, 0.1), (1e-9, 0.1), (1e-3, 0.5)):
        assert rms(itk_mld.denoise(image, strength=strength, **keywords) - image) < most


@pytest.mark.parametrize("keywords", ENERGIES)
def test_each_doubling_of_the_strength_up_to_4_leaves_less_speckle(keywords):
    """On uniform tissue, all that varies is speckle."""
    image = simulate(np.zeros((96, 96)), psf=1).image.astype(np.float32)
    if keywords["method"] == "retinex":  # Its contrast stretch enlarges whatever is left.
        keywords = keywords | {"enhance": False}
    left = [itk_mld.denoise(image, strength=s, **keywords).std() for s in (0, 0.5, 1, 2, 4)]
    assert (np.diff(left) < 0).all(), left
    # OBNLM can do no more than average its search window, and is close to that at strength 1.
    # The network leaves 2% of the speckle at strength 1, and only as a slow drift.
    nearly_done = keywords["method"] == "obnlm" or left[2] < 0.025 * left[0]
    assert left[4] < (0.95 if nearly_done else 0.75) * left[2], left


@pytest.mark.filterwarnings("ignore:The image came back unchanged")
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (50,), (1, 50), (3, 3, 2)])
def test_tiny_images_work(cls, shape):
    result = cls().Execute(speckled(shape))
    assert result.shape == shape
    assert np.isfinite(result).all()


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_flat_image_is_returned(cls, value):
    image = np.full((20, 20), value, np.float32)
    with pytest.warns(UserWarning, match="came back unchanged"):
        np.testing.assert_array_equal(cls().Execute(image), image)


def test_pixels_outside_the_mask_stay_and_influence_nothing(cls):
    image = speckled((96, 96))
    mask = np.ones(image.shape, bool)
    mask[20:30, 10:50] = mask[:, 90:] = False
    if not supports(cls, "mask_image", mask):
        return
    result = cls(mask_image=mask).Execute(image)
    assert np.array_equal(result[~mask], image[~mask])
    other = cls(mask_image=mask).Execute(np.where(mask, image, np.float32(1e4)))
    assert np.array_equal(other[mask], result[mask])
    holes = np.where(mask, image, np.float32(np.nan))
    holes[25, 20] = np.inf
    np.testing.assert_array_equal(cls().Execute(holes), np.where(mask, result, holes))


def test_frames_are_solved_apart_with_one_estimate(cls):
    cine = np.stack([speckled(seed=seed) for seed in range(3)])
    apart = {"temporal_radius": 0} if "temporal_radius" in cls.declarations().parameters else {}
    f = cls(time_axis=0, **apart)
    result = f.Execute(cine)
    alone = cls(**f.GetResolvedParameters()).Execute(cine[[1, 1, 1]])
    assert rms(alone[0] - result[1]) < 0.3


def test_temporal_weight_couples_frames(cls):
    if not supports(cls, "temporal_weight", 1):
        return
    cine = np.stack([speckled(seed=seed) for seed in range(4)])
    apart, coupled = (cls(time_axis=0, temporal_weight=w).Execute(cine) for w in (0, 1))
    assert coupled.std(axis=0).mean() < 0.9 * apart.std(axis=0).mean()


def test_a_periodic_axis_has_no_seam(cls):
    if not supports(cls, "periodic_axis", 1):
        return
    image = speckled((64, 96))
    f = cls(periodic_axis=1)
    result = f.Execute(image)
    turned = cls(**f.GetResolvedParameters()).Execute(np.roll(image, 40, 1))
    assert rms(np.roll(turned, -40, 1) - result) < 0.5


def test_resolved_parameters_repeat_the_run(cls):
    image, f = speckled(), cls(strength=1.3)
    result = f.Execute(image)
    assert np.array_equal(cls(**f.GetResolvedParameters()).Execute(image), result)
    assert np.array_equal(f.Execute(image * 2), cls(strength=1.3).Execute(image * 2))


@pytest.mark.usefixtures("small_parts")
def test_threads_do_not_change_the_result(cls):
    image = speckled((280, 256))
    one, three = (cls(number_of_threads=n).Execute(image) for n in (1, 3))
    assert rms(one - three) < 0.01


def test_stopping_short_is_reported(cls):
    if supports(cls, "tolerance", 1e-9) and supports(cls, "number_of_iterations", 2):
        with pytest.warns(itk_mld.ConvergenceWarning, match="number_of_iterations"):
            cls(number_of_iterations=2, tolerance=1e-9).Execute(speckled())
        f = cls(number_of_iterations=5, tolerance=0)
        f.Execute(speckled())
        assert f.GetElapsedIterations() == 5


def test_doppler_stays_and_tissue_is_denoised(cls):
    rgb = np.repeat(speckled().astype(np.uint8)[..., None], 3, axis=-1)
    rgb[10:20, 10:30] = (220, 40, 10)
    result = sitk.GetArrayFromImage(cls().Execute(sitk.GetImageFromArray(rgb, isVector=True)))
    assert np.array_equal(result[10:20, 10:30], rgb[10:20, 10:30])
    assert np.array_equal(result[30:, :, 0], result[30:, :, 2])
    assert not np.array_equal(result[30:], rgb[30:])


def test_events_come_in_order_on_the_calling_thread(cls):
    f, seen, progress, threads = cls(time_axis=0, number_of_threads=2), [], [], set()
    for name in ("Start", "Progress", "End", "Abort"):
        f.AddCommand(getattr(sitk, f"sitk{name}Event"), lambda name=name: seen.append(name))
    f.AddCommand(sitk.sitkProgressEvent, lambda: progress.append(f.GetProgress()))
    f.AddCommand(sitk.sitkAnyEvent, lambda: threads.add(threading.get_ident()))
    f.Execute(np.stack([speckled(seed=seed) for seed in range(5)]))
    assert (seen[0], set(seen[1:-1]), seen[-1]) == ("Start", {"Progress"}, "End")
    assert progress == sorted(progress)
    assert (progress[0], progress[-1]) == (0, 1)
    assert len(progress) > 2
    assert threads == {threading.get_ident()}


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_a_run_can_be_stopped_and_the_filter_used_again(cls, error):
    f, seen = cls(), []
    stop = f.Abort if error is RuntimeError else lambda: signal.raise_signal(signal.SIGINT)
    f.AddCommand(sitk.sitkProgressEvent, lambda: 0 < f.GetProgress() < 1 and stop())
    f.AddCommand(sitk.sitkAbortEvent, lambda: seen.append("abort"))
    f.AddCommand(sitk.sitkEndEvent, lambda: seen.append("end"))
    with pytest.raises(error):
        f.Execute(speckled())
    assert seen == ["abort"]
    f.RemoveAllCommands()
    assert np.array_equal(f.Execute(speckled()), cls().Execute(speckled()))


def test_one_filter_serves_several_threads(cls):
    f, images = cls(), [speckled(seed=seed) * (seed + 1) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(f.Execute, images))
    for image, result in zip(images, results, strict=True):
        assert np.array_equal(result, cls().Execute(image))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_pickled_filter_works_after_fork(cls):
    f, image = cls(strength=0.8, number_of_threads=2), speckled((280, 256))
    f.AddCommand(sitk.sitkEndEvent, lambda: None)
    expected = f.Execute(image)
    assert pickle.loads(pickle.dumps(f)).GetResolvedParameters() == f.GetResolvedParameters()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(f.Execute, (image,)).get(120), expected)


@pytest.mark.parametrize(
    ("method", "preset"), [(m, p) for m in METHODS for p in filter_class(m).declarations().presets]
)
def test_every_preset_runs_and_follows_a_change_of_units(method, preset):
    cls, image = filter_class(method), speckled((32, 36))
    result = cls(preset=preset).Execute(image)
    assert rms(result - image) > 0.01
    assert rms((cls(preset=preset).Execute(3 * image - 500) + 500) / 3 - result) < 0.3


def test_negative_values_work_as_well_as_any(cls):
    image = speckled()
    assert rms(cls().Execute(image - 1000) + 1000 - cls().Execute(image)) < 0.3


@pytest.mark.parametrize(
    "method", [m for m in METHODS if "time_step" in filter_class(m).declarations().parameters]
)
def test_a_step_that_would_diverge_is_refused_with_the_bound(method):
    cls = filter_class(method)
    assert cls(time_step=0.25).Execute(speckled()).max() <= speckled().max()
    with pytest.raises(ValueError, match=r"time_step=0\.25 .* at most 0\.166667"):
        cls(time_step=0.25).Execute(speckled((8, 9, 10)))


def test_volumes_can_be_coupled_masked_and_periodic_at_once(cls):
    if not supports(cls, "temporal_weight", 1):
        return
    cine = np.stack([speckled((12, 14, 16), seed) for seed in range(3)])
    cine[:, 3:5, 4:7, 2] = np.nan
    apart, coupled = (
        cls(time_axis=0, temporal_weight=w, periodic_axis=2).Execute(cine) for w in (0, 1)
    )
    assert np.array_equal(np.isnan(coupled), np.isnan(cine))
    assert np.nanstd(np.diff(coupled, axis=0)) < np.nanstd(np.diff(apart, axis=0))


def shown_defaults(function):
    signature = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in signature if each.default is not each.empty}


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_passing_the_defaults_that_a_signature_shows_changes_nothing(method):
    cls, image = filter_class(method), speckled((32, 40))
    expected = cls().Execute(image)
    assert np.array_equal(cls(**shown_defaults(cls)).Execute(image), expected)
    defaults = shown_defaults(itk_mld.denoise)
    assert np.array_equal(itk_mld.denoise(image, **defaults | {"method": method}), expected)
    for name, value in (shown_defaults(cls) | defaults).items():
        if value is not None and name != "method":
            assert np.array_equal(itk_mld.denoise(image, method, **{name: value}), expected), name


def test_a_name_has_one_kind_in_all_methods():
    kinds = {}
    for method in METHODS:
        for name, parameter in filter_class(method).declarations().parameters.items():
            assert kinds.setdefault(name, parameter.kind) is parameter.kind, name
