"""DICOM whose header and content disagree, private volumes, and what must stay as it is."""

import io
import zlib

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from dicom_files import SHAPE, dataset, grey, item, new_errors, region, save, ultrasound
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import convert_color_space

from itk_mld.cli import main
from itk_mld.io import ImageFile, denoise_file, read_image, write_image
from itk_mld.io.pixels import memory

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RGB = np.repeat(grey()[..., None], 3, axis=-1)
RGB[20:30, 20:36] = (220, 40, 30)


def jpeg(array, **options):
    buffer = io.BytesIO()
    Image.fromarray(array).save(buffer, "JPEG", quality=98, **options)
    return buffer.getvalue()


def jpeg2000(array, **options):
    return bytes(imagecodecs.jpeg2k_encode(array, codecformat="j2k", **options))


def encapsulated(path, like, frames, syntax, pieces=1, **attributes):
    data = dataset(like, "RGB" if like.shape[-1] == 3 else "MONOCHROME2")
    data.update(item(**attributes))
    data.PixelData = encapsulate(frames, pieces, has_bot=False)
    data["PixelData"].VR, data.file_meta.TransferSyntaxUID = "OB", syntax
    return save(path, data)


@pytest.mark.parametrize("stated", [{}, {"NumberOfFrames": 2}])
@pytest.mark.parametrize("kind", ["plain", "fragments", "one fragment"])
def test_frames_that_the_header_does_not_count_are_read(tmp_path, kind, stated):
    cine, path = grey(4), tmp_path / "a.dcm"
    frames = [bytes(imagecodecs.jpegls_encode(frame)) for frame in cine]
    if kind == "plain":
        save(path, dataset(cine[0], PixelData=cine.tobytes(), **stated))
    elif kind == "fragments":
        encapsulated(path, cine[0], frames, uid.JPEGLSLossless, 3, **stated)
    else:
        encapsulated(path, cine[0], [b"".join(frames)], uid.JPEGLSLossless, **stated)
    with pytest.warns(UserWarning, match="holds 4 frames"):
        denoise_file(path, tmp_path / "b.dcm", strength=0)
    assert np.array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, cine)


STREAMS = {
    "YCbCr JPEG": (lambda: jpeg(RGB, subsampling=0), uid.JPEGBaseline8Bit),
    "subsampled, no JFIF": (
        lambda: b"\xff\xd8" + jpeg(RGB, subsampling=1)[20:],
        uid.JPEGBaseline8Bit,
    ),
    "YCbCr, no sign": (lambda: b"\xff\xd8" + jpeg(RGB, subsampling=0)[20:], uid.JPEGBaseline8Bit),
    "RGB JPEG": (lambda: jpeg(RGB, subsampling=0, keep_rgb=True), uid.JPEGBaseline8Bit),
    "JPEG-LS": (lambda: bytes(imagecodecs.jpegls_encode(RGB)), uid.JPEGLSLossless),
    "JPEG 2000, transformed": (lambda: jpeg2000(RGB, mct=True), uid.JPEG2000Lossless),
    "JPEG 2000 of YBR": (
        lambda: jpeg2000(convert_color_space(RGB, "RGB", "YBR_FULL"), mct=False),
        uid.JPEG2000Lossless,
    ),
}


@pytest.mark.parametrize("stream", STREAMS)
def test_colours_are_right_whatever_the_label(tmp_path, stream):
    encode, syntax = STREAMS[stream]
    for label in ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_PARTIAL_422", "YBR_RCT", "MONOCHROME2"):
        path = encapsulated(
            tmp_path / "a.dcm", RGB, [encode()], syntax, PhotometricInterpretation=label
        )
        assert abs(read_image(path).pixels - RGB.astype(int)).mean() < 2, label


def test_grey_under_a_colour_header_stays_grey(tmp_path):
    path = encapsulated(tmp_path / "a.dcm", RGB, [jpeg(grey())], uid.JPEGBaseline8Bit)
    denoise_file(path, tmp_path / "b.dcm", strength=0)
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert result.PhotometricInterpretation == "MONOCHROME2"
    assert abs(result.pixel_array - grey().astype(int)).max() <= 4


