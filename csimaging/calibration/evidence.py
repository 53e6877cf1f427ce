"""The statistics that the faults share."""

import math
from statistics import NormalDist

import numpy as np
import scipy.ndimage

from csimaging.core.arrays import Array

FALSE_ALARM = 1e-5
"""The chance with which one test may take noise for a fault."""

LIKELY = 3.0
"""Once a fault is known to be there, a part of it with this z-score is kept."""

NEIGHBOURS = 15
"""A value in a series is judged against the median of so many around it."""

ROUNDING = 1e-4
"""Differences below this share of a reading may be the rounding of single precision."""

_STRAY_CHANCE = 1e-4
"""The chance that a capture whose errors have an exponential tail shows an outlier."""

_STEEPEST_TAIL, _TAIL_REACH = 3, 2.5
"""A heavy tail is extrapolated as a power law: the ratio of the 90th percentile to the 70th, capped
at the first number, is raised to the second."""


def threshold(trials: int = 1) -> float:
    """The z-score that the best of so many `trials` exceeds with the probability `FALSE_ALARM`."""
    return -NormalDist().inv_cdf(FALSE_ALARM / trials)


def z_score(terms: Array) -> float:
    """How far the sum of independent `terms` is above zero, in its own standard errors."""
    error = float(terms.std()) * np.sqrt(terms.size)
    return float(terms.sum() / error) if error else 0.0


def spread(values: Array) -> float:
    """A standard deviation that ignores outliers."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def outlier_limit(errors: Array) -> float:
    """The size that none of the finite `errors` reaches by chance.

    The errors in predicting a scene have a long tail. So the tail is measured between the 70th
    and the 90th percentile, which outliers do not move, and extrapolated.
    """
    sizes = np.abs(errors[np.isfinite(errors)])
    low, high = np.quantile(sizes, [0.7, 0.9])
    exponential = high + (high - low) / math.log(3) * math.log(0.1 * len(sizes) / _STRAY_CHANCE)
    power_law = high * min(high / (low or np.inf), _STEEPEST_TAIL) ** _TAIL_REACH
    return float(max(exponential, power_law))


def running_median(values: Array) -> Array:
    """The median around each value. Past the ends, the values go on at their slope there."""
    half = min(NEIGHBOURS // 2, len(values) // 2)
    head, tail = (
        ends[:half] + np.median(ends[:half]) - np.median(ends[half : 2 * half])
        for ends in (values, values[::-1])
    )
    padded = np.concatenate([head, values, tail[::-1]])
    return np.asarray(scipy.ndimage.median_filter(padded, NEIGHBOURS)[half:-half])


def percent(share: float) -> str:
    """A share as a percentage with two digits, or as many as it has before the point."""
    return f"{100 * share:.0f}%" if abs(share) >= 0.1 else f"{100 * share:.2g}%"
