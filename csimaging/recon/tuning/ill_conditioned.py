"""The noise under an operator that sees some directions far more weakly than others.

Speckle, fringes, dependent rows, rows of unequal strength and more readings than pixels all give
AAᵀ many eigenvalues near zero. A close fit would magnify the faintest noise without limit, and the
error on held-out readings no longer tells the error in the picture. It does bound the noise. So ρ
follows Wiener's rule, noise² over sigma², with the noise taken from that bound at each iteration.
On clean data the bound keeps falling, and ρ with it.
"""

import math
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.gram import reciprocal, row_energies
from csimaging.core.operator import Operator, flat_level, flat_response, row_energy
from csimaging.core.prior import Schedule
from csimaging.core.solver import Level, Problem
from csimaging.core.stream import Stream
from csimaging.recon.tuning.estimates import LEAST_RHO, Estimates, expects_exact, typical
from csimaging.recon.tuning.full_scan import most_noise
from csimaging.recon.tuning.pilot import Pilot, PilotResult

_UNEXPLAINED = 0.03
"""A Gaussian matrix leaves this much of a random residual at a ratio of about 0.75."""
_PILOT_SHARE = 0.5
_LEAST_NOISE = 0.8, 0.1
"""The least share of the bound that is taken for noise, at the pilot's start and at its end. A fit
that starts too close would leave no residual to tell the noise by."""


def is_ill_conditioned(operator: Operator) -> bool:
    """Whether a close fit leaves a good part of a random residual unexplained.

    A diagonal AAᵀ does not count: its weak readings are dim sensor pixels, best left unfitted.
    """
    count, rho = math.prod(operator.output_shape), LEAST_RHO * row_energy(operator)
    probe = 2 * Stream(0, "conditioning").bits(count).astype(operator.dtype) - 1
    probe[::16] = 0
    z = operator.solve_gram(probe.reshape(operator.output_shape), rho).ravel()
    return bool(z[::16].any()) and rho * typical(z) > _UNEXPLAINED


@dataclass(frozen=True)
class WienerEstimates(Estimates):
    """Estimates whose levels follow Wiener's rule."""

    def last_fit(self, schedule: Schedule) -> Level | None:
        return None if expects_exact(schedule) else self.level(schedule, 0.0)

    def for_refinement(self, contrast: float) -> Estimates:
        return replace(self, contrast=contrast)

    def last_sigma(self, schedule: Schedule) -> float:
        if expects_exact(schedule):
            return max(0.4 * self.noise, 1e-4 * self.contrast)
        error = min(max(0.4 * self.noise, 0.09 * self.contrast), 0.25 * self.contrast)
        return max(schedule.last * error, schedule.floor * self.contrast)

    def level(self, schedule: Schedule, sigma: float) -> Level:
        rho = (
            0.4 * schedule.damping * (self.noise / (sigma or 0.6 * self.last_sigma(schedule))) ** 2
        )
        return Level(sigma, self.gain**2 * _power_of_two(rho))


def by_noise_bound(pilot: Pilot) -> PilotResult:
    """Run a pilot whose ρ follows the most noise that the held-out errors allow."""
    problem, known, planned = pilot.problem, pilot.known, pilot.driver.planned
    A, bound = problem.operator, _NoiseBound(pilot)
    given = known.noise and max(known.noise, bound.rounding)
    linear, contrast = _linear_estimate(problem, bound, known, given)
    pilot.known = WienerEstimates(
        known.ratio, known.gain, contrast, contrast, given or bound(linear)
    )
    pilot.sigma = pilot.schedule.first * contrast
    if pilot.warm:
        pilot.sigma *= min(planned / pilot.schedule.iterations, 1)
    falling = np.geomspace(*_LEAST_NOISE, round(_PILOT_SHARE * planned)).tolist()
    least_shares = chain(falling, repeat(falling[-1]))
    for step, least_share in zip(pilot.steps(_PILOT_SHARE), least_shares, strict=False):
        if given:
            continue
        # The noise lies between the errors on the readings fitted and on those held out.
        z = A.solve_gram(problem.residual(step.estimate), rho := pilot.levels[-1].rho)
        fit = step.estimate + A.adjoint(z)
        # The fit's residual is ρz. After a rough solve, that is less and the actual one more.
        least, actual, most = bound.least(rho * z), bound.least(problem.residual(fit)), bound(fit)
        fitted = min(math.sqrt(least * min(actual, most)) / most, 1)
        noise = max(max(fitted**0.4, least_share) * most, bound.rounding)
        certain = least > 0.5 * most and most > 100 * bound.rounding
        pilot.known = replace(pilot.known, noise=noise, certain=certain)
    if not given:
        most = max(most_noise(pilot.known, pilot.whole, step.estimate), bound.rounding)
        pilot.known = replace(pilot.known, noise=min(pilot.known.noise, most))
    return pilot.result(step)


class _NoiseBound:
    """The most noise that an estimate's errors on held-out readings allow, in the scene's units.

    Where rows differ in strength, the weakest are used: they have the same noise and less signal.
    """

    def __init__(self, pilot: Pilot) -> None:
        self._pilot, self._gain = pilot, pilot.known.gain
        energies = row_energies(pilot.whole.operator, probes=24).ravel()
        self._energies = energies[pilot.held]
        used = energies > 0
        if len(seen := np.sort(self._energies[self._energies > 0])):
            weak = seen[min(max(len(seen) // 6, 6), len(seen) - 1)]
            if 6 * weak < energies.mean():
                used &= energies <= weak
        self._held, self._fitted = used[pilot.held], pilot.shown.select(used)
        if not (self._held.any() and self._fitted.any()):
            self._held[:] = self._fitted[:] = True
        precision = float(np.finfo(np.float32).eps)
        self.rounding = 10 * precision * typical(pilot.readings[self._held]) / self._gain or 1e-30
        """Rounding alone amounts to this much noise."""

    def __call__(self, x: Array) -> float:
        errors = self._pilot.errors(x, ignore_brightness=False)
        return max(typical(errors[self._held]) / self._gain, self.rounding)

    def least(self, residual: Array) -> float:
        """The noise that a fit has left in its residual, which cannot be all of it."""
        return typical(residual[self._fitted]) / self._gain

    def scene_error(self, x: Array) -> float:
        """The error in a pixel of `x`, as the stronger held-out rows see it."""
        errors = self._pilot.errors(x, ignore_brightness=False)
        strong = self._energies >= np.quantile(self._energies, 0.6)
        return typical((errors * np.sqrt(reciprocal(self._energies)))[strong])


def _linear_estimate(
    problem: Problem, bound: _NoiseBound, known: Estimates, given: float
) -> tuple[Array, float]:
    """A Wiener estimate with no prior, and the scene's contrast that it implies."""
    A, y = problem.operator, problem.measurements
    level = flat_level(A, y)
    detail, x = y - level * flat_response(A), np.full(A.input_shape, level, A.dtype)
    contrast = max(known.contrast, bound.scene_error(x))
    for _ in range(3):
        rho = (max(given, 0.5 * bound(x)) / max(contrast, known.contrast)) ** 2
        x = level + A.adjoint(A.solve_gram(detail, known.gain**2 * _power_of_two(rho)))
        seen = length(x - x.mean()) / math.sqrt(x.size)
        contrast = seen / math.sqrt(min(known.ratio, 1)) or known.contrast
    return x, contrast


def _power_of_two(rho: float) -> float:
    """ρ moves in steps, so that operators can reuse a factorisation of AAᵀ + ρI."""
    return float(2.0 ** round(math.log2(max(rho, 1e-20))))
