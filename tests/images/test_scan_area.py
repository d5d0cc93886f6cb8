"""The search for the scan area, on simulated screens whose outline is known."""

import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, spatial
from screens import OUTLINES, graphics, jpeg, outline, screen, tissue

from itk_mld.evaluation import phantom, simulate
from itk_mld.images.scan import shapes
from itk_mld.images.scan.area import find_area
from itk_mld.images.scan.widening import widened

SCREENS = {
    "plain": {},
    "jpeg": {"quality": 60},
    "video black": {"blank": 16, "quality": 85},
    "grey surround": {"blank": 40},
    "dim": {"level": 40, "gain": 14, "brightness": 150},
    "large": {"shape": (600, 800), "size": 2.5, "quality": 90},
}


def area_of(image):
    return find_area(image[None])


@pytest.mark.parametrize("seed", range(4))
def test_the_morphology_is_scipys(seed):
    rng = np.random.default_rng(seed)
    mask, levels = rng.random((31, 44)) < 0.15 * (seed + 1), rng.integers(0, 256, (31, 44), "u1")
    side = 2 * seed + 3
    assert np.array_equal(shapes.dilate(levels, seed + 1), ndimage.maximum_filter(levels, side))
    counts = ndimage.convolve(mask.astype(int), np.ones((side, side), int), mode="constant")
    assert np.array_equal(shapes.count_near(mask, seed + 1), counts)
    regions, (labels, count) = shapes.Regions(mask), ndimage.label(mask)
    assert sorted(regions.sizes) == sorted(np.bincount(labels.ravel())[1:])
    assert len(np.unique(labels[regions.first_pixels()])) == count
    sizes = np.bincount(labels.ravel())[labels]
    assert np.array_equal(regions.mask_of(regions.sizes > 3), mask & (sizes > 3))
    few = rng.random(mask.shape) < 0.01
    planes = spatial.ConvexHull(np.argwhere(few)).equations
    distances = np.tensordot(planes[:, :2], np.indices(few.shape), 1) + planes[:, 2, None, None]
    assert np.array_equal(shapes.convex_hull(few), (distances < 1e-9).all(axis=0))


@pytest.mark.parametrize("look", SCREENS)
@pytest.mark.parametrize("name", OUTLINES)
def test_the_scan_is_found_and_the_labels_are_not_in_it(name, look):
    image, scan, labels = screen(name, **SCREENS[look])
    area = area_of(image)
    assert not area[labels].any()
    assert area[scan & (image > 45)].mean() > 0.95
    # JPEG's ringing can fill the narrow gap between two scans.
    assert area[~scan].mean() < (0.07 if "two" in name else 0.02)


@pytest.mark.parametrize("name", ["curved", "trapezoid", "rectangle"])
def test_a_cyst_and_a_shadow_that_are_clipped_to_black_are_scan(name):
    image, scan, _ = screen(name, (360, 480))
    black = ndimage.binary_erosion(scan, iterations=5) & (image == 0)
    assert black.sum() > 2000
    assert area_of(image)[black].all()


@pytest.mark.parametrize(
    "look", [{"level": 25}, {"level": 60, "quality": 85}], ids=["dark", "jpeg"]
)
def test_a_disc_has_a_round_outline(look):
    image = screen("disc", (400, 400), size=2, **look).image

    def wobble(area):
        y, x = np.nonzero(area & ~ndimage.binary_erosion(area))
        return np.ptp(np.hypot(y - 199.5, x - 199.5)[y < 200])

    assert wobble(area_of(image)) < 2.5 < wobble(find_area(image[None], smooth=False))


@pytest.mark.parametrize("how", [Image.BILINEAR, Image.BICUBIC, Image.NEAREST])
@pytest.mark.parametrize("factor", [2, 3])
@pytest.mark.parametrize("name", ["sector", "curved", "rectangle"])
def test_an_enlarged_screen_has_the_area_of_its_original(name, factor, how):
    image, scan, labels = screen(name, (300, 400), size=1.5)
    large = np.asarray(Image.fromarray(image).resize((400 * factor, 300 * factor), how))
    area = area_of(large)[1::factor, 1::factor]
    assert not area[labels].any()
    assert (area != scan).mean() < 0.02


