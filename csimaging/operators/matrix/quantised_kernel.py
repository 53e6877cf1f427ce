"""A matrix rounded to one byte an entry, and its products with vectors.

The products are limited by the speed of memory, so a quarter of the bytes takes a quarter of the
time. The rounded matrix is padded with zeros to a multiple of `ROWS` rows and `LANES` columns.
"""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import kernel
from csimaging.core.simd import LANES, load, load_bytes, registers, splat, spread, store, total

ROWS = 8
"""This many rows share each load of the vector."""


@kernel
def quantise(
    matrix: Array, means: Array, units: Array, levels: Array, energies: Array, start: int, stop: int
) -> None:
    """Write each row, less its mean, as `levels` of its unit, and the sum of their squares."""
    for i in range(start, stop):
        row, rounded, energy = matrix[i], levels[i], np.float32(0)
        mean, gain = means[i], np.reciprocal(units[i])
        for j in range(len(row)):
            level = np.float32(np.rint((row[j] - mean) * gain))
            rounded[j] = np.int32(level)
            energy += level * level
        energies[i] = energy


@kernel
def multiply(levels: Array, x: Array, out: Array, start: int, stop: int) -> None:
    """Write `levels @ x`, for the groups of `ROWS` rows from `start` to `stop`."""
    width, sums = levels.shape[1], registers()
    for first in range(start * ROWS, stop * ROWS, ROWS):
        for i in range(ROWS):
            store(sums, i * LANES, splat(0))
        for j in range(0, width, LANES):
            values = load(x, j)
            for i in range(ROWS):
                product = values * load_bytes(levels, (first + i) * width + j)
                store(sums, i * LANES, load(sums, i * LANES) + product)
        for i in range(ROWS):
            out[first + i] = total(load(sums, i * LANES))


@kernel
def add_transposed(levels: Array, y: Array, out: Array, start: int, stop: int) -> None:
    """Add `y @ levels`, for the groups of `LANES` columns from `start` to `stop`."""
    width, weights = levels.shape[1], registers()
    for first in range(0, len(levels), ROWS):
        for i in range(ROWS):
            store(weights, i * LANES, spread(y, first + i))
        for j in range(start * LANES, stop * LANES, LANES):
            value = load(out, j)
            for i in range(ROWS):
                value += load(weights, i * LANES) * load_bytes(levels, (first + i) * width + j)
            store(out, j, value)
