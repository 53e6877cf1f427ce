"""Savings for a scene so large that every copy of it counts."""

import numpy as np

from csimaging.core.arrays import Array

_LARGE = 2**24
"""In values. One copy of such a scene takes 64 MiB in single precision."""


def is_large(scene: Array) -> bool:
    return scene.size > _LARGE


def compact(start: Array) -> Array:
    """`start`, as a view of one number if it is large and flat."""
    if is_large(start) and start.min() == start.max():
        return np.broadcast_to(start.flat[0], start.shape)
    return start