def test_a_second_black_and_a_faint_frame_are_not_scan():
    image, scan, _ = screen(blank=1)
    image[25:215, 60:260][~scan[25:215, 60:260]] = 0
    assert area_of(image)[~scan].mean() < 0.01
    image = screen().image
    image[30:215, 280] = 3
    assert area_of(image)[~scan].mean() < 0.01


def padded_ct():
    """A head in air, inside a circle of padding, with a couch that shows no grain."""
    rng, (y, x) = np.random.default_rng(0), np.indices((256, 256)) - 127.5
    image = np.where(np.hypot(y, x) < 70, rng.normal(30, 40, y.shape), -1000)
    image[200:204, 70:190] = 400
    return np.where(np.hypot(y, x) < 120, image + rng.normal(0, 2, y.shape), -3024)


@pytest.mark.parametrize("slices", [None, 30])
def test_without_speckle_only_the_blank_is_left_out(slices):
    image = padded_ct()
    head = np.hypot(*(np.indices(image.shape) - 127.5)) < 70
    if slices:
        image, head = np.stack([image] * slices, 1), np.stack([head] * slices, 1)
    area = widened(head, image[None], None)
    assert np.array_equal(area, image > -3024)


def test_without_speckle_writing_stays_out_and_small_objects_come_in():
    image, scan, labels = screen("disc", (480, 640))
    assert not widened(scan, image[None], None)[labels].any()
    image *= scan
    image[20:80:20, 30:34] = 200
    assert not widened(scan, image[None], None)[:, :40].any()
    image[20:80:20, 30] = 180
    assert widened(scan, image[None], None)[image > 0].all()
    image[20:220:20, 30:34] = np.arange(20, 220, 20)[:, None]
    assert widened(scan, image[None], None) is None


@pytest.mark.parametrize("name", OUTLINES)
def test_the_area_follows_mirrors_transposition_and_units(name):
    image = screen(name, (241, 322), quality=80).image
    area = area_of(image)
    assert np.array_equal(area_of(image[::-1, ::-1])[::-1, ::-1], area)
    assert np.array_equal(area_of(image.T).T, area)
    for other in (image * np.uint16(257), image / np.float32(255), image * 3e20 - 1e21, ~image):
        assert np.array_equal(area_of(other), area)


@pytest.mark.parametrize("seed", range(8))
def test_a_shift_or_a_crop_moves_little_tissue_in_or_out(seed):
    rng = np.random.default_rng(seed)
    image, scan, _ = screen(OUTLINES[seed % len(OUTLINES)], seed=seed)
    area = area_of(image)
    for most in (5, 60):
        top, left = rng.integers(1, most + 1, 2)
        crop = np.s_[top:, left:]
        moved = area_of(image[crop]) != area[crop]
        assert moved[image[crop] > 0].mean() < 0.02
        assert moved[~scan[crop]].mean() < 0.02


def spots(count, width, seed=0):
    rng, points = np.random.default_rng(seed), np.zeros((200, 200))
    points.flat[rng.integers(0, points.size, count)] = rng.uniform(0.3, 1, count)
    blurred = ndimage.gaussian_filter(points, width)
    return blurred / blurred.max()


def with_impulses(share):
    rng, clean = np.random.default_rng(0), np.pad(140 + 4 * phantom("cysts", (160, 160)), 40)
    return np.where(rng.random(clean.shape) < share, rng.uniform(0, 255, clean.shape), clean)


def counted(mean):
    return np.random.default_rng(0).poisson(mean)


ALL_SCAN = {
    "shadow at the border": lambda: tissue((200, 260)),
    "cyst at the border": lambda: tissue((300, 400))[:170, :225],
    "dark and clipped": lambda: np.maximum(simulate("vessel").image - 100.0, 0),
    "saturated": lambda: np.minimum(simulate("cysts").image + 100.0, 255),
    "cells on zero": lambda: counted(300 * spots(12, 5)),
    "points beside a cell": lambda: counted(300 * spots(25, 0.8) + 150 * spots(2, 14, 1)),
    "few photons": lambda: counted(10 * spots(25, 2) + 5 * spots(2, 14, 1) + 0.05),
    "clean": lambda: with_impulses(0),
    "2% impulses": lambda: with_impulses(0.02),
    "10% impulses": lambda: with_impulses(0.1),
    "flat": lambda: np.zeros((50, 50)),
    "no number": lambda: np.full((50, 50), np.nan),
    "infinite": lambda: np.full((50, 50), np.inf),
}


