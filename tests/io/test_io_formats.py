"""NRRD, MetaImage, NIfTI and pictures, against other readers and writers."""

import bz2
import dataclasses
import gzip
import tracemalloc

import imagecodecs
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from dicom_files import grey, ultrasound
from PIL import Image, PngImagePlugin
from scipy.spatial.transform import Rotation

from itk_mld import denoise
from itk_mld.io import ImageFile, denoise_file, read_image, write_image
from itk_mld.io.pixels import raw
from itk_mld.io.survey.discovery import data_files, is_image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FULL = [".nrrd", ".nhdr", ".seq.nrrd", ".igs.nrrd", ".mha", ".mhd", ".igs.mha", ".nii.gz", ".hdr"]
LENGTHS = {"T": 4, "Z": 5, "Y": 6, "X": 7, "C": 3}


def random_image(axes, seed):
    rng = np.random.default_rng(seed)
    dtype = rng.choice(["u1", "i1", "u2", "i2", "i4", "f4", "f8"])
    pixels = rng.uniform(0, 120, [LENGTHS[axis] for axis in axes]).astype(dtype)
    is_volume = "Z" in axes
    turn = rng.normal(size=3) * (1 if is_volume else np.array([0, 0, 1]))
    return ImageFile(
        pixels,
        axes,
        spacing=rng.uniform(0.1, 2, 2 + is_volume),
        calibrated=True,
        origin=tuple(rng.normal(size=3) * (50, 50, 50 * is_volume)),
        direction=Rotation.from_rotvec(turn).as_matrix(),
        frame_times=2 + 0.25 * np.arange(4) if "T" in axes else None,
    )


@pytest.mark.parametrize("ending", FULL)
@pytest.mark.parametrize("axes", ["YX", "YXC", "TYX", "TYXC", "ZYX", "ZYXC", "TZYX", "TZYXC"])
def test_any_image_survives_a_format_twice(tmp_path, monkeypatch, axes, ending):
    monkeypatch.setattr(raw, "PIECE", 100)  # Many pieces, as in a long cine.
    image = random_image(axes, [*axes.encode(), *ending.encode()])
    write_image(image, tmp_path / f"a{ending}")
    write_image(read_image(tmp_path / f"a{ending}"), tmp_path / f"ü b{ending.upper()}")
    result = read_image(tmp_path / f"ü b{ending.upper()}")
    assert result.axes.replace("Z", "") == axes.replace("Z", "")
    assert result.pixels.dtype == image.pixels.dtype
    assert np.array_equal(result.pixels.squeeze(), image.pixels)
    assert result.spacing[: len(image.spacing)] == pytest.approx(image.spacing)
    assert result.origin == pytest.approx(image.origin, abs=1e-4)
    assert np.allclose(result.direction, image.direction, atol=1e-6)
    assert result.frame_times == pytest.approx(image.frame_times)


def assert_same(first, second):
    assert np.array_equal(sitk.GetArrayViewFromImage(first), sitk.GetArrayViewFromImage(second))
    for getter in ("GetSpacing", "GetDirection", "GetOrigin"):
        assert getattr(first, getter)() == pytest.approx(getattr(second, getter)(), abs=1e-4)


@pytest.mark.parametrize("ending", [".nrrd", ".nhdr", ".mha", ".mhd", ".nii", ".hdr"])
@pytest.mark.parametrize("axes", ["YX", "YXC", "ZYX", "ZYXC", "TZYX"])
def test_simpleitk_agrees_in_both_directions(tmp_path, axes, ending):
    image = random_image(axes, len(axes))
    write_image(image, tmp_path / f"ours{ending}")
    assert_same(sitk.ReadImage(tmp_path / f"ours{ending}"), image.to_simpleitk())
    sitk.WriteImage(image.to_simpleitk(), tmp_path / f"theirs{ending}", useCompression=True)
    result = read_image(tmp_path / f"theirs{ending}")
    assert result.axes == axes
    assert np.array_equal(result.pixels, image.pixels)
    assert result.origin == pytest.approx(image.origin, abs=1e-4)
    assert np.allclose(result.direction, image.direction, atol=1e-6)


def nrrd(path, text, data):
    lines = [line.strip() for line in text.strip().splitlines()]
    path.write_bytes("\n".join(["NRRD0004", *lines, "", ""]).encode() + data)
    return path


