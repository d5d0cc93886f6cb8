"""The simulator, and a smoke test of the training."""

import numpy as np
import pytest
from scipy import stats

from training.data import OUTSIDE, STEPS_PER_GREY, cut_batch
from training.simulator import MIXTURE, display, draw
from training.simulator.echo import Probe


@pytest.mark.parametrize("kind", MIXTURE)
def test_a_pair_is_seeded_and_its_noise_has_no_mean(kind):
    pairs = [draw({kind: 1.0}, 3, index) for index in range(5)]
    np.testing.assert_array_equal(pairs[0], draw({kind: 1.0}, 3, 0))
    for noisy, target in pairs:
        assert noisy.shape == target.shape == (256, 256)
        assert abs(np.mean(noisy - target)) < 0.2 + 0.1 * np.std(noisy - target)


def test_speckle_has_the_distribution_of_its_looks():
    for looks in (1, 4):
        probe = Probe(1.0, (1.0, 2.0), looks=looks)
        echo = probe.scan(np.ones((300, 300), np.float32), None, np.random.default_rng(looks))
        intensity = 10 ** (echo.decibels[::5, ::10].ravel() / 10)
        assert stats.kstest(intensity, stats.gamma(looks, scale=1 / looks).cdf).pvalue > 0.01


@pytest.mark.parametrize("mirror_share", [0, 0.8])
def test_the_target_is_the_mean_of_many_scans(mirror_share):
    scene = np.ones((64, 64), np.float32)
    scene[20:23], scene[40:, 30:] = 20, 0.01
    mirror = mirror_share * scene * (scene > 1)
    probe, to_grey = Probe(0.8, (1.0, 1.8), 3.0, noise=(-25, -25)), display.grey_map(16, 40, 1.6)
    rng = np.random.default_rng(0)
    pairs = [display.show(probe.scan(scene - mirror, mirror, rng), to_grey) for _ in range(300)]
    mean, target = np.mean(pairs, axis=0)
    assert np.sqrt(np.mean((mean - target) ** 2)) < 2.5  # The noise of one scan is about 30.


def test_crops_keep_image_target_and_mask_together():
    image = np.random.default_rng(0).integers(0, 60000, (256, 256), np.uint16)
    pair = np.array([image, np.where(image < 6000, OUTSIDE, image)], np.uint16)
    noisy, target, counts = cut_batch([pair], np.random.default_rng(1), 40, 64)
    np.testing.assert_array_equal(noisy * counts, target * counts)
    assert 0.8 < counts.mean() < 0.9


def test_training_resumes_and_its_network_runs_in_the_package(tmp_path, monkeypatch):
    torch = pytest.importorskip("torch")
    pytest.importorskip("onnx")
    import training.__main__ as program
    from itk_mld.solvers.learned import network

    for name, value in {"BATCHES": ((2, 32),), "CHECKPOINT_EVERY": 2, "WARM_UP": 1}.items():
        monkeypatch.setattr(program, name, value)
    recipe, step = program.Recipe(pairs=2, steps=4), program.Optimiser.step
    whole = program.train(recipe, tmp_path, compiled=False)
    (tmp_path / "checkpoint.pt").unlink()

    def stop_after_a_checkpoint(optimiser, rate):
        if (tmp_path / "checkpoint.pt").exists():
            raise KeyboardInterrupt
        step(optimiser, rate)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(program.Optimiser, "step", stop_after_a_checkpoint)
        program.train(recipe, tmp_path, compiled=False)
    resumed = program.train(recipe, tmp_path, compiled=False)
    assert all(map(torch.equal, whole.parameters(), resumed.parameters()))

    program.export(resumed, tmp_path / "network.onnx")
    exported = network.Network(network.open_weights(str(tmp_path / "network.onnx")))
    image = np.random.default_rng(0).uniform(0, 255, (1, 1, 48, 80)).astype(np.float32)
    expected = torch.pixel_shuffle(resumed(torch.pixel_unshuffle(torch.tensor(image), 2)), 2)
    np.testing.assert_allclose(exported.run(image[0], 1), expected[0].detach(), atol=0.01)


def test_any_weights_follow_mirrors_and_transposition():
    torch = pytest.importorskip("torch")
    from training.network import Network

    torch.manual_seed(0)
    network, image = Network().eval(), torch.rand(1, 1, 48, 80)

    def run(image):
        return torch.pixel_shuffle(network(torch.pixel_unshuffle(image, 2)), 2)

    assert (run(image) - image).std() > 0.05
    for move in (lambda a: a.flip(2), lambda a: a.flip(3), lambda a: a.mT):
        torch.testing.assert_close(run(move(image)), move(run(image)), atol=1e-4, rtol=0)


def test_only_a_filter_that_depends_on_its_grid_is_unsteady():
    torch = pytest.importorskip("torch")
    from training.steadiness import cut_views, unsteadiness

    pair = np.array(draw(MIXTURE, 3, 0)).clip(0, 255) * STEPS_PER_GREY
    views = cut_views([pair.astype(np.uint16)], np.random.default_rng(0), 4)
    assert unsteadiness(lambda image: image / 2, *views) < 1e-9
    assert unsteadiness(lambda image: image * (torch.arange(64) // 16 % 2), *views) > 1e-3


def test_training_enlarges_features_as_the_exported_network_does():
    torch = pytest.importorskip("torch")
    from training.network import _enlarge

    values = torch.randn(2, 3, 5, 4, generator=torch.Generator().manual_seed(0)).bfloat16()
    torch.testing.assert_close(
        _enlarge(values).float(), _enlarge(values.float()), atol=0.03, rtol=0
    )


def test_a_lost_gradient_stops_the_training():
    torch = pytest.importorskip("torch")
    from training.__main__ import Network, check_gradients, loss_of

    torch.manual_seed(0)
    network, (noisy, target) = Network(), 100 * torch.rand(2, 1, 4, 16, 16)
    batch = noisy, target, torch.ones_like(noisy)
    check_gradients(loss_of, loss_of, network, *batch)

    def cut_off(*arguments):
        hook = network.stems[2].register_forward_hook(lambda _, __, out: out.detach() + 0 * out)
        loss = loss_of(*arguments)
        hook.remove()
        return loss

    with pytest.raises(SystemExit, match=r"stems\.2"):
        check_gradients(loss_of, cut_off, network, *batch)
