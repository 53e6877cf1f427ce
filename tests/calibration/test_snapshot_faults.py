"""Each fault of a snapshot camera is measured, said and undone, on the project's own picture."""

import pickle
import re

import numpy as np
import pytest
from scipy import ndimage

import csimaging as cs
from csimaging.calibration import Calibration, calibrate
from csimaging.recon.holdout import held_out

SIDE = 64


class Streak(cs.Operator):
    """A plugin with nothing but the two required methods. Frames move down a row each."""

    scene = "video"

    def __init__(self, mask):
        self.mask, self.input_shape, self.output_shape = mask, (SIDE, SIDE, 4), (SIDE + 3, SIDE)

    def forward(self, x):
        return sum(np.pad(x[..., k] * self.mask, ((k, 3 - k), (0, 0))) for k in range(4))

    def adjoint(self, y):
        return np.stack([y[k : k + SIDE] * self.mask for k in range(4)], axis=2)


@pytest.fixture
def lab(photograph, rng):
    """Makes a scene, a mask, and a function from a mask to its camera."""

    def make(spec="cacti"):
        frames = np.dstack([photograph[16:80, 30 + k // 2 : 94 + k // 2] for k in range(8)])
        mask = rng.integers(2, size=frames.shape).astype(float)
        if spec == "plugin":
            return frames[..., :4], mask[..., 0], Streak
        if spec.startswith("cassi"):
            frames, mask = frames[..., :1] * np.linspace(0.5, 1, 8), mask[..., 0]
        elif spec.startswith("coded"):
            frames, mask = photograph, rng.integers(2, size=photograph.shape).astype(float)
        elif "bayer" in spec:
            frames = frames[:, :, None] * np.array([1, 0.8, 0.5])[:, None]
        return frames, mask, lambda mask: cs.operator(spec, mask=mask)

    return make


def moved(mask, down=0.0, across=0.0, blur=0.0, mode="nearest"):
    mask = ndimage.shift(mask, (down, across, 0)[: mask.ndim], order=1, mode=mode)
    return ndimage.gaussian_filter(mask, (blur, blur, 0)[: mask.ndim])


def with_hot_pixels(y, rng):
    hot = rng.random(y.shape) < 0.004
    return np.where(hot, y.max() * rng.uniform(1, 2, y.shape), y), hot


def mask_error(found, true):
    """How far the corrected camera's masks are from the true ones, away from their edges."""
    ones = np.ones(true.output_shape, np.float32)
    ours, theirs = (camera.adjoint(ones)[4:-4, 4:-4] for camera in (found.operator, true))
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


CAMERAS = ["cacti", "cacti:bayer=rggb", "cassi:bands=8,step=2", "coded-aperture:cell=2x2", "plugin"]


@pytest.mark.parametrize("spec", CAMERAS)
def test_all_faults_at_once(spec, lab, rng):
    scene, mask, camera = lab(spec)
    true = camera(moved(mask, 0.3, -0.4, blur=0.6))
    clean = true.forward(scene)
    dark = 0.08 * clean.max()
    y, hot = with_hot_pixels(clean + dark, rng)
    y = np.minimum(y, limit := np.quantile(y, 0.97))
    found = pickle.loads(pickle.dumps(calibrate(y[..., None], camera(mask))))

    assert found.warnings == ()
    assert (
        "The real mask lies 0.3 pixels below and 0.4 pixels to the left of the one in the file. "
        "It is blurred by 0.6 pixels."
    ) in " ".join(found.corrections)
    assert mask_error(found, true) < 0.03
    corrected = found.apply(y)
    assert np.isnan(corrected[hot | (y == limit)]).all()
    assert np.isnan(corrected).mean() < 0.1
    assert np.nanmax(np.abs(corrected - clean)) < 0.1 * dark


@pytest.mark.parametrize(
    ("fault", "sentence"),
    [
        (lambda m: moved(m, across=0.5), "0.5 pixels to the right of the one in the file. The m"),
        (lambda m: moved(m, down=-2.3), "lies 2.3 pixels above the one in the file"),
        (lambda m: moved(m, blur=1.2), "is blurred by 1.2 pixels"),
        (lambda m: ndimage.gaussian_filter1d(m, 0.8, 1), "0.0 pixels down and 0.8 pixels across"),
        (lambda m: ndimage.shift(m, (0.5, 0, 0), mode="nearest"), "lies 0.5 pixels below"),
        (lambda m: 0.15 + 0.85 * m, "lets 15% of the light through"),
        (
            lambda m: ndimage.rotate(m, 1, reshape=False, order=1),
            r"by (0\.9|1\.0)\d° anticlockwise",
        ),
        (
            lambda m: np.dstack([moved(m[..., k], k / 7 - 0.5) for k in range(8)]),
            "drifts 1.0 pixels down",
        ),
    ],
)
def test_each_fault_of_a_mask(fault, sentence, lab):
    scene, mask, camera = lab()
    true = camera(fault(mask))
    found = calibrate(true.forward(scene)[..., None], camera(mask))
    (said,) = found.corrections
    assert re.search(sentence, said)
    assert mask_error(found, true) < 0.04


@pytest.mark.parametrize("spec", ["cassi:bands=8,step=2", "coded-aperture:cell=2x2"])
def test_a_leak_is_not_taken_for_a_blur(spec, lab):
    scene, mask, camera = lab(spec)
    true = camera(0.15 + 0.85 * mask)
    found = calibrate(true.forward(scene)[..., None], camera(mask))
    assert re.search("lets 1[456]% of the light through", found.corrections[0])
    assert mask_error(found, true) < 0.04


def test_the_picture_is_as_good_as_with_the_true_mask(lab):
    scene, mask, camera = lab()
    true = camera(moved(mask, across=0.5))
    y = true.forward(scene)
    found = calibrate(y[..., None], camera(mask))
    raw, ours, best = (
        cs.psnr(scene, cs.reconstruct(y, used, transform="diffusion").image, 255)
        for used in (camera(mask), found.operator, true)
    )
    assert raw + 2 < best - 0.2 < ours


def test_an_edge_that_cannot_be_guessed_is_left_out(lab, rng):
    scene, _, camera = lab()
    wider = rng.integers(2, size=(SIDE, SIDE + 2, 8)).astype(float)
    y = camera(wider[:, :-2]).forward(scene)
    left_out = np.isnan(calibrate(y[..., None], camera(wider[:, 2:])).apply(y))
    assert left_out[:, :2].all()
    assert not left_out[:, 2:].any()


@pytest.mark.parametrize("spec", CAMERAS[::2])
@pytest.mark.parametrize("share", [0.03, 0.5])
def test_a_dark_level(spec, share, lab, rng):
    scene, mask, camera = lab(spec)
    y = camera(mask).forward(scene)
    dark = share * y.max()
    y = y + dark + rng.normal(0, 0.003 * y.max(), y.shape)
    found = calibrate(y[..., None], camera(mask))
    (said,) = found.corrections
    assert float(re.search(r"dark level of ([\d.]+\d)", said)[1]) == pytest.approx(dark, rel=0.06)
    assert found.operator is None
    np.testing.assert_allclose(y - found.apply(y), dark, rtol=0.06)


def test_a_level_below_zero_must_show_in_the_readings(lab):
    scene, mask, camera = lab()
    y = camera(mask).forward(scene)
    assert y.min() == 0  # Some pixels are closed in every frame.
    np.testing.assert_allclose(calibrate(y[..., None] - 40, camera(mask)).apply(y - 40), y, atol=3)
    grey = camera(0.3 + 0.7 * mask)
    assert not calibrate(grey.forward(scene + 50)[..., None] - 40, grey).sentences


def test_hot_pixels_are_found_in_snapshots_that_were_not_examined(lab, rng):
    scene, mask, camera = lab()
    first, hot = with_hot_pixels(camera(mask).forward(scene), rng)
    found = calibrate(first[..., None], camera(mask))
    assert found.corrections == (
        f"{hot.sum()} of 4096 pixels are hot. Such readings are left out.",
    )
    later, hot = with_hot_pixels(camera(mask).forward(scene[::-1]), rng)
    np.testing.assert_array_equal(np.isnan(found.apply(later)), hot)


def test_an_error_in_bright_readings_is_measured(photograph, rng):
    """The object is small, so most readings are of a dark ground and show no such error."""
    cube, mask = np.zeros((512, 256, 6)), rng.integers(2, size=(512, 256)).astype(float)
    cube[100:228, 60:100] = photograph[:, 80:120, None] * np.linspace(0.5, 1, 6)
    camera, true = (cs.operator("cassi:bands=6,step=2", mask=m) for m in (mask, moved(mask, 0.5)))
    y = true.forward(cube) + rng.normal(0, 0.5, true.output_shape)
    error = y * rng.normal(0, 0.1, y.shape)
    exact, inexact = (calibrate(it[..., None], camera) for it in (y, y + error))
    assert exact.operator is not None
    assert exact.noise is None
    assert inexact.noise == pytest.approx(error[100:228].std(), rel=0.5)


@pytest.mark.parametrize("order", ["rggb", "grbg"])
def test_a_mosaic_that_was_not_declared_is_named(order, lab):
    scene, mask, camera = lab(f"cacti:bayer={order}")
    (said,) = cs.load(camera(mask).forward(scene), mask=mask).inspect().warnings
    assert f'operator="cacti:bayer={order}"' in said


def test_a_grey_chequerboard_is_no_mosaic(lab):
    scene, mask, camera = lab()
    rows, columns = np.indices((SIDE, SIDE, 1))[:2]
    y = camera(mask).forward(scene * (1 - (rows // 2 + columns // 2) % 2 / 2))
    assert not cs.load(y, mask=mask).inspect().warnings


def test_raw_only_warns(lab, rng):
    scene, mask, camera = lab()
    y = with_hot_pixels(camera(moved(mask, 0.5)).forward(scene) + 80, rng)[0]
    found = calibrate(y[..., None], camera(mask), correct=False)
    assert (found.operator, found.steps, found.corrections) == (None, (), ())
    for warning, fault in zip(found.warnings, ("0.5 pixels below", "dark", "hot"), strict=True):
        assert fault in warning


def test_held_out_readings_play_no_part(lab, rng):
    scene, mask, camera = lab()
    y = with_hot_pixels(camera(moved(mask, 0.5)).forward(scene) + 80, rng)[0]
    held = held_out(camera(mask), 0.1)
    spoiled = np.where(held, rng.uniform(0, 1e4, y.shape), y)
    first, second = (calibrate(it[..., None], camera(mask), holdout=0.1) for it in (y, spoiled))
    assert len(first.corrections) == 3
    assert first.corrections == second.corrections
    np.testing.assert_array_equal(first.apply(y)[~held], second.apply(spoiled)[~held])
    np.testing.assert_array_equal(first.operator.forward(scene), second.operator.forward(scene))


def test_a_coded_aperture_that_is_flipped_is_not_taken_for_blurred(lab):
    scene, mask, camera = lab("coded-aperture:cell=2x2")
    found = calibrate(camera(mask[::-1]).forward(scene)[..., None], camera(mask))
    assert found.operator is None
    assert found.warnings[0].startswith("The mask does not fit the snapshot.")


@pytest.mark.parametrize("spec", CAMERAS)
@pytest.mark.parametrize("kind", ["plain", "dark ground", "highlights", "stars", "starry picture"])
def test_sound_snapshots_are_left_alone(spec, kind, lab, rng):
    scene, mask, camera = lab(spec)
    places = rng.random(scene.shape[:2]).reshape(*scene.shape[:2], *[1] * (scene.ndim - 2))
    stars = np.broadcast_to(255.0 * (places < 0.005), scene.shape)
    if kind == "dark ground":
        scene = scene.copy()
        scene[20:] = 0
    scene = {
        "highlights": np.minimum(1.5 * scene, 255).round(),
        "stars": stars,
        "starry picture": np.maximum(stars, scene),
    }.get(kind, scene)
    y = camera(mask).forward(scene)
    for noisy in (y, rng.poisson(y), np.maximum(y + rng.normal(0, 10, y.shape), 0)):
        assert calibrate(noisy[..., None], camera(mask)) == Calibration()


@pytest.mark.parametrize("value", [0, 7, np.nan, np.inf])
@pytest.mark.parametrize("spec", ["cacti", "cassi", "coded-aperture", "block:size=8,ratio=0.5"])
def test_blank_readings_do_not_break_it(spec, value):
    camera = cs.operator(spec, shape=(64, 64, 3))
    y = np.full(camera.output_shape, float(value))
    assert calibrate(y[..., None], camera, thorough=True).apply(y).shape == y.shape
