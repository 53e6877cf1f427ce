import numpy as np
import pytest
import scipy.linalg

import csimaging as cs


def sign_changes(patterns, axis):
    return np.count_nonzero(np.diff(np.sign(patterns), axis=axis), axis=axis)


@pytest.mark.parametrize("shape", [(7, 9), (16, 16), (5, 6, 3), (1, 1)])
@pytest.mark.parametrize("order", ["permuted", "multilevel"])
def test_rows_are_orthonormal_at_any_size(dense, shape, order):
    matrix = dense(cs.operator("hadamard", shape=shape, ratio=0.4, order=order))
    assert np.allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-6)


def test_the_natural_order_is_sylvesters(dense):
    matrix = dense(cs.operator("hadamard", shape=(8, 16), ratio=1, order="natural"))
    assert np.allclose(matrix * np.sqrt(128), scipy.linalg.hadamard(128), atol=1e-5)


def test_a_transform_larger_than_the_cache_is_sylvesters():
    x = np.random.default_rng(0).normal(size=(256, 512))
    y = cs.operator("hadamard", shape=x.shape, ratio=1, order="natural").forward(x)
    expected = scipy.linalg.hadamard(256) @ x @ scipy.linalg.hadamard(512) / np.sqrt(x.size)
    assert np.allclose(y, expected.ravel(), atol=1e-4)


def test_sequency_counts_the_sign_changes_of_the_flattened_pattern(dense):
    matrix = dense(cs.operator("hadamard", shape=(4, 8), ratio=1, order="sequency"))
    assert sign_changes(matrix, 1).tolist() == list(range(32))


@pytest.mark.parametrize(
    ("order", "rank"),
    [
        ("walsh", lambda u, v: (u, v)),
        ("zigzag", lambda u, v: (u + v, u)),
        ("cake-cutting", lambda u, v: ((u + 1) * (v + 1), u)),
    ],
)
def test_two_dimensional_orders_sort_by_their_sequencies(dense, order, rank):
    patterns = dense(cs.operator("hadamard", shape=(4, 8), ratio=1, order=order)).reshape(-1, 4, 8)
    found = list(zip(sign_changes(patterns, 1)[:, 0], sign_changes(patterns, 2)[:, 0], strict=True))
    assert found == sorted(np.ndindex(4, 8), key=lambda pair: rank(*pair))


@pytest.mark.parametrize("order", ["permuted", "multilevel"])
def test_mirrors_can_show_every_pattern_and_the_first_is_all_ones(dense, order):
    matrix = dense(cs.operator("hadamard", shape=(16, 32), order=order)) * np.sqrt(512)
    assert np.allclose(np.abs(matrix), 1, atol=1e-5)
    assert np.allclose(matrix[0], 1, atol=1e-5)


@pytest.mark.parametrize("order", ["permuted", "multilevel", "cake-cutting"])
def test_a_short_acquisition_begins_a_long_one(dense, order):
    short, long = (
        dense(cs.operator("hadamard", shape=(16, 16), ratio=ratio, order=order))
        for ratio in (0.1, 0.5)
    )
    assert np.array_equal(short, long[: len(short)])


def test_split_patterns_are_each_row_and_its_complement(dense):
    rows = np.array([5, 0, 9])
    matrix = dense(cs.operator("hadamard", shape=(4, 4), rows=rows, split=True))
    on = scipy.linalg.hadamard(16)[rows] > 0
    assert np.allclose(matrix, np.stack([on, ~on], axis=1).reshape(6, 16), atol=1e-6)


def test_pairs_cancel_ambient_light(photograph):
    camera = cs.operator("hadamard", shape=photograph.shape, ratio=1, split=True)
    image = cs.reconstruct(camera.forward(photograph) + 3e5, camera).image
    assert cs.psnr(photograph, image, 255) > 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": np.array([1, 16])}, "subtract one"),
        ({"rows": np.array([1, 1])}, "repeat"),
        ({"rows": np.array([0.5])}, "whole numbers"),
        ({"shape": (6, 6), "order": "natural"}, "powers of two"),
    ],
)
def test_impossible_patterns_are_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.operator("hadamard", **{"shape": (4, 4)} | options)
