"""Products, multiples and sums of operators, and operators in SciPy's solvers."""

import numpy as np
import pytest
from scipy.sparse import linalg

import csimaging as cs
from csimaging.core.operator import has_fast_solve

RANDOM = np.random.default_rng(0)
PARTS = {
    "wide": cs.operator("matrix", matrix=RANDOM.normal(size=(12, 32)), shape=(4, 8)),
    "other": cs.operator("matrix", matrix=RANDOM.normal(size=(12, 32)), shape=(4, 8)),
    "outer": cs.operator("matrix", matrix=RANDOM.normal(size=(5, 16))),
    "rows": cs.operator("hadamard", shape=(4, 8), ratio=0.5),
    "turn": cs.operator("matrix", matrix=np.linalg.qr(RANDOM.normal(size=(12, 12)))[0]),
    "blur": cs.operator("lensless", psf=RANDOM.random((3, 3)), shape=(4, 8)),
}
IS_FAST = {
    "2 * wide": True,
    "np.float32(2) * wide": True,
    "-wide / 4": True,
    "outer @ (3 * rows)": True,
    "(2 * turn) @ wide": True,
    "wide @ blur": False,
    "wide + other * 0.5": False,
    "wide - other": False,
    "wide.T @ other": False,
}


@pytest.mark.parametrize("expression", IS_FAST)
def test_it_agrees_with_the_matrices(expression, dense):
    A = eval(expression, {"np": np}, PARTS)
    matrix = eval(expression, {"np": np}, {name: dense(part) for name, part in PARTS.items()})
    assert np.allclose(dense(A), matrix, atol=1e-4)
    assert np.allclose(dense(A.H), matrix.T, atol=1e-4)
    r = np.random.default_rng(1).normal(size=A.output_shape)
    expected = np.linalg.solve(matrix @ matrix.T + 2 * np.eye(r.size), r.ravel())
    assert np.allclose(A.solve_gram(r, 2.0).ravel(), expected, atol=1e-3)
    assert has_fast_solve(A) is IS_FAST[expression]


@pytest.mark.parametrize("expression", ["wide @ rows", "wide + rows"])
def test_shapes_that_do_not_fit_are_refused(expression):
    with pytest.raises(cs.InputError, match=r"\(16,\)"):
        eval(expression, {}, PARTS)


def test_a_multiple_gives_the_same_picture(scene):
    camera = cs.operator("hadamard:split=true", shape=scene.shape, ratio=0.4)
    images = [cs.reconstruct(it(scene), it).image for it in (camera, 4 * camera)]
    np.testing.assert_allclose(*images, atol=0.05)


def test_a_camera_behind_a_blur_is_reconstructed(scene, camera):
    A = camera @ cs.operator("lensless", psf=np.full((2, 2), 0.25), shape=scene.shape)
    ignoring, knowing = (cs.psnr(scene, cs.reconstruct(A(scene), it), 255) for it in (camera, A))
    assert knowing > ignoring + 3


def test_scipy_takes_an_operator_as_it_is(dense):
    A, y = PARTS["wide"], np.arange(12.0)
    least_squares = np.linalg.pinv(dense(A)) @ y
    for solve in (linalg.lsqr, linalg.lsmr):
        assert np.allclose(solve(A, y)[0], least_squares, atol=1e-4)
    assert np.allclose(linalg.cg(A.H @ A, (A.H @ y).ravel())[0], least_squares, atol=1e-3)
    assert linalg.svds(A, 1)[1] == pytest.approx(np.linalg.norm(dense(A), 2))
