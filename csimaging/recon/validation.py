"""Cross-validation: whether one model of a capture predicts held-out readings better than another.

Each model, a `Candidate`, is solved briefly without a fifth of the readings, and predicts those.
The two sets of errors are compared reading by reading. Where one fifth leaves the answer open, the
next fifth is held out in turn. No truth is needed, so this can settle any choice that the user left
open: a correction, a camera or a prior.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Array, length
from csimaging.core.errors import DivergenceError
from csimaging.core.operator import Operator, flat_level, flat_response, row_energy
from csimaging.core.stream import Stream
from csimaging.recon.adapters import PriorLike, as_prior, as_solver, default_transform
from csimaging.recon.arguments import Bounds
from csimaging.recon.driver import Driver, Stage
from csimaging.recon.holdout import carries_mean, without_brightness
from csimaging.recon.problem import from_first_guess, posed
from csimaging.recon.tuning import schedule_for, tune
from csimaging.recon.tuning.blurred import blur_pilot
from csimaging.recon.tuning.estimates import Estimates, spread, typical

FOLDS = 5
"""The readings are split into this many parts, of which one is held out at a time."""

_SHARE_OF_A_SOLVE, _LEAST_ITERATIONS = 0.2, 8
"""A short solve takes this share of the prior's iterations, and at least so many."""

_ERROR, _NOISE = 0.15, 0.03
"""The error and noise that a short solve assumes, over the scene's contrast. It has no pilot."""

_CLEAR, _LIKELY, _OPEN = 3.0, 2.0, 0.8
"""The z-scores that settle a comparison, that make it likely, and that call for another fold."""

_LEAST_GAIN = 0.05
"""In dB. Among many readings a smaller difference can be significant, but it does not matter."""


class Comparison(NamedTuple):
    """How much smaller one set of errors is than another: in dB, and in standard errors."""

    gain_db: float
    z: float

    @property
    def is_clearly_better(self) -> bool:
        return self.z > _CLEAR and self.gain_db > _LEAST_GAIN

    @property
    def is_likely_better(self) -> bool:
        return self.z > _LIKELY and self.gain_db > _LEAST_GAIN

    @property
    def is_likely_worse(self) -> bool:
        return Comparison(-self.gain_db, -self.z).is_likely_better


@dataclass(frozen=True, eq=False)
class Candidate:
    """One model of a capture, with the arguments of `reconstruct`. NaN readings play no part.

    With `in_full`, it is tuned and solved to the end. That is for a choice that only shows in late
    iterations, such as that of a prior, or of how closely to fit the readings.
    """

    readings: Array
    operator: Operator
    transform: PriorLike | None = None
    bounds: Bounds | None = (None, None)
    noise: float | None = None
    in_full: bool = False
    _solved: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    def errors(self, held: Array, slope: Array | float = 1.0) -> Array:
        """The errors in predicting the `held` readings, over `slope`, and NaN for the others.

        They are flat, and of the readings that are solved with, such as the differences of pairs.
        The part that another brightness explains is taken off, as 0/1 patterns magnify it.
        """
        (A, y), held = self._simplified, held & self._can_be_spared
        if (key := np.packbits(held).tobytes()) not in self._solved:
            x = self.estimate(held.reshape(y.shape))
            self._solved[key] = (self.readings - self.operator.forward(x)).astype(A.dtype)
        errors = self.operator.simplified(self._solved[key] / slope)[1].ravel()[held]
        result = np.full(held.size, np.nan)
        result[held] = without_brightness(errors, flat_response(A).ravel()[held])
        return result

    def estimate(self, held: Array | bool = False) -> Array:
        """The scene, solved without the `held` readings."""
        A, y = self._simplified
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return self._solve(np.where(held, np.nan, y))
        except DivergenceError:  # Such a model predicts nothing.
            return np.zeros(A.input_shape, A.dtype)

    def window(self, rows: slice, columns: slice) -> "Candidate":
        """The same model of one part of the scene. The operator must have that window."""
        part = self.operator.window(rows, columns)
        assert part is not None
        return replace(self, operator=part[0], readings=self.readings[part[1]])

    @cached_property
    def folds(self) -> Array:
        """For each reading that is solved with, the fold that holds it out."""
        return Stream(0, "folds").permutation(self._simplified[1].size) % FOLDS

    @cached_property
    def _simplified(self) -> tuple[Operator, Array]:
        return self.operator.simplified(self.readings.astype(self.operator.dtype))

    @cached_property
    def _can_be_spared(self) -> Array:
        """All readings but the few largest, which carry the scene's mean and its coarse part."""
        A, y = self._simplified
        known, light = np.isfinite(y), flat_response(A)
        detail, spare = np.abs(without_brightness(y[known], light[known])), np.zeros_like(known)
        spare[known] = detail <= max(4 * typical(detail), np.quantile(detail, 0.97))
        return np.asarray(spare & ~carries_mean(light)).ravel()

    def _solve(self, shown: Array) -> Array:
        prior = as_prior(self.transform or default_transform(self.operator))
        schedule = schedule_for(prior, self.operator)
        problem = from_first_guess(posed(self._simplified[0], shown, prior, self.bounds))
        if self.in_full:
            driver = Driver(as_solver("gap"), schedule.iterations, may_extend=True)
            tuning = tune(driver, problem, schedule, prior, warm=False, noise=self.noise)
            return driver.follow(tuning.problem, tuning.finish(driver.remaining))
        A, y = problem.operator, problem.measurements
        count = max(round(_SHARE_OF_A_SOLVE * schedule.iterations), _LEAST_ITERATIONS)
        driver = Driver(as_solver("gap"), 2 * count)
        if blurred := blur_pilot(driver, problem, schedule, False, self.noise):
            return blurred.estimate
        contrast, peak = spread(A, y - flat_level(A, y) * flat_response(A))
        gain = math.sqrt(row_energy(A))
        noise = _NOISE * contrast if self.noise is None else self.noise / gain
        known = Estimates(y.size / problem.start.size, gain, contrast, _ERROR * contrast, noise)
        if not contrast:
            return problem.start
        last = max(known.last_sigma(schedule), known.error * schedule.last)
        sigmas = np.geomspace(max(schedule.first * peak, last), last, count).tolist()
        return driver.follow(problem, [Stage("", tuple(known.level(schedule, s) for s in sigmas))])


