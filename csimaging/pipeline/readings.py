"""Readings that say nothing about the scene."""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator

_REACH = 2
"""A reading is judged against those this many places to each side."""


def dead_readings(y: Array, operator: Operator) -> Array:
    """Where a reading is exactly zero although it and all around it are well lit.

    Each reading is divided by the operator's response to a flat scene, which evens out the mask.
    A zero among signed readings, or in a dark part of the scene, is not dead.
    """
    dead = np.zeros(y.shape, bool)
    if y.all() or y.size < 16:
        return dead
    light = operator.forward(np.ones(operator.input_shape, operator.dtype))
    if light.min() < -1e-3 * light.max():
        return dead
    lit = light > 0.2 * light.mean()
    places = np.argwhere(lit & (y == 0))
    if not 0 < len(places) <= 0.2 * y.size or lit.mean() < 0.5:
        return dead
    level = np.divide(y, light, out=np.full(y.shape, np.nan), where=lit)
    reach = [_REACH, _REACH, *[0] * y.ndim][: y.ndim] if y.ndim > 1 else [6 * _REACH]
    padded = np.pad(level, [(n, n) for n in reach], "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, [2 * n + 1 for n in reach])
    around = windows[tuple(places.T)].reshape(len(places), -1)
    middle = np.nanmedian(around, axis=1)
    spread = np.nanmedian(np.abs(around - middle[:, None]), axis=1)
    dead[tuple(places.T)] = middle > np.maximum(6 * spread, 0.2 * np.nanmedian(np.abs(level)))
    return dead
