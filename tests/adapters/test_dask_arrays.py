"""Dask arrays: the result is that of a numpy array, for every method, or there is an error."""

import warnings
import weakref

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client
from helpers import psnr, rms, speckled
from scipy import ndimage

from itk_mld import MLDImageFilter, denoise, estimate_noise
from itk_mld.adapters import dask as adapter
from itk_mld.adapters import dask_estimate
from itk_mld.evaluation import simulate
from itk_mld.filters import METHODS, filter_class
from itk_mld.pipeline.blocks import BlockNeeds

LIMIT = 0.02  # The RMS difference from the result on the whole, in SDs of the noise.
IN_BLOCKS = [
    {"method": "learned"},
    {"method": "mld", "regularizer": "tv"},
    {"method": "mld", "regularizer": "tgv"},
    {"method": "tv-l1"},
    {"method": "charbonnier"},
    {"method": "sylvester"},
    {"method": "sylvester", "noise_model": "rayleigh"},
    {"method": "obnlm"},
]
IN_WHOLE_FRAMES = [
    {"method": "srad"},
    {"method": "retinex"},
    {"method": "sylvester", "prior": "benford"},
]


def each(configurations):
    names = ["-".join(keywords.values()) for keywords in configurations]
    return pytest.mark.parametrize("keywords", configurations, ids=names)


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def large_from(monkeypatch):
    """Let arrays of more than so many pixels count as large."""
    return lambda pixels: monkeypatch.setattr(adapter, "WHOLE", pixels)


def fading_scan(shape):
    """Its noise grows with depth, so that no block is like the whole."""
    gain = np.linspace(0.4, 1, shape[-2], dtype=np.float32)[:, None]
    return 128 + (simulate("cysts", shape).image - np.float32(128)) * gain


def lazily(image, chunks, **keywords):
    def refuse(*_, **__):
        raise AssertionError("Something was computed.")

    with dask.config.set(scheduler=refuse):
        lazy = denoise(da.from_array(image, chunks), **keywords)
    assert (lazy.shape, lazy.dtype) == (image.shape, image.dtype)
    assert lazy.npartitions > 1
    return lazy


def run_whole(image, method="mld", **keywords):
    """The result on the whole, and the keywords that repeat it."""
    denoiser = filter_class(method)(**keywords)
    return denoiser.Execute(image), {"method": method, **denoiser.GetResolvedParameters()}


def assert_blocks_agree(image, chunks, keywords):
    whole, pinned = run_whole(image, find_scan=False, **keywords)
    lazy = lazily(image, chunks, **pinned)
    error, seam = lazy.compute() - whole, lazy.chunks[-2][0]
    assert (
        max(rms(error), rms(error[..., seam - 1 : seam + 1, :])) < LIMIT * estimate_noise(image).sd
    )


def test_every_method_is_tried_on_large_arrays():
    assert {keywords["method"] for keywords in IN_BLOCKS + IN_WHOLE_FRAMES} == set(METHODS)


@pytest.mark.parametrize("method", METHODS)
def test_a_small_array_gives_what_numpy_does(method):
    image = np.pad(fading_scan((100, 110)).astype(np.uint8), 30)
    lazy = lazily(image, 64, method=method)
    assert lazy.chunks == da.from_array(image, 64).chunks
    assert np.array_equal(lazy.compute(), denoise(image, method))


@each(IN_BLOCKS)
def test_blocks_agree_with_the_whole(keywords, large_from):
    large_from(0)
    assert_blocks_agree(fading_scan((300, 160)), 150, keywords)


@pytest.mark.parametrize(
    ("shape", "chunks", "keywords"),
    [
        ((400, 200), 50, {"strength": 1.5, "periodic_axis": 1}),
        ((40, 110, 60), 50, {"spacing": (2, 1, 1)}),
        ((3, 200, 150), (1, 100, 100), {"time_axis": 0}),
    ],
)
def test_blocks_agree_on_other_grids(shape, chunks, keywords, large_from):
    large_from(0)
    assert_blocks_agree(fading_scan(shape), chunks, {"regularizer": "tv", **keywords})


def test_the_default_network_agrees_also_where_the_last_chunk_is_short(large_from):
    large_from(0)
    image = fading_scan((340, 100))
    error = lazily(image, (150, 100)).compute() - denoise(image)
    assert abs(error).max() < LIMIT * estimate_noise(image).sd


@each(IN_WHOLE_FRAMES)
def test_a_method_that_needs_whole_frames_gets_them_or_is_refused(keywords, large_from):
    cine = np.stack([speckled(seed=seed) for seed in range(3)])
    whole, pinned = run_whole(cine, time_axis=0, **keywords)
    large_from(cine[0].size)
    assert rms(lazily(cine, (2, 30, 30), **pinned).compute() - whole) < LIMIT * 15
    large_from(cine[0].size - 1)
    assert rms(lazily(cine, (1, -1, -1), **pinned).compute() - whole) < LIMIT * 15
    name = filter_class(keywords["method"]).__name__
    with pytest.raises(ValueError, match=f"{name} needs whole frames.*rechunk"):
        denoise(da.from_array(cine, (1, 30, 30)), **pinned)


def sector_scan(frames):
    """A cine with a label and a wide black surround, and where its scan is."""
    y, x = np.mgrid[:160, :420]
    sector = (np.hypot(y, x - 110) < 150) & (abs(x - 110) < 0.8 * y)
    cine = np.stack(
        [speckled(sector.shape, seed).astype(np.uint8) * sector for seed in range(frames)]
    )
    cine[:, 10:18, 4:40:3] = 230
    return cine, sector


