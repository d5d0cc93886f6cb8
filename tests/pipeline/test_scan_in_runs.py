"""Only the scan changes, for every method; and what turns the search off."""

import numpy as np
import pytest
from helpers import read_sample
from PIL import Image
from scipy import ndimage
from screens import outline, screen

from itk_mld import MLDImageFilter, denoise, find_scan
from itk_mld.cli import main
from itk_mld.filters import METHODS, filter_class
from itk_mld.images.scan.area import HeaderRegion, find_area
from itk_mld.preview import panels

SMALL = {"shape": (150, 200), "size": 0.6}
WEIGHTS = {"charbonnier": "data_weight", "retinex": "data_weight", "obnlm": "smoothing"}


@pytest.mark.parametrize("method", METHODS)
def test_only_the_scan_changes_and_the_run_can_be_repeated(method):
    image, scan, _ = screen(quality=75, **SMALL)
    f = filter_class(method)()
    result = f.Execute(image)
    outside = ~ndimage.binary_dilation(scan, iterations=6)
    assert np.array_equal(result[outside], image[outside])
    assert (result != image)[scan].mean() > 0.7
    assert f.GetFindScan() is True
    assert np.array_equal(denoise(image, method, **f.GetResolvedParameters()), result)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "learned"])
def test_a_given_weight_turns_the_search_off(method):
    image = screen(**SMALL).image
    name = "number_of_iterations" if method == "srad" else WEIGHTS.get(method, "alpha")
    cls = filter_class(method)
    assert cls()._scan_area(image) is not None
    assert cls(**{name: 2})._scan_area(image) is None
    assert cls(**{name: 2}, find_scan=True)._scan_area(image) is not None
    for preset in cls.declarations().presets:
        assert cls(preset=preset)._scan_area(image) is None


def test_a_given_alpha_is_the_minimiser_over_the_whole_image():
    image, _, labels = screen(**SMALL)
    given = {"alpha": 0.1, "noise_model": "gaussian", "sigma": 20}
    result = denoise(image, **given)
    assert np.array_equal(result, denoise(image, mask_image=np.ones_like(image), **given))
    assert (result != image)[labels].mean() > 0.9


@pytest.mark.parametrize("search", [None, True])
def test_a_users_mask_overrules_and_a_headers_box_is_searched(search):
    image, _, labels = screen(**SMALL)
    box = np.ones(image.shape, bool)
    box[:14] = False
    changed = [
        denoise(image, mask_image=mask, find_scan=search) != image
        for mask in (box, box.view(HeaderRegion))
    ]
    assert changed[0][labels & box].any()
    assert not changed[1][labels].any()
    assert changed[1].any()


def test_black_inside_the_scan_is_treated_as_under_a_true_mask():
    image, scan, _ = screen("rectangle", (300, 400), level=45, gain=25)
    f = MLDImageFilter(output_pixel_type=np.float32, regularizer="tv")
    result = f.Execute(image)
    expected = denoise(image, **f.GetResolvedParameters(), mask_image=scan)
    black = ndimage.binary_erosion(scan & (image == 0), iterations=5)
    assert black.sum() > 500
    assert (result[black] != 0).mean() > 0.9
    assert abs(result - expected)[black].mean() < 0.5
    masked = denoise(image.astype(np.float32), mask_image=scan, regularizer="tv")
    assert (masked[black] != 0).mean() > 0.9
    # The network may leave wide black as it is, but fills what lies between speckles.
    holes = scan & (image == 0) & (ndimage.uniform_filter(image * 1.0, 7) > 8)
    assert holes.sum() > 500
    assert (denoise(image)[holes] != 0).mean() > 0.98


def test_a_cine_has_one_area_and_tinted_frames_have_that_of_their_grey():
    cine = np.stack([screen(seed=seed, **SMALL).image for seed in range(3)])
    f = MLDImageFilter(time_axis=0)
    area = f._scan_area(cine)
    assert area.shape == (1, *cine.shape[1:])
    assert not ((f.Execute(cine) != cine) & ~area).any()
    tinted = cine[..., None] * np.float32([1, 0.85, 0.65])
    assert np.array_equal(f._scan_area(tinted), area)