def compare(
    first: Candidate,
    second: Candidate,
    slope: Array | float = 1.0,
    sources: Array | None = None,
    folds: int = FOLDS,
) -> Comparison:
    """How much better the `second` candidate predicts held-out readings than the `first`.

    Args:
        first: The model to beat. Its solves are kept for further comparisons.
        second: Its readings have the same shape.
        slope: The factor by which a correction stretched each of the second's readings. Errors are
            compared in the recorded units, since smaller readings have smaller errors too.
        sources: If a correction moved readings, the flat index in the first that each came from.
        folds: The most parts to hold out in turn.
    """
    if sources is None or sources.size != first.folds.size:
        sources = np.arange(first.folds.size)
    before, after = [], []
    for fold in range(folds):
        held = first.folds == fold
        before.append(first.errors(held)[sources])
        after.append(second.errors(held[sources], slope))
        result = paired_test(np.concatenate(before), np.concatenate(after))
        if not _OPEN * math.sqrt(fold + 1) < abs(result.z) <= _CLEAR:
            break
    return result


def paired_test(before: Array, after: Array) -> Comparison:
    """Compare two sets of errors in the same readings, wherever neither is NaN.

    Each reading scores the logarithm of its squared error, which is softened near zero. So no few
    readings decide, and the plain parts of a scene count as its edges do.
    """
    both = np.isfinite(before) & np.isfinite(after)
    if not both.any():
        return Comparison(0.0, 0.0)
    before, after = before[both], after[both]
    soft = min(typical(before), typical(after)) / 2 or length(before - after) or 1.0
    gains = 20 * np.log10(np.hypot(before, soft) / np.hypot(after, soft))
    return Comparison(
        20 * math.log10(np.hypot(before, soft).mean() / np.hypot(after, soft).mean()),
        float(gains.sum()) / (length(gains) or 1),
    )


def brightest_strip(y: Array, operator: Operator, readings: int) -> tuple[slice, slice] | None:
    """The rows or columns of the scene that hold about so many of the largest `readings`.

    Candidates of a large scene are compared on this `Operator.window`. The result is None if the
    scene is not much larger than that, or if the operator has no windows.
    """
    axis = int(np.argmin(operator.window_step()))
    side, step = operator.input_shape[axis], operator.window_step()[axis]
    width = step * math.ceil(side * readings / y.size / step)
    if 2 * width > side or y.ndim < 2:
        return None
    energy = np.nansum(np.moveaxis(y, axis, 0).reshape(y.shape[axis], -1) ** 2, axis=1)
    lines = max(len(energy) * width // side, 1)
    totals = np.cumsum(np.append(0, energy))
    first = int((totals[lines:] - totals[:-lines]).argmax()) * side // len(energy)
    spans = [slice(0, extent) for extent in operator.input_shape[:2]]
    spans[axis] = slice(first := first // step * step, min(first + width, side))
    return None if operator.window(*spans) is None else (spans[0], spans[1])
