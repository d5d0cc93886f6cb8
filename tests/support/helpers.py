"""Small images and independent references that several test files use."""

import re
import warnings

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy import ndimage

from itk_mld import read_image


def read_sample(path):
    """A real file. Remarks on its header are expected, and they alone start with its name."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(str(path)), UserWarning)
        return read_image(path)


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values, float)))))


def psnr(image, truth):
    return 20 * np.log10(255 / rms(np.asarray(image, float) - truth))


def blob(shape, low=0.0, high=1.0):
    """An off-centre ball on a slight ramp."""
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    ball = sum((axis - 0.2) ** 2 for axis in axes) < 0.45
    return low + (high - low) * (0.85 * ball + 0.075 * (axes[0] + 1))


def speckled(shape=(64, 80), seed=0):
    """White log-Rayleigh speckle on a blob, within 0 to 255, as float32."""
    noise = np.log(np.random.default_rng(seed).exponential(size=shape))
    return np.clip(blob(shape, 110, 190) + 12 * noise, 0, 255).astype(np.float32)


def folds(shape):
    """Three tissues in layers that fold every few pixels, as the brain's do, from 30 to 200."""
    field = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=shape), 2.5)
    tissues = np.array([30.0, 120, 200])[np.digitize(field / field.std(), (-0.9, 0))]
    return ndimage.gaussian_filter(tissues, 0.6)


def wires():
    """The echoes of twelve wires in water, up to 250."""
    points = np.zeros((160, 160))
    points[20::40, 30::50] = 1
    echoes = ndimage.gaussian_filter(points, (1.2, 2.5))
    return 250 * echoes / echoes.max()


def difference_matrices(shape, weights, periodic_axis=None, inside=None):
    """Forward differences on the flattened image, one sparse matrix for each axis."""
    index = np.arange(np.prod(shape)).reshape(shape)
    identity = sparse.identity(index.size, format="csr")
    matrices = []
    for axis, weight in enumerate(weights):
        joined = np.ones(shape, bool) if inside is None else inside & np.roll(inside, -1, axis)
        if axis != periodic_axis:
            np.moveaxis(joined, axis, 0)[-1] = False
        forward = identity[np.roll(index, -1, axis).ravel()] - identity
        matrices.append(sparse.diags(weight * joined.ravel().astype(float)) @ forward)
    return matrices


def conic_minimiser(image, data_term, alpha, weights, periodic_axis=None, inside=None):
    """Minimise sum(data_term(I, J)) + alpha TV(J) with cvxpy."""
    import cvxpy as cp

    result = cp.Variable(image.size)
    matrices = difference_matrices(image.shape, weights, periodic_axis, inside)
    variation = cp.sum(cp.norm(cp.vstack([matrix @ result for matrix in matrices]), axis=0))
    energy = cp.sum(data_term(image.ravel().astype(float), result)) + alpha * variation
    cp.Problem(cp.Minimize(energy)).solve(solver=cp.CLARABEL)
    return result.value.reshape(image.shape)


def import_quietly(*names):
    """Optional packages, less the warnings that they give as they load. Skips without one."""
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        return [pytest.importorskip(name) for name in names]
