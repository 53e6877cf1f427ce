"""The course of a drift, as a sum of shapes in time: slow curves, steps and flicker.

The residual of a fit suggests one shape after another, and each is kept if the fit clearly gains.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from csimaging.calibration.evidence import threshold
from csimaging.calibration.models.smooth_fit import Fit, slow_shapes
from csimaging.core.arrays import Array

Fitter = Callable[[Array, Fit], Fit]
"""Fits the readings with these columns among the unknowns, starting from an earlier fit."""

_PENALTY = 3.0  # What each further shape must gain, in the units of `Fit.advantage`.
_MOST_CURVES, _MOST_ENTRIES = 96, 2**21  # The limits on slow curves, and on their values in memory.
_ROUNDS = 6  # Shapes are added at most so many times.


class DriftFit(NamedTuple):
    """The `fit` with a constant, so many slow `curves`, and the columns in `others`."""

    fit: Fit
    curves: int
    others: Array

    @classmethod
    def of(cls, fitter: Fitter, start: Fit, curves: int, others: Array) -> "DriftFit":
        count = len(others)
        columns = np.column_stack([np.ones(count), slow_shapes(count, curves), others])
        return cls(fitter(columns, start), curves, others)

    @property
    def trend(self) -> Array:
        """What the drift adds to each reading, about its mean."""
        shapes = np.column_stack([slow_shapes(len(self.others), self.curves), self.others])
        return np.asarray(shapes @ self.fit.weights[1:])

    def penalised_gain(self, other: "DriftFit") -> float:
        """The gain in fit over `other`, less a penalty for each added term."""
        added = len(self.fit.weights) - len(other.fit.weights)
        return self.fit.advantage(other.fit) - _PENALTY * added


def fit_drift(fitter: Fitter, rough: Fit) -> tuple[DriftFit, DriftFit] | None:
    """The fits without a drift and with it, or None if there is none."""
    nothing = np.zeros((len(rough.residual), 0))
    if max(it[2] for it in _suggestions(DriftFit(rough, 0, nothing))) < threshold() ** 2 / 2:
        return None
    best = steady = DriftFit.of(fitter, rough, 0, nothing)
    for _ in range(_ROUNDS):
        trials = [DriftFit.of(fitter, best.fit, *it[:2]) for it in _suggestions(best) if it[2] > 0]
        trial = max(trials, key=lambda it: it.penalised_gain(best), default=best)
        least = threshold(len(nothing)) ** 2 if best is steady else _PENALTY
        if trial.penalised_gain(best) <= least:
            break
        best = trial
    # Each curve takes a little of the scene with it, so those that gain little are dropped. A few
    # cosines fit the middle of a curved drift, but it takes six to follow its ends.
    while best.curves > 1:
        curves = max(best.curves // 2, 6) if best.curves > 6 else min(best.curves - 1, 2)
        simpler = DriftFit.of(fitter, best.fit, curves, best.others)
        if best.penalised_gain(simpler) > threshold() ** 2:
            break
        best = simpler
    return None if best is steady else (steady, best)


def _suggestions(drift: DriftFit) -> list[tuple[int, Array, float]]:
    """The drift with more curves, and with a step or flicker, and the gain that each promises."""
    residual = drift.fit.residual
    count, residual = len(residual), (residual - residual.mean()) / (residual.std() or 1)
    most = min(count // 8, _MOST_CURVES, max(_MOST_ENTRIES // count, 12))
    explained = np.cumsum(scipy.fft.dct(residual, norm="ortho")[1 : most - 1] ** 2)
    curves = np.arange(len(explained)) + 3
    gains = np.where(curves > drift.curves, explained - _PENALTY * (curves - drift.curves), -1)
    shape, gain = max(_step(residual), _flicker(residual), key=lambda found: found[1])
    sharp = drift.curves, np.column_stack([drift.others, shape]), gain - threshold(count) ** 2
    return [(int(curves[gains.argmax()]), drift.others, float(gains.max())), sharp]


def _step(residual: Array) -> tuple[Array, float]:
    """The step that explains most of a residual of unit variance, and how much."""
    count = len(residual)
    before = np.arange(1, count)
    gains = np.cumsum(residual)[:-1] ** 2 * count / (before * (count - before))
    # A step at either end is a spike, or the pattern that gives the brightness.
    place = 4 + int(gains[4:-4].argmax())
    gain, totals = float(gains[place]), np.cumsum(residual)
    # The picture takes up some of the step, which blurs that estimate. The jump itself is sharp.
    for reach, width in ((max(count // 16, 8), 4), (2, 1)):
        near = np.arange(max(place - reach, width), min(place + reach + 1, count - width))
        jumps = totals[near + width] - 2 * totals[near] + totals[near - width]
        if np.abs(jumps).max() > 4 * width * np.abs(np.diff(residual)).mean():
            place = int(near[np.abs(jumps).argmax()])
    step = np.arange(count) > place
    return step - step.mean(), gain


def _flicker(residual: Array) -> tuple[Array, float]:
    """The best sine and its gain. Two further columns make up for an error in its frequency."""
    count, finer = len(residual), 4
    length = scipy.fft.next_fast_len(finer * count, real=True)
    power = 2 / count * np.abs(scipy.fft.rfft(residual.astype(np.float32), length)) ** 2
    peak = 2 * finer + int(power[2 * finer : -2 * finer].argmax())
    left, middle, right = power[peak - 1 : peak + 2]
    shift = np.clip((left - right) / (2 * (left - 2 * middle + right) or 1), -1, 1)
    time = np.arange(count)
    phase = 2 * np.pi * (peak + shift) / length * time
    waves = np.column_stack([np.cos(phase), np.sin(phase)])
    waves = np.column_stack([waves, waves * (time / count - 0.5)[:, None]])
    return waves - waves.mean(axis=0), float(middle) - 3 * _PENALTY
