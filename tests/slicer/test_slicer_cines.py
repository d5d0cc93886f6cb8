"""Neighbours in time: Apply in pieces, the preview and Live, against the library on the whole."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scene_data import (
    SPACING,
    add_segment,
    add_sequence,
    add_volume,
    by_library,
    played,
    pose,
    speckle,
    voxels,
    with_doppler,
)
from slicer_app import apply, choose_method, enter, settle, slicer
from weights import write_weights

from itk_mld.filters import METHODS
from itk_mld.filters.learned import plan
from itk_mld.solvers.core.control import Solution

RADIUS = 2


def fading(count=21, shape=(1, 40, 48)):
    """A cine in a black surround. No piece of it has the estimate or the scan area of the whole."""
    cine = (speckle((count, *shape)).T * np.linspace(0.4, 1, count)).T.astype(np.uint8)
    cine = np.pad(cine, ((0, 0), (0, 0), (12, 12), (12, 20)))
    cine[0, :, 12:52, 60:68] = cine[0, :, 12:52, 40:48]
    return cine


@pytest.fixture
def pieces(session, monkeypatch):
    """Makes a cine of over 8 frames long. Lists the length of each piece, with its neighbours."""
    from MLDDenoiseLib.engine.this_process import LibraryEngine

    lengths, run = [], LibraryEngine.run

    def note(engine, request, job):
        lengths.extend([len(request.array)] * (request.role == "piece"))
        return run(engine, request, job)

    monkeypatch.setattr("MLDDenoiseLib.engine.cine.PIECE_VALUES", 1)
    monkeypatch.setattr(LibraryEngine, "run", note)
    return lengths


@pytest.fixture
def averaging(monkeypatch, tmp_path):
    """Keywords for a network that weighs each neighbour differently, so that a wrong one shows."""

    def average(_treatment, frame, _control):
        terms = [(1.0, frame)]
        terms += [(0.7**k, other) for k, other in enumerate(frame.earlier, 1)]
        terms += [(0.5**k, other) for k, other in enumerate(frame.later, 1)]
        return Solution(0.9 * sum(w * f.values for w, f in terms) / sum(w for w, _ in terms))

    monkeypatch.setattr(plan, "solve_frame", average)
    return {"weights": str(write_weights(tmp_path / "time.onnx", radius=RADIUS))}


def opened(session, volume, given):
    widget = session.show(volume)
    widget.scene.change(parameters={"auto": given})
    return widget


@pytest.mark.parametrize("method", ["auto", *(name for name in METHODS if name != "mld")])
def test_a_long_sequence_gives_what_the_whole_array_gives(logic, pieces, method):
    cine = fading(11)
    proxy, browser = add_sequence(cine)
    output = logic.process(proxy, method=method, strength=1.5)
    assert_array_equal(played(output, browser), by_library(cine, method=method, strength=1.5))
    assert len(pieces) == (2 if method in ("auto", "learned") else 0)


@pytest.mark.parametrize("modality", ["US", "MR"])
def test_the_shipped_network_leaves_no_seam_either(logic, pieces, modality):
    cine = fading(23)
    proxy, browser = add_sequence(cine)
    output = logic.process(proxy, modality=modality)
    expected = by_library(cine, modality=modality)
    assert_array_equal(played(output, browser), expected)
    assert not np.array_equal(expected, by_library(cine, modality=modality, temporal_radius=0))
    assert len(pieces) == 3


@pytest.mark.parametrize("kind", ["sequence", "stack", "colour", "volumes"])
def test_pieces_have_no_seam(logic, pieces, averaging, kind):
    cine = fading(shape=(24 if kind == "volumes" else 1, 40, 48))
    cine = with_doppler(cine) if kind == "colour" else cine
    given = {"method": "learned", "output_pixel_type": "float32", **averaging}
    if kind == "stack":
        output = logic.process(add_volume(cine[:, 0]), slices_as_time=True, **given)
        result = voxels(output)[:, None]
    else:
        proxy, browser = add_sequence(cine)
        result = played(logic.process(proxy, **given), browser)
    assert_array_equal(result, by_library(cine, vector=kind == "colour", **given))
    assert pieces == [8 + RADIUS, 8 + 2 * RADIUS, 5 + RADIUS]


def test_frames_that_total_variation_couples_have_no_seam(logic, pieces):
    cine, given = speckle((20, 1, 24, 32)), {"temporal_weight": 0.5}
    proxy, browser = add_sequence(cine)
    assert_allclose(
        played(logic.process(proxy, **given), browser), 1.0 * by_library(cine, **given), atol=1
    )
    assert len(pieces) == 2


def test_a_probe_that_moves_through_a_segment(session, pieces, averaging):
    cine, masks = speckle((12, 1, 32, 48)), np.zeros((12, 1, 32, 48), bool)
    for time in range(12):
        masks[time, :, 2:30, 14 - time : 44 - time] = True
    poses = [pose((0, 0, 0), (time * SPACING[0], 0, 0), SPACING) for time in range(12)]
    proxy, browser = add_sequence(cine, poses)
    widget, expected = opened(session, proxy, averaging), by_library(cine, mask=masks, **averaging)
    widget.panel.segmentation.setCurrentNode(add_segment(masks[0]))
    widget.panel.preview.click()
    browser.SetSelectedItemNumber(7)
    settle(widget)
    assert_array_equal(voxels(widget.activity.preview.node), expected[7])
    assert_array_equal(played(apply(widget), browser), expected)


def test_working_memory_does_not_grow_with_the_frames(logic, pieces, averaging):
    """The scene's own voxels are VTK's, and are not counted."""
    peaks, frame = [], speckle((1, 1, 192, 192))
    for count in (24, 24, 120):  # The first run loads what the others need.
        proxy, _ = add_sequence(np.repeat(frame, count, axis=0))
        tracemalloc.start()
        logic.process(proxy, number_of_threads=1, **averaging)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.2 * (120 - 24) * frame.size


@pytest.mark.parametrize("stacked", [False, True])
def test_the_preview_of_a_frame_is_what_apply_gives(session, averaging, stacked, monkeypatch):
    from MLDDenoiseLib.engine.this_process import LibraryEngine

    surveys, estimate = [], LibraryEngine._estimate
    monkeypatch.setattr(LibraryEngine, "_estimate", lambda *a: surveys.append(1) or estimate(*a))
    cine = fading()
    volume, browser = (add_volume(cine[:, 0], np.eye(4)), None) if stacked else add_sequence(cine)
    widget = opened(session, volume, averaging)
    widget.scene.change(slices_as_time=stacked)
    expected = by_library(cine, volume.GetSpacing(), **averaging)
    widget.panel.preview.click()
    for time in (9, 0, 20):
        (session.views["Red"].SetSliceOffset if stacked else browser.SetSelectedItemNumber)(time)
        settle(widget)
        shown = voxels(widget.activity.preview.node)
        assert_array_equal(shown[time if stacked else 0], expected[time, 0])
    assert len(surveys) == 1


def test_the_preview_of_a_single_frame_sees_no_other(session, averaging):
    cine = speckle((3, 1, 40, 48))
    proxy, browser = add_sequence(cine)
    widget = opened(session, proxy, averaging)
    widget.panel.whole_sequence.click()
    widget.panel.preview.click()
    for time in range(3):
        browser.SetSelectedItemNumber(time)
        settle(widget)
    assert_array_equal(voxels(widget.activity.preview.node), by_library(cine[2], **averaging))


@pytest.mark.parametrize("radius", [1, RADIUS])
def test_live_uses_earlier_frames_only(session, averaging, radius):
    cine = speckle((5, 1, 40, 48))
    proxy, browser = add_sequence(cine)
    widget = session.show(proxy)
    choose_method(widget, "learned")
    enter(widget.form.controls["weights"].widget, averaging["weights"])
    enter(widget.form.controls["temporal_radius"].widget, str(radius))
    widget.panel.live.click()
    for time in range(4):
        browser.SetSelectedItemNumber(time)
        settle(widget)
    shares = 0.7 ** np.arange(radius + 1)
    expected = 0.9 * np.tensordot(shares / shares.sum(), cine[3::-1][: radius + 1], 1)
    assert_allclose(voxels(widget.panel.output.currentNode()), expected, atol=0.51)


def test_live_forgets_the_frames_of_another_input(session, averaging):
    first, second = (add_volume(frame) for frame in speckle((2, 1, 40, 48)))
    widget = opened(session, first, averaging)
    widget.panel.live.click()
    settle(widget)
    widget.panel.input.setCurrentNode(second)
    settle(widget)
    assert_allclose(voxels(widget.panel.output.currentNode()), 0.9 * voxels(second), atol=0.51)


def test_a_stream_has_neighbours_only_while_live_is_on(session, averaging):
    frames = speckle((2, 1, 40, 48))
    widget = opened(session, volume := add_volume(frames[0]), averaging | {"temporal_radius": 0})
    widget.panel.parameters.collapsed = False
    row = widget.form.controls["temporal_radius"].widget
    assert not row.visible
    widget.panel.live.click()
    for frame in frames:
        slicer.util.updateVolumeFromArray(volume, frame)
        settle(widget)
    assert row.visible
    assert_allclose(voxels(widget.panel.output.currentNode()), 0.9 * frames[1], atol=0.51)
