"""The network as a method: the hand-over, its weights and device, and what a run says of itself."""

import gc
import inspect
import json
import pickle
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import speckled
from weights import write_weights

import itk_mld
from itk_mld import LearnedImageFilter, MLDImageFilter, denoise
from itk_mld.cli import main
from itk_mld.filters.learned import plan
from itk_mld.pipeline import measurement
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.core.grid import Grid
from itk_mld.solvers.learned import network, runtime
from itk_mld.solvers.learned.orientations import solve_by_orientation


@pytest.fixture
def estimates(monkeypatch):
    """Grows by one at each full estimate of the noise."""
    calls, measure = [], measurement.measure_noise
    monkeypatch.setattr(measurement, "measure_noise", lambda *a: calls.append(1) or measure(*a))
    return calls


def test_it_has_few_parameters():
    assert len(inspect.signature(LearnedImageFilter).parameters) <= 20


@pytest.mark.parametrize("given", [{}, {"strength": 0.5}, {"find_scan": False}], ids=str)
def test_auto_and_mld_hand_over_to_it(given):
    image = np.pad(speckled(), 14)
    expected = LearnedImageFilter(**given).Execute(image)
    for method in ("auto", "mld", "learned"):
        assert np.array_equal(denoise(image, method, **given), expected)


def test_the_energy_is_estimated_only_when_it_is_read(estimates):
    image, f = speckled(), MLDImageFilter()
    f.Execute(image)
    f.GetTimeAxis(), f.GetRegularizer(), f.GetWeights(), f._ran(), f._pinned()
    assert not estimates
    eager = MLDImageFilter(regularizer="tv")
    eager.Execute(image)
    image[...] = 0  # The estimate is of the image as it was.
    assert (f.GetAlpha(), f.GetGamma()) == (eager.GetAlpha(), eager.GetGamma())
    assert pickle.loads(pickle.dumps(f)).GetAlpha() == eager.GetAlpha()
    assert len(estimates) == 2


def test_a_waiting_estimate_does_not_keep_the_image():
    image, f = speckled(), MLDImageFilter()
    alive = weakref.ref(image)
    f.Execute(image)
    del image
    gc.collect()
    assert alive() is None
    assert f.GetAlpha() > 0


def test_setting_a_default_that_selects_mld_runs_the_pipeline_again():
    f = MLDImageFilter()
    f.SetInput(speckled())
    by_the_network = f.GetOutput()
    f.SetSolver("primal-dual")
    assert not np.array_equal(f.GetOutput(), by_the_network)


@pytest.mark.parametrize(
    ("regularizer", "name", "value"),
    [
        ("learned", "sigma", 5.0),
        ("learned", "edge_gradient", 3.0),
        ("learned", "staircase_height", 3.0),
        ("learned", "speckle_size", (2.0, 2.0)),
        ("learned", "tolerance", 0.1),
        ("tv", "network_share", 0.5),
        ("tv", "weights", "0.2"),
    ],
)
def test_an_ignored_parameter_is_named_unless_a_run_is_repeated(regularizer, name, value):
    f = MLDImageFilter(regularizer=regularizer, **{name: value})
    with pytest.warns(UserWarning, match=f"{name}=.* no effect with regularizer='{regularizer}'"):
        result = f.Execute(speckled())
    assert np.array_equal(result, denoise(speckled(), regularizer=regularizer))
    assert name not in f._ran()["parameters"]
    if name != "sigma":  # It is no constant of the noise model on record.
        assert np.array_equal(denoise(speckled(), **f.GetResolvedParameters()), result)


@pytest.mark.parametrize(
    ("method", "given", "ran"),
    [
        ("auto", {}, "learned"),
        ("auto", {"strength": 0.5, "find_scan": False}, "learned"),
        ("learned", {"strength": 2}, "learned"),
        ("auto", {"strength": 2, "weights": "0.2"}, "mld"),
        ("auto", {"nu": 1}, "mld"),
        ("srad", {}, "srad"),
    ],
)
def test_what_ran_is_enough_to_repeat_the_picture(method, given, ran):
    f, image = itk_mld.filters.filter_class(method)(**given), np.pad(speckled(), 14)
    result, record = f.Execute(image), json.loads(json.dumps(f._ran()))
    assert record["method"] == ran
    again = denoise(image, ran, weights=record["weights"], **record["parameters"])
    np.testing.assert_allclose(again, result, atol=0.01)
    if ran == "learned":
        assert not {"alpha", "solver", "number_of_iterations", "delta"} & {*record["parameters"]}


def test_released_weights_state_their_name_and_recipe():
    for name in network.RELEASED:
        weights = network.open_weights(name)
        assert weights.label == weights.metadata["name"] == name
        assert "python -m training" in weights.metadata["recipe"]


