"""Single readings that are far off: spikes in a scan or a block, and hot pixels of a sensor.

Each kind of camera predicts a reading from the others in its own way. `outlier_limit` then says
which errors are too large, and what is left to ask is whether the scene could have made them.
"""

import math
from functools import partial

import numpy as np

from csimaging.calibration.evidence import outlier_limit, spread, threshold
from csimaging.calibration.models.blocks import BlockModel
from csimaging.calibration.models.pairs import Pairs, differences
from csimaging.calibration.models.smooth_fit import (
    detailed,
    gradient,
    outliers,
    pattern,
    smooth_fit,
)
from csimaging.calibration.models.spots import Spots
from csimaging.calibration.proposal import LeaveOut, Proposal, Replace, Step
from csimaging.calibration.recording import Recording
from csimaging.core.arrays import Array

_ROUNDS, _MOST_SPIKES, _PATIENCE = 4, 200, 6
"""The fits of a scan, the outliers tried after each, and how many in a row may be the scene's."""

_EVEN = 0.5
"""Subtracting a spike must lower the picture's total variation by this share of the change that
subtracting it a second time makes. That holds if its pattern lies evenly over the picture."""

_APART = 0.4
"""Away from a spike's edges, the picture's own must be this share as strong as they are on them."""

_RINGING = 0.1
"""A picture of light may fall below zero by this share of its peak."""

_HARMLESS = 1e-3, 0.1
"""A spike below this share of a pair's sum, or of a block camera's large readings, is ignored."""

_SUSPECT = 3.0
"""In a block, the worst reading is left out on trial from this many standard deviations."""


def propose(recording: Recording) -> Proposal | None:
    """Leave out the outliers. In a pair, restore the reading from its partner."""
    camera, y = recording.camera, recording.scan
    if y is not None and camera.pairs:
        return _in_pairs(camera.pairs, y) if recording.unsteady_pairs else None
    if y is not None:
        return _in_a_list(recording, y)
    snapshots = np.moveaxis(recording.stack, -1, 0)
    if camera.blocks:
        find: Step = partial(_in_blocks, camera.blocks)
        if not (count := sum(int(find(y).sum()) for y in snapshots)):
            return None
        fault, evidence = f"{_spikes(count, recording.stack.size)} within a block.", 0.0
    elif camera.planes:
        spots = Spots(camera.light, tuple(plane.index for plane in camera.planes))
        if not (evidence := max(map(spots.evidence_of_hot_pixels, snapshots))):
            return None
        find, count = spots.hot, int(np.any([spots.hot(y) for y in snapshots], axis=0).sum())
        fault = f"{count} of {camera.light.size} pixels {'is' if count == 1 else 'are'} hot."
    else:
        return None
    return Proposal(
        fault=fault,
        action="Such readings are left out.",
        remedy="Set them to NaN to have them left out.",
        step=LeaveOut(find, recording.held),
        evidence=evidence,
        shared=True,
    )


def _spikes(count: int, total: int) -> str:
    return f"{count} of {total} readings {'is a spike' if count == 1 else 'are spikes'}"


def _in_pairs(pairs: Pairs, y: Array) -> Proposal | None:
    """A spike moves the sum of its pair, and the difference by just as much."""
    excess, levels, swing = pairs.excess(y), pairs.levels(y), differences(y)
    # Among low counts most sums are equal, so the least step between readings counts as noise.
    quantum = np.diff(np.unique(y[np.isfinite(y)])).min()
    limit = max(outlier_limit(excess), _HARMLESS[0] * np.abs(levels).max(), 10 * quantum)
    if not (odd := np.abs(excess) > limit).any():
        return None
    expected = smooth_fit(pairs.signed, np.where(odd, np.nan, swing), rough=True).predicted
    # Without the pair that is all on and all off, the picture has no brightness to predict.
    dark = pairs.dark.reshape(-1, 2) @ [-1, 1]
    surprise = swing - np.where(dark, dark * levels, expected)
    agrees = np.abs(np.abs(surprise) - np.abs(excess)) < np.abs(excess) / 2
    # Premise: if sums stray for other reasons, such as diffraction, a spike must exceed them.
    others = ~agrees & (np.abs(excess) > threshold(len(y)) * spread(excess[np.isfinite(excess)]))
    if np.count_nonzero(others) > np.count_nonzero(odd & agrees):
        odd &= np.abs(excess) > 2 * np.abs(excess[others]).max()
    # Any unevenness of the detectors or the optics shows first in the pair that is all on and off.
    agrees &= odd & ((dark == 0) | (np.abs(excess) > np.abs(levels) / 4))
    if not len(spiked := np.flatnonzero(agrees)):
        return None
    places, largest = 2 * spiked + (surprise * excess < 0)[spiked], np.abs(excess[spiked]).max()
    return Proposal(
        fault=f"{_spikes(len(spiked), len(y))}, off by as much as {largest:.3g}.",
        action="Such readings are restored from their pairs.",
        remedy="Shield the detector and its cable.",
        step=Replace(places, y[places] - excess[spiked]),
        evidence=threshold() * largest / limit,
    )


