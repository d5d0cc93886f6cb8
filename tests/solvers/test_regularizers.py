"""The tgv and patch regularisers."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sparse
from helpers import blob, difference_matrices, psnr, rms, speckled
from scipy import fft

from itk_mld import GeneralizedGammaNoise, MLDImageFilter, denoise
from itk_mld.evaluation import simulate
from itk_mld.solvers.core.control import Control
from itk_mld.solvers.patches import wiener
from itk_mld.solvers.patches.nonlocal_mean import nonlocal_mean, search_offsets


def conic_tgv(image, alpha, length, weights, periodic_axis, inside):
    n, u = image.ndim, cp.Variable(image.size)
    v = [cp.Variable(image.size) for _ in range(n)]
    steps = difference_matrices(image.shape, weights, periodic_axis, inside)
    linked = [np.asarray(abs(step).sum(axis=1)).reshape(image.shape) > 0 for step in steps]

    def only(where, expression):
        return sparse.diags(where.ravel().astype(float)) @ expression

    first = [only(linked[a], steps[a] @ u - v[a]) for a in range(n)]
    second = []
    for a, b in np.ndindex(n, n):
        square = linked[a] & linked[b] & np.roll(linked[a], -1, b) & np.roll(linked[b], -1, a)
        second.append(only(square, (steps[b] @ v[a] + steps[a] @ v[b]) / 2))
    total = [cp.sum(cp.norm(cp.vstack(parts), axis=0)) for parts in (first, second)]
    removed = image.ravel() - u
    data = cp.sum(cp.exp(1.5 * removed) - 3 * removed)
    cp.Problem(cp.Minimize(data + alpha * (total[0] + length * total[1]))).solve(cp.CLARABEL)
    return u.value.reshape(image.shape)


@pytest.mark.parametrize(
    ("shape", "spacing", "periodic_axis", "holes"),
    [((16, 18), (1, 2), None, 0), ((14, 16), (1, 1), 1, 0.05), ((6, 7, 8), (2, 1, 1.5), None, 0)],
)
def test_tgv_matches_a_conic_solver(shape, spacing, periodic_axis, holes):
    rng = np.random.default_rng(0)
    ramp = 0.3 * np.arange(shape[-1])
    image = GeneralizedGammaNoise(1.5, 2).sample(blob(shape, 0, 2) + ramp, rng)
    inside = rng.random(shape) >= holes
    exact = conic_tgv(image, 1.5, 1.5, min(spacing) / np.array(spacing), periodic_axis, inside)
    given = {
        "alpha": 1.5,
        "gamma": 1.5,
        "nu": 2,
        "delta": 1,
        "tgv_length": 1.5,
        "mask_image": inside,
    }
    f = MLDImageFilter(regularizer="tgv", spacing=spacing, periodic_axis=periodic_axis, **given)
    assert rms((f.Execute(image) - exact)[inside]) < 0.02 * GeneralizedGammaNoise(1.5, 2).sd
    f.SetTolerance(2e-3)
    assert rms((f.Execute(image) - exact)[inside]) < 0.002 * image.std()


def test_tgv_has_no_staircases():
    ramp = np.tile(np.linspace(0, 200, 96), (96, 1))
    image = ramp + np.random.default_rng(0).normal(0, 10, ramp.shape)
    given = {"noise_model": "gaussian", "sigma": 10, "alpha": 0.15}
    tv, tgv = (denoise(image, regularizer=name, **given) for name in ("tv", "tgv"))
    assert np.diff(tgv).std() < 0.3 * np.diff(tv).std()
    assert rms(tgv - ramp) < 0.7 * rms(tv - ramp)


def test_the_nonlocal_mean_is_its_definition():
    rng = np.random.default_rng(0)
    values, guide = rng.normal(size=(2, 30, 200)).astype(np.float32)
    offsets = search_offsets(np.array([2.0, 4.0]), np.array([1, 2]))

    def box(a):
        return sum(np.roll(a, (i, j), (0, 1)) for i in (-1, 0, 1) for j in range(-2, 3)) / 15

    total, mass = values.astype(float), np.ones(values.shape)
    for offset in [*offsets, *-offsets]:
        weight = box(np.exp(-box(0.7 * (guide - np.roll(guide, -offset, (0, 1))) ** 2)))
        total += weight * np.roll(values, -offset, (0, 1))
        mass += weight
    trust = np.full_like(values, 0.7)
    result = nonlocal_mean(values, guide, trust, offsets, np.array([1, 2]), 1, Control())
    np.testing.assert_allclose(result[6:-6], (total / mass)[6:-6], atol=1e-4)


def test_wiener_shrinkage_is_its_definition():
    values, pilot = np.random.default_rng(0).normal(size=(2, 24, 400)).astype(np.float32)
    spectrum = np.outer(wiener.noise_spectrum(4, 1), wiener.noise_spectrum(8, 3))
    spectrum[0, 0] = 0
    window, total, mass = (
        np.outer(np.hanning(6)[1:-1], np.hanning(10)[1:-1]),
        0 * values,
        0 * values,
    )
    for y, x in np.ndindex(21, 197):
        block = np.s_[y : y + 4, 2 * x : 2 * x + 8]
        data, power = (
            fft.dctn(values[block], norm="ortho"),
            fft.dctn(pilot[block], norm="ortho") ** 2,
        )
        gain = power / (power + spectrum)
        weight = window / ((gain**2 * spectrum).sum() + spectrum.max())
        total[block] += weight * fft.idctn(gain * data, norm="ortho")
        mass[block] += weight
    result = wiener.shrink(values, pilot, 1 + 0 * values, np.array([4, 8]), (1, 3), None, Control())
    np.testing.assert_allclose(result[4:-4, 8:-8], (total / mass)[4:-4, 8:-8], atol=1e-3)


@pytest.mark.parametrize("shape", [(192, 192), (24, 72, 72)])
def test_patch_beats_the_default_on_layers(shape):
    scan = simulate("layers", shape, psf=1.0, looks=2, realisations=40, seed=7)
    tv, patch = (denoise(scan.image, regularizer=name) for name in ("tv", "patch"))
    assert psnr(patch, scan.truth) > psnr(tv, scan.truth) + 0.7


@pytest.mark.parametrize("regularizer", ["tgv", "patch"])
class TestRules:
    @pytest.mark.usefixtures("small_parts")
    def test_spacing_units_threads_and_repeat(self, regularizer):
        image = speckled((200, 340))
        f = MLDImageFilter(regularizer=regularizer, spacing=(1, 3), number_of_threads=1)
        result = f.Execute(image)
        assert np.array_equal(denoise(image, **f.GetResolvedParameters()), result)
        other = denoise(image.T / 255, regularizer=regularizer, spacing=(3, 1), number_of_threads=2)
        assert rms(255 * other.T - result) < 0.2
        assert rms(denoise(image, regularizer=regularizer) - result) > 0.4

    def test_the_mask_keeps_out_what_is_outside(self, regularizer):
        image, mask = speckled(), blob((64, 80)) < 0.5
        f = MLDImageFilter(regularizer=regularizer, mask_image=mask)
        result = f.Execute(image)
        assert np.array_equal(f.Execute(np.where(mask, image, 0))[mask], result[mask])
        assert rms((result - result[mask].mean())[mask]) < 0.4 * image[mask].std()

    @pytest.mark.parametrize(
        "options",
        [
            {"noise_model": "poisson"},
            {"noise_model": "gaussian"},
            {"log_compressed": False},
            {"time_axis": 0, "temporal_weight": 1, "periodic_axis": 2},
        ],
    )
    def test_other_models_and_axes(self, regularizer, options):
        clean = blob((48, 56), 20, 60) + np.zeros((3, 1, 1))
        image = np.random.default_rng(0).poisson(clean).astype(np.float32)
        result = denoise(image, regularizer=regularizer, **{"time_axis": "none"} | options)
        assert rms(result - clean) < 0.4 * rms(image - clean)

    @pytest.mark.parametrize("shape", [(2, 2), (50,), (3, 3, 2)])
    def test_tiny_images(self, regularizer, shape):
        given = {"alpha": 0.1, "gamma": 0.1, "nu": 1}
        assert np.isfinite(denoise(speckled(shape), regularizer=regularizer, **given)).all()
