import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import csimaging as cs


def test_gaussian_entries_are_independent_with_variance_one_over_m(dense):
    matrix = dense(cs.operator("gaussian", shape=(24, 24), ratio=0.25))
    assert scipy.stats.kstest(matrix.ravel() * np.sqrt(144), "norm").pvalue > 0.01
    # Marchenko and Pastur: independent entries put the singular values in √(N/M) ± 1.
    singular = np.linalg.svd(matrix, compute_uv=False)
    assert singular[[0, -1]] == pytest.approx([3, 1], abs=0.1)


@pytest.mark.parametrize(("signed", "values"), [(True, [-1, 1]), (False, [0, 1])])
def test_binary_entries_are_fair(dense, signed, values):
    matrix = dense(cs.operator("binary", shape=(19, 21), ratio=0.3, signed=signed))
    assert np.unique(matrix).tolist() == values
    assert np.mean(matrix == 1) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("name", ["gaussian", "binary"])
def test_a_large_gram_matrix_is_solved_for_changing_rho(name):
    A = cs.operator(name, shape=(61, 61), ratio=0.35)
    r = np.random.default_rng(0).normal(size=A.output_shape)
    for rho in (0, 2.0, 0):
        z = A.solve_gram(r, rho)
        assert np.allclose(A.forward(A.adjoint(z)) + rho * z, r, atol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, np.float32, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("count", [12, 1210])
def test_a_rank_deficient_matrix_gets_the_pseudo_inverse(form, count):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(count, 5)) @ rng.normal(size=(5, 20))
    A, r = cs.operator("matrix", matrix=form(matrix)), rng.normal(size=count)
    assert np.allclose(A.adjoint(A.solve_gram(r)), np.linalg.pinv(matrix, 1e-8) @ r, atol=1e-5)


@pytest.mark.parametrize("shared", [False, True])
def test_a_large_sparse_matrix_is_projected_onto(shared):
    matrix = scipy.sparse.eye_array(3100, 6200) * 2 + scipy.sparse.eye_array(
        3100, 6200, k=1 if shared else 3100
    )
    A, r = cs.operator("matrix", matrix=matrix), np.random.default_rng(0).normal(size=3100)
    assert np.allclose(matrix @ A.adjoint(A.solve_gram(r)), r)


def test_column_major_flattens_as_matlab_does():
    rng = np.random.default_rng(0)
    matrix, x = rng.normal(size=(5, 12)), rng.normal(size=(3, 4))
    A = cs.operator("matrix", matrix=matrix, shape=x.shape, column_major=True)
    assert np.allclose(A.forward(x), matrix @ x.ravel("F"))
    assert np.allclose(A.adjoint(np.ones(5)).ravel("F"), matrix.sum(axis=0))


@pytest.mark.parametrize("order", ["C", "F"])
def test_block_applies_its_matrix_to_zero_padded_blocks(order):
    rng = np.random.default_rng(0)
    matrix, x = rng.normal(size=(4, 9)), rng.normal(size=(7, 5))
    y = cs.operator("block", shape=x.shape, matrix=matrix, column_major=order == "F").forward(x)
    padded = np.pad(x, [(0, 2), (0, 1)])
    for i, j in np.ndindex(3, 2):
        block = padded[3 * i : 3 * i + 3, 3 * j : 3 * j + 3]
        assert np.allclose(y[i, j], matrix @ block.ravel(order), atol=1e-5)


def test_a_block_result_has_no_seams(photograph):
    camera = cs.operator("block", shape=photograph.shape, ratio=0.2, size=16)
    error = cs.reconstruct(camera.forward(photograph), camera).image - photograph
    jumps = np.abs(np.diff(error, axis=1)).mean(axis=0)
    assert jumps[15::16].mean() < 1.3 * jumps.mean()
