"""A missed or doubled trigger, after which every reading belongs to a neighbouring pattern.

Among pairs, the sums are then steady only if pairs start one reading later. In a plain list, the
later readings fit the picture better when they are moved by one pattern.
"""

import math
from typing import NamedTuple

import numpy as np

from csimaging.calibration.evidence import NEIGHBOURS, ROUNDING, threshold
from csimaging.calibration.models.pairs import Pairs, differences, sums
from csimaging.calibration.models.smooth_fit import (
    Fit,
    adjoint,
    detailed,
    forward,
    outliers,
    slow_shapes,
    smooth_fit,
    variation,
)
from csimaging.calibration.proposal import Proposal, Reorder
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, flat_response, row_energy

_MOST_SLIPS = 8
"""More triggers than this are not put right."""

_SCREENING_Z = 2.6
"""The z-score at which a slip in a list is worth the fits that measure it."""

_OVERSTATED = 3.0
"""The fit takes the scene for Gaussian. A chart can then overstate a z-score by this factor."""

_JITTER = math.log(2) / 2
"""Light that changes from pair to pair makes the shifted sums steadier by about this log-ratio, and
by twice it where the pairs hardly differ. Only more than that is evidence."""

_LOG_SCATTER = 1.2
"""The standard deviation of the log-ratio of two Gaussian sizes."""

_MOST_FROM_ONE = 2.5
"""The most that one pair adds to that log-ratio, so that no spike passes for a slip."""

_MOST_SWING, _NOISE_VARIANCE = 5, 0.6
"""In deviations of the noise: the largest swing that counts, and the variance of a term of none."""


class _Slip(NamedTuple):
    """From `place` on, reading i belongs to pattern i + `lag`: 1 if missed, −1 if doubled."""

    place: int
    lag: int

    def repair(self, count: int, doubt: int = 0) -> Reorder:
        """The step that realigns `count` readings, and drops `doubt` on either side of the slip."""
        sources = np.arange(count)
        sources[self.place :] -= self.lag
        sources[max(self.place - doubt, 0) : self.place + doubt + (self.lag > 0)] = -1
        return Reorder(np.where(sources < count, sources, -1))


def propose(recording: Recording) -> Proposal | None:
    """Put right each slip, the earliest first."""
    if (y := recording.scan) is None:
        return None
    pairs, sources, evidence = recording.camera.pairs, np.arange(y.size), math.inf
    faults: list[str] = []
    if pairs is None:  # Spikes would hide a slip.
        y = np.where(outliers(recording.operator, recording.fit), np.nan, y)
    while found := _in_pairs(y, pairs) if pairs else _in_list(y, recording.operator):
        if len(faults) == _MOST_SLIPS:
            return Proposal(
                fault=f"The trigger was missed or doubled more than {_MOST_SLIPS} times.",
                remedy="Check the trigger's level and timing, and scan again.",
                evidence=math.inf,
                final=True,
            )
        (place, lag), step, evidence = found[0], found[1], min(evidence, found[2])
        y, sources = step(y), np.append(sources, -1)[step.sources]
        faults.append(f"{'missed' if lag > 0 else 'doubled'} at about reading {place + 1}")
    if not faults:
        return None
    return Proposal(
        fault=f"A trigger was {', and '.join(faults)}.",
        action="The later readings are moved to their own patterns.",
        remedy="Check the trigger's level and timing.",
        step=Reorder(sources),
        evidence=evidence,
    )


def _in_pairs(y: Array, pairs: Pairs) -> tuple[_Slip, Reorder, float] | None:
    """The earliest slip, its repair, and the evidence of the sums."""
    found = _where_sums_shift(y, pairs.main)
    if not (found := found or _where_pairs_shift(np.where(pairs.main.repeat(2), y, np.nan))):
        return None

    def roughness(slip: _Slip) -> float:
        """Of the picture once the slip is put right, without the pairs of any later slip."""
        moved = slip.repair(len(y), doubt=1)(y)
        swing, excess = differences(moved), np.abs(sums(moved) - pairs.levels(moved))
        fit = smooth_fit(pairs.signed, np.where(excess > np.abs(swing), np.nan, swing))
        return variation(detailed(pairs.signed, fit))

    slip = min(_Slip(found[0], 1), _Slip(found[0], -1), key=roughness)
    step = slip.repair(len(y))
    # Either reading of the pair may be the one at fault, but a doubled first one is spare.
    if slip.place or slip.lag > 0:
        step.sources[slip.place : slip.place + 2] = -1
    return slip, step, found[1]


def _where_sums_shift(y: Array, main: Array) -> tuple[int, float] | None:
    """The first reading of the earliest run in which shifted sums are steadier, and its z-score."""
    aligned = np.where(main, sums(y), np.nan)
    shifted = np.where(main & np.roll(main, -1), sums(np.append(y[1:], np.nan)), np.nan)
    rough, smooth = _jumps(aligned), _jumps(shifted)
    floor = ROUNDING * np.nanmean(np.abs(y)) + np.nanmean(np.fmin(rough, smooth)) / 5
    terms = np.nan_to_num(np.log((rough + floor) / (smooth + floor)) - _JITTER).clip(
        max=_MOST_FROM_ONE
    )
    run, limit = None, len(terms)
    while limit:
        totals = np.cumsum(np.append(0, terms[:limit]))
        stop = int((totals - np.minimum.accumulate(totals)).argmax())
        limit = int(totals[: stop + 1].argmin())
        score = (totals[stop] - totals[limit]) / (_LOG_SCATTER * math.sqrt(stop - limit) or 1)
        if score < threshold():
            break
        run = limit, stop, float(score * (terms[limit:stop].mean() > _JITTER))
    if run is None:
        return None
    # The slip is at the first sum to leave the level, which the shifted sums take up after it.
    near = slice(max(run[0] - NEIGHBOURS, 0), min(run[0] + 4 * NEIGHBOURS, run[1]))
    level = np.nanmedian(np.append(aligned[near.start : run[0]], shifted[run[0] : near.stop]))
    before, after = (np.log(np.abs(it[near] - level) + 10 * floor) for it in (aligned, shifted))
    first = int(np.cumsum(np.append(0, np.nan_to_num(before - after))).argmin())
    return 2 * (near.start + first), run[2]


