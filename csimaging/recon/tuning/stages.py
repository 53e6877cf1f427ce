"""Runs the pilot, and plans the finish from what it learnt."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import length
from csimaging.core.operator import Operator, flat_level, flat_response, row_energy, scene_kind
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.solver import Problem
from csimaging.recon.colour_video import begin
from csimaging.recon.driver import Driver, Stage
from csimaging.recon.problem import from_first_guess
from csimaging.recon.tuning.blurred import blur_pilot
from csimaging.recon.tuning.estimates import Estimates, spread, typical
from csimaging.recon.tuning.ill_conditioned import is_ill_conditioned, wiener_pilot
from csimaging.recon.tuning.pilot import PilotResult, Validation, pilot
from csimaging.recon.tuning.snapshot import snapshot_pilot

_HELD_SHARE, _MOST_HELD = 0.15, 2**13


class Tuning(NamedTuple):
    """The stages of a reconstruction: those that ran while tuning, and those still to run."""

    done: tuple[Stage, ...]
    pending: tuple[Stage, ...]
    problem: Problem
    """Its start and feedback are where the stages that are done left off."""
    known: Estimates


def schedule_for(prior: Denoiser, operator: Operator) -> Schedule:
    """The prior's schedule, with the iterations that the operator's ratio calls for."""
    schedule = prior.schedule(scene_kind(operator))
    ratio = math.prod(operator.output_shape) / math.prod(operator.input_shape)
    share = min(max(math.sqrt(schedule.usual_ratio / ratio), 0.5), 1)
    return replace(schedule, iterations=round(share * schedule.iterations))


def tune(
    driver: Driver,
    problem: Problem,
    schedule: Schedule,
    fast: Denoiser,
    *,
    warm: bool,
    noise: float | None,
) -> Tuning:
    """Learn the levels that suit `problem`.

    Args:
        driver: Runs the pilot. The pending stages take up the rest of its iterations.
        problem: What to solve.
        schedule: The schedule of the problem's prior.
        fast: The operator's default prior, which makes the start for a prior that `refines`.
        warm: Whether the problem's start is the user's, and so is to be kept.
        noise: The standard deviation of the noise in a reading, if the user knows it.
    """
    if schedule.refines:
        return _tune_refinement(driver, problem, schedule, fast, warm, noise)
    return _tune_by_pilot(driver, problem, schedule, warm, noise)


def _tune_by_pilot(
    driver: Driver, problem: Problem, schedule: Schedule, warm: bool, noise: float | None
) -> Tuning:
    known, sigma, estimate, feedback, done = blur_pilot(
        driver, problem, schedule, warm, noise
    ) or _validated_pilot(driver, problem, schedule, warm, noise)
    pending = _finish(schedule, known, sigma, driver.remaining, feedback is not None)
    return Tuning(done, pending, replace(problem, start=estimate, feedback=feedback), known)


def _validated_pilot(
    driver: Driver, problem: Problem, schedule: Schedule, warm: bool, noise: float | None
) -> PilotResult:
    """Hold some measurements out, and run the pilot that suits the operator on the rest."""
    A, y = problem.operator, problem.measurements
    detail = y - flat_level(A, y) * flat_response(A)
    contrast, peak = spread(A, detail)
    ratio, gain = y.size / problem.start.size, math.sqrt(row_energy(A))
    known = Estimates(ratio, gain, contrast, error=0.1 * contrast)
    if noise is not None:
        known = replace(known, noise=noise / gain, certain=True)
    sigma = schedule.first * peak
    if warm:
        # A short run has no time to cool again, so it starts only as hot as its start calls for.
        unexplained = schedule.first * spread(A, problem.residual(problem.start))[1]
        afforded = sigma * driver.planned / schedule.iterations
        sigma = min(sigma, max(unexplained, afforded, known.last_sigma(schedule)))
    without_pilot = PilotResult(known, sigma, problem.start, None, ())
    if y.size < 32 or driver.planned < 8 or not contrast:
        return without_pilot
    if found := snapshot_pilot(driver, problem, schedule, known, sigma, warm):
        return found

    # Readings far larger than the rest carry the coarse scene, and cannot be spared.
    vital = np.abs(detail) > 4 * typical(detail)
    validation = Validation(A, y, min(round(_HELD_SHARE * y.size), _MOST_HELD), vital)
    if not validation.held.size:
        return without_pilot
    part = replace(problem, measurements=validation.measurements, operator=validation.operator)
    part = part if warm else from_first_guess(part)
    if not validation.operator.approximate and is_ill_conditioned(A):
        return wiener_pilot(driver, part, validation, schedule, known, warm)
    return pilot(driver, part, validation, schedule, known, sigma)


def _tune_refinement(
    driver: Driver,
    problem: Problem,
    schedule: Schedule,
    fast: Denoiser,
    warm: bool,
    noise: float | None,
) -> Tuning:
    """Let the `fast` prior reconstruct the scene unseen, then plan a finish for the costly one."""
    quick = schedule_for(fast, problem.operator)
    draft = from_first_guess(problem) if warm else problem
    draft = replace(draft, prior=begin(fast, problem.operator))
    unseen = Driver(driver.solver, quick.iterations)
    unseen.estimate = draft.start
    try:
        first = _tune_by_pilot(unseen, draft, quick, False, noise)
        unseen.follow(first.problem, first.pending)
    finally:
        driver.estimate = start = problem.start if warm else unseen.estimate
    known = first.known
    contrast = length(start - start.mean()) / math.sqrt(start.size) or known.contrast
    known = known.for_refinement(contrast)
    done = tuple(stage._replace(name="draft", fast=True) for stage in first.done + first.pending)
    pending = _finish(schedule, known, schedule.first * contrast, driver.remaining, False)
    return Tuning(done, pending, replace(problem, start=start), known)


def _finish(
    schedule: Schedule, known: Estimates, first: float, iterations: int, fed_back: bool
) -> tuple[Stage, ...]:
    """The last `iterations`, on all the measurements, with sigma falling from `first`."""
    last_fit = known.last_fit(schedule) if iterations > 1 else None
    last = known.last_sigma(schedule)
    first = max(first, last) if known.noise else first
    fall = min(last / first, 1) if first else 1
    sigmas = first * np.geomspace(1, fall, iterations - (last_fit is not None))
    levels = tuple(known.level(schedule, sigma) for sigma in sigmas.tolist())
    finish = Stage("finish", levels, fed_back)
    return (finish,) if last_fit is None else (finish, Stage("finish", (last_fit,)))