def test_uncompressed_colour_with_a_stale_label_or_a_limited_range(tmp_path):
    path = save(tmp_path / "a.dcm", dataset(RGB, "RGB", PhotometricInterpretation="YBR_FULL_422"))
    with pytest.warns(UserWarning, match="read as RGB"):
        assert np.array_equal(read_image(path).pixels, RGB)
    black_then_white = bytes([16, 235, 128, 128]) * (RGB.size // 6)
    data = dataset(
        RGB, "RGB", PhotometricInterpretation="YBR_PARTIAL_422", PixelData=black_then_white
    )
    assert read_image(save(path, data)).pixels[0, :2].tolist() == [[0] * 3, [255] * 3]


def test_signed_values_in_an_unsigned_stream(tmp_path):
    values = grey(dtype=np.int16) * 8 - 1200
    stream = bytes(
        imagecodecs.jpeg8_encode(values.view("u2") & 0xFFF, lossless=True, bitspersample=12)
    )
    path = encapsulated(
        tmp_path / "a.dcm", values, [stream], uid.JPEGLossless, BitsStored=12, HighBit=11
    )
    assert np.array_equal(read_image(path).pixels, values)


def enhanced_volume(path, frames, keys):
    """A key is the time, the slice and the data type."""
    pointers = [(0x0020930D, 0x00209310), (0x00209301, 0x0020930E), (0x00189808, 0x00189807)]
    own = [
        item(
            FrameContentSequence=[item(DimensionIndexValues=[t + 1, z + 1, 1 + ("FLOW" in kind)])],
            PlanePositionVolumeSequence=[item(ImagePositionVolume=[0.0, 0.0, 0.5 * z])],
            TemporalPositionSequence=[item(TemporalPositionTimeOffset=0.05 * t)],
            ImageDataTypeSequence=[item(DataType=kind)],
        )
        for t, z, kind in keys
    ]
    data = dataset(
        frames,
        SOPClassUID=uid.EnhancedUSVolumeStorage,
        DimensionIndexSequence=[
            item(DimensionIndexPointer=a, FunctionalGroupPointer=b) for a, b in pointers
        ],
        SharedFunctionalGroupsSequence=[
            item(PixelMeasuresSequence=[item(PixelSpacing=[0.3, 0.2])])
        ],
        PerFrameFunctionalGroupsSequence=own,
    )
    return save(path, data)


@pytest.mark.parametrize("order", [np.arange(12)[::-1], np.random.default_rng(0).permutation(12)])
def test_an_ultrasound_volume_follows_its_indices_and_flow_stays(tmp_path, order):
    keys = [
        (t, z, kind) for kind in ("TISSUE_INTENSITY", "FLOW_VELOCITY") for t, z in np.ndindex(2, 3)
    ]
    frames = grey(12)
    path = enhanced_volume(tmp_path / "a.dcm", frames[order], [keys[index] for index in order])
    image = read_image(path)
    assert np.array_equal(image.pixels, frames[:6].reshape(2, 3, *SHAPE))
    assert (image.spacing, list(image.frame_times)) == ((0.2, 0.3, 0.5), [0, 0.05])
    denoise_file(path, tmp_path / "b.dcm")
    changed = (pydicom.dcmread(tmp_path / "b.dcm").pixel_array != frames[order]).any(axis=(1, 2))
    assert list(changed) == list(order < 6)
    with pytest.warns(UserWarning, match="cannot keep .*FLOW_VELOCITY"):
        denoise_file(path, tmp_path / "b.nrrd", strength=0)
    with pytest.raises(ValueError, match="only FLOW_VELOCITY"):
        read_image(enhanced_volume(path, frames[6:], keys[6:]))


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("moments", [1, 2])
def test_a_philips_cartesian_export_is_a_volume(tmp_path, moments, implicit):
    frames = grey(3 * moments)
    data = dataset(frames, SOPClassUID="1.2.840.113543.6.6.1.3.10002", NumberOfFrames=moments)
    data.update(item(FrameTime=50, PhysicalDeltaX=0.05, PhysicalDeltaY=0.06))
    block = data.private_block(0x3001, "Philips3D", create=True)
    block.add_new(1, "UL", 3)
    block.add_new(3, "FD", 0.07)
    data.file_meta.TransferSyntaxUID = (
        uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    )
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm", strength=0, compress=True)
    result = read_image(tmp_path / "b.dcm")
    assert (result.axes, result.spacing) == ("TZYX"[2 - moments :], pytest.approx((0.5, 0.6, 0.7)))
    assert np.array_equal(result.pixels.reshape(frames.shape), frames)


def test_a_philips_volume_with_its_spacing_in_a_private_attribute(tmp_path):
    data = dataset(grey(3), FrameTime=1)
    data.private_block(0x200D, "Philips US Imaging DD 036", create=True).add_new(
        3, "LO", ["0.2", "0.1", "0.4"]
    )
    image = read_image(save(tmp_path / "a.dcm", data))
    assert (image.axes, image.spacing) == ("ZYX", (0.2, 0.1, 0.4))


@pytest.mark.parametrize("creator", ["KRETZ_US", "Another maker"])
def test_the_screenshot_of_a_private_volume_is_not_called_denoised(tmp_path, creator):
    data = dataset(grey())
    data.private_block(0x7FE1, creator, create=True).add_new(1, "OB", grey(5).tobytes())
    with pytest.warns(UserWarning, match="private"):
        denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm")
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert "denoised" not in f"{result.SeriesDescription} {result.DerivationDescription}".lower()
    assert result[0x7FE11001].value == grey(5).tobytes()


@pytest.mark.parametrize(
    "tissue", [[], [region((0, 0, 63, 47))], [region((0, 0, 68, 27))], [region((0, 0, 200, 99))]]
)
@pytest.mark.parametrize("kind", [{"kind": 3, "spatial": 3}, {"kind": 1, "spatial": 2}])
def test_a_spectrum_or_m_mode_always_stays(tmp_path, tissue, kind):
    regions = [*tissue, region((0, 28, 63, 47), units=(4, 7), **kind)]
    denoise_file(ultrasound(tmp_path / "a.dcm", regions=regions), tmp_path / "b.dcm")
    result = pydicom.dcmread(tmp_path / "b.dcm")
    changed = result.pixel_array != grey()
    assert not changed[28:].any()
    assert changed[:28].any() == bool(tissue) == ("SeriesDescription" in result)


def test_the_scan_is_looked_for_inside_the_headers_box(tmp_path):
    y, x = np.mgrid[:160, :200]
    sector = (abs(x - 100) < 0.6 * (y - 15)) & (np.hypot(x - 100, y - 15) < 125)
    pixels = np.where(sector, np.random.default_rng(0).integers(40, 180, sector.shape), 0).astype(
        "u1"
    )
    pixels[20:28, 14:40:3] = 200  # Text in a corner of the box.
    path = ultrasound(tmp_path / "a.dcm", pixels, [region((8, 8, 191, 151))])
    denoise_file(path, tmp_path / "b.dcm")
    changed = read_image(tmp_path / "b.dcm").pixels != pixels
    assert changed[sector].mean() > 0.8
    assert not changed[:40, :50].any()
    preview = tmp_path / "look.png"
    assert not main(["denoise", str(path), str(tmp_path / "c.dcm"), "--preview", str(preview)])
    with Image.open(preview) as sheet:
        red, _, blue = np.asarray(sheet, int)[60, -20]
    assert blue > red + 40


def test_a_cine_that_is_called_a_volume_keeps_to_its_region(tmp_path):
    path = ultrasound(tmp_path / "a.dcm", grey(4), FrameTime=30)
    with pytest.warns(UserWarning, match="no slice distance"):
        denoise_file(path, tmp_path / "b.nrrd", time_axis="none")
    result = read_image(tmp_path / "b.nrrd")
    changed = result.pixels != grey(4)
    assert result.axes == "ZYX"
    assert changed[:, 6:42, 8:56].mean() > 0.8
    assert not changed[:, :6].any()


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
@pytest.mark.parametrize(
    ("charset", "text"),
    [
        ("ISO_IR 13", b"\xc3\xbd\xc4\xb1"),
        ("ISO_IR 192", b"Pr\xfcf"),
        (["", "ISO 2022 IR 87"], b"\x1b$B;3ED\x1b(B"),
    ],
)
def test_text_keeps_its_bytes(tmp_path, syntax, charset, text):
    mark = "Q" * len(text)
    names = dict.fromkeys(["PatientName", "SeriesDescription", "DerivationDescription"], mark)
    data = dataset(grey(), SpecificCharacterSet=charset, **names)
    data.ProcedureCodeSequence = [item(CodeMeaning=mark)]
    data.SharedFunctionalGroupsSequence = [item(FrameContentSequence=[item(FrameComments=mark)])]
    data.PerFrameFunctionalGroupsSequence = [item()]
    data.private_block(0x0009, "GEMS_IDEN_01", create=True).add_new(1, "LO", mark)
    data.file_meta.TransferSyntaxUID = syntax
    path = save(tmp_path / "a.dcm", data)
    path.write_bytes(path.read_bytes().replace(mark.encode(), text))
    denoise_file(path, tmp_path / "b.dcm")
    written = (tmp_path / "b.dcm").read_bytes()
    assert written.count(text) == 6
    assert text + b" denoised" in written


@pytest.mark.parametrize(
    ("encode", "syntax", "method"),
    [
        (lambda: jpeg2000(grey(), level=40, reversible=False), uid.JPEG2000Lossless, "ISO_15444_1"),
        (lambda: jpeg2000(grey(), reversible=True), uid.JPEG2000, None),
        (
            lambda: bytes(imagecodecs.jpegls_encode(grey(), level=2)),
            uid.JPEGLSNearLossless,
            "ISO_14495_1",
        ),
    ],
)
def test_the_stream_decides_the_lossy_history(tmp_path, encode, syntax, method):
    path = encapsulated(tmp_path / "a.dcm", grey(), [encode()], syntax, LossyImageCompression="00")
    denoise_file(path, tmp_path / "b.dcm", strength=0)
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert result.LossyImageCompression == ("01" if method else "00")
    assert result.get("LossyImageCompressionMethod") == method


def test_a_conversion_is_not_called_denoised(tmp_path):
    denoise_file(
        ultrasound(tmp_path / "a.dcm", SeriesDescription="Liver"), tmp_path / "b.dcm", strength=0
    )
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert (result.SeriesDescription, result.get("DerivationCodeSequence")) == ("Liver", None)
    assert result.DerivationDescription.startswith("Converted")


def test_what_only_an_original_may_state_is_set_aside(tmp_path):
    stated = {
        "MRAcquisitionType": "3D",
        "PulseSequenceName": "tfl",
        "EchoPlanarPulseSequence": "NO",
    }
    data = dataset(
        grey(2, np.uint16), SOPClassUID=uid.EnhancedMRImageStorage, Modality="MR", **stated
    )
    data.update(item(ImageType=["ORIGINAL", "PRIMARY", "T1", "NONE"], IntervalsAcquired=9))
    data.CardiacSynchronizationTechnique = "PROSPECTIVE"
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm")
    earlier = pydicom.dcmread(tmp_path / "b.dcm").OriginalAttributesSequence[0]
    assert earlier.ModifiedAttributesSequence[0] == item(**stated, IntervalsAcquired=9)
    assert not new_errors(tmp_path / "a.dcm", tmp_path / "b.dcm")


@pytest.mark.parametrize(
    ("pixels", "bits"),
    [
        (grey(3), 8),
        (np.stack([RGB] * 2), 8),
        (grey(dtype=np.uint16) * 9, 12),
        (grey(dtype=np.int16) * 9 - 999, 16),
    ],
)
def test_compressed_output_loses_nothing(tmp_path, pixels, bits):
    data = dataset(pixels, "RGB" if pixels.ndim == 4 else "MONOCHROME2", bits)
    source, target = save(tmp_path / "a.dcm", data), tmp_path / "b.dcm"
    denoise_file(source, target, strength=0, compress=True)
    result = pydicom.dcmread(target)
    assert result.file_meta.TransferSyntaxUID == uid.JPEG2000Lossless
    assert len(result.PixelData) < pixels.nbytes
    assert "LossyImageCompression" not in result
    assert np.array_equal(read_image(target).pixels, pixels)
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(target)).squeeze(), pixels)
    assert not new_errors(source, target)