def _where_pairs_shift(y: Array) -> tuple[int, float] | None:
    """The first reading after a slip in noisy pairs, with a z-score of zero, as it is no proof.

    The two readings of a very unequal pair lie on opposite sides of the mean, even in noise. That
    shows which readings are paired.
    """
    noise = min(np.nanmean(_jumps(sums(it))) for it in (y, y[1:-1])) * math.sqrt(math.pi / 8)
    swing = np.nan_to_num((y - np.nanmean(y)) / (noise or np.inf)).clip(-_MOST_SWING, _MOST_SWING)
    opposed = np.minimum(swing[:-1] ** 2, swing[1:] ** 2) * (swing[:-1] * swing[1:] < 0)
    tails = np.cumsum((opposed[1::2] - opposed[:-1:2])[::-1])[::-1]
    scores = tails / np.sqrt(_NOISE_VARIANCE * np.arange(len(tails), 0, -1) + 2 * _MOST_SWING**2)
    return (2 * int(scores.argmax()), 0.0) if scores.max() > threshold(len(tails)) else None


def _jumps(values: Array) -> Array:
    """How far each value lies from the last one before it that is not NaN."""
    known, jumps = np.flatnonzero(np.isfinite(values)), np.full(len(values), np.nan)
    jumps[known[1:]] = np.abs(np.diff(values[known]))
    return jumps


def _in_list(y: Array, operator: Operator) -> tuple[_Slip, Reorder, float] | None:
    """The slip whose repair makes the picture clearly smoother, and that repair."""
    if not (suspects := _suspects(y, operator)):
        return None
    # Light that drifts must not decide between two alignments.
    columns = np.column_stack([np.ones(len(y)), slow_shapes(len(y), 4)])
    before = smooth_fit(operator, y, columns)
    trials = [_located(slip, y, operator, columns, before) for slip in suspects]
    slip, step, after = min(trials, key=lambda trial: trial[2].cost)
    if (advantage := after.advantage(before)) < 2 * threshold(len(y)) ** 2:
        return None
    # Scrambled readings of points of light make a smoother picture too, but a less sparse one.
    is_sparser = variation(after.image) < variation(before.image)
    return (slip, step, math.sqrt(advantage) / _OVERSTATED) if is_sparser else None


def _suspects(y: Array, operator: Operator) -> list[_Slip]:
    """The slips after which readings agree better with the picture that the others make."""
    known, times = np.isfinite(y), np.arange(len(y))
    parts = np.array_split(times[known], 8)
    trend = np.interp(times, [part.mean() for part in parts], [np.median(y[p]) for p in parts])
    swing = _root(np.where(known, y - trend, 0))
    swing[known] -= swing[known].mean()
    pictures = {lag: adjoint(operator, np.roll(swing, lag)) for lag in (-1, 0, 1)}
    # Where some patterns pass more light than others, brightness alone predicts the readings.
    flat = flat_response(operator).ravel().astype(np.float64)
    brighter = _root(np.round((flat - np.median(flat)) / row_energy(operator) ** 0.5, 2))
    suspects = []
    for lag in (-1, 1):
        expected = forward(operator, _neighbours(pictures[0] + pictures[lag]))
        guesses = np.array([_root(expected - expected.mean()), brighter])
        terms = (swing * (np.roll(guesses, -lag, axis=1) - guesses))[:, ::-1]
        scores = (terms.cumsum(axis=1) / np.sqrt((terms**2).cumsum(axis=1) + 1e-300)).max(axis=0)
        if scores.max() > _SCREENING_Z:
            suspects.append(_Slip(len(y) - 1 - int(scores.argmax()), lag))
    return suspects


def _located(
    slip: _Slip, y: Array, operator: Operator, columns: Array, fit: Fit
) -> tuple[_Slip, Reorder, Fit]:
    """The slip near the given one that fits best, its repair, and the fit after that.

    The cost is quadratic in the readings. So two fits, with the slip before and after a stretch of
    them, tell what moving each of those readings costs.
    """
    count = len(y)
    for reach in (count // 3, count // 24):
        places = max(slip.place - reach, 0), min(slip.place + reach, count - 1)
        moved, kept = (_Slip(place, slip.lag).repair(count)(y) for place in places)
        early = smooth_fit(operator, moved, columns, start=fit)
        fit = smooth_fit(operator, kept, columns, start=early)
        costs = np.nan_to_num((early.residual + fit.residual) * (kept - moved))[slice(*places)]
        place = places[0] + int(np.cumsum(np.append(0, costs)).argmin())
        slip = _Slip(place if place > 2 else 0, slip.lag)
    step = slip.repair(count, doubt=2 if slip.place else 0)
    return slip, step, smooth_fit(operator, step(y), columns, start=fit)


def _neighbours(x: Array) -> Array:
    """The sum of each pixel's neighbours, without the pixel, so that no reading predicts itself."""
    x, total = x - x.mean(), np.zeros_like(x)
    for reach in (1, 2):
        total[reach:] += x[:-reach]
        total[:-reach] += x[reach:]
        total[:, reach:] += x[:, :-reach]
        total[:, :-reach] += x[:, reach:]
    return np.asarray(total)


def _root(values: Array) -> Array:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))
