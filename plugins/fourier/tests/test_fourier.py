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


def fringe_readings(x, mask, steps):
    """What a camera records, pattern by pattern."""
    (height, width), (rows, columns) = mask.shape, np.indices(mask.shape)
    return np.array(
        [
            [
                np.tensordot(0.5 + 0.5 * np.cos(2 * np.pi * (turns + step / steps)), x, 2)
                for step in range(steps)
            ]
            for u, v in np.argwhere(mask) - (height // 2, width // 2)
            for turns in [u * rows / height + v * columns / width]
        ]
    )


@pytest.mark.parametrize("steps", [3, 4])
def test_phase_steps_keep_the_contract(steps):
    check_operator("fourier", steps=steps)


@pytest.mark.parametrize("steps", [3, 4])
@pytest.mark.parametrize("shape", [(12, 10), (9, 7, 2)])
def test_phase_steps_read_what_fringes_let_through(shape, steps):
    x, A = (
        np.random.default_rng(0).random(shape),
        cs.operator("fourier", shape=shape, ratio=0.5, steps=steps),
    )
    expected = np.moveaxis(fringe_readings(x, A.mask, steps), 1, -1)
    np.testing.assert_allclose(A.forward(x), expected, atol=1e-4)


@pytest.mark.parametrize("steps", [3, 4])
def test_combining_the_steps_cancels_ambient_light_and_keeps_the_noise(steps):
    A = cs.operator("fourier", shape=SCENE.shape, ratio=0.5, steps=steps)
    noise = np.random.default_rng(0).normal(0, 50, A.output_shape)
    plain, y = A.simplified(A.forward(SCENE) + 1e5 + noise)
    assert np.std(y - plain.forward(SCENE)) == pytest.approx(50, rel=0.05)


@pytest.mark.parametrize("steps", [3, 4])
@pytest.mark.parametrize("layout", ["table", "list"])
@pytest.mark.parametrize("ratio", [0.3, 1])
def test_a_file_of_phase_steps_gives_what_the_coefficients_do(steps, layout, ratio, tmp_path):
    x = SCENE[::2, ::2]
    plain = cs.operator("fourier", shape=x.shape, ratio=ratio)
    y = fringe_readings(x, plain.mask, steps)
    np.savetxt(tmp_path / "y.csv", y if layout == "table" else y.ravel(), delimiter=",")
    result = cs.load(
        tmp_path / "y.csv", operator=f"fourier:steps={steps}", shape=x.shape
    ).reconstruct()
    assert not result.warnings
    expected = cs.reconstruct(plain.forward(x), plain).image
    assert cs.psnr(expected, result.image, 255) > 40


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
        ({"shape": (8, 8), "steps": 2}, "3 or 4"),
        ({"mask": np.eye(8)[::-1], "steps": 4}, "frequency zero"),
    ],
)
def test_bad_options_are_refused(options, remedy):
    with pytest.raises(cs.InputError, match=remedy):
        cs.operator("fourier", **options)


def test_a_complex_scene_is_refused():
    with pytest.raises(cs.InputError, match="complex"):
        cs.operator("fourier", shape=SCENE.shape).forward(SCENE * 1j)


def test_complex_readings_are_taken_as_they_are():
    x, camera = np.tri(32), cs.operator("fourier", shape=(32, 32), ratio=0.5)
    k, expected = spectrum(x)[camera.mask], cs.reconstruct(camera(x), camera)
    np.testing.assert_allclose(cs.reconstruct(k, camera), expected, atol=0.01)
    loaded = cs.load(k, operator="fourier", shape=(32, 32)).reconstruct()
    np.testing.assert_allclose(loaded, expected, atol=0.01)


@pytest.mark.parametrize("pattern", ["variable-density", "radial"])
def test_a_mask_with_frequency_zero_in_the_corner_is_noticed(pattern):
    mask = cs.operator("fourier", shape=(32, 33), ratio=0.3, pattern=pattern).mask
    camera = cs.operator("fourier", mask=np.fft.ifftshift(mask))
    with pytest.warns(cs.DataWarning, match="frequency zero"):
        cs.reconstruct(camera(np.tri(32, 33)), camera, iterations=2)


@pytest.mark.parametrize("seed", range(20))
def test_an_even_mask_is_not(seed):
    mask = np.random.default_rng(seed).random((48, 48)) < 0.4
    assert cs.operator("fourier", mask=mask).reading_warnings(np.zeros(0)) == []
