"""Tensors, `MetaTensor` and TorchIO's images give what the same SimpleITK image gives."""

import numpy as np
import pytest
import SimpleITK as sitk
from helpers import import_quietly, speckled
from scipy.spatial.transform import Rotation

from itk_mld import MLDImageFilter, denoise, estimate_noise, evaluation

torch, monai, tio = import_quietly("torch", "monai", "torchio")
MetaTensor = monai.data.MetaTensor
TV = {"regularizer": "tv"}  # It depends on the spacing in 2D too.


def affine_of(spacing):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec((0.3, 0.9, -0.5)).as_matrix() * (*spacing, 7.0)[:3]
    affine[:3, 3] = 5, -3, 8
    return affine


def tensor_of(array):
    return torch.from_numpy(np.ascontiguousarray(array))


def by_simpleitk(array, spacing, **parameters):
    image = sitk.GetImageFromArray(array)
    image.SetSpacing(spacing)
    return sitk.GetArrayFromImage(denoise(image, **parameters))


def same(tensor, array):
    return tensor.shape == array.shape and np.allclose(tensor.numpy(), array, atol=1e-3)


@pytest.mark.parametrize("parameters", [{}, TV])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((40, 48), (0.2, 0.5)), ((12, 20, 24), (0.2, 0.3, 0.7))]
)
def test_every_kind_gives_the_same_pixels(shape, spacing, parameters):
    array = speckled(shape).astype(np.float32)
    expected, x_first = by_simpleitk(array, spacing, **parameters), tensor_of(array.T[None])
    plain = denoise(tensor_of(array[None]), spacing=spacing[::-1], **parameters)
    assert type(plain) is torch.Tensor and same(plain, expected[None])
    meta = denoise(MetaTensor(x_first, affine_of(spacing)), **parameters)
    assert type(meta) is MetaTensor and same(meta, expected.T[None])
    data = x_first.reshape(*x_first.shape[:3], -1)
    image = denoise(tio.ScalarImage(tensor=data, affine=affine_of(spacing)), **parameters)
    assert type(image) is tio.ScalarImage and same(image.data, expected.T.reshape(data.shape))
    if parameters:
        assert not same(denoise(tensor_of(array[None]), **parameters), expected[None])


@pytest.mark.parametrize("name", ["uint8", "int16", "int64", "float16", "bfloat16", "float64"])
def test_the_type_is_kept_and_the_input_is_not_touched(name):
    tensor = tensor_of(speckled().clip(0, 255)).to(getattr(torch, name))
    before, result = tensor.clone(), denoise(tensor)
    assert result.dtype == tensor.dtype and result.is_contiguous() and tensor.equal(before)
    floats = denoise(tensor, output_pixel_type=torch.float32)
    assert floats.dtype == torch.float32
    assert (result - floats).abs().max() <= 0.51 < (tensor - floats).abs().mean()


def test_metadata_and_history_are_copied():
    image = MetaTensor(tensor_of(speckled()[None]), affine_of((1, 2)), {"name": ["scan"]})
    image = monai.transforms.Flip(0)(image)
    result = denoise(image)
    assert result.affine.equal(image.affine) and result.meta["name"] == ["scan"]
    assert len(result.applied_operations) == 1
    assert result.meta["name"] is not image.meta["name"]


def test_a_torchio_image_from_a_file_keeps_its_attributes(tmp_path):
    array, path = speckled((10, 20, 24)).astype(np.float32), tmp_path / "scan.nrrd"
    source = sitk.GetImageFromArray(array)
    source.SetSpacing((1, 2, 3))
    sitk.WriteImage(source, path)
    image = tio.ScalarImage(path, age=30)
    result = denoise(image)
    assert result["age"] == 30 and np.array_equal(result.affine, image.affine)
    assert same(result.data, by_simpleitk(array, (1, 2, 3)).T[None])
    assert same(image.data, array.T[None])


@pytest.mark.parametrize("channel_first", [False, True])
@pytest.mark.parametrize("rgb", [False, True])
def test_what_load_image_gives_is_understood(tmp_path, channel_first, rgb):
    array = speckled().clip(0, 255).astype(np.uint8)
    array = np.dstack([array] * 3) if rgb else array
    sitk.WriteImage(sitk.GetImageFromArray(array, rgb), tmp_path / "clean.png")
    sitk.WriteImage(sitk.GetImageFromArray(denoise(array), rgb), tmp_path / "expected.png")
    load = monai.transforms.LoadImage(dtype=np.uint8, ensure_channel_first=channel_first)
    assert denoise(load(tmp_path / "clean.png")).equal(load(tmp_path / "expected.png"))


