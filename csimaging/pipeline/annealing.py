"""The tuned default: sigma and ρ for each iteration, chosen from the measurements alone.

A *pilot* holds some measurements out. It fits the rest closely while sigma falls, then repeats
its last iterations with a loose fit. If the loose fit predicts the held-out measurements better,
the close one was following noise. The *finish* then runs on all the measurements, fitting them as
closely as the noise allows, while sigma falls to the size of the error that the pilot saw.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.operator import Operator, flat_level, flat_response, row_energy, scene_kind
from csimaging.core.prior import Denoiser, Schedule
from csimaging.core.solver import Level, Problem
from csimaging.pipeline.driver import Driver
from csimaging.pipeline.holdout import Holdout

_CLOSE_SHARE, _LOOSE_SHARE = 0.42, 0.12
"""The shares of all iterations that the pilot's two fits take."""
_HELD_SHARE, _MOST_HELD = 0.15, 2**13
_LEAST_RHO = 2.0**-8
"""A close fit, in units of AAᵀ's diagonal. It is not zero, as AAᵀ may be nearly singular."""
_GAUSSIAN_CREST = 4.5
"""The largest of an image's worth of Gaussian values, in standard deviations."""
_TRIED_NOISE = 0.5
"""The loose fit suits noise that makes up this much of the error on held-out measurements."""
_DRAW_BY_RATIO = (0, 0.1, 0.3, 0.5, 1), (0.68, 0.57, 0.5, 0.52, 0.62)
"""The best blend of the two fits at which neither leads. It is over one half, as a close fit takes
in little noise from few measurements, and recovers the scene's own grain from many."""
_USUAL_DOUBT = 0.07
"""Few held-out measurements leave more doubt than this, and must show a larger lead."""
_NOISE_BY_LEAD = (-0.05, 0.05, 0.45), (0.35, 0.55, 0.92)
"""How much of that error is noise, by the loose fit's lead. Calibrated on simulated noise."""


@dataclass(frozen=True)
class Findings:
    """What is known about the data, in the scene's units."""

    gain: float
    """The root mean square length of A's rows, which converts to the measurements' units."""
    contrast: float
    """The scene's standard deviation."""
    error: float
    """The typical error in a pixel of the estimate."""
    noise: float = 0.0
    certain: bool = False
    """Whether the noise stood out enough to be reported."""

    @property
    def noise_std(self) -> float | None:
        return self.noise * self.gain if self.certain else None

    def last_sigma(self, schedule: Schedule) -> float:
        # Noise swells the error on held-out measurements, but is for ρ to deal with.
        error = min(self.error, 0.25 * self.contrast)
        return max(schedule.last * error, max(schedule.floor, 1e-7) * self.contrast)

    def level(self, problem: Problem, schedule: Schedule, sigma: float) -> Level:
        """The level at which the prior's weight against the data, sigma·ρ, matches the noise."""
        noise = max(self.noise, schedule.caution * self.error)
        weight = schedule.damping * noise * math.sqrt(_ratio(problem))
        rho = max(weight / sigma if sigma else 0, _LEAST_RHO)
        # ρ moves in steps, so that operators can reuse a factorisation of AAᵀ + ρI.
        return Level(sigma, self.gain**2 * 2.0 ** (round(2 * math.log2(rho)) / 2))


def anneal(driver: Driver, problem: Problem, schedule: Schedule, warm: bool) -> Findings:
    """Run the pilot and the finish. A `warm` start is the user's, and is kept for the pilot."""
    A, y = problem.operator, problem.measurements
    detail = y - flat_level(A, y) * flat_response(A)
    contrast, peak = _spread(A, detail)
    findings = Findings(math.sqrt(row_energy(A)), contrast, error=0.1 * contrast)
    sigma = schedule.first * peak
    if warm:
        # A short run has no time to cool again, so it starts only as hot as its start calls for.
        unexplained = schedule.first * _spread(A, problem.residual(problem.start))[1]
        afforded = sigma * driver.planned / schedule.iterations
        sigma = min(sigma, max(unexplained, afforded, findings.last_sigma(schedule)))
    if y.size >= 32 and driver.planned >= 8 and contrast:
        # Readings far larger than the rest carry the coarse scene, and cannot be spared.
        vital = np.abs(detail) > 4 * _typical(detail)
        holdout = Holdout(A, y, min(round(_HELD_SHARE * y.size), _MOST_HELD), "pilot", vital)
        pilot = replace(problem, measurements=holdout.measurements, operator=holdout.operator)
        if not warm:
            pilot = replace(pilot, start=pilot.clip(pilot.operator.first_guess(pilot.measurements)))
        if holdout.held.size:
            findings, sigma, estimate, feedback = _pilot(
                driver, pilot, holdout, schedule, findings, sigma
            )
            problem = replace(problem, start=estimate, feedback=feedback)
    _finish(driver, problem, schedule, findings, sigma)
    return findings


