"""Runs the checks that suit an operator."""

import math

import numpy as np
from numpy.typing import ArrayLike

from csimaging.core.arrays import Array, real_array
from csimaging.core.operator import Operator
from csimaging.pipeline.diagnosis.aperture import aperture_of
from csimaging.pipeline.diagnosis.masks import mask_warnings
from csimaging.pipeline.diagnosis.saturation import saturation_warnings


def quick_warnings(y: ArrayLike, operator: Operator, mask: Array | None = None) -> list[str]:
    """What looks wrong in the readings `y`, from checks that cost little beside a reconstruction.

    `y` may hold several snapshots along its last axis. `mask` is the array that the operator was
    built from, to which a correction refers. NaN and dead readings are left to `reconstruct`.
    """
    readings = real_array(y, "measurements", np.float64)
    shape = tuple(operator.output_shape)
    light = operator.forward(np.ones(operator.input_shape, operator.dtype))
    if readings.size == math.prod(shape) and readings.squeeze().ndim < 2:
        readings = readings.reshape(shape)
    fits = readings.shape[: len(shape)] == shape
    stack = readings.reshape(*shape, -1) if fits else readings
    warnings = saturation_warnings(stack, light[..., None] if fits else None)
    if readings.ndim > 1 and (aperture := aperture_of(operator, light)):
        preshifted = aperture.step > 0 and np.ndim(mask) == 3
        warnings = mask_warnings(readings, aperture, preshifted) + warnings
    return warnings