@pytest.mark.parametrize(
    "syntax", [uid.DeflatedExplicitVRLittleEndian, uid.JPEGLSLossless, uid.RLELossless]
)
def test_a_claim_of_a_billion_frames_is_refused_from_the_content(tmp_path, syntax):
    data = dataset(grey())
    if syntax == uid.RLELossless:
        data.compress(syntax, encoding_plugin="pydicom")
    elif syntax == uid.JPEGLSLossless:
        data.PixelData = encapsulate([bytes(imagecodecs.jpegls_encode(grey()))])
    data.file_meta.TransferSyntaxUID, data.NumberOfFrames = syntax, 10**9
    with pytest.raises(ValueError, match="cut short"):
        read_image(save(tmp_path / "a.dcm", data))


def test_a_deflated_file_is_measured_before_it_is_inflated(tmp_path, monkeypatch):
    data = dataset(grey(), EncapsulatedDocument=bytes(4_000_000))
    data.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    path = save(tmp_path / "a.dcm", data)
    monkeypatch.setattr(memory, "total_memory", lambda: 3_000_000)
    monkeypatch.delattr(zlib, "decompress")  # Which is what pydicom calls.
    with pytest.raises(ValueError, match="over the limit of 1 MB"):
        read_image(path)


@pytest.mark.parametrize("kind", ["no table of offsets", "one fragment"])
def test_no_frame_is_lost_among_the_fragments(tmp_path, kind):
    frames = [jpeg2000(frame) for frame in grey(3)]
    data = dataset(grey())
    data.file_meta.TransferSyntaxUID = uid.JPEG2000Lossless
    data.PixelData = (
        encapsulate([b"".join(frames)])
        if kind == "one fragment"
        else encapsulate(frames, has_bot=False)[8:]
    )
    assert np.array_equal(read_image(save(tmp_path / "a.dcm", data)).pixels, grey(3))


