"""What the command loads, announces and writes into its report."""

import importlib
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from itk_mld import ImageFile, MLDImageFilter, denoise, estimate_noise, write_image
from itk_mld.cli import main
from itk_mld.evaluation import simulate
from itk_mld.filters.mld.energy import ENVELOPE_WARNING
from itk_mld.io.job.compiling import on_compiling


def test_the_default_loads_no_compiler_and_announces_none(tmp_path):
    Image.fromarray(simulate("cysts", (96, 96)).image).save(tmp_path / "in.png")
    command = [sys.executable, "-X", "importtime", "-m", "itk_mld", "denoise", "in.png", "out.png"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    lines = done.stderr.splitlines()
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in lines if "import time" in line}
    assert "onnxruntime" in loaded
    assert not loaded & {"numba", "llvmlite", "scipy", "SimpleITK", "pydicom", "nibabel"}
    assert "compiling for" not in done.stderr


def test_compiling_is_announced_once_and_only_when_it_happens():
    import numba

    importlib.import_module("itk_mld.solvers.core.compile")
    double, heard = numba.njit(lambda x: 2 * x), []
    with on_compiling(lambda: heard.append("first")):
        double(1), double(1.0)
    with on_compiling(lambda: heard.append("again")):
        double(2)
    assert heard == ["first"]


def test_the_report_has_the_warning_about_an_envelope(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_image(ImageFile(simulate("vessel").envelope.astype(np.float32), "YX"), "in.mha")
    assert (
        main(
            ["denoise", "in.mha", "out.mha", "--regularizer", "tv", "--report", "r.json", "--quiet"]
        )
        == 0
    )
    assert json.loads((tmp_path / "r.json").read_text())["warnings"].count(ENVELOPE_WARNING) == 1


def test_even_noise_reads_back_as_flat_curves_that_repeat_the_run():
    image = np.random.default_rng(0).normal(100, 10, (96, 96))
    f = MLDImageFilter(regularizer="tv")
    result = f.Execute(image)
    assert set(f.GetNoiseByLevel()) == set(f.GetNoiseByDepth()) == {1.0}
    chosen = f.GetResolvedParameters()
    assert np.array_equal(denoise(image, **chosen), result)
    for name in ("noise_levels", "noise_by_level", "depth_axis", "noise_by_depth"):
        del chosen[name]
    assert np.array_equal(denoise(image, **chosen), result)


@pytest.mark.parametrize("frames", [1, 2])
def test_the_fixed_point_solver_keeps_the_brightness_at_a_low_strength(frames):
    image = np.stack([simulate("cysts", (64, 64), psf=0).image] * frames).astype(np.float32)
    result = denoise(image, solver="fixed-point", strength=1e-3, time_axis=0)
    assert abs(result - image).mean() < 0.2


def test_an_estimate_pickled_by_the_first_release_opens():
    found = estimate_noise(simulate("cysts", (64, 64)).image)
    stored = pickle.dumps(found, 0).replace(b"pipeline.estimate", b"filters.estimate")
    assert b"itk_mld.filters.estimate" in stored
    assert pickle.loads(stored) == found


def test_inspect_describes_a_long_video_from_an_excerpt(tmp_path, monkeypatch, capsys):
    pytest.importorskip("av")
    from itk_mld.io.formats.video import reading

    cine = np.random.default_rng(0).integers(60, 180, (30, 48, 64)).astype(np.uint8)
    cine[0, 5, 5], cine[29, 9, 9] = 3, 250  # In frames that the excerpt lacks.
    path = tmp_path / "cine.mkv"
    write_image(ImageFile(cine, "TYX", frame_times=np.arange(30) / 25), path)
    assert main(["inspect", str(path)]) == 0
    whole = capsys.readouterr().out
    monkeypatch.setattr(reading, "HELD_PIXELS", 1)
    monkeypatch.setattr(reading, "require_room", lambda _, shape, *more: shapes.append(shape))
    shapes = []
    assert main(["inspect", str(path)]) == 0
    assert capsys.readouterr().out == whole
    assert "64 x 48 x 30" in whole
    assert cine.shape not in shapes