def test_a_long_cine_has_one_scan_area_and_no_block_warns(large_from):
    cine, sector = sector_scan(9)
    large_from(cine.size - 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = lazily(cine, (3, 80, 140), time_axis=0, regularizer="tv").compute()
    whole = denoise(cine, time_axis=0, regularizer="tv")
    assert np.array_equal(result[:, :20, :50], cine[:, :20, :50])
    assert rms((result - whole.astype(float))[:, sector]) < LIMIT * 15


def test_the_scan_of_a_huge_frame_is_found_from_fewer_pixels(large_from, monkeypatch):
    (image,), sector = sector_scan(1)
    large_from(0)
    monkeypatch.setattr(dask_estimate, "SEARCH_PIXELS", image.size // 4)
    result = lazily(image, (80, 140), method="obnlm").compute()
    far = ~ndimage.binary_dilation(sector, iterations=3)
    assert np.array_equal(result[far], image[far])
    assert np.mean((result != image)[sector]) > 0.8


def test_a_pass_over_the_whole_array_does_not_keep_it_in_memory(large_from):
    """OBNLM needs the least value of all before it can start on any block."""
    held, most = weakref.WeakValueDictionary(), []

    def read(seed):
        chunk = held[object()] = speckled((1, 64, 80), seed)
        most.append(len(held))
        return chunk

    frames = [dask.delayed(read)(seed) for seed in range(40)]
    cine = da.concatenate([da.from_delayed(frame, (1, 64, 80), np.float32) for frame in frames])
    large_from(2 * 64 * 80)
    denoise(cine, "obnlm", time_axis=0).sum().compute()
    assert 0 < max(most) < 15


def test_a_large_array_that_is_kept_on_a_cluster(large_from):
    """Its one thread must not wait for itself. The cluster lives in this process."""
    cine, _ = sector_scan(3)
    large_from(cine[0].size)
    expected = denoise(da.from_array(cine, (1, 80, 210)), "obnlm", time_axis=0).compute()
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        kept = client.persist(da.from_array(cine, (1, 80, 210)))
        result = client.compute(denoise(kept, "obnlm", time_axis=0)).result(timeout=120)
    assert np.array_equal(result, expected)


@pytest.mark.parametrize("pixels", [0, 1 << 24])
def test_an_array_that_comes_back_unchanged_warns_once(pixels, large_from):
    large_from(pixels)
    with pytest.warns(UserWarning, match="unchanged") as caught:
        lazily(np.ones((300, 300), np.uint8), 150).compute()
    assert len(caught) == 1


@pytest.mark.parametrize("method", ["charbonnier", "srad", "obnlm", "retinex"])
def test_frames_that_the_estimate_did_not_see_may_be_darker_or_brighter(method, large_from):
    cine = np.stack([speckled(seed=seed) for seed in range(3)])
    cine[0] -= 3000
    cine[2] += 500
    large_from(cine[0].size)
    result = lazily(cine, (1, -1, -1), method=method, time_axis=0).compute()
    assert np.isfinite(result).all()
    assert result[2].mean() > cine[1].max()


@pytest.mark.parametrize("time_axis", [None, 0])
def test_a_large_zarr_volume_is_estimated_from_crops(tmp_path, large_from, time_axis):
    large_from(0)
    scan = simulate("cysts", (56, 120, 120), psf=0.7, realisations=10)
    keywords = {"time_axis": time_axis, "regularizer": "tv"}
    da.from_array(scan.image, 60).to_zarr(tmp_path / "in.zarr")
    denoise(da.from_zarr(tmp_path / "in.zarr"), **keywords).to_zarr(tmp_path / "out.zarr")
    result = da.from_zarr(tmp_path / "out.zarr").compute()
    assert psnr(result, scan.truth) > psnr(denoise(scan.image, **keywords), scan.truth) - 0.5


@pytest.mark.parametrize("pixels", [0, 1 << 24])
@pytest.mark.parametrize("method", ["mld", "obnlm"])
def test_components_and_a_mask(method, pixels, large_from):
    large_from(pixels)
    image = np.stack([speckled((100, 300)), 9 * speckled((100, 300), 1)], axis=-1)
    keywords = {"method": method, "channel_axis": -1, "mask_image": np.indices((100, 300))[1] > 20}
    result = lazily(image, 100, **keywords).compute()
    assert np.array_equal(result[:, :21], image[:, :21])
    assert rms((result - denoise(image, **keywords)) / (1, 9)) < 0.5


def test_a_filter_can_ask_for_an_overlap_and_for_blocks_that_start_on_a_grid(large_from):
    """Each pixel holds its own row, so a block shows where it starts and ends."""

    class OnAGrid(MLDImageFilter):
        def _block_needs(self, settings, layout):
            return BlockNeeds((20, 20), multiple=16)

        def _execute_block(self, block, own):
            return np.full_like(block, 1000 * block[0, 0] + block[-1, 0])

    large_from(0)
    rows = np.indices((200, 30), np.float32)[0]
    lazy = adapter.denoise_blocks(da.from_array(rows, 70), OnAGrid, {"strength": 0})
    found = [divmod(value, 1000) for value in np.unique(lazy.compute())]
    assert found == [(0, 95), (32, 159), (96, 199)]


def test_what_needs_the_whole_image_is_refused():
    with pytest.raises(ValueError, match="preset='in-vivo' needs whole images"):
        denoise(da.ones((9, 9)), preset="in-vivo")
