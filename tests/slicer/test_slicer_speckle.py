"""The decision whether there is speckle: how the panel shows it, and how the user overrules it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scene_data import add_sequence, add_volume, by_library, speckle, voxels
from slicer_app import apply, choose, distance, settle

ARRAY = speckle((1, 40, 48))
UNKNOWN = "Not known yet; its pixels will decide."


def judge_pixels(monkeypatch, log_odds):
    """Stands in for the classifier. `log_odds` gets the first frame that it would judge."""
    monkeypatch.setattr(
        "itk_mld.pipeline.speckle.speckle_log_odds", lambda frames, *_: log_odds(frames[0].values)
    )


@pytest.mark.parametrize("button", ["apply", "preview", "live"])
@pytest.mark.parametrize(
    ("log_odds", "line"),
    [
        (5.0, "Yes, judged from its pixels."),
        (-9.0, "No, judged from its pixels."),
        (-0.1, "Not clear from its pixels, so taken as no."),
    ],
)
def test_the_panel_shows_what_the_pixels_decided(session, monkeypatch, button, log_odds, line):
    judge_pixels(monkeypatch, lambda _: log_odds)
    widget = session.show(add_volume(ARRAY))
    panel = widget.panel
    assert panel.speckle.text == UNKNOWN
    if button == "apply":
        apply(widget)
        assert ("Found speckle" in panel.status.text) == (log_odds > 0)
    else:
        getattr(panel, button).click()
        settle(widget)
    assert panel.speckle.text == line
    assert panel.status.text.count("It is not clear") == line.startswith("Not clear")
    assert ('"Treat as"' in panel.status.text) == line.startswith("Not clear")
    panel.input.setCurrentNode(add_volume(ARRAY))
    assert panel.speckle.text == UNKNOWN


@pytest.mark.parametrize(
    ("kind", "modality", "answer"),
    [
        ("OCT, or another image with speckle", "speckled", "Yes"),
        ("Microscopy, or another without speckle", "speckle-free", "No"),
    ],
)
def test_the_user_overrules_the_pixels_for_one_input(session, monkeypatch, kind, modality, answer):
    judge_pixels(monkeypatch, lambda _: -9.0 if answer == "Yes" else 9.0)
    widget = session.show(add_volume(ARRAY))
    choose(widget.panel.kind, kind)
    assert widget.panel.speckle.text == f"{answer}, as you chose."
    output = apply(widget)
    assert widget.activity.found["modality"] == modality
    expected = by_library(ARRAY, modality=modality)
    assert_array_equal(voxels(output), expected)
    widget.panel.input.setCurrentNode(add_volume(ARRAY))
    assert widget.panel.speckle.text == UNKNOWN
    widget.panel.input.setCurrentNode(output)
    assert widget.panel.speckle.text == f"{answer}, by its modality."


def test_a_script_gives_any_modality(session, logic):
    volume = add_volume(ARRAY)
    output = logic.process(volume, modality="mr")
    assert_array_equal(voxels(output), by_library(ARRAY, modality="MR"))
    panel = session.open_module().panel
    panel.input.setCurrentNode(output)
    assert panel.kind.currentText == "Automatic: MR, single image"
    with pytest.raises(ValueError, match="modality='sonar'"):
        logic.process(volume, modality="sonar")
    with pytest.raises(ValueError, match="leave one of them out"):
        logic.process(volume, modality="MR", kind="ultrasound")


def test_a_header_with_a_code_that_says_nothing_leaves_it_to_the_pixels(session):
    volume = add_volume(ARRAY)
    item = session.hierarchy.CreateItem(session.hierarchy.GetSceneItemID(), volume)
    session.hierarchy.SetItemAttribute(item, "DICOM.Modality", "RTDOSE")
    widget = session.show(volume)
    assert widget.panel.speckle.text == UNKNOWN
    assert_array_equal(voxels(apply(widget)), by_library(ARRAY))


def test_a_cine_in_pieces_is_judged_by_its_true_frames_and_keeps_its_doubt(session, monkeypatch):
    cine, judged = np.pad(speckle((12, 1, 40, 48)), ((0, 0), (0, 0), (12, 12), (12, 12))), []
    judge_pixels(monkeypatch, lambda values: judged.append(values) or -0.1)
    monkeypatch.setattr("MLDDenoiseLib.engine.cine.PIECE_VALUES", 1)
    widget = session.show(add_sequence(cine)[0])
    apply(widget)
    assert widget.panel.speckle.text.startswith("Not clear")
    with pytest.warns(UserWarning, match="not clear"):
        by_library(cine)
    in_pieces, whole = judged
    assert_array_equal(in_pieces, whole)


def test_a_slab_of_the_preview_gets_the_decision_of_the_whole_volume(session, monkeypatch):
    array, judged = speckle((100, 32, 40)), []
    judge_pixels(monkeypatch, lambda v: judged.append(len(v)) or (9.0 if len(v) < 100 else -9.0))
    widget = session.show(add_volume(array, np.eye(4)))
    widget.panel.preview.click()
    for strength, index in ((0.8, 20), (1.0, 50)):
        widget.panel.strength.value = strength
        session.views["Red"].SetSliceOffset(index)
        settle(widget)
    assert judged == [100] and widget.panel.speckle.text == "No, judged from its pixels."
    (change,) = widget.activity.preview.changes
    applied = voxels(apply(widget))[change.box].astype(float)
    assert distance(change.after[..., 0], applied) < 0.2 * distance(change.before[..., 0], applied)
