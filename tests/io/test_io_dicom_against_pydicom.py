"""What pydicom decodes is read alike and written again, whatever else the file holds."""

import itertools
import struct

import imagecodecs
import numpy as np
import pydicom
import pytest
from dicom_files import dataset, grey, item, new_errors, save
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import apply_color_lut, pack_bits
from pydicom.pixels.encoders import RLELosslessEncoder

from itk_mld import read_image, write_image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
IMPLICIT, EXPLICIT, BIG = (
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
)
NATIVE = (IMPLICIT, EXPLICIT, BIG, uid.DeflatedExplicitVRLittleEndian)
# Allocated bits, stored bits, and whether they are signed.
PACKINGS = {
    "MONOCHROME2": [
        *((1, 1, 0), (8, 8, 0), (8, 8, 1), (8, 6, 0), (16, 12, 0), (16, 12, 1), (16, 16, 1)),
        *((32, 32, 0), (32, 24, 1)),
    ],
    "MONOCHROME1": [(8, 8, 0), (16, 10, 0), (16, 12, 1)],
    "PALETTE COLOR": [(8, 8, 0), (16, 16, 0)],
    "RGB": [(8, 8, 0), (16, 16, 0), (32, 32, 0)],
    "YBR_FULL": [(8, 8, 0)],
    "YBR_FULL_422": [(8, 8, 0)],
    "HSV": [(8, 8, 0)],
}


def image_of(photometric, packing, syntax, frames, planar, shape):
    """Random stored values. In uncompressed data the spare bits are random too."""
    allocated, bits, signed = packing
    samples = 1 if photometric.startswith(("MONO", "PAL")) else 3
    data = dataset(
        grey(),
        **{"Rows": shape[0], "Columns": shape[1], "NumberOfFrames": frames, "FrameTime": 20},
        **{"BitsAllocated": allocated, "BitsStored": bits, "HighBit": bits - 1},
        PixelRepresentation=signed,
        SamplesPerPixel=samples,
        PhotometricInterpretation=photometric,
    )
    if samples == 3:
        data.PlanarConfiguration = planar
    rng, order = np.random.default_rng(0), ">" if syntax == BIG else "<"
    if photometric == "PALETTE COLOR":
        for colour in ("Red", "Green", "Blue"):
            data.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [200, 9, 16])
            table = rng.integers(0, 2**16, 200).astype(f"{order}u2")
            data.add_new(f"{colour}PaletteColorLookupTableData", "OW", table.tobytes())
    top = 256 if photometric == "PALETTE COLOR" else 2 ** (allocated if syntax in NATIVE else bits)
    values = rng.integers(0, top, (frames, *shape, 2 if "422" in photometric else samples))
    values = values.astype(f"{order}u{-(-allocated // 8)}")
    data.file_meta.TransferSyntaxUID = syntax
    if syntax in NATIVE:
        stored = pack_bits(values.ravel()) if allocated == 1 else values.tobytes()
        data.add_new("PixelData", "OW" if allocated > 8 else "OB", stored + bytes(len(stored) % 2))
        return data
    options = pydicom.pixels.as_pixel_options(data, number_of_frames=1, planar_configuration=0)
    parts = [
        RLELosslessEncoder.encode(each.tobytes(), encoding_plugin="pydicom", **options)
        if syntax == uid.RLELossless
        else imagecodecs.jpeg2k_encode(
            each.squeeze(), codecformat="j2k", mct=False, planar=False, bitspersample=bits
        )
        for each in values
    ]
    data.add_new("PixelData", "OB", encapsulate([bytes(part) for part in parts]))
    return data


def as_pydicom_shows(path):
    data = pydicom.dcmread(path)
    values = data.pixel_array
    if data.PhotometricInterpretation == "PALETTE COLOR":
        colours = apply_color_lut(values, data)
        return (colours.byteswap() if data.file_meta.TransferSyntaxUID == BIG else colours) >> 8
    if data.PhotometricInterpretation == "MONOCHROME1":
        return (-1 if data.PixelRepresentation else 2**data.BitsStored - 1) - values.astype(int)
    return values


