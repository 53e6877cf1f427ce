"""Runs the pilot, and plans the finish from what it learnt."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import length
from csimaging.core.operator import (
    Operator,
    flat_level,
    flat_response,
    reading_count,
    row_energy,
    scene_kind,
)
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.solver import Problem
from csimaging.recon.colour_video import begin
from csimaging.recon.driver import Driver, Stage
from csimaging.recon.holdout import carries_mean, choose
from csimaging.recon.large_scenes import is_large
from csimaging.recon.problem import from_first_guess
from csimaging.recon.sliding import is_sliding_mask
from csimaging.recon.tuning.blurred import blur_pilot
from csimaging.recon.tuning.estimates import Estimates, spread, typical
from csimaging.recon.tuning.ill_conditioned import by_noise_bound, is_ill_conditioned
from csimaging.recon.tuning.pilot import Pilot, PilotResult
from csimaging.recon.tuning.snapshot import by_evenness, snapshot_readings
from csimaging.recon.tuning.two_fits import by_two_fits

LEAST_READINGS = 32
"""With fewer, none can be spared, and there is no pilot."""

LEAST_ITERATIONS = 8
"""A shorter run has too few iterations to spend any on a pilot with held-out readings."""

_HELD_SHARE, _MOST_HELD = 0.15, 2**13
"""The pilot holds out this share of the readings, and at most so many."""

_FOR_SLIDING = 4.0
"""Under a sliding mask, the first sigma is so many times the usual one."""


class Tuning(NamedTuple):
    """What tuning learnt, and the stages that ran meanwhile."""

    done: tuple[Stage, ...]
    problem: Problem
    """Its start and feedback are where those stages left off."""
    schedule: Schedule
    known: Estimates
    sigma: float
    pilot: Pilot | None = None

    def finish(self, iterations: int) -> tuple[Stage, ...]:
        """The last `iterations`, on all the measurements, with sigma falling to its last value."""
        schedule, known = self.schedule, self.known
        last_fit = known.last_fit(schedule) if iterations > 1 else None
        last = known.last_sigma(schedule)
        first = max(self.sigma, last) if known.noise else self.sigma
        fall = min(last / first, 1) if first else 1
        sigmas = first * np.geomspace(1, fall, iterations - (last_fit is not None))
        levels = tuple(known.level(schedule, sigma) for sigma in sigmas.tolist())
        finish = Stage("finish", levels, self.problem.feedback is not None)
        return (finish,) if last_fit is None else (finish, Stage("finish", (last_fit,)))


def schedule_for(prior: Denoiser, operator: Operator) -> Schedule:
    """The prior's schedule, with the iterations and the first sigma that the operator calls for."""
    schedule = prior.schedule(scene_kind(operator))
    ratio = reading_count(operator) / math.prod(operator.input_shape)
    share = min(max(math.sqrt(schedule.usual_ratio / ratio), 0.5), 1)
    starts_high = is_sliding_mask(operator) and not schedule.refines
    first = schedule.first * (_FOR_SLIDING if starts_high else 1)
    return replace(schedule, iterations=round(share * schedule.iterations), first=first)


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
        driver: Runs the pilot. The finish takes up the rest of its iterations.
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
    known, sigma, estimate, feedback, done, pilot = blur_pilot(
        driver, problem, schedule, warm, noise
    ) or _validated_pilot(driver, problem, schedule, warm, noise)
    problem = replace(problem, start=estimate, feedback=feedback)
    pilot = None if is_large(estimate) else pilot  # Other priors would need too much memory.
    return Tuning(done, problem, schedule, known, sigma, pilot)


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
        # A short warm start begins at a lower sigma, but not below what its residual calls for.
        unexplained = schedule.first * spread(A, problem.residual(problem.start))[1]
        scaled = sigma * driver.planned / schedule.iterations
        sigma = min(sigma, max(unexplained, scaled, known.last_sigma(schedule)))
    without_pilot = PilotResult(known, sigma, problem.start, None, ())
    if y.size < LEAST_READINGS or driver.planned < LEAST_ITERATIONS or not contrast:
        return without_pilot
    pilot = partial(Pilot, driver, problem, schedule, known=known, sigma=sigma, warm=warm)
    if held := snapshot_readings(A):
        return by_evenness(pilot(np.concatenate(held)), len(held[0]))

    # Readings far larger than the rest carry the coarse scene, and cannot be spared.
    vital = (np.abs(detail) > 4 * typical(detail)) | carries_mean(flat_response(A))
    if not (spare := choose(vital, min(round(_HELD_SHARE * y.size), _MOST_HELD), "pilot")).size:
        return without_pilot
    usual = pilot(spare)
    is_hard = not usual.shown.approximate and is_ill_conditioned(A)
    return by_noise_bound(usual) if is_hard else by_two_fits(usual)


def _tune_refinement(
    driver: Driver,
    problem: Problem,
    schedule: Schedule,
    fast: Denoiser,
    warm: bool,
    noise: float | None,
) -> Tuning:
    """Let the `fast` prior make a draft outside the history, then plan the costly one's finish."""
    quick = schedule_for(fast, problem.operator)
    draft = from_first_guess(problem) if warm else problem
    draft = replace(draft, prior=begin(fast, problem.operator))
    silent = Driver(driver.solver, quick.iterations, may_extend=True)
    silent.estimate = draft.start
    try:
        first = _tune_by_pilot(silent, draft, quick, False, noise)
        silent.follow(first.problem, finish := first.finish(silent.remaining))
    finally:
        driver.estimate = start = problem.start if warm else silent.estimate
    known = first.known
    contrast = length(start - start.mean()) / math.sqrt(start.size) or known.contrast
    known = known.for_refinement(contrast)
    done = tuple(stage._replace(name="draft", fast=True) for stage in first.done + finish)
    return Tuning(done, replace(problem, start=start), schedule, known, schedule.first * contrast)