@pytest.mark.parametrize("first", [True, False])
def test_a_slicer_sequence_has_its_list_axis_first_or_last(tmp_path, first):
    cine = grey(3)

    def both(frames, space):
        return f"{frames} {space}" if first else f"{space} {frames}"

    text = f"""
        # a comment
        type: unsigned char
        dimension: 4
        space: right-anterior-superior
        sizes: {both(3, "64 48 1")}
        space directions: {both("none", "(0.3,0,0) (0, 0.5, 0) (0,0,1)")}
        kinds: {both("list", "domain domain domain")}
        units: {both('"ms"', '"" "" ""')}
        encoding: gzip
        space origin: (10,20,30)
        axis {0 if first else 3} index values:=0 30 70
        Größe:=two\\nlines
    """
    data = gzip.compress((np.moveaxis(cine, 0, -1) if first else cine).tobytes())
    source, target = nrrd(tmp_path / "a.seq.nrrd", text, data), tmp_path / "b.seq.nrrd"
    denoise_file(source, target)
    result = read_image(target)
    assert np.array_equal(result.pixels[:, 0], denoise(cine, time_axis=0, spacing=(0.5, 0.3)))
    assert (result.origin, result.spacing) == ((-10, -20, 30), (0.3, 0.5, 1))
    assert result.frame_times == pytest.approx([0, 0.03, 0.07])
    assert result.metadata["Größe"] == "two\nlines"
    before, after = (set(p.read_bytes().split(b"\n\n")[0].splitlines()) for p in (source, target))
    assert before - after == {b"type: unsigned char"}


@pytest.mark.parametrize(
    ("fields", "encode"),
    [
        ("encoding: raw\nendian: big", lambda a: a.astype(">i2").tobytes()),
        ("encoding: raw\nbyte skip: -1", lambda a: b"junk" + a.tobytes()),
        ("encoding: raw\nline skip: 1\nbyte skip: 2", lambda a: b"line\nxx" + a.tobytes()),
        ("encoding: bz2", lambda a: bz2.compress(a.tobytes())),
        ("encoding: gz", lambda a: b"".join(gzip.compress(row.tobytes()) for row in a)),
        ("encoding: ascii", lambda a: " ".join(map(str, a.ravel())).encode()),
    ],
)
def test_nrrd_encodings(tmp_path, fields, encode):
    pixels = grey(dtype="<i2") - 150
    text = f"type: short\ndimension: 2\nsizes: 64 48\nspacings: 0.5 2\n{fields}"
    denoise_file(nrrd(tmp_path / "a.nrrd", text, encode(pixels)), tmp_path / "b.nrrd", strength=0)
    assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "b.nrrd")), pixels)
    assert read_image(tmp_path / "b.nrrd").spacing == (0.5, 2)


def metaimage(path, keys, pixels):
    lines = ["NDims = 3", "DimSize = 64 48 3", "Kinds = domain domain list", *keys]
    lines += ["ElementType = MET_UCHAR", "ElementDataFile = LOCAL", ""]
    path.write_bytes("\r\n".join(lines).encode() + pixels.tobytes())
    return path


@pytest.mark.parametrize("name", ["b.igs.mha", "b.igs.nrrd"])
def test_a_tracked_sequence_keeps_every_key(tmp_path, name):
    keys = {"UltrasoundImageType": "BRIGHTNESS"}
    for frame in range(3):
        keys[f"Seq_Frame{frame:04d}_Timestamp"] = f"{7 + frame**2}.500"
        keys[f"Seq_Frame{frame:04d}_ProbeToTrackerTransform"] = f"1 0 0 {frame} 0 1 0 0"
    source = metaimage(tmp_path / "a.igs.mha", [f"{k} = {v}" for k, v in keys.items()], grey(3))
    assert denoise_file(source, tmp_path / name)["time_axis"] == 2
    seen = sitk.ReadImage(tmp_path / name)
    assert {key: seen.GetMetaData(key) for key in keys} == keys
    assert list(read_image(tmp_path / name).frame_times) == [7.5, 8.5, 11.5]


def test_a_list_axis_alone_is_not_time(tmp_path):
    assert read_image(metaimage(tmp_path / "a.mha", [], grey(3))).axes == "ZYX"


