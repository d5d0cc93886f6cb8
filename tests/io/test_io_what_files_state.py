"""Time, modality and content as files state them, and names that ITK could misread."""

import json

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from dicom_files import ct_slice, dataset, grey, save, ultrasound
from helpers import speckled
from PIL import Image
from pydicom import uid
from pydicom.tag import Tag

from itk_mld import ImageFile, denoise, denoise_file, read_image, write_image
from itk_mld.images.metadata import describe
from itk_mld.io.survey.label_maps import other_content

pytestmark = pytest.mark.filterwarnings("ignore:.*no pixel spacing:UserWarning")
BOTH = {"FrameTime": 20, "FrameTimeVector": [0, 10, 50]}


@pytest.mark.parametrize(
    ("attributes", "milliseconds"),
    [
        (BOTH | {"FrameIncrementPointer": Tag("FrameTime")}, [0, 20, 40]),
        (BOTH | {"FrameIncrementPointer": Tag("FrameTimeVector")}, [0, 10, 60]),
        ({"FrameTimeVector": [10, 50]}, [0, 10, 60]),
        ({"FrameTime": 20, "FrameDelay": 5, "CineRate": 10}, [5, 25, 45]),
        ({"FrameTime": 0, "CineRate": 10, "RecommendedDisplayFrameRate": 25}, [0, 100, 200]),
        ({"ActualFrameDuration": 30, "RecommendedDisplayFrameRate": 25}, [0, 30, 60]),
        ({"EffectiveDuration": 0.15}, [0, 50, 100]),
        ({"RecommendedDisplayFrameRate": 25}, [0, 40, 80]),
        ({"RecommendedDisplayFrameRate": 25, "FrameIncrementPointer": Tag(0x82144)}, [0, 40, 80]),
    ],
)
def test_frame_times_follow_the_cine_module(tmp_path, attributes, milliseconds):
    image = read_image(ultrasound(tmp_path / "a.dcm", grey(3), **attributes))
    assert 1000 * image.frame_times == pytest.approx(milliseconds)
    stated = describe(attributes | {"NumberOfFrames": 3})
    assert (stated.time_axis, stated.note) == (2, "")


def test_a_rate_for_display_makes_no_cine_of_a_volume_and_no_times_of_detectors(tmp_path):
    rates = {"RecommendedDisplayFrameRate": 25, "ActualFrameDuration": 30}
    volume = ultrasound(tmp_path / "a.dcm", grey(3), SpacingBetweenSlices=0.5, **rates)
    assert read_image(volume).axes == "ZYX"
    views = ultrasound(tmp_path / "a.dcm", grey(2), FrameIncrementPointer=0x00540020, **rates)
    assert read_image(views).frame_times is None


def stack(path, spacing, shape="fan", origin=(0, 0, 0)):
    z, y, x = np.ogrid[-1:1:4j, 0:1:128j, -1:1:128j]
    outlines = {
        "fan": (abs(x) < 1.2 * y) & (np.hypot(x / 2, y) < 1) & (z < 2),
        "disc": (np.hypot(x, 2 * y - 1) < 1) & (z < 2),
        "cone": np.hypot(x, z) < 1.2 * y,
    }
    pixels = np.array([speckled((128, 128), seed) for seed in range(4)]) * outlines[shape]
    image = sitk.GetImageFromArray(pixels.astype(np.uint8))
    image.SetSpacing(spacing)
    image.SetOrigin(origin)
    sitk.WriteImage(image, path)
    return image


@pytest.mark.parametrize(
    ("name", "spacing"),
    [
        ("patient0001_2CH_half_sequence.nii.gz", (0.308, 0.308, 1)),
        ("patient0001_4CH_sequence.mhd", (0.308, 0.154, 1.54)),
        ("renamed.mha", (0.308, 0.154, 1.54)),
    ],
)
def test_a_cine_that_was_saved_as_a_volume_is_recognised(tmp_path, name, spacing):
    image = stack(tmp_path / name, spacing)
    with pytest.warns(UserWarning, match="frames of a cine.*give time axis none"):
        resolved = denoise_file(tmp_path / name, tmp_path / f"clean-{name}")
    result = sitk.ReadImage(tmp_path / f"clean-{name}")
    assert (resolved["time_axis"], result.GetSpacing()) == (2, pytest.approx(spacing))
    expected = sitk.GetArrayFromImage(denoise(image, time_axis=2))
    assert np.array_equal(sitk.GetArrayFromImage(result), expected)
    overruled = denoise_file(tmp_path / name, tmp_path / "v.nrrd", time_axis="none", strength=0)
    assert overruled["time_axis"] == "none"


