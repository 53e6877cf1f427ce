import hashlib

import numpy as np
import pytest
from skimage import data, transform

import csimaging as cs
from csimaging.testing import check_operator

PATTERNS = ["variable-density", "radial"]
SCENE = transform.downscale_local_mean(data.camera(), 8).astype(np.float32)


def spectrum(x):
    return np.fft.fftshift(np.fft.fft2(x, axes=(0, 1), norm="ortho"), axes=(0, 1))


@pytest.mark.parametrize("pattern", PATTERNS)
def test_it_keeps_the_contract(pattern):
    check_operator("fourier", pattern=pattern)


@pytest.mark.parametrize("shape", [(12, 10), (9, 7), (8, 5, 3)])
def test_readings_are_the_centred_spectrum(shape):
    random = np.random.default_rng(0)
    x, mask = random.normal(size=shape), 255 * (random.random(shape[:2]) < 0.5)
    y = cs.operator("fourier", shape=shape, mask=mask).forward(x)
    np.testing.assert_allclose(y[..., 0] + 1j * y[..., 1], spectrum(x)[mask > 0], atol=1e-5)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("shape", [(16, 16), (9, 14), (1, 20)])
@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.95, 1])
def test_the_ratio_counts_independent_real_readings(pattern, shape, ratio):
    A, size = cs.operator("fourier", shape=shape, ratio=ratio, pattern=pattern), np.prod(shape)
    assert A.mask[shape[0] // 2, shape[1] // 2]
    # Up to four frequencies are their own opposites, and have no imaginary part.
    rank = np.linalg.matrix_rank(A.to_scipy() @ np.eye(size), tol=1e-3)
    assert rank == size if ratio == 1 else -5 <= rank - ratio * size <= 1


@pytest.mark.parametrize(
    ("pattern", "digest"), [("variable-density", "f9f901017769"), ("radial", "4da8714c26e9")]
)
def test_masks_never_change_as_captures_depend_on_them(pattern, digest):
    mask = cs.operator("fourier", shape=(96, 75), ratio=0.2, seed=3, pattern=pattern).mask
    assert hashlib.sha256(mask.tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize("pattern", PATTERNS)
def test_it_beats_the_zero_filled_picture(pattern):
    A = cs.operator("fourier", shape=SCENE.shape, ratio=0.25, pattern=pattern)
    y = A.forward(SCENE)
    image = cs.reconstruct(y, "fourier:pattern=" + pattern, shape=SCENE.shape).image
    assert cs.psnr(SCENE, image, 255) > cs.psnr(SCENE, A.first_guess(y), 255) + 2


def test_opposite_frequencies_are_averaged_and_fill_in_for_each_other():
    mask = np.zeros((5, 5), bool)
    mask[2] = True
    A, nan = cs.operator("fourier", mask=mask), np.nan
    half, y = A.simplified(np.array([[1, 2], [3, 4], [5, 6], [nan, nan], [3, -4]], np.float32))
    assert half.mask[2].tolist() == [False, False, True, True, True]
    np.testing.assert_array_equal(y, [[5, 0], [3, -4], [2, -3]])


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "needs a mask"),
        ({"shape": (64,)}, "64x64"),
        ({"shape": (8, 8), "ratio": 10}, "give 0.1"),
        ({"shape": (8, 8), "seed": -1}, "zero or more"),
        ({"shape": (8, 8), "mask": np.ones((8, 9))}, "as the scene is"),
        ({"mask": np.zeros((8, 8))}, "Threshold"),
        ({"mask": np.arange(64).reshape(8, 8)}, "Threshold"),
    ],
)
def test_bad_options_are_refused(options, remedy):
    with pytest.raises(cs.InputError, match=remedy):
        cs.operator("fourier", **options)


def test_a_complex_scene_is_refused():
    with pytest.raises(cs.InputError, match="complex"):
        cs.operator("fourier", shape=SCENE.shape).forward(SCENE * 1j)
