"""Odd and mistyped NRRD, MetaImage, NIfTI, TIFF and picture files, each with its right reading."""

import bz2
import gzip
import re
import zlib

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image, PngImagePlugin

from itk_mld.io import ImageFile, denoise_file, read_image, write_image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def typed(folder, name, lines):
    (folder / "a.raw").write_bytes(bytes(range(24)))
    start, end = {
        ".nhdr": (
            "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 4 3 2\nencoding: raw",
            "data file: a.raw",
        ),
        ".mhd": ("NDims = 3\nDimSize = 4 3 2\nElementType = MET_UCHAR", "ElementDataFile = a.raw"),
    }[name[1:]]
    (folder / name).write_text(f"{start}\n{lines}\n{end}\n")
    return folder / name


@pytest.mark.parametrize(
    ("name", "lines", "spacing", "origin"),
    [
        ("a.nhdr", 'spacings: 200 0.03 1\nunits: "um" "cm" "mm"', (0.2, 0.3, 1), (0, 0, 0)),
        (
            "a.nhdr",
            "axis mins: 0 0 0\naxis maxs: 2 4 6\ncenters: cell node node",
            (0.5, 2, 6),
            (0.25, 0, 0),
        ),
        (
            "a.nhdr",
            'space: LPS\nspace directions: (1,0,0) (0,1,0) (0,0,1)\nspace units: "cm" "mm" "m"\n'
            "space origin: (1,1,1)",
            (10, 1, 1000),
            (10, 1, 1000),
        ),
        ("a.mhd", "ElementSpacing = 0,25 0,5 2\nOffset = 1,5 0 0", (0.25, 0.5, 2), (1.5, 0, 0)),
        ("a.mhd", "ElementSpacing = 100 200 300\nDistanceUnits = um", (0.1, 0.2, 0.3), (0, 0, 0)),
        ("a.mhd", "ElementSpacing = 0.2 0.3 0", (0.2, 0.3, 1), (0, 0, 0)),
    ],
)
def test_fields_that_itk_ignores_are_read_as_specified(tmp_path, name, lines, spacing, origin):
    image = read_image(typed(tmp_path, name, lines))
    assert (image.spacing, image.origin) == (pytest.approx(spacing), pytest.approx(origin))


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("a.mhd", "ElementSpacing = 1 one 1"),
        ("a.mhd", "Offset = 1 2"),
        ("a.nhdr", "spacings: 1;1;1"),
    ],
)
def test_a_mistyped_line_is_named_and_not_called_damage(tmp_path, name, lines):
    with pytest.raises(ValueError, match=f"for '{lines.split()[0].strip(':')}'; correct that line"):
        read_image(typed(tmp_path, name, lines))


def test_bzip2_data_can_stand_at_the_end(tmp_path):
    head = b"NRRD0004\ntype: uchar\ndimension: 2\nsizes: 2 2\nencoding: bz2\nbyte skip: -1\n\n"
    (tmp_path / "a.nrrd").write_bytes(head + bz2.compress(bytes(range(9))))
    assert read_image(tmp_path / "a.nrrd").pixels.tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("a.mhd", "b.mha"),
        ("a.mhd", "b.igs.mha"),
        ("a.nhdr", "b.nrrd"),
        ("a.nhdr", "b.seq.nrrd"),
        ("a.mhd", "b.nii"),
    ],
)
def test_a_given_time_axis_is_written(tmp_path, source, target):
    path = typed(
        tmp_path, source, "ElementSpacing = 2 3 4" if source == "a.mhd" else "spacings: 2 3 4"
    )
    denoise_file(path, tmp_path / target, time_axis=-1, strength=0)
    result = read_image(tmp_path / target)
    assert (result.axes[0], len(result.pixels), result.spacing[:2]) == ("T", 2, (2, 3))
    if target in ("b.mha", "b.nrrd"):
        assert sitk.ReadImage(tmp_path / target).GetSpacing() == (2, 3, 4)


