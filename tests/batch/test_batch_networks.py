"""A cohort keeps to one network, or says that it does not."""

import json
import os
from pathlib import Path

import pytest
from batch_support import LOG, files, image, lines
from dicom_files import ct_series, ultrasound
from weights import write_weights

from itk_mld.cli import main
from itk_mld.solvers.learned.network import RELEASED

NEWEST = RELEASED[-1]


@pytest.fixture(autouse=True)
def inputs(tasks):
    image("in/a.mha")
    image("in/b.mha", 1)


def run(*flags):
    return main(["batch", "in", "out", "--quiet", *flags])


def used():
    return {name: line["ran"]["weights"] for name, line in lines("out").items() if "ran" in line}


def begin_as_the_second_release():
    """Its lines name no weights. tests/compatibility resumes a batch that it really wrote."""
    assert run("--weights", "0.2") == 0
    with Path("out", LOG).open("r+") as log:
        old = [json.loads(text) for text in log]
        log.seek(0)
        for line in old:
            del line["ran"], line["speckle"], line["parameters"]["weights"]
            print(json.dumps(line | {"given": {}, "itk_mld_version": "0.2.0"}), file=log)
        log.truncate()
    ultrasound(Path("in/c.dcm"))


@pytest.mark.parametrize("flags", [[], ["--weights", "0.2"]])
def test_a_cohort_goes_on_with_the_weights_that_began_it(capsys, flags):
    begin_as_the_second_release()
    before = files("out")
    assert run(*flags, "--review", "review.html") == 0
    assert ("begun with the network's weights 0.2" in capsys.readouterr().err) == (not flags)
    assert files("out").items() > before.items()
    assert used() == {"c.dcm": "0.2"}
    assert Path("review.html").read_text("utf-8").count(", weights 0.2.") == 3


def test_images_without_speckle_are_spared_the_old_weights_and_the_mixture_is_told(capsys):
    begin_as_the_second_release()
    os.remove("in/c.dcm")
    for name in "xyz":  # They come to outnumber the first.
        ct_series(Path("in", name))
    assert run() == 0
    assert "different networks" in capsys.readouterr().err
    ultrasound(Path("in/c.dcm"))
    assert run() == 0
    assert used() == dict.fromkeys("xyz", NEWEST) | {"c.dcm": "0.2"}


def test_other_weights_are_refused_or_replace_all(capsys):
    begin_as_the_second_release()
    write_weights(Path("mine.onnx"), name="mine")
    assert run("--weights", "mine.onnx") == 1
    assert "weights 0.2, not mine.onnx" in capsys.readouterr().err
    assert run("--weights", "mine.onnx", "--overwrite") == 0
    assert [weights.split()[0] for weights in used().values()] == ["mine.onnx"] * 3
    assert run() == 1


def test_a_file_of_weights_is_known_by_its_content(tasks):
    assert run("--weights", str(write_weights(Path("mine.onnx"), name="mine"))) == 0
    os.rename("mine.onnx", "renamed.onnx")
    assert run("--weights", "renamed.onnx") == 0
    assert len(tasks) == 2
    assert run("--weights", str(write_weights(Path("renamed.onnx"), name="trained further"))) == 1


def test_naming_the_weights_that_ran_changes_nothing(tasks):
    assert run() == run("--weights", NEWEST) == run() == 0
    assert len(tasks) == 2


def test_a_mixture_is_told_at_every_run(capsys):
    assert run("--weights", str(write_weights(Path("mine.onnx"), name="mine"))) == 0
    os.remove("in/a.mha")
    for _ in range(2):
        assert run("--overwrite") == 0
        assert "different networks (1 of weights mine.onnx" in capsys.readouterr().err
