import pickle

import numpy as np
import pytest

import csimaging as cs
from csimaging.recon.reconstruct import plan_for, reconstruct_tile


class Costly(cs.Denoiser):
    calls = 0

    def denoise(self, x, sigma):
        self.calls += 1
        return x

    def schedule(self, scene):
        return cs.Schedule(iterations=5, refines=True)


@pytest.fixture
def capture(photograph):
    camera = cs.operator("hadamard", shape=(64, 64), ratio=0.3)
    return photograph[:64, :64], camera, camera.forward(photograph[:64, :64])


def test_following_a_schedule_gives_the_picture_that_tuning_gives(capture):
    scene, camera, y = capture
    schedule = pickle.loads(pickle.dumps(plan_for(y, camera)))
    followed, tuned = reconstruct_tile(y, camera, schedule), cs.reconstruct(y, camera)
    assert cs.psnr(scene, followed.image, 255) > cs.psnr(scene, tuned.image, 255) - 0.3
    assert (tuned.history[0].stage, tuned.history[-1].stage) == ("pilot", "finish")


def test_a_costly_prior_runs_in_the_tiles_and_not_for_their_schedule(capture):
    _, camera, y = capture
    prior = Costly()
    schedule = plan_for(y, camera, transform=prior, noise=1)
    assert prior.calls == 0
    assert reconstruct_tile(y, camera, schedule, transform=prior).noise_std == 1
    assert prior.calls == 4
    assert plan_for(y, camera, solver="gap:sparsity=9") is None


def test_progress_is_logged_and_the_callback_still_runs(capture, capsys):
    _, camera, y = capture
    result = cs.reconstruct(y, camera, progress=True, callback=lambda step: step.iteration == 3)
    assert result.iterations == 3
    assert capsys.readouterr().err.startswith("Reconstructing: 2%\n")


@pytest.mark.parametrize(("takes", "shape"), [(False, (8, 8, 4)), (True, (8, 8, 3, 4))])
def test_a_prior_is_given_colour_video_whole_only_if_it_says_so(takes, shape):
    class Camera(cs.Operator):
        input_shape, output_shape, scene = (8, 8, 3, 4), (8, 8, 3), "video"

        def forward(self, x):
            return x.sum(axis=3)

        def adjoint(self, y):
            return np.repeat(y[..., None], 4, axis=3)

    class Prior(cs.Denoiser):
        takes_colour_video = takes

        def denoise(self, x, sigma):
            assert x.shape == shape
            return x

    y = np.random.default_rng(0).random((8, 8, 3))
    image = cs.reconstruct(y, Camera(), transform=Prior()).image
    assert np.allclose(image.sum(axis=3), y, atol=0.01)