def test_a_time_axis_that_cannot_be_written_is_named(tmp_path):
    write_image(ImageFile(np.ones((2, 3, 4), np.uint8), "ZYX"), tmp_path / "a.nii")
    with pytest.warns(UserWarning, match="cannot keep that axis 2 is time"):
        denoise_file(tmp_path / "a.nii", tmp_path / "b.nii", time_axis=2, strength=0)
    assert nibabel.load(tmp_path / "b.nii").shape == (4, 3, 2)


@pytest.mark.parametrize(("unit", "dots"), [("INCH", 144), ("INCH", 1200), ("CENTIMETER", 118.11)])
def test_a_printers_resolution_is_no_spacing(tmp_path, unit, dots):
    tifffile.imwrite(
        tmp_path / "a.tif", np.ones((4, 4), "u1"), resolution=(dots, dots), resolutionunit=unit
    )
    with pytest.warns(UserWarning, match="meant for print"):
        assert not read_image(tmp_path / "a.tif").calibrated


def test_the_spacing_that_itk_writes_into_tiff_is_read(tmp_path):
    image = sitk.Image(4, 4, sitk.sitkUInt8)
    image.SetSpacing((0.254, 0.254))  # It is 100 dpi.
    sitk.WriteImage(image, tmp_path / "a.tif")
    result = read_image(tmp_path / "a.tif")
    assert (result.spacing, result.calibrated) == (pytest.approx((0.254, 0.254)), True)


@pytest.mark.parametrize("metadata", [None, {}])
def test_each_tiff_page_keeps_its_own_tags(tmp_path, metadata):
    pages = np.random.default_rng(0).integers(0, 255, (5, 8, 9), dtype=np.uint8)
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for index, page in enumerate(pages):
            time = f"2020:01:01 00:00:0{index}"
            writer.write(page, metadata=metadata, datetime=time, description=b"t=\xb5%d" % index)
    denoise_file(tmp_path / "a.tif", tmp_path / "b.tif", strength=0)
    with tifffile.TiffFile(tmp_path / "a.tif") as one, tifffile.TiffFile(tmp_path / "b.tif") as two:
        for before, after in zip(one.pages, two.pages, strict=True):
            assert (after.description, after.datetime) == (before.description, before.datetime)
            assert np.array_equal(after.asarray(), before.asarray())


def edited_ome(path, old, new):
    tifffile.imwrite(path, np.ones((2, 8, 8), "u1"), ome=True, metadata={"axes": "TYX"})
    header = re.sub(r' UUID="[^"]*"', "", tifffile.tiffcomment(path))
    assert old in header
    tifffile.tiffcomment(path, header.replace(old, new))
    return path


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('SizeT="2"', 'SizeT="1000000"'),
        ('SizeC="1"', 'SizeC="500000"'),
        ('PlaneCount="2"', 'PlaneCount="1000000"'),
    ],
)
def test_an_ome_header_that_claims_a_million_pages_is_refused(tmp_path, old, new):
    with pytest.raises(ValueError, match="claims 1000000 pages"):
        read_image(edited_ome(tmp_path / "a.tif", old, new))


def test_an_ome_slice_distance_is_no_number_of_pages(tmp_path):
    path = edited_ome(tmp_path / "a.tif", "<Pixels ", '<Pixels PhysicalSizeZ="5000" ')
    assert read_image(path).size == (8, 8, 2)


def test_a_part_of_an_ome_set_is_not_called_damaged(tmp_path):
    parts = '><UUID FileName="a.tif">1</UUID></TiffData><TiffData FirstT="1" PlaneCount="1">'
    parts += '<UUID FileName="absent.tif">2</UUID></TiffData>'
    with pytest.raises(ValueError, match="in several files"):
        read_image(edited_ome(tmp_path / "a.tif", 'PlaneCount="2"/>', f'PlaneCount="1"{parts}'))


@pytest.mark.parametrize("mode", ["L", "RGB", "P"])
def test_bmp_comes_back_as_pillow_reads_it(tmp_path, mode):
    pixels = np.random.default_rng(0).integers(0, 255, (7, 9, 3), dtype=np.uint8)
    picture = Image.fromarray(pixels).convert(mode)
    picture.save(tmp_path / "a.bmp")
    denoise_file(tmp_path / "a.bmp", tmp_path / "b.bmp", strength=0)
    with Image.open(tmp_path / "b.bmp") as result:
        assert np.array_equal(result, picture.convert(mode.replace("P", "RGB")))