@pytest.mark.parametrize("is_compressed", [False, True])
def test_the_content_overrules_the_transfer_syntax(tmp_path, is_compressed):
    data, names = dataset(grey()), [uid.ExplicitVRLittleEndian.encode(), uid.RLELossless.encode()]
    if is_compressed:
        data.compress(uid.RLELossless, encoding_plugin="pydicom")
        names.reverse()
    path = save(tmp_path / "a.dcm", data)
    path.write_bytes(path.read_bytes().replace(*names))
    assert np.array_equal(read_image(path).pixels, grey())


@pytest.mark.parametrize(("factor", "bits"), [(16, 12), (100, 16)])
def test_values_beyond_bits_stored_are_not_clipped(tmp_path, factor, bits):
    values = grey(dtype=np.uint16) * factor
    path = encapsulated(tmp_path / "a.dcm", values, [jpeg2000(values)], uid.JPEG2000, BitsStored=12)
    denoise_file(path, tmp_path / "b.dcm", strength=0)
    result = pydicom.dcmread(tmp_path / "b.dcm")
    assert result.BitsStored == bits
    assert np.array_equal(result.pixel_array, values)


@pytest.mark.parametrize("shift", [0, 4])
def test_a_high_bit_counts_where_the_values_agree(tmp_path, shift):
    values = grey(dtype=np.int16) * 9 - 999
    path = save(tmp_path / "a.dcm", dataset(values << shift, BitsStored=12, HighBit=15))
    assert np.array_equal(read_image(path).pixels, values)


