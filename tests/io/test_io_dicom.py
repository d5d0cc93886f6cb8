"""DICOM: each quirk on a synthetic file."""

import shutil

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_files import (
    SHAPE,
    ct_series,
    ct_slice,
    dataset,
    grey,
    item,
    new_errors,
    region,
    save,
    ultrasound,
    validator_errors,
)
from pydicom import uid
from pydicom.data import get_testdata_file
from pydicom.encaps import encapsulate
from pydicom.pixels import convert_color_space

from itk_mld import denoise
from itk_mld.io import ImageFile, denoise_file, read_image, write_image
from itk_mld.io.survey.discovery import group_images, is_image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_spacing_comes_from_the_tissue_region(tmp_path):
    dummy = region((0, 0, 63, 47), (1.0, 1.0), kind=0, spatial=0, units=(0, 0))
    trace = region((0, 42, 63, 47), (0.01, 0.0), kind=10, spatial=4, units=(4, 0))
    regions = [dummy, trace, region(deltas=(0.02, -0.035))]
    image = read_image(ultrasound(tmp_path / "a.dcm", regions=regions))
    assert image.spacing == pytest.approx((0.2, 0.35))
    assert image.calibrated
    assert image.tissue.sum() == image.tissue[6:42, 8:56].size == image.tissue[6:42, 8:56].sum()


@pytest.mark.parametrize(
    ("attributes", "spacing", "calibrated"),
    [
        ({"PixelSpacing": [0.3, 0.1]}, (0.1, 0.3), True),
        ({"ImagerPixelSpacing": [0.3, 0.1]}, (0.1, 0.3), True),
        ({"PixelAspectRatio": [4, 3]}, (1, 4 / 3), False),
        ({"PixelSpacing": [0, 0]}, (1, 1), False),
    ],
)
def test_pixels_need_not_be_square(tmp_path, attributes, spacing, calibrated):
    source = ultrasound(tmp_path / "a.dcm", regions=[], **attributes)
    denoise_file(source, tmp_path / "b.nrrd")
    result = read_image(tmp_path / "b.nrrd")
    assert (result.spacing, result.calibrated) == (pytest.approx(spacing), calibrated)
    assert abs(result.pixels - denoise(grey(), spacing=spacing[::-1]).astype(int)).max() <= 1


def test_only_the_tissue_regions_change(tmp_path):
    regions = [region((2, 4, 29, 43)), region((34, 4, 61, 43))]
    denoise_file(ultrasound(tmp_path / "a.dcm", regions=regions), tmp_path / "b.dcm")
    changed = pydicom.dcmread(tmp_path / "b.dcm").pixel_array != grey()
    for columns in (slice(2, 30), slice(34, 62)):
        assert changed[4:44, columns].mean() > 0.8
        changed[4:44, columns] = False
    assert not changed.any()


def test_a_mask_replaces_the_region(tmp_path):
    mask = np.zeros(SHAPE, bool)
    mask[:30] = True
    denoise_file(ultrasound(tmp_path / "a.dcm"), tmp_path / "b.dcm", mask_image=mask)
    changed = read_image(tmp_path / "b.dcm").pixels != grey()
    assert changed[:6].any()
    assert not changed[30:].any()


@pytest.mark.parametrize(
    ("regions", "attributes", "words"),
    [
        ([region((8, 6, 120, 90))], {}, "does not fit"),
        ([region((2, 4, 29, 43)), region((34, 4, 61, 43), (0.04, 0.04))], {}, "different scales"),
        ([region()], {"PixelSpacing": [0.5, 0.5]}, "contradicts"),
        ([], {"PixelSpacing": [0.5, 0.5]}, "no 2D tissue region"),
    ],
)
def test_a_doubtful_header_is_mentioned_once(tmp_path, regions, attributes, words):
    source = ultrasound(tmp_path / "a.dcm", regions=regions, **attributes)
    with pytest.warns(UserWarning, match=words) as caught:
        denoise_file(source, tmp_path / "b.dcm", strength=0)
    assert len(caught) == 1
    assert read_image(source).calibrated == (words != "different scales")


