"""What is known about the data, and the regularisation that follows from it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.operator import Operator
from csimaging.core.prior import Schedule
from csimaging.core.solver import Level
from csimaging.core.stream import Stream

LEAST_RHO = 2.0**-8
"""A close fit, in units of AAᵀ's diagonal. It is not zero, as AAᵀ may be nearly singular."""
_DETAIL_LEFT = 0.11
"""The variance of the detail that a prior leaves in the residual, over that of its whole error."""
_GAUSSIAN_CREST = 4.5
"""The largest of an image's worth of Gaussian values, in standard deviations."""


@dataclass(frozen=True)
class Estimates:
    """`contrast`, `error` and `noise` are in the scene's units."""

    ratio: float
    """Measurements for each unknown."""
    gain: float
    """The root mean square length of A's rows, which converts to the measurements' units."""
    contrast: float
    """The scene's standard deviation."""
    error: float
    """The typical error in a pixel of the estimate."""
    noise: float = 0.0
    certain: bool = False
    """Whether the noise was given, or stood out enough to be reported."""
    grain: float = 0.0
    """The share of the error that is fine detail which no prior recovers. Until the last step, it
    is best treated as noise. That also covers real noise that is too weak to show."""
    coarseness: float = 0.0
    """How alike the noise is in neighbouring pixels of Aᵀy. Under coarse patterns it gathers in the
    low frequencies, where a prior must be trusted further to remove it."""
    last_rho: float = 0.0
    """The ρ of the last step if no noise was found, in case some of the grain is weak noise."""

    @property
    def noise_std(self) -> float | None:
        return self.noise * self.gain if self.certain else None

    def last_sigma(self, schedule: Schedule) -> float:
        # Noise swells the error on held-out measurements, but is for ρ to deal with.
        sigma = schedule.last * min(self.error, 0.25 * self.contrast)
        if noise := max(self.noise, self.grain * self.error):
            # The more measurements there are, the further they average the noise down.
            sigma = max(sigma, noise * math.sqrt(min(self.ratio, 1)))
            sigma *= min(max(math.sqrt(0.1 / self.ratio), 0.3), 1)
        return max(sigma, max(schedule.floor, 1e-7) * self.contrast)

    def level(self, schedule: Schedule, sigma: float) -> Level:
        """The level at which the prior's weight against the data, sigma·ρ, matches the noise."""
        noise = max(self.noise * (1 + 0.5 * self.coarseness), self.grain * self.error)
        noise = max(
            noise * max(min(1.06 - 0.6 * self.ratio, 1), 0.88), schedule.caution * self.error
        )
        weight = schedule.damping * noise * math.sqrt(self.ratio)
        return self._level(sigma, max(weight / sigma, schedule.slack) if sigma else 0)

    def last_fit(self, schedule: Schedule) -> Level | None:
        """A last step without the prior, which puts back the detail that it removed.

        Without noise the scene lies on Ax = y, so a step onto it can only come closer. The more of
        the residual is noise, the shorter the step.
        """
        if not self.noise:
            return self._level(0.0, self.last_rho)
        detail = _DETAIL_LEFT * (self.error**2 - self.noise**2)
        if expects_exact(schedule) or detail <= 0:
            return None
        return self._level(0.0, self.noise**2 / detail)

    def for_refinement(self, contrast: float) -> "Estimates":
        """The estimates for a prior that `refines`. It loses more to false noise, so drops any that
        is neither certain nor large."""
        keep = self.certain or self.noise > self.error / 2
        # It also recovers what passes for grain in a clean photograph, though not the rest.
        grain = 0.65 * max(self.grain - 0.25, 0)
        return replace(self, contrast=contrast, noise=self.noise * keep, grain=grain, last_rho=0.0)

    def _level(self, sigma: float, rho: float) -> Level:
        # ρ moves in steps, so that operators can reuse a factorisation of AAᵀ + ρI.
        return Level(sigma, self.gain**2 * 2.0 ** (round(2 * math.log2(max(rho, LEAST_RHO))) / 2))


def expects_exact(schedule: Schedule) -> bool:
    """Whether the prior is one that describes its scenes exactly, and leaves no detail out."""
    return schedule.misfit < math.inf


def spread(operator: Operator, residual: Array) -> tuple[float, float]:
    """Roughly the standard deviation of what leaves this residual: over all, and where it is most.

    The two differ when a local operator sees a bright object on a plain background.
    """
    back = operator.adjoint(residual)
    if not (size := length(back)):
        return 0.0, 0.0
    overall = inner(residual, residual) / size / math.sqrt(residual.size)
    crest = float(max(back.max(), -back.min())) * math.sqrt(back.size) / size
    return overall, overall * min(max(crest / _GAUSSIAN_CREST, 1), 6)


def coarseness(operator: Operator) -> float:
    """The correlation between neighbouring pixels of white noise that is mapped back by Aᵀ."""
    shape = operator.output_shape
    back = operator.adjoint(Stream(0, "coarseness").normal(math.prod(shape)).reshape(shape))
    back = back - back.mean()
    together = inner(back[1:], back[:-1]) + inner(back[:, 1:], back[:, :-1])
    return max(together / (2 * inner(back, back) or 1), 0)


def typical(errors: Array) -> float:
    """The standard deviation, were the errors Gaussian. The largest fifth does not move it."""
    rank = int(0.8 * errors.size)
    return float(np.partition(np.abs(errors), rank, axis=None)[rank]) / 1.28
