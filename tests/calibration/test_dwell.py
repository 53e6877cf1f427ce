"""A sliding mask that lingers at an end, and the scenes that look most like that."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.io import loadmat

import csimaging as cs
from csimaging.calibration import calibrate

FRAMES = 12
LINGERING = np.r_[np.ones(FRAMES - 3), 1.05, 1.2, 1.35]


@pytest.fixture
def found(picture, rng):
    """Gives a snapshot of a still scene under this light, and what calibration finds in it."""
    long = ndimage.gaussian_filter(rng.integers(0, 2, (210, 192)).astype(float), 0.5)
    mask = np.dstack([long[t : t + 192] for t in range(FRAMES)])
    still = ndimage.gaussian_filter(picture(192, 192), 2)[..., None]

    def make(light, shift=0.4, bayer=None):
        real = ndimage.shift(mask, (0, shift, 0), order=1, mode="nearest")
        y = (real * still * light).sum(axis=2) + rng.normal(0, 2, (192, 192))
        return y, calibrate(y[..., None], cs.operator("cacti", mask=mask, bayer=bayer))

    return make


def is_evened(calibration):
    return any("exposure" in sentence for sentence in calibration.corrections)


@pytest.mark.parametrize(("light", "end"), [(LINGERING, "last"), (LINGERING[::-1], "first")])
@pytest.mark.parametrize("bayer", [None, "rggb"])
def test_a_still_scene_comes_out_equally_bright_in_every_frame(found, light, end, bayer):
    y, calibration = found(light, bayer=bayer)
    assert f"The {end} frame gets" in calibration.corrections[1]
    video = cs.reconstruct(calibration.apply(y), calibration.operator).image
    brightness = video.reshape(-1, FRAMES).mean(axis=0)
    assert np.ptp(brightness) < 0.04 * brightness.mean()


def test_an_exact_mask_is_never_doubted(found):
    assert not found(LINGERING, shift=0)[1].corrections


@pytest.mark.parametrize(
    "light",
    [
        pytest.param(np.ones(FRAMES), id="steady"),
        pytest.param(np.linspace(0.7, 1.3, FRAMES), id="fade"),
        pytest.param(1 + 0.4 * (np.abs(np.arange(FRAMES) - 6) < 2), id="flash in the middle"),
        pytest.param(1 + 1.5 * (np.arange(FRAMES) > 9), id="flash at the end"),
        pytest.param(np.where(np.arange(192)[:, None] < 75, LINGERING, 1), id="one part"),
    ],
)
def test_changes_in_the_scenes_own_light_are_kept(found, light):
    calibration = found(light)[1]
    assert calibration.corrections
    assert not is_evened(calibration)


def test_the_background_of_the_real_hand_stands_still(public):
    file = loadmat(public / "video-real/4hand14_cacti.mat")
    y = file["meas"].astype(float)
    calibration = calibrate(y[..., None], cs.operator("cacti", mask=file["mask"]))
    wall = cs.reconstruct(calibration.apply(y), calibration.operator).image[195:240, 190:250]
    brightness, grain = wall.mean(axis=(0, 1)), np.diff(wall, axis=1).std(axis=(0, 1))
    assert np.ptp(brightness) < 0.03 * brightness.mean()
    assert grain.max() < 1.3 * grain.min()