def refine(
    driver: Driver, problem: Problem, schedule: Schedule, fast: Denoiser, warm: bool
) -> Findings:
    """Let the `fast` prior run the pilot and make a start, unseen. Then finish with the other."""
    A, scene = problem.operator, scene_kind(problem.operator)
    quick = fast.schedule(scene)
    scout = Driver(driver.solver, quick.iterations)
    scout.estimate = problem.clip(A.first_guess(problem.measurements)) if warm else problem.start
    try:
        findings = anneal(
            scout,
            replace(problem, prior=fast.begin(scene), start=scout.estimate),
            quick,
            warm=False,
        )
    finally:
        driver.estimate = problem.start if warm else scout.estimate
    start = driver.estimate
    findings = replace(
        findings, contrast=length(start - start.mean()) / math.sqrt(start.size) or findings.contrast
    )
    _finish(
        driver,
        replace(problem, start=start),
        schedule,
        findings,
        schedule.first * findings.contrast,
    )
    return findings


def _finish(
    driver: Driver, problem: Problem, schedule: Schedule, findings: Findings, first: float
) -> None:
    """Spend the remaining iterations on all the measurements, with sigma falling from `first`."""
    exact = not findings.noise and driver.remaining > 1
    least = findings.noise * math.sqrt(_ratio(problem))
    first = max(first, least)
    fall = min(max(findings.last_sigma(schedule), least) / first, 1) if first else 1
    sigmas = first * np.geomspace(1, fall, driver.remaining - exact)
    levels = [findings.level(problem, schedule, sigma) for sigma in sigmas.tolist()]
    estimate = driver.complete(replace(problem, levels=levels))
    if exact:
        # With no noise the scene lies on Ax = y, so a last step onto it can only come closer.
        onto = findings.level(problem, schedule, 0.0)
        driver.complete(replace(problem, start=estimate, feedback=None, levels=[onto]))


def _pilot(
    driver: Driver,
    problem: Problem,
    holdout: Holdout,
    schedule: Schedule,
    findings: Findings,
    sigma: float,
) -> tuple[Findings, float, Array, Array | None]:
    """What the held-out measurements tell, the sigma reached, and the better estimate."""
    closely, loosely = (round(share * driver.planned) for share in (_CLOSE_SHARE, _LOOSE_SHARE))

    def falling() -> Iterator[Level]:
        for _ in range(closely):
            yield findings.level(problem, schedule, sigma)

    fork = problem.start
    for step in driver.run(replace(problem, levels=falling())):
        findings = replace(
            findings, error=_typical(holdout.detail_errors(step.estimate)) / findings.gain
        )
        sigma *= min(findings.last_sigma(schedule) / sigma, 1) ** (1 / (driver.remaining - loosely))
        if step.iteration == closely - loosely:
            fork = step.estimate
    close = driver.estimate
    close_errors = holdout.detail_errors(close)

    level = replace(findings, noise=_TRIED_NOISE * findings.error).level(problem, schedule, sigma)
    loose = driver.complete(replace(problem, start=fork, levels=[level] * loosely))
    loose_errors = holdout.detail_errors(loose)

    blend, doubt = _best_blend(close_errors, loose_errors)
    lead = blend - float(np.interp(_ratio(problem), *_DRAW_BY_RATIO))
    sure_lead = lead - 2 * max(doubt - _USUAL_DOUBT, 0)
    error = min(findings.error, _typical(loose_errors) / findings.gain)
    if sure_lead < _NOISE_BY_LEAD[0][0] or error > schedule.misfit * findings.contrast:
        return findings, sigma, close, step.projected - close
    noise = error * float(np.interp(lead, *_NOISE_BY_LEAD))
    return replace(findings, error=error, noise=noise, certain=lead > 0.15), sigma, loose, None


def _best_blend(first: Array, second: Array) -> tuple[float, float]:
    """The t for which (1 − t)·first + t·second is least, and its standard error.

    Outliers are weighted down.
    """
    unit = max(_typical(first), _typical(second)) or 1.0
    first, second = first / unit, second / unit
    weighted = (first - second) / (8 + first**2 + second**2)
    change = inner(weighted, first - second)
    if not change:
        return 0.0, 0.0
    t = inner(weighted, first) / change
    return t, length(weighted * (first + t * (second - first))) / change


def _spread(operator: Operator, residual: Array) -> tuple[float, float]:
    """Roughly the standard deviation of what leaves this residual: over all, and where it is most.

    The two differ when a local operator sees a bright object on a plain background.
    """
    back = operator.adjoint(residual)
    if not (size := length(back)):
        return 0.0, 0.0
    overall = inner(residual, residual) / size / math.sqrt(residual.size)
    crest = float(max(back.max(), -back.min())) * math.sqrt(back.size) / size
    return overall, overall * min(max(crest / _GAUSSIAN_CREST, 1), 6)


def _typical(errors: Array) -> float:
    """The standard deviation, were the errors Gaussian. The largest fifth does not move it."""
    rank = int(0.8 * errors.size)
    return float(np.partition(np.abs(errors), rank, axis=None)[rank]) / 1.28


def _ratio(problem: Problem) -> float:
    return problem.measurements.size / problem.start.size
