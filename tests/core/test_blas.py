"""BLAS has one thread during a run, more for large products, and its own number afterwards."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import csimaging as cs
from csimaging.core.blas import SharedLimit, one_blas_thread, threads_for
from csimaging.core.threads import thread_limit

pytestmark = pytest.mark.usefixtures("two_blas_threads")


def threads():
    return {it["num_threads"] for it in threadpool_info() if it["user_api"] == "blas"}


def test_any_camera_runs_on_one_thread_even_if_the_run_fails():
    matrix, seen = np.random.default_rng(0).normal(size=(40, 64)), []

    def fail(step):
        seen.append(threads())
        raise KeyError

    camera = (lambda x: matrix @ x.ravel()), (lambda y: (y @ matrix).reshape(8, 8))
    with pytest.raises(KeyError):
        cs.reconstruct(matrix[:, 0], camera, shape=(8, 8), callback=fail)
    assert (seen, threads()) == ([{1}], {2})


@pytest.mark.parametrize(
    ("multiplications", "allowed", "expected"), [(10**6, 8, 1), (10**10, 8, 2), (10**10, 1, 1)]
)
def test_a_large_product_gets_threads_but_never_more_than_the_user_allows(
    multiplications, allowed, expected
):
    with one_blas_thread(), thread_limit(allowed):
        with threads_for(multiplications):
            assert threads() == {expected}
        assert threads() == {1}


def test_a_plugin_can_take_the_threads_back_as_a_built_in_one_does():
    seen = set()

    def prior(x, sigma):
        with threadpool_limits(2):
            seen.update(threads())
        return x

    cs.reconstruct(np.ones(4), np.eye(4), transform=prior, iterations=2)
    assert seen == {2}


@pytest.mark.parametrize(("shared", "meanwhile"), [(True, 1), (False, 2)])
def test_the_threads_come_back_when_the_first_run_in_is_not_the_last_out(shared, meanwhile):
    limit, counts = SharedLimit().held if shared else one_blas_thread, []
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        runs = [(one, limit()), (other, limit())]
        for thread, run in runs:
            thread.submit(run.__enter__).result()
        for thread, run in runs:
            thread.submit(run.__exit__, None, None, None).result()
            counts.append(threads())
    assert counts == [{meanwhile}, {2}]
