"""Tells noise from detail.

The pilot fits most of the measurements closely while sigma falls, then repeats its last iterations
with a loose fit. If that predicts the held-out measurements better, the close fit followed noise.
"""

from dataclasses import replace

from csimaging.core.arrays import Array
from csimaging.core.operator import scene_kind
from csimaging.core.prior import Schedule
from csimaging.core.solver import Problem
from csimaging.recon.driver import Stage
from csimaging.recon.large_scenes import is_large
from csimaging.recon.tuning.estimates import Estimates, coarseness, expects_exact, typical
from csimaging.recon.tuning.full_scan import with_noise_of_inverse
from csimaging.recon.tuning.noise_evidence import noise_evidence
from csimaging.recon.tuning.pilot import Pilot, PilotResult

_CLOSE_SHARE, _LOOSE_SHARE = 0.42, 0.12
"""The shares of all iterations that the close and the loose fit take."""
_TRIED_NOISE = 0.5
"""The loose fit suits noise that makes up this much of the error on held-out measurements."""
_LOOSE_LEADS = 0.4
"""With more than this share, the finish starts from the loose fit."""
_MOST_GRAIN, _NEGLIGIBLE = 0.5, 0.35
"""Shares of the error: the most that is put down to grain, and noise too weak to matter."""
_CLEAN_GRAIN, _RHO_SLOPE, _ENOUGH_HELD = 0.3, 6.0, 256
"""Few clean photographs show a greater share on so many held-out measurements. Beyond it, the last
step's ρ grows at a rate that costs them 0.01 dB."""
_ALIKE = 0.9
"""If the close fit leaves this share of the loose fit's residual, both are mostly the prior's bias,
and comparing them says nothing about the noise."""


def by_two_fits(pilot: Pilot) -> PilotResult:
    """Run the close fit and the loose one.

    If the noise is known already, they still find the error, and the scene's grain.
    """
    driver, problem, schedule = pilot.driver, pilot.problem, pilot.schedule
    loosely = round(_LOOSE_SHARE * driver.planned)
    is_given, given = pilot.known.certain, pilot.known.noise
    pilot.known = replace(pilot.known, noise=0.0)
    fork, forked = problem.start, 0
    for close in pilot.steps(_CLOSE_SHARE, reserved=loosely):
        close_errors = pilot.errors(close.estimate)
        pilot.known = replace(pilot.known, error=typical(close_errors) / pilot.known.gain)
        if pilot.remaining == loosely:
            fork, forked = close.estimate, len(pilot.levels)
    # A large scene has no room for both fits, and carries on from the loose one.
    known, kept = pilot.known, None if is_large(fork) else pilot.result(close)
    del close

    level = replace(known, noise=_TRIED_NOISE * known.error).level(schedule, pilot.sigma)
    trial, close_residual = Stage("noise trial", (level,) * loosely), driver.residual
    loose = driver.follow(replace(problem, start=fork), [trial])
    loose_errors = pilot.errors(loose)
    alike = close_residual > _ALIKE * driver.residual

    error = min(known.error, typical(loose_errors) / known.gain)
    judged = replace(known, error=error, noise=given)
    judged = _with_noise(judged, problem, schedule, close_errors, loose_errors, alike)
    if not is_given:
        judged = with_noise_of_inverse(judged, pilot.whole, loose)
    if kept is None or judged.noise > _LOOSE_LEADS * error:
        stages = Stage("pilot", tuple(pilot.levels[:forked])), trial
        return PilotResult(judged, pilot.sigma, loose, None, stages, pilot)
    return kept._replace(known=replace(judged, error=known.error))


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
    last_rho = _RHO_SLOPE * max(share - _CLEAN_GRAIN, 0) * max(1 - 2 * known.ratio, 0)
    if alike and known.ratio < 0.7:  # The solver cannot fit closely, so weak noise would not show.
        share = max(share, _LOOSE_LEADS)
    return replace(
        known,
        grain=min(share, _MOST_GRAIN),
        last_rho=last_rho if close.size >= _ENOUGH_HELD else 0.0,
        coarseness=coarseness(problem.operator) if known.noise else 0.0,
    )
