"""The panel on real Qt, used as a person would."""

import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scene_data import (
    ENDLESS,
    add_segment,
    add_sequence,
    add_volume,
    by_library,
    played,
    speckle,
    voxels,
    with_doppler,
)
from slicer_app import (
    apply,
    choose,
    choose_method,
    enter,
    scene_state,
    settle,
    slicer,
    strict_qt,
    wait_until,
)

from itk_mld.filters import METHODS, filter_class
from itk_mld.pipeline.parameters import Kind, Parameter

ARRAY = speckle((1, 24, 32))


def no_worker_is_left():
    return not any(thread.name == "MLDDenoise" for thread in threading.enumerate())


def test_the_adapter_is_as_strict_as_pythonqt(session):
    panel = session.open_module().panel
    with pytest.raises(TypeError):
        panel.strength.value()
    with pytest.raises(AttributeError):
        panel.apply.tooltip = "misspelt"
    with pytest.raises(AttributeError):
        panel.region.setTitle("the stand-in's, not the original's")
    with pytest.raises(AttributeError):
        panel.apply.connect("clicked(QString)", print)


def test_load_a_volume_and_press_apply(session):
    layers = session.add_view().GetSliceCompositeNode()
    widget = session.open_module()
    panel = widget.panel
    assert not panel.apply.enabled
    assert panel.region.collapsed and panel.parameters.collapsed and panel.installation.collapsed
    volume = add_volume(ARRAY)
    wait_until(lambda: panel.input.currentNode() is volume)
    panel.strength.value = 1.5

    output = apply(widget)

    assert_array_equal(voxels(output), by_library(ARRAY, strength=1.5))
    assert panel.status.text.startswith("Done") and layers.GetBackgroundVolumeID() == output.GetID()
    panel.original.click()
    assert layers.GetBackgroundVolumeID() == volume.GetID()
    panel.original.click()
    assert layers.GetBackgroundVolumeID() == output.GetID()
    assert apply(widget) is output


def test_another_input_gets_its_own_output(session):
    add_volume(ARRAY)
    widget = session.open_module()
    first = apply(widget)
    widget.panel.input.setCurrentNode(add_volume(with_doppler(ARRAY)))
    second = apply(widget)
    assert_array_equal(voxels(first), by_library(ARRAY))
    assert_array_equal(voxels(second), by_library(with_doppler(ARRAY), vector=True))


def test_the_next_input_is_not_taken_for_a_cine_because_the_last_was_one(session):
    add_volume(speckle((4, 24, 32)))
    panel = session.open_module().panel
    panel.slices_as_time.click()
    panel.input.setCurrentNode(add_volume(speckle((5, 24, 32))))
    assert panel.kind.currentText == "Automatic: 3D volume" and not panel.slices_as_time.checked