def _in_a_list(recording: Recording, given: Array) -> Proposal | None:
    """A spike adds its pattern to the whole picture, while a scene matches one only in places."""
    operator, fit, spikes = recording.operator, recording.fit, dict[int, float]()
    for _ in range(_ROUNDS):
        errors, count, cleared = np.abs(fit.residual), len(spikes), 0
        if not len(suspects := np.flatnonzero(outliers(operator, fit))):
            break
        edges, swing = gradient(detailed(operator, fit)), np.abs(given - np.nanmedian(given))
        for place in suspects[np.argsort(-errors[suspects])][:_MOST_SPIKES].tolist():
            steps = gradient(shape := pattern(operator, place))
            amount = float(edges @ steps / (steps @ steps or np.inf))
            size = abs(amount) * shape.var() * shape.size
            has_peer = any(size > it / 2 for it in spikes.values())
            # Leaving a reading out loses all of it, so most of it must be the spike.
            if size > swing[place] / 2 and _is_spike(amount * steps, edges, has_peer):
                spikes[place], cleared = size, 0
                edges = edges - amount * steps
            elif (cleared := cleared + 1) == _PATIENCE:
                break
        if len(spikes) == count:
            break
        fit = smooth_fit(operator, Replace(np.array([*spikes]))(given), rough=True)
    if not spikes:
        return None
    # Identifiability: spikes that outweighed the scene would make its picture negative in places.
    before, after = detailed(operator, recording.fit), detailed(operator, fit)
    if before.min() > -_RINGING * before.max() and after.var() < before.var() / 2:
        return None
    largest = max(spikes.values())
    return Proposal(
        fault=f"{_spikes(len(spikes), len(given))}, off by as much as {largest:.3g}.",
        action="Such readings are left out.",
        remedy="Shield the detector and its cable.",
        step=Replace(np.array([*spikes])),
        imitable=True,
        partial=True,
    )


def _is_spike(share: Array, edges: Array, has_peer: bool) -> bool:
    """Identifiability: whether a pattern's `share` in a picture's `edges` is no part of the scene.

    A spike's pattern is equally strong all over, and the picture has edges away from the pattern's.
    The second test is skipped if the spike `has_peer`: one under twice its size is already found.
    """
    shown, once, twice = (np.abs(edges - times * share) for times in range(3))
    on = np.abs(share) > np.abs(share).max() / 2
    is_even = shown.sum() - once.sum() > _EVEN * abs(twice.sum() - once.sum())
    is_apart = not on.all() and once[~on].mean() > _APART * once[on].mean()
    return bool(is_even and (has_peer or is_apart))


def _in_blocks(model: BlockModel, y: Array) -> Array:
    """Where the rest of a block contradicts a reading."""
    blocks, weights = y[model.whole], np.sqrt(np.diag(model.precision))
    spikes, removed = np.zeros((2, *blocks.shape), bool)
    least = _HARMLESS[1] * np.quantile(np.nan_to_num(np.abs(blocks)), 0.9)

    def errors_of(readings: Array) -> tuple[Array, Array]:
        """Each reading's error, and the usual one in its block."""
        errors = np.abs(model.detail(readings)[0]) / weights
        return errors, 1.4826 * np.median(errors, axis=1) + 1e-300

    (errors, usual), suspects = errors_of(blocks), np.arange(len(blocks))
    limit = outlier_limit(errors / usual[:, None])
    for _ in range(math.ceil(blocks.shape[1] / 10)):
        # A spike spoils its whole block, so it is measured against the block without it.
        worst, size = errors.argmax(axis=1), errors.max(axis=1)
        odd = (size > _SUSPECT * usual) & (size > least * weights[worst])
        if not len(suspects := suspects[odd]):
            break
        removed[suspects, worst[odd]] = True
        errors, usual = errors_of(np.where(removed[suspects], np.nan, blocks[suspects]))
        # One spike can hide another, so those removed before count once a later one is sure.
        sure = suspects[size[odd] > limit * usual]
        spikes[sure] = removed[sure]
    result = np.zeros(y.shape, bool)
    result[model.whole] = spikes
    return result
