"""What snapshot cameras share: each voxel is weighted by a mask, moved, and summed on a sensor."""

import copy
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from csimaging.core.arrays import Array, Shape, finite_array, shaped
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator, flat_response
from csimaging.core.threads import in_strips
from csimaging.operators._shared import snapshot_kernel as kernels
from csimaging.operators._shared.snapshot_gram import snapshot_gram

_LEAST_VOXELS = 2**19
"""The fewest voxels for a thread. With fewer, moving data between cores outweighs the gain."""


class Snapshot(Operator):
    """y[i, j + offset[k]] = Σₖ weights[i, j, k] · x[i, j, k], or the same down the rows.

    Light whose offset is fractional is shared between the two nearest pixels, in proportion.

    Args:
        weights: H×W×slices, or H×W×1 if all the slices meet one mask. A fourth axis counts
            several shots of the same scene, which then lie along a third axis of the readings.
        offsets: How far each slice moves, in pixels, from zero up.
        axis: 1 if slices move across the columns, 0 if down the rows.
    """

    def __init__(self, weights: Array, offsets: Array, axis: int = 1) -> None:
        self._weights = finite_array(weights, "mask")
        self._offsets, self._axis = offsets, axis
        self.input_shape = (*weights.shape[:2], len(offsets))
        sensor = list(weights.shape[:2])
        sensor[axis] += int(np.ceil(offsets.max()))
        self.output_shape = (*sensor, *weights.shape[3:])
        self._gram = snapshot_gram(self._masks(), offsets, axis)

    def forward(self, x: Array) -> Array:
        x = shaped(x, self.input_shape, "scene")
        y = np.zeros(self.output_shape, np.float32)
        kernel, _, coding = self._kernels
        # Shifts down the rows carry light from strip to strip, so they take a single strip.
        least = self._least if self._axis else len(x)
        in_strips(kernel, len(x), x, *coding, y.reshape(len(y), -1), least=least)
        return y

    def adjoint(self, y: Array) -> Array:
        y = shaped(y, self.output_shape, "measurements")
        x = np.empty(self.input_shape, np.float32)
        _, kernel, coding = self._kernels
        in_strips(kernel, len(x), y.reshape(len(y), -1), *coding, x, least=self._least)
        return x

    def solve_gram(self, r: Array, rho: float = 0.0) -> Array:
        r = shaped(r, self.output_shape, "residual")
        return self._gram.solve(np.atleast_3d(r), rho).reshape(self.output_shape)

    def norm(self) -> float:
        return super().norm() if self._gram.coupled else float(np.sqrt(self._gram.largest))

    def approximation(self, missing: Array) -> Operator | None:
        """The same camera with an exact solve that lacks these readings, where that saves time."""
        if not (self._gram.coupled and missing.size):
            return None
        kept = np.ones(self.output_shape, bool)
        kept.flat[missing] = False
        part = copy.copy(self)
        part._gram = self._gram.of_readings(np.atleast_3d(kept))
        return part

    def first_guess(self, y: Array) -> Array:
        """The snapshot divided by the light that each pixel lets in, smoothed, in every slice."""
        light, y = np.atleast_3d(flat_response(self), y)
        energy = _box((light * light).sum(axis=2))
        level = _box((y * light).sum(axis=2)) / (energy + (1e-4 * energy.mean() or 1))
        first = int(self._offsets.max()) // 2
        middle = level.take(first + np.arange(self.input_shape[self._axis]), self._axis)
        return np.repeat(middle[..., None], self.input_shape[2], axis=2)

    def window(self, rows: slice, columns: slice) -> tuple[Operator, tuple[slice, ...]] | None:
        index = [rows, columns]
        if self._offsets.any():
            along = index[self._axis]
            if along.stop - along.start < self.input_shape[self._axis]:
                return None
            index[self._axis] = slice(0, self.output_shape[self._axis])
        part = Snapshot(self._weights[rows, columns], self._offsets, self._axis)
        part.scene, part.default_bounds = self.scene, self.default_bounds
        return part, tuple(index)

    def window_step(self) -> tuple[int, int]:
        """Dispersion ties each line of the scene together, so such windows span whole lines."""
        steps = [1, 1]
        if self._offsets.any():
            steps[self._axis] = self.input_shape[self._axis]
        return steps[0], steps[1]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernels"}

    @cached_property
    def _kernels(self) -> tuple[Callable[..., None], Callable[..., None], tuple[Any, ...]]:
        """The quickest forward and adjoint kernels that suit, and the arguments that they share."""
        weights, offsets = self._weights, self._offsets
        if weights.shape == self.input_shape and not offsets.any():
            # A tuple's length is part of its type, so these are compiled for this many frames.
            return kernels.sum_frames, kernels.copy_frames, (weights, (0,) * len(offsets))
        masks, spill = self._masks(), (offsets % 1).astype(np.float32)
        pitch = masks.shape[3] * (1 if self._axis else self.output_shape[1])
        near, far = ((pitch * at(offsets)).astype(np.uint64) for at in (np.floor, np.ceil))
        if weights.shape[2:] == (1,) and not spill.any():
            aperture = weights.reshape(weights.shape[:2])
            return kernels.sum_sheared, kernels.copy_sheared, (aperture, near)
        return kernels.sum_shifted, kernels.copy_shifted, (masks, near, far, spill)

    def _masks(self) -> Array:
        """The weights as H×W×slices×shots, without a copy."""
        weights = self._weights.reshape(*self._weights.shape[:3], -1)
        return np.broadcast_to(weights, (*self.input_shape, weights.shape[3]))

    @property
    def _least(self) -> int:
        return _LEAST_VOXELS // (self.input_shape[1] * self.input_shape[2])


def open_mask(mask: Array) -> Array:
    """Return `mask` as floats, if it lets any light through."""
    mask = finite_array(mask, "mask")
    if not mask.any():
        raise InputError("The mask is zero everywhere. Check that the right variable is named.")
    return mask


def is_dispersed(mask: Array) -> bool:
    """Whether the first and last slices are blank at opposite edges, as shifted bands are."""
    # A step below one moves the last band by fewer pixels than there are bands.
    reaches = range(min(2, mask.shape[2] - 1), mask.shape[2])
    for axis in (0, 1):
        first, last = (np.asarray(mask[:, :, band].any(axis=axis)) for band in (0, -1))
        for (early, late), reach in product(((first, last), (last, first)), reaches):
            if early[:reach].any() and not (early[-reach:].any() or late[:reach].any()):
                return True
    return False


def has_blank_lines(mask: Array) -> bool:
    """Whether the first slice is blank between open lines too, so a blank edge proves nothing."""
    lines = (np.flatnonzero(mask[:, :, 0].any(axis=axis)) for axis in (0, 1))
    return any(np.diff(open_ones).max(initial=1) > 1 for open_ones in lines)


def sensor_excess(mask: Shape, sensor: Shape) -> tuple[int, int] | None:
    """The one axis along which the sensor is longer than a 2-D mask, and by how much."""
    if len(mask) == 2 and len(sensor) >= 2:
        for axis in (1, 0):
            if sensor[axis] > mask[axis] and sensor[1 - axis] == mask[1 - axis]:
                return axis, sensor[axis] - mask[axis]
    return None


def _box(values: Array) -> Array:
    """The sum over each 3×3 neighbourhood."""
    padded = np.pad(values, 1, "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray(rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:])
