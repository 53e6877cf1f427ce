import numpy as np
import pytest

import csimaging as cs

RNG = np.random.default_rng(0)
CUBE, APERTURE = RNG.random((9, 11, 4)), RNG.random((9, 11)) + 0.1


def sheared(cube, step, direction, axis):
    last = step * (cube.shape[2] - 1)
    bands = []
    for k in range(cube.shape[2]):
        before = step * k if direction == 1 else last - step * k
        widths = [(before, last - before) if a == axis else (0, 0) for a in (0, 1)]
        bands.append(np.pad(cube[..., k], widths))
    return np.stack(bands, axis=2)


def test_cacti_sums_masked_frames_without_integer_overflow():
    mask = RNG.integers(0, 256, (200, 180, 8), dtype=np.uint8)
    frames = RNG.integers(0, 256, mask.shape, dtype=np.uint8)
    y = cs.operator("cacti", mask=mask).forward(frames)
    assert np.array_equal(y, (mask.astype(int) * frames).sum(axis=2))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("direction", [1, -1])
def test_cassi_masks_then_shears_then_sums(direction, axis):
    expected = sheared(CUBE * APERTURE[..., None], 2, direction, axis).sum(axis=2)
    flat = cs.operator("cassi", mask=APERTURE, bands=4, step=2, direction=direction, axis=axis)
    shifted = cs.operator("cassi", mask=sheared(np.dstack(4 * [APERTURE]), 2, direction, axis))
    assert np.allclose(flat.forward(CUBE), expected, atol=1e-5)
    assert np.allclose(shifted.forward(CUBE), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cassi", {"mask": APERTURE}, "bands=28,step=2"),
        ("cassi", {"mask": CUBE}, "step=0"),
        ("cassi", {"mask": CUBE, "step": 1}, "not shifted"),
        ("cacti", {"mask": APERTURE}, "cassi"),
        ("cacti", {"mask": 0 * CUBE}, "zero everywhere"),
        ("cacti", {"mask": np.nan * CUBE}, "NaN"),
    ],
)
def test_a_mask_that_does_not_fix_the_camera_is_refused(name, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.operator(name, **options)


@pytest.mark.parametrize("ratio", [0.01, 0.1, 0.25, 1])
def test_a_coded_aperture_comes_close_to_the_ratio(ratio):
    A = cs.operator("coded-aperture", shape=(240, 250), ratio=ratio)
    assert np.prod(A.output_shape) / 60000 == pytest.approx(ratio, rel=0.15)
    assert A.forward(np.ones((240, 250))).min() >= 1
