"""From measurements to a scene, whole or tile by tile."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.core.arrays import Array, Shape, length, real_array
from csimaging.core.blas import one_blas_thread
from csimaging.core.hooks import optional_method
from csimaging.core.operator import Operator
from csimaging.core.solver import Level, Problem, Solver, Step
from csimaging.recon.adapters import PriorLike, as_operator, as_solver
from csimaging.recon.arguments import Bounds, check_settings, checked_noise
from csimaging.recon.colour_video import begin
from csimaging.recon.complex_readings import real_readings
from csimaging.recon.driver import Callback, Driver
from csimaging.recon.noise import refit_noise
from csimaging.recon.progress import progress_bar
from csimaging.recon.result import Result
from csimaging.recon.run import Plan, Run


@one_blas_thread()
def reconstruct(
    measurements: ArrayLike,
    operator: Any,
    *,
    transform: PriorLike | None = None,
    solver: str | Solver = "gap",
    shape: Shape | None = None,
    iterations: int | None = None,
    start: ArrayLike | None = None,
    bounds: Bounds | None = None,
    noise: float | None = None,
    holdout: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Result:
    """Recover the scene whose `measurements` were taken through `operator`.

    Args:
        measurements: Readings in the operator's output shape, or flat. They may be complex if the
            operator's are, but the scene is real. NaN and dead ones are left out, with a
            `DataWarning`. Those masked in a masked array draw no warning.
        operator: An `Operator` or its name, a dense or sparse matrix, a SciPy or PyLops linear
            operator, or a pair of functions (forward, adjoint).
        transform: The prior: a name, a `Denoiser`, or a function (image, sigma) → image. By
            default the measurements choose it, and `Result.transform` names it.
        solver: A `Solver` or its name.
        shape: The scene's shape, where the operator does not know it.
        iterations: How many to run. By default the prior's schedule, extended while it gains.
        start: An estimate to start from.
        bounds: The least and greatest value of a pixel. Either may be None. The default is the
            operator's `default_bounds`, if the solver is tuned and the readings allow them.
        noise: The standard deviation of the noise in one reading, if it is known. Zero says that
            there is none. The default is to work it out from the measurements.
        holdout: The share of measurements to leave out and predict, for `Result.holdout_db`.
        callback: Called with each `Step`. Returning True stops the run.
        progress: Whether to show a progress bar, in a terminal or a notebook.

    Returns:
        A `Result`: the scene as its `image`, with the history, the noise level and any warnings.

    Raises:
        InputError: An argument cannot be used.
        DivergenceError: The iteration ran away.

    Example:
        >>> import numpy as np
        >>> import csimaging as cs
        >>> camera = cs.operator("hadamard", shape=(32, 32), ratio=0.25)
        >>> y = camera.forward(np.tri(32))
        >>> cs.reconstruct(y, camera).image.shape
        (32, 32)
    """
    check_settings(iterations, holdout, callback)
    noise = checked_noise(noise)
    given = np.asanyarray(measurements)
    real_array(np.zeros(0, given.dtype).real, "measurements")  # Refuses what is not numeric.
    camera = as_operator(operator, np.asarray(given), shape)
    y = real_readings(given, camera)
    run = Run(y, camera, transform, solver, bounds, holdout, start=start)
    for text in optional_method(camera, "reading_warnings")(np.ma.filled(y, np.nan)):
        run.warn(text, stacklevel=4)
    with _shown(callback, progress) as watch:
        driver, plan = run.driver(iterations, watch), None
        with driver.supervising(run.problem.start):
            if run.solver.scheduled:
                rest, plan = run.plan(driver, noise)
                driver.follow(rest, plan.finish)
            else:
                _iterate(driver, run.problem, until_converged=iterations is None)
    found_noise, noise_std = (plan.found_noise, plan.noise_std) if plan else (False, None)
    if driver.finished:
        is_bare = shape is None and not isinstance(operator, Operator)
        run.check_result(driver, noise, found_noise, may_lack_shape=is_bare)
    if noise is None and driver.finished and (run.scene == "signal" or not run.solver.scheduled):
        noise_std = refit_noise(run.problem, driver.estimate) or noise_std
    return run.result(driver, noise_std if noise is None else noise, plan)


@one_blas_thread()
def plan_for(
    measurements: Array,
    operator: Operator,
    *,
    transform: PriorLike | None = None,
    solver: str | Solver = "gap",
    iterations: int | None = None,
    bounds: Bounds | None = None,
    noise: float | None = None,
    holdout: float | None = None,
) -> Plan | None:
    """Tune on a sample of a scene, with the arguments of `reconstruct`. Only the pilot runs.

    The result is None if the solver sets its own thresholds.
    """
    check_settings(iterations, holdout, None)
    noise = checked_noise(noise)
    if not as_solver(solver).scheduled:
        return None
    run = Run(measurements, operator, transform, solver, bounds, holdout)
    driver = run.driver(iterations, None)
    driver.estimate = run.problem.start
    with np.errstate(over="ignore", invalid="ignore"):
        return run.plan(driver, noise)[1]


@one_blas_thread()
def reconstruct_tile(
    measurements: Array,
    operator: Operator,
    plan: Plan,
    *,
    transform: PriorLike | None = None,
    solver: str | Solver = "gap",
    bounds: Bounds | None = None,
    holdout: float | None = None,
    callback: Callback | None = None,
) -> Result:
    """Like `reconstruct`, but along a `plan` in place of tuning."""
    prior, stages = plan.choice or transform, plan.done + plan.finish
    run = Run(measurements, operator, prior, solver, bounds, holdout, usual=plan.usual)
    driver = run.driver(sum(len(stage.levels) for stage in stages), callback)
    with driver.supervising(run.problem.start):
        driver.follow(run.problem, stages, begin(run.fast, operator))
    return run.result(driver, plan.noise_std, plan)


@contextmanager
def _shown(callback: Callback | None, progress: bool) -> Iterator[Callback | None]:
    """The callback, which also moves a progress bar if one is wanted."""
    if not progress:
        yield callback
        return
    with progress_bar("Reconstructing") as advance:

        def watch(step: Step) -> object:
            advance(step.iteration / step.planned)
            return callback(step) if callback else None

        yield watch
        advance(1)


def _iterate(driver: Driver, problem: Problem, until_converged: bool) -> None:
    """Run a solver that sets its own thresholds."""
    tolerance = 4 * np.finfo(problem.start.dtype).eps
    before: tuple[Array, Array] = problem.start, problem.start
    for step in driver.run(replace(problem, levels=repeat(Level(0.0, 0.0), driver.planned))):
        now = step.projected, step.estimate
        moves = (length(a - b) > tolerance * length(b) for a, b in zip(now, before, strict=True))
        if until_converged and not any(moves):
            break
        before = now
    if driver.remaining:
        driver.stop_reason = "converged"
