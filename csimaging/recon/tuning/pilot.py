"""The pilot: the first iterations, which run without some readings and predict those."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.operator import flat_response
from csimaging.core.prior import Schedule
from csimaging.core.solver import Level, Problem, Step
from csimaging.recon.driver import Driver, Stage
from csimaging.recon.holdout import without_brightness
from csimaging.recon.problem import from_first_guess
from csimaging.recon.subset import Subset
from csimaging.recon.tuning.estimates import Estimates

_FAST_FALL = 0.95
"""The pilot goes on if, in its last third, an iteration cut the held-out error to this share."""

_MOST_ITERATIONS = 6
"""It goes on by a third at a time, up to so many times its planned iterations."""

_EXACT = 1e-3
"""An error below this share of the contrast, 60 dB, is not worth more iterations."""


class PilotResult(NamedTuple):
    """What the pilot learnt, and where the finish takes over."""

    known: Estimates
    sigma: float
    estimate: Array
    feedback: Array | None
    stages: tuple[Stage, ...]
    """The stages that led to the estimate. A fit that was tried and dropped is not among them."""
    pilot: "Pilot | None" = None
    """It can judge other estimates, if any readings were held out."""


class Pilot:
    """Solves a problem without the readings at the flat indices `held`, while sigma falls.

    Whoever runs it updates `known` after each step, from the errors on those readings.
    """

    def __init__(
        self,
        driver: Driver,
        problem: Problem,
        schedule: Schedule,
        held: Array,
        known: Estimates,
        sigma: float,
        warm: bool,
    ) -> None:
        self.driver, self.schedule, self.known, self.sigma = driver, schedule, known, sigma
        self.whole, self.held, self.warm = problem, held, warm
        self.shown = Subset(problem.operator, held, rough=True)
        self.readings = np.take(problem.measurements, held)
        part = replace(
            problem, operator=self.shown, measurements=self.shown.select(problem.measurements)
        )
        self.problem = part if warm else from_first_guess(part)
        self.levels: list[Level] = []
        self.remaining = 0
        self._light = np.take(flat_response(problem.operator), held)

    def errors(self, x: Array, ignore_brightness: bool = True) -> Array:
        """The errors of prediction, by default less the part that a change in brightness explains.

        Patterns of zeros and ones magnify that part.
        """
        errors: Array = self.readings - self.shown.predict(x)
        return without_brightness(errors, self._light) if ignore_brightness else errors

    def steps(
        self, share: float, reserved: int = 0, fast_fall: float = _FAST_FALL
    ) -> Iterator[Step]:
        """Run this `share` of the planned iterations, and more while the error still falls fast.

        Sigma is on course for its last value when only the `reserved` iterations are left.
        """
        driver, before = self.driver, 0.0
        self.remaining = round(share * driver.planned)
        third, most = -(-self.remaining // 3), _MOST_ITERATIONS * self.remaining

        def falling() -> Iterator[Level]:
            while self.remaining:
                self.remaining -= 1
                self.levels.append(self.known.level(self.schedule, self.sigma))
                yield self.levels[-1]

        for step in driver.run(replace(self.problem, levels=falling()), "pilot"):
            yield step
            if driver.may_extend and self.remaining in (0, third):
                error = self._relative_error(step.estimate)
                falls_fast = _EXACT < error < fast_fall**third * before
                if falls_fast and len(self.levels) < most:
                    self.remaining, driver.planned = third, driver.planned + third
                before = error
            fall = min(self.known.last_sigma(self.schedule) / self.sigma, 1)
            self.sigma *= fall ** (1 / (driver.remaining - reserved))

    def result(self, last: Step) -> PilotResult:
        """For a finish that carries on from the `last` step."""
        stages = (Stage("pilot", tuple(self.levels)),)
        feedback = last.projected - last.estimate
        return PilotResult(self.known, self.sigma, last.estimate, feedback, stages, self)

    def _relative_error(self, x: Array) -> float:
        """The root mean square error on the held-out readings, over the contrast."""
        unit = math.sqrt(self.held.size) * self.known.gain * self.known.contrast
        return length(self.errors(x)) / unit
