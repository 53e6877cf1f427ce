"""An installed operator with only `forward` and `adjoint`, in float64, gets every command."""

import numpy as np
import pytest
from PIL import Image

import csimaging as cs

MINIMAL = """
    class Plugin(cs.Operator):
        def __init__(self, shape: cs.Shape, ratio: float = 0.1, seed: int = 0, gain: float = 1.0):
            size = int(np.prod(shape))
            self.input_shape, self.output_shape = shape, (round(ratio * size),)
            self.rows = gain * np.random.RandomState(seed).randn(*self.output_shape, size)

        def forward(self, x):
            return self.rows @ x.ravel()

        def adjoint(self, y):
            return (y @ self.rows).reshape(self.input_shape)
"""
CAMERA = ("--operator", "minimal:gain=3", "--ratio", 0.3, "--seed", 4)
FEW = ("--iterations", 20)


@pytest.fixture(autouse=True)
def truth(install, picture):
    install("stranger", "operator", "minimal", MINIMAL)
    return np.asarray(Image.open(picture))


def test_it_passes_the_checks(csimg):
    assert csimg("plugins", "check", "minimal", "--json")["passed"]


def test_a_capture_rebuilds_it(csimg, picture, truth):
    csimg("sense", picture, *CAMERA, "-o", "capture.npz")
    report = csimg("reconstruct", "capture.npz", *FEW, "--holdout", 0.05, "-o", "x.npy", "--json")
    assert cs.psnr(truth, np.load("x.npy")) > 20
    assert report["holdout_db"] > 15


def test_readings_of_its_exported_patterns_reconstruct(csimg, truth):
    csimg("patterns", *CAMERA, "--shape", "32x32", "-o", "patterns.npy")
    patterns = np.load("patterns.npy")
    wanted = 3 * np.random.RandomState(4).randn(307, 32, 32)
    np.testing.assert_allclose(patterns, wanted, rtol=1e-5)
    np.savetxt("readings.csv", np.tensordot(patterns, truth))
    camera = ("--operator", "minimal:gain=3", "--seed", 4, "--shape", "32x32")
    csimg("reconstruct", "readings.csv", *camera, *FEW, "-o", "x.npy")
    assert cs.psnr(truth, np.load("x.npy")) > 20
