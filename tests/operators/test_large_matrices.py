"""The stand-in for a large dense matrix, on matrices small enough to check exactly."""

import numpy as np
import pytest
from scipy import ndimage

import csimaging as cs
from csimaging.core.stream import Stream

COUNT, SHAPE = 203, (41, 39)
NONE = np.zeros(0, int)


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr("csimaging.operators.matrix._LARGEST_DENSE_GRAM", 100)
    monkeypatch.setattr("csimaging.operators.matrix.quantised._ROWS_PER_STEP", 40)


def patterns(kind):
    normal = np.random.default_rng(0).normal(size=(COUNT, *SHAPE))
    return {
        "gaussian": normal,
        "0/1": np.concatenate([np.ones((1, *SHAPE)), normal[1:] > 0]),
        "unequal": normal * np.geomspace(1e-3, 1e3, COUNT)[:, None, None],
        "speckle": ndimage.gaussian_filter(normal, (0, 2, 2)) ** 2,
        "repeated": normal[np.arange(COUNT) // 2],
    }[kind].reshape(COUNT, -1)


@pytest.mark.parametrize("kind", ["gaussian", "0/1", "unequal"])
@pytest.mark.parametrize("rho", [0, 300])
def test_the_rough_solve_is_within_a_third_of_the_exact_one(kind, rho):
    matrix, missing = patterns(kind), np.arange(3, COUNT, 7)
    rough = cs.operator("matrix", matrix=matrix, shape=SHAPE).approximation(missing)
    inverse = np.array([rough.solve_gram(unit, rho) for unit in np.eye(COUNT)])
    assert not inverse[missing].any()
    assert not inverse[:, missing].any()
    kept = np.delete(np.arange(COUNT), missing)
    gram = matrix[kept] @ matrix[kept].T + rho * np.eye(len(kept))
    assert abs(np.linalg.eigvals(inverse[np.ix_(kept, kept)] @ gram) - 1).max() < 1 / 3


@pytest.mark.parametrize("kind", ["speckle", "repeated"])
def test_an_ill_conditioned_matrix_keeps_the_exact_solve(kind):
    assert cs.operator("matrix", matrix=patterns(kind)).approximation(NONE) is None


@pytest.mark.parametrize("column_major", [False, True])
def test_the_picture_is_that_of_the_exact_solve(monkeypatch, photograph, column_major):
    scene, options = photograph[20:61, 40:79], {"shape": SHAPE, "column_major": column_major}
    rough, exact = (cs.operator("matrix", matrix=patterns("0/1"), **options) for _ in range(2))
    assert rough.approximation(NONE) is not None
    monkeypatch.setattr("csimaging.operators.matrix._LARGEST_DENSE_GRAM", COUNT)
    assert exact.approximation(NONE) is None
    found, best = (cs.reconstruct(exact.forward(scene), A).image for A in (rough, exact))
    assert cs.psnr(scene, found, 255) > cs.psnr(scene, best, 255) - 0.3


def test_rounding_to_bytes_does_not_limit_a_sparse_signal():
    A, signal = cs.operator("matrix", matrix=patterns("gaussian")), np.zeros(41 * 39)
    signal[::100] = 1
    assert A.approximation(NONE) is not None
    assert np.allclose(cs.reconstruct(A.forward(signal), A).image, signal, atol=1e-4)


@pytest.mark.parametrize("size", [77, 512])
def test_the_gaussian_matrix_is_box_and_mullers_bit_for_bit(dense, size):
    matrix = dense(cs.operator("gaussian", shape=(size,), ratio=4 / size, seed=5))
    for row in range(4):
        words = Stream(5, "gaussian", row).words((size + 1) // 2)
        first, second = words.view("<u4").astype(np.float32).reshape(2, -1)
        radius = np.sqrt(-2 * np.log((first + 0.5) * 2.0**-32))
        angle = second * (2 * np.pi * 2.0**-32)
        normals = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])
        assert np.array_equal(matrix[row], normals[:size] / 2)