def test_deleting_the_output_does_not_aim_apply_at_another_volume(session):
    add_volume(ARRAY)
    bystander = add_volume(ARRAY // 2)
    widget = session.open_module()
    session.scene.RemoveNode(apply(widget))
    assert apply(widget) is not bystander
    assert_array_equal(voxels(bystander), ARRAY // 2)


def test_a_sequence_whole_then_one_frame(session):
    cine = speckle((3, 1, 24, 32))
    _, browser = add_sequence(cine)
    widget = session.open_module()
    whole = apply(widget)
    widget.panel.whole_sequence.click()
    assert "one frame" in widget.panel.region.text
    assert_array_equal(voxels(apply(widget)), by_library(cine[0]))
    assert_array_equal(played(whole, browser), by_library(cine))


def test_the_chosen_segment_stays_chosen(session):
    stack, mask = speckle((3, 24, 32)), np.zeros((3, 24, 32), bool)
    mask[:, 2:22, 10:] = True
    add_volume(stack)
    earlier, segmentation = add_segment(mask), add_segment(~mask, name="Other")
    widget = session.open_module()
    panel = widget.panel
    panel.segmentation.setCurrentNode(segmentation)
    add_segment(mask, node=segmentation)
    wait_until(lambda: panel.segment.count == 2)
    choose(panel.segment, "Lesion")
    session.scene.RemoveNode(earlier)
    segmentation.GetSegmentation().GetSegment("Lesion").SetName("Cyst")
    wait_until(lambda: panel.segment.currentText == "Cyst")
    panel.slices_as_time.click()
    assert_array_equal(voxels(apply(widget)), by_library(stack, mask=mask, time_axis=2))
    segmentation.RemoveSegment("Lesion")
    apply(widget)
    assert "has no segment" in panel.status.text


@pytest.mark.parametrize("method", METHODS)
def test_controls_follow_the_declarations_and_show_the_estimates(session, method):
    add_volume(ARRAY)
    widget = session.open_module()
    choose_method(widget, method)
    widget.panel.strength.value = 1.5  # Up to 1, the network needs no estimate of the noise.
    cls = filter_class(method)
    elsewhere = {
        "strength",
        "modality",
        "mask_image",
        "time_axis",
        "channel_axis",
        "spacing",
        *cls.declarations().refused,
    }
    elsewhere |= {"live"} if cls.declarations().presets else {"live", "preset"}
    assert set(widget.form.controls) == set(cls.declarations().parameters) - elsewhere

    apply(widget)

    denoiser = cls(spacing=(0.8, 0.5, 0.3), strength=1.5)
    denoiser.Execute(ARRAY)
    numbers = {name: value for name, value in denoiser._chosen.items() if isinstance(value, float)}
    assert numbers
    for name, value in numbers.items():
        shown = widget.form.controls[name].widget.placeholderText.partition(": ")[2]
        assert float(shown) == pytest.approx(value, rel=1e-3)


def test_a_new_method_needs_no_change_here(session, monkeypatch):
    from itk_mld.filters import mld
    from itk_mld.pipeline.base import DenoisingImageFilter
    from itk_mld.pipeline.run import Plan

    seen = {}

    class Newcomer(DenoisingImageFilter):
        _parameters = (
            Parameter("reach", Kind.FLOATS, "One for each axis."),
            Parameter("careful", Kind.BOOLEAN, "Unset, the image decides."),
        )
        _refused = {"tolerance": "it does not iterate"}  # noqa: RUF012

        def _prepare(self, settings, frames):
            if settings["reach"] is not None:
                seen.update(settings, reach=frames.layout.to_frame_order("", settings["reach"]))
            return Plan({"reach": frames.layout.to_image_order((4, 5), 1), "careful": True}, None)

    monkeypatch.setattr(mld, "Newcomer", Newcomer, raising=False)
    monkeypatch.setitem(METHODS, "new", ("mld", "Newcomer"))
    add_volume(ARRAY)
    widget = session.open_module()
    choose_method(widget, "new")
    assert "tolerance" not in widget.form.controls
    reach, careful = (widget.form.controls[name].widget for name in ("reach", "careful"))
    assert (reach.placeholderText, careful.currentText) == ("automatic", "automatic")
    apply(widget)
    assert reach.placeholderText == "automatic: I 5, J 4, K 1"
    assert careful.currentText == "automatic: on"
    enter(reach, "2, 3")
    choose(careful, "off")
    apply(widget)
    assert (seen["reach"], seen["careful"]) == ((3, 2), False)  # Rows, then columns.


def test_parameters_reach_the_library_and_are_kept_for_each_method(session):
    add_volume(ARRAY)
    widget = session.open_module()
    panel, controls = widget.panel, widget.form.controls
    choose(controls["noise_model"].widget, "Even noise, as in CT or MR (Gaussian)")
    controls["sigma"].widget.text = "12.5"  # Still being typed as Apply is pressed.
    expected = by_library(ARRAY, noise_model="gaussian", sigma=12.5)
    assert_array_equal(voxels(apply(widget)), expected)
    for method in [*METHODS, "auto"]:
        choose_method(widget, method)
        assert panel.parameters.text == ("Parameters (2 set)" if method == "auto" else "Parameters")
    assert widget.form.controls["sigma"].widget.text == "12.5"
    panel.reset.click()
    assert_array_equal(voxels(apply(widget)), by_library(ARRAY))


def test_stopping_short_is_reported(session):
    add_volume(ARRAY)
    widget = session.open_module()
    enter(widget.form.controls["number_of_iterations"].widget, "1")
    apply(widget)
    assert "short of its tolerance" in widget.panel.status.text


def test_the_librarys_warnings_are_shown_at_every_run_and_in_the_preview(session, monkeypatch):
    cls = filter_class("mld")
    execute = cls.Execute

    def warn_first(denoiser, image):
        warnings.warn("The image comes back unchanged.", stacklevel=1)
        warnings.warn("Of no concern to a user.", DeprecationWarning, stacklevel=1)
        return execute(denoiser, image)

    monkeypatch.setattr(cls, "Execute", warn_first)
    widget = session.show(add_volume(ARRAY))
    choose(widget.panel.kind, "Ultrasound, as a scanner shows it")
    for button in (widget.panel.apply, widget.panel.apply, widget.panel.preview):
        button.click()
        wait_until(lambda: not widget.panel.cancel.visible)
        settle(widget)
        assert widget.panel.status.text.endswith("\nWarning: The image comes back unchanged.")


def test_a_failed_run_says_why_and_changes_nothing(session):
    session.add_view()
    add_volume(ARRAY)
    widget = session.open_module()
    apply(widget)
    enter(widget.form.controls["alpha"].widget, "much")
    before = scene_state()
    apply(widget)
    assert "alpha='much' is not valid; give a number" in widget.panel.status.text
    assert scene_state() == before


def start_endless(session):
    session.add_view()
    proxy, _ = add_sequence(speckle((2, 1, 24, 32)))
    widget = session.open_module()
    apply(widget)
    for name, value in ENDLESS.items():
        enter(widget.form.controls[name].widget, str(value))
    before = scene_state()
    widget.panel.apply.click()
    wait_until(lambda: widget.panel.status.text.startswith("Denoising"))
    return widget.panel, proxy, before


def test_cancel_leaves_the_scene_as_it_was(session):
    panel, _, before = start_endless(session)
    assert panel.progress.visible and not panel.apply.enabled and not panel.input.enabled
    panel.cancel.click()
    wait_until(lambda: panel.apply.enabled and no_worker_is_left())
    assert panel.status.text == "Cancelled. Nothing was changed." and not panel.progress.visible
    assert scene_state() == before


@pytest.mark.parametrize("reason", ["the scene was closed", "the input was removed"])
def test_a_run_ends_with_its_input(session, reason):
    panel, proxy, _ = start_endless(session)
    if "closed" in reason:
        session.scene.Clear(0)
    else:
        session.scene.RemoveNode(proxy)
    wait_until(lambda: not panel.progress.visible and no_worker_is_left())
    assert reason in panel.status.text


def test_settings_and_results_survive_saving_closing_and_loading(session, tmp_path):
    cine, mask = speckle((3, 1, 24, 32)), np.zeros((1, 24, 32), bool)
    mask[:, 2:22, 10:] = True
    add_volume(ARRAY, name="Not this one")
    proxy, _ = add_sequence(cine)
    segmentation = add_segment(mask, node=add_segment(~mask, name="Other"))
    widget = session.open_module()
    panel = widget.panel
    panel.input.setCurrentNode(proxy)
    panel.segmentation.setCurrentNode(segmentation)
    choose(panel.segment, "Lesion")
    panel.strength.value = 2.25
    enter(widget.form.controls["temporal_weight"].widget, "0.5")
    apply(widget)
    file = str(tmp_path / "scene.mrb")
    assert session.scene.WriteToMRB(file)

    session.scene.Clear(0)
    assert panel.input.currentNode() is None and panel.segment.count == 0
    assert (panel.strength.value, widget.form.values()) == (2.25, {"temporal_weight": 0.5})
    panel.strength.value = 0.5
    panel.reset.click()
    assert session.scene.ReadFromMRB(file)

    wait_until(lambda: panel.strength.value == 2.25)
    assert panel.input.currentNode().GetName() == "Cine" and panel.segment.currentText == "Lesion"
    assert widget.form.values() == {"temporal_weight": 0.5}
    output = panel.output.currentNode()
    browser = session.sequences.GetFirstBrowserNodeForProxyNode(output)
    expected = by_library(cine, mask=mask, strength=2.25, temporal_weight=0.5)
    assert_array_equal(played(output, browser), expected)
    assert apply(widget) is output and panel.status.text.startswith("Done")


def test_a_scene_of_release_0_1_0_opens_whole_and_gives_the_same_result(session):
    """That release's panel made the scene, with a press of Apply."""
    widget = session.open_module()
    panel = widget.panel
    assert session.scene.ReadFromMRB(str(Path(__file__).with_name("scene-0.1.0.mrb")))
    wait_until(lambda: panel.strength.value == 1.75)
    assert panel.input.currentNode().GetName() == "Scan" and panel.segment.currentText == "Lesion"
    assert panel.slices_as_time.checked and panel.kind.currentIndex == 0
    given = {"noise_model": "gaussian", "sigma": 20, "alpha": 0.05, "use_image_spacing": False}
    assert widget.form.values() == given
    output = panel.output.currentNode()
    stored = voxels(output).astype(int)
    assert apply(widget) is output and abs(voxels(output) - stored).max() <= 1
    choose_method(widget, "srad")
    assert widget.form.values() == {"variant": "dpad"}


def test_a_scene_of_release_0_2_0_opens_whole_and_gives_the_same_result(session):
    """That release's panel made the scene, with a press of Apply."""
    widget = session.open_module()
    panel = widget.panel
    assert session.scene.ReadFromMRB(str(Path(__file__).with_name("scene-0.2.0.mrb")))
    wait_until(lambda: panel.strength.value == 1.65)
    assert panel.input.currentNode().GetName() == "Cine" and panel.segment.currentText == "Lesion"
    assert panel.kind.currentText == "CT, MR or X-ray" and "MLD" in panel.method.currentText
    given = {"regularizer": "tgv", "alpha": 0.05, "sigma": 20, "temporal_weight": 0.25}
    given |= {"speckle_size": [2.5, 3.5, 1], "use_image_spacing": False}
    assert widget.form.values() == given
    output = panel.output.currentNode()
    browser = session.sequences.GetFirstBrowserNodeForProxyNode(output)
    stored = np.array(played(output, browser), int)
    assert apply(widget) is output and panel.status.text.startswith("Done")
    assert abs(played(output, browser) - stored).max() <= 1
    choose_method(widget, "srad")
    assert widget.form.values() == {"variant": "dpad"}


def test_what_a_scene_says_before_it_has_an_input_holds_for_the_first_one(session, logic):
    add_volume(ARRAY)
    panel = (widget := session.open_module()).panel
    panel.input.setCurrentNode(None)
    widget.scene.change(kind="envelope", slices_as_depth=True)
    panel.input.setCurrentNode(add_volume(ARRAY))
    assert "envelope" in panel.kind.currentText and widget.scene.current.slices_as_depth


def test_a_stored_parameter_without_a_control_is_kept_and_reported(session, logic):
    logic.getParameterNode().SetParameter("Settings", '{"parameters": {"mld": {"later": 1}}}')
    add_volume(ARRAY)
    widget = session.open_module()
    enter(widget.form.controls["alpha"].widget, "0.1")
    apply(widget)
    assert widget.scene.current.given == {"later": 1, "alpha": 0.1}
    assert "no parameter 'later'" in widget.panel.status.text
    widget.panel.reset.click()
    assert apply(widget) is not None


def test_version_1_of_the_parameter_node_is_read(session, logic):
    node = logic.getParameterNode()
    node.SetNodeReferenceID("InputVolume", add_volume(ARRAY).GetID())
    node.SetParameter("Version", "1")
    node.SetParameter("Settings", '{"strength": 6, "parameters": {"mld": {"nu": 2.0}}}')
    assert_array_equal(voxels(apply(session.open_module())), by_library(ARRAY, strength=6, nu=2))


@pytest.mark.parametrize(
    ("version", "text", "words"),
    [("2", "{}", "version 2"), ("1", "{", "damaged"), ("1", '{"strength": "x"}', "damaged")],
)
def test_settings_that_cannot_be_read_are_left_alone(session, logic, version, text, words):
    add_volume(ARRAY)
    node = logic.getParameterNode()
    node.SetParameter("Version", version)
    node.SetParameter("Settings", text)
    widget = session.open_module()
    strict_qt.QtWidgets.QApplication.processEvents()
    assert words in widget.panel.status.text
    assert (node.GetParameter("Version"), node.GetParameter("Settings")) == (version, text)
    widget.panel.input.setCurrentNode(slicer.util.getNode("Scan"))
    assert_array_equal(voxels(apply(widget)), by_library(ARRAY))
