"""A DICOM header says what the report's "ran" says, and names the software."""

import json
import re

import pydicom
import pytest
from dicom_files import grey, item, new_errors, ultrasound

import itk_mld
from itk_mld.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    "flags", [[], ["--method", "mld"], ["--regularizer", "tv"], ["--method", "srad"]]
)
def test_the_header_says_what_ran_and_no_more(tmp_path, flags):
    source, target = ultrasound(tmp_path / "a.dcm", grey()), tmp_path / "b.dcm"
    report = tmp_path / "b.json"
    assert main(["denoise", str(source), str(target), "--report", str(report), *flags]) == 0
    ran, header = json.loads(report.read_text())["ran"], pydicom.dcmread(target)
    opening, _, rest = header.DerivationDescription.rpartition(": ")
    weights = f", weights {ran['weights']}" * (ran["method"] == "learned")
    assert opening == f"Denoised by itk-mld {itk_mld.__version__}, method {ran['method']}{weights}"
    stated = dict(re.findall(r"(\w+)=(\(.*?\)|[^,]*)", rest))
    assert list(stated) == list(ran["parameters"])
    assert ("solver" in stated) == ("tv" in flags)
    for name, value in ran["parameters"].items():
        if isinstance(value, float):
            assert float(stated[name]) == pytest.approx(value, rel=1e-5)
    (software,) = header.ContributingEquipmentSequence
    assert software.ContributionDescription == header.DerivationDescription
    assert software.SoftwareVersions == itk_mld.__version__
    assert software.PurposeOfReferenceCodeSequence[0].CodeValue == "109102"
    assert not new_errors(source, target)


def test_a_long_history_and_earlier_equipment_stay_whole(tmp_path):
    earlier = {
        "DerivationDescription": "x" * 1000,
        "ContributingEquipmentSequence": [item(Manufacturer="ACME")],
    }
    itk_mld.denoise_file(ultrasound(tmp_path / "a.dcm", grey(), **earlier), tmp_path / "b.dcm")
    header = pydicom.dcmread(tmp_path / "b.dcm")
    assert header.DerivationDescription == "x" * 1000
    first, ours = header.ContributingEquipmentSequence
    assert first.Manufacturer == "ACME"
    assert "strength=1" in ours.ContributionDescription


def test_a_capture_names_the_software(tmp_path):
    itk_mld.write_image(itk_mld.ImageFile(grey(), "YX"), tmp_path / "a.dcm")
    (software,) = pydicom.dcmread(tmp_path / "a.dcm").ContributingEquipmentSequence
    assert software.ManufacturerModelName == "itk-mld"
