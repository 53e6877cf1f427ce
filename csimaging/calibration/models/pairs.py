"""Scans in which each pattern is followed by its complement.

The two together pass all of the light, so the sums of sound pairs are constant. The sums therefore
show many faults with no picture at all, and stand in for a lost reading.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter

from csimaging.calibration.evidence import (
    ROUNDING,
    outlier_limit,
    running_median,
    spread,
    threshold,
    z_score,
)
from csimaging.calibration.models.smooth_fit import forward
from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, flat_response
from csimaging.core.stream import Stream

_LEAST_IN_A_GROUP = 8
"""On average, so many pairs must cover the same region, for their sums to check each other."""

_NEWTON_STEPS = 8
"""The amount of a change is found in at most so many steps."""

_ABOVE_A_FADE = 0.6
"""Coarse patterns' sums show diffraction if they exceed the median by this share of the sums'
range. A steady fade of the light would give a half."""

_MOST_FROM_ONE = 8.0
"""The most that one pair may add to a squared z-score, so that one spike proves nothing."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of a `camera`, each with the number of the region that it covers in `groups`.

    Most cameras have one region, the whole scene. Hadamard patterns for a size that is no power of
    two have several. Every method takes the readings as a flat list.
    """

    camera: Operator
    groups: Array

    @classmethod
    def of(cls, camera: Operator) -> "Pairs | None":
        """The camera's pairs, or None if it has none."""
        if (light := flat_response(camera).ravel()).size % 2 or sums(light).min() <= 0:
            return None
        probe = Stream(0, "pairs").uniform(math.prod(camera.input_shape)) - 0.5
        y = forward(camera, probe.reshape(camera.input_shape))
        totals, tolerance = sums(y), ROUNDING * np.abs(y).max()
        order, groups = np.argsort(totals), np.empty(len(totals), np.intp)
        groups[order] = np.cumsum(np.diff(totals[order], prepend=totals.min()) > tolerance)
        means = np.bincount(groups, totals) / np.bincount(groups)
        tight = np.abs(totals - means[groups]).max() <= tolerance
        return (
            cls(camera, groups) if tight and _LEAST_IN_A_GROUP * len(means) <= len(groups) else None
        )

    @cached_property
    def main(self) -> Array:
        """The pairs of the largest group."""
        return np.asarray(self.groups == np.bincount(self.groups).argmax())

    @cached_property
    def dark(self) -> Array:
        """The readings of patterns that are all off. Their complements give the brightness."""
        light = flat_response(self.camera).ravel()
        return np.asarray(np.abs(light) < ROUNDING * sums(light).repeat(2))

    @cached_property
    def signed(self) -> Operator:
        """A camera that reads the differences, but for a factor. The camera's own is quicker."""
        probe = np.cos(np.arange(2 * len(self.groups), dtype=self.camera.dtype))
        own, values = self.camera.simplified(probe.reshape(self.camera.output_shape))
        alike = values.shape == self.groups.shape
        alike = alike and np.corrcoef(values, differences(probe))[0, 1] > 0.999
        return own if alike else _Differences(self.camera)

    @cached_property
    def _coarsest(self) -> Array:
        """The few pairs that respond to smooth scenes most strongly."""
        shape = self.camera.input_shape
        noise = Stream(0, "coarse").normal(4 * math.prod(shape)).reshape(4, *shape)
        smooth = uniform_filter(
            uniform_filter(noise, shape[0] // 4, axes=(1,)), shape[1] // 4, axes=(2,)
        )
        energy = np.square([forward(self.signed, x) for x in smooth]).sum(axis=0)
        return np.argsort(energy * self.main)[-_LEAST_IN_A_GROUP:]

    def is_diffracted(self, y: Array) -> bool:
        """Whether coarse patterns sum to more, as fine ones diffract light past a real detector."""
        totals = np.abs(sums(y))
        known, coarse = totals[self.main & np.isfinite(totals)], totals[self._coarsest]
        rise = np.median(np.nan_to_num(coarse - np.median(known)))
        fade = np.ptp(running_median(known))
        return bool(rise > max(_ABOVE_A_FADE * fade, spread(np.diff(known))))

    def levels(self, y: Array) -> Array:
        """The usual sum in each pair's group. A group with no sums borrows from the others."""
        totals, areas = sums(y), sums(flat_response(self.camera).ravel())
        known, levels = np.isfinite(totals), np.full(len(totals), np.nan)
        for group in np.flatnonzero(np.bincount(self.groups[known])):
            members = self.groups == group
            levels[members] = np.median(totals[members & known])
        return np.where(np.isnan(levels), areas * np.nanmean(levels / areas), levels)

    def excess(self, y: Array) -> Array:
        """How far each sum is above those around it."""
        excess = sums(y) - self.levels(y)
        times = np.flatnonzero(np.isfinite(excess) & self.main)
        excess[times] -= running_median(excess[times])
        return excess

    def is_steady(self, y: Array) -> bool:
        """Whether the sums vary by plain noise alone, with no outlier, trend, flicker or lag."""
        excess = sums(y) - self.levels(y)
        known, limit = np.isfinite(excess), threshold(len(excess)) ** 2
        excess = np.where(known, excess - excess[known].mean(), 0)
        if np.abs(excess).max() <= ROUNDING * np.nanmax(np.abs(y)):
            return True
        if np.square(excess).max() > limit * excess[known].var():
            return False
        if abs(z_score(np.nan_to_num(excess * np.roll(differences(y), 1)))) > threshold():
            return False
        scores = np.square(scipy.fft.dct(excess, norm="ortho")) / excess.var()
        return bool(scores.max() < limit and np.cumsum(scores[1:] - 2).max() < threshold() ** 2 / 2)

    def fit_correction(self, change: Callable[[float], Array], cause: Array, most: float) -> float:
        """The amount of `change`, up to `most`, after which the sums no longer follow `cause`.

        `cause` has a value for each pair, made from differences. Their noise is independent of
        that in the sums, so noise does not bias the amount.
        """
        amount, move, nudge = 0.0, 0.0, 1e-3 * most
        for step in range(_NEWTON_STEPS):
            excess = self.excess(y := change(amount))
            slope = (sums(change(amount + nudge)) - sums(y)) / nudge
            used = self.main & np.isfinite(excess * slope * cause)
            if used.sum() < _LEAST_IN_A_GROUP:
                return 0.0
            excess, slope, weights = (
                it[used] - np.median(it[used]) for it in (excess, slope, cause)
            )
            if step:  # Now that the fault is roughly gone, spikes stand out and count less.
                usual = threshold() * _noise(excess, y) + np.abs(move * slope)
                weights /= 1 + (excess / usual) ** 2
            move = float(weights @ excess / (weights @ slope or np.inf))
            # A step goes at most half of the way to `most`, near which the change is steep.
            amount, before = min(max(amount - move, 0), (amount + most) / 2), amount
            if step and abs(amount - before) <= 1e-3 * amount:
                break
        return amount

    def evidence(self, y: Array, corrected: Array, slope: Array | float) -> float:
        """The z-score by which the sums are steadier after a change that scaled them by `slope`."""
        before, after = self.excess(y), self.excess(corrected) / slope
        before, after = (it[np.isfinite(before + after)] for it in (before, after))
        # Premise: the sums are steady but for this fault, so it must make up most of their scatter.
        usual = np.abs(after) < outlier_limit(after)
        if 2 * np.sum(after[usual] ** 2) > np.sum(before[usual] ** 2):
            return 0.0
        gains = (before**2 - after**2) / _noise(after, y) ** 2
        return math.sqrt(max(gains.clip(-_MOST_FROM_ONE, _MOST_FROM_ONE).sum(), 0))


def sums(y: Array) -> Array:
    """The sum of each pair in a flat list."""
    return np.asarray(y[0::2] + y[1::2])


def differences(y: Array) -> Array:
    """The difference of each pair in a flat list."""
    return np.asarray(y[0::2] - y[1::2])


def _noise(excess: Array, y: Array) -> float:
    return max(spread(excess), ROUNDING * float(np.nanmean(np.abs(y))))


class _Differences(Operator):
    """Each pattern of `camera` less its complement."""

    def __init__(self, camera: Operator) -> None:
        self._camera, self.dtype = camera, camera.dtype
        self.input_shape = camera.input_shape
        self.output_shape = (flat_response(camera).size // 2,)

    def forward(self, x: Array) -> Array:
        return differences(self._camera.forward(x).ravel())

    def adjoint(self, y: Array) -> Array:
        return self._camera.adjoint(np.column_stack([y, -y]).reshape(self._camera.output_shape))
