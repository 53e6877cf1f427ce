"""From measurements to a scene."""

import math
import warnings
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.core.arrays import Array, Shape, finite_array, length, real_array, shaped
from csimaging.core.errors import DataWarning, InputError
from csimaging.core.operator import Operator, scene_kind
from csimaging.core.prior import Denoiser
from csimaging.core.solver import Level, Problem, Solver
from csimaging.pipeline.adapters import (
    PriorLike,
    as_operator,
    as_prior,
    as_solver,
    default_transform,
)
from csimaging.pipeline.annealing import anneal, finish
from csimaging.pipeline.driver import Callback, Driver, Stopped
from csimaging.pipeline.holdout import Holdout
from csimaging.pipeline.noise import refit_noise
from csimaging.pipeline.readings import dead_readings
from csimaging.pipeline.result import Result
from csimaging.pipeline.subset import Subset

Bounds = tuple[float | None, float | None]

_UNSCHEDULED_ITERATIONS = 500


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
    holdout: float | None = None,
    callback: Callback | None = None,
) -> Result:
    """Recover the scene whose `measurements` were taken through `operator`.

    Args:
        measurements: Real readings, in the operator's output shape or flat. NaN and dead ones
            are left out, with a `DataWarning`.
        operator: An `Operator` or its name, a dense or sparse matrix, a SciPy or PyLops linear
            operator, or a pair of functions (forward, adjoint).
        transform: The prior: a name, a `Denoiser`, or a function (image, sigma) → image. The
            default suits the operator.
        solver: A `Solver` or its name.
        shape: The scene's shape, where the operator does not know it.
        iterations: How many to run. The default is the prior's schedule.
        start: An estimate to start from.
        bounds: The least and greatest value of a pixel. Either may be None.
        holdout: The share of measurements to leave out and predict, for `Result.holdout_db`.
        callback: Called with each `Step`. Returning True stops the run.

    Raises:
        InputError: An argument cannot be used.
        DivergenceError: The iteration ran away.
    """
    given = np.asarray(measurements)
    real_array(given[..., :0] if given.ndim else given, "measurements")
    camera = as_operator(operator, given, shape)
    default = default_transform(camera)
    prior, algorithm = as_prior(default if transform is None else transform), as_solver(solver)
    if iterations is not None and not (isinstance(iterations, int | np.integer) and iterations > 0):
        raise InputError(f"The iterations must be a whole number, 1 or more, not {iterations!r}.")

    scene = scene_kind(camera)
    schedule = prior.schedule(scene)
    planned = iterations or (
        schedule.iterations if algorithm.scheduled else _UNSCHEDULED_ITERATIONS
    )
    zero = np.zeros(camera.input_shape, camera.dtype)
    driver = Driver(algorithm, zero, planned, callback)

    raw = shaped(given, tuple(camera.output_shape), "measurements", camera.dtype)
    A, y, notes = _usable(camera, raw)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    check = None if holdout is None else _holdout(A, y, holdout)
    if check:
        A, y = check.operator, check.measurements
    problem = Problem(
        measurements=y,
        operator=A,
        prior=prior.begin(scene),
        start=zero,
        levels=(),
        bounds=_checked_bounds(bounds),
    )
    if start is not None:
        start = shaped(finite_array(start, "start", A.dtype), zero.shape, "start", A.dtype)
        problem = replace(problem, start=problem.clip(start.copy()))
    elif algorithm.scheduled:
        problem = replace(problem, start=problem.clip(A.first_guess(y)))
    driver.estimate = problem.start

    noise_std = None
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            if not algorithm.scheduled:
                _iterate(driver, problem, until_converged=iterations is None)
            elif schedule.refines:
                noise_std = _refine(driver, problem, prior, as_prior(default), start is not None)
            else:
                noise_std = anneal(driver, problem, schedule, start is not None).noise_std
        driver.verify()
        if scene == "signal" or not algorithm.scheduled:
            noise_std = refit_noise(problem, driver.estimate) or noise_std
    except Stopped:
        driver.stop_reason = "callback"
        driver.verify()
    except KeyboardInterrupt:
        driver.stop_reason = "interrupted"
        driver.verify()
    return Result(
        image=driver.estimate,
        history=tuple(driver.history),
        stop_reason=driver.stop_reason,
        seconds=driver.seconds,
        noise_std=noise_std,
        holdout_db=check.score(driver.estimate) if check else None,
        warnings=tuple(notes),
    )


def _iterate(driver: Driver, problem: Problem, until_converged: bool) -> None:
    """Run a solver that sets its own thresholds."""
    before, tolerance = problem.start, 4 * np.finfo(problem.start.dtype).eps
    for step in driver.run(replace(problem, levels=repeat(Level(0.0, 0.0), driver.planned))):
        if until_converged and length(step.projected - before) <= tolerance * length(before):
            break
        before = step.projected
    if driver.remaining:
        driver.stop_reason = "converged"


def _refine(
    driver: Driver, problem: Problem, prior: Denoiser, fast: Denoiser, warm: bool
) -> float | None:
    """Run the fast prior unseen, then the costly one from its result."""
    scene = scene_kind(problem.operator)
    schedule, quick = prior.schedule(scene), fast.schedule(scene)
    scout = Driver(driver.solver, problem.start, quick.iterations, None)
    try:
        findings = anneal(scout, replace(problem, prior=fast.begin(scene)), quick, warm)
    finally:
        driver.estimate = scout.estimate
    start = problem.start if warm else scout.estimate
    first = schedule.first * float(start.std())
    finish(driver, replace(problem, start=start), schedule, findings, first)
    return findings.noise_std


def _usable(camera: Operator, raw: Array) -> tuple[Operator, Array, list[str]]:
    """The operator and readings to solve with, and a warning about any that are left out."""
    missing, notes = ~np.isfinite(raw), []
    dead = dead_readings(np.where(missing, np.nan, raw), camera)
    for flags, fault in ((missing, "NaN or infinite"), (dead, "dead (zero amid light)")):
        if count := np.count_nonzero(flags):
            notes.append(f"{count} of {raw.size} readings are {fault}, and were left out.")
    A, y = camera.simplified(np.where(missing | dead, np.nan, raw))
    if len(omitted := np.flatnonzero(np.isnan(y))):
        if len(omitted) == y.size:
            raise InputError("No reading is usable: all are NaN or infinite. Check the file.")
        A = Subset(A, omitted)
        y = A.select(y)
    return A, y, notes


def _holdout(operator: Operator, y: Array, share: float) -> Holdout:
    if not 0 < share < 1 or y.size < 2:
        raise InputError(
            f"The holdout is a share of several measurements, such as 0.05, not {share}."
        )
    return Holdout(operator, y, min(max(1, round(share * y.size)), y.size - 1), "holdout")


def _checked_bounds(bounds: Bounds | None) -> Bounds:
    if bounds is None:
        return None, None
    if np.shape(bounds) == (2,):
        low, high = (None if bound is None else float(bound) for bound in bounds)
        if (-math.inf if low is None else low) <= (math.inf if high is None else high):
            return low, high
    raise InputError(
        f"The bounds are (low, high) with low ≤ high, such as (0, None), not {bounds}."
    )
