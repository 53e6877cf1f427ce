"""The flags that a single-pixel scan still lacks: its samples, shape, order and pairing."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from csimaging.acquisition import cameras
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.loading import acquire
from csimaging.acquisition.recorded import readings_and_options
from csimaging.acquisition.request import Request
from csimaging.calibration.faults.samples import samples_per_pattern
from csimaging.calibration.models.conventions import are_pairs, convention_of
from csimaging.core.arrays import Shape
from csimaging.core.clues import Clues
from csimaging.core.errors import InputError
from csimaging.core.options import split_spec

_COLOURS = 3


def completed(source: str, request: Request) -> Request | None:
    """Another request with the flags that the readings call for, if the file loads with those."""
    with suppress(InputError):
        if (guess := _guessed(source, request)) != request:
            acquire(source, guess)
            return guess
    return None


def square_scene(count: int) -> Shape | None:
    """The square scene whose full Hadamard scan has `count` readings, single or paired."""
    side = math.isqrt(count if math.isqrt(count) ** 2 == count else count // 2)
    return (side, side) if count in (side**2, 2 * side**2) and side.bit_count() == 1 else None


def _guessed(source: str, request: Request) -> Request:
    inputs = Inputs(request)
    named, readings, options = readings_and_options(inputs.open(source), inputs)
    if readings.kind or readings.dtype.kind == "c" or options.keys() & {"mask", "psf"}:
        return request
    y = readings.read().squeeze()
    y = np.where(np.isfinite(y), y, np.nan)
    y = y.T if y.ndim == 2 and len(y) <= _COLOURS else y
    if y.shape[1:] not in ((), (2,), (_COLOURS,)) or not y.ndim:
        return request
    if not request.samples and (samples := samples_per_pattern(y.reshape(len(y), -1)[:, 0])) > 1:
        return _guessed(source, replace(request, samples=samples))
    if "matrix" in options:
        return request
    colours = (_COLOURS,) if y.shape[1:] == (_COLOURS,) else ()
    if y.ndim == 2 and (colours or not are_pairs(y)):
        y = y.mean(axis=1)
    if not (shape := options.get("shape")):
        if not (shape := square_scene(len(y))):
            return request
        request = replace(request, shape=shape + colours)
    camera = named or cameras.recognised(Clues(options={}, readings=y.shape))
    name, given = split_spec(request.operator or camera.name)
    found = None if "rows" in given else convention_of(y, camera.plugin_class, shape[:2])
    if not found:
        return request
    if given.get("order") in found.orders:
        found = replace(found, orders=())
    elif not (found.orders or request.operator):  # Nothing confirms the shape or the patterns.
        raise InputError("No order fits.")
    kept = {key: value for key, value in given.items() if key not in ("signed", "split")}
    settings = kept | split_spec(f"{name}:{found.options}")[1]
    spec = ",".join(f"{key}={value}" for key, value in settings.items())
    return replace(request, operator=f"{name}:{spec}" if spec else name)
