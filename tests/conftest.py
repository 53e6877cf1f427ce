from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skimage.data
from hypothesis import settings
from threadpoolctl import threadpool_limits

pytest_plugins = ["command_line"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def photograph():
    """A 128×128 grey photograph in 0..255."""
    pixels = skimage.data.camera().astype(np.float32).reshape(128, 4, 128, 4).mean(axis=(1, 3))
    pixels.flags.writeable = False
    return pixels


@pytest.fixture(scope="session")
def dense():
    """Writes an operator out as a float64 matrix, one unit vector at a time."""

    def matrix(operator):
        units = np.eye(np.prod(operator.input_shape)).reshape(-1, *operator.input_shape)
        return np.column_stack([operator.forward(unit).ravel() for unit in units]).astype(float)

    return matrix


@pytest.fixture
def two_blas_threads():
    """Whatever the environment says. The thread that sets them ends, and so gives up control."""
    import scipy.linalg  # noqa: F401

    with ThreadPoolExecutor(1) as thread:
        limit = thread.submit(threadpool_limits, 2).result()
    yield
    with ThreadPoolExecutor(1) as thread:
        thread.submit(limit.restore_original_limits).result()
