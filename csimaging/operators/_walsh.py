"""The fast Walsh-Hadamard transform, in Sylvester's natural order."""

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.compiled import inline, kernel
from csimaging.core.simd import LANES, aligned_empty, load, splat, spread, store
from csimaging.core.threads import in_strips

_CACHED = 4096
"""Stretches of this many floats are finished while they are in the first-level cache."""

_ROWS = np.arange(LANES)
_SYLVESTER = (1 - 2.0 * (np.bitwise_count(_ROWS[:, None] & _ROWS) % 2)).astype(np.float32)


def transform_blocks(values: Array, sizes: Array) -> None:
    """Multiply each consecutive block of `values`, in place, by the ±1 matrix of its size."""
    _transform_blocks(values, sizes, _SYLVESTER)


@kernel
def _transform_blocks(values: Array, sizes: Array, sylvester: Array) -> None:
    first = 0
    for size in sizes:
        if size < LANES:
            block = values[first : first + size].copy()
            for row in range(size):
                values[first + row] = 0
                for k in range(size):
                    values[first + row] += sylvester[row, k] * block[k]
        else:
            stretch = min(size, _CACHED)
            for start in range(first, first + size, stretch):
                for at in range(start, start + stretch, LANES):
                    mixed = splat(0)
                    for k in range(LANES):
                        mixed += spread(values, at + k) * load(sylvester, k * LANES)
                    store(values, at, mixed)
                _butterflies(values, start, stretch, LANES)
            _butterflies(values, first, size, stretch)
        first += size


@inline
def _butterflies(values: Array, first: int, size: int, gap: int) -> None:
    """Every stage from pairs `gap` apart upwards, two stages to a pass where possible."""
    while 4 * gap <= size:
        for group in range(first, first + size, 4 * gap):
            for at in range(group, group + gap, LANES):
                a, b = load(values, at), load(values, at + gap)
                c, d = load(values, at + 2 * gap), load(values, at + 3 * gap)
                store(values, at, (a + b) + (c + d))
                store(values, at + gap, (a - b) + (c - d))
                store(values, at + 2 * gap, (a + b) - (c + d))
                store(values, at + 3 * gap, (a - b) - (c - d))
        gap *= 4
    if gap < size:
        for at in range(first, first + gap, LANES):
            a, b = load(values, at), load(values, at + gap)
            store(values, at, a + b)
            store(values, at + gap, a - b)


def gather(values: Array, indices: Array) -> Array:
    """`values[indices]`, for indices known to be in range."""
    gathered = aligned_empty((len(indices),))
    in_strips(_take, len(indices), values, indices, gathered, least=2**17)
    return gathered


@kernel
def _take(values: Array, indices: Array, gathered: Array, start: int, stop: int) -> None:
    indices, gathered = indices[start:stop], gathered[start:stop]
    for k in range(len(indices)):
        gathered[k] = values[indices[k]]
