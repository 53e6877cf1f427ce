"""Every operator, at any shape, against its own dense matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csimaging as cs

SIDES = st.integers(1, 13)
STILLS = st.tuples(SIDES, SIDES) | st.tuples(SIDES, SIDES, st.just(3))
CUBES = st.tuples(SIDES, SIDES, st.sampled_from([3, 8]))
DYADIC = st.tuples(*2 * [st.sampled_from([1, 2, 8, 16])])
SHAPES = {
    "hadamard": STILLS,
    "hadamard:signed=false": STILLS,
    "hadamard:split=true": STILLS,
    "hadamard:order=multilevel": STILLS,
    "hadamard:order=multilevel,split=true": STILLS,
    "hadamard:order=cake-cutting,signed=false": DYADIC,
    "gaussian": STILLS,
    "binary": STILLS,
    "binary:signed=false": STILLS,
    "coded-aperture": STILLS,
    "block:size=4": STILLS,
    "cacti": CUBES,
    "cassi:step=2": CUBES,
    "cassi:axis=0,direction=-1": CUBES,
}


@pytest.mark.parametrize("spec", SHAPES)
@given(data=st.data(), ratio=st.sampled_from([0.01, 0.3, 0.6]), seed=st.integers(0, 9))
def test_adjoint_gram_and_norm_match_the_dense_matrix(spec, dense, data, ratio, seed):
    A = cs.operator(spec, shape=data.draw(SHAPES[spec]), ratio=ratio, seed=seed)
    matrix = dense(A)
    r = np.random.default_rng(seed).normal(size=A.output_shape)

    def close(found, expected):
        return np.linalg.norm(found.ravel() - expected) <= 1e-3 * np.linalg.norm(expected) + 1e-6

    assert close(A.adjoint(r), matrix.T @ r.ravel())
    assert close(A.adjoint(A.solve_gram(r)), np.linalg.pinv(matrix, 1e-6) @ r.ravel())
    shifted = matrix @ matrix.T + 0.3 * np.eye(len(matrix))
    assert close(A.solve_gram(r, 0.3), np.linalg.solve(shifted, r.ravel()))
    assert A.norm() == pytest.approx(np.linalg.norm(matrix, 2), rel=0.02)


@pytest.mark.parametrize("ratio", [0, -0.1, 1.5, float("nan")])
@pytest.mark.parametrize("name", ["hadamard", "gaussian", "binary", "coded-aperture", "block"])
def test_a_ratio_outside_the_unit_interval_is_refused(name, ratio):
    with pytest.raises(cs.InputError, match="ratio"):
        cs.operator(name, shape=(8, 8), ratio=ratio)


@pytest.mark.parametrize("name", ["gaussian", "binary"])
def test_a_dense_matrix_too_large_for_memory_is_refused(name):
    with pytest.raises(cs.InputError, match=r"GiB.*hadamard"):
        cs.operator(name, shape=(8192, 8192))


def test_a_transposed_scene_is_refused():
    with pytest.raises(cs.InputError, match=r"\(4, 6\)"):
        cs.operator("hadamard", shape=(4, 6)).forward(np.zeros((6, 4)))