@pytest.mark.parametrize("syntax", [*NATIVE, uid.RLELossless, uid.JPEG2000Lossless])
@pytest.mark.parametrize("photometric", PACKINGS)
def test_every_layout_agrees_with_pydicom(tmp_path, photometric, syntax):
    is_colour = not photometric.startswith(("MONO", "PAL"))
    has_planes = is_colour and "422" not in photometric and syntax in NATIVE
    shape = (5, 6) if "422" in photometric else (5, 7)  # Odd frames begin at odd bytes and bits.
    choices = itertools.product(PACKINGS[photometric], (1, 3), range(1 + has_planes))
    for packing, frames, planar in choices:
        if syntax not in NATIVE and (
            packing[0] in (1, 32) or photometric in ("YBR_FULL_422", "HSV")
        ):
            continue  # The standard has no such files.
        if syntax == uid.JPEG2000Lossless and (packing[2] or (is_colour and packing[0] > 8)):
            continue  # Pillow, which decodes for pydicom here, has no such pixels.
        case = packing, frames, planar
        source = save(
            tmp_path / "a.dcm", image_of(photometric, packing, syntax, frames, planar, shape)
        )
        image, expected = read_image(source), as_pydicom_shows(source)
        assert image.pixels.shape == expected.shape, case
        assert abs(image.pixels - expected.astype(int)).max() <= ("YBR" in photometric), case
        if packing[0] > 1:
            write_image(image, tmp_path / "b.dcm", overwrite=True)
            assert np.array_equal(as_pydicom_shows(tmp_path / "b.dcm"), image.pixels), case


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize("subsampling", ["444", "422", "420"])
def test_baseline_jpeg_agrees_with_pydicom(tmp_path, subsampling, frames):
    tinted = (grey(frames)[..., None] * (1, 0.8, 0.6)).astype(np.uint8)
    data = dataset(tinted, "RGB", PhotometricInterpretation="YBR_FULL_422", FrameTime=20)
    parts = [bytes(imagecodecs.jpeg8_encode(each, 90, subsampling=subsampling)) for each in tinted]
    data.add_new("PixelData", "OB", encapsulate(parts, 2))
    data.file_meta.TransferSyntaxUID = uid.JPEGBaseline8Bit
    source = save(tmp_path / "a.dcm", data)
    assert abs(read_image(source).pixels - as_pydicom_shows(source).astype(int)).max() <= 1


@pytest.mark.parametrize("size", [4, 8])
def test_floats_agree_with_pydicom(tmp_path, size):
    data = dataset(grey(3), BitsAllocated=8 * size, FrameTime=20)
    del data.PixelData, data.BitsStored, data.HighBit, data.PixelRepresentation
    keyword = "FloatPixelData" if size == 4 else "DoubleFloatPixelData"
    setattr(data, keyword, (grey(3) / 7).astype(f"<f{size}").tobytes())
    source = save(tmp_path / "a.dcm", data)
    assert np.array_equal(read_image(source).pixels, as_pydicom_shows(source))


def test_bytes_in_big_endian_words_agree_with_pydicom(tmp_path):
    data = image_of("RGB", (8, 8, 0), BIG, 3, 0, (5, 7))
    data["PixelData"].VR = "OW"
    source = save(tmp_path / "a.dcm", data)
    assert np.array_equal(read_image(source).pixels, as_pydicom_shows(source))


def element(tag, value, vr=None, length=None):
    """The bytes of one element, implicit unless `vr` is given."""
    length = len(value) if length is None else length
    head = struct.pack("<HH", *tag)
    if vr in (b"OB", b"OW", b"SQ", b"UN"):
        return head + struct.pack("<2sHI", vr, 0, length) + value
    return head + (struct.pack("<2sH", vr, length) if vr else struct.pack("<I", length)) + value


END_OF_ITEM, END_OF_ITEMS = element((0xFFFE, 0xE00D), b""), element((0xFFFE, 0xE0DD), b"")
OPEN = 2**32 - 1
CREATOR = element((0x0029, 0x0010), b"ACME", b"LO")
# The syntax, what comes before the pixels, what comes after, and the words of the warning.
ODDITIES = {
    "a curve": (IMPLICIT, element((0x5000, 0x3000), b"\1\2\3\4"), b"", ""),
    "sound": (IMPLICIT, element((0x5002, 0x200C), b"\1\2\3\4"), b"", ""),
    "a retired table": (IMPLICIT, element((0x0028, 0x1200), b"\1\2\3\4"), b"", ""),
    "a table alone": (IMPLICIT, element((0x0028, 0x3006), b"\1\2\3\4"), b"", ""),
    "signed or not": (IMPLICIT, element((0x0028, 0x1100), bytes(6)), b"", ""),
    "no number": (IMPLICIT, element((0x0028, 0x1050), b"n/a "), b"", ""),
    "an odd length": (EXPLICIT, element((0x0032, 0x4000), b"abc", b"LT"), b"", ""),
    "no known type": (EXPLICIT, CREATOR + element((0x0029, 0x1001), b"ab", b"ZZ"), b"", ""),
    "half a private number": (EXPLICIT, CREATOR + element((0x29, 0x1001), b"ab", b"FD"), b"", ""),
    "half a number": (IMPLICIT, element((0x0028, 0x0120), b"abc"), b"", "PixelPaddingValue"),
    "no sequence": (IMPLICIT, element((0x0028, 0x3000), b"text"), b"", "ModalityLUTSequence"),
    "text for a sequence": (EXPLICIT, element((0x5200, 0x9230), b"ab", b"LO"), b"", "PerFrame"),
    "an end of items": (IMPLICIT, END_OF_ITEMS, END_OF_ITEMS, ""),
    "an explicit end of items": (EXPLICIT, END_OF_ITEMS, END_OF_ITEMS, ""),
    "an end of an item": (EXPLICIT, END_OF_ITEM, END_OF_ITEM, ""),
    "zeros at the end": (EXPLICIT, b"", bytes(21), ""),
    "text at the end": (EXPLICIT, b"", b"saved by some program", "damaged attribute"),
    "an open end": (EXPLICIT, b"", element((0x7FE1, 0x1001), b"abcd", b"OB", OPEN), "7FE1"),
    "an open sequence": (EXPLICIT, b"", element((0x7FE1, 0x1001), b"abcd", b"SQ", OPEN), ""),
}