def test_one_sign_of_a_cine_only_warns(tmp_path):
    stack(tmp_path / "a_2CH.nii", (1, 1, 1), "disc")
    with pytest.warns(UserWarning, match="by its name it may be a cine"):
        assert "time_axis" not in read_image(tmp_path / "a_2CH.nii").parameters()
    (tmp_path / "Info_2CH.cfg").write_text("ED: 1\nES: 4\nNbFrame: 4\n")
    with pytest.warns(UserWarning, match="the file beside it"):
        assert read_image(tmp_path / "a_2CH.nii").parameters()["time_axis"] == 2


def test_a_small_copy_with_the_spacing_of_camus_warns(tmp_path):
    write_image(
        ImageFile(grey(4), "ZYX", spacing=(0.308, 0.154, 1.54), calibrated=True), tmp_path / "a.mha"
    )
    with pytest.warns(UserWarning, match="by its spacing it may be a cine"):
        read_image(tmp_path / "a.mha")


@pytest.mark.parametrize(("shape", "origin"), [("disc", 0), ("cone", 0), ("fan", 30)])
def test_a_volume_is_not_doubted(tmp_path, shape, origin):
    stack(tmp_path / "a.mha", (0.4, 0.4, 0.7), shape, (0, 0, origin))
    assert not read_image(tmp_path / "a.mha").source.notes


def nifti(path, sidecar=None):
    nibabel.save(nibabel.Nifti1Image(grey(dtype=np.int16), np.diag([2, 2, 2, 1])), path)
    if sidecar is not None:
        path.with_name(path.name.partition(".")[0] + ".json").write_text(json.dumps(sidecar))
    return path


@pytest.mark.parametrize(
    ("name", "sidecar", "modality"),
    [
        ("a.nii.gz", {"Modality": "CT"}, "CT"),
        ("a.nii", {"EchoTime": 0.03}, "MR"),
        ("sub-01_ses-2_T1w.nii", None, "MR"),
        ("sub-01_pet.nii", ["no", "sidecar"], "PT"),
        ("a.nii", {"format": "itk-mld-report", "image": {"modality": "US"}}, None),
    ],
)
def test_bids_gives_the_modality(tmp_path, name, sidecar, modality):
    assert read_image(nifti(tmp_path / name, sidecar)).modality == modality


@pytest.mark.parametrize("ending", [".nrrd", ".mha"])
@pytest.mark.parametrize(
    "keys",
    [
        {"0008|0060": "MR "},
        {"modality": "DWMRI"},
        {"DICOM_0008_0060_Modality": "MR"},
        {"0008|0060": "OT", "0008|0016": uid.MRImageStorage},
    ],
)
def test_dicom_keys_give_the_modality(tmp_path, keys, ending):
    image = sitk.GetImageFromArray(grey())
    for key, value in keys.items():
        image.SetMetaData(key, value)
    sitk.WriteImage(image, tmp_path / f"a{ending}")
    assert read_image(tmp_path / f"a{ending}").modality == "MR"


@pytest.mark.parametrize(
    ("options", "modality"),
    [
        ({"ome": True, "metadata": {"Channel": {"AcquisitionMode": "WideField"}}}, "GM"),
        ({"ome": True, "metadata": {"MapAnnotation": {"Modality": "OCT"}}}, "OPT"),
        ({"ome": True}, None),
        ({"imagej": True, "metadata": {"Info": "0008,0060  Modality: CT\n"}}, "CT"),
    ],
)
def test_ome_and_imagej_give_the_modality(tmp_path, options, modality):
    tifffile.imwrite(tmp_path / "a.tif", grey(), **options)
    assert read_image(tmp_path / "a.tif").modality == modality


def mr_slice(path, pixels, height, *kinds):
    kind = {"SOPClassUID": uid.MRImageStorage, "ImageType": ["ORIGINAL", "PRIMARY", *kinds]}
    return ct_slice(path, pixels, (0, 0, height), Modality="MR", **kind)


