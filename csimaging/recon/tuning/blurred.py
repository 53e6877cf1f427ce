"""The noise of a camera that blurs, which shows in the power spectrum of its readings.

Held-out readings of a blur are easy to predict, however wrong the picture is. The spectrum tells
both the noise and the error to expect, so this pilot uses every reading. It only has to find how
far a real camera departs from its model, which shows as a residual beyond the noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, flat_level, flat_response
from csimaging.core.prior import Schedule
from csimaging.core.solver import Level, Problem
from csimaging.recon.blur import Blur, blur_of
from csimaging.recon.driver import Driver, Stage
from csimaging.recon.subset import Subset
from csimaging.recon.tuning.estimates import Estimates, typical
from csimaging.recon.tuning.pilot import PilotResult
from csimaging.recon.tuning.power_spectrum import Spectrum

_PILOT_SHARE = 0.6
_FOR_LOWER = 1.4
"""A wrong blur errs more at low frequencies than in the middle, where it can be measured."""
_MOST_MISFIT = 2.0
"""The most that the residual may raise the noise. Beyond this it is slow convergence instead."""


@dataclass(frozen=True)
class BlurEstimates(Estimates):
    """`error` is what Wiener's filter would leave, and `gain` is the blur's where that arises."""

    @property
    def noise_std(self) -> float | None:
        return self.error * self.gain if self.certain else None

    def last_sigma(self, schedule: Schedule) -> float:
        error = min(max(self.error, 0.04 * self.contrast), 0.33 * self.contrast)
        return max(schedule.last * error, schedule.floor * self.contrast)

    def last_fit(self, schedule: Schedule) -> Level | None:
        return None

    def level(self, schedule: Schedule, sigma: float) -> Level:
        last = self.last_sigma(schedule)
        # A picture that noise blurs heavily needs a close fit, for its coarse parts to settle.
        share = min(0.06 * self.contrast / last, 0.5)
        weight = share * schedule.damping * (self.noise * self.gain) ** 2 / last
        return Level(sigma, weight / (sigma or last))


def blur_pilot(
    driver: Driver, problem: Problem, schedule: Schedule, warm: bool, noise: float | None
) -> PilotResult | None:
    """Run the first iterations of `problem`, or return None if its camera does not blur."""
    if (fit := _spectrum_of(problem, noise)) is None or not all(fit):
        return None
    noise_std, error, contrast = fit
    # Clean readings still fit some noise, which is too faint to set the last sigma.
    known = BlurEstimates(
        1.0, noise_std / error, contrast, error, error, certain=error > 0.04 * contrast
    )
    last = known.last_sigma(schedule)
    first = (
        schedule.first * contrast * (min(driver.planned / schedule.iterations, 1) if warm else 1)
    )
    sigmas = np.geomspace(max(first, last), last, driver.planned).tolist()
    count = math.floor(_PILOT_SHARE * driver.planned)
    stage = Stage("pilot", tuple(known.level(schedule, sigma) for sigma in sigmas[:count]))
    estimate, feedback = problem.start, None
    for step in driver.run(replace(problem, levels=stage.levels), stage.name):
        estimate, feedback = step.estimate, step.projected - step.estimate
    if noise is None:
        misfit = 0.8 * typical(problem.residual(estimate)) / noise_std
        known = replace(known, noise=error * min(max(misfit, 1), _MOST_MISFIT))
    return PilotResult(known, sigmas[count], estimate, feedback, (stage,))


def _spectra(blur: Blur, A: Subset, y: Array) -> list[Spectrum]:
    """The spectrum of each plane of the readings, less those of the flat scene that fits best."""
    detail, missing = A.in_camera(y - flat_level(A, y) * flat_response(A))
    amounts = blur.cosines(blur.completed(detail, missing, 1 / blur.diagonal))
    gains = blur.diagonal * blur.spacing**2
    return [Spectrum(amounts[plane], gains[plane]) for plane in blur.planes]


def _spectrum_of(problem: Problem, noise: float | None) -> tuple[float, float, float] | None:
    """The noise, and the error and contrast of Wiener's filter, over all the planes."""
    A, y = problem.operator, problem.measurements
    if not isinstance(A, Subset) or (blur := blur_of(A.camera)) is None:
        return None
    spectra = _spectra(blur, A, y)
    if not all(noises := [noise or it.noise() for it in spectra]):
        return None
    fits = [(level, *it.wiener(level)) for it, level in zip(spectra, noises, strict=True)]
    noise_std, error, contrast = np.sqrt(np.mean(np.square(fits), axis=0)).tolist()
    return noise_std, error, contrast


def noise_of_photograph(camera: Operator, y: Array) -> float | None:
    """The noise to allow for under a real lens, whose blur varies and is never known exactly."""
    if (blur := blur_of(camera)) is None:
        return None
    A = Subset(camera, np.flatnonzero(np.isnan(y)))
    spectra = _spectra(blur, A, A.select(y))
    noise, most = np.mean([(it.noise() ** 2, it.most_misfit() ** 2) for it in spectra], axis=0)
    return math.sqrt(noise + _FOR_LOWER**2 * max(most - noise, 0)) or None
