"""Cameras that slide one mask along, so that each pattern is the one before it, shifted.

A short run of shifts misses many of the scene's coarse shapes. Held-out readings cannot show that,
since each is predicted well from its neighbours. Total variation recovers those shapes, if sigma
starts high.
"""

import numpy as np

from csimaging.core.arrays import inner, length
from csimaging.core.operator import Operator, flat_response, probed_once, scene_kind

_ALIKE = 0.8
"""The correlation between a pixel's readings and its neighbour's, one reading later."""

_WIDE = 0.2
"""A pixel shows in this share of the readings or more. Under a blur it shows in few."""


@probed_once
def is_sliding_mask(camera: Operator) -> bool:
    """Whether a camera's patterns are shifts of each other, and too few for a full scan."""
    light, shape = flat_response(camera), tuple(camera.input_shape)
    is_list = light.ndim == 1 and scene_kind(camera) == "grey" and min(shape[:2]) > 2
    if not (is_list and 2 < light.size < np.prod(shape) and light.all()):
        return False
    columns = []
    for down, across in (0, 0), (0, 1), (1, 0):
        point = np.zeros(shape, camera.dtype)
        point[shape[0] // 2 + down, shape[1] // 2 + across] = 1
        columns.append(camera.forward(point))
    if np.mean(columns[0] != 0) < _WIDE:
        return False
    here, *neighbours = (np.diff(column) for column in columns)
    pairs = [(a[1:], b[:-1]) for it in neighbours for a, b in ((here, it), (it, here))]
    return any(inner(a, b) > _ALIKE * length(a) * length(b) for a, b in pairs)
