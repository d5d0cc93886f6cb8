"""`itk-mld batch --copy-others`."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from batch_support import LOG, files, image, lines, statuses

from itk_mld.cli import main

IMAGES = {"imagesTr/a_0000.nii.gz", "imagesTr/b_0000.nii.gz", "imagesTr/c_0000.nii.gz"}


def label(path, values):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    sitk.WriteImage(sitk.GetImageFromArray(np.asarray(values, np.uint8)), path)


@pytest.fixture(autouse=True)
def nnunet(tasks):
    for seed, name in enumerate(sorted(IMAGES)):
        image(f"in/{name}", seed)
    label("in/labelsTr/a.nii.gz", np.tri(48, 64))
    label("in/labelsTr/b.nii.gz", np.zeros((48, 64)))
    label("in/labelsTr/c.nii.gz", np.random.default_rng(0).integers(0, 3, (48, 64)))  # As noise.
    Path("in/dataset.json").write_bytes(b'{\r\n"numTraining": 3}')
    os.mkdir("in/imagesTs")


def run(*flags, source="in", target="out"):
    return main(["batch", source, target, "--copy-others", *flags])


def identical(source="in", target="out"):
    both = files(source).keys() & files(target).keys()
    return {n for n in both if Path(source, n).read_bytes() == Path(target, n).read_bytes()}


def test_an_nnunet_folder_comes_out_whole(capsys):
    assert run() == 0
    assert files("out").keys() == files("in").keys()
    assert identical() == files("in").keys() - IMAGES
    assert sorted(os.listdir("out")) == sorted([*os.listdir("in"), LOG])
    assert statuses("out")["dataset.json"] == "copied"
    assert statuses("out")["labelsTr/b.nii.gz"] == "skipped"
    said = capsys.readouterr().err
    assert "3 skipped, 4 copied, 0 failed" in said
    assert "itk-mld: warning" not in said


def test_without_the_flag_no_label_is_written_and_a_later_run_adds_them(tasks):
    label("in/masks/empty.png", np.zeros((48, 64)))
    assert main(["batch", "in", "out"]) == 0
    assert files("out").keys() == IMAGES
    before = files("out")
    assert run() == 0
    assert identical() == files("in").keys() - IMAGES
    assert files("out").items() >= before.items()
    before = files("out")
    tasks.clear()
    assert run() == main(["batch", "in", "out"]) == run() == 0
    assert (files("out"), tasks) == (before, [])


def test_copies_follow_their_inputs_and_no_parameter(capsys):
    assert run() == 0
    before = files("out")
    Path("in/dataset.json").write_text("{}")
    label("in/labelsTr/b.nii.gz", np.tri(48, 64))
    os.remove("out/labelsTr/c.nii.gz")
    assert run("--strength", "0.5", "--overwrite") == 0
    assert identical() == files("in").keys() - IMAGES
    assert files("out")["labelsTr/a.nii.gz"] == before["labelsTr/a.nii.gz"]
    assert "other parameters" not in capsys.readouterr().err


def test_a_copy_that_was_edited_is_not_replaced():
    assert run() == 0
    Path("out/dataset.json").write_text("mine")
    assert run() == 1
    assert Path("out/dataset.json").read_text() == "mine"
    assert "--overwrite" in lines("out")["dataset.json"]["error"]


def test_what_is_copied_beside_labels_and_what_never_is():
    label("in/more/seg.mhd", np.tri(48, 64))
    image("in/roi.mhd")
    os.mkdir("in/.git")
    for name in (".bidsignore", "._x.hdr", "more/empty.txt", "cut.png", "DICOMDIR", ".git/HEAD"):
        Path("in", name).touch()
    assert run("--mask-image", "in/roi.mhd") == 1
    left_out = {"cut.png", "DICOMDIR", ".git/HEAD"}  # A failed image must not pass for denoised.
    assert files("out").keys() == files("in").keys() - left_out
    assert identical() == files("out").keys() - IMAGES


def test_the_outputs_of_a_batch_and_an_archive_are_inputs_too():
    assert run() == 0
    with zipfile.ZipFile("first.zip", "w") as archive:
        for name in (*files("out"), LOG):
            archive.write(f"out/{name}", name)
    assert run("--strength", "0.5", source="first.zip", target="second") == 0
    assert identical(target="second") == files("in").keys() - IMAGES
    assert lines("second")["imagesTr/a_0000.nii.gz"]["given"] == {"strength": 0.5}


@pytest.mark.skipif(sys.platform == "win32", reason="needs links")
def test_a_link_becomes_a_file_and_a_pipe_is_passed_over():
    shutil.move("in/labelsTr", "elsewhere")
    os.symlink("../elsewhere", "in/labelsTr")
    os.symlink("dataset.json", "in/link.json")
    os.mkfifo("in/pipe")
    assert run() == 0
    assert not any(path.is_symlink() for path in Path("out").rglob("*"))
    assert {"link.json", "labelsTr/a.nii.gz"} <= files("out").keys()
    assert not Path("out/pipe").exists()