@pytest.mark.parametrize("kind", ODDITIES)
def test_an_odd_element_stops_nothing(tmp_path, kind, recwarn):
    syntax, before, after, words = ODDITIES[kind]
    data = dataset(grey(2), FrameTime=20)
    data.file_meta.TransferSyntaxUID = syntax
    plain = save(tmp_path / "a.dcm", data).read_bytes()
    at = plain.index(b"\xe0\x7f\x10\0")
    (tmp_path / "a.dcm").write_bytes(plain[:at] + before + plain[at:] + after)
    image = read_image(tmp_path / "a.dcm")
    recwarn.clear()
    write_image(image, tmp_path / "b.dcm")
    said = " ".join(str(each.message) for each in recwarn)
    assert words in said if words else not said
    written = pydicom.dcmread(tmp_path / "b.dcm")
    assert np.array_equal(written.pixel_array, grey(2))
    assert all(len(each.value or b"") % 2 == 0 for each in written.values() if each.is_raw)
    assert not any(tag.group == 0xFFFE for tag in written.keys())  # noqa: SIM118
    if before and not words and not before.startswith(b"\xfe\xff"):
        assert before[-2:] in written.get_item(sorted(written.keys())[-2]).value


def compressed(frames=2):
    data = dataset(grey(frames), FrameTime=20)
    data.compress(uid.RLELossless, encoding_plugin="pydicom")
    return data


@pytest.mark.parametrize("end", [b"", END_OF_ITEM + END_OF_ITEMS, END_OF_ITEMS[:4] + b"\4\0\0\0"])
def test_frames_need_no_proper_delimiter(tmp_path, end):
    path = save(tmp_path / "a.dcm", compressed())
    whole = path.read_bytes().removesuffix(END_OF_ITEMS)
    path.write_bytes(whole + end)
    assert np.array_equal(read_image(path).pixels, grey(2))
    path.write_bytes(whole[:-4])
    with pytest.raises(ValueError, match="cut short"):
        read_image(path)


@pytest.mark.parametrize("compress", [False, True])
def test_nothing_of_the_old_compression_is_left_inside(tmp_path, compress):
    def thumbnail():
        picture = item(Rows=48, Columns=64)
        picture.add(compressed(1)["PixelData"])
        return picture

    data = compressed()
    block = data.private_block(0x0029, "ACME", create=True)
    block.add_new(1, "SQ", [thumbnail(), item(IconImageSequence=[thumbnail()], Rows=3)])
    block.add_new(2, "OB", encapsulate([b"abcd"]))
    block[2].is_undefined_length = True
    block.add_new(3, "LO", "stays")
    image = read_image(save(tmp_path / "a.dcm", data))
    with pytest.warns(UserWarning, match=r"nested PixelData.*compressed icon.*\(0029,1002\)"):
        write_image(image, tmp_path / "b.dcm", compress=compress)
    written = pydicom.dcmread(tmp_path / "b.dcm")
    assert [each.Rows for each in written[0x0029, 0x1001].value] == [48, 3]
    assert written[0x0029, 0x1003].value == "stays"
    assert sum(each.is_undefined_length for each in written.iterall()) == compress
    assert not new_errors(tmp_path / "a.dcm", tmp_path / "b.dcm")


def test_nested_and_private_numbers_change_their_byte_order(tmp_path):
    inner = item(Rows=258)
    inner.add_new("PixelData", "OW", b"\1\2\3\4")
    data = dataset(grey())
    block = data.private_block(0x0029, "ACME", create=True)
    for number, pair in enumerate([("SQ", [inner]), ("FD", 0.1), ("AT", 0x181063), ("OB", b"ab")]):
        block.add_new(number, *pair)
    data.file_meta.TransferSyntaxUID = BIG
    write_image(read_image(save(tmp_path / "a.dcm", data)), tmp_path / "b.dcm")
    nested, *others = (
        each.value for each in pydicom.dcmread(tmp_path / "b.dcm")[0x291000:0x291004]
    )
    assert (nested[0].Rows, nested[0].PixelData, others) == (
        258,
        b"\2\1\4\3",
        [0.1, 0x181063, b"ab"],
    )
