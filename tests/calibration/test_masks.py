import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import csimaging as cs
from csimaging.calibration import calibrate

FAULTS = {
    "flipped up-down": lambda m: m[::-1],
    "flipped left-right": lambda m: m[:, ::-1],
    "rotated by 180°": lambda m: m[::-1, ::-1],
    "transposed": lambda m: m.swapaxes(0, 1),
    "90° clockwise": lambda m: m[::-1].swapaxes(0, 1),
    "90° anticlockwise": lambda m: m[:, ::-1].swapaxes(0, 1),
    "transposed and rotated": lambda m: m[::-1, ::-1].swapaxes(0, 1),
    "1.0 pixels above": lambda m: np.roll(m, 1, 0),
    "1.0 pixels to the right": lambda m: np.roll(m, -1, 1),
    "2.0 pixels to the left": lambda m: np.roll(m, 2, 1),
    "3.0 pixels below and 4.0 pixels to the left": lambda m: np.roll(m, (-3, 4), (0, 1)),
    "left-right and shifted": lambda m: np.roll(m[:, ::-1], (2, -3), (0, 1)),
    "transposed and shifted": lambda m: np.roll(m.swapaxes(0, 1), 5, 0),
}


def said(y, camera):
    found = calibrate(y.reshape(*camera.output_shape, -1), camera)
    return [*found.corrections, *found.warnings]


def check(y, mask, spec="cacti"):
    return said(y, cs.operator(spec, mask=mask))


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("camera", ["cacti", "cassi:bands=7,step=2"])
def test_the_named_correction_restores_the_mask(camera, fault, video, spectral, corrected, rng):
    y, mask = video() if camera == "cacti" else spectral()
    y += rng.normal(0, 20, y.shape)
    wrong = FAULTS[fault](mask)
    warnings = check(y, wrong, camera)
    assert check(y, mask, camera) == []
    np.testing.assert_array_equal(corrected(warnings, wrong), mask)
    assert fault in warnings[0]


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_scale_gaps_and_further_snapshots_do_not_matter(scale, video, corrected):
    y, mask = video()
    stack = scale * np.stack([y, y / 2], axis=-1)
    stack[::7, ::5] = np.nan
    np.testing.assert_array_equal(corrected(check(stack, mask[::-1]), mask[::-1]), mask)


def test_a_mask_from_another_camera(video, spectral):
    for make, spec in ((video, "cacti"), (spectral, "cassi:bands=7,step=2")):
        (warning,) = check(make()[0], make()[1], spec)
        assert "another camera" in warning


def test_a_flipped_mask_between_two_pixels_gets_either_shift(picture, rng):
    mask = gaussian_filter((rng.random((128, 128, 8)) < 0.5) * 1.0, (0.8, 0.8, 0))
    y = picture(128, 128) * (mask + np.roll(mask, 1, 0)).sum(axis=2)
    (warning,) = check(y, np.roll(mask, 3, 1)[::-1])
    assert "np.flipud(mask), (0, -3)" in warning or "np.flipud(mask), (1, -3)" in warning


def test_masks_that_fit_in_several_ways_or_leave_no_trace_are_sound(picture, rng):
    half = rng.random((32, 64, 8)) < 0.5
    symmetric, tiled = np.concatenate([half, half[::-1]]), np.tile(half[:8, :8], (8, 8, 1))
    open_once = np.eye(8)[rng.integers(8, size=(64, 64))]
    for mask in (symmetric * 1.0, tiled * 1.0, open_once):
        assert check(picture() * mask.sum(axis=2), mask) == []


@pytest.mark.parametrize("offset", [0, 30, 1000])
def test_a_dark_frame_does_not_accuse_the_mask(offset, video, rng):
    y, mask = video(128, 128)
    for frame in (rng.normal(offset, 10, y.shape), rng.poisson(y / 2000 + offset)):
        levels = [float(sentence.split()[7].rstrip(".")) for sentence in check(frame, mask)]
        assert levels == pytest.approx([offset] if offset else [], abs=1)


@pytest.mark.parametrize(("true", "given"), [(2, 1), (2, 3), (2, 6), (3, 2), (1, 2), (4, 2)])
def test_a_wrong_step(true, given, spectral):
    y, mask = spectral(12 // true + 1, true)
    (warning,) = check(y, mask, f"cassi:bands={12 // given + 1},step={given}")
    assert f"bands={12 // true + 1},step={true}." in warning


def test_bands_down_the_rows(spectral, corrected):
    y, mask = (array.T for array in spectral())
    spec, wrong = "cassi:bands=7,step=2,axis=0,direction=-1", np.roll(mask, (2, 1), (0, 1))
    assert check(y, mask, spec) == []
    np.testing.assert_array_equal(corrected(check(y, wrong, spec), wrong), mask)


@pytest.mark.parametrize("lit", [[0], [6], [2, 3], [0, 6]])
def test_dark_bands_are_neither_a_shift_nor_a_step(lit, picture, rng):
    camera = cs.operator("cassi", shape=(64, 64, 7), step=2)
    cube = np.zeros((64, 64, 7))
    cube[..., lit] = picture()[..., None]
    assert said(camera.forward(cube) + rng.normal(size=(64, 76)), camera) == []


def test_a_blurred_outer_band_is_not_a_shift(picture, rng):
    mask = gaussian_filter((rng.random((128, 128)) < 0.5) * 1.0, 1)
    y = np.pad(picture(128, 128) * mask, ((0, 0), (3, 0)))
    assert check(y, mask, "cassi:bands=4,step=1") == []


def test_the_correction_applies_to_a_mask_that_is_already_shifted(spectral, corrected):
    y, aperture = spectral()
    mask = np.stack([np.pad(aperture, ((0, 0), (2 * k, 12 - 2 * k))) for k in range(7)], axis=2)
    assert check(y, mask, "cassi") == []
    np.testing.assert_array_equal(corrected(check(y, mask[::-1], "cassi"), mask[::-1]), mask)
