"""One decision on speckle: who makes it, who follows it, and where it can be read."""

import json

import dask.array as da
import numpy as np
import pytest
import SimpleITK as sitk
from helpers import folds, speckled

import itk_mld
from itk_mld.adapters import dask_estimate
from itk_mld.cli import main
from itk_mld.filters import METHODS, filter_class
from itk_mld.pipeline import speckle

YES, DOUBTFUL, NO = 4.0, -0.5, -4.0
BY_ODDS = speckle.by_odds


@pytest.fixture
def pixels_say(monkeypatch):
    """Has the classifier give these log-odds in turn. Returns those that are left."""

    def say(*answers):
        left = list(answers)
        monkeypatch.setattr(speckle, "speckle_log_odds", lambda samples: left.pop(0))
        return left

    return say


def tagged(modality):
    image = sitk.GetImageFromArray(speckled())
    if modality:
        image.SetMetaData("0008|0060", modality)
    return image


@pytest.mark.parametrize(
    ("given", "stated", "modality", "source"),
    [
        ({"modality": "ivus"}, "CT", "IVUS", "parameters"),
        ({"modality": "Mr"}, "US", "MR", "parameters"),
        ({}, "OPT", "OPT", "metadata"),
        ({}, "PT ", "PT", "metadata"),
        ({"log_compressed": False}, None, "speckled", "parameters"),
        ({}, "OT", "speckle-free", "pixels"),
        ({"modality": "OT"}, "US", "speckle-free", "pixels"),
    ],
)
def test_the_user_comes_before_the_metadata_and_that_before_the_pixels(
    given, stated, modality, source, pixels_say
):
    pixels_say(NO)
    found = itk_mld.MLDImageFilter(**given)._speckle_in(tagged(stated))
    assert (found.modality, found.source) == (modality, source)


@pytest.mark.parametrize("method", METHODS)
def test_every_filter_reports_a_value_that_repeats_its_decision(method, pixels_say):
    pixels_say(NO)  # A second question would fail.
    first = filter_class(method)()
    result = first.Execute(speckled((24, 24)))
    assert first.GetModality() == first._ran()["parameters"]["modality"] == "speckle-free"
    again = itk_mld.denoise(speckled((24, 24)), method, modality=first.GetModality())
    assert np.array_equal(again, result)


def test_an_unknown_modality_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match=r"modality='MRI' is not valid.*'MR'"):
        itk_mld.denoise(speckled(), modality="MRI")


def test_doubt_is_told_unless_the_weight_is_given(pixels_say):
    pixels_say(DOUBTFUL, DOUBTFUL)
    with pytest.warns(UserWarning, match="give modality='US'"):
        itk_mld.denoise(speckled())
    pinned = itk_mld.MLDImageFilter(alpha=0.1)
    pinned.Execute(speckled())
    assert pinned._warnings == []
    assert "modality" not in pinned._ran()["parameters"]


def test_components_and_blocks_share_one_decision(pixels_say, monkeypatch):
    image = np.stack([speckled((64, 64), seed) for seed in (0, 1)], axis=-1)
    left = pixels_say(YES, YES)
    itk_mld.denoise(image, "mld", channel_axis=2)
    monkeypatch.setattr("itk_mld.adapters.dask.WHOLE", 1000)
    itk_mld.denoise(da.from_array(image, 32), "mld", channel_axis=2).compute()
    assert left == []


def test_a_volume_in_blocks_is_judged_by_the_planes_of_the_whole(monkeypatch):
    volume, odds = folds((40, 48, 56)), []
    for module in (speckle, dask_estimate):
        monkeypatch.setattr(module, "by_odds", lambda each: odds.append(each) or BY_ODDS(each))
    monkeypatch.setattr("itk_mld.adapters.dask.WHOLE", 1000)
    itk_mld.denoise(volume, regularizer="tv", strength=0)
    itk_mld.denoise(da.from_array(volume, 28), regularizer="tv", strength=0).compute()
    assert odds == pytest.approx(odds[:1] * 2, abs=0.01)


def test_a_live_source_is_judged_until_the_doubt_ends(pixels_say):
    pixels_say(DOUBTFUL, YES)
    live, seen = itk_mld.MLDImageFilter(live=True), []
    for seed in range(4):
        live.Execute(speckled(seed=seed))
        seen.append(live.GetModality())
    assert seen == ["speckle-free", "speckled", "speckled", "speckled"]


def test_estimate_inspect_and_the_report_agree(pixels_say, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pixels_say(NO, NO, NO)
    image = np.random.default_rng(0).normal(100, 5, (64, 64)).astype(np.float32)
    sitk.WriteImage(sitk.GetImageFromArray(image), "in.mha")
    estimate = itk_mld.estimate_noise(image)
    assert (estimate.has_speckle, estimate.speckle_probability) == (False, 0.018)
    assert main(["denoise", "in.mha", "out.mha", "--report", "run.json", "--quiet"]) == 0
    report = json.loads((tmp_path / "run.json").read_text())
    assert report["image"]["speckle"] == {
        "present": False,
        "source": "pixels",
        "probability": 0.018,
    }
    assert main(["inspect", "in.mha"]) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert lines["speckle"] == "no  [the pixels: probability 0.02]"
    assert lines["noise"].startswith(report["parameters"]["noise_model"])
