"""From measurements to a scene, whole or tile by tile."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csimaging.core.arrays import Array, Shape, finite_array, length, real_array, shaped
from csimaging.core.errors import DataWarning, InputError
from csimaging.core.operator import Operator, scene_kind
from csimaging.core.prior import Denoiser
from csimaging.core.solver import Level, Problem, Solver, Step
from csimaging.recon.adapters import (
    PriorLike,
    as_operator,
    as_prior,
    as_solver,
    default_transform,
)
from csimaging.recon.arguments import Bounds, check_settings, checked_noise
from csimaging.recon.colour_video import begin
from csimaging.recon.dead_readings import dead_readings
from csimaging.recon.driver import Callback, Driver, Stage
from csimaging.recon.holdout import held_out, holdout_score
from csimaging.recon.misfit import misfit_warning
from csimaging.recon.noise import refit_noise
from csimaging.recon.problem import NOTHING_USABLE, from_first_guess, posed
from csimaging.recon.progress import progress_bar
from csimaging.recon.result import Result
from csimaging.recon.tuning import Tuning, schedule_for, tune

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
    noise: float | None = None,
    holdout: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Result:
    """Recover the scene whose `measurements` were taken through `operator`.

    Args:
        measurements: Real readings, in the operator's output shape or flat. NaN and dead ones
            are left out, with a `DataWarning`. Those masked in a masked array draw no warning.
        operator: An `Operator` or its name, a dense or sparse matrix, a SciPy or PyLops linear
            operator, or a pair of functions (forward, adjoint).
        transform: The prior: a name, a `Denoiser`, or a function (image, sigma) → image. The
            default suits the operator.
        solver: A `Solver` or its name.
        shape: The scene's shape, where the operator does not know it.
        iterations: How many to run. The default is the prior's schedule.
        start: An estimate to start from.
        bounds: The least and greatest value of a pixel. Either may be None. The default is the
            operator's `default_bounds`, if the solver is tuned and the readings allow them.
        noise: The standard deviation of the noise in one reading, if it is known. Zero says that
            there is none. The default is to work it out from the measurements.
        holdout: The share of measurements to leave out and predict, for `Result.holdout_db`.
        callback: Called with each `Step`. Returning True stops the run.
        progress: Whether to show a progress bar, in a terminal or a notebook.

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
    real_array(np.zeros(0, given.dtype), "measurements")
    camera = as_operator(operator, np.asarray(given), shape)
    run = _Run(given, camera, transform, solver, bounds, holdout, start=start)
    with _shown(callback, progress) as watch:
        driver = run.driver(iterations, watch)
        noise_std, found_noise = None, False
        with driver.supervising(run.problem.start):
            if run.solver.scheduled:
                tuning, noise_std = run.tune(driver, noise)
                found_noise = tuning.known.noise > 0
                driver.follow(tuning.problem, tuning.pending)
            else:
                _iterate(driver, run.problem, until_converged=iterations is None)
    if driver.finished and (misfit := misfit_warning(run.problem, driver, noise, found_noise)):
        run.warn(misfit, stacklevel=3)
    if noise is None and driver.finished and (run.scene == "signal" or not run.solver.scheduled):
        noise_std = refit_noise(run.problem, driver.estimate) or noise_std
    return run.result(driver, noise_std if noise is None else noise)


@dataclass(frozen=True)
class TileSchedule:
    """The levels that every tile of a scene follows. Sent to workers, so it must be picklable.

    Left alone, each tile would judge contrast and noise by itself, and one would come out
    smoother than the next.
    """

    stages: tuple[Stage, ...]
    default: str
    """The name of the default prior of the whole scene's operator."""
    noise_std: float | None
    seconds: float
    """The time that tuning took."""


def tile_schedule(
    measurements: Array,
    operator: Operator,
    *,
    transform: PriorLike | None = None,
    solver: str | Solver = "gap",
    iterations: int | None = None,
    bounds: Bounds | None = None,
    noise: float | None = None,
    holdout: float | None = None,
) -> TileSchedule | None:
    """Tune on a sample of a scene, with the arguments of `reconstruct`. Only the pilot runs.

    The result is None if the solver sets its own thresholds.
    """
    check_settings(iterations, holdout, None)
    noise = checked_noise(noise)
    if not as_solver(solver).scheduled:
        return None
    run = _Run(measurements, operator, transform, solver, bounds, holdout)
    driver = run.driver(iterations, None)
    driver.estimate = run.problem.start
    with np.errstate(over="ignore", invalid="ignore"):
        tuning, noise_std = run.tune(driver, noise)
    stages = tuning.done + tuning.pending
    return TileSchedule(stages, default_transform(operator), noise_std, driver.seconds)