@pytest.mark.filterwarnings("error")
def test_a_box_may_end_one_past_the_image(tmp_path):
    image = read_image(ultrasound(tmp_path / "a.dcm", regions=[region((8, 6, 64, 48))]))
    assert image.tissue[6:, 8:].all()
    assert not image.tissue[:6].any()


@pytest.mark.parametrize("name", ["b.dcm", "b.nrrd", "b.seq.nrrd", "b.igs.nrrd", "b.mha"])
def test_uneven_frame_times_survive(tmp_path, name):
    timing = {"FrameTimeVector": [0, 20, 40, 25], "FrameIncrementPointer": 0x00181065}
    source = ultrasound(tmp_path / "a.dcm", grey(4), **timing)
    cine = read_image(source)
    assert (cine.size, cine.time_axis) == ((64, 48, 4), 2)
    denoise_file(source, tmp_path / name)
    result = read_image(tmp_path / name)
    assert result.frame_times == pytest.approx([0, 0.02, 0.06, 0.085])
    expected = denoise(grey(4), time_axis=0, mask_image=cine.tissue)
    assert np.array_equal(result.pixels.squeeze(), expected)


def test_frames_without_timing_are_not_depth(tmp_path):
    with pytest.warns(UserWarning, match="each is denoised on its own"):
        image = read_image(ultrasound(tmp_path / "a.dcm", grey(3)))
    assert (image.axes, image.frame_times) == ("TYX", None)


def test_a_script_gets_what_denoise_file_gets(tmp_path):
    source = ultrasound(tmp_path / "a.dcm", grey(3), FrameTime=40)
    cine = read_image(source)
    assert cine.to_simpleitk().GetSpacing() == pytest.approx((0.2, 0.2, 0.04))
    clean = cine.with_pixels(denoise(cine.to_simpleitk(), **cine.parameters()))
    write_image(clean, tmp_path / "b.dcm", description="Smoothed")
    resolved = denoise_file(source, tmp_path / "c.dcm")
    denoise_file(source, tmp_path / "d.dcm", **resolved)
    first, *others = (pydicom.dcmread(tmp_path / f"{name}.dcm") for name in "bcd")
    assert all(first.PixelData == other.PixelData for other in others)
    assert first.DerivationDescription == "Smoothed"


def test_the_output_is_a_new_derived_instance(tmp_path):
    data = dataset(
        grey(3),
        SequenceOfUltrasoundRegions=[region()],
        FrameTime=40,
        FrameIncrementPointer=0x00181063,
        LossyImageCompression="01",
        LossyImageCompressionRatio=9,
        DerivationDescription="Cropped",
    )
    data.add_new("LargestImagePixelValue", "US", 255)
    data.private_block(0x7FE1, "After the pixels", create=True).add_new(1, "LO", "kept")
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm", strength=2)
    result = pydicom.dcmread(tmp_path / "b.dcm")
    changed = {element.keyword for element in data if result[element.tag] != element}
    assert changed == {
        *("SOPInstanceUID", "SeriesInstanceUID", "ImageType", "DerivationDescription"),
        *("LargestImagePixelValue", "PixelData"),
    }
    assert result.ImageType == ["DERIVED", "PRIMARY"]
    assert result.file_meta.MediaStorageSOPInstanceUID == result.SOPInstanceUID
    assert result.SourceImageSequence[0].ReferencedSOPInstanceUID == data.SOPInstanceUID
    assert result.DerivationDescription.startswith("Cropped; Denoised by itk-mld")
    assert "strength=2" in result.DerivationDescription
    assert result.LargestImagePixelValue == result.pixel_array.max()
    other = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "b.dcm"))
    assert np.array_equal(other, result.pixel_array)
    assert not new_errors(tmp_path / "a.dcm", tmp_path / "b.dcm")


