"""What the slice views show after Apply, in a preview and side by side, and where results go."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scene_data import OBLIQUE, add_sequence, add_volume, by_library, speckle, voxels, with_doppler
from slicer_app import apply, distance, scene_state, settle, slicer, strict_qt, wait_until

ARRAY = speckle((1, 40, 48))
BEFORE, AFTER, REMOVED = (f"MLDDenoise{name}" for name in ("Before", "After", "Removed"))


def layers_of(session, name="Red"):
    layers = session.views[name].GetSliceCompositeNode()
    return layers.GetNthLayerVolume(0), layers.GetNthLayerVolume(1), layers.GetForegroundOpacity()


def window_of(volume):
    return volume.GetDisplayNode().GetWindow(), volume.GetDisplayNode().GetLevel()


def drag_window(volume, window, level):
    """What Slicer's window/level tool does to the volume under the mouse."""
    volume.GetDisplayNode().AutoWindowLevelOff()
    volume.GetDisplayNode().SetWindowLevel(window, level)


def test_only_the_input_is_replaced_where_it_is_shown(session):
    mr, ultrasound = add_volume(speckle((1, 40, 48), 1), name="MR"), add_volume(ARRAY)
    widget = session.show(mr, Red="Axial", Green="Axial")
    red = session.views["Red"].GetSliceCompositeNode()
    red.SetForegroundVolumeID(ultrasound.GetID())
    red.SetForegroundOpacity(0.4)
    panel = widget.panel
    panel.input.setCurrentNode(ultrasound)

    panel.preview.click()
    settle(widget)
    assert layers_of(session) == (mr, widget.activity.preview.node, 0.4)
    output = apply(widget)

    assert layers_of(session) == (mr, output, 0.4)
    panel.original.click()
    assert layers_of(session) == (mr, ultrasound, 0.4)
    panel.original.click()
    assert layers_of(session) == (mr, output, 0.4)
    panel.preview.click()
    settle(widget)
    assert layers_of(session) == (mr, widget.activity.preview.node, 0.4)
    panel.preview.click()
    assert layers_of(session) == (mr, output, 0.4)
    assert layers_of(session, "Green") == (mr, None, 0.0)


def test_a_new_result_replaces_an_earlier_one_only_if_the_input_is_not_shown(session):
    volume = add_volume(ARRAY)
    widget = session.show(volume, Red="Axial", Green="Axial")
    first = apply(widget)
    widget.panel.output.setCurrentNode(None)
    widget.panel.preview.click()
    settle(widget)
    assert layers_of(session)[0] is widget.activity.preview.node
    second = apply(widget)
    assert layers_of(session)[0] is second is not first
    session.views["Green"].GetSliceCompositeNode().SetBackgroundVolumeID(volume.GetID())
    widget.panel.output.setCurrentNode(None)
    third = apply(widget)
    assert (layers_of(session)[0], layers_of(session, "Green")[0]) == (second, third)