def test_the_stream_decides_depth_and_samples(tmp_path):
    path, deep = tmp_path / "a.dcm", {"BitsAllocated": 16, "BitsStored": 16}
    encapsulated(path, RGB, [jpeg(RGB)], uid.JPEGBaseline8Bit, **deep)
    assert abs(read_image(path).pixels - RGB.astype(int)).mean() < 2
    data = dataset(grey())
    data.compress(uid.RLELossless, encoding_plugin="pydicom")
    data.SamplesPerPixel, data.PhotometricInterpretation = 3, "RGB"
    assert np.array_equal(read_image(save(path, data)).pixels, grey())
    with pytest.raises(ValueError, match="packs its pixels in 12 bits"):
        read_image(save(path, dataset(grey(dtype=np.uint16), BitsAllocated=12)))


def test_a_jpeg_that_claims_more_than_it_can_hold_is_refused(tmp_path):
    flat, path = np.zeros((1024, 1024), np.uint8), tmp_path / "a.dcm"
    stream = jpeg(flat, optimize=True)
    assert not read_image(encapsulated(path, flat, [stream], uid.JPEGBaseline8Bit)).pixels.any()
    stream = stream.replace(b"\x08\x04\0\x04\0", b"\x08\x40\0\x40\0")
    encapsulated(path, flat, [stream], uid.JPEGBaseline8Bit, Rows=0x4000, Columns=0x4000)
    with pytest.raises(ValueError, match="cut short"):
        read_image(path)