def test_numbered_pictures_are_one_cine_or_volume(tmp_path):
    frames = np.random.default_rng(0).integers(0, 255, (11, 8, 9), dtype=np.uint8)
    (tmp_path / "in").mkdir()
    for number, frame in enumerate(frames, 1):
        Image.fromarray(frame).save(tmp_path / "in" / f"scan7_{number}.png")
    cine = read_image(tmp_path / "in")
    assert cine.axes == "TYX"
    assert np.array_equal(cine.pixels, frames)
    for overwrite in (False, True):
        denoise_file(tmp_path / "in", tmp_path / "out", strength=0, overwrite=overwrite)
    with Image.open(tmp_path / "out" / "scan7_10.png") as tenth:
        assert np.array_equal(tenth, frames[9])
    denoise_file(tmp_path / "in", tmp_path / "a.nrrd", strength=0, time_axis="none")
    assert read_image(tmp_path / "a.nrrd").axes == "ZYX"
    (tmp_path / "in" / "scan7_4.png").rename(tmp_path / "scan7_4.png")
    with pytest.warns(UserWarning, match="gap in its numbers after scan7_3"):
        read_image(tmp_path / "in")
    (tmp_path / "scan7_4.png").rename(tmp_path / "in" / "scan7_4_mask.png")
    with pytest.raises(ValueError, match="not one run"):
        read_image(tmp_path / "in")


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.zip", b"PK\3\4", "ZIP archive; give it to itk-mld batch"),
        ("a.dcm.gz", gzip.compress(bytes(200), mtime=0), "gzip; unpack it"),
        ("a.png", b"RIFF\0\0\0\0WEBP", "named like PNG but is a WebP"),
        ("a.vol", b"KRETZFILE 1.0", "Cartesian volume"),
        ("a.nii.gz", b"version https://git-lfs", "git lfs pull"),
        ("a.wmv", b"\x30\x26\xb2\x75", "WMV video; convert it"),
    ],
)
def test_a_whole_file_of_another_kind_is_named(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(99))
    with pytest.raises(ValueError, match=words):
        read_image(tmp_path / name)


def test_an_ome_output_does_not_point_at_the_pixels_of_its_source(tmp_path):
    named = '><UUID FileName="a.tif">urn:uuid:1</UUID></TiffData></Pixels>'
    image = read_image(edited_ome(tmp_path / "a.tif", "/></Pixels>", named))
    write_image(image.with_pixels(image.pixels * 7), tmp_path / "b & é.tif")
    assert (tifffile.imread(tmp_path / "b & é.tif") == 7).all()


def test_a_stack_behind_one_tiff_page_can_be_read_again(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((5, 8, 9), "u1"), truncate=True)
    denoise_file(tmp_path / "a.tif", tmp_path / "b.tif", strength=0)
    assert read_image(tmp_path / "b.tif").size == (9, 8, 5)


def test_each_tiff_page_has_its_own_palette(tmp_path):
    colours = np.random.default_rng(0).integers(0, 255, (3, 8, 9, 3), dtype=np.uint8)
    pages = [Image.fromarray(each).quantize(16) for each in colours]
    pages[0].save(tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    expected = [np.array(page.convert("RGB")) for page in pages]
    assert np.array_equal(read_image(tmp_path / "a.tif").pixels, expected)


def test_a_16_bit_palette_keeps_its_levels(tmp_path):
    levels = np.arange(2**16, dtype="u2")
    tifffile.imwrite(tmp_path / "a.tif", levels[:6].reshape(2, 3), colormap=np.tile(levels, (3, 1)))
    assert read_image(tmp_path / "a.tif").pixels[..., 0].tolist() == [[0, 1, 2], [3, 4, 5]]


def test_white_stays_white_in_tiff(tmp_path):
    source, target = tmp_path / "a.tif", tmp_path / "b.tif"
    tifffile.imwrite(source, np.ones((8, 9, 2), "u1"), photometric="miniswhite", extrasamples=[2])
    assert read_image(source).pixels[0, 0].tolist() == [254, 1]
    tifffile.imwrite(source, np.ones((8, 9), "f4"), photometric="miniswhite")
    denoise_file(source, target, strength=0)
    with tifffile.TiffFile(target) as file:
        assert file.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    tifffile.imwrite(source, np.ones((8, 9), "f4"), append=True)
    with pytest.raises(ValueError, match="holds 2 images"):
        read_image(source)


@pytest.mark.parametrize(
    ("pixels", "photometric", "words"),
    [(np.eye(8) > 0, "minisblack", "1-bit depth"), (np.ones((8, 9, 3), "u1"), "icclab", "ICCLAB")],
)
def test_tiff_names_what_would_look_different(tmp_path, pixels, photometric, words):
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric=photometric)
    with pytest.warns(UserWarning, match=words):
        denoise_file(tmp_path / "a.tif", tmp_path / "b.tif", strength=0)