def doppler():
    rgb = np.repeat(grey()[..., None], 3, axis=-1)
    rgb[20:26, 20:30] = (250, 40, 0)
    return rgb


def colour_file(path, kind):
    rgb = doppler()
    if kind == "planar":
        data = dataset(rgb, "RGB", PlanarConfiguration=1)
        data.PixelData = np.moveaxis(rgb, -1, 0).tobytes()
    elif kind == "palette":
        colours, indices = np.unique(rgb.reshape(-1, 3), axis=0, return_inverse=True)
        data = dataset(indices.reshape(SHAPE).astype(np.uint8), "PALETTE COLOR")
        for name, values in zip(("Red", "Green", "Blue"), colours.T, strict=True):
            data.add_new(f"{name}PaletteColorLookupTableDescriptor", "US", [len(values), 0, 16])
            table = values.astype("<u2") * 257
            data.add_new(f"{name}PaletteColorLookupTableData", "OW", table.tobytes())
    else:
        data = dataset(convert_color_space(rgb, "RGB", "YBR_FULL"), "YBR_FULL")
        data.compress(uid.RLELossless, encoding_plugin="pydicom")
    return save(path, data)


@pytest.mark.parametrize("kind", ["planar", "palette", "ybr"])
def test_colour_is_converted_once_and_doppler_stays(tmp_path, kind):
    source, target = colour_file(tmp_path / "a.dcm", kind), tmp_path / "b.dcm"
    before = read_image(source).pixels
    assert abs(before - doppler().astype(int)).max() <= (kind == "ybr")
    denoise_file(source, target)
    result = pydicom.dcmread(target)
    assert result.PhotometricInterpretation == "RGB"
    assert np.array_equal(result.pixel_array[20:26, 20:30], before[20:26, 20:30])
    assert (result.pixel_array != before).mean() > 0.8
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(target))[0], result.pixel_array)
    assert not new_errors(source, target)


ENCODERS = {
    uid.JPEGBaseline8Bit: lambda frame: imagecodecs.jpeg8_encode(frame, 100),
    uid.JPEGExtended12Bit: lambda frame: imagecodecs.jpeg8_encode(frame, 100, bitspersample=12),
    uid.JPEGLosslessSV1: lambda frame: imagecodecs.jpeg8_encode(
        frame, lossless=True, predictor=1, bitspersample=12
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="j2k"),
}


def compressed(path, syntax, change=lambda frames: frames):
    is_byte = syntax == uid.JPEGBaseline8Bit
    pixels = grey(2) if is_byte else grey(2, np.uint16) * 16
    data = dataset(pixels, bits=8 if is_byte else 12, FrameTime=30)
    data.PixelData = encapsulate(change([bytes(ENCODERS[syntax](frame)) for frame in pixels]))
    data["PixelData"].VR = "OB"
    data.file_meta.TransferSyntaxUID = syntax
    save(path, data)
    return pixels


@pytest.mark.parametrize("syntax", ENCODERS, ids=lambda syntax: syntax.keyword)
def test_compressed_input_gives_uncompressed_output(tmp_path, syntax):
    pixels = compressed(tmp_path / "a.dcm", syntax)
    denoise_file(tmp_path / "a.dcm", tmp_path / "b.dcm", strength=0)
    result, is_lossy = pydicom.dcmread(tmp_path / "b.dcm"), "Lossless" not in syntax.keyword
    assert result.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian
    assert abs(result.pixel_array - pixels.astype(int)).max() <= 2 * is_lossy
    assert result.get("LossyImageCompression") == ("01" if is_lossy else None)