def test_data_files_are_told_from_images(tmp_path):
    for index, plane in enumerate(grey(3)):
        (tmp_path / f"s{index:02d}.raw").write_bytes(plane.tobytes())
    text = "NDims = 3\nDimSize = 64 48 3\nElementType = MET_UCHAR\nElementDataFile = "
    (tmp_path / "a.mhd").write_text(text + "s%02d.raw 0 2 1\n")
    (tmp_path / "b.mhd").write_text(text + "LIST\ns00.raw\ns01.raw\ns02.raw\n")
    for name in ("a.mhd", "b.mhd"):
        assert np.array_equal(read_image(tmp_path / name).pixels, grey(3))
    for name in ("c.nhdr", "d.hdr"):
        write_image(ImageFile(grey(), "YX"), tmp_path / name)
    (tmp_path / "notes.txt").write_text("no image")
    paths = set(tmp_path.iterdir())
    assert {p.name for p in paths if is_image(p)} == {"a.mhd", "b.mhd", "c.nhdr", "d.hdr"}
    assert data_files(paths) == {p for p in paths if p.suffix in (".raw", ".img")}


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_scaling_shear_byte_order_and_extensions(tmp_path, kind):
    affine = np.array([[0.5, 0, 0, 1], [0, 0.7, 0.6, 2], [0, 0, 2, 3], [0, 0, 0, 1]])
    data = 3000 + 0.37 * grey(6, float).reshape(2, 3, 48, 64).T
    image = kind(data, affine, kind.header_class(endianness=">"), dtype=np.int16)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.to_filename(tmp_path / "a.nii.gz")
    denoise_file(tmp_path / "a.nii.gz", tmp_path / "b.nii.gz", strength=0)
    assert len({gzip.decompress((tmp_path / f"{n}.nii.gz").read_bytes()) for n in "ab"}) == 1
    denoise_file(tmp_path / "a.nii.gz", tmp_path / "c.nii", output_pixel_type="float32")
    result = nibabel.load(tmp_path / "c.nii")
    assert result.get_data_dtype() == ">f4"
    assert np.allclose(result.get_fdata(), denoise(image).get_fdata(), atol=0.1)
    denoise_file(tmp_path / "a.nii.gz", tmp_path / "d.nrrd", strength=0)
    denoise_file(tmp_path / "d.nrrd", tmp_path / "e.nii", strength=0)
    assert np.allclose(nibabel.load(tmp_path / "e.nii").affine, affine)


def test_a_nifti_time_step_is_doubted_but_kept(tmp_path):
    image = nibabel.Nifti1Image(np.zeros((4, 4, 4, 2), np.uint8), np.eye(4))
    image.header.set_zooms((1, 1, 1, 2000))
    image.header.set_xyzt_units("micron", "sec")
    image.to_filename(tmp_path / "a.nii")
    with pytest.warns(UserWarning, match="may mean ms"):
        result = read_image(tmp_path / "a.nii")
    assert (result.spacing, list(result.frame_times)) == ((0.001,) * 3, [0, 2000])


