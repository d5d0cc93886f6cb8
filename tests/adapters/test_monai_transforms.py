"""`itk_mld.monai` in MONAI's own pipelines, data sets and loaders."""

import multiprocessing
import pickle
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from helpers import import_quietly, speckled

import itk_mld

torch, monai = import_quietly("torch", "monai")
Denoise, Denoised = itk_mld.monai.Denoise, itk_mld.monai.Denoised
data, transforms = monai.data, monai.transforms
KEYS = ["image", "label"]


@pytest.fixture
def items(tmp_path):
    items = [{key: str(tmp_path / f"{key}{n}.nii") for key in KEYS} for n in range(2)]
    for seed, item in enumerate(items):
        image = speckled((24, 20, 12), seed).astype(np.float32)
        for key, array in zip(KEYS, (image, (image > 100).astype(np.uint8)), strict=True):
            nib.save(nib.Nifti1Image(array, np.diag([1, 2, 3, 1])), item[key])
    return items


def pipeline(*more, **parameters):
    load = transforms.LoadImaged(KEYS, ensure_channel_first=True)
    return transforms.Compose([load, Denoised("image", **parameters), *more])


def is_denoised(sample, item, **parameters):
    expected = itk_mld.denoise(nib.load(item["image"]), **parameters).get_fdata()
    return np.allclose(sample["image"].numpy().squeeze(), expected, atol=1e-3)


def test_only_the_named_images_change(items):
    sample = pipeline(strength=0.5)(items[0])
    assert is_denoised(sample, items[0], strength=0.5)
    assert np.array_equal(sample["label"][0], nib.load(items[0]["label"]).get_fdata())
    assert sample["image"].affine.equal(sample["label"].affine)
    assert sample["image"].meta["filename_or_obj"] == items[0]["image"]


def test_a_mask_comes_from_the_dictionary(items):
    sample = pipeline(mask_key="label")(items[0])
    assert is_denoised(sample, items[0], mask_image=nib.load(items[0]["label"]))


def test_missing_keys_and_mistakes():
    assert Denoised("image", allow_missing_keys=True)({"other": 1}) == {"other": 1}
    with pytest.raises(KeyError, match="image"):
        Denoised("image")({"other": 1})
    with pytest.raises(TypeError, match="strength"):
        Denoised("image", strenght=2)


@pytest.mark.parametrize("track", [True, False])
def test_an_array_becomes_a_tensor_as_in_monai(track):
    array = speckled()[None, ::-1]
    data.set_track_meta(track)
    try:
        result = Denoise()(array)
    finally:
        data.set_track_meta(True)
    assert type(result) is (data.MetaTensor if track else torch.Tensor)
    assert np.array_equal(result.numpy()[0], itk_mld.denoise(array[0]))


def test_lazy_transforms_before_it_are_applied_and_can_be_inverted():
    image = data.MetaTensor(speckled()[None])
    chain = transforms.Compose([transforms.Flip(0), Denoise()], lazy=True)
    result = chain(image.clone())
    assert np.allclose(result.numpy(), itk_mld.denoise(image.flip(1)).numpy(), atol=1e-2)
    undone = transforms.Compose([transforms.Flip(0), Denoise()])
    assert undone.inverse(undone(image)).affine.equal(image.affine)


def test_caching_data_sets_denoise_once(items, tmp_path, monkeypatch):
    def persistent(**parameters):
        chain = pipeline(transforms.RandFlipd(KEYS, prob=0), **parameters)
        hashing = data.utils.pickle_hashing
        return data.PersistentDataset(items, chain, tmp_path / "cache", hash_transform=hashing)

    in_memory = data.CacheDataset(items, pipeline(), num_workers=2, progress=False)
    persistent()[0]
    assert is_denoised(persistent(strength=0.5)[0], items[0], strength=0.5)
    with monkeypatch.context() as patch:
        patch.setattr(itk_mld, "denoise", None)
        samples = in_memory[0], persistent()[0]
    assert all(is_denoised(sample, items[0]) for sample in samples)


def test_running_does_not_change_its_pickle():
    transform = Denoise()
    before = pickle.dumps(transform)
    transform(speckled()[None])
    assert pickle.dumps(transform) == before


@pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_loader_workers_denoise_on_one_thread(items, start):
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"needs {start}")
    Denoise(number_of_threads=2)(speckled()[None])  # The parent has threads of its own.
    count = transforms.Lambdad("threads", itk_mld.MLDImageFilter.GetNumberOfThreads)
    marked = [item | {"threads": itk_mld.MLDImageFilter()} for item in items]
    loader = data.DataLoader(
        data.Dataset(marked, pipeline(count)),
        num_workers=1,
        multiprocessing_context=start,
        timeout=300,
    )
    for batch, item in zip(loader, items, strict=True):
        assert is_denoised(batch, item) and int(batch["threads"]) == 1


def test_torch_is_loaded_only_by_those_who_use_it():
    code = """
import sys, numpy, itk_mld
itk_mld.denoise(numpy.random.default_rng(0).rayleigh(size=(32, 32)))
assert not {"torch", "monai", "torchio"} & set(sys.modules)
sys.modules["torch"] = None
import itk_mld.monai
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[monai]"' in done.stderr.splitlines()[-1]