def reconstruct_tile(
    measurements: Array,
    operator: Operator,
    schedule: TileSchedule,
    *,
    transform: PriorLike | None = None,
    solver: str | Solver = "gap",
    bounds: Bounds | None = None,
    holdout: float | None = None,
    callback: Callback | None = None,
) -> Result:
    """Like `reconstruct`, but along a `schedule` in place of tuning."""
    run = _Run(measurements, operator, transform, solver, bounds, holdout, default=schedule.default)
    driver = run.driver(sum(len(stage.levels) for stage in schedule.stages), callback)
    with driver.supervising(run.problem.start):
        driver.follow(run.problem, schedule.stages, begin(run.fast, operator))
    return run.result(driver, schedule.noise_std)


class _Run:
    """One reconstruction's plugins, and the problem that its usable readings pose."""

    def __init__(
        self,
        readings: Array,
        camera: Operator,
        transform: PriorLike | None,
        solver: str | Solver,
        bounds: Bounds | None,
        holdout: float | None,
        *,
        start: ArrayLike | None = None,
        default: str | None = None,
    ) -> None:
        self.scene, self.solver = scene_kind(camera), as_solver(solver)
        self.fast = as_prior(default or default_transform(camera))
        self._prior: Denoiser = self.fast if transform is None else as_prior(transform)
        self._schedule = schedule_for(self._prior, camera)
        self._camera, self._held, self._warm = camera, held_out(camera, holdout), start is not None
        self._raw, faults = _without_faults(camera, readings)
        self._warnings: list[str] = []
        for fault in faults:
            self.warn(fault, stacklevel=4)

        shown = np.where(self._held, np.nan, self._raw)
        problem = posed(camera, shown, self._prior, bounds, self.solver.scheduled)
        dtype = problem.start.dtype
        if start is not None:
            start = finite_array(start, "start", dtype)
            start = shaped(start, problem.start.shape, "start", dtype)
            problem = replace(problem, start=problem.clip(start.copy()))
        elif self.solver.scheduled:
            problem = from_first_guess(problem)
        self.problem = problem

    def warn(self, message: str, stacklevel: int) -> None:
        self._warnings.append(message)
        warnings.warn(message, DataWarning, stacklevel=stacklevel)

    def driver(self, iterations: int | None, callback: Callback | None) -> Driver:
        usual = self._schedule.iterations if self.solver.scheduled else _UNSCHEDULED_ITERATIONS
        return Driver(self.solver, iterations or usual, callback)

    def tune(self, driver: Driver, noise: float | None) -> tuple[Tuning, float | None]:
        """The tuning, and the noise to report."""
        tuning = tune(driver, self.problem, self._schedule, self.fast, warm=self._warm, noise=noise)
        # What a poorer prior fails to explain would pass for noise.
        credible = self._schedule.refines or type(self._prior) is type(self.fast)
        return tuning, tuning.known.noise_std if credible and noise is None else noise

    def result(self, driver: Driver, noise_std: float | None) -> Result:
        image, scored = driver.estimate, self._held.any()
        return Result(
            image=image,
            history=tuple(driver.history),
            stop_reason=driver.stop_reason,
            seconds=driver.seconds,
            noise_std=noise_std,
            holdout_db=holdout_score(self._camera, self._raw, self._held, image)
            if scored
            else None,
            warnings=tuple(self._warnings),
            kind=self.scene,
        )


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


def _without_faults(camera: Operator, readings: Array) -> tuple[Array, list[str]]:
    """The readings with NaN for any that cannot be used, and a warning about those."""
    raw = shaped(np.asarray(readings), tuple(camera.output_shape), "measurements", camera.dtype)
    masked = (
        np.reshape(mask, raw.shape) if np.ndim(mask := getattr(readings, "mask", False)) else mask
    )
    missing, messages = ~np.isfinite(raw) | masked, []
    dead = dead_readings(np.where(missing, np.nan, raw), camera)
    for flags, fault in ((missing ^ masked, "NaN or infinite"), (dead, "dead (zero amid light)")):
        if count := np.count_nonzero(flags):
            messages.append(f"{count} of {raw.size} readings are {fault}, and were left out.")
    if missing.all():
        raise InputError(NOTHING_USABLE)
    return np.where(missing | dead, np.nan, raw), messages