def test_axis_numbers_are_the_tensors_own():
    cine = speckled((5, 24, 32))
    expected = by_simpleitk(cine, (1, 3, 1), time_axis=2, **TV)
    given = {"spacing": (3, 1), **TV}
    assert same(denoise(tensor_of(cine), time_axis=0, **given), expected)
    assert same(denoise(tensor_of(cine[None]), time_axis=1, **given), expected[None])
    assert same(denoise(tensor_of(cine[:, None]), time_axis=0, **given), expected[:, None])
    meta = MetaTensor(tensor_of(cine.T[None]), affine_of((1, 3)))
    assert same(denoise(meta, time_axis=3, **TV), expected.T[None])
    # TorchIO and MONAI read the frames of a file as channels.
    frames = tensor_of(cine.transpose(0, 2, 1)[..., None])
    result = denoise(tio.ScalarImage(tensor=frames, affine=affine_of((1, 3))), time_axis=0, **TV)
    assert same(result.data, expected.transpose(0, 2, 1)[..., None])


def test_masks_of_every_kind_fit():
    array, mask = speckled((32, 32)), np.zeros((32, 32), bool)
    mask[2:30, 10:] = True
    expected, own = denoise(array, mask_image=mask).T[None], tensor_of(mask.T[None])
    labels = tio.LabelMap(tensor=own[..., None])
    for each in (own, own.numpy(), MetaTensor(own), labels, sitk.GetImageFromArray(mask * 1)):
        assert same(denoise(MetaTensor(tensor_of(array.T[None])), mask_image=each), expected)


@pytest.mark.parametrize("shape", [(24, 32), (8, 16, 20)])
def test_a_batch_is_denoised_image_by_image(shape):
    # These three are so alike that they would pass for the planes of RGB.
    arrays = [speckled(shape)[None] * gain for gain in (1.0, 0.9, 0.8)]
    plain = torch.stack([tensor_of(array) for array in arrays])
    assert denoise(plain, **TV).equal(torch.stack([denoise(each, **TV) for each in plain]))
    items = [MetaTensor(each, affine_of((1, 3))) for each in plain]
    result = denoise(monai.data.list_data_collate(items), **TV)
    assert result.is_batch and result.affine.shape == (3, 4, 4)
    assert same(result, np.stack([denoise(each, **TV).numpy() for each in items]))
    items[1].affine = affine_of((1, 2))
    with pytest.raises(ValueError, match="differ in spacing"):
        denoise(monai.data.list_data_collate(items))


@pytest.mark.parametrize(
    ("shape", "outcome", "words"),
    [
        ((24, 32, 3), ValueError, "channel_axis=-1"),
        ((8, 3, 24, 32), ValueError, "one by one.*time_axis=0"),
        ((8, 24, 32), UserWarning, r"channel_axis=0.*time_axis=0.*image\[None\]"),
        ((1, 3, 24, 32), UserWarning, "channel_axis=1"),
    ],
)
def test_a_doubtful_shape_names_the_axis(shape, outcome, words):
    tensor = tensor_of(np.random.default_rng(0).random(shape))
    with (pytest.warns if outcome is UserWarning else pytest.raises)(outcome, match=words):
        denoise(tensor, strength=0)


def test_a_batch_with_its_channel_axis_given_is_not_a_volume_in_silence():
    with pytest.warns(UserWarning, match="Axis 0.*one by one"):
        denoise(torch.ones(8, 3, 24, 32), channel_axis=1, strength=0)


def test_what_cannot_be_denoised_is_named():
    tensor = tensor_of(speckled())
    volume = tensor[None, ..., None]
    for image, words in [
        (tensor.to_sparse(), "dense"),
        (tensor.to("meta"), "has values"),
        (tensor > 100, "bool"),
        (tio.LabelMap(tensor=volume), "label map"),
        (tio.Subject(scan=tio.ScalarImage(tensor=volume)), "one of its images"),
    ]:
        with pytest.raises(TypeError, match=words):
            denoise(image)
    with pytest.warns(UserWarning, match="No gradient"):
        assert not denoise(tensor.clone().requires_grad_()).requires_grad


def test_estimates_metrics_and_the_pipeline_take_them():
    array = speckled()
    meta = MetaTensor(tensor_of(array.T[None]))
    found, expected = estimate_noise(meta), estimate_noise(array)
    assert (found.sd, found.speckle_size[::-1]) == (expected.sd, expected.speckle_size)
    assert evaluation.psnr(meta + 2, sitk.GetImageFromArray(array), (0, 200)) == pytest.approx(40)
    f = MLDImageFilter()
    f.SetInput(meta)
    first = f.GetOutput()
    assert f.GetOutput() is first
    meta += 10
    assert np.allclose(f.GetOutput().numpy(), first.numpy() + 10, atol=1)
