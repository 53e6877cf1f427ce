"""Tells noise from detail.

The pilot fits most of the measurements closely while sigma falls, then repeats its last iterations
with a loose fit. If that predicts the held-out measurements better, the close fit followed noise.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, flat_response, scene_kind
from csimaging.core.prior import Schedule
from csimaging.core.solver import Level, Problem
from csimaging.recon.driver import Driver, Stage
from csimaging.recon.holdout import carries_mean, choose, without_brightness
from csimaging.recon.large_scenes import is_large
from csimaging.recon.subset import Subset
from csimaging.recon.tuning.estimates import Estimates, coarseness, expects_exact, typical
from csimaging.recon.tuning.evidence import noise_evidence

_SHARES = 0.42, 0.12
"""The shares of all iterations that the close and the loose fit take."""
_TRIED_NOISE = 0.5
"""The loose fit suits noise that makes up this much of the error on held-out measurements."""
_LOOSE_LEADS = 0.4
"""With more than this share, the finish starts from the loose fit."""
_MOST_GRAIN, _NEGLIGIBLE = 0.5, 0.35
"""Shares of the error: the most that is put down to grain, and noise too weak to matter."""
_CLEAN_GRAIN, _DOUBT, _ENOUGH_HELD = 0.3, 6.0, 256
"""Few clean photographs show a greater share on so many held-out measurements. Beyond it, the last
step's ρ grows at a rate that costs them 0.01 dB."""


class PilotResult(NamedTuple):
    """What the pilot learnt, and where the finish takes over."""

    known: Estimates
    sigma: float
    estimate: Array
    feedback: Array | None
    stages: tuple[Stage, ...]
    """The stages that led to the estimate. A fit that was tried and dropped is not among them."""


class Validation:
    """Splits `count` measurements off `y`, to judge estimates by. None of them is `vital`."""

    def __init__(self, operator: Operator, y: Array, count: int, vital: Array) -> None:
        response = flat_response(operator)
        self.held = choose(vital | carries_mean(response), count, "pilot")
        self.operator = Subset(operator, self.held, rough=True)
        self.measurements = self.operator.select(y)
        self.whole, self.readings = operator, np.take(y, self.held)
        self._response = np.take(response, self.held)

    def errors(self, x: Array, ignore_brightness: bool = True) -> Array:
        """The errors of prediction, by default less the part that a change in brightness explains.

        Patterns of zeros and ones magnify that part.
        """
        errors: Array = self.readings - self.operator.predict(x)
        return without_brightness(errors, self._response) if ignore_brightness else errors


def pilot(
    driver: Driver,
    problem: Problem,
    validation: Validation,
    schedule: Schedule,
    known: Estimates,
    sigma: float,
) -> PilotResult:
    """Run both fits of `problem`, which lacks the `validation` readings, from this `sigma`.

    If the noise is `known` already, they still find the error, and the scene's grain.
    """
    closely, loosely = (round(share * driver.planned) for share in _SHARES)
    told, known = known.noise, replace(known, noise=0.0)
    levels: list[Level] = []

    def falling() -> Iterator[Level]:
        for _ in range(closely):
            levels.append(known.level(schedule, sigma))
            yield levels[-1]

    fork = problem.start
    for close in driver.run(replace(problem, levels=falling()), "pilot"):
        close_errors = validation.errors(close.estimate)
        known = replace(known, error=typical(close_errors) / known.gain)
        sigma *= min(known.last_sigma(schedule) / sigma, 1) ** (1 / (driver.remaining - loosely))
        if close.iteration == closely - loosely:
            fork = close.estimate
    # A large scene has no room for both fits, and carries on from the loose one.
    kept = None if is_large(fork) else close
    del close

    level = replace(known, noise=_TRIED_NOISE * known.error).level(schedule, sigma)
    trial, close_residual = Stage("noise trial", (level,) * loosely), driver.residual
    loose = driver.follow(replace(problem, start=fork), [trial])
    loose_errors = validation.errors(loose)
    # Where the prior's bias is all of the residual, the two fits are alike and tell nothing.
    alike = close_residual > 0.9 * driver.residual

    error = min(known.error, typical(loose_errors) / known.gain)
    judged = replace(known, error=error, noise=told)
    judged = _with_noise(judged, problem, schedule, close_errors, loose_errors, alike)
    if kept is None or judged.noise > _LOOSE_LEADS * error:
        stages = Stage("pilot", tuple(levels[: closely - loosely])), trial
        return PilotResult(judged, sigma, loose, None, stages)
    feedback, stages_done = kept.projected - kept.estimate, (Stage("pilot", tuple(levels)),)
    return PilotResult(
        replace(judged, error=known.error), sigma, kept.estimate, feedback, stages_done
    )


def _with_noise(
    known: Estimates, problem: Problem, schedule: Schedule, close: Array, loose: Array, alike: bool
) -> Estimates:
    """`known` with the noise and grain that the errors of the `close` and `loose` fits point to."""
    exact = expects_exact(schedule)
    photograph = scene_kind(problem.operator) in ("grey", "colour") and not exact
    share, shows, stands_out = noise_evidence(
        close,
        close if alike and photograph else loose,
        known.ratio,
        problem.start.size,
        known.error / known.contrast if photograph else None,
    )
    if not known.certain and shows and known.error <= schedule.misfit * known.contrast:
        known = replace(known, noise=share * known.error, certain=stands_out)
    if not photograph:
        # With no grain to stand in for it, very weak noise is better fitted than smoothed.
        negligible = known.noise < _NEGLIGIBLE * known.error and not exact
        return replace(known, noise=0.0) if negligible else known
    # The more readings there are for each pixel, the more a short last step would lose.
    doubt = _DOUBT * max(share - _CLEAN_GRAIN, 0) * max(1 - 2 * known.ratio, 0)
    if alike and known.ratio < 0.7:  # The solver cannot fit closely, so weak noise would not show.
        share = max(share, _LOOSE_LEADS)
    return replace(
        known,
        grain=min(share, _MOST_GRAIN),
        doubt=doubt if close.size >= _ENOUGH_HELD else 0.0,
        coarseness=coarseness(problem.operator) if known.noise else 0.0,
    )
