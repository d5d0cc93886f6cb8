"""What the pixels say of speckle, on images that the classifier was not fitted on."""

import numpy as np
import pytest
from helpers import folds, read_sample, wires
from scipy import ndimage
from skimage import data

from itk_mld import MLDImageFilter
from itk_mld.evaluation import simulate
from itk_mld.noise.decision.classifier import speckle_log_odds


def has_speckle(image, **parameters):
    return MLDImageFilter(**parameters)._speckle_in(image).present


def with_noise(image, share):
    return image + share * np.ptp(image) * np.random.default_rng(0).normal(size=image.shape)


def exports(scan):
    rows, columns = scan.shape
    return {
        "as it is": scan,
        "cropped": scan[rows // 4 : -rows // 4, columns // 4 : -columns // 4],
        "doubled": scan.repeat(2, 0).repeat(2, 1),
        "enlarged": ndimage.zoom(scan, 3, order=1),
    }


@pytest.mark.parametrize(
    "options", [{"psf": (0.7, 1.3)}, {"psf": (1.3, 2.2), "grey_map": 1.6}, {"looks": 4}]
)
@pytest.mark.parametrize("scene", ["vessel", "layers"])
def test_a_simulated_scan_has_speckle_however_it_was_exported(scene, options):
    scans = exports(simulate(scene, (192, 192), **options).image)
    assert [name for name, scan in scans.items() if not has_speckle(scan)] == []


def test_a_simulated_volume_has_speckle():
    assert has_speckle(simulate("cysts", (48, 64, 64)).image)


@pytest.mark.parametrize("name", ["bmode/hc18_001.png", "ivus/deepivus_frame.png"])
def test_a_real_scan_has_speckle_however_it_was_exported(samples, name):
    pixels = read_sample(samples / name).pixels
    scans = exports(pixels if pixels.ndim == 2 else pixels[..., 1])
    assert [name for name, scan in scans.items() if not has_speckle(scan)] == []


@pytest.mark.parametrize("share", [0, 0.01, 0.04])
def test_anatomy_print_and_photographs_have_none(share):
    images = {"slice": folds((160, 160)), "volume": folds((48, 64, 64)), "wires": wires()}
    images |= {"page": data.page(), "camera": data.camera(), "coins": data.coins()}
    assert [name for name, each in images.items() if has_speckle(with_noise(each, share))] == []


def test_the_colours_of_a_stain_count_against_speckle():
    stained = data.immunohistochemistry()[:200, :200]
    colour = MLDImageFilter(channel_axis=2)._speckle_in(stained)
    grey = MLDImageFilter()._speckle_in(stained[..., 1])
    assert not colour.present
    assert colour.probability < grey.probability / 2


def test_units_mirrors_and_transposition_change_nothing():
    scan = simulate("vessel", (131, 90), looks=4).image.astype(np.float32)
    odds = [speckle_log_odds([(each, None)]) for each in (scan, scan[::-1].T, scan / 255 - 3)]
    assert odds == pytest.approx(odds[:1] * 3, abs=0.05)


def test_what_is_outside_the_mask_does_not_count():
    image = np.hstack([simulate("cysts", (160, 160)).image, with_noise(folds((160, 160)), 0.02)])
    left = np.broadcast_to(np.arange(320) < 160, image.shape)
    assert has_speckle(image, mask_image=left)
    assert not has_speckle(image, mask_image=~left)


@pytest.mark.parametrize("image", [np.ones((40, 40)), np.arange(400.0).reshape(4, 100)])
def test_a_blank_or_a_strip_has_no_texture_to_judge(image):
    assert speckle_log_odds([(image, None)]) is None
