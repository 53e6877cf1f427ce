"""Both directions against PyLops itself."""

import numpy as np
import pylops
import pytest
from pylops.optimization.sparsity import fista
from pylops.signalprocessing import DWT2D, FFT2D, Convolve2D

import csimaging as cs


def blur(shape, dtype="float32"):
    kernel = np.outer([1, 4, 1], [1, 5, 2]).astype(dtype) / 48
    return Convolve2D(shape, kernel, offset=(1, 1), dtype=dtype)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("flat", [False, True])
def test_shape_and_precision_come_from_the_operator(dtype, flat, scene):
    A = blur(scene.shape, dtype)
    y = A @ scene
    result = cs.reconstruct(y.ravel() if flat else y, A, iterations=20)
    assert result.image.dtype == dtype
    assert cs.psnr(scene, result.image, 255) > cs.psnr(scene, y, 255) + 8


def test_a_product_keeps_the_scenes_shape(scene):
    rows = pylops.Restriction(scene.shape, np.arange(0, 32, 2), axis=0, dtype="float32")
    A = rows @ blur(scene.shape)
    assert cs.psnr(scene, cs.reconstruct(A @ scene, A, iterations=20).image, 255) > 24


def test_a_flat_operator_takes_a_shape(scene, matrix):
    A = pylops.MatrixMult(matrix, dtype="float32")
    result = cs.reconstruct(A @ scene.ravel(), A, shape=scene.shape, iterations=20)
    assert cs.psnr(scene, result.image, 255) > 23


def test_an_operator_that_returns_its_argument_changes_no_input(scene):
    A = pylops.Identity(scene.shape, inplace=True, dtype="float32")
    flat = scene.ravel()
    assert np.shares_memory(A.matvec(flat), flat)
    assert cs.psnr(scene, cs.reconstruct(scene, A, iterations=20).image, 255) > 25


def test_another_layout_than_its_own_is_refused(scene):
    A = blur(scene.shape)
    with pytest.raises(cs.InputError, match=r"measurements must have shape \(32, 24\)"):
        cs.reconstruct(scene.T, A)
    with pytest.raises(cs.InputError, match=r"scene must have shape \(32, 24\)"):
        cs.reconstruct(scene, A, shape=(24, 32))


def test_a_complex_operator_is_refused_and_its_stacked_parts_work(scene):
    F = FFT2D(scene.shape, norm="ortho")
    with pytest.raises(cs.InputError, match="complex"):
        cs.reconstruct((F @ scene).real, F)

    def forward(x):
        return np.stack([(F @ x).real, (F @ x).imag])

    stacked = forward, lambda y: (F.H @ (y[0] + 1j * y[1])).real
    assert cs.psnr(scene, cs.reconstruct(forward(scene), stacked, iterations=20).image, 255) > 25


@pytest.mark.parametrize("name", ["hadamard", "gaussian", "block", "coded-aperture", "cassi"])
def test_our_operators_pass_its_dot_test(name):
    A = pylops.aslinearoperator(cs.operator(name, shape=(12, 10, 3), ratio=0.3).to_scipy())
    assert pylops.utils.dottest(A, rtol=1e-4, atol=1e-3)


def test_its_fista_on_our_operator_agrees_with_ours_on_its_operator():
    A, W = cs.operator("hadamard", shape=(16, 16), ratio=0.5), DWT2D((16, 16), level=2)
    sparse = np.zeros(256)
    sparse[[0, 17, 40, 200]] = 9, -4, 6, 3
    product = pylops.aslinearoperator(A.to_scipy()) @ W.H
    y = product @ sparse
    # PyLops minimises ‖y − Ax‖² + ε‖x‖₁, so its ε is twice our λ.
    theirs = fista(product, y, niter=300, eps=0.2, alpha=1.0, tol=0)[0]
    ours = cs.reconstruct(y, product, transform="identity", solver="fista:weight=0.1").image
    np.testing.assert_allclose(ours.ravel(), theirs.ravel(), atol=1e-3)
    assert 0.1 < np.abs(ours.ravel() - sparse).max() < 0.5
