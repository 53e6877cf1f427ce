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
from csimaging.recon.linear import LINEAR_NOTE, linear_estimate, linear_share
from csimaging.recon.misfit import misfit_warning
from csimaging.recon.noise import refit_noise
from csimaging.recon.problem import NOTHING_USABLE, from_first_guess, posed
from csimaging.recon.progress import progress_bar
from csimaging.recon.result import Result
from csimaging.recon.sampling import with_holes_filled
from csimaging.recon.selection import Choice, chosen_prior
from csimaging.recon.tuning import Tuning, schedule_for, tune
from csimaging.recon.tuning.full_scan import noise_in_spare_readings
from csimaging.recon.validation import Candidate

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
        transform: The prior: a name, a `Denoiser`, or a function (image, sigma) → image. By
            default the measurements choose it, and `Result.transform` names it.
        solver: A `Solver` or its name.
        shape: The scene's shape, where the operator does not know it.
        iterations: How many to run. The default is the prior's schedule, and more if they pay.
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
        driver, plan = run.driver(iterations, watch), None
        with driver.supervising(run.problem.start):
            if run.solver.scheduled:
                rest, plan = run.plan(driver, noise)
                driver.follow(rest, plan.finish)
            else:
                _iterate(driver, run.problem, until_converged=iterations is None)
    found_noise, noise_std = (plan.found_noise, plan.noise_std) if plan else (False, None)
    if driver.finished and (misfit := misfit_warning(run.problem, driver, noise, found_noise)):
        run.warn(misfit, stacklevel=3)
    if noise is None and driver.finished and (run.scene == "signal" or not run.solver.scheduled):
        noise_std = refit_noise(run.problem, driver.estimate) or noise_std
    return run.result(driver, noise_std if noise is None else noise, plan)


@dataclass(frozen=True)
class Plan:
    """What tuning settled. Every tile of a scene follows one, so it must be picklable.

    Left alone, each tile would judge contrast and noise by itself, and one would come out
    smoother than the next.
    """

    done: tuple[Stage, ...]
    finish: tuple[Stage, ...]
    usual: str
    """The name of the usual prior of the whole scene's operator."""
    choice: Choice | None
    """None if the user named the prior."""
    linear_share: float
    found_noise: bool
    noise_std: float | None
    seconds: float
    """The time that tuning took."""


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
    run = _Run(measurements, operator, transform, solver, bounds, holdout)
    driver = run.driver(iterations, None)
    driver.estimate = run.problem.start
    with np.errstate(over="ignore", invalid="ignore"):
        return run.plan(driver, noise)[1]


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
    run = _Run(measurements, operator, prior, solver, bounds, holdout, usual=plan.usual)
    driver = run.driver(sum(len(stage.levels) for stage in stages), callback)
    with driver.supervising(run.problem.start):
        driver.follow(run.problem, stages, begin(run.fast, operator))
    return run.result(driver, plan.noise_std, plan)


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
        usual: str | None = None,
    ) -> None:
        self.scene, self.solver = scene_kind(camera), as_solver(solver)
        self._usual, self._is_open = usual or default_transform(camera), transform is None
        self._transform: PriorLike = Choice(self._usual) if transform is None else transform
        self._prior = as_prior(self._transform)
        self.fast = self._prior if isinstance(self._transform, Choice) else as_prior(self._usual)
        self._camera, self._held, self._warm = camera, held_out(camera, holdout), start is not None
        self._raw, faults = _without_faults(camera, readings)
        self._warnings: list[str] = []
        for fault in faults:
            self.warn(fault, stacklevel=4)

        self._shown = np.where(self._held, np.nan, self._raw)
        problem = posed(camera, self._shown, self._prior, bounds, self.solver.scheduled)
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
        schedule = schedule_for(self._prior, self._camera)
        usual = schedule.iterations if self.solver.scheduled else _UNSCHEDULED_ITERATIONS
        return Driver(self.solver, iterations or usual, callback, may_go_on=iterations is None)

    def plan(self, driver: Driver, given: float | None) -> tuple[Problem, Plan]:
        """Tune, for the noise if that is `given`. Return what is left to solve, and the plan."""
        if (noise := given) is None:
            noise = noise_in_spare_readings(self._camera, self._shown, self.problem)
        asked, tuning = None if driver.may_go_on else driver.planned, self._tune(driver, noise)
        if self._is_open:
            usual = Candidate(self._shown, self._camera, bounds=self.problem.bounds, noise=noise)
            self._transform = chosen_prior(usual, tuning)
        if self._is_open and self._transform != self._usual:
            self._prior = self.fast = as_prior(self._transform)
            self.problem = replace(self.problem, prior=begin(self._prior, self._camera))
            # The iterations so far stay in the history, and the chosen prior's finish follows them.
            tuning = self._tune(unseen := self.driver(asked, None), noise)
            driver.planned = asked or len(driver.history) + unseen.remaining
        choice = self._transform if isinstance(self._transform, Choice) else None
        share = linear_share(tuning) if choice else 0.0
        # What a poorer prior fails to explain would pass for noise.
        credible = tuning.schedule.refines or type(self._prior) is type(self.fast)
        found = tuning.known.noise_std if credible and noise is None else noise
        return tuning.problem, Plan(
            done=tuning.done,
            finish=tuning.finish(driver.remaining),
            usual=self._usual,
            choice=choice,
            linear_share=share,
            found_noise=tuning.known.noise > 0,
            noise_std=(found or None) if given is None else given,
            seconds=driver.seconds,
        )

    def _tune(self, driver: Driver, noise: float | None) -> Tuning:
        schedule = schedule_for(self._prior, self._camera)
        return tune(driver, self.problem, schedule, self.fast, warm=self._warm, noise=noise)

    def result(self, driver: Driver, noise_std: float | None, plan: Plan | None) -> Result:
        image, scored, prior, notes = driver.estimate, self._held.any(), self._transform, []
        if isinstance(prior, Choice) and prior != self._usual:
            notes.append(prior.note)
        if plan and (share := plan.linear_share) and driver.finished:
            image = image + share * (linear_estimate(self.problem) - image)
            notes.append(LINEAR_NOTE)
        if plan and plan.choice and driver.finished:
            image = self.problem.clip(with_holes_filled(self.problem.operator, image))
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
            notes=tuple(notes),
            transform=str(prior) if isinstance(prior, str) else None,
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
