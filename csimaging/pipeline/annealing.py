"""The tuned default: how sigma and ρ fall, found from the measurements alone.

A *pilot* runs on most of the measurements while sigma and ρ both fall. Their product is the
weight of the prior against the data. Without noise, the error on the held-out measurements keeps
falling with it. With noise, that error turns upwards where the fit starts to follow the noise,
which fixes the weight. The *finish* then runs on all the measurements.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.operator import row_energy
from csimaging.core.prior import Schedule
from csimaging.core.solver import Level, Problem
from csimaging.pipeline.driver import Driver
from csimaging.pipeline.holdout import Holdout

P = dict(
    share=0.5,
    held=0.1,
    r0=0.5,
    r1=0.004,
    tol=0.01,
    rise=0.02,
    lag=1.3,
    cap=0.2,
    stop=0.15,
    polish=True,
)


@dataclass(frozen=True)
class Findings:
    """What a pilot learns about the data."""

    error: float
    """The typical error in a pixel of the estimate."""
    gain: float
    """The mean squared length of the operator's rows, which is the unit of ρ."""
    weight: float = 0.0
    """Sigma times ρ/gain where the estimate predicted best. Zero if no noise showed."""
    noise_std: float | None = None


@dataclass(frozen=True)
class _Trial:
    estimate: Array
    level: Level
    loss: float
    errors: Array
    residual: float


def anneal(driver: Driver, problem: Problem, schedule: Schedule, warm: bool) -> Findings:
    """Run the pilot and the finish."""
    y, gain = problem.measurements, row_energy(problem.operator)
    sigma = schedule.first * _contrast(problem)
    if y.size < 32 or driver.planned < 8:
        findings = Findings(0.1 * sigma, gain)
    else:
        holdout = Holdout(problem.operator, y, min(round(P["held"] * y.size), 2**14), "pilot")
        start = (
            problem.start
            if warm
            else problem.clip(holdout.operator.first_guess(holdout.measurements))
        )
        pilot = replace(
            problem, measurements=holdout.measurements, operator=holdout.operator, start=start
        )
        findings, best = _pilot(driver, pilot, holdout, schedule, sigma, gain)
        problem, sigma = replace(problem, start=best.estimate), best.level.sigma
    finish(driver, problem, sigma, schedule.last * findings.error, findings)
    return findings


def finish(driver: Driver, problem: Problem, first: float, last: float, findings: Findings) -> None:
    """Spend the remaining iterations on all measurements, with sigma from `first` to `last`."""
    exact = not findings.weight and driver.remaining > 1 and P["polish"]
    last = max(min(first, last), findings.weight, 1e-9 * first)
    sigmas = (
        np.geomspace(max(first, last), last, driver.remaining - exact)
        if last
        else np.zeros(driver.remaining - exact)
    )
    levels = [
        _level(sigma, findings.weight / (sigma or 1), findings.gain) for sigma in sigmas.tolist()
    ]
    for _ in driver.run(replace(problem, levels=levels)):
        pass
    if exact:
        # With no noise, the scene lies on Ax = y. A last step onto it can only come closer.
        onto = [Level(0.0, levels[-1].rho)]
        for _ in driver.run(replace(problem, start=driver.estimate, levels=onto)):
            pass


def _pilot(
    driver: Driver,
    problem: Problem,
    holdout: Holdout,
    schedule: Schedule,
    first: float,
    gain: float,
) -> tuple[Findings, _Trial]:
    count = round(P["share"] * driver.planned)
    level = _level(first, P["r0"], gain)

    def levels() -> Iterator[Level]:
        for _ in range(count):
            yield level

    lowest, best = math.inf, None
    for step in driver.run(replace(problem, levels=levels())):
        errors = np.abs(holdout.errors(step.estimate))
        loss = float(errors.mean())
        lowest = min(lowest, loss)
        if loss <= (1 + P["tol"]) * lowest:
            best = _Trial(
                step.estimate,
                level,
                loss,
                errors,
                length(step.residual) / math.sqrt(step.residual.size),
            )
        if step.iteration >= count or (
            loss > (1 + P["stop"]) * lowest and step.iteration > 0.4 * count
        ):
            break
        goal = schedule.last * min(
            _typical(errors) / math.sqrt(gain), P["cap"] * first / schedule.first
        )
        sigma = level.sigma * (min(max(goal / (level.sigma or 1), 1e-6), 1)) ** (
            1 / (driver.remaining)
        )
        level = _level(sigma, P["r0"] * (P["r1"] / P["r0"]) ** (step.iteration / (count - 1)), gain)

    error = min(_typical(best.errors) / math.sqrt(gain), P["cap"] * float(best.estimate.std()))
    if loss <= (1 + P["rise"]) * lowest:
        return Findings(error, gain), _Trial(step.estimate, level, loss, errors, 0)
    weight = P["lag"] * best.level.sigma * best.level.rho / gain
    noise = math.sqrt(best.residual * length(best.errors) / math.sqrt(best.errors.size))
    return Findings(error, gain, weight, noise), best


def _level(sigma: float, rho: float, gain: float) -> Level:
    """ρ moves in steps, so that operators can reuse a factorisation of AAᵀ + ρI."""
    return Level(sigma, gain * 2.0 ** (round(2 * math.log2(max(rho, P["r1"]))) / 2))


def _typical(errors: Array) -> float:
    return 1.48 * float(np.median(errors))


def _contrast(problem: Problem) -> float:
    """The scene's standard deviation, from what a flat scene leaves unexplained."""
    from csimaging.core.operator import Operator

    A = problem.operator
    rest = problem.residual(Operator.first_guess(A, problem.measurements))
    back = length(A.adjoint(rest))
    return inner(rest, rest) / back / math.sqrt(rest.size) if back else 0.0
