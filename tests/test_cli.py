"""The command line."""

import numpy as np
import SimpleITK as sitk
from helpers import speckled
from PIL import Image

from itk_mld import denoise
from itk_mld.cli import main


def test_flags_reach_the_filter(tmp_path, capsys):
    image = sitk.GetImageFromArray(speckled())
    image.SetSpacing((0.1, 0.3))
    source, target = str(tmp_path / "in.mha"), str(tmp_path / "out.mha")
    sitk.WriteImage(image, source)
    flags = ["--strength", "2", "--no-log-compressed", "--periodic-axis", "0"]
    assert main(["denoise", source, target, *flags]) == 0
    assert "100%" in capsys.readouterr().err
    expected = denoise(image, strength=2, log_compressed=False, periodic_axis=0)
    result = sitk.ReadImage(target)
    assert sitk.Hash(result) == sitk.Hash(expected)
    assert result.GetSpacing() == (0.1, 0.3)
    assert main(["denoise", source, target]) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_the_demo_draws_a_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    picture = np.asarray(Image.open("itk-mld-demo.png").convert("L"), float)
    before, after, _ = np.split(picture[40:400], 3, axis=1)
    assert abs(np.diff(after)).mean() < 0.4 * abs(np.diff(before)).mean()
