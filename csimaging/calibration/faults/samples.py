"""An oscilloscope trace, which has several samples for each pattern."""

import math

import numpy as np

from csimaging.calibration.evidence import threshold, z_score
from csimaging.calibration.models.smooth_fit import adjoint, structure
from csimaging.calibration.proposal import Proposal
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_MOST_SAMPLES, _LEAST_PATTERNS, _LONGEST = 10_000, 16, 2**20
"""The longest period that is tried, the fewest periods in a trace, and the most samples used."""

_ANY_PERIOD = 64
"""A longer period must divide the trace's length."""

_SMOOTHER = 0.93
"""In a trace, neighbouring samples differ by less than this share of what distant ones do."""

_HELD = 0.75
"""While a pattern is shown, the level moves by less than this share of a jump between patterns."""

_RETURN = 0.85
"""A second jump of this share of the largest is the way back from a large reading, and no step."""

_FEW_POINTS = 16
"""Readings that a scene of so many points of light explains are no trace."""


def propose(recording: Recording) -> Proposal | None:
    """Warn of a trace that happens to have as many samples as the camera has patterns."""
    if (y := recording.scan) is None:
        return None
    swing, operator = np.nan_to_num(y - np.nanmean(y)), recording.operator
    # Premise: the largest reading lasts for as long as its pattern.
    peak = int(np.abs(swing).argmax())
    if np.sort(swing[max(peak - 1, 0) : peak + 2] / swing[peak])[-2] < _HELD:
        return None
    # To a camera of pairs, two samples a pattern are two columns that are alike.
    if (samples := samples_per_pattern(y)) <= (2 if recording.camera.pairs else 1):
        return None
    # Identifiability: a scene can make successive readings alike, but then they form a picture.
    energy = np.square(adjoint(operator, swing))
    are_points = energy.sum() ** 2 < _FEW_POINTS * np.square(energy).sum()
    if are_points or structure(*operator.simplified(y.reshape(recording.y.shape))) > threshold():
        return None
    return Proposal(
        fault=f"The readings change only once in every {samples}, as in an oscilloscope trace with "
        f"{samples} samples for each pattern.",
        remedy=f"Give --samples {samples}.",
        evidence=math.inf,
        final=True,
    )


def samples_per_pattern(trace: Array) -> int:
    """The number of samples a pattern that a trace suggests, or 1 if it shows no steps.

    A trace holds its level while a pattern is shown, and jumps between patterns. The jumps recur
    with a period that divides the trace's length, or that is short, if the trace was cut short.

    Example:
        >>> samples_per_pattern(np.random.default_rng(0).random(100).repeat(4))
        4
    """
    trace = np.asarray(trace, np.float64).ravel()
    length, trace = len(trace), trace[:_LONGEST]
    trace = np.where(np.isfinite(trace), trace, 0)
    jumps, far = np.sqrt(np.abs(np.diff(trace))), len(trace) // 8 | 1
    if len(trace) < 2 * _LEAST_PATTERNS:
        return 1
    # Most lists are no traces, which is quick to see: neighbours differ as any two readings do.
    if not jumps.mean() < _SMOOTHER * np.sqrt(np.abs(trace[far:] - trace[:-far])).mean():
        return 1
    periods = [
        period
        for period in range(2, min(_MOST_SAMPLES, len(trace) // _LEAST_PATTERNS) + 1)
        if period <= _ANY_PERIOD or length % period == 0
    ]
    scatter = float(jumps.std()) or 1
    scores = {period: _score(trace, jumps, scatter, period) for period in periods}
    best = max(scores, key=lambda period: scores[period], default=1)
    return best if best > 1 and scores[best] > threshold(len(jumps)) else 1


def _score(trace: Array, jumps: Array, scatter: float, period: int) -> float:
    """The z-score by which one of every `period` jumps is larger than the others."""
    folded = jumps[: len(jumps) // period * period].reshape(-1, period)
    sizes = folded.mean(axis=0)
    phase = int(sizes.argmax())
    excesses = np.sort(sizes) - np.sort(sizes)[(period - 1) // 4]
    if excesses[-1] * len(folded) ** 0.5 < 2 * scatter or excesses[-2] > _RETURN * excesses[-1]:
        return 0.0
    # The order of the patterns can be periodic too, but then the level does not hold in between.
    start = phase + 1
    shown = trace[start : start + (len(folded) - 1) * period].reshape(-1, period)
    within = np.median(np.abs(shown[:, -1] - shown[:, (period - 1) // 2]))
    first, across = np.median(np.abs(np.diff(shown[:, [0, -1]], axis=0)), axis=0)
    if not (within < _HELD * across and _HELD * first < across):
        return 0.0
    excess = folded[:, phase] - (folded.sum(axis=1) - folded[:, phase]) / (period - 1)
    # Jumps of one size have no scatter, so that of all jumps is the least that counts.
    return min(z_score(excess) or np.inf, excess.mean() * len(excess) ** 0.5 / scatter)
