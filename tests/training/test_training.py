"""The simulator, and a smoke test of the training."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

from training.data import OUTSIDE, STEPS_PER_GREY, WINDOW, Stacks, cut_batch
from training.simulator import COARSE, GRAINY, PLAIN, SPECKLED, SPECKLED_VOLUMES, display, draw
from training.simulator.echo import Probe, Scatterers
from training.simulator.fields import fading, resample


@pytest.mark.parametrize("kind", SPECKLED | PLAIN | COARSE | GRAINY | SPECKLED_VOLUMES)
def test_a_pair_is_seeded_and_its_noise_has_no_mean(kind):
    pairs = [draw({kind: 1.0}, 3, index, count) for index, count in enumerate((1, 1, 1, 3))]
    np.testing.assert_array_equal(pairs[0], draw({kind: 1.0}, 3, 0))
    assert pairs[-1].noisy.shape == pairs[-1].target.shape == (3, 256, 256)
    for noisy, target in pairs:
        assert abs(np.mean(noisy - target)) < 0.2 + 0.1 * np.std(noisy - target)


def test_resampling_is_scipys():
    rng = np.random.default_rng(0)
    planes, places = rng.random((2, 20, 30), np.float32), rng.uniform(-3, 33, (2, 9, 11))
    expected = [ndimage.map_coordinates(each, places, order=1, mode="nearest") for each in planes]
    np.testing.assert_allclose(resample(planes, *places), expected, atol=2e-3)


def test_the_intensities_of_two_frames_correlate_by_the_square_of_their_scatterers():
    scatterers = Scatterers(fading(3, 0.7, 1), np.eye(3), np.zeros((3, 2), int))
    scene, rng = np.ones((3, 200, 200), np.float32), np.random.default_rng(0)
    echo = Probe(0.7, (1.0, 1.0)).scan(scene, None, rng, scatterers)
    found = np.corrcoef(10 ** (echo.decibels.reshape(3, -1) / 10))
    np.testing.assert_allclose(found[0], [1, 0.7**2, 0.7**4], atol=0.04)


def test_speckle_has_the_distribution_of_its_looks():
    for looks in (1, 4):
        probe = Probe(1.0, (1.0, 2.0), looks=looks)
        echo = probe.scan(np.ones((1, 300, 300), np.float32), None, np.random.default_rng(looks))
        intensity = 10 ** (echo.decibels[0, ::5, ::10].ravel() / 10)
        assert stats.kstest(intensity, stats.gamma(looks, scale=1 / looks).cdf).pvalue > 0.01


@pytest.mark.parametrize("mirror_share", [0, 0.8])
def test_the_target_is_the_mean_of_many_scans(mirror_share):
    scene = np.ones((1, 64, 64), np.float32)
    scene[0, 20:23], scene[0, 40:, 30:] = 20, 0.01
    mirror = mirror_share * scene * (scene > 1)
    probe, to_grey = Probe(0.8, (1.0, 1.8), 3.0, noise=(-25, -25)), display.grey_map(16, 40, 1.6)
    rng = np.random.default_rng(0)
    pairs = [display.show(probe.scan(scene - mirror, mirror, rng), to_grey) for _ in range(300)]
    mean, target = np.mean(pairs, axis=0)
    assert np.sqrt(np.mean((mean - target) ** 2)) < 2.5  # The noise of one scan is about 30.


def test_crops_keep_image_target_mask_and_neighbours_together():
    image = np.random.default_rng(0).integers(0, 60000, (256, 256), np.uint16)
    pair = np.array([image, np.where(image < 6000, OUTSIDE, image)], np.uint16)
    stacks = Stacks(np.repeat(pair[None, :, None], WINDOW, 2), np.array([[1, 0.25]]))
    noisy, target, counts, rings = cut_batch(stacks, np.random.default_rng(1), 40, 64, True)
    np.testing.assert_array_equal(noisy * counts, target * counts)
    assert 0.8 < counts.mean() < 0.9
    assert abs(rings).max() < 1e-5 * abs(noisy).max()  # Repeated frames tell nothing.


def short(name):
    from training.recipes import RECIPES

    sources = tuple(each._replace(stacks=1, crops=2, side=32) for each in RECIPES[name].sources)
    return replace(RECIPES[name], sources=sources, steps=4, steadied=False)


def test_training_resumes(tmp_path, monkeypatch):
    torch = pytest.importorskip("torch")
    pytest.importorskip("onnx")
    from training import fitting

    monkeypatch.setattr(fitting, "CHECKPOINT_EVERY", 2)
    checkpoint, step = tmp_path / "stopped.pt", fitting.Optimiser.step
    whole = fitting.train(short("plain"), tmp_path / "whole.pt", {})

    def stop_after_a_checkpoint(optimiser, rate):
        if checkpoint.exists():
            raise KeyboardInterrupt
        step(optimiser, rate)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fitting.Optimiser, "step", stop_after_a_checkpoint)
        fitting.train(short("plain"), checkpoint, {})
    resumed = fitting.train(short("plain"), checkpoint, {})
    assert all(map(torch.equal, whole.parameters(), resumed.parameters()))


def random_network(bounded, lean=False):
    """With no layer left at 0."""
    import torch

    from training.network import Convolution, Network

    torch.manual_seed(0)
    network = Network(bounded, neighbours=True, lean=lean).eval().requires_grad_(False)
    for layer in network.modules():
        if isinstance(layer, Convolution) and not layer.weight.any():
            layer.weight.copy_(layer.project(0.1 * torch.randn_like(layer.weight)))
    return network


def test_a_lean_network_that_inherits_from_a_wide_one_still_follows_mirrors():
    torch = pytest.importorskip("torch")
    pytest.importorskip("onnx")
    from training.fitting import inherit

    wide, lean = random_network(False), random_network(False, lean=True)
    inherit(lean, wide.state_dict())
    assert torch.equal(lean.heads[0].weight, wide.heads[0].weight)
    for layer in (lean.sums[0], lean.decoders[1][0].second):
        assert layer.weight.shape[2:] == (1, 1)
        torch.testing.assert_close(layer.project(layer.weight), layer.weight)


@pytest.mark.parametrize(("bounded", "lean"), [(False, False), (False, True), (True, False)])
def test_any_weights_follow_mirrors_transposition_and_reversed_time(bounded, lean):
    torch = pytest.importorskip("torch")
    network, planes = random_network(bounded, lean), 20 * torch.rand(1, 7, 48, 80)

    def run(planes):
        image, sums, slopes = planes.split([1, 3, 3], 1)
        inputs = image, sums, torch.nn.functional.avg_pool2d(slopes, 2)
        return torch.pixel_shuffle(network(*(torch.pixel_unshuffle(a, 2) for a in inputs)), 2)

    def scaled(*factors):
        return (
            planes * torch.tensor(factors).repeat_interleave(torch.tensor([1, 3, 3]))[:, None, None]
        )

    for without in (scaled(1, 0, 1), scaled(1, 1, 0)):
        assert (run(without) - run(planes)).std() > 0.1
    torch.testing.assert_close(run(scaled(1, 1, -1)), run(planes), atol=2e-3, rtol=0)
    for move in (lambda a: a.flip(2), lambda a: a.flip(3), lambda a: a.mT):
        torch.testing.assert_close(run(move(planes)), move(run(planes)), atol=2e-3, rtol=0)


def test_a_bounded_network_changes_a_huge_edge_no_more_than_a_large_one():
    torch = pytest.importorskip("torch")
    network, edge = random_network(True), (torch.arange(64) > 29).float().expand(1, 1, 64, 64)
    images = [torch.pixel_unshuffle(height * edge, 2) for height in (1e3, 1e5)]
    large, huge = ((network(image) - image).abs().max() for image in images)
    assert huge < 2 * large < 200


def test_only_a_filter_that_depends_on_its_grid_is_unsteady():
    torch = pytest.importorskip("torch")
    from training.steadiness import cut_views, unsteadiness

    pair = np.array(draw(SPECKLED, 3, 0)).clip(0, 255) * STEPS_PER_GREY
    views = cut_views(Stacks(pair.astype(np.uint16)[None], np.ones(1)), np.random.default_rng(0), 4)
    assert unsteadiness(lambda image: image / 2, *views) < 1e-9
    assert unsteadiness(lambda image: image * (torch.arange(64) // 16 % 2), *views) > 1e-3


def test_the_package_runs_what_was_exported(tmp_path):
    torch = pytest.importorskip("torch")
    pytest.importorskip("onnx")
    from itk_mld.solvers.learned.network import Network, open_weights
    from training.data import Batch
    from training.export import export
    from training.fitting import tensors

    networks = {"frame": random_network(False), "cine": random_network(False, lean=True)}
    networks |= {"volume": random_network(False), "plain": random_network(True)}
    networks["frame"].heads[0].weight.neg_()
    export(networks, tmp_path / "own.onnx", "own", "a test")
    weights = open_weights(str(tmp_path / "own.onnx"))
    assert (weights.metadata["name"], weights.radius) == ("own", WINDOW // 2)
    planes = np.random.default_rng(0).uniform(0, 20, (2, 7, 32, 48)).astype(np.float32)
    image, rings = planes[:, :1], planes[:, 1:]
    cases = [("frame", None, None), ("cine", None, rings), ("volume", None, rings)]
    for name, level, given in [*cases, ("plain", 2, None), ("plain", 2, rings)]:
        unit = level or 1
        batch = Batch(image / unit, image, image, None if given is None else given / unit)
        wanted = unit * torch.pixel_shuffle(networks[name](*tensors(batch)[2:]), 2)[:, 0]
        around = None if given is None else np.split(given, 2, axis=1)
        found = Network(weights, "cpu", level, name == "volume").run(image[:, 0], 1, around)
        assert np.std(found - wanted.numpy()) < 0.005 * np.std(found - image[:, 0])
