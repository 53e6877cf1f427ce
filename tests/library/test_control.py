"""Warm starts, bounds, callbacks and what objects say of themselves."""

import numpy as np
import pytest

import csimaging as cs

SOLVERS = ["gap", "ait", "fista", "admm", "gap:sparsity=5000", "fista:weight=1", "admm:weight=1"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_warm_start_is_ahead_of_a_cold_one(solver, scene, camera, y):
    cold, warm = (
        cs.reconstruct(y, camera, solver=solver, start=start, iterations=3)
        for start in (None, scene)
    )
    assert cs.psnr(scene, warm.image, 255) > cs.psnr(scene, cold.image, 255) + 1
    assert not np.shares_memory(warm.image, scene)


@pytest.mark.parametrize("iterations", [3, 20, None])
def test_resuming_from_a_result_does_not_spoil_it(iterations, scene, camera, y):
    first = cs.reconstruct(y, camera).image
    again = cs.reconstruct(y, camera, start=first, iterations=iterations).image
    assert cs.psnr(scene, again, 255) > cs.psnr(scene, first, 255) - 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_estimate_keeps_the_bounds(solver, camera, y):
    seen = []
    result = cs.reconstruct(
        y, camera, solver=solver, bounds=(40, 180), iterations=12, callback=seen.append
    )
    values = np.array([result.image, *(step.estimate for step in seen)])
    assert (values.min(), values.max()) == (40, 180)


def test_non_negativity_recovers_what_is_lost_without_it():
    A, x = np.random.default_rng(0).normal(size=(60, 200)), np.zeros(200)
    x[::10] = np.linspace(1, 2, 20)
    free, bounded = (
        cs.reconstruct(A @ x, A, solver="fista:weight=0.1", bounds=bounds, iterations=2000).image
        for bounds in (None, (0, None))
    )
    assert np.abs(bounded - x).max() < 0.05 < np.abs(free - x).max()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("last", [1, 17])
def test_a_callback_stops_the_run_at_that_step(solver, last, camera, y):
    steps = []

    def watch(step):
        steps.append(step)
        return np.equal(step.iteration, last)

    result = cs.reconstruct(y, camera, solver=solver, iterations=20, callback=watch)
    assert (result.stop_reason, result.iterations) == ("callback", last)
    assert [step.iteration for step in steps] == list(range(1, last + 1))
    np.testing.assert_array_equal(result.image, steps[-1].estimate)


def test_only_true_stops_it(camera, y):
    assert cs.reconstruct(y, camera, iterations=4, callback=lambda step: 7).iterations == 4


def test_an_error_in_a_callback_reaches_the_caller(camera, y):
    with pytest.raises(ZeroDivisionError):
        cs.reconstruct(y, camera, callback=lambda step: 1 / 0)


def test_missing_readings_are_left_out_of_a_copy(scene, camera, y):
    holed = y.copy()
    holed[5:9] = np.nan
    with pytest.warns(cs.DataWarning, match="4 of"):
        result = cs.reconstruct(holed, camera)
    assert cs.psnr(scene, result.image, 255) > 23
    assert np.isnan(holed).sum() == 4


def test_complex_scenes_and_starts_are_refused(scene, camera, y):
    for call in (
        lambda x: cs.reconstruct(y, camera, start=x),
        lambda x: cs.simulate(x, camera),
        lambda x: cs.psnr(scene, x, 255),
        camera.forward,
        cs.transform("wavelet").analyze,
    ):
        with pytest.raises(cs.InputError, match="complex"):
            call(scene + 1j)


@pytest.mark.parametrize(
    "arguments",
    [
        {"bounds": (1, 0)},
        {"bounds": 0},
        {"bounds": (0, np.nan)},
        {"bounds": (0, 1j)},
        {"bounds": ("low", "high")},
        {"start": np.zeros((24, 32))},
        {"iterations": 0},
        {"holdout": 5},
        {"holdout": "0.1"},
        {"solver": cs.Solver},
        {"callback": "print"},
    ],
    ids=str,
)
def test_a_bad_argument_raises_the_documented_error(arguments, camera, y):
    with pytest.raises(cs.InputError, match=next(iter(arguments))):
        cs.reconstruct(y, camera, **arguments)


def test_reprs_are_short_and_say_what_matters(camera, y):
    steps = []
    result = cs.reconstruct(y, camera, iterations=9, holdout=0.1, callback=steps.append)
    assert repr(camera) == "<Hadamard (32, 24) → (307,)>"
    for fact in ("32×24 float32", "9 iterations", "hold-out"):
        assert fact in repr(result)
    assert repr(steps[1]) == "Step(iteration=2, planned=9)"
