"""Archives and discs as the input of a batch, and the images that it leaves alone."""

import shutil
import stat
import zipfile
from pathlib import Path

import numpy as np
import pydicom
import pytest
from batch_support import files, image, lines, statuses
from dicom_files import ct_series, dataset, grey, item, save, ultrasound
from pydicom import uid

from itk_mld import ImageFile, write_image
from itk_mld.batch import archive
from itk_mld.batch.task import perform
from itk_mld.cli import batch, main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def worked(tmp_path, monkeypatch):
    """Runs tasks in this process, and lists them."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    names = []

    def run(tasks, *_):
        for task in tasks:
            names.append(task["name"])
            yield task, perform(task, 1)

    monkeypatch.setattr(batch, "run_locally", run)
    return names


def test_a_zip_is_a_folder_and_resumes(worked, capsys):
    image("in/deep/a.mhd")
    ct_series(Path("in/ct"))
    good = set(files("in"))
    Path("in/cut.png").write_bytes(b"\x89PNG\r\n")
    shutil.make_archive("study", "zip", "in")
    for _ in range(2):
        assert main(["batch", "study.zip", "out", "--quiet"]) == 1
    assert set(files("out")) == good
    assert sorted(worked) == ["ct", "cut.png", "cut.png", "deep/a.mhd"]
    assert str(Path("study.zip/cut.png").absolute()) in capsys.readouterr().err
    assert lines("out")["ct"]["input_folder"] == str(Path("study.zip").absolute())


@pytest.mark.parametrize(
    "name", ["../a.png", "b/../../a.png", "..\\a.png", "/a.png", "C:a.png", "link"]
)
def test_an_archive_with_a_way_out_is_refused_before_anything_is_written(tmp_path, capsys, name):
    with zipfile.ZipFile("a.zip", "w") as packed:
        entry = zipfile.ZipInfo(name)
        entry.external_attr = (stat.S_IFLNK if name == "link" else stat.S_IFREG) << 16
        packed.writestr(entry, "..")
    assert main(["batch", "a.zip", "out"]) == 1
    assert ("symbolic link" if name == "link" else "leads out") in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "in"]


def test_an_archive_that_expands_absurdly_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(archive, "ALWAYS_ALLOWED", 10**6)
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a.png", bytes(2 * 10**6))
    assert main(["batch", "a.zip", "out"]) == 1
    assert "would expand to 2 MB" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.mhd", "a.mha"])
def test_a_header_in_an_archive_cannot_read_files_outside_it(name):
    image("private.mhd")
    header = (
        Path("private.mhd").read_text().replace("private.raw", str(Path("private.raw").absolute()))
    )
    with zipfile.ZipFile("a.zip", "w") as packed:
        packed.writestr(name, header)
    assert main(["batch", "a.zip", "out", "--quiet"]) == 1
    assert "outside the archive" in lines("out")[name]["error"]
    assert not files("out")


def test_a_dicomdir_gives_the_files_that_it_lists(capsys):
    Path("in/images").mkdir()
    for name in ("im1", "unlisted"):
        ultrasound(Path("in/images", name))
    index = item(
        DirectoryRecordSequence=[item(ReferencedFileID=["IMAGES", n]) for n in ("IM1", "IM2")]
    )
    index.file_meta = pydicom.dataset.FileMetaDataset()
    index.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    index.file_meta.MediaStorageSOPClassUID = uid.MediaStorageDirectoryStorage
    index.file_meta.MediaStorageSOPInstanceUID = "1.2.3"
    save(Path("in/DICOMDIR"), index)
    assert main(["batch", "in/DICOMDIR", "out", "--quiet"]) == 1
    assert statuses("out") == {"images/im1": "done", "images/IM2": "failed"}
    assert main(["denoise", "in/DICOMDIR", "a.dcm"]) == 1
    assert "give it to itk-mld batch" in capsys.readouterr().err


def test_stills_of_one_series_share_a_new_one_across_runs():
    ultrasound(Path("in/a.dcm"))
    ultrasound(Path("in/other.dcm"), SeriesInstanceUID="1.2.9")
    assert main(["batch", "in", "out", "--quiet", "--compress"]) == 0
    ultrasound(Path("in/b.dcm"))
    assert main(["batch", "in", "out", "--quiet", "--compress"]) == 0
    assert main(["batch", "in", "again", "--quiet"]) == 0
    names = ("out/a.dcm", "out/b.dcm", "out/other.dcm", "again/a.dcm", "in/a.dcm")
    first, second, *others = (pydicom.dcmread(name) for name in names)
    assert first.SeriesInstanceUID == second.SeriesInstanceUID
    assert len({each.SeriesInstanceUID for each in (first, *others)}) == 4
    assert second.file_meta.TransferSyntaxUID == uid.JPEG2000Lossless


def test_doses_and_label_maps_are_named_and_left_alone(worked, capsys):
    y, x = np.mgrid[:48, :64]
    labels = ((x // 16 + y // 16) % 4).astype(np.uint8)
    outline = (abs(np.hypot(x - 30, y - 24) - 15) < 0.6).astype(np.uint8) * 255
    counts = np.random.default_rng(0).poisson(0.4, (48, 64)).astype(np.uint8)
    enlarged = np.kron(grey(), np.ones((4, 4), np.uint8))
    for name, pixels in (
        ("organs.nii.gz", labels.astype(np.float32)),
        ("001_Annotation.png", outline),
        ("counts.png", counts),
        ("enlarged.png", enlarged),
    ):
        write_image(ImageFile(pixels, "YX"), Path("in", name))
    save(Path("in/dose.dcm"), dataset(grey(2, np.uint16), Modality="RTDOSE"))
    Path("in/clip.webp").write_bytes(b"RIFF\0\0\0\0WEBP")
    for _ in range(2):
        assert main(["batch", "in", "out"]) == 0
        said = capsys.readouterr().err
        assert "3 skipped" in said
        assert "dose.dcm: It is a dose grid" in said
        assert "organs.nii.gz: It is a label map" in said
        assert "(a WebP picture, which is not read here): clip.webp" in said
    assert set(files("out")) == {"counts.png", "enlarged.png"}
    assert len(worked) == 5


def test_a_small_lesion_in_a_large_label_map_is_found():
    labels = np.zeros((256, 256, 32), np.uint8)
    labels[100:112, 98:110, 10:22] = 1
    write_image(ImageFile(labels, "ZYX"), "in/case.nii")
    assert main(["batch", "in", "out", "--quiet"]) == 0
    assert statuses("out") == {"case.nii": "skipped"}


def test_names_in_utf8_need_no_flag():
    image("in/XX.png")
    data = Path(shutil.make_archive("a", "zip", "in")).read_bytes()
    Path("a.zip").write_bytes(data.replace(b"XX.png", "é.png".encode()))
    assert main(["batch", "a.zip", "out", "--quiet"]) == 0
    assert set(files("out")) == {"é.png"}


def test_a_hidden_folder_is_named(capsys):
    image("in/a.png")
    image("in/.old/b.png")
    assert main(["batch", "in", "out", "--strength", "0"]) == 0
    assert "passed over (hidden): .old/" in capsys.readouterr().err