@pytest.mark.parametrize("syntax", ENCODERS, ids=lambda syntax: syntax.keyword)
@pytest.mark.parametrize("change", [lambda f: f[:1], lambda f: [f[0], f[1][: len(f[1]) // 2]]])
def test_missing_or_partial_frames_are_refused(tmp_path, syntax, change):
    compressed(tmp_path / "a.dcm", syntax, change)
    with pytest.raises(ValueError, match="cut short"):
        read_image(tmp_path / "a.dcm")


def test_video_that_cannot_be_decoded_is_named(tmp_path):
    data = dataset(grey(2), PixelData=encapsulate([bytes(100)]))
    data["PixelData"].VR, data.file_meta.TransferSyntaxUID = "OB", uid.MPEG4HP41
    with pytest.raises(ValueError, match="video"):
        read_image(save(tmp_path / "a.dcm", data))


@pytest.mark.parametrize(
    "name",
    [
        *("MR_small_bigendian", "MR_small_implicit", "image_dfl", "J2K_pixelrep_mismatch"),
        *("SC_rgb_jpeg", "SC_rgb_small_odd_jpeg", "SC_jpeg_no_color_transform"),
        *("SC_ybr_full_422_uncompressed", "SC_rgb_small_odd_big_endian", "rtdose"),
    ],
)
def test_pydicoms_odd_files_come_back(tmp_path, name):
    source = get_testdata_file(f"{name}.dcm", download=False)
    denoise_file(source, tmp_path / "b.dcm", strength=0)
    before, after = pydicom.dcmread(source), pydicom.dcmread(tmp_path / "b.dcm")
    assert np.array_equal(after.pixel_array, before.pixel_array)
    assert after.get("StudyInstanceUID") == before.get("StudyInstanceUID")


def test_a_file_needs_neither_preamble_nor_extension(tmp_path):
    data = dataset(grey())
    del data.file_meta
    source = save(tmp_path / "1.2.3", data, enforce_file_format=False, implicit_vr=True)
    assert b"DICM" not in source.read_bytes()[:200]
    denoise_file(source, tmp_path / "clean", strength=0)
    assert pydicom.dcmread(tmp_path / "clean").PatientName == "Phantom^Grün"


def test_monochrome1_is_inverted_once(tmp_path):
    stored = grey(dtype=np.uint16) * 4
    source = save(tmp_path / "a.dcm", dataset(stored, "MONOCHROME1", 10, Modality="CR"))
    for name in ("b.dcm", "b.png"):
        denoise_file(source, tmp_path / name, strength=0)
        seen = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / name)).squeeze()
        assert np.array_equal(seen, 1023 - stored)
    assert np.array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, stored)


@pytest.mark.parametrize(
    ("attributes", "given", "model"),
    [
        ({"Modality": "US"}, {}, "generalized-gamma"),
        ({"Modality": "MR"}, {}, "gaussian"),
        ({"Modality": "NM"}, {}, "poisson"),
        ({"Modality": "NM", "RescaleSlope": 2, "RescaleIntercept": 0}, {}, "gaussian"),
        ({"Modality": "MR"}, {"noise_model": "poisson"}, "poisson"),
        ({"Modality": "MR"}, {"gamma": 0.1}, "generalized-gamma"),
    ],
)
def test_the_modality_chooses_the_noise_model(tmp_path, attributes, given, model):
    source = ultrasound(tmp_path / "a.dcm", regions=[], **attributes)
    assert denoise_file(source, tmp_path / "b.nrrd", strength=0, **given)["noise_model"] == model


@pytest.mark.parametrize("regions", [[], [region()]])
def test_padding_is_left_alone(tmp_path, regions):
    stored = grey(dtype=np.int16) * 8
    stored[:10] = -2000
    data = dataset(stored, Modality="CT", SequenceOfUltrasoundRegions=regions)
    data.add_new("PixelPaddingValue", "SS", -2000)
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm")
    result = pydicom.dcmread(tmp_path / "b.dcm").pixel_array
    assert (result[:10] == -2000).all()
    assert result[10:].min() > 0


def group_sizes(folder):
    return [len(group) for group in group_images(sorted(folder.iterdir()))]


def test_a_tilted_series_in_any_order_keeps_its_slices(tmp_path):
    stored = ct_series(tmp_path / "in", lean=0.25)
    (tmp_path / "in" / ".DS_Store").write_bytes(b"x")
    assert group_sizes(tmp_path / "in") == [4]
    volume = read_image(tmp_path / "in")
    assert np.array_equal(volume.pixels, stored.astype(int) - 1024)
    corner = volume.to_simpleitk().TransformIndexToPhysicalPoint((10, 2, 3))
    assert corner == pytest.approx((-2, 22.5, 6))
    denoise_file(tmp_path / "in", tmp_path / "out")
    expected = denoise(volume.to_simpleitk(), modality="CT")
    outputs = [pydicom.dcmread(path) for path in sorted((tmp_path / "out").iterdir())]
    assert len({result.SeriesInstanceUID for result in outputs}) == 1
    assert len({result.SOPInstanceUID for result in outputs}) == 4
    for index, result in enumerate(outputs):
        source = pydicom.dcmread(tmp_path / "in" / f"I{index}")
        assert result.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
        plane = sitk.GetArrayViewFromImage(expected)[int(source.ImagePositionPatient[2]) // 2]
        assert np.array_equal(result.pixel_array, plane + 1024)
    with pytest.raises(ValueError, match="name a folder"):
        denoise_file(tmp_path / "in", tmp_path / "one.dcm")


def test_each_slice_has_its_own_rescale_and_time(tmp_path):
    (tmp_path / "in").mkdir()
    stored = grey(6, np.uint16)
    slopes = np.linspace(0.3, 2.8, 6)
    for index, (pixels, slope) in enumerate(zip(stored, slopes, strict=True)):
        time, height = divmod(index, 3)
        attributes = {"RescaleSlope": f"{slope:.1f}", "TriggerTime": 300 * time}
        path = tmp_path / "in" / f"{9 - index}.DCM"
        ct_slice(path, pixels, (0, 0, height), InstanceNumber=index, **attributes)
    image = read_image(tmp_path / "in")
    assert (image.size, list(image.frame_times)) == ((64, 48, 3, 2), [0, 0.3])
    physical = stored * slopes[:, None, None] - 1024
    assert np.allclose(image.pixels.reshape(physical.shape), physical, atol=0.01)
    denoise_file(tmp_path / "in", tmp_path / "out", strength=0)
    for index, pixels in enumerate(stored):
        result = pydicom.dcmread(tmp_path / "out" / f"{9 - index}.DCM")
        assert np.array_equal(result.pixel_array, pixels)


def test_a_missing_slice_is_mentioned(tmp_path):
    ct_series(tmp_path / "in", heights=(0, 2, 6, 8))
    with pytest.warns(UserWarning, match="uneven gaps between slices, from 2 to 4"):
        assert read_image(tmp_path / "in").spacing[2] == 2


def test_folders_that_are_no_volume(tmp_path):
    ct_series(tmp_path / "two")
    ct_slice(tmp_path / "two" / "other", grey(dtype=np.uint16), (0, 0, 9), SeriesInstanceUID="1.2")
    with pytest.raises(ValueError, match=r"2 DICOM series \(of 4, 1 files\)"):
        read_image(tmp_path / "two")
    (tmp_path / "cines").mkdir()
    for name in "ab":
        ultrasound(tmp_path / "cines" / name, grey(2))
    with pytest.raises(ValueError, match="separate images"):
        read_image(tmp_path / "cines")
    assert [group_sizes(tmp_path / name) for name in ("two", "cines", ".")] == [[4, 1], [1, 1], []]
    assert is_image(tmp_path / "cines" / "a")
    assert not is_image(type(tmp_path)(get_testdata_file("rtplan.dcm", download=False)))


def test_a_damaged_slice_is_named(tmp_path):
    ct_series(tmp_path / "in")
    slice_ = tmp_path / "in" / "I2"
    slice_.write_bytes(slice_.read_bytes()[:300])
    assert group_sizes(tmp_path / "in") == [4]
    with pytest.raises(ValueError, match="I2 is cut short"):
        read_image(tmp_path / "in")


def test_an_enhanced_image_is_read_from_its_functional_groups(tmp_path):
    stored, heights = grey(3, np.uint16), (0, 6, 3)
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.8])],
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=-1024)],
        CTImageFrameTypeSequence=[item(FrameType=["ORIGINAL", "PRIMARY", "VOLUME", "NONE"])],
    )
    own = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, z])]) for z in heights]
    data = dataset(
        stored,
        SOPClassUID=uid.EnhancedCTImageStorage,
        Modality="CT",
        ImageType=["ORIGINAL", "PRIMARY", "VOLUME", "NONE"],
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=own,
    )
    image = read_image(save(tmp_path / "a.dcm", data))
    assert image.spacing == (0.8, 0.5, 3)
    assert np.array_equal(image.pixels, stored[[0, 2, 1]].astype(int) - 1024)
    denoise_file(tmp_path / "a.dcm", tmp_path / "b.dcm", strength=0)
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert np.array_equal(result.pixel_array, stored)
    groups = result.SharedFunctionalGroupsSequence[0]
    assert groups.CTImageFrameTypeSequence[0].FrameType[0] == "DERIVED"
    reference = groups.DerivationImageSequence[0].SourceImageSequence[0]
    assert reference.ReferencedSOPInstanceUID == data.SOPInstanceUID
    assert not new_errors(tmp_path / "a.dcm", tmp_path / "b.dcm")


