"""A camera rebuilt from what probing found must be the camera that its plugin would build."""

import pickle

import numpy as np
import pytest

import csimaging as cs
from csimaging.calibration.models.coding import planes_of, with_masks
from csimaging.calibration.models.remasked import Remasked

CAMERAS = {
    "cacti": (20, 18, 4),
    "cacti:bayer=grbg": (20, 18, 4),
    "cacti:shape=20x18x3x4": (20, 18, 4),
    "cassi:bands=4,step=2,direction=-1": (20, 18),
    "cassi:bands=4,step=1.5": (20, 18),
    "cassi:bands=3,step=1,shots=2": (20, 18, 2),
    "cup:frames=4": (20, 18),
    "coded-aperture:cell=2x3": (40, 53),
}


@pytest.fixture(params=CAMERAS)
def pair(request, rng):
    """The camera of a mask that is then moved down a row, and the camera of the moved mask."""
    mask = rng.integers(2, size=CAMERAS[request.param]) * rng.uniform(
        0.5, 1, CAMERAS[request.param]
    )
    given = cs.operator(request.param, mask=mask)
    planes = with_masks(planes_of(given), lambda plane: np.roll(plane.masks, 1, axis=0))
    remasked = pickle.loads(pickle.dumps(Remasked(given, planes)))
    return remasked, cs.operator(request.param, mask=np.roll(mask, 1, axis=0))


def test_it_measures_and_solves_as_the_true_camera(pair, rng):
    remasked, true = pair
    x, y = rng.random(true.input_shape), rng.random(true.output_shape)
    np.testing.assert_allclose(remasked.forward(x), true.forward(x), atol=1e-4)
    np.testing.assert_allclose(remasked.adjoint(y), true.adjoint(y), atol=1e-4)
    for rho in (0, 0.3):
        r = true.forward(x)
        z = remasked.solve_gram(r, rho)
        np.testing.assert_allclose(true.forward(true.adjoint(z)) + rho * z, r, atol=2e-3)


def test_a_window_gives_its_part_of_the_readings(pair, rng):
    remasked, true = pair
    rows, columns = slice(4, 16), slice(0, true.input_shape[1])
    x, (part, index) = rng.random(true.input_shape), remasked.window(rows, columns)
    expected = true.window(rows, columns)[0].forward(x[rows, columns])
    assert expected.shape == true.forward(x)[index].shape
    np.testing.assert_allclose(part.forward(x[rows, columns]), expected, atol=1e-4)


def test_the_solve_that_lacks_some_readings(rng, dense):
    given = cs.operator("cassi:bands=3,step=1.5", mask=rng.uniform(0.2, 1, (16, 16)))
    missing, r = np.arange(5, 300, 7), rng.random(given.output_shape)
    kept = np.delete(np.arange(r.size), missing)
    rows, expected = dense(given)[kept], np.zeros(r.size)
    expected[kept] = np.linalg.solve(rows @ rows.T + 0.1 * np.eye(len(kept)), r.ravel()[kept])
    part = Remasked(given, planes_of(given)).approximation(missing)
    np.testing.assert_allclose(part.solve_gram(r, 0.1).ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("spec", ["hadamard", "gaussian", "lensless"])
def test_other_cameras_have_no_planes(spec):
    assert planes_of(cs.operator(spec, shape=(32, 32))) == ()
