import numpy as np
import pytest
from scipy import stats
from skimage import data, transform

import csimaging as cs
from csimaging.testing import check_solver

SCENE = transform.downscale_local_mean(data.camera(), 8).astype(np.float32)
RANDOM = ["gaussian", "binary", "binary:signed=false", "hadamard", "hadamard:split=true"]


def score(A, snr=None, **options):
    result = cs.reconstruct(cs.simulate(SCENE, A, snr=snr), A, **options)
    return cs.psnr(SCENE, result.image, 255)


def test_it_keeps_the_contract():
    check_solver("damp")


class Soft(cs.Denoiser):
    def __init__(self):
        self.sigmas = []

    def denoise(self, x, sigma):
        self.sigmas.append(sigma)
        return np.sign(x) * np.maximum(np.abs(x) - 1.3 * sigma, 0)


def test_the_prior_sees_gaussian_noise_of_the_level_it_is_told():
    """This is what the Onsager term is for. Without it, the two part within a few iterations."""
    x, prior, steps = np.zeros(4000, np.float32), Soft(), []
    x[::12] = np.random.default_rng(0).choice([-1, 1], 334)
    A = cs.operator("gaussian", shape=x.shape, ratio=0.4)
    options = {"solver": "damp:step_size=1", "iterations": 10, "callback": steps.append}
    cs.reconstruct(A.forward(x), A, transform=prior, **options)
    for step, sigma in zip(steps, prior.sigmas, strict=True):
        noise = step.projected - x
        assert noise.std() == pytest.approx(sigma, rel=0.1)
        assert abs(stats.kurtosis(noise)) < 0.3
    assert prior.sigmas[-1] < prior.sigmas[0] / 3


@pytest.mark.parametrize("name", RANDOM)
def test_it_recovers_a_picture_and_stops_by_itself(name):
    A = cs.operator(name, shape=SCENE.shape, ratio=0.25)
    result = cs.reconstruct(A.forward(SCENE), A, solver="damp")
    assert cs.psnr(SCENE, result.image, 255) > 27
    assert result.stop_reason == "converged"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("prior", ["patch-dct", "tv", "wavelet"])
@pytest.mark.parametrize(
    ("ratio", "snr", "least"), [(0.02, None, 12), (0.2, 20, 16), (0.7, 50, 28)]
)
def test_it_is_stable_from_few_readings_to_many(ratio, snr, least, prior, seed):
    """A flat picture scores 11 dB. The floors are for the wavelet, the weakest of these priors."""
    A = cs.operator("hadamard", shape=SCENE.shape, ratio=ratio, seed=seed)
    assert score(A, snr, solver="damp", transform=prior) > least


def test_the_scale_of_a_matrix_and_of_the_scene_do_not_matter():
    matrix = np.random.default_rng(0).random((1000, SCENE.size), np.float32)
    for gain, unit in ((1, 1), (1e4, 1e-6)):
        A = cs.operator("matrix", matrix=gain * matrix, shape=SCENE.shape)
        image = cs.reconstruct(A.forward(unit * SCENE), A, solver="damp", holdout=0.02).image
        assert cs.psnr(SCENE, image / unit, 255) > 27


@pytest.mark.parametrize("level", [0, 50])
def test_a_flat_scene_is_recovered(level):
    A = cs.operator("hadamard", shape=(32, 32), ratio=0.25)
    image = cs.reconstruct(A.forward(np.full((32, 32), level)), A, solver="damp").image
    np.testing.assert_allclose(image, level, atol=0.01)


@pytest.mark.parametrize(
    "spec",
    [
        "hadamard:order=natural",
        "hadamard:order=multilevel",
        "hadamard:ratio=0.9",
        "hadamard:ratio=0.001",
        "block:size=16",
        "coded-aperture",
        "cacti:shape=32x32x4",
        "cassi:shape=32x32x4",
    ],
)
def test_a_structured_operator_is_refused(spec):
    A = cs.operator(spec, shape=SCENE.shape, ratio=0.25)
    with pytest.raises(cs.InputError, match="Use the solver gap"):
        cs.reconstruct(A.forward(np.ones(A.input_shape)), A, solver="damp")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda A: A * np.geomspace(1, 10, len(A))[:, None],
        lambda A: A * np.geomspace(1, 5, A.shape[1]),
        lambda A: A + np.roll(A, 1, axis=0),
        lambda A: A + np.roll(A, 1, axis=1),
        lambda A: A + 0.3 * A[0],
    ],
    ids=["uneven rows", "uneven columns", "related rows", "smooth rows", "a shared pattern"],
)
def test_a_matrix_is_judged_by_what_it_does(spoil):
    A = spoil(np.random.default_rng(0).normal(size=(300, 1024)))
    with pytest.raises(cs.InputError, match="does not suit"):
        cs.reconstruct(A @ np.ones(1024), A, solver="damp", shape=(32, 32))


def test_a_bad_step_size_is_refused():
    with pytest.raises(cs.InputError, match="step_size"):
        cs.solver("damp:step_size=1.5")