def test_values_beyond_the_stored_bits_are_clipped_and_reported(tmp_path):
    image = read_image(ct_slice(tmp_path / "a.dcm", grey(dtype=np.uint16), (0, 0, 0)))
    pixels = image.pixels.copy()
    pixels[0, :2] = -3000, 9000
    with pytest.warns(UserWarning, match="2 values outside its stored range"):
        write_image(image.with_pixels(pixels), tmp_path / "b.dcm")
    assert list(pydicom.dcmread(tmp_path / "b.dcm").pixel_array[0, :2]) == [0, 4095]


@pytest.mark.parametrize(
    "image",
    [
        ImageFile(doppler(), "YXC", spacing=(1, 1.5)),
        ImageFile(grey(3), "TYX", spacing=(0.1, 0.2), calibrated=True, frame_times=[0, 0.1, 0.3]),
        ImageFile(grey(3, float) - 99, "ZYX", spacing=(1, 2, 3), calibrated=True, origin=(4, 5, 6)),
    ],
    ids=lambda image: image.axes,
)
def test_other_images_become_valid_secondary_captures(tmp_path, image):
    write_image(image, tmp_path / "a.dcm")
    seen = sitk.ReadImage(tmp_path / "a.dcm")
    assert np.allclose(sitk.GetArrayViewFromImage(seen).squeeze(), image.pixels, atol=0.002)
    result = read_image(tmp_path / "a.dcm")
    for name in ("axes", "spacing", "calibrated", "origin", "frame_times"):
        assert getattr(result, name) == pytest.approx(getattr(image, name))
    assert not validator_errors(tmp_path / "a.dcm")


def test_slices_may_share_a_uid_and_what_is_left_out_is_named(tmp_path):
    for height in range(3):
        ct_slice(
            tmp_path / f"I{height}", grey(dtype=np.uint16), (0, 0, height), SOPInstanceUID="1.2"
        )
    shutil.copy(get_testdata_file("rtplan.dcm", download=False), tmp_path)
    with pytest.warns(UserWarning, match="left out, such as rtplan"):
        assert read_image(tmp_path).size[2] == 3
    shutil.copy(tmp_path / "I0", tmp_path / "I9")
    with pytest.raises(ValueError, match="same image as I0"):
        read_image(tmp_path)
