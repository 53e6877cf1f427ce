"""Cameras that sample: each reading is one pixel or voxel of the scene, and the rest is unseen.

A prior that works on patches is slow to cross the gaps, so they are filled before it starts.
"""

import math

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator, flat_response, probed_once, reading_count, scene_kind

_PATCH, _MOST_FILLED = 9, 2**16
"""In pixels: the least width of a hole, and the most that can be filled in reasonable time."""

_SWEEPS = 6
"""At each scale, an unseen pixel takes the mean of its neighbours so many times."""


@probed_once
def samples(A: Operator) -> bool:
    """Whether each reading sees one pixel."""
    light = flat_response(A)
    if light.min() < 0 or 2 * (count := np.count_nonzero(light)) <= reading_count(A):
        return False
    brightest = (np.arange(light.size) == light.argmax()).reshape(light.shape).astype(A.dtype)
    if np.count_nonzero(A.adjoint(brightest)) > 1:
        return False
    return bool(np.count_nonzero(A.adjoint(light)) <= count)


def reported_readings(A: Operator) -> int:
    """How many readings a snapshot has. The closed pixels of a sampling mask do not count."""
    return int(np.count_nonzero(flat_response(A))) if samples(A) else math.prod(A.output_shape)


def with_holes_filled(A: Operator, x: Array) -> Array:
    """A picture with a smooth surface across each hole that is wider than a patch.

    No reading, held out or not, can tell what a prior has made of such a hole.
    """
    if scene_kind(A) not in ("grey", "colour") or not samples(A):
        return x
    seen = np.atleast_3d(A.adjoint(flat_response(A)) != 0).any(axis=2)
    if seen.all():
        return x
    from scipy.ndimage import maximum_filter, minimum_filter

    # Random samples leave gaps too, but seldom as wide as this.
    by_chance = math.sqrt(math.log(100 * seen.size) / -math.log(1 - seen.mean()))
    side = max(math.ceil(by_chance), _PATCH) | 1
    holes = maximum_filter(minimum_filter(~seen, side, mode="constant"), side)
    if not 0 < np.count_nonzero(holes) <= _MOST_FILLED:
        return x
    from skimage.restoration import inpaint_biharmonic

    filled = inpaint_biharmonic(x, holes, channel_axis=2 if x.ndim == 3 else None)
    return np.asarray(filled, x.dtype)


def interpolated(A: Operator, y: Array) -> Array:
    """The samples, with the gaps between them filled smoothly."""
    weights = A.adjoint(flat_response(A))
    # Colours differ too much to stand in for each other. Frames and bands do not.
    has_colours = weights.ndim == 4 or scene_kind(A) == "colour"
    axes = [axis for axis in range(weights.ndim) if not (has_colours and axis == 2)]
    return _filled(A.adjoint(y), weights, axes)


def _filled(sums: Array, weights: Array, axes: list[int]) -> Array:
    """`sums` over `weights`, and Laplace's equation where those are zero, from coarse to fine."""
    from scipy.ndimage import uniform_filter

    seen, axes = weights > 0, [axis for axis in axes if sums.shape[axis] > 1]
    values = np.divide(sums, weights, out=np.zeros_like(sums), where=seen)
    if seen.all() or not axes:
        return values
    coarse = sums, weights
    for axis in axes:
        starts = np.arange(0, sums.shape[axis], 2)
        coarse = np.add.reduceat(coarse[0], starts, axis), np.add.reduceat(coarse[1], starts, axis)
    x = _filled(*coarse, axes)
    for axis in axes:
        x = x.take(np.arange(sums.shape[axis]) // 2, axis)
    for _ in range(_SWEEPS):
        x = np.where(seen, values, uniform_filter(x, 3, axes=axes))
    return x
