"""Blurs that are given as two functions, and photographs that go on beyond their frame."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal
from scipy.io import loadmat
from scipy.sparse.linalg import lsqr
from skimage.restoration import wiener

import csimaging as cs
from csimaging.recon.adapters import as_operator_of
from csimaging.recon.blur import blur_of
from csimaging.recon.framing import BEYOND_NOTE
from csimaging.recon.non_negative import NON_NEGATIVE_NOTE


def shake():
    psf, along = np.zeros((11, 11)), np.linspace(-1, 1, 50)
    np.add.at(psf, tuple(np.rint([5 + 4 * along, 5 + 3 * np.sin(3 * along)]).astype(int)), 1 / 50)
    return psf


def spots(side, margin):
    lit = np.pad(np.random.default_rng(0).random((side, side)) < 0.03, margin)
    return ndimage.gaussian_filter(lit / lit.sum(), 0.8)


PSFS = {
    "shake": shake(),
    "bell": ndimage.gaussian_filter(signal.unit_impulse((13, 13), "mid"), 1.5),
    "diffuser": spots(33, 15),
    "wider than the sensor": spots(127, 0),
}


def functions(psf, mode="same"):
    back = {"same": "same", "valid": "full", "full": "valid"}[mode]
    return (
        lambda x: signal.fftconvolve(x, psf, mode),
        lambda y: signal.fftconvolve(y, psf[::-1, ::-1], back),
    )


def noisy(y, std):
    return y + np.random.default_rng(1).normal(0, std, y.shape)


def filtered(y, psf):
    return wiener(np.pad(y, 32, "edge"), psf, 0.01, clip=False)[32:-32, 32:-32]


@pytest.fixture(scope="module")
def scene(photograph):
    return np.pad(photograph[16:112:2, 16:112:2], 8).astype(float)


@pytest.mark.parametrize("snr", [30, 55])
@pytest.mark.parametrize("psf", PSFS)
def test_two_functions_do_as_well_as_the_lensless_camera(scene, psf, snr):
    camera = cs.operator("lensless", psf=PSFS[psf], shape=scene.shape)
    y, (forward, adjoint) = cs.simulate(scene, camera, snr=snr), functions(PSFS[psf])
    least = cs.psnr(scene, cs.reconstruct(y, camera), 255) - 1.5
    assert cs.psnr(scene, cs.reconstruct(y, (forward, adjoint)), 255) > least
    flat = lambda x: forward(x).ravel(), lambda r: adjoint(r.reshape(y.shape))
    assert cs.psnr(scene, cs.reconstruct(y.ravel(), flat), 255) > least


def test_a_psf_wider_than_the_sensor_beats_the_best_damped_inverse(scene):
    psf = PSFS["wider than the sensor"]
    y = noisy(functions(psf)[0](scene), 0.02)
    capture = cs.load(y, psf=psf)
    inverses = (lsqr(capture.operator, y.ravel(), damp, 0, 0)[0] for damp in (3e-4, 1e-3, 3e-3))
    best = max(cs.psnr(scene.ravel(), x, 255) for x in inverses)
    assert cs.psnr(scene, result := capture.reconstruct(), 255) > best + 3
    assert not result.warnings


@pytest.mark.parametrize("mode", ["same", "valid", "full"])
@pytest.mark.parametrize("psf", ["shake", "bell"])
def test_the_noise_is_measured_whatever_happens_at_the_borders(photograph, psf, mode):
    pair = functions(PSFS[psf], mode)
    result = cs.reconstruct(noisy(pair[0](photograph), 2), pair, shape=photograph.shape)
    assert result.noise_std == pytest.approx(2, rel=0.15)
    assert BEYOND_NOTE not in result.notes


def test_a_blur_that_varies_over_the_frame_gains_from_less_noise(scene):
    places = np.arange(64)
    matrix = np.exp(-((places[:, None] - places) ** 2) / 2 / (0.7 + places / 40) ** 2)
    pair = lambda x: matrix @ x @ matrix.T, lambda y: matrix.T @ y @ matrix
    results = (cs.reconstruct(cs.simulate(scene, pair, snr=snr), pair) for snr in (35, 60))
    rough, clean = (cs.psnr(scene, result, 255) for result in results)
    assert clean > rough + 1.5


def test_only_a_blur_is_taken_for_one(scene):
    mask = np.random.default_rng(0).random(scene.shape) < 0.5
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(2, 64, 64)), (0, 2, 2))
    others = [
        (np.copy, np.copy),
        (lambda x: x * mask, lambda y: y * mask),
        cs.operator("hadamard", shape=scene.shape, ratio=1),
        cs.operator("coded-aperture", shape=scene.shape, ratio=0.25),
        cs.operator("separable", left=smooth[0], right=smooth[1]),
    ]
    assert not any(blur_of(as_operator_of(other, scene)) for other in others)
    assert blur_of(as_operator_of(functions(shake()), scene))


@pytest.mark.parametrize("ground", [0, 60])
def test_a_signed_scene_is_not_kept_from_going_negative(photograph, ground):
    scene, pair = photograph[::2, ::2] - 130.0 + ground, functions(PSFS["diffuser"])
    result = cs.reconstruct(noisy(pair[0](scene), 0.1), pair)
    assert NON_NEGATIVE_NOTE not in result.notes
    assert result.image.min() < 0.8 * scene.min()


def test_nor_is_a_ground_just_below_zero(scene):
    pair = functions(shake())
    result = cs.reconstruct(noisy(pair[0](scene - 3), 1), pair)
    assert result.image[:4].mean() == pytest.approx(-3, abs=0.5)


@pytest.mark.parametrize("camera", ["files", "functions", "periodic", "colour", "binned"])
def test_a_photograph_goes_on_beyond_its_frame(photograph, camera):
    psf, wide = shake(), photograph.astype(float)
    y, scene = noisy(signal.fftconvolve(wide, psf, "valid"), 0.5), wide[5:-5, 5:-5]
    plain = filtered(y, psf)
    if camera == "functions":
        result = cs.reconstruct(y, functions(psf))
    elif camera == "periodic":
        methods = ndimage.convolve, ndimage.correlate
        result = cs.reconstruct(y, [lambda x, f=f: f(x, psf, mode="wrap") for f in methods])
    elif camera == "colour":
        y, scene, plain = (np.dstack([it, it / 2, 255 - it]) for it in (y, scene, plain))
        result = cs.load(y, psf=psf).reconstruct()
    elif camera == "binned":
        scene, plain = (it.reshape(59, 2, 59, 2).mean(axis=(1, 3)) for it in (scene, plain))
        result = cs.load(y, psf=psf, operator="lensless:binning=2").reconstruct()
    else:
        result = cs.load(y, psf=psf).reconstruct()
    assert (result.warnings, BEYOND_NOTE in result.notes) == ((), True)
    assert cs.psnr(scene, result, 255) > cs.psnr(scene, plain, 255) + 2
    assert cs.psnr(scene[:6], result.image[:6], 255) > cs.psnr(scene[:6], plain[:6], 255)


def test_a_start_and_a_callback_have_the_photographs_own_shape(photograph):
    y, steps = signal.fftconvolve(photograph, shake(), "valid"), []
    result = cs.reconstruct(y, functions(shake()), start=y, callback=steps.append, holdout=0.05)
    assert BEYOND_NOTE in result.notes
    assert {step.estimate.shape for step in steps} == {y.shape}
    assert result.holdout_db > 30


@pytest.mark.skipif("CSIMG_DATA" not in os.environ, reason="CSIMG_DATA names no public data.")
@pytest.mark.parametrize("name", ["shake1", "shake2"])
def test_real_camera_shake_beats_a_wiener_filter(name):
    file = Path(os.environ["CSIMG_DATA"]) / "blur-real" / f"{name}.mat"
    y, psf, sharp = (loadmat(file)[key].astype(float) for key in ("meas", "psf", "sharp"))

    def aligned(x):
        moved = (np.roll(x, np.subtract(shift, 6), (0, 1)) for shift in np.ndindex(13, 13))
        return max(cs.psnr(sharp[15:-15, 15:-15], it[15:-15, 15:-15], 255) for it in moved)

    assert aligned(cs.load(file).reconstruct().image) > aligned(filtered(y, psf))
