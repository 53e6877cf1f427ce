import numpy as np
import pytest
from skimage import data, transform

import csimaging as cs


def frozen(array):
    """Any attempt to write to an input fails the test that makes it."""
    array.flags.writeable = False
    return array


@pytest.fixture(scope="session")
def scene():
    """32×24 in 0..255: not square, so that a transposition shows. A flat guess scores 11 dB."""
    return frozen(transform.downscale_local_mean(data.camera()[:, 64:448], 16).astype(np.float32))


@pytest.fixture(scope="session")
def matrix(scene):
    return frozen(np.random.default_rng(0).normal(size=(300, scene.size)).astype(np.float32))


@pytest.fixture(scope="session")
def camera(scene):
    return cs.operator("hadamard", shape=scene.shape, ratio=0.4)


@pytest.fixture(scope="session")
def y(scene, camera):
    return frozen(camera.forward(scene))


@pytest.fixture(autouse=True)
def silence(capfd, recwarn):
    """The library prints nothing, and warns only where a test expects it."""
    yield
    assert capfd.readouterr() == ("", "")
    assert not [w.message for w in recwarn if issubclass(w.category, UserWarning | RuntimeWarning)]