def test_a_blank_first_frame_does_not_decide_the_colours(tmp_path):
    frames = np.stack([0 * RGB, convert_color_space(RGB, "RGB", "YBR_FULL")])
    pixels = read_image(save(tmp_path / "a.dcm", dataset(frames, "YBR_FULL"))).pixels
    assert abs(pixels[1] - RGB.astype(int)).max() <= 1


@pytest.mark.parametrize(
    ("pointer", "distance"),
    [
        ("SpacingBetweenSlices", "SpacingBetweenSlices"),
        ("PageNumberVector", "SpacingBetweenSlices"),
        ("SliceThickness", "SliceThickness"),
        ("SliceVector", "SliceThickness"),
    ],
)
def test_a_pointer_that_names_no_time_leaves_a_volume(tmp_path, pointer, distance):
    path = ultrasound(tmp_path / "a.dcm", grey(4), FrameIncrementPointer=pointer, **{distance: 0.5})
    assert read_image(path).spacing == pytest.approx((0.2, 0.2, 0.5))


SCALES = [item(PixelMeasuresSequence=[item(PixelSpacing=[step] * 2)]) for step in (1, 1, 2, 2)]


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"FrameIncrementPointer": 0x00182005, "SliceLocationVector": [0, 1, 2, 9]}, "1 to 7 mm"),
        ({"PerFrameFunctionalGroupsSequence": SCALES}, "different PixelSpacing"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]}, "mosaic"),
    ],
)
def test_geometry_that_is_no_grid_is_mentioned(tmp_path, attributes, words):
    with pytest.warns(UserWarning, match=words):
        read_image(ultrasound(tmp_path / "a.dcm", grey(4), **attributes))


def test_screenshots_of_a_philips_volume_are_not_called_denoised(tmp_path):
    data = dataset(grey(2), FrameTime=30)
    block = data.private_block(0x200D, "Philips US Imaging DD 036", create=True)
    block.add_new(1, "LO", ["20", "30", "40"])
    block.add_new(9, "OB", bytes(24_000))
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm")
    assert pydicom.dcmread(tmp_path / "b.dcm").SeriesDescription == "screenshot smoothed"


def test_a_private_volume_without_a_screenshot_is_not_called_damaged(tmp_path):
    data = dataset(grey())
    data.private_block(0x7FE1, "KRETZ_US", create=True).add_new(1, "OB", bytes(100))
    for keyword in ("PixelData", "Rows"):
        del data[keyword]
        with pytest.raises(ValueError, match="holds only a GE Voluson volume"):
            read_image(save(tmp_path / "a.dcm", data))


@pytest.mark.parametrize(
    "kind",
    [
        uid.ParametricMapStorage,
        uid.IntravascularOpticalCoherenceTomographyImageStorageForPresentation,
    ],
)
def test_the_source_is_listed_among_the_common_references(tmp_path, kind):
    data = dataset(grey(2), SOPClassUID=kind, PerFrameFunctionalGroupsSequence=[item(), item()])
    denoise_file(save(tmp_path / "a.dcm", data), tmp_path / "b.dcm", strength=0)
    assert not new_errors(tmp_path / "a.dcm", tmp_path / "b.dcm")


def test_frame_times_too_long_for_their_type_are_read(tmp_path):
    times = np.cumsum([0, *[20.0625, 40.0625] * 4500]) / 1000
    write_image(
        ImageFile(np.zeros((9001, 1, 2), "u1"), "TYX", frame_times=times), tmp_path / "a.dcm"
    )
    assert read_image(tmp_path / "a.dcm").frame_times == pytest.approx(times)