def test_a_record_of_release_0_2_keeps_its_outline_and_so_does_its_own_record():
    image = screen("disc", level=25, size=2).image
    f = MLDImageFilter(regularizer="tv")
    result, record = f.Execute(image), f.GetResolvedParameters()
    assert np.array_equal(denoise(image, **record), result)
    del record["scan_outline"]
    old = MLDImageFilter(**record)
    before = old.Execute(image)
    assert np.array_equal(old._scan_area(image), find_area(image[None], smooth=False))
    assert not np.array_equal(before, result)
    assert np.array_equal(denoise(image, **old.GetResolvedParameters()), before)


def test_without_speckle_nothing_noisy_is_left_out():
    image, rng = screen("disc", (200, 260), size=0.1).image * 1.0, np.random.default_rng(0)
    image *= outline("disc", image.shape)
    image[8:192, 8:12] = rng.normal(200, 20, (184, 4))
    changed = [denoise(image, modality=code) != image for code in ("US", "CT")]
    assert not changed[0][:, :20].any()
    assert changed[1][8:192, 8:12].mean() > 0.9


def test_a_block_is_not_searched():
    image, _, labels = screen(**SMALL)
    f = MLDImageFilter()
    result = f.Execute(image)
    again = MLDImageFilter(**f.GetResolvedParameters())
    assert (again._execute_block(image) != image)[labels].any()
    again.SetMaskImage(f._scan_area(image))
    assert np.array_equal(again._execute_block(image), result)


def test_inspect_and_the_preview_show_the_area(tmp_path, capsys):
    image, scan, _ = screen("rectangle", **SMALL)
    Image.fromarray(image).save(tmp_path / "screen.png")
    assert main(["inspect", str(tmp_path / "screen.png")]) == 0
    line = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("scan "))
    y, x = np.nonzero(scan)
    assert f"x {x.min()} to {x.max()}, y {y.min()} to {y.max()}" in line
    plane = panels.scan_plane(MLDImageFilter(), image)
    removed = panels.before_after("screen", image, image, plane)[2][1]
    assert np.array_equal(removed[..., 2] > removed[..., 0], ~plane)


# Boxes as (top, bottom, left, right), read off the pictures.
REAL_LABELS = {
    "philips_mono_jpeglossless.dcm": [(0, 100, 0, 1024), (100, 290, 0, 120), (690, 768, 0, 1024)],
    "philips_palette.dcm": [(0, 58, 0, 800), (60, 300, 0, 100), (80, 110, 115, 305)],
    "acuson_ybr_full_rle.dcm": [(0, 32, 0, 640), (0, 480, 495, 640), (0, 480, 0, 70)],
    "ge_doppler_rgb.dcm": [(0, 98, 0, 640), (350, 480, 0, 640)],
    "sonosite_cine_ybr422.dcm": [(0, 45, 0, 40), (0, 100, 293, 320), (218, 240, 0, 320)],
}


@pytest.mark.parametrize("name", REAL_LABELS)
def test_real_labels_are_outside_the_area_without_a_header(samples, name):
    image = read_sample(samples / "us_dicom" / name)
    frame = image.pixels[len(image.pixels) // 2] if "T" in image.axes else image.pixels
    area = find_scan(frame, channel_axis=-1 if "C" in image.axes else None, modality="US")
    assert area.mean() > 0.25
    for top, bottom, left, right in REAL_LABELS[name]:
        assert not area[top:bottom, left:right].any()


def test_the_real_echo_with_clipped_zeros_has_no_hole_in_its_area(samples):
    image = read_sample(samples / "us_dicom/philips_mono_jpeglossless.dcm").pixels
    area = MLDImageFilter()._scan_area(image)
    assert np.array_equal(ndimage.binary_fill_holes(area, np.ones((3, 3))), area)
    assert area[200:580, 450:600].all()
