import importlib
import pickle

import numpy as np
import pytest

from itk_mld.io import ImageFile, read_image, write_image
from itk_mld.io.former_names import NOW_AT


@pytest.mark.parametrize("name", [*NOW_AT, "dicom.reading", "nrrd.header"])
def test_a_former_name_gives_the_same_module(name):
    if name in ("video", "streaming"):
        pytest.importorskip("av")
    head, dot, rest = name.partition(".")
    now = importlib.import_module(f"itk_mld.io.{NOW_AT[head]}{dot}{rest}")
    assert importlib.import_module(f"itk_mld.io.{name}") is now


def test_a_pickle_with_the_former_names_opens(tmp_path):
    image = ImageFile(np.eye(4, dtype=np.uint8), "YX", spacing=(1, 2), calibrated=True)
    write_image(image, tmp_path / "a.nrrd")
    stored = pickle.dumps(read_image(tmp_path / "a.nrrd"), protocol=0)
    assert b"itk_mld.io.formats.nrrd" in stored
    assert b"Vsource\n" in stored
    former = stored.replace(b".io.formats.", b".io.").replace(b"Vsource\n", b"V_source\n")
    write_image(pickle.loads(former), tmp_path / "b.nrrd")
    assert (tmp_path / "a.nrrd").read_bytes() == (tmp_path / "b.nrrd").read_bytes()
