"""The kind of image, found from its header or chosen by the user."""

import types

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_array_equal
from scene_data import add_sequence, add_volume, by_library, load_volume, speckle, voxels
from slicer_app import apply, choose, slicer, wait_until

from itk_mld import MLDImageFilter

STACK = speckle((5, 24, 32))


def write_cine_header(path):
    """An ultrasound cine whose pixels are twice as tall as wide."""
    cine, region = pydicom.Dataset(), pydicom.Dataset()
    cine.SOPClassUID, cine.SOPInstanceUID = pydicom.uid.UltrasoundMultiFrameImageStorage, "1.2.3"
    cine.NumberOfFrames, cine.Rows, cine.Columns = STACK.shape
    cine.Modality, cine.FrameTime, cine.FrameIncrementPointer = "US", 33.3, 0x00181063
    region.RegionDataType = 1
    region.PhysicalUnitsXDirection = region.PhysicalUnitsYDirection = 3
    region.PhysicalDeltaX, region.PhysicalDeltaY = 0.02, 0.04
    cine.SequenceOfUltrasoundRegions = [region]
    cine.file_meta = pydicom.dataset.FileMetaDataset()
    cine.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    cine.save_as(path, enforce_file_format=True)
    return str(path)


@pytest.mark.parametrize("through", ["the database", "its file"])
def test_a_cine_loaded_as_a_volume_is_not_smoothed_as_depth(
    session, tmp_path, monkeypatch, through
):
    file, volume = write_cine_header(tmp_path / "cine"), add_volume(STACK, np.eye(4))
    if through == "the database":  # CTK, Libs/DICOM/Core/ctkDICOMDatabase.h
        database = types.SimpleNamespace(isOpen=True, fileForInstance={"1.2.3": file}.get)
        monkeypatch.setattr(slicer, "dicomDatabase", database, raising=False)
        volume.SetAttribute("DICOM.instanceUIDs", "1.2.3")
    else:
        volume.AddDefaultStorageNode(file)
    widget = session.open_module()
    panel, given = widget.panel, {"spacing": (0.2, 0.4, 1), "modality": "US"}
    assert panel.kind.currentText == "Automatic: ultrasound, cine of 5 frames"
    assert panel.slices_as_time.checked
    as_time, as_depth = by_library(STACK, time_axis=2, **given), by_library(STACK, **given)
    assert_array_equal(voxels(apply(widget)), as_time)
    panel.slices_as_time.click()
    assert panel.kind.currentText == "Automatic: ultrasound, 3D volume"
    assert_array_equal(voxels(apply(widget)), as_depth)
    assert_array_equal(voxels(widget.logic.process(volume)), as_time)
    assert_array_equal(voxels(widget.logic.process(volume, slices_as_time=False)), as_depth)


@pytest.mark.parametrize("key", [("Type", "BRIGHTNESS"), ("Orientation", "MF")])
def test_a_plus_sequence_loaded_as_a_volume(session, tmp_path, key):
    image = sitk.GetImageFromArray(STACK)
    image.SetMetaData(f"UltrasoundImage{key[0]}", key[1])
    image.SetMetaData("Seq_Frame0000_Timestamp", "0.1")
    sitk.WriteImage(image, tmp_path / "sweep.mha")
    load_volume(tmp_path / "sweep.mha", "Sweep")
    assert session.open_module().panel.kind.currentText == "Automatic: ultrasound, cine of 5 frames"


def test_ct_is_known_from_the_subject_hierarchy_when_the_file_is_gone(
    session, tmp_path, monkeypatch
):
    told, execute = [], MLDImageFilter.Execute
    monkeypatch.setattr(
        MLDImageFilter,
        "Execute",
        lambda f, i: told.append(f.GetModality()) or execute(f, i),
    )
    volume = add_volume(STACK.astype(np.int16))
    volume.AddDefaultStorageNode(str(tmp_path / "gone.nrrd"))
    item = session.hierarchy.CreateItem(session.hierarchy.GetSceneItemID(), volume)
    session.hierarchy.SetItemAttribute(item, "DICOM.Modality", "CT")
    widget = session.open_module()
    assert widget.panel.kind.currentText == "Automatic: CT, 3D volume"
    assert_array_equal(voxels(apply(widget)), by_library(voxels(volume), modality="CT"))
    assert told[0] == "CT" and widget.panel.speckle.text == "No, by its modality."


