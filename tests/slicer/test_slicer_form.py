"""The parameter form: which rows it shows, and what of them reaches the library."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scene_data import add_sequence, add_volume, by_library, speckle, voxels
from slicer_app import application, apply, choose, choose_method, distance, enter, settle

from itk_mld.filters.mld.choice import ENERGY_PARAMETERS

ARRAY = speckle((1, 32, 40))
NETWORK, FLAT = "Trained network", "Flat regions (TV)"
GAUSSIAN, POISSON = "Even noise, as in CT or MR (Gaussian)", "Photon counts (Poisson)"


def opened(session, volume):
    widget = session.show(volume)
    widget.panel.parameters.collapsed = False
    return widget, {name: control.widget for name, control in widget.form.controls.items()}


def shown(widget):
    application.processEvents()
    return {name for name, control in widget.form.controls.items() if control.widget.visible}


def test_rows_follow_the_style_the_strength_and_the_noise(session):
    widget, rows = opened(session, add_volume(ARRAY))
    plain = shown(widget)
    assert {"regularizer", "find_scan", "periodic_axis", "weights", "device"} <= plain
    assert not {"temporal_radius", "tgv_length", "polar_centre"} & plain
    assert not widget.form.headings["Time"].visible and "Style" in widget.form.note.text
    widget.panel.strength.value = 2.0
    assert not ENERGY_PARAMETERS & (plain | shown(widget))  # They would turn the network off.
    choose(rows["regularizer"], NETWORK)
    assert "alpha" not in shown(widget)
    enter(rows["weights"], "0.2")
    assert "alpha" in shown(widget) and not {"edge_gradient", "solver"} & shown(widget)
    widget.panel.strength.value = 1.0
    assert not {"alpha", "noise_model", "nu", "tolerance"} & shown(widget)
    choose(rows["regularizer"], FLAT)
    assert {"alpha", "nu", "edge_gradient", "solver"} <= shown(widget)
    assert not {"sigma", "tgv_length", "temporal_weight", "polar_centre"} & shown(widget)
    choose(rows["noise_model"], GAUSSIAN)
    assert "sigma" in shown(widget) and "nu" not in shown(widget)
    widget.panel.input.setCurrentNode(add_sequence(speckle((2, 1, 32, 40)))[0])
    assert "temporal_weight" in shown(widget)


def test_an_empty_row_says_whether_anything_is_chosen(session):
    widget, rows = opened(session, add_volume(ARRAY))
    assert (rows["periodic_axis"].currentText, rows["preset"].currentText) == ("none", "none")
    assert rows["edge_gradient"].placeholderText == "automatic"
    enter(rows["alpha"], "0.1")
    assert rows["edge_gradient"].placeholderText == "none"
    assert rows["regularizer"].currentText == f"automatic: {FLAT}" and "alpha" in shown(widget)


def test_rows_follow_the_modality_and_are_all_offered_until_it_is_known(session):
    widget, rows = opened(session, add_volume(ARRAY))
    both = {"working_scale", "noise_sd"}
    assert both <= shown(widget)
    choose(widget.panel.kind, "CT, MR or X-ray")
    assert both & shown(widget) == {"noise_sd"}
    enter(rows["noise_sd"], "3")
    assert_array_equal(voxels(apply(widget)), by_library(ARRAY, modality="CT", noise_sd=3))
    choose(widget.panel.kind, "Ultrasound, as a scanner shows it")
    assert both & shown(widget) == {"working_scale"}


def test_sizes_have_units_and_axes_have_directions(session):
    widget, rows = opened(session, add_volume(ARRAY))
    labels = {name: label.text for name, label in widget.form._labels.items()}
    assert labels["speckle_size"] == "Speckle size (pixels; I, J, K):"
    assert labels["sigma"] == "Noise level (grey levels):"
    choose(rows["periodic_axis"], "J, down a column")
    assert widget.scene.current.given == {"periodic_axis": 1}


def test_a_preset_decides_what_applies(session):
    widget, _ = opened(session, add_volume(ARRAY))
    choose_method(widget, "srad")
    assert "speckle_region" not in shown(widget)
    choose(widget.form.controls["preset"].widget, "textbook")
    assert "speckle_region" in shown(widget)


def test_a_hidden_value_is_kept_named_and_not_used(session):
    widget, rows = opened(session, add_volume(ARRAY))
    choose(rows["noise_model"], GAUSSIAN)
    enter(rows["sigma"], "12")
    choose(rows["noise_model"], POISSON)
    assert "sigma" not in shown(widget) and "Noise level" in widget.form.note.text
    widget.panel.preview.click()
    settle(widget)
    expected = by_library(ARRAY, noise_model="poisson")
    assert_array_equal(voxels(widget.activity.preview.node), expected)
    assert_array_equal(voxels(apply(widget)), expected)
    choose(rows["noise_model"], GAUSSIAN)
    assert_array_equal(voxels(apply(widget)), by_library(ARRAY, noise_model="gaussian", sigma=12))


def test_a_value_that_is_set_aside_does_not_turn_the_network_off(session, logic):
    stored = '{"parameters": {"mld": {"temporal_weight": 0.5}}}'
    logic.getParameterNode().SetParameter("Settings", stored)
    widget, rows = opened(session, add_volume(ARRAY))
    assert_array_equal(voxels(apply(widget)), by_library(ARRAY, regularizer="learned"))
    assert NETWORK in widget.panel.status.text
    assert rows["regularizer"].currentText == f"automatic: {NETWORK}"
    assert widget.scene.current.given == {"temporal_weight": 0.5}
    choose_method(widget, "srad")
    apply(widget)
    assert "SRAD" in widget.panel.status.text


@pytest.mark.parametrize(
    ("kind", "modality", "model", "found", "constant"),
    [
        ("CT, MR or X-ray", "CT", "gaussian", "Found noise", "sigma"),
        ("Photon counts, as in nuclear medicine", "NM", "poisson", "Found counting", "count_gain"),
    ],
)
def test_the_kind_of_image_decides_the_noise_model(session, kind, modality, model, found, constant):
    widget, rows = opened(session, add_volume(ARRAY))
    choose(widget.panel.kind, kind)
    assert_array_equal(voxels(apply(widget)), by_library(ARRAY, modality=modality))
    assert found in widget.panel.status.text
    choose(rows["regularizer"], FLAT)
    assert constant in shown(widget) and "nu" not in shown(widget)
    enter(rows["alpha"], "0.1")
    expected = by_library(ARRAY, modality=modality, noise_model=model, alpha=0.1)
    assert_array_equal(voxels(apply(widget)), expected)


def test_square_pixels_bring_no_warning(session):
    widget, rows = opened(session, add_volume(ARRAY))
    choose(rows["use_image_spacing"], "off")
    choose(rows["regularizer"], FLAT)
    choose(widget.panel.kind, "Ultrasound, as a scanner shows it")
    expected = by_library(ARRAY, (1, 1, 1), modality="US", regularizer="tv")
    assert_array_equal(voxels(apply(widget)), expected)
    assert "Warning" not in widget.panel.status.text


@pytest.mark.parametrize("index", [1, 45, 98])
def test_the_preview_of_an_ultrasound_volume_is_like_apply_also_at_its_ends(session, index):
    array = speckle((100, 32, 40))
    widget, _ = opened(session, add_volume(array, np.eye(4)))
    choose(widget.panel.kind, "Ultrasound, as a scanner shows it")
    session.views["Red"].SetSliceOffset(index)
    widget.panel.preview.click()
    settle(widget)
    (change,) = widget.activity.preview.changes
    assert len(change.after) <= 2 and widget.activity.found["regularizer"] == "learned"
    applied = voxels(apply(widget))[change.box].astype(float)
    ratio = distance(change.after[..., 0], applied) / distance(change.before[..., 0], applied)
    assert ratio < 0.2