def test_a_users_weights_are_named_by_their_checksum_and_found_from_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_weights(tmp_path / "mine.onnx", note="first")
    itk_mld.write_image(itk_mld.ImageFile(speckled(), "YX"), "a.mha")
    command = "denoise a.mha b.mha --overwrite --quiet --report b.json"
    labels = []
    (tmp_path / "run.json").write_text('{"weights": "mine.onnx"}')
    for flags in ("--weights mine.onnx", "--parameters run.json"):
        assert main(f"{command} {flags}".split()) == 0
        report = json.loads((tmp_path / "b.json").read_text())
        assert report["parameters"]["weights"] == str(tmp_path / "mine.onnx")
        labels.append(report["ran"]["weights"])
        write_weights(tmp_path / "mine.onnx", note="trained further")
    assert labels[0] != labels[1]
    assert all(label.startswith("mine.onnx sha256:") for label in labels)


def test_bad_weights_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"weights='0\.0' is not valid.*'0\.2'"):
        LearnedImageFilter(weights="0.0")
    (tmp_path / "text.onnx").write_text("no network")
    with pytest.raises(ValueError, match="is not a network for this filter"):
        denoise(speckled(), weights=tmp_path / "text.onnx")


def test_parameters_without_weights_mean_the_first_only_if_they_pin_a_run(monkeypatch, tmp_path):
    newest = str(write_weights(tmp_path / "newest.onnx"))
    monkeypatch.setattr(plan, "RELEASED", ("0.2", newest))
    f = MLDImageFilter(regularizer="learned")
    f.Execute(speckled())
    assert f.GetWeights() == newest
    old = MLDImageFilter(**f.GetResolvedParameters() | {"weights": None})
    old.Execute(speckled())
    assert old.GetWeights() == "0.2"


@pytest.fixture
def build(monkeypatch, tmp_path):
    """Stands in for ONNX Runtime, and records the providers that sessions ask for."""
    real = runtime.load_runtime()
    network.open_weights(network.RELEASED[-1])
    fake = SimpleNamespace(asked=[], providers=["CPUExecutionProvider"], starts=True)

    def open_session(model, options, providers):
        fake.asked += providers
        session = real.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        if fake.starts:
            session.get_providers = lambda: providers
        return session

    fake.__file__ = str(tmp_path / "onnxruntime" / "__init__.py")
    fake.SessionOptions, fake.InferenceSession = real.SessionOptions, open_session
    fake.disable_telemetry_events = real.disable_telemetry_events
    fake.get_available_providers = lambda: fake.providers
    monkeypatch.setattr(runtime, "load_runtime", lambda: fake)
    monkeypatch.setattr(runtime, "_sessions", {})
    plan._warn_once_of_a_lost_device.cache_clear()
    return fake


def test_a_device_is_chosen_or_refused_with_the_remedy(build):
    with pytest.raises(ValueError, match=r"device='cuda' is not in .*pip install onnxruntime-gpu"):
        denoise(speckled(), device="cuda")
    build.providers, build.starts = [*build.providers, "CUDAExecutionProvider"], False
    with pytest.raises(ValueError, match="device='cuda' did not start"):
        denoise(speckled(), device="cuda")
    build.starts = True
    denoise(speckled(), device="cuda")
    assert set(build.asked) == {"CUDAExecutionProvider"}


def test_an_overwritten_gpu_build_is_noticed(build, tmp_path):
    (tmp_path / "onnxruntime_gpu-1.20.0.dist-info").mkdir()
    with pytest.warns(UserWarning, match="installed over onnxruntime-gpu; run `pip uninstall"):
        denoise(speckled())
    denoise(speckled())  # Once is enough.
    with pytest.raises(ValueError, match="installed over onnxruntime-gpu"):
        denoise(speckled(), device="cuda")


class Marking:
    """Stands in for the network. Its result tells the shape of the planes that it was given."""

    def __init__(self, results):
        self.results, self.seen = results, []

    def run(self, planes, threads, rings):
        self.seen.append(planes.copy())
        return np.full(planes.shape, self.results.get(planes.shape[1:], 0), np.float32)


def test_finely_sampled_planes_count_most():
    volume = np.random.default_rng(0).uniform(0, 255, (32, 48, 64)).astype(np.float32)
    volume.flat[:2] = 0, 255
    grid = Grid.from_spacing((4.0, 2.0, 1.0), None)
    for plane, share in {(48, 64): 4 / 7, (32, 64): 2 / 7, (32, 48): 1 / 7}.items():
        result = solve_by_orientation(Marking({plane: 100}), volume, None, grid, Control())
        np.testing.assert_allclose(result, 100 * share, rtol=1e-5)


def test_the_network_sees_no_step_at_the_border_of_a_mask():
    inside = np.hypot(*(np.indices((64, 64)) - 32)) < 28
    ramp = np.tile(np.linspace(0, 255, 64, dtype=np.float32), (64, 1))
    values, marking = np.where(inside, ramp, ramp[inside].mean()), Marking({})
    solve_by_orientation(marking, values, inside, Grid.from_spacing((1.0, 1.0), None), Control())
    [[plane]] = marking.seen
    assert max(abs(np.diff(plane, axis=axis)).max() for axis in (0, 1)) < 40  # Unfilled, 127.
