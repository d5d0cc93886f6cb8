"""The size at which a scan was exported does not decide its picture."""

import numpy as np
import pytest
from helpers import rms
from PIL import Image, ImageDraw, ImageFont
from screens import outline

from itk_mld import LearnedImageFilter, denoise
from itk_mld.evaluation import simulate

SHAPE = 192, 256
SECTOR = outline("trapezoid", SHAPE)
SCAN = simulate("layers", SHAPE, psf=(1.6, 2.6), dynamic_range=55, seed=3).image * SECTOR


def enlarged(factor, how):
    return np.array(Image.fromarray(SCAN).resize((SHAPE[1] * factor, SHAPE[0] * factor), how))


@pytest.fixture(scope="module")
def native():
    return denoise(SCAN, modality="US").astype(float)


@pytest.mark.parametrize(
    ("factor", "how"), [(2, Image.BICUBIC), (3, Image.BILINEAR), (2, Image.NEAREST)]
)
def test_an_enlarged_scan_gives_its_native_result(native, factor, how):
    result = denoise(enlarged(factor, how), modality="US")
    reduced = result.reshape(SHAPE[0], factor, SHAPE[1], factor).mean(axis=(1, 3))
    assert rms((reduced - native)[SECTOR]) < 0.3 * rms((SCAN - native)[SECTOR])


@pytest.mark.parametrize("factor", [2, 3])
def test_enlarged_white_speckle_leaves_no_raw_patch(factor):
    image = simulate("cysts", (128, 128), psf=0).image
    large = np.asarray(Image.fromarray(image).resize((128 * factor,) * 2, Image.LANCZOS))
    f = LearnedImageFilter(modality="US")
    reduced = f.Execute(large).reshape(128, factor, 128, factor).mean(axis=(1, 3))
    assert 0.65 * factor < min(f.GetWorkingScale()) < factor
    native = f.Execute(image).astype(float)
    assert f.GetWorkingScale() == (1, 1)
    assert rms(reduced - native) < 0.2 * rms(image - native)


def test_a_crop_or_a_shift_changes_the_working_scale_little():
    large, scales = enlarged(2, Image.BICUBIC), []
    for crop in (large, large[3:, 5:], large[90:, 130:], large[::-1, ::-1]):
        f = LearnedImageFilter(modality="US")
        f.Execute(crop)
        scales.append(f.GetWorkingScale())
    assert min(scales[0]) > 1.5
    np.testing.assert_allclose(scales[1:], [scales[0]] * 3, rtol=0.15)


def test_text_and_callipers_on_an_enlarged_scan_stay_sharp():
    image = enlarged(3, Image.BICUBIC)
    sheet = Image.new("1", image.shape[::-1])
    pen = ImageDraw.Draw(sheet)
    pen.text((260, 190), "Dist 3.41 cm", 1, ImageFont.load_default(22))
    pen.line([(300, 440), (480, 370), (480, 280)], 1)
    ink = np.asarray(sheet)
    image[ink] = 255
    result = denoise(image, modality="US").astype(float)
    assert result[ink].mean() > 245
    beside = np.roll(ink, 1, axis=1) & ~ink
    assert result[beside].mean() < image[beside].mean() + 15