@pytest.mark.parametrize("kind", ALL_SCAN)
def test_an_image_that_is_all_scan_loses_nothing(kind):
    assert area_of(ALL_SCAN[kind]()) is None


def test_a_thin_bright_shell_on_zero_is_tissue():
    radius = np.hypot(*(np.indices((200, 200)) - 100))
    image = counted(np.select([radius < 80, radius < 86], [50, 250], 0))
    assert area_of(image)[radius < 86].all()


def test_a_box_that_was_blacked_out_and_a_banner_that_touches_the_scan_are_surround():
    image = ndimage.gaussian_filter(tissue((240, 320), level=150), 2).astype(np.uint8) + 1
    image = np.pad(image, ((30, 20), (20, 20)))
    image[200:240, 250:] = 0
    image[:29] = np.maximum(graphics(image.shape)[:29], 60)
    area = area_of(image)
    assert not area[200:240, 252:].any()
    assert area[:18].mean() < 0.01
    assert area[45:195, 25:335].all()


def test_a_faint_speck_does_not_stretch_the_area():
    image, scan, _ = screen("rectangle", level=40, gain=14)
    image[150, 285] = 2
    assert area_of(image)[~scan].mean() < 0.005


def soft_labelled_cine():
    """Its label is too blurred to be known for one in a single frame."""
    shape = 240, 320
    scan, label = outline("sector", shape), np.zeros(shape)
    label[20:34, 20:90] = 200 * np.random.default_rng(0).random((14, 70))
    label = ndimage.gaussian_filter(label, 2)
    return np.stack([np.where(scan, tissue(shape, seed), label) for seed in range(4)]), label > 20


def test_in_a_cine_what_never_changes_is_graphics():
    cine, label = soft_labelled_cine()
    assert area_of(cine[0])[label].any()
    assert not find_area(cine)[label].any()


def test_without_speckle_what_never_changes_stays_out_too():
    cine, label = soft_labelled_cine()
    assert not widened(find_area(cine), cine, None)[label].any()


def test_a_frozen_cine_or_a_blank_frame_changes_nothing():
    image = screen("two rectangles").image
    assert np.array_equal(find_area(np.stack([image] * 3)), area_of(image))
    assert np.array_equal(find_area(np.stack([image, 0 * image, image, image])), area_of(image))


def test_a_frozen_half_beside_a_moving_one_is_still_scan():
    first, scan, _ = screen("two rectangles")
    second = np.where(np.arange(320) > 120, screen("two rectangles", seed=1).image, first)
    assert find_area(np.stack([first, second]))[scan & (first > 45)].mean() > 0.99


@pytest.mark.parametrize("axis", range(3))
def test_screens_stacked_as_a_volume_keep_their_labels_out(axis):
    screens = [screen(shape=(180, 240), seed=seed) for seed in range(26)]
    volume = np.stack([jpeg(each.image, 80) for each in screens], axis)
    area = np.moveaxis(area_of(volume), axis, 0)
    assert not area[:, screens[0].labels].any()
    assert area[:, screens[0].scan].mean() > 0.95


def test_an_oblique_solid_is_cut_out_of_its_volume_with_its_cavity():
    z, y, x = np.indices((60, 70, 80)) - 32.0
    solid = (abs(x + 0.4 * z) < 22) & (abs(y - 0.3 * x) < 20) & (abs(z) < 22)
    noise = np.random.default_rng(0).normal(120, 25, solid.shape)
    volume = np.where(solid & (x * x + y * y + z * z > 60), noise, 0)
    assert np.array_equal(area_of(volume), solid)


def test_unknown_pixels_are_not_looked_at():
    image, _, labels = screen()
    known = np.zeros(image.shape, bool)
    known[20:215, 10:300] = True
    known[30:40, 60:80] = False
    area = find_area(image[None], known)
    assert not area[labels].any()
    other = np.where(known, image, np.random.default_rng(0).random(image.shape) * 1e4)
    assert np.array_equal(find_area(other[None], known), area)


def test_the_search_loads_neither_scipy_nor_numba():
    code = "import sys, itk_mld.images.scan.area; print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
