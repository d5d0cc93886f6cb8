"""An envelope that is taken for B-mode gets a warning, and nothing else does."""

import warnings

import numpy as np
import pytest
from helpers import read_sample
from scipy import signal

from itk_mld import denoise, estimate_noise
from itk_mld.evaluation import phantom, simulate


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("psf", [0, (1, 2)])
def test_an_envelope_or_its_square_is_warned_of(psf, power):
    envelope = simulate("vessel", psf=psf).envelope ** power
    with pytest.warns(UserWarning, match="give log_compressed=False"):
        denoise(envelope, regularizer="tv", modality="US")
    assert "log_compressed=False" in str(estimate_noise(envelope, modality="US"))


@pytest.mark.parametrize(
    "parameters", [{"log_compressed": False}, {"noise_model": "gaussian"}, {"alpha": 1.0}]
)
def test_a_call_that_says_what_it_wants_is_not_warned(parameters):
    envelope = simulate("vessel", (128, 128)).envelope
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert denoise(envelope, **parameters).std() < envelope.std()


def test_b_mode_and_counts_are_not_envelopes():
    images = [simulate("vessel", grey_map=power).image for power in (1, 1.6, 2.2)]
    mean = 10 ** (phantom("vessel") / 20)
    images += [np.random.default_rng(0).poisson(peak * mean) for peak in (2, 5, 20)]
    assert not any(estimate_noise(image).looks_like_envelope for image in images)


def test_real_envelopes_are_recognised(samples):
    disk = read_sample(samples / "sweeps/rotating_disk_envelope.mha").pixels
    liver = abs(signal.hilbert(read_sample(samples / "rf/MouseLiverRF.mha").pixels))
    for envelope in (disk, disk[0], liver, liver[0]):
        time_axis = 0 if envelope.ndim == 3 else None
        assert estimate_noise(envelope, time_axis=time_axis).looks_like_envelope


@pytest.mark.parametrize(
    "name",
    [
        "ivus/deepivus_frame.png",
        "rf/MouseLiverB.mha",
        "us_dicom/doppler_rgb_planar1.dcm",
        "outlined/carotid/09.png",
        "photon/cell_migration_timelapse.tif",
        "ct_mr/ct_phantom_tilt/I200",
        "nifti/example4d_oblique.nii.gz",
    ],
)
def test_other_real_images_are_not(samples, name):
    assert not estimate_noise(read_sample(samples / name).to_simpleitk()).looks_like_envelope
