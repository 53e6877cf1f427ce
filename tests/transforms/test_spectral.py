import numpy as np
import pytest
from scipy import fft, ndimage

import csimaging as cs
from csimaging.core.channels import PerChannel
from csimaging.core.metrics import spectral_angle
from csimaging.core.threads import thread_limit
from csimaging.transforms.spectral import _principal_spectra, _shrunk
from csimaging.transforms.spectral.kernel import _EMPHASIS


def chart(bands, squares=(2, 4), side=20):
    """Squares of unrelated smooth spectra."""
    spectra = np.random.default_rng(0).random((*squares, bands))
    spectra = ndimage.gaussian_filter1d(spectra, bands / 10)
    return np.kron((3 * spectra - 1).clip(0), np.ones((side, side, 1))).astype(np.float32)


def plainly_shrunk(patch, spectra, energies):
    """One 8×8×bands patch, for a sigma of one."""
    count = max(4, np.count_nonzero(energies > 0.15))
    gains = np.where(np.arange(len(energies)) < 4, 1, np.maximum(1 - 0.004 / energies, 0))
    shares = np.maximum(np.arange(1, len(energies) + 1) ** -2.5, energies / energies[0])[:count]
    c = fft.dctn(patch @ spectra[:count].T, axes=(0, 1), norm="ortho")
    c[0, 0] = 0
    energy = (c**2).sum(axis=2)
    energy[0, 0] = (energy[0, 1] + energy[1, 0]) / 2
    pooling = [[0, 1 / 8, 0], [1 / 8, 1, 1 / 8], [0, 1 / 8, 0]]
    expected = (ndimage.correlate(energy, pooling) * _EMPHASIS.reshape(8, 8))[..., None]
    colour = np.einsum("uvk,uv->k", c, c[..., 0])
    along = (c @ colour)[..., None] * colour / (colour @ colour)
    c = along / (1 + expected**-1.5) + (c - along) / (1 + (shares * expected) ** -1.5)
    mean = patch.mean(axis=(0, 1)) @ spectra.T * gains @ spectra
    return mean + fft.idctn(c, axes=(0, 1), norm="ortho") @ spectra[:count]


@pytest.mark.parametrize("shape", [(37, 29, 7), (9, 20, 37), (2, 3, 2), (11, 16, 16)])
def test_the_kernel_matches_plain_numpy(shape):
    scales = np.geomspace(4, 0.02 if shape[2] < 20 else 0.5, shape[2])
    cube = (np.random.default_rng(0).normal(size=shape) * scales).astype(np.float32)
    basis = _principal_spectra(cube)
    padded = np.pad(cube.astype(float), [(3, 8), (5, 8), (0, 0)], "symmetric")
    for i in range(0, shape[0] + 3, 8):
        for j in range(0, shape[1] + 5, 8):
            padded[i : i + 8, j : j + 8] = plainly_shrunk(padded[i : i + 8, j : j + 8], *basis)
    assert np.allclose(_shrunk(cube, basis, 1.0, 1), padded[3:-8, 5:-8], atol=1e-3)


def test_threads_do_not_change_the_result():
    cube = np.random.default_rng(0).random((190, 200, 5), np.float32)
    results = []
    for count in (1, 2):
        with thread_limit(count):
            results.append(cs.transform("spectral").begin("spectral").denoise(cube, 0.1))
    assert np.array_equal(*results)


@pytest.mark.parametrize(("bands", "step"), [(8, 1), (20, 2)])
def test_the_default_recovers_the_spectra_of_a_chart(bands, step):
    cube = chart(bands)
    camera = cs.operator("cassi", shape=cube.shape, step=step)
    found = cs.reconstruct(camera @ cube, camera).image
    assert cs.psnr(cube, found, 1) > 33
    assert spectral_angle(cube, found) < 3


def test_a_spectrometer_recovers_bands_that_have_nothing_in_common():
    cube = ndimage.gaussian_filter(np.random.default_rng(0).random((32, 32, 20)), (3, 3, 0))
    camera = PerChannel(cs.operator("hadamard", shape=(32, 32), ratio=0.6), 20)
    found = cs.reconstruct(camera @ cube, camera, transform="spectral").image
    assert np.std(found - cube) < 0.1 * np.std(cube)
