from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import csimaging as cs
from csimaging.core.threads import in_strips, thread_limit


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("patch-dct", (410, 520)),
        ("tv", (301, 170, 8)),
        ("diffusion", (401, 510, 8)),
        ("nonlocal", (150, 40)),
    ],
)
def test_a_prior_gives_the_same_bits_on_any_number_of_threads(name, shape):
    x = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    results = []
    for count in (1, 2, 3):
        with thread_limit(count):
            results.append(cs.transform(name).denoise(x, 0.7))
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


def test_threads_can_share_an_operator_and_a_prior(photograph):
    camera, prior = cs.operator("hadamard", shape=photograph.shape), cs.transform("tv")
    y = camera.forward(photograph)

    def solve(_):
        return cs.reconstruct(y, camera, transform=prior, iterations=20).image

    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(solve, range(4)))
    assert all(np.array_equal(image, solve(None)) for image in images)


def test_an_error_in_any_strip_is_raised():
    with thread_limit(2), pytest.raises(ZeroDivisionError):
        in_strips(lambda start, stop: 1 / (stop - 4), 4)
