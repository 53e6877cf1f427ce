"""Readings that say nothing about the scene."""

import math

import numpy as np

from csimaging.core.arrays import Array, Shape, inner
from csimaging.core.operator import Operator, flat_response
from csimaging.recon.sampling import samples

_SIDE = 7
"""A reading is judged against a square of this side, or as many readings in a row."""

_QUANTA = 12
"""A count this high comes out as zero once in e¹² readings."""

_HARMLESS = 1e-6
"""Every sensor has a dead pixel or two. They are kept if they hide at most this share of ‖y‖²."""


def dead_readings(y: Array, operator: Operator) -> Array:
    """Where a reading is exactly zero although it and those around it are well lit.

    Each reading is divided by the operator's response to a flat scene, which evens out the mask.
    A zero among signed readings, in a dark part of the scene or in the tail of the noise is not
    dead.
    """
    zero, none = y == 0, np.zeros(y.shape, bool)
    if y.size < 16 or not zero.any():
        return none
    finite = np.isfinite(y)
    y = y if finite.all() else np.where(finite, y, 0)
    sample = _sample(y)
    harmless = _HARMLESS * inner(sample, sample) * y.size / sample.size
    if _energy_hidden(y, zero) <= harmless:
        return none
    light = flat_response(operator)
    lit = (light > 0.2 * light.mean()) & finite
    zero &= lit
    if light.min() < -1e-3 * light.max() or _energy_hidden(y, zero) <= harmless:
        return none
    if y.ndim == 1 and samples(operator):  # In a list of pixels, a zero is black.
        return none
    dead, expected = _unexplained_zeros(y, light, lit)
    return dead if inner(expected[dead], expected[dead]) > harmless else none


def _energy_hidden(y: Array, zero: Array) -> float:
    """Roughly what the zeros that lie between lit readings would have held. This is quick."""
    places = np.flatnonzero(zero)
    between = np.zeros(len(places), y.dtype)
    for axis in range(y.ndim):
        stride = 2 * math.prod(y.shape[axis + 1 :])
        before, after = (y.take(places + step, mode="clip") for step in (-stride, stride))
        between = np.maximum(between, np.minimum(before, after))
    return inner(between, between)


def _unexplained_zeros(y: Array, light: Array, lit: Array) -> tuple[Array, Array]:
    """The `lit` zeros that neither darkness nor noise explains, and each reading's expectation."""
    zero, seen, window = lit & (y == 0), lit & (y != 0), _window(y.shape)
    level = np.divide(y, light, out=np.zeros(y.shape), where=seen)
    scale = np.abs(level).max() or 1
    ratio, roughness, mean = _against_neighbours(level / scale, seen, window)
    expected = mean * light * scale
    quanta, coverage = expected / _quantum(y[seen]), _mean(lit, window)
    darkness = _mean(zero, window) / np.maximum(coverage, 1e-6)
    judged = lit & (darkness < 0.5) & (quanta > 3)
    strays = judged & seen & ((ratio < 0.2) | (ratio * quanta < 1.5))
    if max(window) > _SIDE:
        # If a pattern misses the whole scene, its complement reads double; and so may others.
        double = seen & (np.abs(ratio - 2) < 0.15)
        if y.shape[1:] == (2,):
            judged &= ~double[:, ::-1]
            sums = y.sum(axis=1, keepdims=True)
            judged &= sums < 0.9 * np.median(sums)  # A dead reading leaves its pair's sum short.
        else:
            strays |= judged & double
        return _beyond_the_tail(judged & zero, strays, roughness < 0.3, quanta, 1), expected
    # Where the scene has pure black, something black may also have crossed a lit area.
    black = ((darkness > 0.99) & (coverage > 0.5)).any()
    smooth = roughness < (0.15 if black else 0.3)
    dead = _beyond_the_tail(judged & zero, strays, smooth, quanta, 4)
    if not black:
        # Even a lone zero is dead if it lies six deviations low. Dim pixels are noisier.
        far = 6 * roughness * np.maximum(light, light.mean()) < light
        dead |= judged & zero & far & (quanta > _QUANTA)
    return _scattered_or_in_lines(dead, zero, lit), expected


def _window(shape: Shape) -> Shape:
    """The extent of a reading's neighbours: on the sensor, or among the patterns of one block."""
    window = [1] * len(shape)
    if len(shape) > 2 and shape[-1] > _SIDE:
        window[-1] = _SIDE**2
    elif len(shape) > 1 and shape[1] > 2:
        window[:2] = _SIDE, _SIDE
    else:
        window[0] = _SIDE**2
    return tuple(window)


def _mean(values: Array, window: Shape) -> Array:
    from scipy.ndimage import uniform_filter

    edge = "nearest" if max(window) == _SIDE else "reflect"
    return np.asarray(uniform_filter(values.astype(np.float32), window, mode=edge))


def _against_neighbours(level: Array, seen: Array, window: Shape) -> tuple[Array, Array, Array]:
    """Each level over its neighbours' mean, their relative standard deviation, and that mean."""
    share = np.maximum(_mean(seen, window), 1e-6)
    mean = np.maximum(_mean(level, window) / share, 1e-6)
    variance = np.maximum(_mean(level * level, window) / share - mean * mean, 0)
    return level / mean, np.sqrt(variance) / mean, mean.astype(np.float64)


def _sample(values: Array) -> Array:
    return values.ravel()[:: 1 + 2 * (values.size // 8192)]


def _quantum(values: Array) -> float:
    """The least step between readings, which is one photon where they are counts."""
    steps = np.diff(np.unique(_sample(values)), prepend=0)
    return float(np.abs(steps).min(initial=np.inf))


def _beyond_the_tail(zero: Array, strays: Array, smooth: Array, quanta: Array, least: int) -> Array:
    """The zeros that far outnumber the nearly zero readings where as many `quanta` are expected.

    Noise or detail that reaches zero comes close to it more often still, and seldom where the
    neighbours are `smooth`. Among low counts a few zeros prove nothing, nor do fewer than `least`.
    """
    low = zero | strays
    octaves, is_zero = np.log2(quanta[low] / 3).astype(np.intp), zero[low]
    zeros, others = np.bincount(octaves, is_zero), np.bincount(octaves, ~is_zero)
    amid_smooth = np.bincount(octaves, is_zero & smooth[low])
    plain = (amid_smooth > 0.3 * zeros) | (amid_smooth.sum() > 0.7 * zeros.sum())
    by_chance = 2 * others + 8 * (3 * 2.0 ** np.arange(len(zeros)) < _QUANTA)
    excess = plain & (zeros > by_chance) & (zeros[zeros > by_chance].sum() >= least)
    dead = np.zeros(zero.shape, bool)
    dead[zero] = excess[octaves[is_zero]]
    return dead


def _scattered_or_in_lines(dead: Array, zero: Array, lit: Array) -> Array:
    """A sensor fails in single pixels and in whole lines. Other shapes are black in the scene."""
    lines = np.zeros(dead.shape, bool)
    for axis in (0, 1):
        blank = (zero == lit).all(axis, keepdims=True)
        lines |= zero & blank & (dead.mean(axis, keepdims=True) > 0.3)
    spots, rest = dead & ~lines, [1] * (dead.ndim - 2)

    def alone_within(side: int) -> Array:
        return spots & (side**2 * _mean(zero & ~lines, (side, side, *rest)) < 1.5)

    by_chance = spots.sum() * (1 - spots.sum() / lit.sum()) ** 8
    scattered = alone_within(3).sum() > 0.7 * by_chance
    return np.asarray(lines | (spots if scattered else alone_within(2 * _SIDE + 1)))
