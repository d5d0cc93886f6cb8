"""The command line."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import SimpleITK as sitk
from dicom_files import ct_series, grey, region, ultrasound
from helpers import speckled
from PIL import Image

from itk_mld import __version__, denoise
from itk_mld.cli import main
from itk_mld.filters import METHODS
from itk_mld.io import read_image
from itk_mld.pipeline.estimate import estimate_noise


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working folder with in.nrrd in it."""
    monkeypatch.chdir(tmp_path)
    image = sitk.GetImageFromArray(speckled())
    image.SetSpacing((0.1, 0.3))
    sitk.WriteImage(image, "in.nrrd")
    return tmp_path


def pixels(name):
    return sitk.GetArrayFromImage(sitk.ReadImage(name))


def test_flags_reach_the_filter(tmp_path, capsys):
    image = sitk.GetImageFromArray(speckled())
    image.SetSpacing((0.1, 0.3))
    source, target = str(tmp_path / "in.mha"), str(tmp_path / "out.mha")
    sitk.WriteImage(image, source)
    flags = ["--strength", "2", "--no-log-compressed", "--periodic-axis", "0"]
    assert main(["denoise", source, target, *flags]) == 0
    assert "100%" in capsys.readouterr().err
    expected = denoise(image, strength=2, log_compressed=False, periodic_axis=0)
    result = sitk.ReadImage(target)
    assert sitk.Hash(result) == sitk.Hash(expected)
    assert result.GetSpacing() == (0.1, 0.3)
    assert main(["denoise", source, target]) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_the_demo_draws_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    picture = np.asarray(Image.open("itk-mld-demo.png").convert("L"), float)
    before, after, _ = np.split(picture[182:200], 3, axis=1)  # Tissue below the lymph node.
    assert abs(np.diff(after, axis=0)).mean() < 0.5 * abs(np.diff(before, axis=0)).mean()
    assert after.mean() == pytest.approx(before.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("array", "is_vector", "time_axis"),
    [
        (grey(3), False, 2),
        (np.stack([grey(3)] * 3, axis=-1), True, 2),
        (grey(4).reshape(2, 2, 48, 64), False, 3),
        (np.stack([grey(2)[:, None]] * 3, axis=-1), True, 3),
    ],
)
def test_nrrd_from_another_program_with_time_axis_and_mask(
    here, capsys, array, is_vector, time_axis
):
    image = sitk.GetImageFromArray(array, is_vector)
    mask = sitk.Image(image.GetSize()[:time_axis], sitk.sitkUInt8) + 1
    mask[:20, ...] = 0
    sitk.WriteImage(image, "a.nrrd")
    sitk.WriteImage(mask, "mask.nrrd")
    flags = ["--time-axis", str(time_axis), "--mask-image", "mask.nrrd"]
    assert main(["denoise", "a.nrrd", "b.nrrd", *flags]) == 0
    percentages = [int(found) for found in re.findall(r"(\d+)%", capsys.readouterr().err)]
    assert percentages == sorted(percentages)
    assert percentages[-1] == 100
    expected = denoise(image, time_axis=time_axis, mask_image=mask)
    assert sitk.Hash(sitk.ReadImage("b.nrrd")) == sitk.Hash(expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_report_repeats_the_run(here, monkeypatch, method):
    mask = np.zeros((64, 80, 4), np.uint8)
    mask[..., 3], mask[8:, :, 0] = 255, 200  # Red on opaque black.
    Image.fromarray(mask).save("mask ü.png")
    flags = ["--method", method, "--mask-image", "mask ü.png", "--output-pixel-type", "float64"]
    assert main(["denoise", "in.nrrd", "a.nrrd", "--report", "run.json", *flags]) == 0
    report = json.loads((here / "run.json").read_text())
    assert (report["format_version"], report["itk_mld_version"]) == (1, __version__)
    assert np.array_equal(pixels("a.nrrd")[:8], speckled()[:8])
    (here / "elsewhere").mkdir()
    monkeypatch.chdir(here / "elsewhere")
    assert main(["denoise", "../in.nrrd", "b.nrrd", "--parameters", "../run.json"]) == 0
    assert np.array_equal(pixels("b.nrrd"), pixels("../a.nrrd"))


def test_a_report_pins_the_estimates_and_flags_win(here):
    assert main(["denoise", "in.nrrd", "a.nrrd", "--report", "run.json"]) == 0
    recorded = json.loads((here / "run.json").read_text())["parameters"]
    sitk.WriteImage(sitk.ReadImage("in.nrrd") * 3, "other.nrrd")
    flags = ["--parameters", "run.json", "--report", "again.json", "--strength", "0.5"]
    assert main(["denoise", "other.nrrd", "b.nrrd", *flags]) == 0
    assert recorded["alpha"] > 0
    again = json.loads((here / "again.json").read_text())["parameters"]
    assert again == recorded | {"strength": 0.5}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text", ['{"strength": 0}', '{\r\n"Method": "MLD",\r\n"parameters": {"--strength": 0}}\r\n']
)
def test_a_hand_written_parameter_file_works(here, text, encoding):
    (here / "p.json").write_bytes(text.encode(encoding))
    assert main(["denoise", "in.nrrd", "a.nrrd", "--parameters", "p.json"]) == 0
    assert np.array_equal(pixels("a.nrrd"), speckled())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"", "is empty"),
        (b'{"parameters": {"strenght": 2}}', "did you mean 'strength'"),
        (b'{"paramters": {"strength": 2}}', "did you mean 'parameters'"),
        (b'{"method": "mdl"}', "did you mean 'mld'"),
        (b'{"strength": 2, "parameters": {"strength": 3}}', "twice"),
        (b'{"strength": "2"}', "give a number"),
        (b'{"strength": NaN}', "give a number"),
        (b'{\n"strength": 2,\n}', "remove the comma"),
        (b'{"strength": 1,5}', "decimal point"),
        (b"{'strength': 2}", "double quotes"),
        (b'{"mask_image": "C:\\masks"}', "in paths"),
        (rb'{"mask_image": "C:\users\a.png"}', "backslash"),
        (rb'{"mask_image": "masks\roi.png"}', "backslash"),
        (rb'{"mask_image": "\\nas\\new\batch.png"}', "backslash"),
        (rb'{"mask_image": "masks\\roi\", "strength": 1}', "backslash"),
        (rb'{"weights": "nets\final.onnx"}', "backslash"),
        (b'{\n"mask_image": "\xfc.png"}', "not UTF-8 text in line 2"),
        (b'{"format_version": 2}', "upgrade"),
        (b"[1]", "not one JSON object"),
    ],
)
def test_a_faulty_parameter_file_names_the_cause(here, capsys, text, words):
    (here / "p.json").write_bytes(text)
    assert main(["denoise", "in.nrrd", "a.nrrd", "--parameters", "p.json"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "p.json" in line
    assert words in line


def test_a_parameter_file_from_windows_finds_its_mask(here):
    (here / "masks").mkdir()
    Image.fromarray(np.tri(64, 80, dtype=np.uint8)).save("masks/roi.png")
    (here / "p.json").write_text(json.dumps({"mask_image": "masks\\roi.png"}))
    assert main(["denoise", "in.nrrd", "a.nrrd", "--parameters", "p.json"]) == 0
    changed = pixels("a.nrrd") != speckled()
    assert changed.any()
    assert not np.triu(changed, 1).any()


def test_mistakes_in_flags_get_one_line(here, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["denoise", "in.nrrd", "a.nrrd", "--strenght", "2"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "did you mean --strength" in line
    assert main(["denoise", "in.nrrd", "a.nrrd", "--time-axis", "5"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "in.nrrd: time_axis=5" in line


def roughness(panel):
    return abs(np.diff(panel)).mean()


def test_the_preview_has_the_true_aspect(here):
    assert main(["denoise", "in.nrrd", "a.nrrd", "--preview", "p.png"]) == 0
    picture = np.asarray(Image.open("p.png").convert("L"), float)[26:]
    before, after, removed = (panel[:, 2:-2] for panel in np.split(picture, 3, axis=1))
    assert len(picture) / 480 == pytest.approx(64 * 0.3 / (80 * 0.1), rel=0.01)
    assert roughness(after) < 0.4 * roughness(before)
    assert np.corrcoef(removed.ravel(), (before - after).ravel())[0, 1] > 0.9


def test_compare_draws_every_method(here, capsys):
    ultrasound(here / "cine.dcm", grey(3), FrameTime=30)
    assert main(["compare", "cine.dcm", "--quiet"]) == 0
    assert "left out" not in capsys.readouterr().err
    picture = np.asarray(Image.open("cine-compare.png").convert("L"), float)
    tops = [(2 * (i // 4) * 386 + 26, i % 4 * 480) for i in range(len(METHODS) + 1)]
    before, *results = (picture[y + 60 : y + 300, x + 80 : x + 400] for y, x in tops)
    assert all(0 < roughness(result) < 0.9 * roughness(before) for result in results)
    assert main(["compare", "cine.dcm"]) == 1


def test_compare_takes_a_slab_of_a_volume(here):
    ct_series(here / "ct", heights=range(12))
    assert main(["compare", "ct", "ct.png", "--methods", "mld"]) == 0
    with Image.open("ct.png") as picture:
        assert picture.size == (2 * 480, 2 * (26 + 225))


def test_inspect_names_the_tags_and_the_noise(here, capsys):
    regions = [region(kind=0, units=(0, 0)), region((0, 0, 63, 35), (0.02, 0.04))]
    ultrasound(here / "a.dcm", grey(3), regions, FrameTimeVector=[0, 20, 40])
    assert main(["inspect", "a.dcm"]) == 0
    text = capsys.readouterr().out
    assert "0.2 x 0.4 mm  [SequenceOfUltrasoundRegions[1]]" in text
    assert "20 to 40 ms apart  [FrameTimeVector]" in text
    assert "75% of the pixels" in text
    cine = read_image("a.dcm")
    assert str(estimate_noise(cine.to_simpleitk(), **cine.parameters())) in text


def test_a_format_loads_only_its_own_library(here):
    script = (
        "import sys; from itk_mld.cli import main;"
        "main(['denoise', 'in.nrrd', 'a.nrrd', '--strength', '0']);"
        "print(*{'pydicom', 'nibabel', 'tifffile', 'imagecodecs', 'PIL', 'itk', 'av', 'SimpleITK'}"
        " & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()
    assert (here / "a.nrrd").exists()
