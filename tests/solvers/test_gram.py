"""Solves with AAᵀ + ρI, against NumPy's."""

import numpy as np
import pytest

import csimaging as cs
from csimaging.core import gram
from csimaging.core.linalg import preconditioned_cg
from csimaging.recon.orthogonal import has_orthonormal_rows


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("shape", [(8, 40), (30, 40), (90, 20)])
def test_a_dense_gram_solves_for_all_rows_or_some(monkeypatch, shape, rho):
    monkeypatch.setattr(gram, "_SMALL", 10)
    rng = np.random.default_rng(0)
    A, rows = rng.random(shape, np.float32), np.arange(1, shape[0] - 2)
    for matrix, solver in ((A, gram.gram_of(A)), (A[rows], gram.gram_of(A).of_rows(rows))):
        r, wide = rng.normal(size=len(matrix)), matrix.astype(float)
        expected = np.linalg.pinv(wide @ wide.T + rho * np.eye(len(r)), 1e-12) @ r
        assert np.allclose(solver.solve(r, rho), expected)


def test_conjugate_gradients_carry_on_from_a_guess():
    rng = np.random.default_rng(0)
    A, target = rng.normal(size=(30, 60)) * np.geomspace(1, 1e3, 30)[:, None], rng.normal(size=30)
    G, x = A @ A.T, None
    for _ in range(20):
        x, _ = preconditioned_cg(lambda z: G @ z, target, 1e-3, 8, x, 1 / G.diagonal())
    assert np.allclose(x, np.linalg.solve(G, target))


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("hadamard", True),
        ("hadamard:split=true", True),
        ("hadamard:signed=false", False),
        ("gaussian", False),
    ],
)
def test_orthonormal_rows_are_recognised(spec, expected):
    assert has_orthonormal_rows(cs.operator(spec, shape=(16, 16))) is expected