def test_a_layer_that_the_user_changes_during_the_preview_is_left_to_them(session):
    volume, other = add_volume(ARRAY), add_volume(ARRAY // 2)
    widget = session.show(volume)
    widget.panel.preview.click()
    settle(widget)
    session.views["Red"].GetSliceCompositeNode().SetBackgroundVolumeID(other.GetID())
    wait_until(lambda: "No slice view shows the input" in widget.panel.status.text)
    widget.panel.preview.click()
    apply(widget)
    assert layers_of(session)[0] is other


@pytest.mark.parametrize("is_sequence", [False, True])
def test_the_output_is_filed_under_the_inputs_patient_and_study(session, logic, is_sequence):
    volume = add_sequence([ARRAY, ARRAY])[0] if is_sequence else add_volume(ARRAY)
    tree = session.hierarchy
    study = tree.CreateStudyItem(tree.CreateSubjectItem(tree.GetSceneItemID(), "Patient"), "Study")
    tree.CreateItem(study, volume)
    chosen = add_volume(ARRAY)  # In the application, each new node has an item at the root.
    tree.CreateItem(tree.GetSceneItemID(), chosen)
    for output in (logic.process(volume), logic.process(volume, chosen)):
        assert tree.GetItemParent(tree.GetItemByDataNode(output)) == study


@pytest.mark.parametrize("ending", ["apply", "preview"])
def test_a_window_set_during_the_preview_is_kept(session, ending):
    volume = add_volume(ARRAY)
    widget = session.show(volume)
    widget.panel.preview.click()
    settle(widget)
    drag_window(layers_of(session)[0], 77, 111)
    if ending == "apply":
        widget.panel.strength.value = 2
        settle(widget)
        assert window_of(layers_of(session)[0]) == (77, 111)
        drag_window(layers_of(session)[0], 77, 100)
        apply(widget)
    else:
        drag_window(layers_of(session)[0], 77, 100)
        widget.panel.preview.click()
    assert window_of(layers_of(session)[0]) == window_of(volume) == (77, 100)


def test_colours_inverted_during_the_preview_are_kept(session):
    widget = session.show(add_volume(ARRAY))
    widget.panel.preview.click()
    settle(widget)
    layers_of(session)[0].GetDisplayNode().InvertDisplayScalarRangeOn()
    assert apply(widget).GetDisplayNode().GetInvertDisplayScalarRange()


def test_a_second_apply_keeps_the_window_of_the_result(session):
    widget = session.show(add_volume(ARRAY))
    drag_window(apply(widget), 50, 60)
    assert window_of(apply(widget)) == (50, 60)


def test_side_by_side_with_what_was_removed(session):
    layout, volume = session.add_layout(), add_volume(speckle((9, 40, 48)))
    widget = session.show(volume)
    red, panel = session.views["Red"], widget.panel
    red.SetSliceOffset(red.GetSliceOffset() + 1.6)
    original = session.pixels()
    output = apply(widget)

    panel.side_by_side.click()
    settle(widget)
    assert REMOVED not in session.views and not red.GetSliceNode().IsViewVisibleInLayout()
    assert distance(session.pixels(BEFORE), original) == 0
    assert distance(session.pixels(AFTER), session.pixels()) == 0
    panel.removed.click()
    settle(widget)
    removed = layers_of(session, REMOVED)[0]
    assert_array_equal(voxels(removed), voxels(volume).astype(float) - voxels(output))
    assert window_of(removed)[1] == 0 and session.pixels(REMOVED).std() > 20

    leader, offset = session.views[BEFORE], red.GetSliceOffset()
    flags = slicer.vtkMRMLSliceNode.SliceToRASFlag | slicer.vtkMRMLSliceNode.FieldOfViewFlag
    leader.StartSliceNodeInteraction(flags)  # As a drag in the view does.
    leader.SetSliceOffset(offset - 2.4)
    leader.GetSliceNode().SetFieldOfView(5, 5, 1)
    leader.EndSliceNodeInteraction()
    for name in (AFTER, REMOVED):
        assert session.views[name].GetSliceOffset() == pytest.approx(offset - 2.4)
        assert session.views[name].GetSliceNode().GetFieldOfView()[:2] == (5, 5)
    drag_window(output, 90, 120)
    settle(widget)
    assert window_of(volume) == (90, 120) and red.GetSliceOffset() == offset

    panel.side_by_side.click()
    assert layout.GetViewArrangement() == layout.SlicerLayoutOneUpRedSliceView
    assert not panel.removed.checked and not session.scene.IsNodePresent(removed)


def test_without_a_result_the_comparison_shows_the_preview_in_the_images_plane(session):
    session.add_layout()
    rgb = with_doppler(ARRAY)
    volume = add_volume(rgb, OBLIQUE)
    widget = session.open_module()
    widget.panel.removed.click()
    wait_until(lambda: REMOVED in session.views and layers_of(session, REMOVED)[0])
    assert widget.panel.preview.checked and widget.panel.side_by_side.checked
    after = voxels(layers_of(session, AFTER)[0])
    assert_array_equal(after, by_library(rgb, volume.GetSpacing(), vector=True))
    assert_allclose(voxels(layers_of(session, REMOVED)[0]), (rgb - 1.0 * after).mean(-1), atol=1e-4)
    for name in (BEFORE, AFTER):
        assert (session.pixels(name).max(-1) > 0).mean() > 0.5


def test_the_comparison_is_never_saved_and_ends_with_another_layout(session):
    layout = session.add_layout()
    widget = session.show(add_volume(ARRAY))
    apply(widget)
    before = scene_state()[0]
    widget.panel.removed.click()
    settle(widget)
    save_dialog = strict_qt.QtWidgets.QDialog()
    save_dialog.setModal(True)
    save_dialog.show()
    widget.activity.tick()
    assert "MLDDenoiseAfter" not in scene_state()[0] and "What was removed" not in scene_state()[0]
    assert 'currentViewArrangement="6"' in before and 'Arrangement="6"' in scene_state()[0]
    save_dialog.close()
    wait_until(session.views[AFTER].GetSliceNode().IsViewVisibleInLayout)
    layout.SetViewArrangement(layout.SlicerLayoutOneUpGreenSliceView)
    wait_until(lambda: not widget.panel.side_by_side.checked)
    assert layout.GetViewArrangement() == layout.SlicerLayoutOneUpGreenSliceView


def test_several_volumes_in_one_go_and_one_that_fails(session):
    first, second = add_volume(ARRAY, name="A"), add_volume(speckle((1, 30, 36), 2), name="C")
    empty = session.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "B")
    add_volume(ARRAY, name="Not ticked")
    widget = session.show(second)
    panel = widget.panel
    panel.apply_several.click()
    assert panel.status.text.startswith("Tick")
    panel.strength.value = 1.5
    for volume in (first, empty, second):
        panel.volumes.check(volume)
    panel.apply_several.click()
    wait_until(lambda: not panel.cancel.visible)
    results = slicer.util.getNodes("* denoised")
    assert list(results) == ["A denoised", "C denoised"]
    for volume, result in zip((first, second), results.values(), strict=True):
        assert_array_equal(voxels(result), by_library(voxels(volume), strength=1.5))
    assert layers_of(session)[0] is results["C denoised"]
    assert (
        panel.status.text.startswith("Denoised 2 of 3") and "B has no voxels" in panel.status.text
    )


def test_the_line_says_what_was_found_and_done(session):
    noisy = np.random.default_rng(0).normal(100, 8, (1, 96, 96)).astype(np.float32)
    widget = session.show(add_volume(noisy))
    removed = distance(voxels(apply(widget)), noisy)
    line = widget.panel.status.text
    assert line.endswith(
        f"grey levels. Used: Trained network, which changed pixels by about {removed:.2g}. "
        'The result is "Scan denoised".'
    )
    assert float(line.removeprefix("Done. Found noise of about ").split()[0]) == pytest.approx(
        8, 0.1
    )