def ge_phase(path):
    data = dataset(grey(), Modality="MR", PixelSpacing=[1, 1])
    data.private_block(0x0043, "GEMS_PARM_01", create=True).add_new(0x2F, "SS", 1)
    data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    return save(path, data)


PHASES = {
    "siemens.dcm": lambda path: mr_slice(path, grey(dtype=np.uint16), 0, "P", "ND"),
    "philips.dcm": lambda path: mr_slice(path, grey(dtype=np.uint16), 0, "PHASE MAP", "P", "FFE"),
    "standard.dcm": lambda path: mr_slice(path, grey(dtype=np.uint16), 0, "VELOCITY MAP"),
    "ge.dcm": ge_phase,
    "a_ph.nii": lambda path: nifti(path, {"Modality": "MR", "ImageType": ["ORIGINAL", "PHASE"]}),
    "sub-1_part-phase_MEGRE.nii": nifti,
}


@pytest.mark.filterwarnings("ignore:.*(unchanged|mask):UserWarning")
@pytest.mark.parametrize("name", PHASES)
def test_a_phase_image_stays(tmp_path, name):
    source = PHASES[name](tmp_path / name)
    with pytest.warns(UserWarning, match="is a phase image"):
        denoise_file(source, tmp_path / f"clean-{name}")
    before, after = read_image(source), read_image(tmp_path / f"clean-{name}")
    assert np.array_equal(before.pixels, after.pixels)
    assert other_content(before) == "a phase image"


def test_phases_among_the_magnitudes_of_a_series_stay(tmp_path):
    (tmp_path / "in").mkdir()
    names = [(kind, height) for height in (0, 2, 4) for kind in "PM"]
    for index, ((kind, height), pixels) in enumerate(zip(names, grey(6, np.uint16), strict=True)):
        mr_slice(tmp_path / "in" / f"{index}.dcm", pixels, height, kind)
    with pytest.warns(UserWarning, match="also holds PHASE frames"):
        denoise_file(tmp_path / "in", tmp_path / "out", regularizer="tv", alpha=0.1)
    for index, ((kind, _), pixels) in enumerate(zip(names, grey(6), strict=True)):
        result = pydicom.dcmread(tmp_path / "out" / f"{index}.dcm")
        assert np.array_equal(result.pixel_array, pixels) == (kind == "P")
        assert ("DerivationCodeSequence" in result) == (kind == "M")


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("ending", [".mhd", ".nhdr"])
def test_itk_reads_a_pair_of_any_name(tmp_path, ending, compress):
    names = ["LIST", "LISTEN 2", "a%d", "a%03d 1 2 1", "50%", " a"]
    names += ["=a", "~a", "#a", "a b ", "ü", "-"]
    for index, name in enumerate(names):
        write_image(ImageFile(grey() + index, "YX"), tmp_path / (name + ending), compress=compress)
    for index, name in enumerate(names):
        by_itk = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / (name + ending)))
        assert np.array_equal(by_itk, grey() + index), name
        assert np.array_equal(read_image(tmp_path / (name + ending)).pixels, by_itk), name


@pytest.mark.parametrize("quality", [30, 75, 95])
def test_a_jpeg_mask_is_told_from_a_scan(tmp_path, quality):
    def content(pixels, name):
        Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / name, quality=quality)
        return other_content(read_image(tmp_path / name))

    radius = np.hypot(*np.ogrid[-90:102, -100:92])
    colours = np.array([(0, 0, 0), (128, 0, 0), (0, 200, 0)])
    assert content(255 * (radius < 60), "1.jpg") == "a label map"
    assert content(255 * (abs(radius - 60) < 1), "outline.jpg") == "a label map"
    assert content(colours[(radius < 60) + (radius < 30) * 1], "1_label.jpg") == "a label map"
    assert content(colours[(radius < 60) * 1], "1_label.jpg") == "a label map"
    (tmp_path / "masks").mkdir()
    if quality > 30:  # Stronger compression leaves no edge so faint.
        assert content(20 * (radius < 60) + 20 * (radius < 30), "masks/1.jpg") == "a label map"
    scan = speckled(radius.shape) * (radius < 60)
    for pixels in (scan, scan / 4, (200 - radius) * (radius < 60)):
        assert content(pixels, "1_masked.jpg") == ""