@pytest.mark.parametrize("components", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_every_bit(tmp_path, dtype, components):
    pixels = np.random.default_rng(0).integers(np.iinfo(dtype).max, size=(9, 8, components))
    pixels = pixels.astype(dtype).squeeze()
    (tmp_path / "a.PNG").write_bytes(imagecodecs.png_encode(pixels))
    denoise_file(tmp_path / "a.PNG", tmp_path / "b.png", strength=0)
    assert np.array_equal(imagecodecs.png_decode((tmp_path / "b.png").read_bytes()), pixels)


def test_a_print_resolution_is_kept_but_is_no_spacing(tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "Gefäß 血管")
    Image.fromarray(grey()).save(tmp_path / "a.png", dpi=(200, 100), pnginfo=text)
    denoise_file(tmp_path / "a.png", tmp_path / "b.png")
    with Image.open(tmp_path / "a.png") as before, Image.open(tmp_path / "b.png") as after:
        assert after.info == before.info
    result = read_image(tmp_path / "b.png")
    assert (result.spacing, result.calibrated) == (pytest.approx((1, 2), abs=1e-3), False)


def test_jpeg_keeps_exif_and_says_that_it_is_lossy(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(grey()).save(tmp_path / "a.jpg", exif=exif)
    with pytest.warns(UserWarning, match="JPEG is lossy"):
        denoise_file(tmp_path / "a.jpg", tmp_path / "b.JPEG", strength=0)
    with Image.open(tmp_path / "a.jpg") as before, Image.open(tmp_path / "b.JPEG") as after:
        assert after.getexif()[0x0112] == 6
        assert abs(np.asarray(after, int) - before).max() <= 4


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_tiff_channels_are_not_slices(tmp_path, flavour):
    data = grey(12, np.uint16).reshape(2, 3, 2, 48, 64)
    metadata = {
        "imagej": {"unit": "um", "spacing": 3, "finterval": 0.5, "Labels": list("abcdefghijkl")},
        "ome": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 2, "PhysicalSizeZ": 3, "TimeIncrement": 0.5},
    }[flavour] | {"axes": "TZCYX"}
    tifffile.imwrite(
        tmp_path / "a.tif", data, resolution=(2, 0.5), metadata=metadata, **{flavour: True}
    )
    denoise_file(tmp_path / "a.tif", tmp_path / "b.tif", strength=0)
    with tifffile.TiffFile(tmp_path / "a.tif") as one, tifffile.TiffFile(tmp_path / "b.tif") as two:
        assert (two.imagej_metadata, two.ome_metadata) == (one.imagej_metadata, one.ome_metadata)
        assert np.array_equal(two.asarray(), data)
    denoise_file(tmp_path / "b.tif", tmp_path / "c.nrrd", strength=0)
    denoise_file(tmp_path / "c.nrrd", tmp_path / "d.tif", strength=0)
    result = read_image(tmp_path / "d.tif")
    assert np.array_equal(result.pixels, np.moveaxis(data, 2, -1))
    assert result.spacing == pytest.approx((5e-4, 2e-3, 3e-3))
    assert list(result.frame_times) == [0, 0.5]


def test_the_user_says_what_unlabelled_pages_are(tmp_path, recwarn):
    tifffile.imwrite(tmp_path / "a.tif", grey(5), compression="lzw")
    with pytest.warns(UserWarning, match="depth or time"):
        assert read_image(tmp_path / "a.tif").axes == "ZYX"
    recwarn.clear()
    denoise_file(tmp_path / "a.tif", tmp_path / "b.nrrd", time_axis=2, spacing=(1, 1))
    assert not recwarn.list
    result = read_image(tmp_path / "b.nrrd")
    assert result.axes == "TYX"
    assert np.array_equal(result.pixels, denoise(grey(5), time_axis=0))


def test_a_conversion_says_in_one_warning_what_is_lost(tmp_path):
    with pytest.warns(UserWarning, match="DICOM tags; the pixel spacing; the modality") as caught:
        denoise_file(ultrasound(tmp_path / "a.dcm"), tmp_path / "b.png", strength=0)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("image", "name", "words"),
    [
        (ImageFile(grey(2), "TYX"), "a.png", "cannot hold 2 frames"),
        (ImageFile(grey(dtype=float), "YX"), "a.png", "holds whole numbers"),
        (ImageFile(grey(dtype=np.int16) * 9, "YX"), "a.jpg", "from 0 to 255"),
        (ImageFile(grey(2).T, "YXC"), "a.dcm", "cannot hold 2 uint8 components"),
        (ImageFile(grey(), "YX"), "a.nrd", "no extension that names a format"),
    ],
)
def test_a_format_refuses_what_it_cannot_hold(tmp_path, image, name, words):
    with pytest.raises(ValueError, match=words):
        write_image(image, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", [".nrrd", ".mha", ".nii", ".tif", ".dcm"])
def test_changed_geometry_is_written(tmp_path, ending):
    write_image(ImageFile(grey(), "YX"), tmp_path / f"a{ending}")
    image = read_image(tmp_path / f"a{ending}")
    changed = dataclasses.replace(image, spacing=(0.25, 0.5), calibrated=True)
    write_image(changed, tmp_path / f"b{ending}")
    assert read_image(tmp_path / f"b{ending}").spacing == pytest.approx((0.25, 0.5))


@pytest.mark.parametrize("ending", [".dcm", ".seq.nrrd", ".igs.mha", ".nii.gz", ".tif"])
def test_a_cine_is_never_held_as_floats(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(raw, "PIECE", 1 << 16)
    cine = ImageFile(np.zeros((250, 200, 200), np.uint8), "TYX")
    write_image(cine, tmp_path / f"a{ending}")
    tracemalloc.start()
    try:
        write_image(read_image(tmp_path / f"a{ending}"), tmp_path / f"b{ending}")
        assert tracemalloc.get_traced_memory()[1] < 2.5 * cine.pixels.nbytes
    finally:
        tracemalloc.stop()


def test_a_line_of_pixels_goes_through_tiff_and_is_too_long_for_jpeg(tmp_path):
    line = np.random.default_rng(0).integers(0, 255, 66_000, np.uint8)
    tifffile.imwrite(tmp_path / "line.tif", line)
    write_image(read_image(tmp_path / "line.tif"), tmp_path / "copy.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "copy.tif").ravel(), line)
    with pytest.raises(ValueError, match="a side over 65500"):
        write_image(read_image(tmp_path / "line.tif"), tmp_path / "line.jpg")
