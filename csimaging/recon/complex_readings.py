"""Complex readings of a real scene. Each counts as two real readings.

For a complex map C the real operator is A = [Re C; Im C], and Aᵀ(a, b) = Re Cᴴ(a + ib).
"""

import math

import numpy as np

from csimaging.core.arrays import REAL_SCENES_ONLY, Array, Shape, length, shaped
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator

_OVER_NOISE, _UNEXPLAINED = 4.0, 0.05
"""Errors in the largest readings count if they are so many times the others, and such a share."""


def complex_shape(operator: Operator) -> Shape | None:
    """The shape of the operator's readings as complex numbers, or None if they are real."""
    axis, sides = operator.complex_axis, list(operator.output_shape)
    is_axis = type(axis) is int and -len(sides) <= axis < len(sides)
    return tuple(sides) if axis is not None and is_axis and sides.pop(axis) == 2 else None


def real_readings(y: Array, operator: Operator) -> Array:
    """The readings in the operator's shape and precision, as a masked array if any is masked."""
    shape, sides = tuple(operator.output_shape), complex_shape(operator)
    values, masked = np.asarray(y), np.ma.getmaskarray(y) if np.ma.is_masked(y) else None
    if values.dtype.kind == "c":
        if sides is None:
            raise not_complex(operator)
        axis, parts = operator.complex_axis or 0, (values.real, values.imag)
        values = np.stack([shaped(it, sides, "measurements", operator.dtype) for it in parts], axis)
        masked = None if masked is None else np.stack([masked.reshape(sides)] * 2, axis)
    elif sides is not None and 2 * values.size == np.prod(shape):
        raise InputError(
            "The operator gives complex readings, but these are real. A scene cannot be recovered "
            "from magnitudes here, so give the complex values. If the readings are meant to be "
            "real, let forward return the real part."
        )
    values = shaped(values, shape, "measurements", operator.dtype)
    return values if masked is None else np.ma.masked_array(values, masked.reshape(shape))


def joined(parts: Array, axis: int | None = 0) -> Array:
    """The complex values whose real and imaginary parts lie along `axis`."""
    return np.asarray(parts.take(0, axis) + 1j * parts.take(1, axis))


def complex_scene_warning(camera: Operator, y: Array, x: Array) -> str | None:
    """Say so if a real scene leaves the largest readings unexplained. Noise would be in all."""
    if complex_shape(camera) is None:
        return None
    sizes, errors = (abs(joined(it, camera.complex_axis)) for it in (y, y - camera.forward(x)))
    sizes, errors = sizes[np.isfinite(sizes)], errors[np.isfinite(sizes)]
    largest = np.argsort(sizes)[-max(sizes.size // 100, 1) :]
    error = length(errors[largest])
    usual = float(np.quantile(errors, 0.75)) * math.sqrt(largest.size) if sizes.size else 0
    if error <= max(_OVER_NOISE * usual, _UNEXPLAINED * length(sizes[largest])):
        return None
    return (
        "No real scene explains the largest readings, so the scene seems to be complex, and the "
        f"result is at best its real part. {REAL_SCENES_ONLY} Take the phase off first."
    )


def not_complex(operator: object) -> InputError:
    return InputError(
        f"The measurements are complex, but {operator} gives real readings, so the scene would "
        f"have to be complex. {REAL_SCENES_ONLY} Reconstruct the real and imaginary parts apart."
    )
