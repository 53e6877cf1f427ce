"""Readings that the solver is not shown, and how well an estimate predicts them."""

import math

import numpy as np

from csimaging.core.arrays import Array, inner, length
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator, flat_response
from csimaging.core.stream import Stream

_FAR_ABOVE = 4
"""A reading carries the scene's mean if its flat response is this many times the RMS of all."""


def held_out(camera: Operator, share: float | None) -> Array:
    """Which raw readings `holdout=share` keeps back, as booleans in the camera's output shape.

    The choice goes by each reading's index, and never by its value. So it is the same whichever
    readings are NaN, and after a small correction of the mask. The few readings that carry the
    scene's mean are never held out. In M×2 readings, a pair is held out together.
    """
    response = flat_response(camera)
    if share is None:
        return np.zeros(response.shape, bool)
    vital = carries_mean(response)
    paired = response.ndim == 2 and response.shape[1] == 2 and len(response) > 1
    if paired:
        vital = vital.any(axis=1) | carries_mean(response[:, 0] - response[:, 1])
    if vital.size < 2:
        raise InputError("A single measurement leaves nothing to hold out. Leave holdout out.")
    held = np.zeros(vital.shape, bool)
    held.flat[choose(vital, min(max(1, round(share * vital.size)), vital.size - 1), "holdout")] = 1
    return np.column_stack([held, held]) if paired else held


def holdout_score(camera: Operator, raw: Array, held: Array, x: Array) -> float | None:
    """10·log₁₀(‖y‖²/‖error‖²) over the `held` readings, or None if either is zero.

    Readings are compared in the form that is solved with, such as the differences of pairs.
    NaN readings do not count.
    """
    A, y = camera.simplified(raw)
    shown = camera.simplified(np.where(held, np.nan, raw))[1]
    if shown.shape == y.shape and (hidden := np.isnan(shown) & np.isfinite(y)).any():
        y, predicted = y[hidden], A.forward(x)[hidden]
    else:
        hidden = held & np.isfinite(raw)
        y, predicted = raw[hidden], camera.forward(x)[hidden]
    signal, error = length(y), length(y - predicted)
    return 20 * math.log10(signal / error) if signal and error else None


def carries_mean(response: Array) -> Array:
    """Where the response to a flat scene is far above its usual size."""
    rms = length(response) / math.sqrt(response.size)
    return np.asarray(np.abs(response) > _FAR_ABOVE * rms)


def without_brightness(values: Array, response: Array) -> Array:
    """The `values` less the multiple of a flat scene's `response` that explains them best."""
    return values - response * (inner(values, response) / (inner(response, response) or 1))


def choose(vital: Array, count: int, purpose: str) -> Array:
    """The flat indices of `count` readings that are not `vital`, the same for one `purpose`."""
    order = Stream(0, purpose).permutation(vital.size)
    return np.sort(order[~vital.ravel()[order]][:count])
