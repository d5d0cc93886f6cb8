"""A stated modality decides about speckle, and a streamed video is decided as a whole."""

import io
import json

import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from dicom_files import ct_slice, dataset, grey, save
from helpers import speckled
from pydicom import uid
from pydicom.encaps import encapsulate
from test_io_video import encode

from itk_mld import ImageFile, denoise_file, read_image, write_image
from itk_mld.cli import main
from itk_mld.io.job.streaming import Stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def streams(monkeypatch):
    """Makes every video of over 8 frames stream, and lists those that did."""
    for module in ("formats.video.reading", "job.streaming"):
        monkeypatch.setattr(f"itk_mld.io.{module}.HELD_PIXELS", 1)
    seen, frames = [], Stream.frames
    monkeypatch.setattr(Stream, "frames", lambda *given: seen.append(1) or frames(*given))
    return seen


def series(path, modality):
    path.mkdir()
    for index, pixels in enumerate(grey(3, np.uint16)):
        ct_slice(path / f"{index}.dcm", pixels, (0, 0, index), Modality=modality)


def dicom_video(path, modality):
    cine = np.stack([grey(10)] * 3, axis=-1)
    data = dataset(cine, "RGB", Modality=modality, FrameTime=50)
    data.PixelData = encapsulate([encode(io.BytesIO(), cine, kind="mp4").getvalue()])
    data.file_meta.TransferSyntaxUID = uid.MPEG4HP41
    save(path, data)


def with_sidecar(path, modality):
    write_image(ImageFile(grey(), "YX"), path)
    path.with_suffix(".json").write_text(json.dumps({"Modality": modality}))


def with_key(path, modality):
    image = sitk.GetImageFromArray(grey())
    image.SetMetaData("0008|0060", modality)
    sitk.WriteImage(image, path)


def with_field(path, modality):
    sitk.WriteImage(sitk.GetImageFromArray(grey()), path)
    field = f"Modality = MET_MOD_{modality}\nElementType".encode()
    path.write_bytes(path.read_bytes().replace(b"ElementType", field))


def imagej(path, modality):
    info = f"0008,0060  Modality: {modality}"
    tifffile.imwrite(path, grey(), imagej=True, metadata={"Info": info})


WRITERS = {
    "a.dcm": lambda path, modality: save(path, dataset(grey(), Modality=modality)),
    "series": series,
    "video.dcm": dicom_video,
    "a.nii": with_sidecar,
    "a.nrrd": with_key,
    "a.mha": with_field,
    "a.tif": imagej,
}


@pytest.mark.parametrize("modality", ["US", "MR"])
@pytest.mark.parametrize("name", WRITERS)
def test_a_stated_modality_decides(tmp_path, streams, name, modality):
    WRITERS[name](tmp_path / name, modality)
    target, report = tmp_path / ("b.avi" if "video" in name else "b.nrrd"), tmp_path / "b.json"
    assert main(["denoise", str(tmp_path / name), str(target), "--report", str(report)]) == 0
    decision = json.loads(report.read_text())["image"]["speckle"]
    assert (decision["present"], decision["source"]) == (modality == "US", "metadata")
    assert bool(streams) == ("video" in name)
    if streams:
        denoise_file(tmp_path / name, tmp_path / "whole.nrrd")
        assert_alike(target, tmp_path / "whole.nrrd")


def assert_alike(streamed, whole):
    streamed, whole = (read_image(each).pixels.astype(int) for each in (streamed, whole))
    # A video without colour is read as grey.
    difference = abs(streamed.reshape(*whole.shape[:3], -1) - whole.reshape(*whole.shape[:3], -1))
    assert difference.max() <= 1
    assert difference.mean() < 0.01


@pytest.mark.parametrize("given", [{}, {"modality": "US"}, {"modality": "CT"}])
@pytest.mark.parametrize("tint", [(1, 1, 1), (1.2, 0.95, 0.6)])
def test_a_streamed_video_gives_what_the_whole_gives(tmp_path, streams, tint, given):
    y, x = np.mgrid[:80, :96]
    sector = (abs(x - 48) < 0.6 * y) & (np.hypot(x - 48, y) < 72)
    gains = np.linspace(0.5, 1, 23)[:, None, None]
    cine = np.array([speckled(sector.shape, seed) for seed in range(23)]) * gains * sector
    cine[:, 4:10, 3:20:3] = 200
    source = encode(tmp_path / "a.mp4", np.clip(cine[..., None] * tint, 0, 255).astype(np.uint8))
    denoise_file(source, tmp_path / "b.avi", **given)
    denoise_file(source, tmp_path / "b.nrrd", **given)
    assert len(streams) == 1
    assert_alike(tmp_path / "b.avi", tmp_path / "b.nrrd")