@pytest.mark.parametrize("shape", [(5, 8, 9), (5, 8, 9, 1), (1, 1, 5, 8, 9)])
def test_a_plain_array_in_tiff_is_a_volume_and_comes_back(tmp_path, shape):
    data = np.arange(360, dtype=np.int64).reshape(shape)
    tifffile.imwrite(tmp_path / "a.tif", data)
    assert read_image(tmp_path / "a.tif").axes == "ZYX"
    denoise_file(tmp_path / "a.tif", tmp_path / "b.tif", strength=0)
    assert np.array_equal(tifffile.imread(tmp_path / "b.tif"), data)


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        ({"resolution": (300, 300), "imagej": True, "metadata": {"unit": "inch"}}, (1, 1)),
        ({"resolution": (300, 600), "resolutionunit": "INCH"}, (1, 0.5)),
        ({"resolution": (0, 0), "resolutionunit": "INCH"}, (1, 1)),
    ],
)
def test_other_resolutions_that_are_no_spacing(tmp_path, options, spacing):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((4, 4), "u1"), **options)
    result = read_image(tmp_path / "a.tif")
    assert (result.spacing, result.calibrated) == (spacing, False)


def test_tiff_keeps_a_slice_distance_that_is_only_a_ratio(tmp_path):
    write_image(ImageFile(np.ones((5, 8, 9), "u1"), "ZYX", spacing=(1, 1, 3)), tmp_path / "a.tif")
    result = read_image(tmp_path / "a.tif")
    assert (result.spacing, result.calibrated) == ((1, 1, 3), False)


def test_pictures_that_may_not_belong_together_are_named(tmp_path):
    for name, dots in (("patient1_frame2.tif", 50), ("patient2_frame1.tif", 70)):
        options = {"resolution": (dots, dots), "resolutionunit": "CENTIMETER", "metadata": None}
        for path in (tmp_path / name, tmp_path / ".pages.tif"):
            tifffile.imwrite(path, np.ones((8, 9), "u1"), append=True, **options)
    for path, words in (
        (tmp_path, "several numbers change"),
        (tmp_path, "different spacings"),
        (tmp_path / ".pages.tif", "different resolutions"),
    ):
        with pytest.warns(UserWarning, match=words):
            read_image(path)