def test_the_user_can_say_what_the_image_is(session):
    envelope = np.exp(STACK[:1] / 18).astype(np.float32)
    add_volume(envelope)
    widget = session.open_module()
    panel = widget.panel
    assert panel.kind.currentText == "Automatic: single image"
    choose(panel.kind, "Ultrasound envelope, not log-compressed")
    expected = by_library(envelope, modality="US", log_compressed=False)
    assert_array_equal(voxels(apply(widget)), expected)
    assert_array_equal(
        voxels(widget.logic.process(panel.input.currentNode(), kind="envelope")), expected
    )
    panel.input.setCurrentNode(add_sequence(STACK[:3, None])[0])
    assert panel.kind.currentText == "Automatic: cine of 3 frames"
    with pytest.raises(ValueError, match="kind='sonar' is not known"):
        widget.logic.process(panel.input.currentNode(), kind="sonar")


@pytest.mark.parametrize(
    ("name", "node_class", "found"),
    [
        ("us_dicom/sonosite_cine_ybr422.dcm", "Vector", "ultrasound, cine of 30 frames"),
        ("ct_mr/enhanced_ct_2frame.dcm", "Scalar", "CT, 3D volume"),
    ],
)
def test_real_files_that_slicer_reads_as_volumes(session, samples, name, node_class, found):
    load_volume(samples / name, "Real", f"vtkMRML{node_class}VolumeNode")
    assert session.open_module().panel.kind.currentText == f"Automatic: {found}"


def reopen(session, file):
    assert session.scene.WriteToMRB(str(file))
    session.scene.Clear(0)
    assert session.scene.ReadFromMRB(str(file))


def test_a_saved_scene_remembers_the_header_of_every_volume_and_of_a_result(session, tmp_path):
    panel = (widget := session.open_module()).panel
    for name in ("Chosen", "Never chosen"):
        volume = add_volume(STACK, np.eye(4), name)
        volume.AddDefaultStorageNode(write_cine_header(tmp_path / f"{name}.dcm"))
    wait_until(panel.input.currentNode)
    expected = voxels(apply(widget))
    for volume in slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode"):
        volume.SetAndObserveStorageNodeID(None)  # Slicer saves these as NRRD.
    reopen(session, tmp_path / "scene.mrb")
    for name in ("Chosen denoised", "Chosen", "Never chosen"):
        panel.input.setCurrentNode(slicer.util.getNode(name))
        assert panel.kind.currentText == "Automatic: ultrasound, cine of 5 frames"
    assert_array_equal(voxels(apply(widget)), expected)  # Which needs the pixel size too.


def test_a_result_is_what_its_input_was_treated_as(session, logic, tmp_path):
    overwritten = add_volume(STACK, name="Was a cine")
    overwritten.AddDefaultStorageNode(write_cine_header(tmp_path / "cine.dcm"))
    panel = session.open_module().panel
    logic.process(add_volume(STACK), overwritten, kind="counts")
    assert panel.input.currentNode() is overwritten
    panel.input.setCurrentNode(logic.process(add_sequence(STACK[:3, None])[0], kind="ultrasound"))
    overwritten.SetAndObserveStorageNodeID(None)
    reopen(session, tmp_path / "scene.mrb")
    wait_until(lambda: panel.kind.currentText == "Automatic: ultrasound, cine of 3 frames")
    panel.input.setCurrentNode(slicer.util.getNode("Was a cine"))
    assert panel.kind.currentText == "Automatic: nuclear medicine, 3D volume"
