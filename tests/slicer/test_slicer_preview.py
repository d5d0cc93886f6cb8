"""The preview, judged by the pictures that Slicer's own slice logic draws."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scene_data import (
    ENDLESS,
    OBLIQUE,
    UPRIGHT,
    add_segment,
    add_sequence,
    add_transform,
    add_volume,
    pose,
    speckle,
    voxels,
    with_doppler,
)
from slicer_app import (
    apply,
    choose,
    choose_method,
    distance,
    enter,
    scene_state,
    settle,
    strict_qt,
    wait_until,
)

from itk_mld.filters import METHODS


def assert_foretells_apply(session, widget):
    """The preview differs from Apply by at most a third of what Apply changes."""
    settle(widget)
    previews = {name: session.pixels(name) for name in session.views}
    widget.panel.original.click()
    settle(widget)
    originals = {name: session.pixels(name) for name in session.views}
    apply(widget)
    for name, preview in previews.items():
        change = distance(originals[name], session.pixels(name))
        assert change > 1 and distance(preview, session.pixels(name)) <= change / 3


def test_it_follows_the_slider_and_flips_and_leaves_no_trace(session):
    widget = session.show(add_volume(speckle((1, 40, 48))))
    panel, original, before = widget.panel, session.pixels(), scene_state()
    panel.preview.click()
    changes = []
    for strength in (0.2, 2.0, 1.0):
        panel.strength.value = strength
        shown = session.pixels()
        wait_until(lambda shown=shown: distance(session.pixels(), shown) > 0)
        settle(widget)
        changes.append(distance(session.pixels(), original))
    assert 0 < changes[0] < changes[2] < changes[1]
    assert widget.form.controls["weights"].widget.placeholderText.startswith("automatic: ")
    panel.original.click()
    wait_until(lambda: distance(session.pixels(), original) == 0)
    panel.preview.click()
    assert scene_state() == before


# retinex sets its brightness from whatever it is given, which in a preview is a part.
@pytest.mark.parametrize("method", [name for name in METHODS if name != "retinex"])
def test_a_frame_of_a_cine_is_close_to_what_apply_gives(session, method):
    cine = speckle((3, 1, 40, 48))
    widget = session.show(add_sequence(cine)[0])
    choose_method(widget, method)
    widget.panel.strength.value = 1.5
    widget.panel.preview.click()
    assert_foretells_apply(session, widget)


def test_preview_and_apply_pass_only_what_the_user_set(session, monkeypatch):
    """Any estimate that was passed as a keyword would turn the library's own choices off."""
    widget = session.show(add_volume(speckle((60, 16, 20))))
    engine, passed = widget.activity.engine, []
    run = engine.run
    monkeypatch.setattr(engine, "run", lambda r, job: passed.append(r.parameters) or run(r, job))
    choose(widget.form.controls["periodic_axis"].widget, "I, along a row")
    widget.panel.preview.click()
    settle(widget)
    assert widget.form.controls["regularizer"].widget.currentText.startswith("automatic: ")
    apply(widget)
    assert passed == [{"periodic_axis": 0, "strength": 1.0}] * 2


def test_it_follows_the_frame_of_an_rgb_cine(session):
    proxy, browser = add_sequence(with_doppler(speckle((3, 1, 40, 48))))
    widget = session.show(proxy)
    widget.panel.preview.click()
    settle(widget)
    browser.SetSelectedItemNumber(2)
    assert_foretells_apply(session, widget)


@pytest.mark.parametrize("matrix", [UPRIGHT, OBLIQUE], ids=["upright", "oblique"])
def test_three_views_of_a_volume_follow_their_slices(session, matrix, monkeypatch):
    monkeypatch.setattr("MLDDenoiseLib.panel.preview.WHOLE_FROM", 9)  # As if the volume were large.
    volume = add_volume(speckle((30, 36, 40)), matrix)
    add_transform(volume, pose((0, 0, 90), (5, 6, 7)))
    widget = session.show(volume, Red="Axial", Green="Coronal", Yellow="Sagittal")
    widget.panel.preview.click()
    settle(widget)
    red = session.views["Red"]
    red.SetSliceOffset(red.GetSliceOffset() + 5.1)
    if matrix is UPRIGHT:
        settle(widget)
        sizes = sorted(change.after.shape[:3] for change in widget.activity.preview.changes)
        assert len(sizes) == 3 and all(min(size) <= 2 for size in sizes)
    assert_foretells_apply(session, widget)


def test_a_thin_volume_is_previewed_whole_and_once(session):
    widget = session.show(add_volume(speckle((20, 24, 32))))
    widget.panel.preview.click()
    settle(widget)
    preview, red = widget.activity.preview, session.views["Red"]
    changes, previewed = preview.changes, voxels(preview.node)
    red.SetSliceOffset(red.GetSliceOffset() + 3)
    settle(widget)
    assert preview.changes is changes
    assert_array_equal(previewed, voxels(apply(widget)))


def test_a_stack_as_time_with_a_segment(session):
    mask = np.zeros((9, 40, 48), bool)
    mask[:, 4:36, 20:] = True
    widget = session.show(add_volume(speckle(mask.shape)))
    widget.panel.preview.click()
    widget.panel.slices_as_time.click()
    widget.panel.segmentation.setCurrentNode(add_segment(mask))
    assert_foretells_apply(session, widget)


def test_it_says_what_is_wrong_and_recovers(session):
    widget = session.show(add_volume(speckle((3, 40, 48))))
    panel, controls, original = widget.panel, widget.form.controls, session.pixels()
    panel.preview.click()
    enter(controls["alpha"].widget, "-1")
    wait_until(lambda: "alpha=-1" in panel.status.text)
    assert_array_equal(session.pixels(), original)
    panel.reset.click()
    for name, value in ENDLESS.items():
        enter(controls[name].widget, str(value))
    wait_until(lambda: widget.activity.preview.follower.busy)
    panel.reset.click()
    wait_until(lambda: distance(session.pixels(), original) > 1)
    session.views["Red"].SetSliceOffset(50)
    wait_until(lambda: "No slice view cuts the input" in panel.status.text)


def test_it_is_never_saved_and_ends_with_the_module_or_the_scene(session):
    widget = session.show(add_volume(speckle((1, 40, 48))))
    before = scene_state()
    widget.panel.preview.click()
    settle(widget)
    save_dialog = strict_qt.QtWidgets.QDialog()
    save_dialog.setModal(True)
    save_dialog.show()
    widget.activity.tick()
    assert scene_state()[0] == before[0]
    save_dialog.close()
    wait_until(lambda: scene_state()[0] != before[0])
    widget.exit()
    assert scene_state() == before
    widget.enter()
    widget.panel.preview.click()
    settle(widget)
    session.scene.Clear(0)
    assert not widget.panel.preview.checked