def test_pictures_keep_their_text_or_name_the_loss(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    for key, value in (("Comment", "first"), ("Comment", "second"), ("Größe", "1")):
        chunks.add_text(key, value)
    chunks.add_itxt("XML:com.adobe.xmp", "<x/>")
    Image.new("L", (9, 8)).save(tmp_path / "a.png", pnginfo=chunks)
    denoise_file(tmp_path / "a.png", tmp_path / "b.png", strength=0)
    assert (tmp_path / "b.png").read_bytes() == (tmp_path / "a.png").read_bytes()
    Image.new("CMYK", (9, 8)).save(tmp_path / "a.jpg")
    with pytest.warns(UserWarning, match="CMYK"):
        denoise_file(tmp_path / "a.jpg", tmp_path / "c.png", strength=0)


def test_a_png_with_too_few_rows_is_refused(tmp_path):
    Image.new("L", (9, 8), 50).save(tmp_path / "a.png")
    data = bytearray((tmp_path / "a.png").read_bytes())
    data[23] = 9  # The height.
    data[29:33] = zlib.crc32(data[12:29]).to_bytes(4, "big")
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(ValueError, match="cut short"):
        read_image(tmp_path / "a.png")


def test_whole_files_are_refused_for_the_true_reason(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("long", "x" * 2**21, zip=True)
    Image.new("L", (9, 8)).save(tmp_path / "a.png", pnginfo=chunks)
    (tmp_path / "a.zip").write_bytes(b"PK\3\4")
    typed(tmp_path, "a.mhd", "")
    for name, words in (("a.png", "Pillow does not read"), ("a.zip", "ZIP"), ("a.raw", "a.mhd")):
        with pytest.raises(ValueError, match=words):
            read_image(tmp_path / name)


def test_keys_that_would_stop_itk_stay_out_of_metaimage(tmp_path):
    keys = {"ID": "case 7", "long": "x" * 32768, "fits": "x" * 32767}
    with pytest.warns(UserWarning, match="the key 'ID'; the key 'long'\\."):
        write_image(ImageFile(np.ones((3, 4), "u1"), "YX", metadata=keys), tmp_path / "a.mha")
    assert sitk.ReadImage(tmp_path / "a.mha").GetMetaData("fits") == keys["fits"]


def test_an_empty_sform_gives_way_and_lost_nifti_fields_are_named(tmp_path):
    image = nibabel.Nifti1Image(np.ones((4, 5, 6), "u1"), None)
    image.header.set_qform(np.diag([2, 3, 4, 1]), "mni")
    image.header["sform_code"] = image.header["slice_code"] = 1
    image.to_filename(tmp_path / "a.nii")
    with pytest.warns(UserWarning, match="slice timing; that its coordinates are those of a"):
        denoise_file(tmp_path / "a.nii", tmp_path / "b.nrrd", strength=0)
    assert sitk.ReadImage(tmp_path / "b.nrrd").GetSpacing() == (2, 3, 4)


@pytest.mark.parametrize(
    "lines",
    [
        'units: "mm" "mm" "ms"\naxis mins: 0 0 100\naxis maxs: 4 3 140\ncenters: cell cell node',
        "space dimension: 3\nspace directions: (1,0,0) (0,1,0) (0,0,40)\n"
        'space units: "mm" "mm" "ms"\nspace origin: (0,0,100)',
    ],
)
def test_a_nrrd_axis_in_seconds_is_time(tmp_path, lines):
    assert read_image(typed(tmp_path, "a.nhdr", lines)).frame_times == pytest.approx([0.1, 0.14])


def test_frames_that_become_slices_do_not_stay_a_cine_in_silence(tmp_path):
    times = "Seq_Frame0000_Timestamp = 0\nSeq_Frame0001_Timestamp = 1"
    denoise_file(typed(tmp_path, "a.mhd", times), tmp_path / "b.nrrd", time_axis="none", strength=0)
    assert read_image(tmp_path / "b.nrrd").axes == "ZYX"
    tracked = typed(tmp_path, "a.mhd", f"{times}\nSeq_Frame0000_ProbeToTrackerTransform = 1")
    with pytest.warns(UserWarning, match="cannot keep that it has no time axis"):
        denoise_file(tracked, tmp_path / "c.nrrd", time_axis="none", strength=0)


def test_a_volume_in_a_space_with_time_stays_a_volume(tmp_path):
    lines = 'space: RAST\nspace units: "mm" "mm" "mm" "s"\n'
    lines += "space directions: (1,0,0,0) (0,1,0,0) (0,0,2,0)"
    assert read_image(typed(tmp_path, "a.nhdr", lines)).spacing == (1, 1, 2)


def test_a_tiff_palette_with_alpha_is_not_called_damaged(tmp_path):
    Image.new("L", (9, 8)).convert("PA").save(tmp_path / "a.tif")
    with pytest.raises(ValueError, match="palette with alpha"):
        read_image(tmp_path / "a.tif")
