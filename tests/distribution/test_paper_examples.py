"""The scripts that rerun the papers, on small images. Each must find what docs/papers.md says."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from helpers import speckled

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script, which must save one figure. Returns the rows of its tables, without headers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES / "papers")

    def run_script(script, arguments=""):
        monkeypatch.setattr(sys, "argv", [script, "--output", "figures", *arguments.split()])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        printed = capsys.readouterr().out
        assert " nan " not in printed
        assert len(list(tmp_path.glob("figures/*.png"))) == 1
        tables = [block.splitlines() for block in printed.split("\n\n") if block.strip()[:1] == "|"]
        lines = [line for table in tables for line in [row for row in table if row][2:]]
        return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]

    return run_script


def ours(cell):
    """The number that a cell begins with. The paper's own may follow in brackets."""
    return float(cell.split()[0])


def test_mld_beats_tv_l1_on_all_three_errors(run):
    rows = run("papers/mld_table1.py", "--size 32 --every 10")
    best = {(row[0], row[1]): ours(row[4]) for row in rows}
    assert best["mld", "bias"] < 0.5 * best["tv-l1", "bias"]
    assert best["mld", "dispersion"] < best["tv-l1", "dispersion"] < 0.2  # The noise has 0.65.
    assert best["mld", "edges"] > best["tv-l1", "edges"] > 0


def test_every_filter_brings_a_cine_closer_to_its_low_frequencies(run):
    cine = np.stack([speckled(seed=seed) for seed in range(3)])
    image = sitk.GetImageFromArray(cine)
    image.SetSpacing((0.2, 0.2, 0.2))
    sitk.WriteImage(image, "frames.mha")
    unfiltered, *filtered = (ours(row[2]) for row in run("papers/mld_table2.py", "frames.mha"))
    assert len(filtered) == 3
    assert min(filtered) > unfiltered + 0.02


def test_charbonniers_model_is_slow_and_our_defaults_are_not(run):
    """Speckle of variance 0.04 alone gives a PSNR of about 20 dB."""
    rows = run("papers/charbonnier_table1.py", "--size 32 --steps 30")
    for scene in ("Geometry", "Squares"):
        best = {row[1]: ours(row[3]) for row in rows if row[0] == scene}
        assert 19 < best["The paper's model"] < 23
        for name in ("Perona-Malik", "Total variation", "This filter's defaults"):
            assert best[name] > best["The paper's model"] + 5


def test_sylvesters_tv_and_benford_priors_are_best(run):
    rows = run("papers/sylvester_monte_carlo.py", "--size 32 --draws 1")
    assert len(rows) == 10
    for table in (rows[:5], rows[5:]):
        snr = {row[0]: np.mean([ours(cell) for cell in row[1:]]) for row in table}
        assert min(snr["tv"], snr["benford"]) > max(snr["median"], snr["l2"]) + 1
        assert snr["benford"] > snr["Wiener"]


def test_only_retinex_with_our_defaults_keeps_the_global_contrast(run):
    rows = run("papers/retinex_table1.py", "--size 64")
    gcf, edges = ({row[0]: ours(row[column]) for row in rows} for column in (2, 5))
    assert [name for name in gcf if gcf[name] > 0.75 * gcf["input"]] == [
        "input",
        "Retinex, no parameters",
    ]
    assert min(edges, key=edges.get) == "input"


def test_the_methods_are_drawn_side_by_side(run):
    run("compare_methods.py")
    assert sitk.GetArrayFromImage(sitk.ReadImage("figures/methods.png")).std() > 20
