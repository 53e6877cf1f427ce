"""What a camera's modulator must show: the operator's rows, or a snapshot camera's masks."""

import math
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core.arrays import Array, describe
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator
from csimaging.io.patterns import write_patterns

_ROUNDING = 1e-5
"""The rounding error that is ignored, as a share of a pattern's largest entry."""


class _NotWhole(Exception):
    """A pattern does not fit int8."""


class PatternExport:
    """Writes the patterns of an operator, and learns on the way whether they are signed."""

    def __init__(self, operator: Operator, advance: Callable[[float], None]) -> None:
        self._operator, self._advance = operator, advance
        self._masks = _masks_of(operator)
        self.shape = (math.prod(operator.output_shape), *operator.input_shape)
        if self._masks is not None:
            self.shape = self._masks.shape
        self.signed = False

    def as_array(self, path: Path) -> DTypeLike:
        """Write exactly the operator's rows, as int8 if they are all whole, and return the type.

        Masks are written as --mask takes them, with their frames on the last axis.
        """
        if self._masks is not None:
            masks = np.moveaxis(self._masks, 0, -1) if len(self._masks) > 1 else self._masks[0]
            with suppress(_NotWhole):
                masks = _whole(masks)
            write_patterns(path, masks, masks.shape)
            return masks.dtype
        try:
            self._write(path, _whole, 1)
        except _NotWhole:
            dtype = np.dtype(self._operator.dtype)
            self._write(path, lambda row: row.astype(dtype), dtype.itemsize)
            return dtype
        return np.dtype(np.int8)

    def as_pictures(self, path: Path) -> None:
        """Write 1-bit pictures, white where the row is positive."""
        if len(self.shape) != 3:
            raise InputError(
                f"Patterns of {describe(self.shape[1:])} are not pictures. Write .npy instead."
            )
        self._write(path, _white, 1 / 8)

    def _write(self, path: Path, convert: Callable[[Array], Array], itemsize: float) -> None:
        size, free = itemsize * math.prod(self.shape), shutil.disk_usage(path.resolve().parent).free
        if size > free:
            raise InputError(
                f"Patterns of {describe(self.shape)} need {size / 2**20:,.1f} MiB, and "
                f"{free / 2**20:,.1f} MiB are free. Lower the ratio or shape, or write elsewhere."
            )
        write_patterns(path, map(convert, self._rows()), self.shape)

    def _rows(self) -> Iterator[Array]:
        if self._masks is not None:
            yield from self._masks
            return
        for index in range(self.shape[0]):
            reading = np.zeros(self._operator.output_shape, self._operator.dtype)
            reading.flat[index] = 1
            row = self._operator.adjoint(reading)
            self.signed |= bool(row.min() < -_ROUNDING * row.max())
            yield row
            self._advance((index + 1) / self.shape[0])


def _masks_of(operator: Operator) -> Array | None:
    """A snapshot camera's different masks, on the first axis. None for any other camera.

    There, all the light of a point lands on the sensor, so Aᵀ1 is the mask.
    """
    scene, sensor = tuple(operator.input_shape), tuple(operator.output_shape)
    if operator.scene not in ("video", "spectral") or len(scene) < 3 or len(sensor) < 2:
        return None
    if sensor[0] < scene[0] or sensor[1] < scene[1]:
        return None
    if len(sensor) > 2 and len(scene) == 3:  # several shots, each through its own mask
        shots = np.eye(sensor[-1], dtype=operator.dtype)
        lit = [operator.adjoint(np.ones(sensor, shots.dtype) * shot) for shot in shots]
        return np.stack([cube[..., scene[2] // 2] for cube in lit])
    masks = operator.adjoint(np.ones(sensor, operator.dtype))
    masks = np.moveaxis(masks.max(axis=2) if len(scene) > 3 else masks, -1, 0)
    return masks[:1] if np.allclose(masks, masks[0], atol=_ROUNDING * masks.max()) else masks


def _whole(row: Array) -> Array:
    rounded, peak = np.rint(row), np.abs(row).max()
    if not (peak < 127.5 and np.abs(row - rounded).max() <= _ROUNDING * peak):
        raise _NotWhole
    return np.asarray(rounded, np.int8)


def _white(row: Array) -> Array:
    magnitudes = np.abs(row)
    peak = magnitudes.max()
    if not np.minimum(magnitudes, peak - magnitudes).max() <= _ROUNDING * peak:
        raise InputError(
            "These patterns have shades of grey, which 1-bit pictures cannot show. Write .npy, or "
            "use a camera whose patterns are binary."
        )
    return np.asarray(row > peak / 2)
