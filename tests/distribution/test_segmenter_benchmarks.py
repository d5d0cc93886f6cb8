"""The benchmarks with trained segmenters, on a few made-up scans."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import import_quietly, speckled
from PIL import Image
from scipy import ndimage, stats

torch, _, h5py = import_quietly("torch", "monai", "h5py")


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks/segmenters")
    return importlib.import_module


def test_hc18_resumes_and_trains_again_only_when_the_denoiser_changes(
    load, tmp_path, monkeypatch, capsys
):
    hc18, scans = load("hc18"), load("hc18_scans")
    outline = np.zeros((64, 80), np.uint8)
    outline[16:48, 20:60], outline[17:47, 21:59] = 255, 0
    for number in range(4):
        scan = speckled(seed=number).clip(0, 255).astype(np.uint8)
        Image.fromarray(scan).save(tmp_path / f"{number:03}_HC.png")
        Image.fromarray(outline).save(tmp_path / f"{number:03}_HC_Annotation.png")
    budget = "--size 32 32 --steps 2 --training-scans 2 --test-scans 2 --seeds 2"

    def run():
        hc18.main([str(tmp_path), "--cache", str(tmp_path / "cache"), *budget.split()])
        said = capsys.readouterr()
        return said.out, [line.partition(",")[0] for line in said.err.splitlines()]

    table, runs = run()
    assert runs == ["raw", "raw", "denoised", "denoised"]
    assert len(table.splitlines()) == 2 + len(scans.CHANGES)
    assert run() == (table, [])
    monkeypatch.setattr(scans.Scans, "_denoise", lambda self, scan: scan)
    table, runs = run()
    assert runs == ["denoised", "denoised"]
    assert table.count("+0.000 (-0.000 to +0.000)") == 3 * len(scans.CHANGES)  # Runs are paired.


def test_the_interval_is_students_where_only_the_seeds_differ(load):
    seeds = np.array([0.01, 0.04, 0.02])
    expected = stats.ttest_1samp(seeds, 0).confidence_interval()
    assert load("hc18").interval(np.tile(seeds[:, None], 9))[1:] == pytest.approx(expected)


def test_a_keras_convolution_is_rebuilt_with_its_padding(load, tmp_path):
    rng = np.random.default_rng(0)
    image, kernel = rng.random((8, 8), np.float32), rng.random((3, 3, 1, 2), np.float32)
    layer = {"name": "c", "class_name": "Conv2D", "inbound_nodes": [[["in"]]]}
    layer["config"] = {"strides": [2, 2], "activation": "relu"}
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file.attrs["model_config"] = json.dumps({"config": {"layers": [{"name": "in"}, layer]}})
        file["model_weights/c/c/kernel:0"] = kernel
        file["model_weights/c/c/bias:0"] = np.float32([0, 1])
    found = load("spine").segment(tmp_path / "model.h5", torch.tensor(image[None, None]))
    expected = ndimage.correlate(image, kernel[:, :, 0, 1], mode="constant")[1::2, 1::2] + 1
    assert np.allclose(found[0], expected, atol=1e-5)
