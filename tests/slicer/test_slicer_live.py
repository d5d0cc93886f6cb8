"""A volume that keeps changing: playback, or a live image."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scene_data import SPACING, add_sequence, add_volume, matrix_of, played, pose, speckle, voxels
from slicer_app import apply, settle, slicer, wait_until

import itk_mld

FRAMES = [speckle((1, 40, 48), seed) for seed in range(6)]
BUTTONS = pytest.mark.parametrize("button", ["preview", "live"])


def as_a_live_source(*frames, button="live"):
    """What the library's `live` makes of the last of these frames.

    The preview foretells Apply, which sees one frame of a stream.
    """
    radius = 0 if button == "preview" else None
    denoiser = itk_mld.MLDImageFilter(live=True, spacing=SPACING[::-1], temporal_radius=radius)
    return [denoiser.Execute(frame) for frame in frames][-1]


def shown(session):
    return session.views["Red"].GetSliceCompositeNode().GetNthLayerVolume(0)


@pytest.fixture
def gate(session, monkeypatch):
    """Makes the engine slow: a request waits until `release`. `seen` are the frames it got."""
    from MLDDenoiseLib.engine.this_process import LibraryEngine

    semaphore, run = threading.Semaphore(), LibraryEngine.run
    semaphore.seen = []

    def slow(engine, request, job):
        semaphore.seen.append(request.array[0, ..., 0])
        semaphore.acquire()
        return run(engine, request, job)

    monkeypatch.setattr(LibraryEngine, "run", slow)
    yield semaphore
    semaphore.release(99)


@BUTTONS
def test_the_newest_frame_is_denoised_and_no_raw_one_is_shown(session, gate, button, monkeypatch):
    monkeypatch.setattr("MLDDenoiseLib.panel.newest_frame.PATIENCE", 0.0)
    monkeypatch.setattr("MLDDenoiseLib.panel.newest_frame.RATE_SECONDS", 1e3)
    volume = add_volume(FRAMES[0])
    widget = session.show(volume)
    getattr(widget.panel, button).click()
    settle(widget)
    for frame in FRAMES[1:]:
        slicer.util.updateVolumeFromArray(volume, frame)
        widget.activity.tick()
        assert_array_equal(voxels(shown(session)), as_a_live_source(FRAMES[0]))
    assert "still show the last one" in widget.panel.status.text

    gate.release(2)
    settle(widget)

    denoised = [FRAMES[0], FRAMES[1], FRAMES[-1]]
    assert_array_equal(gate.seen, denoised)
    assert_array_equal(voxels(shown(session)), as_a_live_source(*denoised, button=button))
    assert "times a second" in widget.panel.status.text


@BUTTONS
def test_playback(session, button):
    proxy, browser = add_sequence(FRAMES[:4])
    widget = session.show(proxy)
    output = apply(widget)
    applied = played(output, browser)
    browser.SetSelectedItemNumber(0)
    getattr(widget.panel, button).click()
    for number in range(4):
        browser.SetSelectedItemNumber(number)
        settle(widget)
        assert shown(session) not in (proxy, output)
        live = as_a_live_source(*FRAMES[: number + 1])
        assert_array_equal(voxels(shown(session)), live if button == "live" else applied[number])


@BUTTONS
def test_a_live_image_that_was_recorded_is_followed_and_not_its_recording(session, button):
    proxy, _ = add_sequence(FRAMES[:2])
    widget = session.show(proxy)
    slicer.util.updateVolumeFromArray(proxy, FRAMES[5])
    getattr(widget.panel, button).click()
    settle(widget)
    assert_array_equal(voxels(shown(session)), as_a_live_source(FRAMES[5]))


def test_a_live_image_can_be_denoised_before_its_recording_has_begun(session):
    volume = add_volume(FRAMES[0])
    browser = session.scene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    session.sequences.AddSynchronizedNode(None, volume, browser)
    widget = session.show(volume)
    output = apply(widget)
    assert widget.panel.status.text.startswith("Done.")
    assert_array_equal(voxels(output), itk_mld.denoise(FRAMES[0], spacing=SPACING[::-1]))


def test_a_late_preview_stays_in_the_plane_of_a_moving_probe(session, gate):
    volume = add_volume(FRAMES[0])
    widget = session.show(volume)
    widget.panel.preview.click()
    settle(widget)
    moved = pose((0, 40, 0), (3, 0, 9), SPACING)
    slicer.util.updateVolumeFromArray(volume, FRAMES[1])
    volume.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(moved))
    widget.activity.tick()
    assert shown(session) is not volume
    assert_allclose(matrix_of(shown(session)), moved, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The image came back unchanged")
def test_live_waits_for_a_stream_follows_its_size_and_goes_on_in_other_modules(session):
    volume = session.scene.AddNewNodeByClass("vtkMRMLStreamingVolumeNode", "Probe")
    volume.SetSpacing(SPACING)
    widget = session.open_module()
    panel = widget.panel
    panel.live.click()
    wait_until(lambda: "Waiting for the first frame" in panel.status.text)
    widget.exit()
    frames = (np.zeros_like(FRAMES[0]), FRAMES[0], speckle((1, 30, 36)))
    for count, frame in enumerate(frames, 1):
        volume.SetAndObserveImageData(add_volume(frame).GetImageData())
        settle(widget)
        assert_array_equal(voxels(panel.output.currentNode()), as_a_live_source(*frames[:count]))
    output = panel.output.currentNode()
    assert list(slicer.util.getNodes("* denoised*").values()) == [output]
    assert output.GetDisplayNode().GetWindow() > 20
    panel.live.click()
    wait_until(lambda: not widget.activity.ticker.active)
    assert session.scene.IsNodePresent(output)


def test_the_live_output_can_be_recorded(session):
    volume = add_volume(FRAMES[0])
    widget = session.show(volume)
    widget.panel.live.click()
    settle(widget)
    output = widget.panel.output.currentNode()
    browser = session.scene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode")
    sequence = session.sequences.AddSynchronizedNode(None, output, browser)
    browser.SetRecording(sequence, True)
    browser.SetPlayback(sequence, False)
    slicer.util.updateVolumeFromArray(volume, FRAMES[1])
    settle(widget)
    browser.SaveProxyNodesState()
    assert_array_equal(voxels(sequence.GetNthDataNode(0)), as_a_live_source(*FRAMES[:2]))


def test_what_was_removed_belongs_to_the_frame_that_was_denoised(session, gate):
    session.add_layout()
    volume = add_volume(FRAMES[0])
    widget = session.show(volume)
    widget.panel.live.click()
    settle(widget)
    slicer.util.updateVolumeFromArray(volume, FRAMES[1])
    widget.panel.removed.click()
    widget.activity.tick()
    removed = session.views["MLDDenoiseRemoved"].GetSliceCompositeNode().GetNthLayerVolume(0)
    assert_array_equal(voxels(removed), FRAMES[0] - 1.0 * as_a_live_source(FRAMES[0]))


def test_after_cancel_the_timer_runs_until_the_thread_has_ended(session, gate):
    """Under PythonQt a thread runs only while the timer's slot waits for it."""
    widget = session.show(add_volume(FRAMES[0]))
    gate.acquire()
    widget.panel.apply.click()
    wait_until(lambda: gate.seen)
    widget.panel.cancel.click()
    wait_until(lambda: widget.panel.apply.enabled)
    for _ in range(3):
        widget.activity.tick()
        assert widget.activity.ticker.active
    gate.release()
    wait_until(lambda: not widget.activity.ticker.active)
    assert not any(thread.name == "MLDDenoise" for thread in threading.enumerate())
