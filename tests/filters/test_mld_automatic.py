"""MLD with no parameters, on simulated and on real speckle."""

import numpy as np
import pytest
import SimpleITK as sitk
from helpers import blob, psnr, rms, speckled
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

from itk_mld import MLDImageFilter, denoise
from itk_mld.evaluation import phantom, simulate
from itk_mld.solvers.core.blur import blur
from itk_mld.solvers.core.control import Control


@pytest.mark.parametrize(
    "options", [{"psf": 0}, {}, {"looks": 4}, {"dynamic_range": 50, "grey_map": 1.6}]
)
def test_it_beats_tuned_total_variation_and_is_near_its_own_best(options):
    scan = simulate("struts", (192, 192), realisations=60, seed=5, **options)
    noisy, sd = scan.image.astype(np.float32), np.std(scan.image - scan.truth)
    peer = max(
        psnr(denoise_tv_chambolle(noisy, sd * weight, eps=1e-5), scan.truth)
        for weight in (1.2, 1.7, 2.4, 3.4, 4.8)
    )
    scores = [psnr(denoise(noisy, strength=s), scan.truth) for s in (1, 0.6, 0.8, 1.25, 1.6)]
    assert scores[0] > peer
    assert scores[0] > max(scores) - 0.5


@pytest.mark.parametrize("strength", [0.1, 1, 3])
@pytest.mark.parametrize("grey_map", [1, 1.6])
def test_each_tissue_keeps_its_brightness(strength, grey_map):
    scene = np.repeat([-14.0, 0.0, 10.0], 96)[:, None] * np.ones(256)
    image = simulate(scene, grey_map=grey_map).image
    removed = image - denoise(image, strength=strength, output_pixel_type=np.float32)
    assert abs(removed.reshape(3, 96, 256)[:, 8:-8].mean(axis=(1, 2))).max() < 2


def test_an_envelope_keeps_its_mean():
    envelope = simulate("cysts").envelope
    assert denoise(envelope, log_compressed=False).mean() == pytest.approx(envelope.mean(), 0.03)


@pytest.mark.parametrize("peak", [3, 40, 2000])
def test_counts_are_denoised_and_kept(peak):
    clean = blob((128, 128), 0.05 * peak, peak)
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    f = MLDImageFilter(noise_model="poisson")
    result = f.Execute(counts)
    assert result.sum() == pytest.approx(counts.sum(), rel=0.002)
    assert rms(result - clean) < 0.4 * rms(counts - clean)
    assert np.array_equal(MLDImageFilter(**f.GetResolvedParameters()).Execute(counts), result)


def test_a_run_with_every_adaptation_repeats():
    image = simulate("vessel", grey_map=2).image * np.linspace(0.4, 1, 256)[:, None]
    f = MLDImageFilter()
    result = f.Execute(np.pad(image, 20))
    assert f.GetNoiseByLevel()
    assert np.array_equal(denoise(np.pad(image, 20), **f.GetResolvedParameters()), result)


def test_coupling_in_time_gains_without_ghosts():
    field = phantom("cysts", (160, 200))
    scans = [
        simulate(ndimage.shift(field, (0, t / 2), order=0, mode="nearest"), realisations=40, seed=t)
        for t in range(12)
    ]
    cine, truth = np.stack([s.image for s in scans]), np.stack([s.truth for s in scans])
    apart, coupled = (denoise(cine, time_axis=0, temporal_weight=w) for w in (0, 1))
    assert psnr(coupled, truth) > psnr(apart, truth) + 1
    moving = abs(truth[2:] - truth[:-2]) > 12
    assert rms((coupled - truth)[1:-1][moving]) < rms((apart - truth)[1:-1][moving])


@pytest.mark.parametrize("periodic_axis", [None, 0, 2])
def test_the_blur_is_scipys(periodic_axis):
    image, widths = speckled((5, 30, 41)), (3.0, 0.8, 2.0)
    modes = ["wrap" if axis == periodic_axis else "reflect" for axis in range(3)]
    expected = ndimage.gaussian_filter(image, widths, mode=modes, radius=(7, 2, 5))
    np.testing.assert_allclose(blur(image, widths, periodic_axis, None, Control()), expected, 1e-5)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"noise_levels": (2, 1), "noise_by_level": (1, 2)}, "give rising levels"),
        ({"alpha": 1, "noise_by_depth": (1, 2)}, "give both"),
        ({"speckle_size": (2, 2, 2)}, "give 2"),
        ({"solver": "fixed-point", "edge_gradient": 1}, "beyond solver"),
    ],
)
def test_adaptations_that_do_not_fit_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        denoise(speckled(), **parameters)


@pytest.mark.parametrize(
    "name",
    [
        "ivus/deepivus_frame.png",
        "bmode/hc18_001.png",
        "bmode/usgra_0001.png",
        "rf/MouseLiverB.mha",
        "plus/SpinePhantomFreehandReconstructed.mha",
        "us_dicom/acuson_ybr_full_rle.dcm",
        "us_dicom/philips_mono_jpeglossless.dcm",
    ],
)
def test_real_scans_lose_speckle_and_keep_brightness(samples, name):
    image = sitk.ReadImage(str(samples / name))
    if "Reconstructed" in name:  # Compounded from a sweep, it leaves the pixels in doubt.
        image.SetMetaData("0008|0060", "US")
    before, after = (
        sitk.GetArrayFromImage(i).squeeze().astype(float) for i in (image, denoise(image))
    )
    if image.GetNumberOfComponentsPerPixel() > 1:
        before, after = before[..., 1], after[..., 1]
    tissue = ndimage.uniform_filter(before, 15) > 35
    assert abs(np.mean((after - before)[tissue])) < 2
    steps = [np.median(abs(np.diff(a, axis=-2, append=0))[tissue]) for a in (before, after)]
    assert steps[1] <= 0.6 * steps[0]
    bright = np.quantile(before[tissue], 0.97)
    assert np.sum(after > bright) <= 1.05 * np.sum(before > bright)


def test_the_bone_scan_keeps_its_counts(samples):
    counts = sitk.GetArrayFromImage(sitk.ReadImage(str(samples / "photon/nm_bone_scan_counts.dcm")))
    assert denoise(counts, noise_model="poisson").sum() == pytest.approx(counts.sum(), rel=0.01)


def test_zeros_in_a_rounded_envelope_do_no_harm():
    scan = simulate("cysts")
    exact = 8 * scan.envelope
    assert (exact < 0.5).mean() > 0.01
    rounded, smooth = (denoise(a, log_compressed=False) for a in (np.rint(exact), exact))
    assert rms(rounded - smooth) < 0.05 * smooth.mean()
