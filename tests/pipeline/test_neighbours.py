"""A frame gets the same raw neighbours, whichever way the cine arrives."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from helpers import speckled
from weights import write_weights

import itk_mld
from itk_mld.filters.learned import plan
from itk_mld.pipeline.frames import Frames
from itk_mld.solvers.core.control import Solution

RADIUS = 3


def average(frame, _control):
    """Each place has its own weight, so that a wrong order or a wrong side shows."""
    assert len(frame.earlier) <= RADIUS >= len(frame.later)
    terms = [(1.0, frame)]
    terms += [(0.7**k, other) for k, other in enumerate(frame.earlier, 1)]
    terms += [(0.5**k, other) for k, other in enumerate(frame.later, 1)]
    terms = [(weight * (1 if f.inside is None else f.inside), f.values) for weight, f in terms]
    total = sum(weight * values for weight, values in terms)
    return Solution(total / np.maximum(sum(weight for weight, _ in terms), 1e-9))


def expected(cine, radius=RADIUS, live=False):
    """The same, as a matrix on the time axis."""
    lag = np.subtract.outer(np.arange(len(cine)), np.arange(len(cine)))
    matrix = np.where(lag >= 0, 0.7**lag, 0 if live else 0.5**-lag) * (abs(lag) <= radius)
    return np.tensordot(matrix / matrix.sum(axis=1, keepdims=True), cine, 1)


class Averaging(itk_mld.LearnedImageFilter):
    def _prepare(self, settings, frames):
        return replace(super()._prepare(settings, frames), solve=average)


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    path = write_weights(tmp_path_factory.mktemp("weights") / "time.onnx", radius=RADIUS)
    return {"weights": path, "mask_image": None}


@pytest.fixture
def default_averages(monkeypatch):
    """For the ways in that take a method by its name."""
    monkeypatch.setattr(plan, "solve_frame", lambda _, *arguments: average(*arguments))


def cine(count=11, shape=(32, 40)):
    return np.stack([speckled(shape, seed) for seed in range(count)])


def assert_close(result, wanted, atol=1e-3):
    np.testing.assert_allclose(result, wanted, atol=atol, rtol=0)


@pytest.mark.parametrize(("count", "threads"), [(1, 1), (2, 1), (11, 1), (11, 3)])
@pytest.mark.filterwarnings("ignore:.*unchanged")
def test_a_whole_array(options, count, threads):
    frames, f = cine(count), Averaging(time_axis=0, number_of_threads=threads, **options)
    assert_close(f.Execute(frames), expected(frames))
    assert f.GetTemporalRadius() == f._ran()["parameters"]["temporal_radius"] == RADIUS


@pytest.mark.parametrize("radius", [0, 1])
@pytest.mark.filterwarnings("ignore:.*unchanged")
def test_a_smaller_radius(options, radius):
    result = Averaging(time_axis=0, temporal_radius=radius, **options).Execute(cine())
    assert_close(result, expected(cine(), radius))


def test_a_radius_beyond_the_weights_is_refused(options):
    for weights, most in ((options["weights"], RADIUS), ("0.2", 0)):
        with pytest.raises(ValueError, match=f"temporal_radius={most + 1} .* at most {most}"):
            itk_mld.denoise(cine(), time_axis=0, weights=weights, temporal_radius=most + 1)


def test_volumes_in_time(options):
    frames = cine(6, (8, 24, 26))
    result = Averaging(**options).Execute(np.moveaxis(frames, 0, -1))
    assert_close(np.moveaxis(result, -1, 0), expected(frames))


def test_each_neighbour_has_its_own_mask(options):
    frames = cine()
    frames[4, 10:14, 10:14] = np.nan
    known = np.isfinite(frames)
    wanted = np.where(known, expected(np.nan_to_num(frames)) / expected(known), np.nan)
    assert_close(Averaging(time_axis=0, **options).Execute(frames), wanted)


def test_components_and_tinted_tissue(options):
    f, frames = Averaging(time_axis=0, channel_axis=-1, **options), cine()
    vectors = np.stack([frames, frames[::-1]], axis=-1)
    assert_close(f.Execute(vectors), expected(vectors))
    sepia = frames[..., None] * np.float32([1, 0.85, 0.6])
    wanted = expected(sepia)
    sepia[:, 5:9, 5:9] = wanted[:, 5:9, 5:9] = (250, 20, 10)
    assert_close(f.Execute(sepia), wanted, atol=0.1)


def test_polar_frames(options):
    frames = cine(7, (40, 40))
    f = Averaging(time_axis=0, polar=True, **options)
    resampled = Averaging(time_axis=0, polar=True, temporal_radius=0, **options).Execute(frames)
    disc = np.hypot(*(np.indices((40, 40)) - 19.5)) < 17
    assert_close(f.Execute(frames)[:, disc], expected(resampled)[:, disc], atol=0.5)


@pytest.mark.filterwarnings("ignore:.*unchanged")
def test_live_frames_have_the_earlier_ones(options):
    f, frames, buffer = Averaging(live=True, **options), cine(), np.empty((32, 40), np.float32)
    for frame, wanted in zip(frames, expected(frames, live=True), strict=True):
        buffer[...] = frame  # A grabber fills the same array again.
        assert_close(f.Execute(buffer), wanted)
    smaller = frames[:2, :30]
    assert_close([f.Execute(frame) for frame in smaller], expected(smaller, live=True))
    f.Modified()
    assert_close(f.Execute(smaller[0]), smaller[0])


def test_live_frames_may_come_several_at_a_time(options):
    f, frames = Averaging(live=True, time_axis=0, number_of_threads=2, **options), cine()
    results = [f.Execute(part) for part in np.split(frames, [2, 3, 9])]
    assert_close(np.concatenate(results), expected(frames, live=True))


@pytest.mark.filterwarnings("ignore:.*unchanged")
def test_a_live_node(options):
    itk = pytest.importorskip("itk")
    node, frames = Averaging.New(live=True, **options), cine(5)
    for frame, wanted in zip(frames, expected(frames, live=True), strict=True):
        node.SetInput(itk.image_from_array(frame))
        node.Update()
        assert_close(itk.array_from_image(node.GetOutput()), wanted)


@pytest.mark.usefixtures("default_averages")
@pytest.mark.parametrize("method", ["auto", "learned"])
@pytest.mark.parametrize("chunks", [1, 4, (5, 9, 1)])
def test_dask_chunks_leave_no_seam(options, monkeypatch, method, chunks):
    da = pytest.importorskip("dask.array")
    frames = cine(15)
    monkeypatch.setattr("itk_mld.adapters.dask.WHOLE", 4 * frames[0].size)
    lazy = da.from_array(np.moveaxis(frames, 0, 1), (-1, chunks, -1))
    lazy = itk_mld.denoise(lazy, method, time_axis=1, **options)
    assert lazy.numblocks[1] > 1
    assert_close(np.moveaxis(lazy.compute(scheduler="synchronous"), 1, 0), expected(frames))


@pytest.mark.usefixtures("default_averages")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_streamed_video_has_no_seam(options, monkeypatch, tmp_path):
    pytest.importorskip("av")
    for module in ("formats.video.reading", "job.streaming"):
        monkeypatch.setattr(f"itk_mld.io.{module}.HELD_PIXELS", 1)
    frames = cine(26).astype(np.uint8)
    itk_mld.write_image(itk_mld.ImageFile(frames, "TYX"), tmp_path / "a.avi")
    itk_mld.denoise_file(tmp_path / "a.avi", tmp_path / "b.avi", **options)
    assert_close(itk_mld.read_image(tmp_path / "b.avi").pixels, expected(frames), atol=0.51)


def test_a_cine_in_pieces_gets_the_estimate_the_tint_and_the_scan_area_of_the_whole(monkeypatch):
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr("itk_mld.pipeline.frames.SAMPLE_PIXELS", 3 * 72 * 80)
    monkeypatch.setattr("itk_mld.adapters.dask.WHOLE", 10 * 3 * 72 * 80)
    gains = np.linspace(0.4, 1, 21, dtype=np.float32)[:, None, None]
    grey = np.pad(cine(21, (48, 48)) * gains, ((0, 0), (12, 12), (12, 20)))
    grey[0, 12:60, 60:68] = grey[0, 12:60, 40:48]  # Only this frame shows that these are scan.
    rgb = (grey[..., None] * [1, 0.85, 0.6]).astype(np.uint8)
    rgb[6:9, 12:50, 12:60, 2] = rgb[6:9, 12:50, 12:60, 0]  # Here, colour would outvote tissue.
    given = {"method": "learned", "strength": 2, "time_axis": 0, "channel_axis": -1}
    lazy = itk_mld.denoise(da.from_array(rgb, (3, -1, -1, -1)), temporal_radius=0, **given)
    whole = itk_mld.denoise(rgb, temporal_radius=0, **given)
    assert np.array_equal(lazy.compute(scheduler="synchronous"), whole)


def test_each_frame_is_read_once_and_few_are_held(options, monkeypatch):
    read, arrays, held = Frames.read, [], []

    def counting(frames, part):
        frame = read(frames, part)
        if frames._sample is None:  # The plan is made.
            arrays.append(weakref.ref(frame.values))
            held.append(sum(each() is not None for each in arrays))
        return frame

    monkeypatch.setattr(Frames, "read", counting)
    Averaging(time_axis=0, number_of_threads=1, **options).Execute(cine(40))
    assert len(arrays) == 40
    assert max(held) <= 2 * RADIUS + 1
