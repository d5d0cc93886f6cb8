"""`find_scan` gives a mask of the image's own kind, and `itk-mld find-scan` writes one."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from helpers import import_quietly
from PIL import Image
from screens import screen

from itk_mld import denoise, find_scan
from itk_mld.cli import main

IMAGE, SCAN, _ = screen("rectangle")
CINE = np.stack([screen("rectangle", seed=seed).image for seed in range(3)])
AFFINE = np.array([[0, 0.2, 0, 5], [0.3, 0, 0, -3], [0, 0, 1, 8], [0, 0, 0, 1]])


def test_an_array_gives_booleans_that_repeat_the_run():
    mask = find_scan(IMAGE)
    assert mask.dtype == bool
    assert np.array_equal(mask, SCAN)
    assert np.array_equal(denoise(IMAGE, mask_image=mask), denoise(IMAGE))
    assert np.array_equal(find_scan(np.stack([IMAGE] * 3, -1)), SCAN)
    assert find_scan(IMAGE[45:110, 80:240]).all()


@pytest.mark.parametrize("axis", range(3))
def test_each_frame_of_a_cine_has_the_mask(axis):
    mask = find_scan(np.moveaxis(CINE, 0, axis), time_axis=axis)
    assert np.array_equal(mask, np.stack([SCAN] * 3, axis))


def test_simpleitk_keeps_its_geometry_and_loses_its_metadata():
    image = sitk.GetImageFromArray(np.stack([IMAGE] * 3, -1), isVector=True)
    image.SetSpacing((0.2, 0.3))
    image.SetOrigin((4, -5))
    image.SetMetaData("0010|0010", "A name")
    mask = find_scan(image)
    assert mask.GetPixelID() == sitk.sitkUInt8
    assert not mask.GetMetaDataKeys()
    masked = sitk.GetArrayFromImage(sitk.Mask(image, mask))
    assert np.array_equal(masked[..., 0], IMAGE * SCAN)


def test_itk_keeps_its_geometry():
    (itk,) = import_quietly("itk")
    image = itk.image_from_array(IMAGE.astype(np.float32))
    image.SetSpacing((0.2, 0.3))
    mask = find_scan(image)
    assert isinstance(mask, itk.Image[itk.UC, 2])
    assert tuple(mask.GetSpacing()) == (0.2, 0.3)
    assert np.array_equal(itk.array_from_image(mask), SCAN)


def test_nibabel_keeps_its_affine_and_is_saved_as_bytes(tmp_path):
    nib.save(find_scan(nib.Nifti1Image(IMAGE.T * 0.37, AFFINE)), tmp_path / "mask.nii")
    mask = nib.load(tmp_path / "mask.nii")
    assert mask.get_data_dtype() == np.uint8
    assert np.allclose(mask.affine, AFFINE)
    assert np.array_equal(mask.get_fdata(), SCAN.T)


def test_tensors_keep_one_channel():
    torch, monai, tio = import_quietly("torch", "monai", "torchio")
    tensor = torch.from_numpy(np.stack([IMAGE] * 3))
    assert torch.equal(find_scan(tensor), torch.from_numpy(SCAN[None]))
    turned = tensor[:1].transpose(1, 2).float()
    mask = find_scan(monai.data.MetaTensor(turned, affine=AFFINE))
    assert np.array_equal(mask.numpy(), SCAN.T[None])
    assert np.array_equal(mask.affine, AFFINE)
    mask = find_scan(tio.ScalarImage(tensor=turned[..., None], affine=AFFINE))
    assert np.array_equal(mask.numpy(), SCAN.T[None, ..., None])
    assert np.array_equal(mask.affine, AFFINE)


def test_the_command_writes_a_mask_in_the_images_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = sitk.GetImageFromArray(CINE)
    image.SetSpacing((0.2, 0.3, 1))
    image.SetOrigin((4, -5, 6))
    sitk.WriteImage(image, "cine.mha")
    for name in ("mask.nii.gz", "mask.png"):
        assert main(["find-scan", "cine.mha", name, "--time-axis", "2"]) == 0
    masked = sitk.Mask(image, sitk.ReadImage("mask.nii.gz"))
    assert np.array_equal(sitk.GetArrayFromImage(masked), CINE * SCAN)
    assert np.array_equal(Image.open("mask.png"), 255 * SCAN)


def test_the_command_refuses_to_spoil_a_mask_or_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(IMAGE[45:110, 80:240]).save("crop.png")
    assert main(["find-scan", "crop.png", "mask.jpg"]) == 1
    assert main(["find-scan", "crop.png", "crop.png", "--overwrite"]) == 1
    assert main(["find-scan", "crop.png", "mask.png"]) == 0
    assert "shows no surround" in capsys.readouterr().err
    assert main(["find-scan", "crop.png", "mask.png"]) == 1
