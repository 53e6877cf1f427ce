"""The tuned default needs no word on scale or noise."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from hypothesis import given
from hypothesis import strategies as st

import csimaging as cs

SOLVERS = ["gap", "ait", "fista", "admm"]
PRIORS = ["patch-dct", "dct", "wavelet", "identity", "tv", "diffusion", "nonlocal:effort=0.1"]


def decibels(scene, camera, snr=None, **settings):
    result = cs.reconstruct(cs.simulate(scene, camera, snr=snr), camera, **settings)
    return cs.psnr(scene, result.image, 255)


@pytest.mark.parametrize("solver", [*SOLVERS, "gap:step_size=1.2", "gap:step_size=0.5"])
@pytest.mark.parametrize("name", ["hadamard", "binary", "block"])
def test_every_solver_recovers_a_photograph(photograph, name, solver):
    scene = photograph[16:80, 32:96]
    assert decibels(scene, cs.operator(name, shape=scene.shape, ratio=0.3), solver=solver) > 25


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_coded_aperture_beats_cubic_interpolation_of_its_cells(photograph, solver):
    camera = cs.operator("coded-aperture", shape=photograph.shape, ratio=0.25)
    means = camera.forward(photograph) / camera.forward(np.ones(photograph.shape))
    cubic = scipy.ndimage.zoom(means, 2, mode="reflect", grid_mode=True)
    assert decibels(photograph, camera, solver=solver) > cs.psnr(photograph, cubic, 255)


def test_a_step_near_two_stays_stable(photograph):
    camera = cs.operator("hadamard", shape=photograph.shape)
    result = cs.reconstruct(camera.forward(photograph), camera, solver="gap:step_size=1.9")
    assert result.history[-2].residual < result.history[0].residual / 2


def test_gap_and_ait_are_one_algorithm_on_orthonormal_rows(photograph):
    camera = cs.operator("hadamard", shape=photograph.shape)
    gap, ait = (decibels(photograph, camera, transform="tv", solver=name) for name in SOLVERS[:2])
    assert gap == pytest.approx(ait, abs=0.01)


@pytest.mark.parametrize("prior", PRIORS)
@given(power=st.integers(-60, 60))
def test_scaling_the_measurements_scales_the_result(photograph, prior, power):
    camera = cs.operator("hadamard", shape=(20, 24), ratio=0.4)
    y = cs.simulate(photograph[30:50, 50:74], camera, snr=25)
    plain, scaled = (
        cs.reconstruct(y * gain, camera, transform=prior, iterations=10).image / gain
        for gain in (1.0, 2.0**power)
    )
    assert np.allclose(plain, scaled, atol=0.05)


@pytest.mark.parametrize(
    ("prior", "gain"), [("diffusion", 1e-4), ("diffusion", 115), (None, 2.0**-13)]
)
def test_the_scale_of_a_mask_does_not_matter(photograph, prior, gain):
    """Rounding can tip the default's choice of a motion, so it gets a gain that rounds nothing."""
    video = np.dstack([photograph[k : k + 64, :64] for k in range(8)])
    mask = np.random.default_rng(0).random(video.shape)
    plain, scaled = (
        decibels(video, cs.operator("cacti", mask=m), transform=prior) for m in (mask, gain * mask)
    )
    assert scaled == pytest.approx(plain, abs=0.01)


@pytest.mark.parametrize("spec", ["hadamard", "hadamard:ratio=0.5", "coded-aperture"])
def test_noise_is_found_and_not_fitted(photograph, spec):
    camera = cs.operator(spec, shape=photograph.shape)
    y = cs.simulate(photograph, camera, snr=20)
    noise = y - camera.forward(photograph)
    result = cs.reconstruct(y, camera)
    assert 0.7 < result.noise_std / noise.std() < 1.2
    exact = result.image + camera.adjoint(camera.solve_gram(y - camera.forward(result.image)))
    assert cs.psnr(photograph, result.image, 255) > cs.psnr(photograph, exact, 255) + 0.5


def test_the_noise_of_pairs_is_given_for_one_raw_reading(photograph):
    camera = cs.operator("hadamard", shape=photograph.shape, ratio=0.3, split=True)
    y = camera.forward(photograph) + np.random.default_rng(0).normal(0, 4000, camera.output_shape)
    assert cs.reconstruct(y, camera).noise_std == pytest.approx(4000, rel=0.25)


def test_a_poor_prior_does_not_report_its_misfit_as_noise(photograph):
    camera = cs.operator("hadamard", shape=photograph.shape)
    assert cs.reconstruct(camera.forward(photograph), camera, transform="wavelet").noise_std is None


def test_a_bright_object_on_a_plain_background_is_not_left_speckled():
    scene = skimage.data.moon()[:256, :256]
    assert decibels(scene, cs.operator("block", shape=scene.shape)) > 37


def test_without_noise_none_is_reported_and_the_measurements_are_met(photograph):
    camera = cs.operator("hadamard", shape=photograph.shape, ratio=0.3)
    result = cs.reconstruct(camera.forward(photograph), camera)
    assert result.noise_std is None
    assert result.history[-1].residual < 1e-4


def test_patterns_of_zeros_and_ones_do_as_well_as_signed_ones(photograph):
    signed, unsigned = (
        decibels(photograph, cs.operator("hadamard", shape=photograph.shape, ratio=0.3, signed=s))
        for s in (True, False)
    )
    assert unsigned == pytest.approx(signed, abs=0.2)


def test_the_simulated_snr_is_exact(photograph):
    camera = cs.operator("hadamard", shape=photograph.shape)
    clean, noisy = (cs.simulate(photograph, camera, snr=snr) for snr in (None, 20))
    assert np.sum(clean**2) / np.sum((noisy - clean) ** 2) == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sparse_signal_is_recovered_with_no_sparsity_given(solver):
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(300, 512)), np.zeros(512)
    x[rng.choice(512, 20, replace=False)] = rng.normal(size=20)
    assert np.abs(cs.reconstruct(A @ x, A, solver=solver).image - x).max() < 1e-3


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (32, 32), (9, 9, 3)])
def test_a_flat_scene_comes_back_flat(prior, level, shape):
    camera = cs.operator("hadamard", shape=shape, ratio=0.5)
    image = cs.reconstruct(camera.forward(np.full(shape, level)), camera, transform=prior).image
    assert np.allclose(image, level, atol=0.01)


@pytest.mark.parametrize("prior", PRIORS)
def test_a_fully_sampled_scene_is_exact(photograph, prior):
    camera = cs.operator("hadamard", shape=photograph.shape, ratio=1)
    assert decibels(photograph, camera, transform=prior) > 70


@pytest.mark.parametrize("prior", ["patch-dct", "nonlocal"])
@pytest.mark.filterwarnings("ignore:.*too short")
@pytest.mark.parametrize("count", [1, 2, 7, 8, 9, 13])
def test_the_iterations_asked_for_are_run(photograph, prior, count):
    camera = cs.operator("hadamard", shape=(32, 32), ratio=0.3)
    y = camera.forward(photograph[:32, 40:72])
    result = cs.reconstruct(y, camera, transform=prior, iterations=count)
    assert [record.iteration for record in result.history] == list(range(1, count + 1))


def test_default_bounds_hold_for_light_and_give_way_to_a_signed_scene(photograph):
    cube = np.dstack([photograph[20:52, 40:72]] * 3) - 100
    camera = cs.operator("cassi", shape=cube.shape)
    for scene, negative in ((cube.clip(0), False), (cube, True)):
        image = cs.reconstruct(camera.forward(scene), camera, transform="tv").image
        assert (image.min() < 0) == negative
